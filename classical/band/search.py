"""The loop that all transmitters share over a band: screen the starts, keep the best iterate."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
import torch
from torch import Tensor

from classical.admission import Attempts, admitted
from classical.band.link import BandLink, least_shares, meeting_floors
from classical.band.network import flattened
from classical.comparing import Narrowband, better, floors_held
from classical.minorisers import TINY
from classical.objective import Objective
from classical.outer import State, choose, joined, take
from milac import Architecture, Design, System
from milac.arrays import to_numpy

FLOOR_CHECKS = 5  # iterations between exact solves for the floors
# Floors and their prices can chase each other for ever. A run ends once this many iterations have
# not raised its best by LEAST_RISE tolerances, or cut by LEAST_APPROACH the budget that it lacks.
STALE_ITERATIONS, LEAST_RISE, LEAST_APPROACH = 30, 1000, 0.02
BREADTH = 10  # sets of floors of each size: all, up to five users


class Search(NamedTuple):
    """How hard to look. Each start runs `screening` iterations, and the best one runs the rest."""

    schedule: Tensor | np.ndarray  # [iterations, steps, features]
    tolerance: float
    screening: int
    muted: np.ndarray  # [starts, K] users, by rank, who begin without power
    starts: int  # at most, without those that mute a user whom nobody disturbs; 0 for all
    is_lossless: bool  # F must have orthonormal columns
    limit_name: str = "iteration limit"  # the stop reason at the end of the schedule

    def stop_reasons(self, depth: Tensor | np.ndarray) -> np.ndarray:
        return np.where(to_numpy(depth) == len(self.schedule), self.limit_name, "converged")


class Family(ABC):
    """A transmitter's iteration. Its state has the powers p [samples, M, K]."""

    architecture: Architecture
    patience: int  # calm iterations in a row that end a run
    # Its design for the flattened band is one more start, the seed. Whom to serve decides most of
    # the utility, and the narrowband solvers search that far more widely.
    narrowband: Narrowband | None = None

    def seeded_by(self, narrowband: Narrowband) -> Self:
        self.narrowband = narrowband
        return self

    def seed(
        self, H: Tensor, objective: Objective, system: System, search: Search
    ) -> Design | None:
        if self.narrowband is None:
            return None
        return self.narrowband(flattened(H), objective).like(H)

    def seeded(self, H: Tensor, objective: Objective, search: Search, seed: Design) -> State:
        """The start at a design of `narrowband`, whose arrays are tensors."""
        raise NotImplementedError

    @abstractmethod
    def starts(self, H: Tensor, objective: Objective, search: Search) -> tuple[Tensor, State]:
        """The sample that each start belongs to, and the starts."""

    @abstractmethod
    def iterated(self, H: Tensor, objective: Objective, now: State, rule: Tensor) -> State:
        """The next state, with the steps `rule` [..., steps, features] @ features."""

    @abstractmethod
    def link(self, now: State, objective: Objective) -> BandLink: ...

    @abstractmethod
    def design(self, H: Tensor, best: State, system: System) -> Design: ...

    def objective(self, H: Tensor, system: System, kind: type[Objective] = Objective) -> Objective:
        return kind.of(system, self.architecture.static_power(system, *H.shape[-2:]).total, H)


class Run(NamedTuple):
    best: State
    value: Tensor  # [samples] as in `meeting_floors`
    depth: Tensor  # [samples] iterations run
    needs: Tensor  # [samples, K] the last powers
    values: list[Tensor]  # on the way, if the tolerance is negative and so no run ends early


def amplitudes(p: Tensor) -> Tensor:
    """sqrt(p), with a slope of zero at zero."""
    return torch.where(p > 0, p, 1).sqrt() * (p > 0)


def _valued(family: Family, now: State, objective: Objective) -> tuple[State, Tensor]:
    """The state with powers that meet the floors, and its value."""
    link = family.link(now, objective)
    if not objective.floors.any():
        return now, link.utility(objective)
    factors, value = meeting_floors(link, objective)
    return now._replace(p=now.p * factors[:, None]), value.nan_to_num(-torch.inf)


def _of_samples(values: Tensor, sample: Tensor, reduction: str) -> Tensor:
    empty = values.new_zeros(int(sample.max()) + 1)
    return empty.scatter_reduce(0, sample, values, reduction, include_self=False)


