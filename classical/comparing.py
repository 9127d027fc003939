"""Which of two designs is the better: more floors met come first, and then the utility."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from classical.demands import FLOOR_MARGIN
from classical.objective import Objective
from milac import Design
from milac.arrays import Array, like, to_numpy
from milac.design import stack

Solve = Callable[[Objective], Design]  # on a batch of channels that it knows
Narrowband = Callable[[Array, Objective], Design]  # on any H [samples, K, N]


def _nats(design: Design, objective: Objective) -> Array:
    return like(to_numpy(design.rates), objective.alpha) * math.log(2)


def floors_held(design: Design, objective: Objective) -> Array:
    """[samples, K], true also for a user without a floor."""
    return _nats(design, objective) * (1 + FLOOR_MARGIN) >= objective.floors


def utility_of(design: Design, objective: Objective) -> Array:
    """[samples] in nats and watts, without a gradient."""
    power = like(to_numpy(design.total_power), objective.alpha)
    return objective.utility(_nats(design, objective), power)


def better(design: Design, other: Design, objective: Objective, lead: float = 0.0) -> Design:
    """For each sample, the one with more floors met, or else with the higher utility.

    `other` must be higher by the share `lead`. The result has the fields that both have, but for
    `history`.
    """
    more = floors_held(other, objective).sum(-1) - floors_held(design, objective).sum(-1)
    is_higher = utility_of(other, objective) > (1 + lead) * utility_of(design, objective)
    is_other = to_numpy((more > 0) | ((more == 0) & is_higher))
    both = stack([replace(each, history=None) for each in (design, other)])
    return both[np.arange(len(is_other)), is_other.astype(int)]


def or_unasked(solve: Solve) -> Solve:
    """`solve`, which keeps its design without floors wherever that is the better under them.

    So a slack floor costs nothing, and asking for floors never meets fewer.
    """

    def solved(objective: Objective) -> Design:
        design = solve(objective)
        if not objective.floors.any():
            return design
        return better(design, solve(objective.without_floors()), objective)

    return solved
