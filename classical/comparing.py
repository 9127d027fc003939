"""Which of two designs is the better: more floors met come first, and then the utility."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from classical.objective import Objective
from milac import Design
from milac.arrays import Array, like, to_numpy
from milac.demands import FLOOR_MARGIN
from milac.design import field_values, stack

Solve = Callable[[Objective], Design]  # on a batch of channels that it knows
Narrowband = Callable[[Array, Objective], Design]  # on any H [samples, K, N]


def _nats(design: Design, objective: Objective) -> Array:
    if type(design.sinr) is type(objective.alpha) is np.ndarray and not design.is_wideband:
        return np.log1p(design.sinr)  # in a slot's call, each conversion counts
    return like(design.rates, objective.alpha) * math.log(2)


def floors_held(design: Design, objective: Objective) -> Array:
    """[samples, K], true also for a user without a floor."""
    return _nats(design, objective) * (1 + FLOOR_MARGIN) >= objective.floors


def _count_held(design: Design, objective: Objective) -> np.ndarray:
    return np.asarray(np.add.reduce(to_numpy(floors_held(design, objective)), -1))


def utility_of(design: Design, objective: Objective) -> Array:
    """[samples] in nats and watts."""
    return objective.utility(_nats(design, objective), objective.power_of(design))


def _is_ahead(
    design: Design, other: Design, objective: Objective, more: np.ndarray, lead: float = 0.0
) -> np.ndarray:
    """Where `other`, which meets `more` [samples] floors, is the better."""
    if np.count_nonzero(more) == len(more):
        return more > 0
    is_higher = utility_of(other, objective) > (1 + lead) * utility_of(design, objective)
    return np.asarray(more + to_numpy(is_higher) > 0)


def either(design: Design, other: Design, is_other: np.ndarray) -> Design:
    """`other` where `is_other` [samples], with the fields that both have, but for `history`."""
    if 0 < (count := np.count_nonzero(is_other)) < len(is_other):
        both = stack([replace(each, history=None) for each in (design, other)])
        return both[np.arange(len(is_other)), is_other.astype(int)]
    best, rest = (other, design) if count else (design, other)
    pairs = zip(field_values(best), field_values(rest), strict=True)
    values: list[Array] = [None if theirs is None else own for own, theirs in pairs]
    chosen = Design(*values)
    chosen.history = None
    return chosen


def better(design: Design, other: Design, objective: Objective, lead: float = 0.0) -> Design:
    """For each sample, the one with more floors met, or else with the higher utility.

    `other` must be higher by the share `lead`.
    """
    more = _count_held(other, objective) - _count_held(design, objective)
    return either(design, other, _is_ahead(design, other, objective, more, lead))


def or_unasked(solve: Solve) -> Solve:
    """`solve`, which keeps its design without floors where that meets them all, or is the better.

    So a slack floor changes nothing, and asking for floors never meets fewer.
    """

    def solved(objective: Objective) -> Design:
        if not objective.has_floors():
            return solve(objective)
        unasked = solve(objective.without_floors())
        held = _count_held(unasked, objective)
        is_slack = held == objective.floors.shape[-1]
        if objective.is_stock and np.count_nonzero(is_slack) == len(held):
            unasked.history = unasked.rounds = None
            return unasked
        design = solve(objective)
        is_ahead = _is_ahead(design, unasked, objective, held - _count_held(design, objective))
        return either(design, unasked, is_ahead | (is_slack & objective.is_stock))

    return solved
