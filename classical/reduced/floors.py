"""A MiLAC design under rate floors, in the kernel or in PyTorch."""

import itertools
import math
from functools import cache, lru_cache

import numpy as np
from torch import Tensor

from classical.objective import Objective
from classical.reduced.kernels import serving
from classical.reduced.kernels.designs import design_from, new_results, solve_in_chunks
from classical.reduced.kernels.objective import rows_for
from classical.reduced.problem import Point, beamformer, gram_root
from classical.reduced.splitting import STEPS, Search, served
from milac import Design, System, score
from milac.arrays import to_numpy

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


@lru_cache(maxsize=8)
def converging_search(users: int, iterations: int, tolerance: float, is_thorough: bool) -> Search:
    """Constant steps, and every set of floors up to eight users."""
    muted, breadth = muted_sets(users, is_thorough), math.comb(8, 4) if users <= 8 else 16
    starts = min(len(muted), 32 if users <= 8 else 8) if is_thorough else 0
    return Search(STEPS.constant(iterations, **SAFE_STEPS), tolerance, breadth, muted, starts)


def _with_stop_reasons(design: Design, search: Search) -> Design:
    is_cut = to_numpy(design.iterations) == len(search.schedule)
    design.stop_reason = np.where(is_cut, search.limit_name, "converged")
    return design


def compiled_design(
    H: np.ndarray, objectives: np.ndarray, system: System, search: Search, threads: int | None
) -> Design:
    """For H [samples, K, N], and a table of objectives with a row for each or one for all."""
    W, scores = new_results(*H.shape)

    def solve(channels: np.ndarray, part: slice) -> bool:
        own = rows_for(objectives, part)
        return bool(
            serving.solve(channels, own, system.bandwidth_hz, *search[:-1], W[part], scores[part])
        )

    solve_in_chunks(solve, H, threads, least=max(1, 5000 // (len(search.schedule) * H.shape[1])))
    return _with_stop_reasons(design_from(H, W, scores), search)


def eager_design(H: Tensor, objective: Objective, system: System, search: Search) -> Design:
    """The same in PyTorch, differentiable in H and in the schedule."""
    G = gram_root(H)
    Y, s, depth = served(G, objective, search).state
    design = score(H, beamformer(H, G, Point(Y, s)), s.square(), system)
    design.iterations = depth
    return _with_stop_reasons(design, search)
