"""`classical.networks.iteration.Tuning.analog` for one channel, with its gradient.

Controls lie in the table of a `Layout`. The gradient takes one more solve with the same factors.
"""

from typing import NamedTuple

import numpy as np

from classical.vector.compiling import allocating, inlined, streaming, subroutine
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
    where,
)
from classical.vector.planar import load, new_planes, store
from classical.vector.views import load_span, store_span
from milac.circuit.network import Z0
from milac.circuit.parts import Part

# Columns of `laws`.
OHMS, OFFSET, LOSS, STRETCH, BEND = range(5)


def laws(part: Part, frequencies: np.ndarray) -> np.ndarray:
    """[subcarriers, 5] the part's `Law` in units of Z0, at r = STRETCH times the carrier.

    There a control t acts as r t / (1 + BEND t), and a negative one, an inductor, as t / r.
    """
    law, r = part.law, 2 * np.pi * frequencies / part.omega
    table = np.empty((len(r), 5))
    table[:, OHMS], table[:, OFFSET], table[:, LOSS] = law.ohms / Z0, law.offset * Z0 / r, law.loss
    table[:, STRETCH], table[:, BEND] = r, law.series_ohms / Z0 * (1 - r * r)
    return table


class Circuit(NamedTuple):
    """Planar matrices have a column for each leaf. Over a band, most have one more first axis."""

    law: np.ndarray  # a row of `laws`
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


@allocating
def new_circuits(law: np.ndarray, slots: int, users: int, hub: int, width: int) -> Circuit:
    """One for each row of `law`."""
    count = len(law)
    return Circuit(
        law,
        new_planes(1, 1, slots)[0, 0],
        np.zeros((count, users, hub), np.complex128),
        new_planes(2 * count, users, width),
        new_planes(2 * count, 1, slots),
        new_planes(2 * count, 1, slots),
        new_planes(2 * count, hub + 1, width),
        np.zeros((count, hub, hub), np.complex128),
        np.zeros((count, users, hub), np.complex128),
        np.zeros((2 * count, users, hub), np.complex128),
        new_planes(2 * count, 2 * users, width),
        np.zeros((count, users, users), np.complex128),
    )


@inlined
def on_subcarrier(band: Circuit, m: int) -> Circuit:
    pair = slice(2 * m, 2 * m + 2)
    return Circuit(
        band.law[m],
        band.is_fitted,
        band.H_hub[m],
        band.H_leaves[pair],
        band.y[pair],
        band.y_slope[pair],
        band.passed[pair],
        band.schur[m],
        band.reach[m],
        band.at_hub[pair],
        band.at_leaves[pair],
        band.C[m],
    )


@subroutine
def connect(band: Circuit, H: np.ndarray, hub: np.ndarray, leaves: np.ndarray) -> None:
    """To the channel H [M, K, N], for a `Layout`'s ports."""
    users = H.shape[1]
    for m in range(len(H)):
        for k in range(users):
            for place in range(users, len(hub)):
                band.H_hub[m, k, place] = H[m, k, hub[place] - users]
            for place in range(len(leaves)):
                entry = H[m, k, leaves[place] - users]
                band.H_leaves[2 * m, k, place] = entry.real
                band.H_leaves[2 * m + 1, k, place] = entry.imag


@subroutine
def read_currents(band: Circuit, hub: np.ndarray, leaves: np.ndarray, F: np.ndarray) -> None:
    """Fill F [M, N, K], after `transmit` on each subcarrier."""
    users, at_leaves = F.shape[2], band.at_leaves
    for m in range(len(F)):
        for k in range(users):
            for place in range(users, len(hub)):
                F[m, hub[place] - users, k] = 2 * band.at_hub[2 * m, k, place]
            for place in range(len(leaves)):
                voltage = complex(at_leaves[2 * m, k, place], at_leaves[2 * m + 1, k, place])
                F[m, leaves[place] - users, k] = 2 * voltage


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
    law = circuit.law
    ohms, offset, loss = law[OHMS], law[OFFSET], law[LOSS]
    for at in range(0, len(x), LANES):
        t, is_fitted = load_span(x, at), load_span(circuit.is_fitted, at)
        chain = is_fitted
        if law[STRETCH] != 1:
            factor = where(t < 0.0, 1 / law[STRETCH], law[STRETCH])
            bent = 1.0 / (1.0 + law[BEND] * t)
            t, chain = t * factor * bent, is_fitted * factor * bent * bent
        branch = complex_from(ohms * t, 1.0) * (
            1.0 / (1.0 + ohms * t * (ohms * t))
        )  # j / (1 + j R t)
        store(
            circuit.y, 0, at, is_fitted * (t * branch + complex_from(loss * absolute(t), -offset))
        )
        slope = complex_from(0.0, -1.0) * branch * branch + copysign(loss, t)
        store(circuit.y_slope, 0, at, chain * slope)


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
    """Add the gradient in the controls of 2 Re sum(pull C), after `transmit`."""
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
            own = real(total * load(circuit.y_slope, 0, at))
            store_span(gradient, at, load_span(gradient, at) - 4.0 * own)
    for i in range(hub):
        for other in range(i, hub):
            both, at, is_tie = 0j, (hub + 1) * width + i * hub + other, 1.0 * (other != i)
            for j in range(users):
                across_tie = voltages[j, i] - is_tie * voltages[j, other]
                both += across_tie * (adjoints[j, i] - is_tie * adjoints[j, other])
            gradient[at] -= 4 * (both * _entry(circuit.y_slope, at)).real
