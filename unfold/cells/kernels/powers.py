"""`classical.cells.powers.least_powers` for one station."""

import math

import numpy as np

from classical.cells.powers import SQUARINGS
from classical.minorisers import TINY
from classical.vector.compiling import inlined, subroutine
from classical.vector.planar import entry, product, set_entry


@inlined
def power_at(A: np.ndarray, row: int, column: int) -> float:
    return float(A[0, row, column] ** 2 + A[1, row, column] ** 2)


@subroutine
def shrink(gram: np.ndarray, p: np.ndarray, M: np.ndarray, spare: np.ndarray) -> float:
    """Lower p by the bound on the largest eigenvalue, and return its sum. Matrices are planar."""
    users, scale = len(p), 0.0
    for i in range(users):
        scale = max(scale, gram[0, i, i] / p[i] if p[i] > 0 else 0.0)
    scale += TINY
    for i in range(users):
        for j in range(users):
            factor = 1 / (math.sqrt(p[i] * p[j]) * scale) if p[i] * p[j] > 0 else 0.0
            set_entry(M, i, j, factor * entry(gram, i, j))
    for _ in range(SQUARINGS):
        product(M, M, spare, users, users, users)
        M, spare = spare, M
    top, total = 0.0, 0.0
    for i in range(users):
        row = 0.0
        for j in range(users):
            row += math.sqrt(power_at(M, i, j))
        top = max(top, row)
    factor = min(1.0, top ** (0.5**SQUARINGS) * scale)
    for i in range(users):
        p[i] *= factor
        total += p[i]
    return total
