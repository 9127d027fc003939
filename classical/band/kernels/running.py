"""What `classical.iterating.run` keeps of one start over a band, and when it ends it."""

import numpy as np

from classical.band.search import (
    FLOOR_CHECKS,
    LEAST_APPROACH,
    LEAST_RISE,
    MOST_RISE,
    STALE_ITERATIONS,
)
from classical.iterating import CALM_CHECKS
from classical.minorisers import TINY
from classical.vector.compiling import inlined, subroutine

# Entries of a run's record, named as in `Runs`. FIRST is the value of a seed.
RECORD = 6
BEST, LAST, FIRST, MARK, CALM, STALE = range(RECORD)


@subroutine
def open_record(record: np.ndarray, value: float) -> None:
    """`value` is that of a start that may stand as a result, or else minus infinity."""
    record[BEST] = record[FIRST] = value if value > -np.inf else -np.inf
    record[LAST] = record[MARK] = -np.inf
    record[CALM] = record[STALE] = 0.0


@inlined
def merit(record: np.ndarray) -> float:
    """By which the starts are screened."""
    return float(max(record[FIRST], record[LAST]))


@inlined
def is_checked(done: int, last: int, under_floors: bool) -> bool:
    return not under_floors or done % FLOOR_CHECKS == 0 or done == last


@subroutine
def has_ended(
    record: np.ndarray,
    value: float,
    tolerance: float,
    patience: int,
    period: int,
    least_rise: float,
    stale_iterations: int,
) -> bool:
    """Take in a new value, with an iteration's figures. A negative tolerance ends nothing."""
    last = record[LAST]
    record[BEST], record[LAST] = max(record[BEST], value), value
    if tolerance < 0:
        return False
    is_calm = abs(value - last) < period * tolerance * abs(value) + TINY
    record[CALM] = record[CALM] + 1 if is_calm else 0.0
    if least_rise > 0:
        best = record[BEST]
        record[STALE] += FLOOR_CHECKS
        if best - (LEAST_APPROACH if best < 0 else least_rise) * abs(best) > record[MARK]:
            record[STALE], record[MARK] = 0.0, best
    is_stale = record[STALE] >= stale_iterations
    return bool(is_stale or record[CALM] >= min(patience, max(CALM_CHECKS, patience // period)))


@inlined
def ends(
    record: np.ndarray, value: float, tolerance: float, patience: int, under_floors: bool
) -> bool:
    """`has_ended`, with the figures of `BandIteration`."""
    period = FLOOR_CHECKS if under_floors else 1
    rise = under_floors * min(LEAST_RISE * tolerance, MOST_RISE)
    return bool(has_ended(record, value, tolerance, patience, period, rise, STALE_ITERATIONS))
