"""`milac.circuit.orthonormal.orthonormal_beams` for N >= 2 K, where no user hears the change."""

import math

import numpy as np

from classical.vector.compiling import kernel, subroutine
from classical.vector.lanes import LANES
from classical.vector.planar import (
    cholesky,
    combine,
    entry,
    new_planes,
    padded,
    row_product,
    scale_row,
    set_entry,
)

EXCESS = 3e-10  # in F^H F: above a solver's rounding, and below what the synthesis notices
LEAST_POWER = 1e-280  # watts, of a stream that is on


@subroutine
def _take_out(A: np.ndarray, i: int, basis: np.ndarray, first: int, last: int) -> float:
    """Make row i orthogonal to those rows of the basis. Returns its squared length."""
    for j in range(first, last):
        combine(A, i, 1.0, -row_product(basis, j, A, i), basis, j)
    return float(row_product(A, i, A, i).real)


@subroutine
def _extend(basis: np.ndarray, i: int) -> None:
    """Gram and Schmidt's step, twice if it cancels much. A dependent row becomes zero."""
    length = row_product(basis, i, basis, i).real
    for _ in range(2):
        before, length = length, _take_out(basis, i, basis, 0, i)
        if length > 0.01 * before:
            scale_row(basis, i, 1 / math.sqrt(length))
            return
    scale_row(basis, i, 0.0)


@kernel
def spill(H: np.ndarray, p: np.ndarray, spare: np.ndarray, W: np.ndarray) -> bool:
    """Add to each W what its F would reflect, along those of `spare` [N, K] that nobody hears.

    False if an F is not passive.
    """
    _, users, antennas = H.shape
    basis = new_planes(2, 2 * users, padded(antennas, LANES))
    F, square = new_planes(2, users, basis.shape[2]), new_planes(4, users, padded(users, LANES))
    shortfall, on = square[:2], np.empty(users, np.int64)
    for n in range(len(H)):
        count = 0
        for k in range(users):
            scale = 1 / math.sqrt(max(p[n, k], LEAST_POWER))
            for column in range(antennas):
                set_entry(basis, k, column, H[n, k, column].conjugate())
                set_entry(basis, users + k, column, spare[column, k])
                set_entry(F, count, column, scale * W[n, column, k])
            on[count] = k
            count += p[n, k] > LEAST_POWER
        for i in range(users + count):
            _extend(basis, i)
        for j in range(count):
            _take_out(F, j, basis, users, users + count)
            scale_row(shortfall, j, 0.0)
            for i in range(j + 1):
                set_entry(shortfall, i, j, (i == j) * (1 + EXCESS) - row_product(F, i, F, j))
        cholesky(shortfall, square[2:], count)
        for j in range(count):
            for i in range(j + 1):
                combine(F, j, 1.0, entry(shortfall, i, j), basis, users + i)
            if not abs(row_product(F, j, F, j).real - 1) < 2 * EXCESS:
                return False
            for column in range(antennas):
                W[n, column, on[j]] = math.sqrt(p[n, on[j]]) * entry(F, j, column)
    return True
