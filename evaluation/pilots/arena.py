"""One setting of the race from pilots: each contestant's best way, and its designs on the truth."""

import copy
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from classical.caching import Request, code_fingerprint, solve_cached
from classical.sounding.angles import steering_rows
from classical.sounding.checking import checked_design
from classical.sounding.clustering import Site
from classical.sounding.listening import Listener, Pilots, through_array
from classical.sounding.mixture import GaussianMixture
from classical.sounding.probes import by_phase_shifters, fixed_probes, sweep_probes
from classical.sounding.pursuit import omp
from classical.sounding.sparse_bayes import LOG_UNIT, SURPRISE, sbl
from evaluation.demands import Asked
from evaluation.imperfections import on_the_truth
from evaluation.pilots.contestants import CONTESTANTS, Contestant
from evaluation.pilots.sounders import for_slots
from evaluation.timing import seconds
from milac import Design, System, Uplink
from milac.architectures import DIGITAL, Hybrid, coupled, seen_channels
from milac.demands import asks_for_floors, checked_demands, without_absent
from milac.design import stack
from milac.support.storage import fingerprint, read_cached, write_cached
from milac.support.workers import Workers
from unfold.policies import Table
from unfold.sounding.settings import SounderShape
from unfold.sounding.sounder import Sounder

PATHS, ITERATIONS = (2, 1, 3, 6), (8, 3, 24)  # that OMP and SBL choose from
DAMPINGS = (0.25, 0.0, 0.5)  # the tuned layers' power of the surprise; SBL's own is 0.5
OMP_OVERSAMPLING = 4
# For each name of a `Way`: what it is, and its words without and with a value.
WORDS = {
    "learned": ("probes", "learned", ""),
    "random": ("probes", "random", ""),
    "site": ("probes", "site's covariance", "covariance to the power {}"),
    "aimed": ("probes", "adaptive", "adaptive, exponent {}"),
    "gmm": ("estimator", "Gaussian mixture", ""),
    "sbl": ("estimator", "", "SBL, {} iterations"),
    "omp": ("estimator", "", "OMP, sparsity {}"),
    "layers": ("estimator", "", "layers, exponent {}"),
    "sounder": ("estimator", "learned", ""),
}

Ask = Callable[[Tensor], Pilots]


class Way(NamedTuple):
    name: str
    run: Callable[[Any], Any]  # from an `Ask` to `Pilots`, or from those to an estimate


class Outcome(NamedTuple):
    claimed: Design  # on the estimate
    real: Design  # on the truth
    slots: int  # in all
    way: str
    microseconds: float  # for each channel, from the first probes to the estimate


@dataclass
class Priors:
    """What the controls know of the site: its training users, and nothing by gradients."""

    site: Site
    system: System
    array_rows: int
    _untrained: dict[SounderShape, Sounder] = field(default_factory=dict)

    @cached_property
    def mixture(self) -> GaussianMixture:
        key = fingerprint(code_fingerprint(), "mixture", *(each.numpy() for each in self.site))
        if (stored := read_cached(key)) is None:
            stored = {n: v.numpy() for n, v in GaussianMixture.fitted(self.site)._asdict().items()}
            write_cached(key, stored)
        return GaussianMixture(**{name: torch.tensor(each) for name, each in stored.items()})

    def untrained(self, sounder: Sounder, **changes: int) -> Sounder:
        if (shape := replace(sounder.shape, **changes)) not in self._untrained:
            twin = type(sounder)(shape, sounder.hardware).fit(self.site, self.system)
            twin.model, self._untrained[shape] = sounder.model, twin
        return self._untrained[shape]

    def tuned(self, sounder: Sounder, damping: float, **changes: int) -> Sounder:
        twin = copy.deepcopy(self.untrained(sounder, **changes))
        twin.layers.policy = Table(twin.layers.iteration.steps, len(twin.layers.policy)).float()
        twin.layers.policy.table.data[:, 0, SURPRISE] = (damping - 0.5) * LOG_UNIT
        return twin

    def estimators(self, kind: str) -> list[Way]:
        D = self.site.D
        if kind == "gmm":
            return [Way("gmm", self.mixture.estimate)]
        if kind == "sbl":
            return [Way(f"sbl x{n}", partial(sbl, D=D, iterations=n)) for n in ITERATIONS]
        fine = steering_rows(D.shape[1], self.array_rows, OMP_OVERSAMPLING)
        return [Way(f"omp x{n}", partial(omp, D=fine, paths=n)) for n in PATHS]


