"""`BoardOpener` and `classical.boards.starts`, on the circuit of the general solver's kernel."""

import cmath
import math
from typing import NamedTuple

import numpy as np
from torch import Tensor

from classical.boards import starts
from classical.boards.starts import LEAST_NORM, LEAST_VOLTS, LONGEST_PUSH, TURNS
from classical.general.circuits import from_voltages
from classical.general.kernels.envelope import solve
from classical.general.kernels.network import Circuit, Response, new_response, respond
from classical.minorisers import TINY
from classical.reduced.kernels.designs import kernel_input
from classical.vector.compiling import inlined, kernel, subroutine
from classical.vector.elementary import exp, log
from classical.vector.lanes import LANES, Real, maximum, minimum, real
from classical.vector.planar import clear, entry, new_planes, set_entry, set_span, span
from classical.vector.views import load_span, store_span
from milac.circuit.boards.network import BoardNetwork

LEARNED_KINDS = 2  # the first kinds of start. Plain ones run beside them, and reach other optima.
SHIFT = 0.2  # the unit of a learned shift of a control, times Z0
SOFT_VOLTS, MOST_COUNTED = 0.1, 8  # of the streams, in the features
# The last rows of the features, which follow the board's own.
MOVE, QUADRATURE, VOLTS, SHARE, GAIN, BEAM_VOLTS, SERVED, OFFSET, KIND = range(-9, 0)


class Opening(NamedTuple):
    """What is the same for all starts."""

    encoder: np.ndarray  # these two are `BoardOpener`'s
    decoder: np.ndarray
    features: np.ndarray  # [FEATURES, padded parts], with the board's own filled in
    rest: float  # the control at the parts' resonance
    bounds: tuple[float, float]


class Sensed(NamedTuple):
    """As `Sensitivities`, for one start."""

    gains: np.ndarray  # [K]
    slopes: np.ndarray  # [K, padded parts], as are the next two
    stream_volts: np.ndarray
    beam_volts: np.ndarray
    moves: np.ndarray  # [2, padded parts] the two parts of all streams' `pushes` together


@subroutine
def _sense(
    circuit: Circuit, rows: np.ndarray, shares: np.ndarray, x: np.ndarray, at: Response, out: Sensed
) -> None:
    """By reciprocity, a beam's voltages are one more solve with the same factors."""
    (_, users, antennas), V, beams = rows.shape, at.voltages[0], at.adjoint
    respond(circuit, rows, x, at)
    clear(beams)
    for k in range(users):
        for n in range(antennas):
            set_entry(beams, circuit.ports[users + n], k, 2 * rows[0, k, n])
    solve(circuit.shape, at.factors[0], beams, 0)
    for k in range(users):
        out.gains[k], is_on = entry(at.C[0], k, k), shares[k] > 0
        for part in range(len(circuit.parts)):
            a, b = circuit.parts[part, 0], circuit.parts[part, 1]
            own = is_on * (entry(V, a, k) - entry(V, b, k))
            other = is_on * (entry(beams, a, k) - entry(beams, b, k))
            out.slopes[k, part] = -0.5j * own * other
            out.stream_volts[k, part] = (own.real**2 + own.imag**2) / 4
            out.beam_volts[k, part] = (other.real**2 + other.imag**2) * antennas / 4


@subroutine
def _first_phase(slopes: np.ndarray, kind: int) -> float:
    total = squares = 0j
    for slope in slopes:
        total, squares = total + slope, squares + slope * slope
    phase = cmath.phase(squares) / 2
    is_inductive = (total * cmath.rect(1.0, -phase)).real < 0
    return phase + math.pi * (is_inductive + TURNS[kind % len(TURNS)])


@subroutine
def _push(found: Sensed, kind: int, is_first: bool) -> None:
    clear(found.moves)
    for k in range(len(found.gains)):
        slopes, norm = found.slopes[k], LEAST_NORM
        phase = _first_phase(slopes, kind) if is_first else cmath.phase(found.gains[k])
        turn = cmath.rect(1.0, -phase)
        for slope in slopes:
            norm += (slope * turn).real ** 2
        turn /= max(norm, math.sqrt(norm) / LONGEST_PUSH)
        for part in range(len(slopes)):
            found.moves[0, part] += (slopes[part] * turn).real
            found.moves[1, part] += (slopes[part] * turn).imag


@inlined
def _tanh(x: Real) -> Real:
    return 1.0 - 2.0 / (exp(2.0 * minimum(maximum(x, -20.0), 20.0)) + 1.0)


