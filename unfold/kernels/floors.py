"""`classical.comparing.or_unasked` for a slot's call under floors, where Python would double it."""

import math
from typing import Any

import numpy as np

from classical.iterating import Search
from classical.reduced.floors import CHUNK_WORK, kernel_arguments
from classical.reduced.kernels import serving
from classical.reduced.kernels.designs import (
    ITERATIONS,
    SE,
    TOTAL_POWER,
    design_from,
    new_results,
    results_in_chunks,
)
from classical.reduced.kernels.objective import floor, row_of, rows_for, utility
from classical.vector.compiling import kernel, subroutine
from milac import Design
from milac.demands import FLOOR_MARGIN
from unfold.kernels import solving
from unfold.unrolling import STOP_REASONS


@subroutine
def _held(objective: np.ndarray, scores: np.ndarray, users: int) -> int:
    count = 0
    for k in range(users):
        count += math.log1p(scores[users + k]) * (1 + FLOOR_MARGIN) >= floor(objective, users, k)
    return count


@kernel
def _keep_better(
    objectives: np.ndarray,
    W: np.ndarray,
    scores: np.ndarray,
    asked_W: np.ndarray,
    asked_scores: np.ndarray,
    depths: tuple[int, int],
    is_cut: np.ndarray,
) -> bool:
    """Replace the unasked designs by better asked ones, if any. Returns whether all are slack."""
    users, are_slack = W.shape[2], True
    for n in range(len(W)):
        objective, own = objectives[row_of(objectives, n)], scores[n]
        held = _held(objective, own, users)
        is_cut[n], are_slack = own[ITERATIONS] == depths[0], are_slack and held == users
        if held == users or not len(asked_W):
            continue
        asked = asked_scores[n]
        rival = _held(objective, asked, users), utility(objective, asked[SE], asked[TOTAL_POWER])
        if rival >= (held, utility(objective, own[SE], own[TOTAL_POWER])):
            is_cut[n] = asked[ITERATIONS] == depths[1]
            for column in range(len(own)):
                own[column] = asked[column]
            for place in np.ndindex(W.shape[1:]):
                W[n][place] = asked_W[n][place]
    return are_slack


def solve_under_floors(
    H: np.ndarray,
    objectives: np.ndarray,
    rest: tuple[Any, ...],
    layers: int,
    search: Search,
    threads: int | None,
) -> Design:
    """For H [samples, K, N] and equal priorities. `rest` and `layers` are as in `solve_batch`."""
    is_cut, depths = np.empty(len(H), np.intp), (layers, len(search.layers))

    def solve(channels: np.ndarray, part: slice, W: np.ndarray, scores: np.ndarray) -> bool:
        own, kept, cut = rows_for(objectives, part), (W, scores), is_cut[part]
        if not solving.solve(channels, own, *rest, *kept):
            return False
        if not _keep_better(own, *kept, W[:0], scores[:0], depths, cut):
            asked = new_results(*channels.shape)
            serving.solve(channels, own, rest[0], *kernel_arguments(search), *asked)
            _keep_better(own, *kept, *asked, depths, cut)
        return True

    least = max(1, CHUNK_WORK // (depths[1] * H.shape[1]))
    design = design_from(*results_in_chunks(solve, H, threads, least))
    design.stop_reason = STOP_REASONS[is_cut]
    return design
