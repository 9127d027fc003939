"""The one loop: screen the starts, keep the best iterate, and stop early."""

import copy
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple, Self

import numpy as np
import torch
from torch import Tensor

from classical.comparing import Narrowband
from classical.minorisers import TINY
from classical.objective import Objective
from classical.outer import State, choose, joined, take
from classical.policies import Policy, Replaceable, Steps
from milac import Design
from milac.arrays import to_numpy

CALM_CHECKS = 3  # in a row, that end a run: one or two occur by chance, as a value turns round


class Runs(NamedTuple):
    """A row for each start."""

    sample: Tensor  # whose start it is
    now: State
    kept: State  # the best iterate
    best: Tensor  # its value: the utility, or a negative number where a floor is missed
    last: Tensor  # the latest iterate's value
    calm: Tensor  # checks in a row that have not moved it; infinite once a run has gone stale
    stale: Tensor  # iterations since `best` last rose over `mark`
    mark: Tensor
    depth: Tensor  # iterations run

    @classmethod
    def at(cls, sample: Tensor, now: State, kept: State, best: Tensor | None = None) -> "Runs":
        """`best` is the value of `kept`, if that may stand as a result."""
        lowest = torch.full_like(sample, -torch.inf, dtype=torch.double)
        best, zeros = lowest if best is None else best, torch.zeros_like(lowest)
        return cls(sample, now, kept, best, lowest, zeros, zeros, lowest, 0 * sample)

    def winners(self) -> "Runs":
        """The best run of each sample."""
        return take(self, _leaders(self.best, self.sample))


class Iteration(Replaceable):
    """One problem's step. A subclass may have parameters, which train with the policy's."""

    steps: Steps
    patience = CALM_CHECKS  # checks in a row without progress that end a run

    def step(
        self, H: Tensor, objective: Objective, now: State, policy: Policy, index: int
    ) -> State:
        """Layer `index`: the next state, with the steps `policy(index, features)`."""
        raise NotImplementedError

    def valued(self, H: Tensor, objective: Objective, runs: Runs) -> tuple[State, Tensor]:
        """What `runs.now` offers as a result, and its value."""
        raise NotImplementedError

    def period(self, objective: Objective) -> int:
        """Iterations between calls of `valued`."""
        return 1

    def calmed(self, runs: Runs, value: Tensor, objective: Objective, tolerance: float) -> Runs:
        """The runs, with their count of checks without progress updated for a new value."""
        is_calm = (value - runs.last).abs() < tolerance * value.abs() + TINY
        return runs._replace(calm=(runs.calm + 1) * is_calm)

    def bound(self, **attributes: Any) -> Self:
        """A copy for one call, which shares the parameters."""
        twin = copy.copy(self)
        vars(twin).update(attributes)
        return twin


class Search(NamedTuple):
    """An iteration with its policy, and how hard to look."""

    iteration: Any  # an `Iteration`
    policy: Policy
    layers: range  # of the policy, that are run
    tolerance: float  # on an iteration's relative change; a negative one never stops a run
    muted: np.ndarray = np.zeros((1, 0), bool)  # [starts, K] users, by rank, who begin silent
    starts: int = 0  # at most; 0 leaves it to the iteration
    screening: int = 0  # iterations of every start, before the best goes on alone; 0 for all
    breadth: int = 1  # sets of floors of each size
    is_lossless: bool = False  # F must have orthonormal columns
    is_compiled: bool = True  # the iteration and the policy are a kernel's twins
    keeps_best: bool = True  # or else the last iterate
    narrowband: Narrowband | None = None  # over a band, its design is one more start: the seed
    start: Design | None = None  # a narrowband batch that takes the place of all other starts
    limit_name: str = "iteration limit"  # the stop reason after the last of `layers`
    threads: int | None = None  # of the general solver's kernel
    solves_again: bool = False  # where a tuning has stalled
    hops: bool = False  # between the optima of a small rated network under floors

    @property
    def table(self) -> np.ndarray:
        """[layers, steps, features] of a policy that is linear in the features, for a kernel."""
        return self.policy.arrays()[0][self.layers.start : self.layers.stop]

    def stop_reasons(self, depth: Tensor | np.ndarray) -> np.ndarray:
        return reasons_with(self.limit_name).take(to_numpy(depth) == len(self.layers))


@cache
def reasons_with(limit_name: str) -> np.ndarray:
    """Why a run stopped, by whether it used all its layers."""
    return np.array(["converged", limit_name])


class Trace:
    """Each start's values on the way. They are held once it has stopped."""

    def __init__(self, runs: Runs) -> None:
        self.sample, self.best, self.last = runs.sample, [runs.best], [runs.best]

    def add(self, rows: Tensor, runs: Runs) -> None:
        for column, new in ((self.best, runs.best), (self.last, runs.last)):
            column.append(column[-1].index_put((rows,), new))

    def highest(self, column: list[Tensor], length: int = 0) -> Tensor:
        """[samples, at least `length`] over each sample's starts, from before the first step."""
        values = torch.stack(column + column[-1:] * (length - len(column)), 1)
        return _of_samples(values, self.sample[:, None].expand_as(values), "amax")


def _of_samples(values: Tensor, sample: Tensor, reduction: str) -> Tensor:
    empty = values.new_zeros(int(sample.max()) + 1, *values.shape[1:])
    return empty.scatter_reduce(0, sample, values, reduction, include_self=False)


def _leaders(values: Tensor, sample: Tensor) -> Tensor:
    """[samples] the first row with the highest value."""
    is_behind = values < _of_samples(values, sample, "amax")[sample]
    rows = torch.arange(len(sample), device=sample.device)
    return _of_samples(rows + len(rows) * is_behind, sample, "amin")


def run(
    search: Search,
    H: State,
    objective: Objective,
    runs: Runs,
    trace: Trace | None = None,
    until: Callable[[Runs, int], Tensor] | None = None,
) -> Runs:
    """Every start to its end, under all the floors. H and `objective` have a row for each sample.

    A run also ends where `until(runs, iterations done)`. One that has ended leaves the batch.
    """
    iteration, count, first = search.iteration, len(search.layers), runs.best
    period, screening = iteration.period(objective), min(search.screening, count)
    rows, ended = torch.arange(len(first), device=first.device), []
    H, objective = take(H, runs.sample), objective.take(runs.sample)
    for done, index in enumerate(search.layers, 1):
        now = iteration.step(H, objective, runs.now, search.policy, index)
        runs = runs._replace(now=now, depth=runs.depth + 1)
        if done % period and done not in (screening, count):
            continue
        offer, value = iteration.valued(H, objective, runs)
        if done > screening and search.tolerance >= 0:
            runs = iteration.calmed(runs, value, objective, period * search.tolerance)
        is_taken = (value > runs.best) | (not search.keeps_best)
        kept, best = choose(is_taken, offer, runs.kept), torch.where(is_taken, value, runs.best)
        runs = runs._replace(kept=kept, best=best, last=value)
        if trace:
            trace.add(rows, runs)
        ends = runs.calm >= min(iteration.patience, max(CALM_CHECKS, iteration.patience // period))
        if done == screening:
            ends = rows != _leaders(torch.maximum(value, first), runs.sample)[runs.sample]
            runs = runs._replace(best=torch.where(ends, -torch.inf, best))
        ends = ends | until(runs, done) if until else ends
        if ends.all():
            break
        if ends.any():
            ended.append(take((rows, runs), ends))
            (rows, runs, H), objective = take((rows, runs, H), ~ends), objective.take(~ends)
    if not ended:
        return runs
    rows, runs = joined([*ended, (rows, runs)])
    return take(runs, rows.argsort())
