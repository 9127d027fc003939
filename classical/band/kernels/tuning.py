"""`classical.iterating.run` for L-BFGS: on a network of real parts, or on a digital-MiLAC."""

from typing import NamedTuple

import numpy as np

from classical.band.kernels.circuit import connect, new_circuits, read_currents
from classical.band.kernels.floors import Scaling, meet_floors, new_scaling
from classical.band.kernels.loading import has_floors, mean_of, new_link
from classical.band.kernels.mixing import new_mixer, read_factors
from classical.band.kernels.quasi_newton import (
    SCALES,
    Bounds,
    Trajectory,
    forget,
    learn,
    new_trajectory,
    propose,
)
from classical.band.kernels.running import BEST, ends, is_checked, merit, open_record
from classical.band.kernels.starts import load_channel
from classical.band.kernels.trials import (
    LEVEL,
    P_SUM,
    RATE,
    Transmitter,
    TrialArrays,
    evaluate,
    new_trial,
    respond,
)
from classical.band.quasi_newton import PATIENCE
from classical.iterating import Search
from classical.reduced.kernels.designs import kernel_input
from classical.reduced.kernels.objective import ALPHA, row_of, rows_for, total_power, utility
from classical.vector.compiling import kernel, run_in_chunks, subroutine
from classical.vector.lanes import LANES
from classical.vector.planar import copy, new_planes, padded
from classical.vector.views import scratch_length


class Analog(NamedTuple):
    """Where the parameters lie, with a `Layout`'s fields. Without `laws`, it is a digital-MiLAC."""

    slots: np.ndarray
    size: int
    low: float = -np.inf
    high: float = np.inf
    laws: np.ndarray = np.empty((0, 5))
    hub: np.ndarray = np.empty(0, np.int64)
    leaves: np.ndarray = np.empty(0, np.int64)
    width: int = 0


class Starts(NamedTuple):
    """A row for each start, in the order of their samples."""

    x: np.ndarray
    scales: np.ndarray
    U: np.ndarray  # [starts, K, K], or [starts, 0, 0] for real parts
    p: np.ndarray  # [starts, M, K], as is the next
    prices: np.ndarray
    worth: np.ndarray
    level: np.ndarray
    power_step: np.ndarray  # of the first trial
    is_seed: np.ndarray  # whether that may stand as the result


class Found(NamedTuple):
    x: np.ndarray
    p: np.ndarray  # [samples, M, K]
    F: np.ndarray  # [samples, M or 1, N, K]
    depth: np.ndarray
    value: np.ndarray
    needs: np.ndarray
    B: np.ndarray  # [samples, M, K, K], or [samples, 0, K, K] for real parts


@subroutine
def _place(run: Trajectory, starts: Starts, row: int, analog: Analog) -> None:
    now, scales = run.now, run.vectors[SCALES]
    for slot in range(analog.size):
        now.x[slot], scales[slot] = min(max(0.0, analog.low), analog.high), 1.0
    for part in range(len(analog.slots)):
        now.x[analog.slots[part]] = min(max(starts.x[row, part], analog.low), analog.high)
        scales[analog.slots[part]] = starts.scales[row, part]
    for k in range(len(now.worth)):
        now.worth[k] = starts.worth[row, k]
        for m in range(starts.p.shape[1]):
            now.p[k, m], now.prices[k, m] = starts.p[row, m, k], starts.prices[row, m, k]
        for j in range(starts.U.shape[1]):
            run.U[k, j] = starts.U[row, k, j]
    now.numbers[LEVEL] = starts.level[row]


@subroutine
def _offer(sender: Transmitter, scaling: Scaling, run: Trajectory) -> float:
    """`BandIteration.feasible`'s value, for a link at `run.now`. A better point is kept."""
    now, objective = run.now, sender.objective
    under_floors = has_floors(objective, len(now.worth))
    if under_floors:
        value = meet_floors(scaling, sender.link, objective, now.p)
    else:
        value = utility(objective, now.numbers[RATE], total_power(objective, now.numbers[P_SUM]))
    if value > run.record[BEST]:
        copy(now.whole, run.kept.whole)
        if under_floors:
            copy(scaling.p, run.kept.p)
    return float(value)


@subroutine
def _advance(
    sender: Transmitter,
    scaling: Scaling,
    run: Trajectory,
    trial: TrialArrays,
    bounds: Bounds,
    schedule: np.ndarray,
    first: int,
    last: int,
    tolerance: float,
) -> int:
    """Run the iterations from `first` until `last`, or until they end. Returns the depth."""
    under_floors = has_floors(sender.objective, len(trial.worth))
    for index in range(first, last):
        evaluate(sender, trial, run.U, propose(run, trial, schedule[index], bounds))
        gain = run.now.numbers[P_SUM] - trial.numbers[P_SUM]
        for k in range(len(trial.worth)):
            gain += trial.worth[k] * (trial.rates[k] - run.now.rates[k])
        has_moved = learn(run, trial, gain)
        if not is_checked(index + 1, last, under_floors):
            continue
        if under_floors and not has_moved:
            respond(sender, run.now, run.U)
        if ends(run.record, _offer(sender, scaling, run), tolerance, PATIENCE, under_floors):
            return index + 1
    return last


