"""`General._loads` and `General._at`, behind a network's response.

The parameters are the controls, and then from `Chain.first_log` the powers' logarithms. A trial's
`rates` hold the loads' logarithms, and its `worth` their multipliers. Those of the K floors and
the budget come first, and any ratings' from `first_rating` on.
"""

import math
from typing import NamedTuple

import numpy as np

from classical.band.kernels.trials import LEVEL, TrialArrays
from classical.general.iteration import LAST_RATING_PENALTY, PENALTY, RATING_AIM, SLACK
from classical.general.kernels.amplifiers import (
    DISTORTION,
    DISTORTION_SLOPE,
    DRAW,
    DRAW_SLOPE,
    GAIN,
    GAIN_SLOPE,
    Amplifiers,
    amplify,
)
from classical.general.kernels.network import Response
from classical.minorisers import TINY
from classical.reduced.kernels.objective import (
    ALPHA,
    BUDGET,
    EE_WORTH,
    PA_EFFICIENCY,
    STATIC,
    floor,
    priority,
    utility,
)
from classical.vector.compiling import inlined, subroutine
from classical.vector.elementary import log
from classical.vector.lanes import LANES, lane_sum, maximum, real
from classical.vector.planar import clear, padded, set_span, span
from classical.vector.views import load_span, store_span

# Rows of `Chain.streams`: the mean p, the white watts, the user's rate, and the slope in WHITE.
STREAMS = 4
LOAD, WHITE, NATS, OF_WHITE = range(STREAMS)
# Planes of `Chain.band`: p, the wanted watts, all watts, the user's noise, and the slope in WANTED.
BAND = 5
POWER, WANTED, SENT, NOISE, OF_WANTED = range(BAND)
TOTALS = 4
RATE, P_SUM, TOTAL_W, UTILITY = range(TOTALS)


class Chain(NamedTuple):
    """The stages around the network, at the powers of the last `receive`."""

    users: int
    first_log: int
    amplifiers: Amplifiers
    objective: np.ndarray
    curves: np.ndarray  # of `amplify`
    streams: np.ndarray  # [STREAMS, padded K]
    band: np.ndarray  # [BAND, M, padded K]
    totals: np.ndarray
    peaks: np.ndarray  # [padded parts or 0] the ratings' loads, as is the next
    of_peaks: np.ndarray
    of_gains: np.ndarray  # like `Response.gains`
    weights: np.ndarray  # the circuit's
    gathered: np.ndarray  # [Q, padded K] SENT, summed with those weights


@inlined
def first_rating(users: int) -> int:
    return int(padded(users + 1, LANES))


@inlined
def rating_penalty(has_floors: bool, progress: float) -> float:
    return float((PENALTY if has_floors else LAST_RATING_PENALTY) ** progress)


@subroutine
def _send(chain: Chain, x: np.ndarray) -> None:
    objective, users, streams, band = chain.objective, chain.users, chain.streams, chain.band
    alpha, count, p_sum, total_w = objective[ALPHA], band.shape[1], 0.0, objective[STATIC]
    for j in range(users):
        load = 0.0
        for m in range(count):
            band[POWER, m, j] = math.exp(x[chain.first_log + m * users + j])
            load += band[POWER, m, j] / count
        amplify(chain.amplifiers, objective[PA_EFFICIENCY], alpha * load, chain.curves, j)
        gain, p_sum, total_w = chain.curves[GAIN, j], p_sum + load, total_w + chain.curves[DRAW, j]
        white = alpha * (1 - alpha) * gain * load + chain.curves[DISTORTION, j]
        streams[LOAD, j], streams[WHITE, j] = load, white
        for m in range(count):
            band[WANTED, m, j] = alpha * alpha * gain * band[POWER, m, j]
            band[SENT, m, j] = band[WANTED, m, j] + white
    chain.totals[P_SUM], chain.totals[TOTAL_W] = p_sum, total_w


@subroutine
def receive(chain: Chain, found: Response, x: np.ndarray, loads: np.ndarray) -> None:
    """Set the logarithms of the `loads`, and the totals."""
    _send(chain, x)
    objective, users, band, totals = chain.objective, chain.users, chain.band, chain.totals
    count, first, rate = band.shape[1], first_rating(users), 0.0
    for k in range(users):
        nats, wanted = 0.0, floor(objective, users, k)
        for m in range(count):
            noise = 1 + found.gains[m, k, k] * chain.streams[WHITE, k]
            for j in range(users):
                noise += (j != k) * found.gains[m, k, j] * band[SENT, m, j]
            band[NOISE, m, k] = noise
            nats += math.log1p(found.gains[m, k, k] * band[WANTED, m, k] / noise) / count
        chain.streams[NATS, k], rate = nats, rate + priority(objective, users, k) * nats
        loads[k] = math.log((wanted + TINY) / (nats + TINY)) if wanted > 0 else SLACK
    loads[users] = math.log(totals[P_SUM] / objective[BUDGET] + TINY)
    for unused in range(users + 1, first):
        loads[unused] = SLACK
    for q in range(len(chain.gathered) if len(chain.peaks) else 0):
        for at in range(0, band.shape[2], LANES):
            watts = real(0.0)
            for m in range(count):
                watts += chain.weights[m, q] * span(band[SENT], m, at)
            set_span(chain.gathered, q, at, watts)
    for part in range(found.squares.shape[1]):
        peak = real(0.0)
        for q in range(len(chain.gathered)):
            for at in range(0, band.shape[2], LANES):
                peak += span(found.squares[q], part, at) * span(chain.gathered, q, at)
        chain.peaks[part] = lane_sum(peak) / count
    for at in range(0, len(chain.peaks), LANES):
        store_span(loads, first + at, log(maximum(load_span(chain.peaks, at), 0.0) + TINY))
    totals[RATE], totals[UTILITY] = rate, utility(objective, rate, totals[TOTAL_W])


