"""`unfold.many.proposer` for one channel. Lanes run along the users."""

import math
from typing import NamedTuple

import numpy as np

from classical.minorisers import TINY
from classical.reduced.kernels.objective import (
    ALPHA,
    BUDGET,
    EE_WORTH,
    balanced_power,
    plain_row,
    row_length,
)
from classical.reduced.kernels.starts import water_filling
from classical.vector.compiling import allocating, subroutine
from classical.vector.elementary import log1p
from classical.vector.lanes import LANES, abs2, lane_sum, maximum, minimum, real, sqrt
from classical.vector.planar import (
    HEIGHT,
    combine,
    entry,
    load,
    new_planes,
    padded,
    set_entry,
    set_span,
    solve_positive,
    span,
)
from classical.vector.views import new_vector, open_scratch
from unfold.many.proposer import (
    DROP,
    FEATURES,
    LEAST_SNR,
    LOADING,
    LOG_NULLING,
    LOG_POWER,
    MARGIN,
    MAX_LOG_FACTOR,
    MOST_OVERLAP,
    OUTPUTS,
)

# Rows of the table of considered users, after the features.
ROWS = FEATURES + OUTPUTS + 6
IS_ON, PER_ERROR, SNR, HARM, CROWDING, SINR = range(FEATURES + OUTPUTS, ROWS)
RATE, SPENT, ELASTICITY = 0, 2, 4


class Proposal(NamedTuple):
    users: np.ndarray
    p: np.ndarray
    q: np.ndarray
    mu: float


@subroutine
def _fill(objective: np.ndarray, g: np.ndarray, p: np.ndarray, scratch: np.ndarray) -> float:
    open_scratch(scratch)
    spread, gains = new_vector(scratch, row_length(len(g))), new_vector(scratch, len(g))
    filled = new_vector(scratch, len(g))
    alpha = objective[ALPHA]
    budget = objective[BUDGET]
    leader = 0
    plain_row(objective, spread, len(g))
    for k in range(len(g)):
        gains[k], leader = real(g[k]), k if g[k] > g[leader] else leader
    opening = min(budget, balanced_power(objective))
    water_filling(gains, spread, real(opening if objective[EE_WORTH] > 0 else budget), filled)
    for k in range(len(g)):
        p[k] = filled[k, 0]
    x = alpha * g[leader] * p[leader]
    return float(alpha**2 * g[leader] / ((1 + x) * (1 + (1 - alpha) * x)) + TINY)


@subroutine
def _load_outputs(
    inverse: np.ndarray,
    table: np.ndarray,
    count: int,
    alpha: float,
    encoder: np.ndarray,
    decoder: np.ndarray,
) -> None:
    beta, rates, on = 1 - alpha, real(0.0), real(0.0)
    for k in range(count):
        table[PER_ERROR, k] = table[IS_ON, k] / min(max(inverse[0, k, k], 1e-30), 1.0)
    for at in range(0, count, LANES):
        x = maximum(span(table, PER_ERROR, at) - 1.0, 0.0)
        rate = log1p(alpha * x / (1.0 + beta * x))
        rates, on = rates + rate, on + span(table, IS_ON, at)
        set_span(table, SINR, at, x)
        set_span(table, RATE, at, 0.25 * rate)
        set_span(table, ELASTICITY, at, alpha / (1.0 + beta * x))
        set_span(table, HARM, at, real(0.0))
        set_span(table, CROWDING, at, real(0.0))
    for k in range(count):
        if table[IS_ON, k]:
            per_error, table[PER_ERROR, k] = table[PER_ERROR, k], 0.0
            for at in range(0, count, LANES):
                overlap = minimum(
                    abs2(load(inverse, k, at)) * per_error * span(table, PER_ERROR, at),
                    MOST_OVERLAP,
                )
                harm = table[ELASTICITY, k] * log1p(overlap / (1.0 - overlap))
                set_span(table, HARM, at, span(table, HARM, at) + harm)
                set_span(table, CROWDING, at, span(table, CROWDING, at) + sqrt(overlap))
            table[PER_ERROR, k] = per_error
    mean_rate = lane_sum(rates) / lane_sum(on)
    for at in range(0, count, LANES):
        harm, crowding = span(table, HARM, at), span(table, CROWDING, at)
        set_span(table, 1, at, harm / (harm + 2.0))
        set_span(table, 3, at, crowding / (crowding + 2.0))
        set_span(table, 5, at, 0.125 * log1p(span(table, SNR, at)))
        set_span(table, 6, at, real(0.25 * mean_rate))
        set_span(table, 7, at, real(1.0))
        drop = harm + span(table, SPENT, at) - 4.0 * span(table, RATE, at)
        log_power = log_nulling = real(0.0)
        for unit in range(len(encoder)):
            hidden = real(0.0)
            for feature in range(FEATURES):
                hidden += encoder[unit, feature] * span(table, feature, at)
            hidden = maximum(hidden, 0.0)
            drop += hidden * decoder[unit, DROP]
            log_power += hidden * decoder[unit, LOG_POWER]
            log_nulling += hidden * decoder[unit, LOG_NULLING]
        set_span(table, FEATURES + DROP, at, drop)
        set_span(table, FEATURES + LOG_POWER, at, log_power)
        set_span(table, FEATURES + LOG_NULLING, at, log_nulling)


