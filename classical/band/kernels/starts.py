"""`classical.band.ascent.Ascent.starts` for one channel."""

import math

import numpy as np

from classical.band.ascent import OFF_SHARE
from classical.band.kernels.ascent import LEVEL, SQUARE, Channel, State, assess, orthonormalise
from classical.band.kernels.floors import Scaling, imply_worths, meet_floors
from classical.band.kernels.loading import has_floors
from classical.band.kernels.running import open_record
from classical.band.loading import MOST_LEVEL
from classical.band.network import NUDGE, POWER_ITERATIONS, REFLECTED, SEED_LOSS
from classical.band.openings import CONTESTED, MUTED
from classical.minorisers import TINY
from classical.reduced.kernels.objective import (
    ALPHA,
    BUDGET,
    EE_WORTH,
    balanced_power,
    floor,
    priority,
    row_length,
    scale_priority,
)
from classical.reduced.kernels.starts import water_filling
from classical.vector.compiling import streaming, subroutine
from classical.vector.lanes import LANES, abs2, lane_sum, real
from classical.vector.planar import combine, copy, load, product, row_product, set_entry
from classical.vector.views import new_vector, open_scratch
from milac.arrays import MAX_GAIN


@streaming
def load_channel(H: np.ndarray, forward: np.ndarray, backward: np.ndarray, g: np.ndarray) -> bool:
    """Those of a `Channel`, from H [M, K, N]. False if it is not finite or too large."""
    width = g.shape[1]
    for k in range(H.shape[1]):
        for m in range(len(H)):
            at, row = k * width + m, H[m, k]
            for n in range(len(row)):
                backward[0, at, n], backward[1, at, n] = row[n].real, -row[n].imag
            g[k, m] = row_product(backward, at, backward, at).real
            if not g[k, m] <= MAX_GAIN:
                return False
    rows = H.shape[1] * width
    for first in range(0, rows, LANES):
        for n in range(H.shape[2]):
            for at in range(first, first + LANES):
                forward[0, n, at], forward[1, n, at] = backward[0, at, n], -backward[1, at, n]
    return True


@subroutine
def load_directions(channel: Channel, V: np.ndarray, overlaps: np.ndarray) -> None:
    """The dominant directions, and overlaps[k, j], user k's mean gain from direction j."""
    (users, width), backward, heard = channel.g.shape, channel.backward, channel.heard
    subcarriers = channel.link.subcarriers
    for k in range(users):
        strongest = 0
        for m in range(subcarriers):
            strongest = m if channel.g[k, m] > channel.g[k, strongest] else strongest
        combine(V, k, 0.0, 1 + 0j, backward, k * width + strongest)
        for _ in range(POWER_ITERATIONS):
            combine(channel.spare, 0, 0.0, 0j, V, k)
            for at in range(k * width, k * width + subcarriers):
                combine(channel.spare, 0, 1.0, row_product(backward, at, V, k), backward, at)
            scale = 1 / math.sqrt(row_product(channel.spare, 0, channel.spare, 0).real + TINY**2)
            combine(V, k, 0.0, scale + 0j, channel.spare, 0)
    product(V, channel.forward, heard, users, channel.antennas, heard.shape[2])
    for k in range(users):
        for j in range(users):
            total = real(0.0)
            for m in range(0, width, LANES):
                total += abs2(load(heard, j, k * width + m))
            overlaps[k, j] = lane_sum(total) / subcarriers


