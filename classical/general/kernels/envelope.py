"""L D L^T of a complex symmetric matrix, whose rows each have one run of entries.

That fits a band, a star and a dense block alike. It does not pivot: a passive network's real part
is positive semidefinite, so a pivot near zero takes an exact resonance without any loss.
"""

from typing import NamedTuple

import numpy as np

from classical.vector.compiling import inlined, subroutine
from classical.vector.lanes import LANES, Real, complex_from
from classical.vector.planar import entry, load, set_entry, store


class Envelope(NamedTuple):
    """The entries are one planar row: the diagonal, and then each row's run, padded."""

    first: np.ndarray  # [nodes] the column at which each run begins, right of the diagonal
    length: np.ndarray  # [nodes]
    start: np.ndarray  # [nodes + 1] its place among the entries; last, their number

    def places(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Of the entries in the upper half."""
        return np.where(rows == columns, rows, self.start[rows] + columns - self.first[rows])


def envelope_of(nodes: int, rows: np.ndarray, columns: np.ndarray) -> Envelope:
    """For the entries with rows < columns, and all that their elimination fills."""
    first, last = np.full(nodes, nodes), np.zeros(nodes, int)
    np.minimum.at(first, rows, columns)
    np.maximum.at(last, rows, columns + 1)
    for row in range(nodes):
        if last[row] > (parent := first[row]) + 1:
            first[parent], last[parent] = parent + 1, max(last[parent], last[row])
    length = (last - first).clip(min=0)
    sizes = np.r_[nodes + LANES, length]
    return Envelope(first, length, (sizes + -sizes % LANES).cumsum())


@inlined
def spread(value: complex) -> Real:
    return complex_from(value.real, value.imag)


@subroutine
def factorise(shape: Envelope, A: np.ndarray, run: np.ndarray) -> None:
    """Leave 1 / D on the diagonal and L^T in the runs. `run` is room for one, and LANES more."""
    for i in range(len(shape.first)):
        first, length, start = shape.first[i], shape.length[i], shape.start[i]
        pivot = entry(A, 0, i)
        inverse = pivot.conjugate() * (1 / (pivot.real**2 + pivot.imag**2))
        set_entry(A, 0, i, inverse)
        for at in range(0, length, LANES):
            own = load(A, 0, start + at)
            scaled = own * spread(inverse)
            store(run, 0, at, own)
            store(A, 0, start + at, scaled)
            store(A, 0, first + at, load(A, 0, first + at) - scaled * own)
        store(run, 0, shape.start[i + 1] - start, complex_from(0.0, 0.0))
        for step in range(1, length):
            factor, target = spread(entry(A, 0, start + step - 1)), shape.start[first + step - 1]
            for at in range(0, length - step, LANES):
                store(A, 0, target + at, load(A, 0, target + at) - factor * load(run, 0, step + at))


@subroutine
def solve(shape: Envelope, A: np.ndarray, X: np.ndarray, leading: int) -> None:
    """X = A^-1 X for a factorised A, where the `leading` rows of X are zero."""
    nodes = len(shape.first)
    for column in range(0, X.shape[2], LANES):
        for i in range(leading, nodes):
            own, first, start = load(X, i, column), shape.first[i], shape.start[i]
            for step in range(shape.length[i]):
                rest = load(X, first + step, column) - spread(entry(A, 0, start + step)) * own
                store(X, first + step, column, rest)
            store(X, i, column, own * spread(entry(A, 0, i)))
        for i in range(nodes - 1, -1, -1):
            own, first, start = load(X, i, column), shape.first[i], shape.start[i]
            for step in range(shape.length[i] - 1, -1, -1):
                own = own - spread(entry(A, 0, start + step)) * load(X, first + step, column)
            store(X, i, column, own)
