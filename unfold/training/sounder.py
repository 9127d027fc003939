"""Training a sounder: its batches of users and noise, its losses, and the run."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from classical.caching import Request
from classical.minorisers import TINY
from classical.sounding.listening import Pilots, through_array
from classical.sounding.sparse_bayes import power
from data import ChannelSettings, coupling_of, open_channels, with_carrier
from data.carrier import as_begun
from data.settings import DemandSettings
from milac import Design, Problem, System, Uplink, score
from milac.architectures import MILAC, rescored, seen_channels
from milac.circuit.settings import PartSettings
from milac.demands import asks_for_floors
from milac.support.command import refuse_changed
from unfold.settings import NetworkSettings, TrainingRunSettings, TrainingSettings
from unfold.sounding.hardware import COUPLED_PARTS, Hardware
from unfold.sounding.settings import SounderShape, SoundingSettings
from unfold.sounding.sites import SUBCARRIERS, site_of
from unfold.sounding.sizes import check_shape, check_training
from unfold.sounding.sounder import Estimate, Sounder
from unfold.sounding.storage import own_sounder, read_sounder, stored_form
from unfold.storage import load
from unfold.training.course import Course
from unfold.training.fitting import CHECKPOINT, fit
from unfold.training.module import Task
from unfold.training.seeding import seeded

EE_SHARE = 0.5  # of the steps, at the end. Before them, a poor estimate would serve the wrong users
SITE_RATE, POLICY_RATE = 2.0, 0.5  # of --learning-rate
SHALLOW = {"layers": 2, "candidates": 1}  # the gradients of long learned steps are chaotic
LEAST_CAPTURE = 0.05  # under floors: a beam that catches less of a user's gain has lost it


def perfect(H: np.ndarray, system: System, **options: Any) -> Design:
    """The shipped layers on the true channel."""
    if "board" in options:
        return load().solve(Problem(H, system, **options))
    return (load().tune if "parts" in options else load().solve)(H, system, **options)


class SounderCourse(Course):
    part, truth_name = "sounder", "perfect knowledge"
    validation_gains_db = {"val": 0.0}  # a site's prior knows its gains

    def prepare(self, labels: Sequence[Design] = ()) -> None:
        """`open_site` has, as the sounder is fitted to the site before it trains."""

    def open_site(self) -> None:
        settings, has_floors = self.settings, asks_for_floors(self.asked)
        self.site = site_of(self.source, self.system, has_floors, settings.train_samples)

    def batch(self, step: int, rank: int) -> tuple[Tensor, ...]:
        """H [samples, subcarriers, K, N], and a seed for the noise."""
        random = np.random.default_rng([self.settings.seed, step, rank + 1])
        shape, (count, subcarriers, _) = (
            (self.settings.batch_size, self.source.users),
            self.site.users.shape,
        )
        H = self.site.users[random.integers(count, size=shape)]
        if not self.source.settings.band:  # each user on a subcarrier of its own
            H = H.take_along_dim(torch.tensor(random.integers(subcarriers, size=(*shape, 1, 1))), 2)
        return H.transpose(1, 2), torch.tensor(random.integers(2**62))

    def truth(self, H: np.ndarray) -> Request:
        return Request(perfect, H, self.system, self.asked, self.chunk)


class SounderTask(Task):
    model: Sounder
    purpose = "training a channel estimator"

    def __init__(self, sounder: Sounder, course: SounderCourse) -> None:
        super().__init__(sounder, course.system, course.settings)
        self.demands = {n: v for n, v in course.asked.items() if n in ("priorities", "min_rates")}
        self.coupling = course.asked.get("coupling")
        self.has_floors = asks_for_floors(self.demands)
        # Only its method is kept, as a submodule would be trained and stored.
        plain = sounder.model.eval().untrained(**SHALLOW)
        self.beamform = plain.eval().requires_grad_(False).forward

    def parameter_groups(self) -> list[dict[str, Any]]:
        rates = {"site": SITE_RATE, "layers": POLICY_RATE}
        return [
            {"params": [each], "lr": self.settings.learning_rate * rates.get(name.split(".")[0], 1)}
            for name, each in self.model.named_parameters()
        ]

    def training_step(self, batch: list[Tensor], index: int) -> Tensor:
        H, noise = seen_channels(batch[0], self.coupling, MILAC), self.system.pilot_noise
        random = torch.Generator(H.device).manual_seed(int(batch[1]))

        def ask(probes: Tensor) -> Pilots:
            clean = H @ probes
            added = torch.randn(clean.shape, dtype=H.dtype, device=H.device, generator=random)
            return Pilots(probes, clean + noise**0.5 * added, noise)

        estimate = self.model(through_array(ask, self.coupling, MILAC), has_floors=self.has_floors)
        estimate = estimate._replace(H=seen_channels(estimate.H, self.coupling, MILAC))
        truth = self._design(H)
        is_late = self.global_step >= (1 - EE_SHARE) * self.settings.steps
        if is_late and not self.has_floors:
            gain = self._ee(H, estimate) / (truth.priority_ee.mean() + TINY)
        else:
            gain = self._captured(H, estimate, truth) + 0 * estimate.trust.sum()  # for DDP
        self.log("train/loss", -gain, prog_bar=True, batch_size=len(H))
        return -gain

    def _design(self, H: Tensor) -> Design:
        """Of ideal parts. Over a band, floors count on one subcarrier, which is sooner solved."""
        H = H[:, 0] if H.shape[1] == 1 or self.has_floors else H
        return self.model.model.solve(H.numpy(force=True), self.system, threads=1, **self.demands)

    def _captured(self, H: Tensor, estimate: Estimate, truth: Design) -> Tensor:
        """What is left of the perfect design, if beams follow the estimate and none interferes.

        That is its share of the rate. Under floors it is the mean log share of a served user's
        gain, as the power that a floor takes goes with its inverse.
        """
        caught = power((H * estimate.H.conj()).sum(-1)) / (power(estimate.H).sum(-1) + 1e-20)
        gains, p = power(H).sum(-1) + 1e-20, caught.new_tensor(truth.p)[:, None]
        if self.has_floors:
            is_served = caught.new_tensor(truth.rates > 0.01)[:, None]
            return (is_served * (caught / gains + LEAST_CAPTURE).log()).mean()
        worth = (1 if truth.priorities is None else truth.priorities) / truth.total_power[:, None]
        got, due = (
            (
                torch.log1p(p * g / (1 + self.system.beta * p * g)).mean(1) * p.new_tensor(worth)
            ).sum()
            for g in (caught, gains)
        )
        return got / (due + 1e-30)

    def _ee(self, H: Tensor, estimate: Estimate) -> Tensor:
        """The mean EE on H of a few plain beamforming layers' design for the estimate."""
        seen, H = estimate.trusted.to(torch.cdouble), H.to(torch.cdouble)
        seen, H = (seen, H) if H.shape[1] > 1 else (seen[:, 0], H[:, 0])
        design = self.beamform(seen, self.system, **self.demands)
        if design.baseband is None:
            scored = score(H, design.W, design.p, self.system)
        else:
            scored = MILAC.score(H, design.analog, design.baseband, self.system, band=True)
        mean: Tensor = replace(scored, priorities=design.priorities).priority_ee.mean()
        return mean

    def validation_step(self, batch: list[Tensor], index: int) -> None:
        H, truth, floors_met = (each.cpu().numpy() for each in batch)
        hear = Uplink(H, self.system, coupling=self.coupling)
        design = self.model.solve(hear, len(H), self.system, **self.demands, coupling=self.coupling)
        real = rescored(design, H, self.system)
        real.priorities, real.min_rates = design.priorities, design.min_rates
        found = {
            "val/ee_mbit_per_j": real.ee.mean() / 1e6,
            "val/ratio": real.priority_ee.mean() / (truth.mean() + TINY),
        }
        if self.has_floors:  # a missed floor saves power, and must not count as a gain
            is_level = real.meets_floor.sum(-1) >= floors_met
            found["val/ratio"] = (real.priority_ee * is_level).mean() / (truth.mean() + TINY)
            found["val/floors_met_ratio"] = real.meets_floor.sum() / max(floors_met.sum(), 1)
        self.record(found)

    def stored_form(self) -> dict[str, Any]:
        return stored_form(self.model)


