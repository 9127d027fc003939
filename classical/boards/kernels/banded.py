"""`milac.circuit.boards.banded` by L D L^T, with a lane for each sample and frequency.

It does not pivot. The real part is positive semidefinite, so only a network without any loss can
have a pivot near zero, and even there that takes an exact resonance.
"""

import numpy as np

from classical.vector.compiling import inlined, kernel, subroutine
from classical.vector.lanes import LANES, abs2, complex_from, conj
from classical.vector.planar import load, new_planes, store

COLUMNS = 4  # that are solved together


@inlined
def _add(A: np.ndarray, row: int, column: int, value: complex) -> None:
    A[0, row, column] += value.real
    A[1, row, column] += value.imag


@subroutine
def _assemble(A: np.ndarray, fixed: np.ndarray, ends: np.ndarray, y: np.ndarray, row: int) -> None:
    """A's entry (i, d) joins the nodes i and i + d. `y` has the rows from `row` on."""
    subcarriers, nodes, reach = fixed.shape
    for i in range(nodes):
        for d in range(reach):
            entry = fixed[row % subcarriers, i, d]
            store(A, i, d * LANES, complex_from(entry.real, entry.imag))
        for lane in range(1, LANES if subcarriers > 1 else 1):
            own = fixed[(row + lane) % subcarriers, i]
            for d in range(reach):
                A[0, i, d * LANES + lane], A[1, i, d * LANES + lane] = own[d].real, own[d].imag
    first = ends.shape[1] - y.shape[1]
    for part in range(y.shape[1]):
        a, b = ends[0, first + part], ends[1, first + part]
        for lane in range(LANES):
            each = y[min(lane, len(y) - 1), part]
            _add(A, a, lane, each)
            if b >= 0:
                _add(A, b, lane, each)
                _add(A, min(a, b), abs(b - a) * LANES + lane, -each)


@subroutine
def _factorise(A: np.ndarray, nodes: int) -> None:
    """With 1 / D in the first column, and L^T in the others."""
    width = A.shape[2]
    for i in range(nodes):
        pivot = load(A, i, 0)
        inverse = conj(pivot) * (1.0 / abs2(pivot))
        store(A, i, 0, inverse)
        for d in range(LANES, width, LANES):
            factor, row = load(A, i, d) * inverse, i + d // LANES
            for e in range(d, width, LANES):
                store(A, row, e - d, load(A, row, e - d) - factor * load(A, i, e))
            store(A, i, d, factor)


@subroutine
def _solve(A: np.ndarray, x: np.ndarray, nodes: int) -> None:
    reach = A.shape[2] // LANES
    for i in range(nodes):
        for column in range(0, x.shape[2], LANES):
            own = load(x, i, column)
            for d in range(1, reach):
                store(x, i + d, column, load(x, i + d, column) - load(A, i, d * LANES) * own)
    for i in range(nodes - 1, -1, -1):
        for column in range(0, x.shape[2], LANES):
            own = load(x, i, column) * load(A, i, 0)
            for d in range(reach - 1, 0, -1):
                own = own - load(A, i, d * LANES) * load(x, i + d, column)
            store(x, i, column, own)


@subroutine
def _exchange(
    A: np.ndarray, x: np.ndarray, ends: np.ndarray, currents: np.ndarray, out: np.ndarray, at: int
) -> None:
    """The columns from `at`, for the rows of `currents` and `out` that fill the lanes."""
    nodes, count = A.shape[1] - A.shape[2] // LANES, min(COLUMNS, out.shape[2] - at)
    for i in range(x.shape[1]):
        for column in range(0, x.shape[2], LANES):
            store(x, i, column, complex_from(0.0, 0.0))
    for terminal in range(currents.shape[1]):
        a, b = ends[0, terminal], ends[1, terminal]
        for lane in range(len(out)):
            for column in range(count):
                current = currents[lane, terminal, at + column]
                _add(x, a, column * LANES + lane, current)
                if b >= 0:
                    _add(x, b, column * LANES + lane, -current)
    _solve(A, x, nodes)
    for terminal in range(out.shape[1]):
        a, b = ends[0, terminal], ends[1, terminal] if ends[1, terminal] >= 0 else nodes
        for lane in range(len(out)):
            for column in range(count):
                c = column * LANES + lane
                out[lane, terminal, at + column] = complex(
                    x[0, a, c] - x[0, b, c], x[1, a, c] - x[1, b, c]
                )


@kernel
def terminal_voltages(
    fixed: np.ndarray, ends: np.ndarray, y: np.ndarray, currents: np.ndarray, out: np.ndarray
) -> None:
    """Fill `out` [rows, terminals, R], for `currents` into the first of those terminals.

    `ends` [2, terminals] are the nodes of the ports and then of the parts, whose admittances are y
    [rows, parts]. `fixed` is [M, nodes, 2 K + 1], and the rows run through its frequencies.
    """
    _, nodes, reach = fixed.shape
    A = new_planes(2, nodes + reach, reach * LANES)
    x = new_planes(2, nodes + reach, COLUMNS * LANES)
    for first in range(0, len(y), LANES):
        _assemble(A, fixed, ends, y[first : first + LANES], first)
        _factorise(A, nodes)
        for at in range(0, out.shape[2], COLUMNS):
            _exchange(A, x, ends, currents[first : first + LANES], out[first : first + LANES], at)
