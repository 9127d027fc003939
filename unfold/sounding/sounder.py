"""The sounder: from the users' pilots to a design."""

import warnings
from collections.abc import Callable
from functools import cached_property, reduce
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from classical.policies import Replaceable
from classical.sounding.angles import steering_rows
from classical.sounding.checking import checked_design
from classical.sounding.clustering import Site
from classical.sounding.listening import Hear, Listener, Pilots, through_array
from classical.sounding.noise import Recorder
from classical.sounding.sparse_bayes import ENTRIES, Belief, Evidence, SparseBayes, power
from milac import Design, Problem, System
from milac.architectures import MILAC, coupled, seen_channels
from milac.arrays import Array
from milac.circuit.coupling import checked_coupling
from milac.circuit.lossy import band_frequencies
from milac.circuit.ratings import with_peak_volts
from milac.demands import checked_demands, checked_present
from milac.system import checked_system
from unfold.network import UnfoldedSolver
from unfold.policies import Network
from unfold.sounding.hardware import COUPLED_PARTS, Hardware
from unfold.sounding.kernels.calling import Compiled
from unfold.sounding.probing import Aimed, Tuned
from unfold.sounding.settings import MAX_SLOTS, TYPICAL_W, SounderShape
from unfold.sounding.site import SitePrior
from unfold.sounding.sizes import check_shape, sample_entries
from unfold.storage import load


class Estimate(NamedTuple):
    H: Tensor  # [samples, subcarriers, K, N] the posterior mean
    leaks: Tensor  # [samples, K, K] the variance of user k's error, along user j's estimate
    trust: Tensor  # [samples, K] the factor on each row, for the beamforming layers
    pilots: Pilots  # that it came from

    @property
    def trusted(self) -> Tensor:
        return self.H * self.trust[:, None, :, None]


class Estimating(nn.Module):
    """The sounder's layers. Replace `iteration` or `policy`, and they run in PyTorch."""

    iteration: Any
    policy: Any  # with a row for each layer of each slot

    def __init__(self, shape: SounderShape, seed: int) -> None:
        super().__init__()
        self.iteration = SparseBayes()
        self.policy = Network(SparseBayes.steps, shape.slots * shape.layers, shape.hidden, seed)
        self.float()


