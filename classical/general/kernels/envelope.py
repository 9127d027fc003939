"""L D L^T of a complex symmetric matrix, whose rows each have one run of entries.

That fits a band, a star and a dense block alike. Some leading rows may also have a link, an entry
just right of the diagonal and apart from the run, as the nodes along a line do.

It does not pivot: a passive network's real part is positive semidefinite, so a pivot near zero
takes an exact resonance without any loss.
"""

from typing import NamedTuple

import numpy as np

from classical.vector.compiling import inlined, subroutine
from classical.vector.lanes import LANES, Real, complex_from
from classical.vector.planar import entry, load, set_entry, store


class Envelope(NamedTuple):
    """The entries are one planar row: the diagonal, the links, and then each row's run, padded."""

    first: np.ndarray  # [nodes] the column at which each run begins, right of the diagonal
    length: np.ndarray  # [nodes]
    start: np.ndarray  # [nodes + 1] its place among the entries; last, their number
    link: np.ndarray  # [nodes] the place of the row's link, or 0

    def places(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Of the entries in the upper half."""
        is_link = (self.link[rows] > 0) & (columns == rows + 1)
        places = np.where(is_link, self.link[rows], self.start[rows] + columns - self.first[rows])
        return np.where(rows == columns, rows, places)


def envelope_of(nodes: int, rows: np.ndarray, columns: np.ndarray, linked: int) -> Envelope:
    """For the entries with rows < columns, and all that their elimination fills.

    Those among the first `linked` nodes are links, so each of them must join two neighbours.
    """
    first, last, link = np.full(nodes, nodes), np.zeros(nodes, int), np.zeros(nodes, int)
    is_link = columns < linked
    assert (columns - rows)[is_link].max(initial=1) == 1
    link[rows[is_link]] = nodes + LANES + rows[is_link]
    np.minimum.at(first, rows[~is_link], columns[~is_link])
    np.maximum.at(last, rows[~is_link], columns[~is_link] + 1)
    for row in range(nodes):
        if link[row]:
            first[row + 1], last[row + 1] = min(first[row : row + 2]), max(last[row : row + 2])
        if last[row] > (parent := first[row]) + 1:
            first[parent], last[parent] = parent + 1, max(last[parent], last[row])
    length = (last - first).clip(min=0)
    sizes = np.r_[nodes + LANES + linked, length]
    return Envelope(first, length, (sizes + -sizes % LANES).cumsum(), link)


@inlined
def spread(value: complex) -> Real:
    return complex_from(value.real, value.imag)


@inlined
def _row(shape: Envelope, i: int) -> tuple[int, int, int, int]:
    at = np.uint64(i)
    return shape.first[at], shape.start[at], shape.length[at], shape.link[at]


@inlined
def _pass_on(shape: Envelope, A: np.ndarray, run: np.ndarray, i: int) -> None:
    """Eliminate row i, whose `run` it has, from the row that it is linked to."""
    mutual = entry(A, 0, shape.link[i])
    share = mutual * entry(A, 0, i)
    target = shape.start[i + 1] + shape.first[i] - shape.first[i + 1]
    set_entry(A, 0, i + 1, entry(A, 0, i + 1) - share * mutual)
    set_entry(A, 0, shape.link[i], share)
    for at in range(0, shape.length[i], LANES):
        store(A, 0, target + at, load(A, 0, target + at) - spread(share) * load(run, 0, at))


@subroutine
def factorise(shape: Envelope, A: np.ndarray, run: np.ndarray) -> None:
    """Leave 1 / D on the diagonal and L^T in the runs. `run` is room for one, and LANES more."""
    for i in range(len(shape.first)):
        first, start, length, link = _row(shape, i)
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
        if link:
            _pass_on(shape, A, run, i)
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
            own, (first, start, length, link) = load(X, i, column), _row(shape, i)
            for step in range(length):
                rest = load(X, first + step, column) - spread(entry(A, 0, start + step)) * own
                store(X, first + step, column, rest)
            if link:
                store(X, i + 1, column, load(X, i + 1, column) - spread(entry(A, 0, link)) * own)
            store(X, i, column, own * spread(entry(A, 0, i)))
        for i in range(nodes - 1, -1, -1):
            own, (first, start, length, link) = load(X, i, column), _row(shape, i)
            for step in range(length - 1, -1, -1):
                own = own - spread(entry(A, 0, start + step)) * load(X, first + step, column)
            if link:
                own = own - spread(entry(A, 0, link)) * load(X, i + 1, column)
            store(X, i, column, own)