@subroutine
def _tune_each(
    H: np.ndarray,
    objectives: np.ndarray,
    analog: Analog,
    schedule: np.ndarray,
    tolerance: float,
    screening: int,
    starts: Starts,
    rows: np.ndarray,
    is_free: np.ndarray,
    found: Found,
    room: tuple[Transmitter, Scaling, Trajectory, Trajectory, TrialArrays],
) -> None:
    """Apart from `tune`, where every use of `room` would count references to all its arrays."""
    (sender, scaling, run, best, trial), (_, subcarriers, users, _) = room, H.shape
    circuits, mixer, bounds = sender.circuits, sender.mixer, (analog.low, analog.high, analog.size)
    mixes, screening = len(analog.laws) == 0, min(screening, len(schedule))
    for n in range(len(H)):
        for column in range(objectives.shape[1]):
            sender.objective[column] = objectives[row_of(objectives, n), column]
        if mixes:
            load_channel(H[n], mixer.forward, mixer.backward, scaling.shares)
        else:
            connect(circuits, H[n], analog.hub, analog.leaves)
        for part, slot in enumerate(analog.slots):
            circuits.is_fitted[slot], sender.is_free[slot] = 1.0, is_free[n, part]
        for row in range(rows[n], rows[n + 1]):
            _place(run, starts, row, analog)
            evaluate(sender, run.now, run.U, starts.power_step[row])
            forget(run)
            open_record(run.record, -np.inf)
            if starts.is_seed[row]:
                open_record(run.record, _offer(sender, scaling, run))
            _advance(sender, scaling, run, trial, bounds, schedule, 0, screening, -1.0)
            if row == rows[n] or merit(run.record) > merit(best.record):
                run, best = best, run
        found.depth[n] = _advance(
            sender, scaling, best, trial, bounds, schedule, screening, len(schedule), tolerance
        )
        kept, found.value[n] = best.kept, best.record[BEST]
        respond(sender, kept, best.U)
        if mixes:
            read_factors(mixer, kept.prices, sender.objective[ALPHA], found.F[n, 0], found.B[n])
        else:
            read_currents(circuits, analog.hub, analog.leaves, found.F[n])
        for part, slot in enumerate(analog.slots):
            found.x[n, part] = kept.x[slot]
        for k in range(users):
            found.needs[n, k] = mean_of(best.now.p, k, subcarriers)
            for m in range(subcarriers):
                found.p[n, m, k] = kept.p[k, m]


@kernel
def tune(
    H: np.ndarray,
    objectives: np.ndarray,
    analog: Analog,
    schedule: np.ndarray,
    tolerance: float,
    screening: int,
    starts: Starts,
    rows: np.ndarray,
    is_free: np.ndarray,
    found: Found,
) -> None:
    """Fill `found`. Sample n has the starts from rows[n] until rows[n + 1]."""
    _, subcarriers, users, antennas = H.shape
    mixes, size, width = len(analog.laws) == 0, analog.size, padded(subcarriers, LANES)
    scratch = np.empty(scratch_length(users * mixes, 0))
    sender = Transmitter(
        new_circuits(analog.laws, size, users, len(analog.hub), analog.width),
        new_mixer(users * mixes, antennas * mixes, width, scratch),
        new_link(subcarriers, users, users * width, mixes),
        np.empty(objectives.shape[1]),
        np.zeros((users, users), np.complex128),
        new_planes(1, 1, size)[0, 0],
    )
    run, best = new_trajectory(size, users, width), new_trajectory(size, users, width)
    trial, scaling = new_trial(size, users, width), new_scaling(users, width)
    room = sender, scaling, run, best, trial
    _tune_each(
        H, objectives, analog, schedule, tolerance, screening, starts, rows, is_free, found, room
    )
    scratch[0] = 0.0  # the mixer's views do not keep it alive


def tuned_from(
    H: np.ndarray,
    objectives: np.ndarray,
    analog: Analog,
    search: Search,
    sample: np.ndarray,
    starts: Starts,
    is_free: np.ndarray,
    threads: int | None,
) -> Found:
    """For a checked H [samples, M, K, N]. `sample` [starts] is whose each start is, in order."""
    samples, subcarriers, users, antennas = H.shape
    found = Found(
        np.empty((samples, len(analog.slots))),
        np.empty(H.shape[:3]),
        np.empty((samples, len(analog.laws) or 1, antennas, users), complex),
        np.empty(samples, np.int64),
        np.empty(samples),
        np.empty((samples, users)),
        np.empty((samples, 0 if len(analog.laws) else subcarriers, users, users), complex),
    )
    rows = sample.searchsorted(np.arange(samples + 1))
    effort = search.table, search.tolerance, search.screening

    def work(part: slice) -> None:
        problem = kernel_input(H[part]), rows_for(objectives, part), analog
        own = rows[part.start : part.stop + 1], is_free[part], Found(*(v[part] for v in found))
        tune(*problem, *effort, starts, *own)

    run_in_chunks(work, samples, threads, least=2)
    return found
