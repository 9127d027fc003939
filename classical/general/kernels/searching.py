"""`classical.iterating.run` for `General`, on one channel after another."""

from typing import NamedTuple

import numpy as np

from classical.band.kernels.floors import new_scaling
from classical.band.kernels.loading import has_floors
from classical.band.kernels.quasi_newton import (
    SCALES,
    Bounds,
    Trajectory,
    forget,
    learn,
    new_trajectory,
    propose,
)
from classical.band.kernels.running import BEST, has_ended, is_checked, merit, open_record
from classical.band.kernels.trials import LEVEL, TrialArrays, new_trial
from classical.band.quasi_newton import PATIENCE
from classical.band.search import FLOOR_CHECKS, LEAST_RISE, MOST_RISE
from classical.general.iteration import MOST_MULTIPLIER, PENALTY, REPRICING, STALE_ITERATIONS
from classical.general.kernels.amplifiers import CURVES, Amplifiers
from classical.general.kernels.merit import (
    BAND,
    STREAMS,
    TOTALS,
    Chain,
    first_rating,
    rating_penalty,
    receive,
    weigh,
)
from classical.general.kernels.network import Circuit, Response, new_response, pull_back, respond
from classical.general.kernels.repair import Repair, balance, repaired
from classical.vector.compiling import kernel, subroutine
from classical.vector.lanes import LANES, absolute, where
from classical.vector.planar import copy, new_planes, padded
from classical.vector.views import load_span, store_span


class Effort(NamedTuple):
    """Of a `Search`."""

    schedule: np.ndarray  # the rows of its layers, which begin at the policy's first
    depth: int  # of the whole policy
    tolerance: float
    screening: int
    bounds: Bounds  # on all of the analog part's parameters
    log_factors: np.ndarray  # on all powers, of which each start takes the best; may be empty


class Starts(NamedTuple):
    """Sample n has the rows from rows[n] until rows[n + 1]."""

    rows: np.ndarray
    x: np.ndarray
    scales: np.ndarray
    is_free: np.ndarray  # 1 or 0, like x
    U: np.ndarray  # planar [starts, 2, K, K] of a `Lifting`, or empty


class Found(NamedTuple):
    """For each sample."""

    start: np.ndarray  # the row of the best
    x: np.ndarray
    last: np.ndarray  # the x that its run ended at
    value: np.ndarray
    depth: np.ndarray


class Stages(NamedTuple):
    circuit: Circuit
    rows: np.ndarray  # of `respond`
    found: Response
    chain: Chain
    repair: Repair
    is_free: np.ndarray


@subroutine
def _evaluate(stages: Stages, point: TrialArrays, is_floored: bool, progress: float) -> None:
    """The merit and its gradient, for the response at the point's controls."""
    chain, found, gradient = stages.chain, stages.found, point.gradient
    receive(chain, found, point.x, point.rates)
    weigh(chain, found, point, is_floored, rating_penalty(is_floored, progress))
    slopes = chain.of_gains, chain.of_peaks, chain.gathered
    pull_back(stages.circuit, stages.rows, found, slopes, gradient)
    for at in range(0, len(gradient), LANES):
        own = load_span(gradient, at) * load_span(stages.is_free, at)
        store_span(gradient, at, where(absolute(own) < np.inf, own, 0.0))


@subroutine
def _shift(source: np.ndarray, target: np.ndarray, first: int, by: float) -> None:
    """A copy, with `by` added to the entries from `first` on."""
    for at in range(0, len(source), LANES):
        store_span(target, at, load_span(source, at) + by * (at >= first))


@subroutine
def _open(stages: Stages, run: Trajectory, x: np.ndarray, effort: Effort, is_floored: bool) -> None:
    chain, found, now, kept = stages.chain, stages.found, run.now, run.kept
    respond(stages.circuit, stages.rows, x, found)
    shift, best = 0.0, -np.inf
    for factor in effort.log_factors:
        _shift(x, kept.x, chain.first_log, factor)
        value = repaired(chain, found, stages.repair, kept, is_floored)
        shift, best = (factor, value) if value > best else (shift, best)
    _shift(x, now.x, chain.first_log, shift)
    copy(now.x, kept.x)
    value = repaired(chain, found, stages.repair, kept, is_floored)
    open_record(run.record, value)
    if value >= 0 or not is_floored:
        copy(kept.x, now.x)
    for at in range(len(now.worth)):
        now.worth[at] = 0.0
    receive(chain, found, now.x, now.rates)
    weigh(chain, found, now, is_floored, 1.0)
    balance(chain, found, stages.repair.scaling, now)
    _evaluate(stages, now, is_floored, 0.0)
    forget(run)


@subroutine
def _reprice(point: TrialArrays, first: int, penalty: float) -> bool:
    """Whether any multiplier has changed. The ratings' begin at `first`."""
    has_changed = False
    for at in range(len(point.worth)):
        own = point.worth[at] + (PENALTY if at < first else penalty) * point.rates[at]
        own = min(max(own, 0.0), MOST_MULTIPLIER)
        has_changed, point.worth[at] = has_changed or own != point.worth[at], own
    return has_changed