@dataclass
class Arena:
    H: np.ndarray  # the true test channels
    validation: np.ndarray
    system: System
    asked: Asked
    sounders: list[Sounder]
    priors: Priors
    workers: Workers
    seed: int
    coupling: np.ndarray | None = None
    present: np.ndarray | None = None  # [samples, K] of the test channels
    _heard: dict[tuple[Any, ...], Any] = field(default_factory=dict)

    @property
    def has_floors(self) -> bool:
        return asks_for_floors(self.asked)

    def at(self, system: System) -> "Arena":
        return replace(self, system=system, _heard={})

    def designed(self, contestant: Contestant, H: np.ndarray) -> Design:
        """For the test draws, known as H. It is for what the contestant sees of them."""
        H = self._seen(H if self.present is None else without_absent(H, self.present), contestant)
        if contestant.solve is None:
            absent: dict[str, Any] = {} if self.present is None else {"present": self.present}
            return self.sounders[0].designed(H, self.system, **self.asked, **absent)
        system = replace(
            self.system, pilot_dbm=System.pilot_dbm, pilot_samples=System.pilot_samples
        )
        request = Request(contestant.solve, H, contestant.architecture.relevant(system), self.asked)
        return solve_cached([request], self.workers, contestant.name)[0]

    def _seen(self, H: np.ndarray, contestant: Contestant) -> np.ndarray:
        return np.asarray(seen_channels(H, self.coupling, contestant.architecture))

    @torch.no_grad()
    def outcome(self, contestant: Contestant, slots: int) -> Outcome:
        """With that many slots before any check of floors, or those of a sweep."""
        if contestant.replicas:
            arenas = (replace(self, sounders=[each], _heard={}) for each in contestant.replicas)
            return _over_seeds([each.outcome(CONTESTANTS["unfolded"], slots) for each in arenas])
        probing, estimator = self._best_way(contestant, slots)
        hear, found = Uplink(self._seen(self.H, contestant), self.system, self.seed), []
        ask = self._listener(hear, self.H, contestant)
        took = seconds(lambda: found.append(estimator.run(probing.run(ask))))
        claimed = self.designed(contestant, self._as_drawn(found[0]))
        priorities, floors = self.asked.get("priorities"), self.asked.get("min_rates")
        if self.has_floors and (demands := checked_demands(priorities, floors, self.H.shape)):
            claimed = checked_design(claimed, hear, self.system, demands)
            claimed = self.sounders[0].with_volts(claimed, self.system)
        claimed = coupled(claimed, self.coupling)
        way = ", ".join(filter(None, (probing.name, estimator.name)))
        real = on_the_truth(claimed, self.H, self.system)
        return Outcome(claimed, real, hear.slots, way, 1e6 * took / len(self.H))

    def _as_drawn(self, estimate: Tensor) -> np.ndarray:
        H = estimate.numpy().astype(complex)
        return H if self.H.ndim == 4 else H[:, 0]

    def _listener(self, hear: Uplink, H: np.ndarray, contestant: Contestant) -> Ask:
        """Through the contestant's own hardware."""
        (users, antennas), architecture = H.shape[-2:], contestant.architecture
        chains = antennas if architecture is DIGITAL else users
        listener = Listener(hear, len(H), users, self.system.pilot_noise, chains)
        ask = through_array(listener, self.coupling, architecture)
        if not isinstance(architecture, Hybrid):
            return ask
        loss = architecture.path_loss(self.system, chains) if self.system.shifter_loss_db else None
        # A hybrid sweeps by Fourier phases, which tell as much as the antennas one by one.
        if contestant.hears_all:
            return lambda probes: ask(probes * (loss or 1) ** -0.5)
        wiring = torch.tensor(architecture.wiring(antennas, chains))
        return lambda probes: ask(by_phase_shifters(probes, wiring, loss))

    def _best_way(self, contestant: Contestant, slots: int) -> tuple[Way, Way]:
        """By the EE of an ideal MiLAC on validation users: first the probes, then the estimator."""
        probings = [*self._probings(contestant, slots)]
        estimators = self._estimators(contestant, slots)
        if len(probings) == len(estimators) == 1:
            return probings[0], estimators[0]
        model, H = self.sounders[0].model, self.validation

        # Without losses, a sweep hears the same through any hardware.
        is_lossless = self.coupling is None and not self.system.shifter_loss_db
        is_plain_sweep = contestant.hears_all and is_lossless

        def worth(probing: Way, estimator: Way) -> float:
            key = () if is_plain_sweep else (contestant.architecture, slots, probing.name)
            if key not in self._heard:
                ask = self._listener(Uplink(self._seen(H, contestant), self.system), H, contestant)
                self._heard[key] = probing.run(ask)
            if (both := (*key, estimator.name, contestant.estimators)) not in self._heard:
                design = model.solve(
                    self._as_drawn(estimator.run(self._heard[key])),
                    self.system,
                    coupling=self.coupling,
                )
                self._heard[both] = on_the_truth(design, H, self.system).ee.mean()
            return float(self._heard[both])

        probing = max(probings, key=lambda each: worth(each, estimators[0]))
        return probing, max(estimators, key=partial(worth, probing))

    def _probings(self, contestant: Contestant, slots: int) -> Iterator[Way]:
        trained = for_slots(self.sounders, slots, self.has_floors)
        users, antennas = self.H.shape[-2:]

        def of(name: str, sounder: Sounder) -> Way:
            return Way(name, partial(sounder, slots=slots, has_floors=self.has_floors))

        if contestant.hears_all:
            chains = antennas if contestant.architecture is DIGITAL else users
            yield Way("", partial(_through, sweep_probes(antennas, chains)))
            return
        if contestant.name == "unfolded" or contestant.has_learned_probes or contestant.solve:
            if not (contestant.solve and trained.hardware):
                yield of("learned", trained)
            if not contestant.solve:
                return
        # An estimator of its own can aim as soon as it likes, whatever the sounder does.
        fixed = 1 if contestant.estimators and not contestant.solve else trained.shape.fixed_slots
        is_aimed = slots > fixed and not trained.hardware
        if contestant.name == "untrained":
            yield of("aimed" if is_aimed else "site", self.priors.untrained(trained))
        elif not (contestant.solve and trained.hardware):
            for damping in DAMPINGS[: None if contestant.name == "tuned" and is_aimed else 1]:
                name = f"aimed^{damping:g}" if is_aimed else "site"
                yield of(name, self.priors.tuned(trained, damping, fixed_slots=fixed))
        if contestant.name != "untrained" and (contestant.solve or not trained.hardware):
            for name, probes in fixed_probes(self.priors.site, users, slots):
                yield Way(name, partial(_through, probes))

    def _estimators(self, contestant: Contestant, slots: int) -> list[Way]:
        """Each takes `Pilots`, or the `Estimate` of the sounder that heard them."""
        trained = for_slots(self.sounders, slots, self.has_floors)

        def on_pilots(way: Way) -> Way:
            return Way(way.name, lambda heard: way.run(getattr(heard, "pilots", heard)))

        def replayed(name: str, sounder: Sounder) -> Way:
            return on_pilots(Way(name, lambda pilots: sounder(_replay(pilots), slots).trusted))

        if contestant.name in ("unfolded", "untrained"):
            return [Way("", lambda estimate: estimate.trusted)]
        if contestant.name == "tuned":
            return [replayed(f"layers^{d:g}", self.priors.tuned(trained, d)) for d in DAMPINGS]
        if not contestant.estimators:
            return [replayed("", self.priors.untrained(trained))]
        ways = [
            on_pilots(way) for kind in contestant.estimators for way in self.priors.estimators(kind)
        ]
        return ways + (
            [replayed("sounder", trained)] if contestant.solve and not contestant.hears_all else []
        )