class Sounder(Replaceable):
    """A learned channel estimator: probes, a prior of the site, and sparse Bayesian layers.

    Its layers run after each slot, and the estimate goes to the beamforming layers of `model`. With
    `hardware`, the probes are settings of real parts, and the design is tuned for them. It
    estimates in single precision.
    """

    D: Tensor
    probing: Any

    def __init__(
        self, shape: SounderShape | None = None, hardware: Hardware | None = None, seed: int = 0
    ) -> None:
        super().__init__()
        self.shape, self.hardware = shape or SounderShape(), hardware
        check_shape(self.shape, len(hardware.frequencies) if hardware else 1)
        users, antennas, slots = self.shape.users, self.shape.antennas, self.shape.slots
        self.register_buffer("D", steering_rows(antennas, self.shape.array_rows), persistent=False)
        self.site, self.layers = (
            SitePrior(self.shape.modes, len(self.D)),
            Estimating(self.shape, seed),
        )
        if hardware:
            layout = hardware.layout(users, antennas)
            self.probing = Tuned(slots, layout, hardware.part, *hardware[2:])
        else:
            self.probing = Aimed(slots, len(self.D), users, seed)
        self.doubts = nn.Parameter(torch.zeros(3))  # see `trust`
        self.provenance: dict[str, Any] = {}  # how the weights were made
        self._compiled = Compiled()

    @cached_property
    def model(self) -> UnfoldedSolver:
        """The beamforming layers, by default the shipped ones. They are no part of its weights."""
        return load()

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "model":  # as a submodule, it would be trained and stored
            vars(self)[name] = value
        else:
            super().__setattr__(name, value)

    def fit(self, site: Site, system: System, seed: int = 0) -> "Sounder":
        """Fit to the site all that needs no gradients. Training starts from there."""
        self.site.fit(site, system.pilot_noise, seed)
        self.probing.fit(site)
        return self

    def opening(self, slots: int) -> list[Tensor]:
        """The probes of the first slots, which all samples share."""
        return [self.probing(self.D, slot, False, None) for slot in range(slots)]

    def forward(
        self,
        ask: Callable[[Tensor], Pilots],
        slots: int | None = None,
        has_floors: bool = False,
    ) -> Estimate:
        """Differentiable. `ask` takes a slot's probes, as in `Pilots`, and returns the measurement.

        Without gradients, the layers take the batch in parts, which bounds their memory.
        """
        slots = slots or self.shape.slots
        fixed = min(self.shape.fixed_slots, slots)
        pilots, carried = reduce(Pilots.then, map(ask, self.opening(fixed))), list[Tensor]()
        for slot in range(fixed - 1, slots):
            (samples, subcarriers, *_), own = pilots.heard.shape, pilots.probes.shape[1]
            each = sample_entries(self.shape, len(self.D), slot + 1, subcarriers, own)
            parts = pilots.parts(samples if torch.is_grad_enabled() else ENTRIES // each)
            asked = slot, slot + 1 == slots, has_floors
            found = [self._take_in(pilots.of(at), [x[at] for x in carried], *asked) for at in parts]
            first, *carried = map(torch.cat, zip(*found, strict=True))
            if slot + 1 < slots:
                is_shared = len(found[0][0]) < len(found[0][1])  # as the probes of real parts are
                pilots = pilots.then(ask(found[0][0] if is_shared else first))
        return Estimate(first, carried[0], carried[1], pilots)

    def _take_in(
        self, pilots: Pilots, carried: list[Tensor], slot: int, is_last: bool, has_floors: bool
    ) -> tuple[Tensor, ...]:
        """The layers after a slot. The last gives H, leaks and trust. Any other gives the next
        probes, and what is `carried` on: the spectrum, the prior and their scale.
        """
        evidence = Evidence.of(pilots, self.D)
        if carried:
            spectrum, prior = (each * carried[2] / evidence.scale for each in carried[:2])
        else:
            spectrum = prior = self.site(evidence)
        belief = Belief.under(evidence, spectrum, prior, spectrum)
        for index in self.shape.layers_after(slot):
            belief = self.layers.iteration.step(evidence, None, belief, self.layers.policy, index)
        if not is_last:
            probes = self.probing(self.D, slot + 1, has_floors, (evidence, belief))
            # Slots beyond its training all begin where the last trained one did.
            spectrum = belief.spectrum if slot + 1 < self.shape.slots else spectrum
            return probes, spectrum, prior, evidence.scale
        H = belief.mean @ self.D * evidence.scale.sqrt()[:, None]
        gains = power(H).sum(-1).mean(1) + 1e-20
        leaks = belief.variance_along(evidence, H @ self.D.mH * gains.rsqrt()[:, None, :, None])
        leaks = leaks * evidence.scale
        return H, leaks, self.trust(gains, leaks)

    def trust(self, gains: Tensor, leaks: Tensor) -> Tensor:
        """What the error does to a user's SINR, as a factor on its row [samples, K].

        The other users' beams leak into it wherever it is uncertain, and that adds to its noise. A
        learned term weighs the uncertainty along its own beam.
        """
        sent, own = TYPICAL_W * gains / (gains + 0.5 / TYPICAL_W), leaks.diagonal(0, 1, 2)
        others = 1 - torch.eye(gains.shape[1], device=gains.device)
        noise, (level, of_own, log_leak) = (leaks * others * sent[:, None]).sum(-1), self.doubts
        return (level + of_own * own / (own + gains)).exp() * (1 + log_leak.exp() * noise).rsqrt()

    @property
    def is_stock(self) -> bool:
        """Whether the compiled kernel computes the same as this estimator."""
        own: Any = self._modules  # sooner than the attributes
        parts = self, own["site"], own["probing"], *own["layers"]._modules.values()
        kinds = Sounder, SitePrior, Aimed, SparseBayes, Network
        is_same = tuple(map(type, parts)) == kinds and self.doubts.is_cpu
        is_same = is_same and parts[-1].steps == SparseBayes.steps
        return is_same and all(each.is_plain() for each in parts)

    def estimate(
        self,
        hear: Hear,
        samples: int,
        system: System | None = None,
        slots: int | None = None,
        has_floors: bool = False,
        coupling: Array = None,
    ) -> np.ndarray:
        """H [samples, K, N] scaled by `trust`, with subcarriers if the measurements have them."""
        system, slots = checked_system(system), self._checked_slots(slots)
        if isinstance(samples, bool) or not isinstance(samples, Integral) or samples < 1:
            raise ValueError(f"samples must be a whole number, 1 or more, not {samples!r}")
        listener = Listener(hear, int(samples), self.shape.users, system.pilot_noise)
        S = self._checked_coupling(coupling)
        is_compiled = S is None and self.is_stock
        H = self._compiled.estimate(self, listener, slots, has_floors) if is_compiled else None
        if H is not None:
            return H
        with torch.no_grad():
            found = self(through_array(listener, S, MILAC), slots, has_floors)
        H = found.trusted.numpy(force=True).astype(complex)
        return H if listener.is_band else H[:, 0]

    def solve(
        self,
        hear: Hear,
        samples: int,
        system: System | None = None,
        weight: Any = 0.0,
        *,
        priorities: Any = None,
        min_rates: Any = None,
        slots: int | None = None,
        coupling: Array = None,
        present: Any = None,
    ) -> Design:
        """A batch of designs from `slots` calls of `hear`, by default as many as it trained for.

        The measurement function `hear` takes passive probes [samples, N, K], and returns
        [samples, users, chains], or [samples, subcarriers, users, chains]. `design.H` is the
        estimate, and the scores are on it. With minimum rates, one more call measures through the
        design, and `meets_floor` is a guarantee that rests on `system.pilot_noise`; it warns where
        the slots show more noise than that. Behind antennas with a `coupling`, `hear` is as
        `milac.Uplink` with it. `present` marks the users who send pilots, [K] or [samples, K]; the
        others get no power.
        """
        system, shape = checked_system(system), (samples, self.shape.users, self.shape.antennas)
        demands = checked_demands(priorities, min_rates, shape)
        absent = {} if present is None else {"present": checked_present(present, shape)}
        if demands and absent:
            demands = demands._replace(min_rates=demands.min_rates * absent["present"])
        has_floors = demands is not None and demands.has_floors
        if has_floors and np.ndim(weight):
            raise ValueError("minimum rates are checked on one design; give one weight, not a list")
        self._check_system(system)
        if has_floors and self.hardware and self.hardware.part.max_volts:
            raise ValueError("the check of minimum rates raises powers, so it takes no max_volts")
        S, recorder = self._checked_coupling(coupling), Recorder(hear) if has_floors else None
        hear = recorder or hear
        H = seen_channels(self.estimate(hear, samples, system, slots, has_floors, S), S, MILAC)
        design = self.designed(
            H, system, weight, priorities=priorities, min_rates=min_rates, **absent
        )
        if demands and recorder:
            design = self.with_volts(checked_design(design, hear, system, demands), system)
            if recorder.contradicts(system.pilot_noise):
                warnings.warn(
                    "the measurements hold more noise than pilot_dbm and pilot_samples state, or "
                    "the channel changed between slots, so the minimum rates that meets_floor "
                    "promises may not hold; state the pilots' real energy in the system",
                    stacklevel=2,
                )
        return coupled(design, S)

    def with_volts(self, design: Design, system: System) -> Design:
        """With `peak_volts` for its present powers, where the parts are real."""
        return with_peak_volts(design, system, self.hardware.part) if self.hardware else design

    def _checked_coupling(self, coupling: Array) -> np.ndarray | None:
        if coupling is not None and self.hardware:
            raise ValueError(COUPLED_PARTS)
        return None if coupling is None else checked_coupling(coupling, self.shape.antennas)

    def designed(self, H: np.ndarray, system: System, weight: Any = 0.0, **asked: Any) -> Design:
        """The beamforming layers on any channels, with the estimator's hardware."""
        if self.hardware and (board := self.hardware.board):
            return self.model.solve(Problem(H, system, board=board, weight=weight, **asked))
        if self.hardware:
            return self.model.tune(H, system, *self.hardware[:2], weight, **asked)
        if H.shape[0] == 1 and H.ndim == 3:  # a slot's call, which is sooner made without its axis
            return self.model.solve(H[0], system, weight, **asked).map(lambda x: np.array(x)[None])
        return self.model.solve(H, system, weight, **asked)

    def _checked_slots(self, slots: int | None) -> int:
        if slots is None:
            return self.shape.slots
        if isinstance(slots, bool) or slots not in range(1, MAX_SLOTS + 1):
            raise ValueError(f"slots must be a whole number from 1 to {MAX_SLOTS}, not {slots!r}")
        if self.hardware and slots > self.shape.slots:
            raise ValueError(
                f"this learned estimator has its parts' settings for {self.shape.slots} slots; "
                f"train one with --slots {slots}"
            )
        return int(slots)

    def _check_system(self, system: System) -> None:
        if self.hardware:
            own = self.hardware.frequencies
            if not np.allclose(own, band_frequencies(system, len(own))):
                raise ValueError(
                    "this learned estimator's parts are set for another carrier or bandwidth; "
                    "train one with this system"
                )
        trained = self.provenance.get("pilot_noise", system.pilot_noise)
        if not 0.1 <= system.pilot_noise / trained <= 10:
            warnings.warn(
                "the pilots' energy is over 10 dB from that of this estimator's training; one "
                "trained with this --pilot-dbm may do better",
                stacklevel=3,
            )
