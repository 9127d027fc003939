"""A MiLAC design under rate floors, at any eta, in the kernel or in PyTorch."""

import itertools
import math
from collections.abc import Callable
from functools import cache

import numpy as np
import torch
from torch import Tensor

from classical.objective import Objective
from classical.reduced.kernels import serving
from classical.reduced.kernels.designs import design_from, new_results, solve_in_chunks
from classical.reduced.problem import Point, beamformer, gram_root
from classical.reduced.splitting import Search, constant_schedule, served
from milac import Design, System, score
from milac.arrays import like
from milac.design import stack

EXHAUSTIVE_USERS = 5  # up to here, a thorough search mutes every set of users
SAFE_STEPS = {"log_penalty": 2.0, "relaxation": 0.5, "power_step": -0.3, "multiplier_step": -0.3}


@cache
def muted_sets(users: int, is_thorough: bool = False) -> np.ndarray:
    """Nobody, and then each user alone: two that compete have an optimum for either's lead."""
    sets = [(), *((user,) for user in range(users if users > 1 else 0))]
    if is_thorough:
        sizes = range(2, users) if users <= EXHAUSTIVE_USERS else ()
        sets += [each for size in sizes for each in itertools.combinations(range(users), size)]
    return np.array([[rank in each for rank in range(users)] for each in sets])


def converging_search(users: int, iterations: int, tolerance: float, is_thorough: bool) -> Search:
    """Constant steps. One start for each set of floors, or many if it `is_thorough`."""
    muted, breadth = muted_sets(users, is_thorough), math.comb(8, 4) if users <= 8 else 16
    starts = min(len(muted), 1 if not is_thorough else 32 if users <= 8 else 8)
    return Search(constant_schedule(iterations, **SAFE_STEPS), tolerance, breadth, muted, starts)


def compiled_design(
    H: np.ndarray, objectives: np.ndarray, system: System, search: Search, threads: int | None
) -> Design:
    """For H [samples, K, N], and a table of objectives with a row for each or one for all."""
    W, scores = new_results(*H.shape)

    def solve(channels: np.ndarray, part: slice) -> bool:
        own = objectives[part] if len(objectives) > 1 else objectives
        return bool(
            serving.solve(channels, own, system.bandwidth_hz, *search, W[part], scores[part])
        )

    solve_in_chunks(solve, H, threads, least=max(1, 5000 // (len(search.schedule) * H.shape[1])))
    return design_from(H, W, scores)


def eager_design(H: Tensor, objective: Objective, system: System, search: Search) -> Design:
    """The same in PyTorch, differentiable in H and in the schedule."""
    G = gram_root(H)
    Y, s, depth = served(G, objective, search).state
    design = score(H, beamformer(H, G, Point(Y, s)), s.square(), system)
    design.iterations = depth
    return design


def at_etas(
    solve: Callable[[Objective], Design], plain: Objective, etas: list[float]
) -> list[Design]:
    """`solve` at each eta. Between the ends, an end stands in where it is better."""

    def standing(design: Design, objective: Objective) -> tuple[Tensor, Tensor]:
        """The floors met and the utility."""
        sinr, power = (
            like(each, plain.alpha).detach() for each in (design.sinr, design.total_power)
        )
        met = (sinr.log1p() >= plain.floors * (1 - 1e-7)).sum(-1)
        return met, objective.utility(sinr.log1p(), power)

    def better(design: Design, other: Design, objective: Objective) -> Design:
        (met, utility), (other_met, other_utility) = (
            standing(d, objective) for d in (design, other)
        )
        is_better = (other_met > met) | ((other_met == met) & (other_utility > utility))
        rows = like(torch.arange(len(met)), design.p), like(is_better.long(), design.p)
        return stack([design, other])[rows]

    has_inside = any(0 < eta < 1 for eta in etas)
    ends = {0.0: plain, 1.0: plain.for_se()}
    found = {eta: solve(end) for eta, end in ends.items() if has_inside or eta in etas}
    for eta in etas:
        if eta not in found:
            best_ee, best_rate = (standing(found[at], end)[1] for at, end in ends.items())
            between = plain.at_eta(eta, best_rate, best_ee)
            found[eta] = better(better(solve(between), found[0.0], between), found[1.0], between)
    return [found[eta] for eta in etas]
