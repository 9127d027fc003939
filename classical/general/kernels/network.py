"""The network's stage: from the controls to the users' gains and the parts' voltages, and back.

It mirrors `PartNetwork` and `BoardNetwork` with `BuiltParts`, in units of Z0. The lanes run along
the parts for their admittances, and along the streams for the voltages. The circuit is solved at Q
frequencies, and each subcarrier's response is a weighted sum of theirs.
"""

from typing import NamedTuple

import numpy as np

from classical.general.kernels.envelope import Envelope, factorise, solve, spread
from classical.general.kernels.passive import Lifting, lift, new_lifting, unlift
from classical.vector.compiling import allocating, inlined, subroutine
from classical.vector.elementary import exp
from classical.vector.lanes import LANES, Real, abs2, complex_from, conj, imaginary, lane_sum, real
from classical.vector.planar import (
    HEIGHT,
    clear,
    copy,
    entry,
    load,
    new_planes,
    padded,
    set_entry,
    set_span,
    span,
    store,
)
from classical.vector.views import load_span

# Rows of `Circuit.figures`. Reactances and susceptances are those at the carrier. A control x sets
# the susceptance c = x / (1 + DRAWN_REACTANCE x) of a capacitor, which has c exp(SCALE + BEND c).
FIGURES = 10
DRAWN_REACTANCE, SCALE, BEND, OHMS, REACTANCE, LIVE, SHUNT, STRAY_B, STRAY_G, RATED = range(FIGURES)


class Circuit(NamedTuple):
    """What is the same for all channels. Node number `len(shape.first)` is the ground.

    Without parts it is an ideal network, whose nodes are the rows of a `Lifting`.
    """

    shape: Envelope
    weights: np.ndarray  # [M, Q]
    fixed: np.ndarray  # [Q, 2, 1, entries] of the lines and the ports' loads
    stretches: np.ndarray  # [Q] each frequency over the carrier
    figures: np.ndarray  # [FIGURES, padded parts]; RATED turns squared volts into a load
    parts: np.ndarray  # [parts, 3] the two nodes, and the entry that joins them
    ports: np.ndarray  # [K + N] nodes
    sources: np.ndarray  # [K] the current of a unit wave into each stream


class Response(NamedTuple):
    """At the controls of the last `respond`."""

    factors: np.ndarray  # like `Circuit.fixed`
    voltages: np.ndarray  # [Q, 2, nodes + 1, streams]
    C: np.ndarray  # [M, 2, K, streams]
    gains: np.ndarray  # [M, K, streams] |C|^2
    tuned: np.ndarray  # [Q, 2, 3, padded parts]: y, its slope, and a share + j its log's slope
    squares: np.ndarray  # [Q, parts or 0, streams] each part's load, for a watt into each stream
    adjoint: np.ndarray  # room like one frequency's voltages
    antennas: np.ndarray  # room for each subcarrier's [2, N, streams]
    lifting: Lifting
    run: np.ndarray  # room for `factorise`


@allocating
def _planes(count: int, rows: int, columns: int) -> np.ndarray:
    return new_planes(2 * count, rows, columns).reshape(count, 2, rows, columns)


@allocating
def new_response(circuit: Circuit, users: int, antennas: int, is_rated: bool) -> Response:
    (count, solved), nodes = circuit.weights.shape, len(circuit.shape.first)
    height, width, parts = padded(nodes + 1, HEIGHT), padded(users, LANES), circuit.figures.shape[1]
    return Response(
        _planes(solved, 1, circuit.fixed.shape[3]),
        _planes(solved, height, width),
        _planes(count, users, width),
        new_planes(count, users, width),
        _planes(solved, 3, parts),
        new_planes(solved, len(circuit.parts) * is_rated, width),
        new_planes(2, height, width),
        _planes(count, antennas, width),
        new_lifting(0 if parts else height, users),
        new_planes(2, 1, padded(nodes, LANES) + LANES),
    )


@subroutine
def _tune(figures: np.ndarray, x: np.ndarray, stretch: float, out: np.ndarray) -> None:
    for at in range(0, figures.shape[1], LANES):
        ratio = 1.0 / (1.0 + span(figures, DRAWN_REACTANCE, at) * load_span(x, at))
        drawn, bend = ratio * load_span(x, at), span(figures, BEND, at)
        factor = stretch * exp(span(figures, SCALE, at) + bend * drawn)
        b, b_slope = factor * drawn, factor * ratio * ratio * (1.0 + bend * drawn)
        series = complex_from(-stretch * span(figures, REACTANCE, at), span(figures, OHMS, at))
        detuning = 1.0 + b * series
        share = 1.0 / abs2(detuning)
        inverse, live = conj(detuning) * share, complex_from(0.0, span(figures, LIVE, at))
        beside = stretch * span(figures, STRAY_B, at) - (1 / stretch) * span(figures, SHUNT, at)
        store(out, 0, at, live * inverse * b + complex_from(span(figures, STRAY_G, at), beside))
        store(out, 1, at, live * inverse * inverse * b_slope)
        log_slope = -2.0 * real(series * inverse) * b_slope
        store(out, 2, at, complex_from(share * span(figures, RATED, at), log_slope))


@inlined
def _add(A: np.ndarray, place: int, value: complex) -> None:
    set_entry(A, 0, place, entry(A, 0, place) + value)


@inlined
def _across(V: np.ndarray, parts: np.ndarray, part: int, column: int) -> Real:
    return load(V, parts[part, 0], column) - load(V, parts[part, 1], column)


