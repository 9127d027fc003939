"""`classical.band.link.meeting_floors` and `loading.loading_at` for one channel."""

import math
from typing import NamedTuple

import numpy as np

from classical.band.kernels.loading import Link, drive, mean_of
from classical.band.link import LOG_RANGE, MOST_LOG_STEP, NEWTON_STEPS, SETTLED
from classical.band.loading import MOST_LEVEL, SERVED_NATS
from classical.minorisers import TINY
from classical.power_control import UNREACHABLE
from classical.reduced.kernels.objective import ALPHA, BUDGET, floor, priority, total_power, utility
from classical.vector.compiling import allocating, inlined, subroutine
from classical.vector.elementary import log1p
from classical.vector.lanes import LANES, lane_sum, real
from classical.vector.planar import new_planes, set_span, span

# Rows of `Scaling.users`.
ROWS = 4
LOG, FACTOR, POWER, NATS = range(ROWS)


class Scaling(NamedTuple):
    """A `BandLink`, whose streams are scaled."""

    cross: np.ndarray  # like a `Link`'s gains
    signal: np.ndarray  # [K, padded subcarriers], as are the next two
    shares: np.ndarray
    p: np.ndarray  # the powers that meet the floors
    users: np.ndarray  # [ROWS, K]
    slopes: np.ndarray  # [K, K + 2], with room for two right-hand sides


@allocating
def new_scaling(users: int, width: int) -> Scaling:
    each, cross = new_planes(3, users, width), new_planes(1, users, users * width)[0]
    rows, slopes = np.zeros((ROWS, users)), np.zeros((users, users + 2))
    return Scaling(cross, each[0], each[1], each[2], rows, slopes)


@subroutine
def _load(scaling: Scaling, link: Link, p: np.ndarray, alpha: float) -> None:
    users, width = p.shape
    count, drives = link.subcarriers, scaling.slopes
    for j in range(users):
        scaling.users[LOG, j], scaling.users[POWER, j] = 0.0, mean_of(p, j, count)
        for dac in range(len(link.spread)):
            drives[j, dac] = lane_sum(drive(link.spread, p, j, dac)) / count
        own = 0.0 if len(link.spread) else scaling.users[POWER, j]
        for k in range(users):
            for m in range(0, width, LANES):
                at = k * width + m
                heard = alpha * alpha * span(link.gains, j, at) * span(p, j, m)
                distortion = own * span(link.gains, j, at)
                for dac in range(len(link.spread)):
                    distortion += drives[j, dac] * span(link.reach, dac, at)
                if j == k:
                    set_span(scaling.signal, k, m, heard)
                cross = (j != k) * 1.0 * heard + alpha * (1 - alpha) * distortion
                set_span(scaling.cross, j, at, cross)


@subroutine
def scale(scaling: Scaling, subcarriers: int) -> float:
    """Set FACTOR, NATS and `slopes` from LOG. Returns sum(p)."""
    users, width = scaling.signal.shape
    rows, p_sum = scaling.users, 0.0
    for k in range(users):
        rows[FACTOR, k] = math.exp(rows[LOG, k])
        p_sum += rows[FACTOR, k] * rows[POWER, k]
    for k in range(users):
        nats, own = real(0.0), real(0.0)
        for m in range(0, width, LANES):
            noise, signal = real(1.0), rows[FACTOR, k] * span(scaling.signal, k, m)
            for j in range(users):
                noise += rows[FACTOR, j] * span(scaling.cross, j, k * width + m)
            share = signal / (noise + signal)
            nats, own = nats + log1p(signal / noise), own + share
            set_span(scaling.shares, k, m, share / noise)
        rows[NATS, k] = lane_sum(nats) / subcarriers
        for j in range(users):
            harm = real(0.0)
            for m in range(0, width, LANES):
                harm += span(scaling.shares, k, m) * span(scaling.cross, j, k * width + m)
            slope = (j == k) * 1.0 * own - rows[FACTOR, j] * harm
            scaling.slopes[k, j] = lane_sum(slope) / subcarriers
    return p_sum


@subroutine
def _solve(A: np.ndarray) -> None:
    """Gauss and Jordan's solution, in the last two columns. A singular A gives zeros."""
    side = len(A)
    for i in range(side):
        inverse = 1 / A[i, i]
        for j in range(i, side + 2):
            A[i, j] *= inverse
        for row in range(side):
            factor = A[row, i] if row != i else 0.0
            for j in range(i, side + 2):
                A[row, j] -= factor * A[i, j]
    for i in range(side):
        if not math.isfinite(A[i, side] + A[i, side + 1]):
            A[i, side] = A[i, side + 1] = 0.0


