"""`classical.band.quasi_newton.QuasiNewton.step` for one channel, around its trial."""

import math
from typing import NamedTuple

import numpy as np

from classical.band.kernels.ascent import bounded, step_of
from classical.band.kernels.running import RECORD
from classical.band.kernels.trials import TrialArrays, new_trial
from classical.band.quasi_newton import (
    FIRST_MOVE,
    LEAST_CURVATURE,
    LEAST_TRUST,
    LONGEST_MOVE,
    MEMORY,
    MOST_TRUST,
    SHRINK,
)
from classical.minorisers import TINY
from classical.vector.compiling import allocating, inlined, subroutine
from classical.vector.lanes import LANES, absolute, lane_sum, maximum, minimum, real, where
from classical.vector.planar import copy, new_planes
from classical.vector.views import load_span, store_span

NUMBERS = 5
GAMMA, TRUST, OVERSHOOT, WAS_DROPPED, NEWEST = range(NUMBERS)
# Rows of `Trajectory.vectors`. IS_LOOSE is 1 where no bound holds a parameter.
VECTORS = 4
SCALES, PER_SCALES, DIRECTION, IS_LOOSE = range(VECTORS)
INVERSE_CURVATURE, SHARE = range(2)  # rows of `Trajectory.pairs`
Bounds = tuple[float, float, int]  # the least and the most, and on how many leading slots


class Trajectory(NamedTuple):
    now: TrialArrays
    kept: TrialArrays
    U: np.ndarray  # [K, K] a mixer's fixed unitary matrix
    vectors: np.ndarray
    moves: np.ndarray  # [MEMORY, slots], a ring whose newest row is numbers[NEWEST]
    changes: np.ndarray
    pairs: np.ndarray  # [2, MEMORY]
    numbers: np.ndarray
    record: np.ndarray


@allocating
def new_trajectory(slots: int, users: int, width: int) -> Trajectory:
    ring = new_planes(2, MEMORY, slots)
    return Trajectory(
        new_trial(slots, users, width),
        new_trial(slots, users, width),
        np.zeros((users, users), np.complex128),
        new_planes(1, VECTORS, slots)[0],
        ring[0],
        ring[1],
        np.zeros((2, MEMORY)),
        np.empty(NUMBERS),
        np.empty(RECORD),
    )


@inlined
def _square(a: np.ndarray, scales: np.ndarray) -> float:
    total = real(0.0)
    for at in range(0, len(a), LANES):
        total += load_span(a, at) * load_span(a, at) * load_span(scales, at)
    return float(lane_sum(total))


@inlined
def _add(a: np.ndarray, factor: float, b: np.ndarray, mask: np.ndarray, c: np.ndarray) -> float:
    """a += factor b mask. Returns the new a's product with c, which the same pass gives free."""
    total = real(0.0)
    for at in range(0, len(a), LANES):
        own = load_span(a, at) + factor * load_span(b, at) * load_span(mask, at)
        store_span(a, at, own)
        total += load_span(c, at) * own
    return float(lane_sum(total))


@subroutine
def forget(run: Trajectory) -> None:
    """Begin at the evaluated `run.now`, with the SCALES that are set."""
    numbers, scales = run.numbers, run.vectors[SCALES]
    numbers[GAMMA] = FIRST_MOVE / math.sqrt(_square(run.now.gradient, scales) + TINY)
    numbers[TRUST], numbers[OVERSHOOT], numbers[WAS_DROPPED], numbers[NEWEST] = 1.0, 0.0, 0.0, 0.0
    for pair in range(MEMORY):
        run.pairs[INVERSE_CURVATURE, pair] = 0.0
    for at in range(0, len(scales), LANES):
        for pair in range(MEMORY):
            store_span(run.moves[pair], at, real(0.0))
            store_span(run.changes[pair], at, real(0.0))
        store_span(run.vectors[PER_SCALES], at, 1.0 / load_span(scales, at))


@inlined
def _bounds_at(bounds: Bounds, at: int) -> tuple[float, float]:
    return (bounds[0], bounds[1]) if at < bounds[2] else (-np.inf, np.inf)