def train_sounder(
    channels: ChannelSettings,
    system: System,
    sounding: SoundingSettings,
    network: NetworkSettings,
    settings: TrainingSettings,
    run: TrainingRunSettings,
    demands: DemandSettings,
    parts: PartSettings,
    own: str | None = None,
) -> Sounder:
    """Train, or finish training, into `run.out`. `own` is FILE.py:CLASS, a subclass to train."""
    for group, names in (
        (network, ["start", "candidates", "keep_best", "tolerance"]),
        (settings, ["loss", "teacher", "mixture", "tradeoff", "architecture", "base"]),
        (parts, ["control_bits"]),
    ):
        refuse_changed(
            group, names, "does not combine with --slots, which trains a channel estimator"
        )
    channels = as_begun(channels, run.folder)
    source, checkpoint = open_channels(channels, system), run.folder / CHECKPOINT
    given, system = system, with_carrier(system, source)
    options = parts.options(*(size := (source.users, source.antennas)))
    shape = SounderShape(
        users=source.users,
        antennas=source.antennas,
        array_rows=channels.array_rows,
        slots=sounding.slots or 1,
        fixed_slots=sounding.fixed_slots,
        layers=network.layers,
        hidden=network.hidden,
        modes=sounding.modes,
    )
    users = min(settings.train_samples, len(getattr(source, "valid", ())) or settings.train_samples)
    known = channels.band or source.with_band(SUBCARRIERS).settings.band or 1
    if not (is_resumed := run.resume and checkpoint.exists()):  # one that has begun did fit
        check_shape(shape, (channels.band or 1) if options else 1, is_trained=True)
        check_training(shape, settings.batch_size, users, known, channels.band or 1)
    hardware = None
    if options:
        hardware = Hardware.of_options(options, system, *size, channels.band)
    if np.any(demands.min_rates):
        refuse_changed(parts, ["part_max_volts"], "does not combine with --slots and minimum rates")
    if (S := coupling_of(source, system)) is not None:
        if hardware:
            raise ValueError(COUPLED_PARTS)
        options = {"coupling": S}
    with seeded(settings.seed):
        kind, file = own_sounder(own) if own else (Sounder, None)
    stored = read_sounder(checkpoint) if is_resumed else {}
    course = SounderCourse(source, system, settings, demands.options(source.users) | options)
    course.open_site()
    with seeded(settings.seed):  # a subclass need not take a seed
        sounder = kind(shape, hardware) if own else Sounder(shape, hardware, settings.seed)
        sounder.fit(course.site, system, settings.seed)
        task = SounderTask(sounder, course)
    sounder.provenance = {"pilot_noise": system.pilot_noise}
    groups = (channels, system, sounding, network, settings, demands, parts)
    code = (own, file.read_bytes()) if own and file else None
    fit(task, course, run, stored, groups, given, code)
    return sounder.cpu().eval()