@subroutine
def _drop_one(inverse: np.ndarray, table: np.ndarray, count: int) -> bool:
    """Take out the user whose going gains most, if any's does."""
    user, gain, on = -1, 0.0, 0
    for k in range(count):
        if table[IS_ON, k]:
            on += 1
            if table[FEATURES + DROP, k] > gain:
                user, gain = k, table[FEATURES + DROP, k]
    if user < 0 or on == 1:
        return False
    table[IS_ON, user], per_pivot = 0.0, -1 / inverse[0, user, user]
    for k in range(count):
        if table[IS_ON, k]:
            combine(inverse, k, 1.0, entry(inverse, k, user) * per_pivot, inverse, user)
    return True


@subroutine
def _factor(logarithm: float) -> float:
    return math.exp(min(max(logarithm, -MAX_LOG_FACTOR), MAX_LOG_FACTOR))


@allocating
def propose(
    gram: np.ndarray,
    users: int,
    objective: np.ndarray,
    encoder: np.ndarray,
    decoder: np.ndarray,
    scratch: np.ndarray,
) -> Proposal:
    g, p, alpha = np.empty(users), np.empty(users), objective[ALPHA]
    considered, count, strongest = np.empty(users, np.int64), 0, 0.0
    for k in range(users):
        g[k] = gram[0, k, k] + TINY
        strongest = max(strongest, g[k])
    mu = _fill(objective, g, p, scratch)
    for k in range(users):
        considered[count] = k
        count += MARGIN * alpha**2 * g[k] > mu or g[k] == strongest
    width = padded(count, LANES)
    planes, table = new_planes(4, padded(count, HEIGHT), width), new_planes(1, ROWS, width)[0]
    loaded, inverse, q, scales = planes[:2], planes[2:], np.empty(count), np.empty(count)
    for i in range(count):
        own = g[considered[i]]
        table[SNR, i] = max(alpha * own * p[considered[i]], LEAST_SNR)
        q[i], scales[i] = table[SNR, i] / (alpha * own), math.sqrt(table[SNR, i] / own)
        table[IS_ON, i], table[SPENT, i], inverse[0, i, i] = 1.0, mu * q[i], 1.0
    for i in range(count):
        for j in range(count):
            set_entry(
                loaded, i, j, entry(gram, considered[i], considered[j]) * (scales[i] * scales[j])
            )
        loaded[0, i, i] += 1 + LOADING * table[SNR, i]
    solve_positive(loaded, inverse, count, count)
    _load_outputs(inverse, table, count, alpha, encoder, decoder)
    while _drop_one(inverse, table, count):
        _load_outputs(inverse, table, count, alpha, encoder, decoder)

    kept, places = 0, np.empty(count, np.int64)
    for i in range(count):
        if table[IS_ON, i]:
            considered[kept] = considered[i]
            places[kept] = i
            g[kept] = table[SINR, i] / (alpha * q[i]) + TINY
            kept += 1
    mu, highest = _fill(objective, g[:kept], p, scratch), 0.0
    for k in range(kept):
        highest = max(highest, p[k])
    for k in range(kept):
        own = max(p[k], min(LEAST_SNR / (alpha * g[k]), highest))
        p[k] = own * _factor(table[FEATURES + LOG_POWER, places[k]])
        q[k] = own * _factor(table[FEATURES + LOG_NULLING, places[k]])
    return Proposal(considered[:kept], p[:kept], q[:kept], mu)
