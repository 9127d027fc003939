"""What all transmitters share over a band: the seed, the exact floors, and admission."""

from dataclasses import replace

import torch
from torch import Tensor

from classical.admission import Attempts, admitted
from classical.band.link import BandLink, least_shares, meeting_floors
from classical.band.network import flattened
from classical.comparing import better, floors_held
from classical.iterating import Iteration, Runs, Search, run
from classical.objective import Objective
from classical.outer import State, choose, joined, take
from milac import Architecture, Design, System

FLOOR_CHECKS = 5  # iterations between exact solves for the floors, which are dear
# Floors and their prices can chase each other for ever. A run ends once this many iterations have
# not raised its best by LEAST_RISE tolerances, or cut by LEAST_APPROACH the budget that it lacks.
STALE_ITERATIONS, LEAST_RISE, LEAST_APPROACH = 30, 1000, 0.02
MOST_RISE = 0.003  # asked of a run with a loose tolerance; a tuner gains that slowly for long
BREADTH = 10  # sets of floors of each size: all, up to five users


class BandIteration(Iteration):
    """For H [samples, M, K, N]. Its state has the powers p [samples, M, K]."""

    architecture: Architecture
    stale_iterations = STALE_ITERATIONS

    def starts(self, H: Tensor, objective: Objective, search: Search) -> tuple[Tensor, State]:
        """The sample that each start belongs to, and the starts."""
        raise NotImplementedError

    def seed(
        self, H: Tensor, objective: Objective, system: System, search: Search
    ) -> Design | None:
        """Whom to serve decides most of the utility, and narrowband solvers search that widely."""
        if search.narrowband is None:
            return None
        return search.narrowband(flattened(H), objective).like(H)

    def seeded(self, H: Tensor, objective: Objective, search: Search, seed: Design) -> State:
        """The start at `seed`."""
        raise NotImplementedError

    def link(self, now: State, objective: Objective) -> BandLink:
        raise NotImplementedError

    def design(self, H: Tensor, best: State, system: System) -> Design:
        raise NotImplementedError

    def period(self, objective: Objective) -> int:
        return FLOOR_CHECKS if objective.has_floors() else 1

    def feasible(self, now: State, objective: Objective) -> tuple[State, Tensor]:
        """The state with powers that meet the floors, and its value."""
        link = self.link(now, objective)
        if not objective.has_floors():
            return now, link.utility(objective)
        factors, value = meeting_floors(link, objective)
        return now._replace(p=now.p * factors[:, None]), value.nan_to_num(-torch.inf)

    def valued(self, H: Tensor, objective: Objective, runs: Runs) -> tuple[State, Tensor]:
        return self.feasible(runs.now, objective)

    def least_rise(self, objective: Objective, tolerance: float) -> float:
        """The share by which its best must rise for a run to stay fresh. Zero never ends one."""
        return objective.has_floors() * min(LEAST_RISE * tolerance / FLOOR_CHECKS, MOST_RISE)

    def calmed(self, runs: Runs, value: Tensor, objective: Objective, tolerance: float) -> Runs:
        runs = super().calmed(runs, value, objective, tolerance)
        if not (rise := self.least_rise(objective, tolerance)):
            return runs
        best = torch.maximum(value, runs.best)
        share = torch.where(best < 0, LEAST_APPROACH, rise)
        has_risen = best - share * best.abs() > runs.mark
        stale, mark = (runs.stale + FLOOR_CHECKS) * ~has_risen, best.where(has_risen, runs.mark)
        calm = runs.calm.where(stale < self.stale_iterations, torch.inf)
        return runs._replace(calm=calm, stale=stale, mark=mark)


def amplitudes(p: Tensor) -> Tensor:
    """sqrt(p), with a slope of zero at zero."""
    return torch.where(p > 0, p, 1).sqrt() * (p > 0)


def opened(H: Tensor, objective: Objective, search: Search, seeds: State | None = None) -> Runs:
    """The iteration's own starts, after a seed for each sample, which no result falls below."""
    runs, every = [], torch.arange(len(H), device=H.device)
    if seeds is not None:
        runs.append(Runs.at(every, seeds, *search.iteration.feasible(seeds, objective)))
    if len(search.muted):
        sample, now = search.iteration.starts(H, objective, search)
        runs.append(Runs.at(sample, now, now._replace(p=0 * now.p)))
    both: Runs = joined(runs)
    return both


def best_runs(H: Tensor, objective: Objective, search: Search, seeds: State | None = None) -> Runs:
    """A row for each sample, under all of `objective`'s floors."""
    return run(search, H, objective, opened(H, objective, search, seeds)).winners()


def seed_of(
    H: Tensor, objective: Objective, system: System, search: Search
) -> tuple[Design | None, Objective, State]:
    """The seed if there is one, the objective with the floors that it holds, and its start."""
    given = search.start
    seed = search.iteration.seed(H, objective, system, search) if given is None else given.like(H)
    if seed is None:
        return None, objective, None
    held = replace(objective, floors=objective.floors * floors_held(seed, objective))
    return seed, held, search.iteration.seeded(H, held, search, seed)


def designed(H: Tensor, objective: Objective, system: System, search: Search) -> Design:
    """The best design with as many floors as can be met."""
    iteration, (seed, held, seeds) = search.iteration, seed_of(H, objective, system, search)

    def attempt(sample: Tensor, own: Objective) -> Attempts:
        runs = best_runs(H[sample], own, search, seeds and take(seeds, sample))
        return Attempts((runs.kept, runs.depth), runs.best, runs.now.p.mean(1))

    shares = least_shares(H, objective) / iteration.architecture.most_gain
    best, depth = admitted(attempt, objective, shares, BREADTH)
    design: Design = iteration.design(H, best, system)
    if seed is not None and objective.has_floors():  # with many users, its set may go untried
        feasible, value = iteration.feasible(seeds, held)
        other = iteration.design(H, choose(value >= 0, feasible, best), system)
        design = better(design, other, objective)
    design.iterations, design.stop_reason = depth, search.stop_reasons(depth)
    return design