@subroutine
def _drive(circuit: Circuit, x: np.ndarray, out: Response, q: int) -> None:
    """Set the voltages and the parts' loads at frequency q."""
    parts, ports, leading = circuit.parts, circuit.ports, circuit.ports[0]
    A, V, tuned = out.factors[q], out.voltages[q], out.tuned[q]
    _tune(circuit.figures, x, circuit.stretches[q], tuned)
    copy(circuit.fixed[q], A)
    for part in range(len(parts)):
        y = entry(tuned, 0, part)
        _add(A, parts[part, 0], y)
        _add(A, parts[part, 1], y)
        _add(A, parts[part, 2], -y)
    factorise(circuit.shape, A, out.run)
    clear(V)
    for j in range(len(circuit.sources)):
        set_entry(V, ports[j], j, circuit.sources[j])
        leading = min(leading, ports[j])
    solve(circuit.shape, A, V, leading)
    for column in range(0, V.shape[2], LANES):
        for part in range(out.squares.shape[1]):
            square = tuned[0, 2, part] * abs2(_across(V, parts, part, column))
            set_span(out.squares[q], part, column, square)


@subroutine
def respond(circuit: Circuit, rows: np.ndarray, x: np.ndarray, out: Response) -> None:
    """`rows` [M, K, N] lead from the antennas' voltages to the users."""
    (_, users, antennas), weights, sent = rows.shape, circuit.weights, out.antennas[0]
    for q in range(len(circuit.stretches)):
        _drive(circuit, x, out, q)
    if not len(circuit.parts):
        lift(out.lifting, x, users, out.voltages[0])
    for m in range(len(rows)):
        clear(sent)
        for column in range(0, sent.shape[2], LANES):
            for q in range(weights.shape[1]):
                for n in range(antennas if weights[m, q] != 0 else 0):
                    own = weights[m, q] * load(out.voltages[q], circuit.ports[users + n], column)
                    store(sent, n, column, load(sent, n, column) + own)
            for k in range(users):
                heard = complex_from(0.0, 0.0)
                for n in range(antennas):
                    heard = heard + spread(rows[m, k, n]) * load(sent, n, column)
                store(out.C[m], k, column, heard)
                set_span(out.gains[m], k, column, abs2(heard))


@subroutine
def _pull_parts(
    circuit: Circuit,
    found: Response,
    q: int,
    of_loads: np.ndarray,
    sent: np.ndarray,
    gradient: np.ndarray,
) -> None:
    """At frequency q, once `found.adjoint` holds the pulls on the antennas."""
    parts, adjoint, V, tuned = circuit.parts, found.adjoint, found.voltages[q], found.tuned[q]
    for column in range(0, V.shape[2], LANES):
        for part in range(found.squares.shape[1]):
            if of_loads[part] == 0:
                continue
            watts, first, second = span(sent, q, column), parts[part, 0], parts[part, 1]
            own = lane_sum(watts * span(found.squares[q], part, column))
            gradient[part] += of_loads[part] * own * tuned[1, 2, part]
            pull = (of_loads[part] * tuned[0, 2, part]) * watts
            current = pull * conj(_across(V, parts, part, column))
            store(adjoint, first, column, load(adjoint, first, column) + current)
            store(adjoint, second, column, load(adjoint, second, column) - current)
        store(adjoint, len(circuit.shape.first), column, complex_from(0.0, 0.0))
    solve(circuit.shape, found.factors[q], adjoint, 0)
    for part in range(len(parts)):
        both = complex_from(0.0, 0.0)
        for column in range(0, V.shape[2], LANES):
            both = both + _across(V, parts, part, column) * _across(adjoint, parts, part, column)
        turned = tuned[0, 1, part] * real(both) - tuned[1, 1, part] * imaginary(both)
        gradient[part] -= 2 * lane_sum(turned)


@subroutine
def pull_back(
    circuit: Circuit,
    rows: np.ndarray,
    found: Response,
    slopes: tuple[np.ndarray, np.ndarray, np.ndarray],
    gradient: np.ndarray,
) -> None:
    """Fill in the gradient in the controls, which is zero so far, by one more solve.

    `slopes` are those in the gains [M, K, streams] and in the parts' loads, and the watts
    [Q, streams] that those loads sum over.
    """
    (of_gains, of_loads, sent), (_, users, antennas) = slopes, rows.shape
    adjoint, weights = found.adjoint, circuit.weights
    clear(found.antennas)
    for m in range(len(rows)):
        pulls = found.antennas[m]
        for column in range(0, pulls.shape[2], LANES):
            for k in range(users):
                pull = span(of_gains[m], k, column) * conj(load(found.C[m], k, column))
                for n in range(antennas):
                    store(pulls, n, column, load(pulls, n, column) + spread(rows[m, k, n]) * pull)
    for q in range(weights.shape[1]):
        clear(adjoint)
        for m in range(len(rows)):
            for n in range(antennas if weights[m, q] != 0 else 0):
                node = circuit.ports[users + n]
                for column in range(0, adjoint.shape[2], LANES):
                    own = weights[m, q] * load(found.antennas[m], n, column)
                    store(adjoint, node, column, load(adjoint, node, column) + own)
        if len(circuit.parts):
            _pull_parts(circuit, found, q, of_loads, sent, gradient)
        else:
            unlift(found.lifting, adjoint, users, gradient)