@subroutine
def fill(
    objective: np.ndarray,
    overlaps: np.ndarray,
    quiet: np.ndarray,
    p: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """`classical.band.loading.first_loading`'s p [K] before floors, with `quiet` users muted."""
    users = len(p)
    open_scratch(scratch)
    spread, g = new_vector(scratch, row_length(users)), new_vector(scratch, users)
    filled, budget = new_vector(scratch, users), objective[BUDGET]
    for column in range(len(objective)):
        spread[column] = real(objective[column])
    for k in range(users):
        g[k] = real(overlaps[k, k])
        scale_priority(spread, users, k, MUTED if quiet[k] else 1.0)
    opening = min(budget, balanced_power(objective))
    water_filling(g, spread, real(opening if objective[EE_WORTH] > 0 else budget), filled)
    for k in range(users):
        p[k] = filled[k, 0]


@subroutine
def is_contested(objective: np.ndarray, overlaps: np.ndarray, p: np.ndarray, k: int) -> bool:
    users = len(p)
    for j in range(users):
        least = min(p[j] + floor(objective, users, j), p[k] + floor(objective, users, k))
        reach = overlaps[k, j] / (overlaps[k, k] + TINY) + overlaps[j, k] / (overlaps[j, j] + TINY)
        if j != k and least > 0 and reach > CONTESTED:
            return True
    return False


@subroutine
def begin(
    channel: Channel,
    now: State,
    V: np.ndarray,
    overlaps: np.ndarray,
    quiet: np.ndarray,
    p: np.ndarray,
    is_lossless: bool,
) -> None:
    """Set `now` to the start with the powers p."""
    objective, users, level = channel.objective, len(p), MOST_LEVEL
    alpha = objective[ALPHA]
    copy(V, now.F)
    for k in range(users):
        now.worth[k] = priority(objective, users, k) * (MUTED if quiet[k] else 1.0)
        x, own = alpha * overlaps[k, k] * p[k], alpha * overlaps[k, k] + TINY
        level = min(level, (1 + x) * (1 + (1 - alpha) * x) / (alpha * own * now.worth[k] + TINY))
        nats = floor(objective, users, k)
        raised = max(p[k], min(math.expm1(nats) / (alpha * own), objective[BUDGET]))
        channel.stiffness[k] = raised / (1 + overlaps[k, k] * raised * (nats == 0))
        for m in range(channel.link.subcarriers):
            now.p[k, m] = raised
        now.F[0, k, k] += NUDGE
        now.F[0, k, channel.antennas + k] = 0.0 if is_lossless else REFLECTED
    for k in range(users):
        now.worth[k] *= level
    _open(channel, now)
    now.numbers[LEVEL] = level


@subroutine
def _open(channel: Channel, now: State) -> None:
    """Make F orthonormal, by the channel's `stiffness`, and forget any earlier run."""
    users = len(now.worth)
    for k in range(users):
        combine(now.gradient, k, 0.0, 0j, now.F, k)
        combine(now.direction, k, 0.0, 0j, now.F, k)
    product(now.F, channel.forward, now.Z, users, channel.antennas, now.Z.shape[2])
    orthonormalise(channel, now.F, now.Z)
    now.numbers[SQUARE] = 1.0
    open_record(now.record, -np.inf)


@subroutine
def offer(channel: Channel, scaling: Scaling, now: State, value: float) -> float:
    """`BandIteration.feasible`'s value for a state that is assessed at `value`.

    Its powers are in `scaling.p`.
    """
    if has_floors(channel.objective, len(now.worth)):
        return float(meet_floors(scaling, channel.link, channel.objective, now.p))
    copy(now.p, scaling.p)
    return value


@subroutine
def begin_at_seed(
    channel: Channel,
    scaling: Scaling,
    now: State,
    V: np.ndarray,
    W: np.ndarray,
    p: np.ndarray,
    is_lossless: bool,
) -> None:
    """`classical.band.ascent.Ascent.seeded` for the design (W [N, K], p)."""
    (antennas, users), link, F, least = W.shape, channel.link, now.F, 0.0
    for k in range(users):
        least = max(least, OFF_SHARE * p[k])
    for k in range(users):
        channel.stiffness[k] = p[k] if p[k] > least else 0.0
        for m in range(link.subcarriers):
            now.p[k, m] = channel.stiffness[k]
        combine(F, k, 0.0, 0j, V, k)
        scale = math.sqrt((1 - SEED_LOSS) / p[k]) if p[k] > max(least, TINY**2) else 0.0
        for n in range(antennas):
            set_entry(F, k, n, scale * W[n, k])
        for j in range(0 if is_lossless else k):  # Cholesky's factor of I - F^H F
            set_entry(F, k, antennas + j, -row_product(F, j, F, k) / F[0, j, antennas + j])
        if not is_lossless:
            F[0, k, antennas + k] = math.sqrt(max(1 - row_product(F, k, F, k).real, TINY))
    for k in range(users):
        if channel.stiffness[k] == 0:
            combine(F, k, 0.0, 1 + 0j, V, k)
            F[0, k, k] += NUDGE
            F[0, k, antennas + k] = 0.0 if is_lossless else REFLECTED
    _open(channel, now)
    open_record(now.record, offer(channel, scaling, now, assess(channel, now)))
    copy(F, now.kept_F)
    copy(scaling.p, now.kept_p)
    now.numbers[LEVEL] = imply_worths(scaling, link, channel.objective, now.p, now.worth)
