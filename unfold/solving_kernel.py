"""From H to W in compiled code, for any list of weights: `UnfoldedSolver.forward`'s twin."""

import numpy as np

from classical.kernels import steps
from classical.kernels.compiling import kernel, step
from classical.kernels.designs import ITERATIONS, finish_design
from classical.kernels.reduction import SPARE_MATRICES, reduce_channel
from classical.kernels.views import scratch_length
from classical.problem import TINY
from unfold.unrolling_kernel import DEPTH, POWER, RATE, UTILITY, Starts, Tasks, Weights, unroll

TILE_ENTRIES = 4096  # keeps a tile's matrices, and its channels if N is modest, in the cache


@step
def _set_task(
    tasks: Tasks, task: int, row: int, hardware: np.ndarray, se_weight: float, ee_weight: float
) -> None:
    tasks.channel[task], tasks.lead[task] = row, 0.0
    for field in range(4):
        tasks.objective[task, field] = hardware[field]
    tasks.objective[task, steps.SE_WEIGHT] = se_weight
    tasks.objective[task, steps.EE_WEIGHT] = ee_weight


@step
def _utility(tasks: Tasks, own: int, end: int) -> float:
    """Of the point of task `end`, under the weights of task `own`."""
    worth = tasks.objective[own, steps.EE_WEIGHT] / tasks.outcome[end, POWER]
    return float(tasks.outcome[end, RATE] * (tasks.objective[own, steps.SE_WEIGHT] + worth))


@step
def _best_of(tasks: Tasks, own: int, ee_end: int, se_end: int) -> int:
    best, highest = own, tasks.outcome[own, UTILITY]
    for end in (ee_end, se_end):
        if _utility(tasks, own, end) > highest:
            best, highest = end, _utility(tasks, own, end)
    return best


@kernel
def solve(
    H: np.ndarray,
    hardware: np.ndarray,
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
    """Fill row n len(etas) + w of W and scores for H[n] and etas[w]. False if H is unusable."""
    weights = Weights(scalars, encoder, decoder, candidates, keep_best, tolerance)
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
    s, outcome = np.empty((slots, users)), np.empty((slots, 5))
    tasks = Tasks(np.empty(slots, np.int64), np.empty((slots, 6)), Y, s, outcome, np.empty(slots))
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
            for end in range(ends):
                _set_task(tasks, row * ends + end, row, hardware, float(end), 1.0 - end)
        unroll(gram, G, tasks, 0, rows * ends, weights, starts, scratch)

        task = rows * ends
        for row in range(rows):
            for eta in etas:
                if 0 < eta < 1:
                    best_ee, best_rate = outcome[2 * row, UTILITY], outcome[2 * row + 1, UTILITY]
                    se_weight, ee_weight = eta / (best_rate + TINY), (1 - eta) / (best_ee + TINY)
                    _set_task(tasks, task, row, hardware, se_weight, ee_weight)
                    tasks.lead[task] = _utility(tasks, task, 2 * row + 1) - _utility(
                        tasks, task, 2 * row
                    )
                    task += 1
        if inside:
            unroll(gram, G, tasks, rows * ends, task, weights, starts, scratch)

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
                finish_design(H, n, gram, G, row, Y, s, slots - 1, hardware, W, scores, out)
                scores[out, ITERATIONS] = outcome[chosen, DEPTH]
    return True
