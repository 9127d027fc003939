"""Noticing that a quick tuning has stalled, and going on or starting anew."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from classical.comparing import better, floors_held, utility_of
from classical.networks.ascending import Bench, ideal_batch
from classical.objective import Objective
from classical.outer import State, joined, take
from milac import Design
from milac.arrays import Array, to_numpy
from milac.design import with_rows

PASSES, LEAST_RISE = 6, 0.005  # further runs of a tuning at most, and the gain that earns another
# Shares of an ideal network's utility. A small array's optima lie so far apart that only this bound
# clears a tuning. On a large one, most stalled tunings of training users lie under the second.
SMALL_ARRAY_SHARE, LARGE_ARRAY_SHARE = 0.9, 0.42
SOLVED_AGAIN = "solved again"


def run_on(found: State, onward: Callable[[np.ndarray, State], State], is_due: Array) -> State:
    """Where it `is_due`, a run goes `onward` for as long as it gains.

    `found` has a `value` and a `depth` for each sample. `onward` gets the samples and their rows.
    """
    depth = found.depth
    rows = np.flatnonzero(np.broadcast_to(to_numpy(is_due), len(depth)))
    for _ in range(PASSES):
        if not len(rows):
            break
        before, last = to_numpy(found.value)[rows], onward(rows, take(found, rows))
        gains = to_numpy(last.value) - before
        source = np.arange(len(depth))
        source[rows[gains > 0]] = len(depth) + np.flatnonzero(gains > 0)
        found, rows = take(joined([found, last]), source), rows[gains > LEAST_RISE * abs(before)]
    return found._replace(depth=depth)


def _has_stalled(H: np.ndarray, objective: Objective, bench: Bench, design: Design) -> np.ndarray:
    """[samples] by the ideal network's design, at the static power of the real one."""
    assert bench.narrowband is not None
    is_band = H.ndim == 4
    ideal = ideal_batch(H, bench).designed(objective) if is_band else bench.narrowband(H, objective)
    ideal = replace(ideal, total_power=objective.total_power(ideal.p.sum(-1)))
    bound = utility_of(ideal, objective)
    share = SMALL_ARRAY_SHARE if bench.layout.is_crowded else LARGE_ARRAY_SHARE
    held, due = (floors_held(each, objective).sum(-1) for each in (design, ideal))
    return np.asarray((held < due) | (utility_of(design, objective) < share * bound))


def or_again(
    H: np.ndarray,
    objective: Objective,
    bench: Bench,
    design: Design,
    thorough: Callable[[np.ndarray, Objective], Design],
) -> Design:
    """Where `design` has stalled, the `thorough` one competes with it. H may have subcarriers."""
    has_stalled = objective.floors.any(-1) & _has_stalled(H, objective, bench, design)
    if not len(rows := np.flatnonzero(has_stalled)):
        return design
    own = objective.for_each(len(H)).take(rows)
    best = better(design[rows], thorough(H[rows], own), own)
    best.stop_reason = np.full(len(rows), SOLVED_AGAIN)
    return with_rows(design, rows, best)
