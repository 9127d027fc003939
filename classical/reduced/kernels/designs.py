"""The Python side of a solving kernel: its arguments, its threads and its `Design`."""

import math
from collections.abc import Callable

import numpy as np

from classical.reduced.kernels.objective import ALPHA, total_power
from classical.reduced.kernels.reduction import lift, true_sinr, unwhiten
from classical.vector.compiling import run_in_chunks, subroutine
from milac import Design
from milac.architectures import MILAC
from milac.arrays import check_values

# A row of scores holds p and the SINRs, and ends with these.
_TOTALS = 4
EE, SE, TOTAL_POWER, ITERATIONS = range(-_TOTALS, 0)
_COMPLEX = np.dtype(complex)


@subroutine
def finish_design(
    H: np.ndarray,
    n: int,
    gram: np.ndarray,
    G: np.ndarray,
    row: int,
    Y: np.ndarray,
    s: np.ndarray,
    job: int,
    objective: np.ndarray,
    bandwidth_hz: float,
    W: np.ndarray,
    scores: np.ndarray,
    out: int,
) -> None:
    """Fill W[out] and scores[out] for the channel H[n], reduced in gram[row] and G[row].

    Y[job] and the SPARE_MATRICES after it are used up.
    """
    users = H.shape[1]
    unwhiten(G, row, Y, s, job)
    lift(H, n, Y, job, W, out)
    rate, p_sum = 0.0, 0.0
    for k in range(users):
        scores[out, k] = s[job, k] ** 2
        scores[out, users + k] = true_sinr(gram, row, Y, job, k, objective[ALPHA])
        rate += math.log1p(scores[out, users + k])
        p_sum += scores[out, k]
    scores[out, SE] = rate / math.log(2)
    scores[out, TOTAL_POWER] = total_power(objective, p_sum)
    scores[out, EE] = bandwidth_hz * scores[out, SE] / scores[out, TOTAL_POWER]


def kernel_input(H: np.ndarray) -> np.ndarray:
    """H as the one array type that kernels are compiled for, copied only if it is another."""
    H = H.astype(complex, order="C", copy=False)
    return H if H.flags.behaved else H.copy()


def solve_in_chunks(
    solve: Callable[[np.ndarray, slice], bool], H: np.ndarray, threads: int | None, least: int
) -> None:
    """Call `solve` on complex128 slices of H. It returns False for a channel that it refuses."""

    def work(part: slice) -> bool:
        return solve(kernel_input(H[part]), part)

    if not all(run_in_chunks(work, len(H), threads, least)):
        refuse(H)


def results_in_chunks(
    solve: Callable[[np.ndarray, slice, np.ndarray, np.ndarray], bool],
    H: np.ndarray,
    threads: int | None,
    least: int,
    count: int = 1,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """H, W and the scores, of which `solve` fills `count` rows for each channel of its slice.

    A design needs its own copy of H. A large batch's is made by the threads, in one block with W:
    the allocator gives two such blocks back to the system, and each call would fault them in anew.
    """
    samples, users, antennas = H.shape
    if samples <= least or H.dtype != _COMPLEX:
        own, (W, scores) = H, new_results(samples * count, users, antennas)
    else:
        block = np.empty((samples * (count + 1), antennas, users), _COMPLEX)
        own, W = block[:samples].reshape(H.shape), block[samples:]
        scores = new_scores(len(W), users)

    def work(channels: np.ndarray, part: slice) -> bool:
        if own is not H:
            own[part] = channels
        rows = slice(part.start * count, part.stop * count)
        return solve(channels, part, W[rows], scores[rows])

    solve_in_chunks(work, H, threads, least)
    return own, W, scores


def refuse(H: np.ndarray) -> None:
    check_values(H)
    raise ValueError("H has a gain above the limit of 300 dB")


def new_scores(rows: int, users: int) -> np.ndarray:
    return np.empty((rows, 2 * users + _TOTALS))


def new_results(rows: int, users: int, antennas: int) -> tuple[np.ndarray, np.ndarray]:
    """Room for W and the scores."""
    return np.empty((rows, antennas, users), _COMPLEX), new_scores(rows, users)


def design_from(H: np.ndarray, W: np.ndarray, scores: np.ndarray) -> Design:
    """The designs in W [..., N, K] and their rows of scores."""
    users = W.shape[-1]
    columns = scores if scores.ndim == 1 else scores.transpose(-1, *range(scores.ndim - 1))
    p, sinr, iterations = scores[..., :users], scores[..., users : 2 * users], columns[ITERATIONS]
    return Design(
        W, p, columns[EE], columns[SE], sinr, columns[TOTAL_POWER], H, MILAC, np.int64(iterations)
    )
