"""`classical.networks.network.RealNetwork.analog` for one channel, with its gradient.

Controls lie in the table of a `Layout`. The gradient takes one more solve with the same factors.
"""

from typing import NamedTuple

import numpy as np

from classical.vector.compiling import inlined, streaming, subroutine
from classical.vector.lanes import (
    LANES,
    Real,
    abs2,
    absolute,
    complex_from,
    conj,
    copysign,
    imaginary,
    lane_sum,
    real,
)
from classical.vector.planar import load, store
from classical.vector.views import load_span, store_span


class Circuit(NamedTuple):
    """Planar matrices have a column for each leaf."""

    law: tuple[float, float, float]  # ohms, offset and loss, in units of Z0
    is_fitted: np.ndarray  # 1 or 0 in each slot
    H_hub: np.ndarray  # [K, hub]
    H_leaves: np.ndarray  # planar [K, ...]
    y: np.ndarray  # planar [1, slots], as is the next
    y_slope: np.ndarray
    passed: np.ndarray  # planar [hub + 1, ...] feeds over each leaf's total; last, its inverse
    schur: np.ndarray  # [hub, hub], and then its factors
    reach: np.ndarray  # [K, hub] from the hub to the users, with the leaves' part
    at_hub: np.ndarray  # [2, K, hub] voltages for each stream, and adjoint ones
    at_leaves: np.ndarray  # planar [2 K, ...] likewise
    C: np.ndarray  # [K, K] H F


@inlined
def _spread(value: complex) -> Real:
    return complex_from(value.real, value.imag)


@inlined
def _summed(value: Real) -> complex:
    return complex(lane_sum(real(value)), lane_sum(imaginary(value)))


@inlined
def _entry(A: np.ndarray, at: int) -> complex:
    return complex(A[0, 0, at], A[1, 0, at])


@streaming
def _factorise(A: np.ndarray) -> None:
    """L D L^T in the upper half, with 1 / D on the diagonal. Re A > 0, so no pivot is small."""
    for i in range(len(A)):
        A[i, i] = A[i, i].conjugate() * (1 / (A[i, i].real ** 2 + A[i, i].imag ** 2))
        for j in range(i + 1, len(A)):
            factor, row, pivot_row = A[i, j] * A[i, i], A[j, j:], A[i, j:]
            for k in range(len(row)):
                row[k] -= factor * pivot_row[k]


@streaming
def _solve(A: np.ndarray, b: np.ndarray) -> None:
    for i in range(len(A)):
        scaled = b[i] * A[i, i]
        for j in range(i + 1, len(A)):
            b[j] -= A[i, j] * scaled
    for i in range(len(A) - 1, -1, -1):
        rest = b[i]
        for j in range(i + 1, len(A)):
            rest -= A[i, j] * b[j]
        b[i] = rest * A[i, i]


@subroutine
def _load_parts(circuit: Circuit, x: np.ndarray) -> None:
    ohms, offset, loss = circuit.law
    for at in range(0, len(x), LANES):
        t, is_fitted = load_span(x, at), load_span(circuit.is_fitted, at)
        branch = complex_from(ohms * t, 1.0) * (
            1.0 / (1.0 + ohms * t * (ohms * t))
        )  # j / (1 + j R t)
        store(
            circuit.y, 0, at, is_fitted * (t * branch + complex_from(loss * absolute(t), -offset))
        )
        slope = complex_from(0.0, -1.0) * branch * branch + copysign(loss, t)
        store(circuit.y_slope, 0, at, is_fitted * slope)


@subroutine
def _to_leaves(circuit: Circuit, at_hub: np.ndarray, column: int) -> Real:
    total = complex_from(0.0, 0.0)
    for i in range(len(at_hub)):
        total = total + load(circuit.passed, i, column) * _spread(at_hub[i])
    return total


@subroutine
def transmit(circuit: Circuit, x: np.ndarray) -> None:
    """Set C, and the voltages, which are half of F's entries."""
    y, passed, schur, reach = circuit.y, circuit.passed, circuit.schur, circuit.reach
    (users, hub), width = reach.shape, passed.shape[2]
    _load_parts(circuit, x)
    for column in range(0, width, LANES):
        total = complex_from(1.0, 0.0)
        for i in range(hub + 1):
            total = total + load(y, 0, i * width + column)
        inverse = conj(total) * (1.0 / abs2(total))
        store(passed, hub, column, inverse)
        for i in range(hub):
            store(passed, i, column, load(y, 0, i * width + column) * inverse)
    ties = (hub + 1) * width
    for i in range(hub):
        own = 1 + 0j
        for j in range(hub):
            own += _entry(y, ties + min(i, j) * hub + max(i, j))
        for j in range(i, hub):
            total = complex_from(0.0, 0.0)
            for column in range(0, width, LANES):
                total = total + load(y, 0, i * width + column) * (
                    (i == j) * 1.0 - load(passed, j, column)
                )
            schur[i, j] = _summed(total) + (own if i == j else -_entry(y, ties + i * hub + j))
        for k in range(users):
            total = complex_from(0.0, 0.0)
            for column in range(0, width, LANES):
                total = total + load(circuit.H_leaves, k, column) * load(passed, i, column)
            reach[k, i] = circuit.H_hub[k, i] + _summed(total)
    _factorise(schur)
    for j in range(users):
        voltages = circuit.at_hub[0, j]
        for i in range(hub):
            voltages[i] = 1.0 * (i == j)
        _solve(schur, voltages)
        for column in range(0, width, LANES):
            store(circuit.at_leaves, j, column, _to_leaves(circuit, voltages, column))
        for k in range(users):
            heard = 0j
            for i in range(hub):
                heard += reach[k, i] * voltages[i]
            circuit.C[k, j] = 2 * heard


@subroutine
def differentiate(circuit: Circuit, pull: np.ndarray, gradient: np.ndarray) -> None:
    """The gradient in the controls of 2 Re sum(pull C), after `transmit`."""
    (voltages, adjoints), leaves = (circuit.at_hub[0], circuit.at_hub[1]), circuit.at_leaves
    (users, hub), width = circuit.reach.shape, circuit.passed.shape[2]
    for j in range(users):
        for i in range(hub):
            adjoints[j, i] = 0j
            for k in range(users):
                adjoints[j, i] += circuit.reach[k, i] * pull[k, j]
        _solve(circuit.schur, adjoints[j])
        for column in range(0, width, LANES):
            direct = complex_from(0.0, 0.0)
            for k in range(users):
                direct = direct + load(circuit.H_leaves, k, column) * _spread(pull[k, j])
            direct = direct * load(circuit.passed, hub, column)
            store(leaves, users + j, column, direct + _to_leaves(circuit, adjoints[j], column))
    for i in range(hub + 1):
        for column in range(0, width, LANES):
            total, at = complex_from(0.0, 0.0), i * width + column
            for j in range(users):
                voltage, adjoint = (voltages[j, i], adjoints[j, i]) if i < hub else (0j, 0j)
                across = load(leaves, j, column) - _spread(voltage)
                total = total + across * (load(leaves, users + j, column) - _spread(adjoint))
            store_span(gradient, at, -4.0 * real(total * load(circuit.y_slope, 0, at)))
    for i in range(hub):
        for other in range(i, hub):
            both, at, is_tie = 0j, (hub + 1) * width + i * hub + other, 1.0 * (other != i)
            for j in range(users):
                across_tie = voltages[j, i] - is_tie * voltages[j, other]
                both += across_tie * (adjoints[j, i] - is_tie * adjoints[j, other])
            gradient[at] = -4 * (both * _entry(circuit.y_slope, at)).real