@subroutine
def _describe(found: Sensed, shares: np.ndarray, size: float, out: np.ndarray) -> None:
    """`_of_the_state`."""
    last, served = len(out), 0
    for share in shares:
        served += share > 0
    for at in range(0, out.shape[1], LANES):
        volts = of_shares = of_gains = beam_volts = real(0.0)
        for k in range(len(shares)):
            own, root = span(found.stream_volts, k, at), math.sqrt(shares[k])
            volts, of_shares = volts + own, of_shares + root * own
            of_gains += abs(found.gains[k]) * own
            beam_volts += root * span(found.beam_volts, k, at)
        set_span(out, last + MOVE, at, _tanh(size * span(found.moves, 0, at)))
        set_span(out, last + QUADRATURE, at, _tanh(size * span(found.moves, 1, at)))
        set_span(out, last + VOLTS, at, log(1.0 + volts))
        set_span(out, last + SHARE, at, of_shares / (volts + SOFT_VOLTS))
        set_span(out, last + GAIN, at, of_gains / (volts + SOFT_VOLTS))
        set_span(out, last + BEAM_VOLTS, at, log(1.0 + beam_volts))
        set_span(out, last + SERVED, at, real(math.log(min(max(served, 1), MOST_COUNTED))))


@subroutine
def _step(opening: Opening, stage: int, kind: int, moves: np.ndarray, x: np.ndarray) -> None:
    """A plain start takes none of the network's units."""
    encoder, decoder, features = opening.encoder[stage], opening.decoder[stage], opening.features
    (low, high), last, scale = opening.bounds, len(features), 1 / math.sqrt(len(decoder))
    for at in range(0, len(x), LANES):
        set_span(features, last + OFFSET, at, _tanh(load_span(x, at) - opening.rest))
        set_span(features, last + KIND, at, real(float(kind)))
        gain, turn, shift = real(1.0 * (stage == 0)), real(0.0), real(0.0)
        for unit in range(len(decoder) * (kind < LEARNED_KINDS)):
            hidden = real(0.0)
            for row in range(last):
                hidden += encoder[row, unit] * span(features, row, at)
            hidden = scale * maximum(hidden, 0.0)
            gain += decoder[unit, 0] * hidden
            turn += decoder[unit, 1] * hidden
            shift += decoder[unit, 2] * hidden
        move = gain * span(moves, 0, at) + turn * span(moves, 1, at) + SHIFT * shift
        store_span(x, at, minimum(maximum(load_span(x, at) + move, low), high))


@subroutine
def _set_scales(found: Sensed, shares: np.ndarray, scales: np.ndarray) -> None:
    """`control_scales`, before their mean is divided out."""
    for at in range(0, len(scales), LANES):
        own, other = real(LEAST_VOLTS[0]), real(LEAST_VOLTS[1])
        for k in range(len(shares)):
            own += shares[k] * span(found.stream_volts, k, at)
            other += shares[k] * span(found.beam_volts, k, at)
        store_span(scales, at, 1.0 / (own * other))


@kernel
def open_each(
    circuit: Circuit,
    opening: Opening,
    rows: np.ndarray,
    shares: np.ndarray,
    kinds: np.ndarray,
    x: np.ndarray,
    scales: np.ndarray,
) -> None:
    """Move the controls x [starts, padded parts], and fill their `scales`.

    `rows` [starts, 1, K, N] are the beams as channels of `respond`. The `shares` [starts, K] of
    the highest power are zero for streams that are off.
    """
    (_, _, users, antennas), parts = rows.shape, x.shape[1]
    response, volts = new_response(circuit, users, antennas, False), new_planes(2, users, parts)
    gains, slopes = np.zeros(users, np.complex128), np.zeros((users, parts), np.complex128)
    found = Sensed(gains, slopes, volts[0], volts[1], np.zeros((2, parts)))
    for n in range(len(rows)):
        for stage in range(len(opening.encoder) if kinds[n] < LEARNED_KINDS else 1):
            _sense(circuit, rows[n], shares[n], x[n], response, found)
            _push(found, kinds[n], stage == 0)
            _describe(found, shares[n], math.sqrt(antennas), opening.features)
            _step(opening, stage, kinds[n], found.moves, x[n])
        _sense(circuit, rows[n], shares[n], x[n], response, found)
        _set_scales(found, shares[n], scales[n])


def compiled_starts(
    network: BoardNetwork,
    circuit: Circuit,
    weights: tuple[np.ndarray, ...],
    of_the_board: np.ndarray,
    wanted: tuple[Tensor, Tensor, Tensor],
) -> tuple[np.ndarray, np.ndarray]:
    """The controls and their scales, [starts, parts] each, for the `wanted` V, p and kinds."""
    (V, p, kinds), (encoder, decoder), (parts, fixed) = wanted, weights, of_the_board.shape
    features = np.zeros((encoder.shape[1], width := circuit.figures.shape[1]))
    x, scales = np.zeros((2, len(V), width))
    features[:fixed, :parts], x[:, :parts] = of_the_board.T, starts.origins(network, kinds).numpy()
    rest, bounds = starts.resonance(network), network.part.law.bounds
    opening = Opening(encoder, decoder, features, rest, bounds)
    rows = kernel_input(from_voltages(V.mH.numpy(force=True)[:, None], network))
    shares = p / (p.amax(-1, True) + TINY) * starts.is_on(p)[:, 0]
    open_each(circuit, opening, rows, shares.numpy().copy(), kinds.numpy().copy(), x, scales)
    return x[:, :parts], scales[:, :parts] / scales[:, :parts].mean(1, keepdims=True)