def run(
    family: Family, H: Tensor, objective: Objective, search: Search, seeds: State | None = None
) -> Run:
    """Under all of `objective`'s floors, and never below a sample's seed.

    The schedule may be [iterations, samples, ...].
    """
    schedule = torch.as_tensor(search.schedule, device=H.device)
    screening = min(search.screening, len(schedule))
    period = FLOOR_CHECKS if objective.floors.any() else 1
    sample, now = family.starts(H, objective, search)
    kept, best = now._replace(p=0 * now.p), torch.full_like(objective.alpha[sample], -torch.inf)
    if seeds is not None:
        feasible, value = _valued(family, seeds, objective)
        sample = torch.cat([torch.arange(len(H), device=H.device), sample])
        now, kept, best = joined([seeds, now]), joined([feasible, kept]), torch.cat([value, best])
    H, objective, first = H[sample], objective.take(sample), best
    last = mark = torch.full_like(best, -torch.inf)
    calm, risen, values, ended = torch.zeros_like(sample), torch.zeros_like(sample), [], []
    for done, rule in enumerate(schedule, 1):
        now = family.iterated(H, objective, now, rule[sample] if rule.ndim == 3 else rule)
        if done % period and done not in (screening, len(schedule)):
            continue
        feasible, value = _valued(family, now, objective)
        kept, best = choose(value > best, feasible, kept), torch.maximum(value, best)
        is_calm = (value - last).abs() < period * search.tolerance * value.abs() + TINY
        calm, last = (calm + 1) * (is_calm & (done > screening)), value
        if search.tolerance < 0:
            values.append(_of_samples(value, sample, "amax"))
        going = torch.ones_like(is_calm)
        if done == screening:
            rows = torch.arange(len(sample), device=H.device)
            merit = torch.maximum(value, first)
            behind = merit < _of_samples(merit, sample, "amax")[sample]
            going = rows == _of_samples(rows + len(rows) * behind, sample, "amin")[sample]
        ends = (calm >= max(3, family.patience // period)) | (done == len(schedule))
        if period > 1 and search.tolerance > 0:
            share = torch.where(best < 0, LEAST_APPROACH, LEAST_RISE * search.tolerance)
            has_risen = (best - share * best.abs() > mark) | (done <= screening)
            mark, risen = torch.where(has_risen, best, mark), torch.where(has_risen, done, risen)
            ends |= done - risen >= STALE_ITERATIONS
        ends &= going
        if ends.any():
            ended.append(
                (
                    sample[ends],
                    best[ends],
                    0 * sample[ends] + done,
                    now.p[ends].mean(1),
                    *take(kept, ends),
                )
            )
        if not (going := going & ~ends).all():
            now, kept, objective = take(now, going), take(kept, going), objective.take(going)
            H, sample, best, last, calm, mark, risen = (
                x[going] for x in (H, sample, best, last, calm, mark, risen)
            )
        if not len(sample):
            break
    order = torch.cat([part[0] for part in ended]).argsort()
    _, best, depth, needs, *state = (torch.cat(parts)[order] for parts in zip(*ended, strict=True))
    return Run(type(now)(*state), best, depth, needs, values)


def designed(
    family: Family, H: Tensor, objective: Objective, system: System, search: Search
) -> Design:
    """The best design with as many floors as can be met, for H [samples, M, K, N]."""
    seeds = None
    if (seed := family.seed(H, objective, system, search)) is not None:
        held = replace(objective, floors=objective.floors * floors_held(seed, objective))
        seeds = family.seeded(H, held, search, seed)

    def attempt(sample: Tensor, enforced: Tensor) -> Attempts:
        own = objective.take(sample)
        own = replace(own, floors=own.floors * enforced)
        found = run(family, H[sample], own, search, seeds and take(seeds, sample))
        return Attempts(found.best, found.value, found.needs, found.depth)

    best, *_, depth = admitted(attempt, least_shares(H, objective), BREADTH)
    design = family.design(H, best, system)
    if seed is not None and objective.floors.any():  # with many users, its set may go untried
        feasible, value = _valued(family, seeds, held)
        design = better(
            design, family.design(H, choose(value >= 0, feasible, best), system), objective
        )
    design.iterations, design.stop_reason = depth, search.stop_reasons(depth)
    return design