def _over_seeds(outcomes: list[Outcome]) -> Outcome:
    """The designs of several have an axis of seeds after the samples."""
    if len(outcomes) == 1:
        return outcomes[0]
    claimed, real, *_, microseconds = zip(*outcomes, strict=True)
    return outcomes[0]._replace(
        claimed=stack(claimed), real=stack(real), microseconds=float(np.mean(microseconds))
    )


def described(way: str) -> tuple[str, str]:
    """An outcome's probes and its estimator in words."""
    words = {"probes": "every antenna", "estimator": "its own"}
    for name in filter(None, way.split(", ")):
        kind, value = re.fullmatch(r"([a-z]+)(?:\^| x)?(.*)", name).groups()  # type: ignore[union-attr]
        role, bare, with_value = WORDS[kind]
        words[role] = with_value.format(value) if value else bare
    return words["probes"], words["estimator"]


def _through(probes: Tensor, ask: Ask) -> Pilots:
    """A slot for each of `probes` [slots, N, chains]."""
    pilots = ask(probes[0][None, None])
    for each in probes[1:]:
        pilots = pilots.then(ask(each[None, None]))
    return pilots


def _replay(pilots: Pilots) -> Ask:
    """Gives the slots that were heard, whatever it is asked for."""
    users = pilots.heard.shape[2]
    slots = zip(pilots.probes.split(users, -1), pilots.heard.split(users, -1), strict=True)
    # All samples share the first slot's probes, and a site's prior needs them so.
    record = iter(Pilots(A if at else A[:1], y, pilots.noise) for at, (A, y) in enumerate(slots))
    return lambda _: next(record)
