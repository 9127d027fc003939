"""The Python side of the solving kernel: one channel with the least overhead, or a batch."""

from typing import Any

import numpy as np

from classical.reduced.kernels.designs import (
    EE,
    ITERATIONS,
    SE,
    TOTAL_POWER,
    design_from,
    kernel_input,
    new_results,
    refuse,
    results_in_chunks,
)
from classical.reduced.kernels.objective import rows_for
from milac import Design
from milac.architectures import MILAC
from milac.arrays import MAX_ANTENNAS, MAX_USERS
from unfold.kernels import solving
from unfold.settings import MAX_LAYERS
from unfold.unrolling import STOP_REASONS

CHUNK_ENTRIES = 4096  # of Y in a thread's chunk, which outweigh starting it
_CONVERGED, _LAST_LAYER = STOP_REASONS
EE_ALONE = np.zeros(1)  # the etas of a plain call
_DEPTHS = tuple(np.arange(MAX_LAYERS + 1))


def is_one_channel(H: Any) -> bool:
    """Whether H is a [K, N] array of numbers that needs no closer look."""
    if type(H) is not np.ndarray or H.ndim != 2 or H.dtype.kind != "c":
        return False
    users, antennas = H.shape
    return 0 < users <= MAX_USERS and users <= antennas <= MAX_ANTENNAS


def solve_one(H: np.ndarray, objectives: np.ndarray, rest: tuple[Any, ...], layers: int) -> Design:
    """A radio slot's call, where Python costs as much as the kernel. `rest` precedes W there."""
    users, antennas = H.shape
    H, (W, scores) = H.copy(), new_results(1, users, antennas)  # the caller may refill its H
    if not solving.solve(kernel_input(H[None]), objectives, *rest, W, scores):
        refuse(H[None])
    row, depth = scores[0], int(scores.item(ITERATIONS))
    p, sinr = row[:users], row[users : 2 * users]
    design = Design(W[0], p, row[EE], row[SE], sinr, row[TOTAL_POWER], H, MILAC, _DEPTHS[depth])
    design.stop_reason, design.route = _LAST_LAYER if depth == layers else _CONVERGED, "paper"
    return design


def solve_batch(
    H: np.ndarray,
    objectives: np.ndarray,
    rest: tuple[Any, ...],
    layers: int,
    etas: int | None,
    threads: int | None,
) -> Design:
    """H [samples, K, N] over threads. A number of `etas` adds an axis after the samples."""
    (samples, users, antennas), count = H.shape, etas or 1

    def solve(channels: np.ndarray, part: slice, *results: np.ndarray) -> bool:
        return bool(solving.solve(channels, rows_for(objectives, part), *rest, *results))

    least = max(1, CHUNK_ENTRIES // (users * users * count))
    H, W, scores = results_in_chunks(solve, H, threads, least, count)
    if etas:
        shape = (samples, count, users, antennas)  # a copy of one channel is the sooner made
        H = H[:, None].repeat(count, 1) if samples == 1 else np.broadcast_to(H[:, None], shape)
        W, scores = W.reshape(samples, count, antennas, users), scores.reshape(samples, count, -1)
    design = design_from(H, W, scores)
    design.stop_reason = STOP_REASONS.take(design.iterations == layers)
    return design