@subroutine
def _load_direction(run: Trajectory, bounds: Bounds) -> None:
    q, is_loose, pairs = run.vectors[DIRECTION], run.vectors[IS_LOOSE], run.pairs
    moves, changes, newest, total = run.moves, run.changes, int(run.numbers[NEWEST]), real(0.0)
    for at in range(0, len(q), LANES):
        x, gradient = load_span(run.now.x, at), load_span(run.now.gradient, at)
        low, high = _bounds_at(bounds, at)
        inward = where(x > low, where(x < high, 0.0, -1.0 * gradient), gradient)
        store_span(is_loose, at, where(inward < 0.0, 0.0, 1.0))
        store_span(q, at, gradient * load_span(is_loose, at))
        total += load_span(moves[newest], at) * load_span(q, at)
    along = lane_sum(total)
    for age in range(MEMORY):
        pair = (newest - age) % MEMORY
        pairs[SHARE, pair] = share = pairs[INVERSE_CURVATURE, pair] * along
        along = _add(q, -share, changes[pair], is_loose, moves[(pair - 1) % MEMORY])
    gamma, scales, total = run.numbers[GAMMA], run.vectors[SCALES], real(0.0)
    for at in range(0, len(q), LANES):
        store_span(q, at, gamma * load_span(q, at) * load_span(scales, at))
        total += load_span(changes[(newest + 1) % MEMORY], at) * load_span(q, at)
    along = lane_sum(total)
    for age in range(MEMORY - 1, -1, -1):
        pair = (newest - age) % MEMORY
        share = pairs[SHARE, pair] - pairs[INVERSE_CURVATURE, pair] * along
        along = _add(q, share, moves[pair], is_loose, changes[(pair + 1) % MEMORY])


@subroutine
def propose(run: Trajectory, trial: TrialArrays, rule: np.ndarray, bounds: Bounds) -> float:
    """Set the trial's x and its loading. Returns its step on the powers."""
    now, numbers, wanted = run.now, run.numbers, run.vectors[DIRECTION]
    features, trust = (1.0, numbers[OVERSHOOT], numbers[WAS_DROPPED]), numbers[TRUST]
    _load_direction(run, bounds)
    step = trust * math.exp(step_of(rule, 0, features))
    momentum = trust * (bounded(step_of(rule, 1, features)) - 1) * (1 - numbers[WAS_DROPPED])
    last = run.moves[int(numbers[NEWEST])]
    for at in range(0, len(wanted), LANES):
        store_span(wanted, at, step * load_span(wanted, at) + momentum * load_span(last, at))
    scale = 1 / math.sqrt(max(_square(wanted, run.vectors[PER_SCALES]) / LONGEST_MOVE**2, 1.0))
    loading = 2 * len(wanted)
    copy(now.whole[loading:], trial.whole[loading:])
    copy(now.next_prices, trial.prices)
    for at in range(0, len(wanted), LANES):
        moved = load_span(now.x, at) + scale * load_span(wanted, at)
        low, high = _bounds_at(bounds, at)
        store_span(trial.x, at, minimum(maximum(moved, low), high))
    return float(bounded(step_of(rule, 2, features)))


@subroutine
def learn(run: Trajectory, trial: TrialArrays, gain: float) -> bool:
    """Remember the evaluated trial. Returns whether the run has moved there for its `gain`."""
    now, numbers, trust = run.now, run.numbers, run.numbers[TRUST]
    numbers[NEWEST] = pair = (int(numbers[NEWEST]) + 1) % MEMORY
    move, change = run.moves[pair], run.changes[pair]
    bends = spreads = lengths = slopes = old_slopes = real(0.0)
    for at in range(0, len(move), LANES):
        old, new = load_span(now.gradient, at), load_span(trial.gradient, at)
        own = load_span(trial.x, at) - load_span(now.x, at)
        difference = where(absolute(own) > 0.0, old - new, 0.0)
        store_span(move, at, own)
        store_span(change, at, difference)
        bends, slopes, old_slopes = (
            bends + own * difference,
            slopes + new * own,
            old_slopes + old * own,
        )
        spreads += difference * difference * load_span(run.vectors[SCALES], at)
        lengths += own * own * load_span(run.vectors[PER_SCALES], at)
    curvature, spread, length = lane_sum(bends), lane_sum(spreads), lane_sum(lengths)
    is_curved = curvature > LEAST_CURVATURE * math.sqrt(length * spread) + TINY
    run.pairs[INVERSE_CURVATURE, pair] = 1 / curvature if is_curved else 0.0
    numbers[GAMMA] = curvature / spread if is_curved else numbers[GAMMA]
    overshoot = -lane_sum(slopes) / (abs(lane_sum(old_slopes)) + TINY)
    is_taken = gain >= 0 or trust < LEAST_TRUST or length == 0
    numbers[OVERSHOOT], numbers[WAS_DROPPED] = min(max(overshoot, -1.0), 1.0), 1.0 - is_taken
    grown = min(2 * trust, 1.0 if is_curved else MOST_TRUST)
    numbers[TRUST] = grown if is_taken else SHRINK * min(trust, 1.0)
    if not (is_taken and math.isfinite(gain)):
        return False
    copy(trial.whole, now.whole)
    return True
