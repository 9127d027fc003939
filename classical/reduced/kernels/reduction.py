"""`classical.reduced.problem`'s way from H to G and from (Y, s) to W, one channel at a time."""

import math

import numpy as np

from classical.reduced.problem import ABSOLUTE_LOADING, RELATIVE_LOADING
from classical.vector.compiling import streaming, subroutine
from classical.vector.lanes import LANES, real
from classical.vector.views import load_span, store_span
from milac.arrays import MAX_GAIN

SPARE_MATRICES = 4


@streaming
def _inner(H: np.ndarray, n: int, i: int, j: int) -> complex:
    along, across = 0.0, 0.0
    for antenna in range(H.shape[2]):
        a, b = H[n, i, antenna], H[n, j, antenna]
        along += a.real * b.real + a.imag * b.imag
        across += a.imag * b.real - a.real * b.imag
    return complex(along, across)


@subroutine
def reduce_channel(H: np.ndarray, n: int, gram: np.ndarray, G: np.ndarray, row: int) -> bool:
    """Fill gram[row] and its root G[row] from H[n]. False if H[n] is not finite or too large."""
    users = H.shape[1]
    for i in range(users):
        for j in range(i + 1):
            rest = _inner(H, n, i, j)
            gram[row, j, i], gram[row, i, j] = rest.conjugate(), rest
            if i == j:
                if not rest.real <= MAX_GAIN:
                    return False
                rest += RELATIVE_LOADING * rest.real + ABSOLUTE_LOADING
            for k in range(j):
                rest -= G[row, i, k] * G[row, j, k].conjugate()
            G[row, j, i] = 0.0
            G[row, i, j] = math.sqrt(rest.real) if i == j else rest * (1.0 / G[row, j, j].real)
    return True


@subroutine
def unwhiten(G: np.ndarray, row: int, X: np.ndarray, s: np.ndarray, job: int) -> None:
    """Turn X[job] from Y into G^-H Y diag(s), so that W = H^H X."""
    users = G.shape[1]
    for i in range(users - 1, -1, -1):
        inverse = 1.0 / G[row, i, i].real
        for j in range(users):
            rest = X[job, i, j] * s[job, j]
            for k in range(i + 1, users):
                rest -= G[row, k, i].conjugate() * X[job, k, j]
            X[job, i, j] = rest * inverse


@subroutine
def lift(H: np.ndarray, n: int, X: np.ndarray, job: int, W: np.ndarray, out: int) -> None:
    """W[out] = H[n]^H X[job]. X needs SPARE_MATRICES after X[job], which are used up.

    A vector holds four neighbouring columns of a row of W. One that runs over the row's end is
    overwritten by later stores, and the last rows are done one number at a time.
    """
    users, antennas = H.shape[1:]
    row, turned = 2 * users, 2 * users * users
    for k in range(users):
        for j in range(users):
            X[job + 1, k, j] = complex(X[job, k, j].imag, -X[job, k, j].real)
    whole_rows = (antennas - (-row % LANES + row - 1) // row) // 4 * 4
    for antenna in range(0, whole_rows, 4):
        for column in range((row - 1) // LANES * LANES, -1, -LANES):
            first = second = third = fourth = real(0.0)
            for k in range(users):
                at = job * turned + k * row + column
                x, y, h = load_span(X, at), load_span(X, at + turned), H[n, k, antenna:]
                first = first + h[0].real * x + h[0].imag * y
                second = second + h[1].real * x + h[1].imag * y
                third = third + h[2].real * x + h[2].imag * y
                fourth = fourth + h[3].real * x + h[3].imag * y
            at = (out * antennas + antenna) * row + column
            store_span(W, at, first)
            store_span(W, at + row, second)
            store_span(W, at + 2 * row, third)
            store_span(W, at + 3 * row, fourth)
    for antenna in range(max(whole_rows, 0), antennas):
        for j in range(users):
            total = 0j
            for k in range(users):
                total += H[n, k, antenna].conjugate() * X[job, k, j]
            W[out, antenna, j] = total


@subroutine
def true_sinr(
    gram: np.ndarray, row: int, X: np.ndarray, job: int, user: int, alpha: float
) -> float:
    """A user's SINR from H W = H H^H X, which the loading of G does not touch."""
    own, interference = 0.0, 0.0
    for j in range(gram.shape[1]):
        gain = 0j
        for k in range(gram.shape[1]):
            gain += gram[row, user, k] * X[job, k, j]
        power = alpha * (gain.real**2 + gain.imag**2)
        if j == user:
            own = power
        else:
            interference += power
    return alpha * own / (interference + (1.0 - alpha) * own + 1.0)