@inlined
def _clipped(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


@subroutine
def _load_newton(scaling: Scaling, objective: np.ndarray, common: float) -> float:
    """Turn `slopes` into Newton's system, with the held users' rows. Returns the largest error."""
    rows, A, users, worst = scaling.users, scaling.slopes, len(scaling.slopes), 0.0
    for k in range(users):
        rate, nats = max(rows[NATS, k], 1e-30), floor(objective, users, k)
        per_rate = -1 / math.expm1(-rate)
        short = math.log(math.expm1(max(nats, TINY)) / math.expm1(rate))
        is_held = nats > 0 and rows[LOG, k] + short / (A[k, k] * per_rate + TINY) > common
        for j in range(users):
            A[k, j] = A[k, j] * per_rate + 1e-12 * (j == k) if is_held else 1.0 * (j == k)
        A[k, users], A[k, users + 1] = short if is_held else common - rows[LOG, k], 1.0 - is_held
        worst = max(worst, abs(A[k, users]))
    return worst


@subroutine
def scale_to_floors(scaling: Scaling, subcarriers: int, objective: np.ndarray) -> float:
    """Set FACTOR, for a loaded link. Returns its value."""
    rows, A, budget, common = scaling.users, scaling.slopes, objective[BUDGET], 0.0
    users, p_sum = len(A), scale(scaling, subcarriers)
    for _ in range(NEWTON_STEPS):
        is_open = _load_newton(scaling, objective, common) > SETTLED
        is_open |= p_sum / budget - 1 > SETTLED and common > -LOG_RANGE
        for k in range(users):
            is_open &= rows[LOG, k] < LOG_RANGE
        if not is_open:
            break
        _solve(A)
        over, yielding = -budget, 0.0
        for k in range(users):
            rows[LOG, k] += _clipped(A[k, users], -MOST_LOG_STEP, MOST_LOG_STEP)
            power = rows[POWER, k] * math.exp(rows[LOG, k])
            over, yielding = over + power, yielding + power * A[k, users + 1]
        lowered = min(math.log(_clipped(1 - over / max(yielding, 1e-30), 1e-3, 1e3)), -common)
        for k in range(users):
            rows[LOG, k] += _clipped(A[k, users + 1], 0.0, 1.0) * lowered
        common += lowered
        p_sum = scale(scaling, subcarriers)

    rate, is_met = 0.0, True
    for k in range(users):
        rate += priority(objective, users, k) * rows[NATS, k]
        is_met &= rows[NATS, k] >= floor(objective, users, k) * (1 - 100 * SETTLED)
    if not is_met:
        return -UNREACHABLE
    if p_sum > budget * (1 + 10 * SETTLED):
        return float(-p_sum / budget)
    return float(utility(objective, rate, total_power(objective, p_sum)))


@subroutine
def meet_floors(scaling: Scaling, link: Link, objective: np.ndarray, p: np.ndarray) -> float:
    """Set `scaling.p`, for the link's gains. Returns its value."""
    _load(scaling, link, p, objective[ALPHA])
    value = scale_to_floors(scaling, link.subcarriers, objective)
    for k in range(len(p)):
        for m in range(0, p.shape[1], LANES):
            set_span(scaling.p, k, m, scaling.users[FACTOR, k] * span(p, k, m))
    return float(value)


@subroutine
def imply_worths(
    scaling: Scaling, link: Link, objective: np.ndarray, p: np.ndarray, worth: np.ndarray
) -> float:
    """Set `worth` to that of `loading_at`. Returns the level."""
    users = len(p)
    rows, A, slope, floors = scaling.users, scaling.slopes, TINY, 0.0
    _load(scaling, link, p, objective[ALPHA])
    p_sum = scale(scaling, link.subcarriers)
    for k in range(users):
        floors, worth[k] = floors + floor(objective, users, k), 0.0
        for j in range(users):
            slope += priority(objective, users, k) * A[k, j]
    level = p_sum / slope
    if floors > 0:
        implied = np.inf
        for k in range(users):
            for j in range(k):
                A[k, j], A[j, k] = A[j, k], A[k, j]
        for k in range(users):
            is_on = rows[NATS, k] > SERVED_NATS
            for j in range(users):
                A[k, j] = A[k, j] if is_on else 1.0 * (j == k)
            A[k, users], A[k, users + 1] = rows[POWER, k] * is_on, 0.0
        _solve(A)
        for k in range(users):
            worth[k] = max(A[k, users], 0.0)
            if rows[NATS, k] > SERVED_NATS:
                implied = min(implied, worth[k] / (priority(objective, users, k) + TINY))
        level = min(level, max(implied, level * SERVED_NATS))
    for k in range(users):
        worth[k] = min(max(worth[k], level * priority(objective, users, k)), MOST_LEVEL)
    return min(level, MOST_LEVEL)
