"""`classical.band.search.best_runs`, from H to the design."""

import math

import numpy as np

from classical.band.kernels.ascent import NUMBERS, Channel, State, assess, iterate, rank
from classical.band.kernels.floors import Scaling, new_scaling
from classical.band.kernels.loading import LOAD, has_floors, listen, load_gains, mean_of, new_link
from classical.band.kernels.running import BEST, RECORD, ends, is_checked, merit
from classical.band.kernels.starts import (
    begin,
    begin_at_seed,
    fill,
    is_contested,
    load_channel,
    load_directions,
    offer,
)
from classical.iterating import CALM_CHECKS
from classical.reduced.kernels.designs import EE, ITERATIONS, SE, TOTAL_POWER
from classical.reduced.kernels.objective import ALPHA, priority, row_of, total_power
from classical.vector.compiling import allocating, kernel, subroutine
from classical.vector.lanes import LANES
from classical.vector.planar import HEIGHT, WIDTH, copy, new_planes, padded, product
from classical.vector.views import scratch_length


@allocating
def _new_channel(subcarriers: int, users: int, antennas: int, columns: int) -> Channel:
    rows, width = padded(users, HEIGHT), padded(subcarriers, LANES)
    heard, lifted = padded(users * width, WIDTH), padded(antennas + users, WIDTH)
    heard += WIDTH * (heard % 256 == 0)  # rows a power of two apart would share cache sets
    return Channel(
        antennas,
        new_planes(2, antennas, heard),
        new_planes(2, users * width, lifted),
        new_planes(1, users, width)[0],
        np.empty(columns),
        new_link(subcarriers, users, heard, False),
        new_planes(1, rows, heard)[0],
        new_planes(2, rows, heard),
        new_planes(2, rows, lifted),
        new_planes(2, rows, lifted),
        new_planes(2, rows, rows),
        np.empty(users),
        np.empty(users, np.int64),
    )


@allocating
def _new_state(channel: Channel) -> State:
    (_, rows, lifted), (users, width) = channel.gradient.shape, channel.g.shape
    F, p = new_planes(8, rows, lifted), new_planes(2, users, width)
    Z = new_planes(2, rows, channel.heard.shape[2])
    numbers, record = np.empty(NUMBERS), np.empty(RECORD)
    return State(F[:2], Z, p[0], np.empty(users), F[2:4], F[4:6], F[6:], p[1], numbers, record)


@subroutine
def _advance(
    channel: Channel,
    scaling: Scaling,
    now: State,
    schedule: np.ndarray,
    first: int,
    last: int,
    tolerance: float,
) -> int:
    """Run the iterations from `first` until `last`, or until they end. Returns the depth."""
    under_floors = has_floors(channel.objective, len(now.worth))
    assess(channel, now)
    for index in range(first, last):
        iterate(channel, now, schedule[index])
        value = assess(channel, now)
        if not is_checked(index + 1, last, under_floors):
            continue
        value = offer(channel, scaling, now, value)
        if value > now.record[BEST]:
            copy(now.F, now.kept_F)
            copy(scaling.p, now.kept_p)
        if ends(now.record, value, tolerance, CALM_CHECKS, under_floors):
            return index + 1
    return last


@subroutine
def _finish(
    channel: Channel,
    best: State,
    bandwidth_hz: float,
    F: np.ndarray,
    D: np.ndarray,
    W: np.ndarray,
    sinr: np.ndarray,
    scores: np.ndarray,
) -> None:
    link, (subcarriers, antennas, users), rate = channel.link, W.shape, 0.0
    product(best.kept_F, channel.forward, best.Z, users, antennas, best.Z.shape[2])
    load_gains(link, best.Z)
    scores[TOTAL_POWER] = total_power(
        channel.objective, listen(link, best.kept_p, channel.objective[ALPHA])
    )
    for k in range(users):
        scores[k] = link.means[LOAD, k]
        for n in range(antennas):
            F[n, k] = complex(best.kept_F[0, k, n], best.kept_F[1, k, n])
    amplitudes = channel.stiffness
    for m in range(subcarriers):
        for k in range(users):
            D[m, k, k] = amplitudes[k] = math.sqrt(best.kept_p[k, m])
            sinr[m, k] = link.signal[k, m] / link.noise[k, m]
            rate += math.log1p(sinr[m, k])
        for n in range(antennas):
            for k in range(users):
                W[m, n, k] = complex(F[n, k].real * amplitudes[k], F[n, k].imag * amplitudes[k])
    scores[SE] = rate / (subcarriers * math.log(2))
    scores[EE] = bandwidth_hz * scores[SE] / scores[TOTAL_POWER]


