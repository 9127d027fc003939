"""A MiLAC design under rate floors, in the kernel or in PyTorch."""

import itertools
import math
from functools import cache, lru_cache
from typing import Any

import numpy as np
from torch import Tensor

from classical.iterating import Search
from classical.objective import Objective
from classical.policies import Constants
from classical.reduced.kernels import serving
from classical.reduced.kernels.designs import design_from, results_in_chunks
from classical.reduced.kernels.objective import rows_for
from classical.reduced.problem import beamformer, gram_root
from classical.reduced.splitting import Splitting, served
from milac import Design, System, score

EXHAUSTIVE_USERS = 5  # up to here, a thorough search mutes every set of users
CHUNK_WORK = 5000  # iterations times users in a thread's chunk
# Shorter than the plain steps, which can cycle.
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
    policy = Constants(Splitting.steps, iterations, **SAFE_STEPS)
    return Search(Splitting(), policy, range(iterations), tolerance, muted, starts, 0, breadth)


def kernel_arguments(search: Search) -> tuple[Any, ...]:
    return search.table, search.tolerance, search.breadth, search.muted, search.starts


def compiled_design(
    H: np.ndarray,
    objectives: np.ndarray,
    system: System,
    search: Search,
    threads: int | None,
    kernel: tuple[Any, ...] = (),
) -> Design:
    """For H [samples, K, N], and a table of objectives with a row for each or one for all.

    `kernel` is the twin of another `Splitting`, with its arguments after the bandwidth.
    """
    (twin, *rest) = kernel or (serving.solve, *kernel_arguments(search))

    def solve(channels: np.ndarray, part: slice, *results: np.ndarray) -> bool:
        own = rows_for(objectives, part)
        return bool(twin(channels, own, system.bandwidth_hz, *rest, *results))

    least = max(1, CHUNK_WORK // (len(search.layers) * H.shape[1]))
    design = design_from(*results_in_chunks(solve, H, threads, least))
    design.stop_reason = search.stop_reasons(design.iterations)
    return design


def eager_design(H: Tensor, objective: Objective, system: System, search: Search) -> Design:
    """The same in PyTorch, differentiable in H and in the policy."""
    best = served(G := gram_root(H), objective, search)
    design = score(H, beamformer(H, G, best.kept), best.kept.s.square(), system)
    design.iterations, design.stop_reason = best.depth, search.stop_reasons(best.depth)
    return design