@subroutine
def _weigh_ratings(
    chain: Chain, found: Response, point: TrialArrays, aim: float, penalty: float
) -> float:
    """Set their slopes, and return what they take from the merit."""
    band, first, count, cost = chain.band, first_rating(chain.users), chain.band.shape[1], 0.0
    clear(band[OF_WANTED])
    for part in range(found.squares.shape[1]):
        point.rates[first + part] += aim
        excess = max(point.worth[first + part] + penalty * point.rates[first + part], 0.0)
        chain.of_peaks[part] = -excess / (count * (chain.peaks[part] + TINY))
        cost += excess * excess / (2 * penalty)
    for q in range(len(chain.gathered) if cost > 0 else 0):
        for at in range(0, band.shape[2], LANES):
            slope = real(0.0)
            for part in range(found.squares.shape[1]):
                slope += chain.of_peaks[part] * span(found.squares[q], part, at)
            for m in range(count):
                own = span(band[OF_WANTED], m, at) + chain.weights[m, q] * slope
                set_span(band[OF_WANTED], m, at, own)
    return cost


@subroutine
def weigh(
    chain: Chain, found: Response, point: TrialArrays, has_floors: bool, penalty: float
) -> None:
    """After `receive`: set the merit, its gradient in the powers, and its slopes for `pull_back`.

    `penalty` is the ratings' penalty.
    """
    objective, users, streams, band = chain.objective, chain.users, chain.streams, chain.band
    alpha, count, totals, curves = objective[ALPHA], band.shape[1], chain.totals, chain.curves
    per_utility = 1 / (totals[UTILITY] + TINY)
    merit = -math.log(per_utility) - _weigh_ratings(
        chain, found, point, RATING_AIM * has_floors, penalty
    )
    for j in range(users):
        streams[OF_WHITE, j] = 0.0
        for m in range(count):
            streams[OF_WHITE, j] += band[OF_WANTED, m, j]
    for k in range(users):
        excess = max(point.worth[k] + PENALTY * point.rates[k], 0.0)
        merit -= excess * excess / (2 * PENALTY)
        of_nats = per_utility * utility(objective, priority(objective, users, k), totals[TOTAL_W])
        of_nats += (floor(objective, users, k) > 0) * excess / (streams[NATS, k] + TINY)
        for m in range(count):
            signal, noise = found.gains[m, k, k] * band[WANTED, m, k], band[NOISE, m, k]
            of_signal = of_nats / (count * (noise + signal))
            of_noise = -of_signal * signal / noise
            for j in range(users):
                own = of_signal if j == k else of_noise
                chain.of_gains[m, k, j] = own * band[WANTED, m, j] + of_noise * streams[WHITE, j]
                band[OF_WANTED, m, j] += own * found.gains[m, k, j]
                streams[OF_WHITE, j] += of_noise * found.gains[m, k, j]
    excess = max(point.worth[users] + PENALTY * point.rates[users], 0.0)
    point.numbers[LEVEL] = merit - excess * excess / (2 * PENALTY)
    of_watts = -per_utility * totals[RATE] * objective[EE_WORTH] / totals[TOTAL_W] ** 2
    clear(point.gradient)
    for j in range(users):
        load, rise = streams[LOAD, j], curves[GAIN_SLOPE, j]
        white = alpha * (1 - alpha) * load * (curves[GAIN, j] + rise) + curves[DISTORTION_SLOPE, j]
        of_load = streams[OF_WHITE, j] * white + of_watts * curves[DRAW_SLOPE, j]
        of_load -= excess * load / (totals[P_SUM] + TINY * objective[BUDGET])
        for m in range(count):
            of_load += band[OF_WANTED, m, j] * alpha * alpha * band[POWER, m, j] * rise
        for m in range(count):
            own = band[OF_WANTED, m, j] * band[WANTED, m, j]
            share = band[POWER, m, j] / (count * load)
            point.gradient[chain.first_log + m * users + j] = own + share * of_load
