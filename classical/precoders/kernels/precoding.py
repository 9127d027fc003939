"""What `classical.precoders.iteration.Wmmse` does for any array: the link and the best power.

Precoders are held as their adjoints, so that the lanes run along antennas or chains.
"""

import math
from typing import NamedTuple

import numpy as np

from classical.minorisers import TINY
from classical.precoders.iteration import SCALE_STEPS
from classical.reduced.kernels.objective import ALPHA, BUDGET, priority
from classical.vector.compiling import inlined, subroutine
from classical.vector.lanes import LANES, abs2, lane_sum, real
from classical.vector.planar import copy, load, product, row_product, scale_row, set_span, span

# Rows of `Precoding.link`: C_kk, the disturbance without noise, and the entries P_SUM and VALUE.
LINK_ROWS = 4
OWN_REAL, OWN_IMAGINARY, REST, TOTALS = range(LINK_ROWS)
P_SUM, VALUE = range(2)


class Precoding(NamedTuple):
    """A `Precoder` with its `Link`. All but that are planar."""

    analog: np.ndarray  # [chains, N] F_RF^H, or empty
    baseband: np.ndarray  # [K, chains] F_BB^H
    effective: np.ndarray  # [K, chains]
    form: np.ndarray  # [chains, chains], or empty
    link: np.ndarray  # [LINK_ROWS, K]


class Array(NamedTuple):
    """The transmitter on one channel, with room to work in."""

    users: int
    chains: int
    antennas: int
    sums_chains: bool
    wiring: np.ndarray  # [chains, N], or empty for a digital array
    H: np.ndarray
    objective: np.ndarray
    bound: np.ndarray  # [3, K] omega u and z of the `RateMinoriser`
    loads: np.ndarray  # [1, chains]
    by_user: np.ndarray  # planar [K, chains]
    by_chain: np.ndarray  # planar [chains, K]
    square: np.ndarray  # planar; a hybrid's has a side of chains, and a digital array's of K
    by_antenna: np.ndarray  # like `Precoding.analog`


@subroutine
def assign(source: Precoding, target: Precoding) -> None:
    copy(source.analog, target.analog)
    copy(source.baseband, target.baseband)
    copy(source.effective, target.effective)
    copy(source.form, target.form)
    copy(source.link, target.link)


@inlined
def _signal(link: np.ndarray, k: int, alpha: float) -> float:
    return float(alpha**2 * (link[OWN_REAL, k] ** 2 + link[OWN_IMAGINARY, k] ** 2))


@subroutine
def measure(array: Array, state: Precoding) -> None:
    """Set the link, but for its value."""
    users, alpha, link = array.users, array.objective[ALPHA], state.link
    E, B, total = state.effective, state.baseband, real(0.0)
    for at in range(0, B.shape[2], LANES):
        loads = real(0.0)
        for j in range(users):
            loads += abs2(load(B, j, at))
        set_span(array.loads, 0, at, loads)
        total += loads
    link[TOTALS, P_SUM] = lane_sum(total)
    if len(array.wiring):
        product(B, state.form, array.by_user, users, array.chains, array.chains)
        link[TOTALS, P_SUM] = 0.0
        for j in range(users):
            link[TOTALS, P_SUM] += row_product(array.by_user, j, B, j).real
    for k in range(users):
        distortion, interference = real(0.0), 0.0
        for at in range(0, B.shape[2], LANES):
            distortion += abs2(load(E, k, at)) * span(array.loads, 0, at)
        for j in range(users):
            heard = row_product(B, j, E, k)
            if j == k:
                link[OWN_REAL, k], link[OWN_IMAGINARY, k] = heard.real, heard.imag
            else:
                interference += heard.real**2 + heard.imag**2
        link[REST, k] = alpha * (alpha * interference + (1 - alpha) * lane_sum(distortion))


@subroutine
def rate_at(array: Array, link: np.ndarray, t: float) -> float:
    """R, with all powers times t."""
    objective, rate = array.objective, 0.0
    for k in range(array.users):
        sinr = t * _signal(link, k, objective[ALPHA]) / (1 + t * link[REST, k])
        rate += priority(objective, array.users, k) * math.log1p(sinr)
    return rate


@subroutine
def set_bound(array: Array, link: np.ndarray) -> float:
    """Returns the `noise_loading`."""
    alpha, bound, total = array.objective[ALPHA], array.bound, 0.0
    for k in range(array.users):
        signal, noise = _signal(link, k, alpha), 1 + link[REST, k]
        share = priority(array.objective, array.users, k) / noise
        bound[0, k] = share * alpha * link[OWN_REAL, k]
        bound[1, k] = -share * alpha * link[OWN_IMAGINARY, k]
        bound[2, k] = share * signal / (signal + noise)
        total += bound[2, k]
    return float(total / (alpha * link[TOTALS, P_SUM] + TINY) + TINY**0.5)


@subroutine
def set_power(array: Array, state: Precoding, gamma: float, p_sum: float) -> None:
    """`Wmmse.powered`."""
    measure(array, state)
    objective, link, alpha = array.objective, state.link, array.objective[ALPHA]
    restoring = p_sum / (link[TOTALS, P_SUM] + TINY)
    p_sum = restoring * link[TOTALS, P_SUM]
    cost, most = gamma * alpha * p_sum, objective[BUDGET] / (p_sum + TINY)
    t = first = min(most, 1.0)
    for _ in range(SCALE_STEPS):
        slope = bend = 0.0
        for k in range(array.users):
            signal, rest = restoring * _signal(link, k, alpha), restoring * link[REST, k]
            received, disturbed = 1 + t * (signal + rest), 1 + t * rest
            own = priority(objective, array.users, k) * signal / (received * disturbed)
            slope, bend = slope + own, bend + own * ((signal + rest) / received + rest / disturbed)
        step = (slope / (cost + TINY) - 1) * slope / (bend + TINY)
        t = min(max(t + step, t / 4), 4 * t, most)
    value = rate_at(array, link, t * restoring) - cost * t
    unscaled = rate_at(array, link, first * restoring) - cost * first
    t, link[TOTALS, VALUE] = (first, unscaled) if unscaled > value else (t, value)
    t *= restoring
    link[TOTALS, P_SUM] *= t
    for k in range(array.users):
        scale_row(state.baseband, k, math.sqrt(t))
        link[OWN_REAL, k] *= math.sqrt(t)
        link[OWN_IMAGINARY, k] *= math.sqrt(t)
        link[REST, k] *= t