@subroutine
def _advance(
    stages: Stages, run: Trajectory, trial: TrialArrays, effort: Effort, first: int, last: int
) -> int:
    """Run the iterations from `first` until `last`, or until they end. Returns the depth."""
    chain, now = stages.chain, run.now
    is_floored, is_current = has_floors(chain.objective, chain.users), False
    tolerance = effort.tolerance if last > effort.screening else -1.0
    rise = min(LEAST_RISE * tolerance, MOST_RISE) if is_floored else FLOOR_CHECKS * tolerance
    for index in range(first, last):
        progress = (index - index % REPRICING) / effort.depth
        penalty, is_due = rating_penalty(is_floored, progress), index % REPRICING == 0 and index > 0
        if is_due and _reprice(now, first_rating(chain.users), penalty):
            if not is_current:
                respond(stages.circuit, stages.rows, now.x, stages.found)
            _evaluate(stages, now, is_floored, progress)
        step = propose(run, trial, effort.schedule[index], effort.bounds)
        for at in range(chain.first_log, len(now.x)):
            trial.x[at] = now.x[at] + step * (trial.x[at] - now.x[at])
        respond(stages.circuit, stages.rows, trial.x, stages.found)
        _evaluate(stages, trial, is_floored, progress)
        is_current = learn(run, trial, trial.numbers[LEVEL] - now.numbers[LEVEL])
        if not is_checked(index + 1, last, True):
            continue
        if not is_current:
            respond(stages.circuit, stages.rows, now.x, stages.found)
        copy(now.x, trial.x)
        value, is_current = repaired(chain, stages.found, stages.repair, trial, is_floored), True
        if value > run.record[BEST]:
            copy(trial.x, run.kept.x)
        if has_ended(run.record, value, tolerance, PATIENCE, FLOOR_CHECKS, rise, STALE_ITERATIONS):
            return index + 1
    return last


@subroutine
def _take_up(stages: Stages, starts: Starts, row: int) -> None:
    copy(starts.is_free[row], stages.is_free)
    copy(starts.U[row], stages.found.lifting.U)


@subroutine
def _search(
    stages: Stages,
    effort: Effort,
    starts: Starts,
    n: int,
    found: Found,
    room: tuple[Trajectory, Trajectory, TrialArrays],
) -> None:
    (run, best, trial), count, top = room, len(effort.schedule), -np.inf
    is_floored = has_floors(stages.chain.objective, stages.chain.users)
    for row in range(starts.rows[n], starts.rows[n + 1]):
        copy(starts.scales[row], run.vectors[SCALES])
        _take_up(stages, starts, row)
        _open(stages, run, starts.x[row], effort, is_floored)
        depth = _advance(stages, run, trial, effort, 0, effort.screening or count)
        standing = merit(run.record) if effort.screening else run.record[BEST]
        if row == starts.rows[n] or standing > top:
            run, best, top, found.start[n], found.depth[n] = best, run, standing, row, depth
    if effort.screening:
        _take_up(stages, starts, found.start[n])
        found.depth[n] = _advance(stages, best, trial, effort, effort.screening, count)
    copy(best.kept.x, found.x[n])
    copy(best.now.x, found.last[n])
    found.value[n] = best.record[BEST]


@kernel
def search_each(
    circuit: Circuit,
    amplifiers: Amplifiers,
    is_rated: bool,
    rows: np.ndarray,
    objectives: np.ndarray,
    effort: Effort,
    starts: Starts,
    found: Found,
) -> None:
    """Fill `found`, for the `rows` [samples, M, K, N] of `respond`."""
    (_, count, users, antennas), slots = rows.shape, starts.x.shape[1]
    width, parts, solved = padded(users, LANES), circuit.figures.shape[1], circuit.weights.shape[1]
    response = new_response(circuit, users, antennas, is_rated)
    chain = Chain(
        users,
        effort.bounds[2],
        amplifiers,
        np.zeros(objectives.shape[1]),
        np.zeros((CURVES, users)),
        np.zeros((STREAMS, width)),
        new_planes(BAND, count, width),
        np.zeros(TOTALS),
        np.zeros(parts * is_rated),
        np.zeros(parts * is_rated),
        new_planes(count, users, width),
        circuit.weights,
        np.zeros((solved, width)),
    )
    scaling = new_scaling(users, padded(count, LANES))
    repair = Repair(scaling, np.zeros(objectives.shape[1]), np.zeros(users))
    limits, is_free = first_rating(users) + parts * is_rated, np.zeros(slots)
    runs = new_trajectory(slots, limits, 0), new_trajectory(slots, limits, 0)
    room = runs[0], runs[1], new_trial(slots, limits, 0)
    for n in range(len(rows)):
        for column in range(objectives.shape[1]):
            chain.objective[column] = objectives[n, column]
        stages = Stages(circuit, rows[n], response, chain, repair, is_free)
        _search(stages, effort, starts, n, found, room)