@kernel
def flatten(H: np.ndarray, flat: np.ndarray) -> bool:
    """Fill `flat` with `classical.band.network.flattened`. False if H is unusable."""
    _, subcarriers, users, antennas = H.shape
    channel = _new_channel(subcarriers, users, antennas, 0)
    V, overlaps = np.zeros_like(channel.gradient), np.empty((users, users))
    for n in range(len(H)):
        if not load_channel(H[n], channel.forward, channel.backward, channel.g):
            return False
        load_directions(channel, V, overlaps)
        for k in range(users):
            gain = math.sqrt(overlaps[k, k])
            for column in range(antennas):
                flat[n, k, column] = complex(gain * V[0, k, column], -gain * V[1, k, column])
    return True


@kernel
def solve(
    H: np.ndarray,
    objectives: np.ndarray,
    bandwidth_hz: float,
    schedule: np.ndarray,
    tolerance: float,
    screening: int,
    muted: np.ndarray,
    starts: int,
    is_lossless: bool,
    seed_W: np.ndarray,
    seed_p: np.ndarray,
    F: np.ndarray,
    D: np.ndarray,
    W: np.ndarray,
    sinr: np.ndarray,
    scores: np.ndarray,
    standing: np.ndarray,
) -> bool:
    """Fill the last six, with the fields of a `Search`. D is zero. False if H is unusable.

    The seeds are narrowband designs, or empty. A row of `standing` is the value under all floors,
    and each user's need of power.
    """
    _, subcarriers, users, antennas = H.shape
    channel = _new_channel(subcarriers, users, antennas, objectives.shape[1])
    now, best, V = _new_state(channel), _new_state(channel), np.zeros_like(channel.gradient)
    overlaps, (unmuted, p, merits) = np.empty((users, users)), np.empty((3, users))
    ranked, quiet = np.empty(users, np.int64), np.empty(users, np.bool_)
    scratch, screening = np.empty(scratch_length(0, 5 * users)), min(screening, len(schedule))
    scaling = new_scaling(users, channel.g.shape[1])

    for n in range(len(H)):
        if not load_channel(H[n], channel.forward, channel.backward, channel.g):
            return False
        for column in range(objectives.shape[1]):
            channel.objective[column] = objectives[row_of(objectives, n), column]
        load_directions(channel, V, overlaps)
        for k in range(users):
            merits[k], quiet[k] = priority(channel.objective, users, k) * overlaps[k, k], False
        rank(merits, ranked)
        fill(channel.objective, overlaps, quiet, unmuted, scratch)
        tried = 0
        if len(seed_p):
            begin_at_seed(channel, scaling, best, V, seed_W[n], seed_p[n], is_lossless)
            _advance(channel, scaling, best, schedule, 0, screening, -1.0)
        for variant in range(len(muted)):
            is_wanted = True
            for place, k in enumerate(ranked):
                quiet[k] = muted[variant, place]
                is_wanted &= not quiet[k] or is_contested(channel.objective, overlaps, unmuted, k)
            if starts and (tried == starts or not is_wanted):
                continue
            fill(channel.objective, overlaps, quiet, p, scratch)
            begin(channel, now, V, overlaps, quiet, p, is_lossless)
            _advance(channel, scaling, now, schedule, 0, screening, -1.0)
            if not (tried or len(seed_p)) or merit(now.record) > merit(best.record):
                now, best = best, now
            tried += 1
        scores[n, ITERATIONS] = _advance(
            channel, scaling, best, schedule, screening, len(schedule), tolerance
        )
        standing[n, 0] = best.record[BEST]
        for k in range(users):
            standing[n, 1 + k] = mean_of(best.p, k, subcarriers)
        _finish(channel, best, bandwidth_hz, F[n], D[n], W[n], sinr[n], scores[n])
    return True
