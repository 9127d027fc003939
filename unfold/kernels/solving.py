"""From H to W in compiled code, for any list of etas: `UnfoldedSolver.forward`'s twin."""

import numpy as np

from classical.minorisers import TINY
from classical.reduced.kernels.designs import ITERATIONS, finish_design
from classical.reduced.kernels.objective import EE_WORTH, SE_WORTH, row_of, utility
from classical.reduced.kernels.reduction import SPARE_MATRICES, reduce_channel
from classical.vector.compiling import kernel, subroutine
from classical.vector.views import scratch_length
from unfold.kernels.unrolling import (
    DEPTH,
    OUTCOMES,
    POWER,
    RATE,
    UTILITY,
    Parameters,
    Starts,
    Tasks,
    unroll,
)

TILE_ENTRIES = 4096  # keeps a tile's matrices, and its channels if N is modest, in the cache


@subroutine
def _set_task(
    tasks: Tasks, task: int, row: int, objective: np.ndarray, se_worth: float, ee_worth: float
) -> None:
    tasks.channel[task], tasks.lead[task] = row, 0.0
    for column in range(len(objective)):
        tasks.objective[task, column] = objective[column]
    tasks.objective[task, SE_WORTH], tasks.objective[task, EE_WORTH] = se_worth, ee_worth


@subroutine
def _utility(tasks: Tasks, own: int, end: int) -> float:
    """Of the point of task `end`, under the objective of task `own`."""
    return float(utility(tasks.objective[own], tasks.outcome[end, RATE], tasks.outcome[end, POWER]))


@subroutine
def _best_of(tasks: Tasks, own: int, ee_end: int, se_end: int) -> int:
    best, highest = own, tasks.outcome[own, UTILITY]
    for end in (ee_end, se_end):
        if _utility(tasks, own, end) > highest:
            best, highest = end, _utility(tasks, own, end)
    return best


@kernel
def solve(
    H: np.ndarray,
    objectives: np.ndarray,
    bandwidth_hz: float,
    etas: np.ndarray,
    scalars: np.ndarray,
    encoder: np.ndarray,
    decoder: np.ndarray,
    candidates: int,
    keep_best: bool,
    tolerance: float,
    W: np.ndarray,
    scores: np.ndarray,
) -> bool:
    """Fill row n len(etas) + w of W and scores for H[n] and etas[w]. False if H is unusable.

    Eta 0 stands for the objectives as they are given.
    """
    parameters = Parameters(scalars, encoder, decoder, candidates, keep_best, tolerance)
    count, users = H.shape[:2]
    inside = 0
    ends = 1
    for eta in etas:
        inside += 0 < eta < 1
        ends = 2 if eta > 0 else ends
    tile = min(count, max(8, TILE_ENTRIES // (users * users * (ends + inside))))
    slots = tile * (ends + inside) + 1  # the last one is used up by finish_design
    gram = np.empty((tile, users, users), np.complex128)
    G, Y = np.empty_like(gram), np.zeros((slots + SPARE_MATRICES, users, users), np.complex128)
    s, outcome = np.empty((slots, users)), np.empty((slots, OUTCOMES))
    tasks = Tasks(
        np.empty(slots, np.int64),
        np.empty((slots, objectives.shape[1])),
        Y,
        s,
        outcome,
        np.empty(slots),
    )
    most = tile * max(ends, inside) * max(2 * candidates, 1)
    starts = Starts(
        np.empty(most, np.int64), np.empty((most, users + 2)), np.empty(users, np.int64)
    )
    scratch = np.empty(scratch_length(users, 2 * len(encoder)))

    for first in range(0, count, tile):
        rows = min(tile, count - first)
        for row in range(rows):
            if not reduce_channel(H, first + row, gram, G, row):
                return False
            objective = objectives[row_of(objectives, first + row)]
            _set_task(tasks, row * ends, row, objective, objective[SE_WORTH], objective[EE_WORTH])
            if ends == 2:
                _set_task(tasks, 2 * row + 1, row, objective, 1.0, 0.0)
        unroll(gram, G, tasks, 0, rows * ends, parameters, starts, scratch)

        task = rows * ends
        for row in range(rows):
            for eta in etas:
                if 0 < eta < 1:
                    best_ee, best_rate = outcome[2 * row, UTILITY], outcome[2 * row + 1, UTILITY]
                    se_worth, ee_worth = eta / (best_rate + TINY), (1 - eta) / (best_ee + TINY)
                    _set_task(tasks, task, row, tasks.objective[2 * row], se_worth, ee_worth)
                    tasks.lead[task] = _utility(tasks, task, 2 * row + 1) - _utility(
                        tasks, task, 2 * row
                    )
                    task += 1
        if inside:
            unroll(gram, G, tasks, rows * ends, task, parameters, starts, scratch)

        task = rows * ends
        for row in range(rows):
            for w in range(len(etas)):
                chosen = row * ends + int(etas[w])
                if 0 < etas[w] < 1:
                    chosen, task = _best_of(tasks, task, 2 * row, 2 * row + 1), task + 1
                for i in range(users):
                    s[slots - 1, i] = s[chosen, i]
                    for j in range(users):
                        Y[slots - 1, i, j] = Y[chosen, i, j]
                n, out = first + row, (first + row) * len(etas) + w
                objective, job = tasks.objective[chosen], slots - 1
                finish_design(
                    H, n, gram, G, row, Y, s, job, objective, bandwidth_hz, W, scores, out
                )
                scores[out, ITERATIONS] = outcome[chosen, DEPTH]
    return True
