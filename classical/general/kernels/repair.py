"""`General.repaired`, and a start's first multipliers, behind a response."""

import math
from typing import NamedTuple

import numpy as np

from classical.band.kernels.floors import FACTOR, LOG, POWER, Scaling, scale, scale_to_floors
from classical.band.kernels.trials import TrialArrays
from classical.general.iteration import (
    ACTIVE,
    CURVED_AIM,
    PENALTY,
    RAISING_REPAIRS,
    REPAIRS,
    ROUNDING,
    SLACK,
)
from classical.general.kernels.amplifiers import DISTORTION
from classical.general.kernels.merit import (
    LOAD,
    NATS,
    P_SUM,
    UTILITY,
    WANTED,
    WHITE,
    Chain,
    first_rating,
    receive,
)
from classical.general.kernels.network import Response
from classical.minorisers import TINY
from classical.reduced.kernels.objective import BUDGET, floor, set_floor
from classical.vector.compiling import subroutine


class Repair(NamedTuple):
    """Room for `meeting_floors`."""

    scaling: Scaling
    objective: np.ndarray
    factors: np.ndarray  # [K]


@subroutine
def _load_link(chain: Chain, found: Response, scaling: Scaling) -> None:
    """A `BandLink` of the `Reception`, which shares the distortion out by the streams' powers."""
    (users, width), streams, curves = scaling.signal.shape, chain.streams, chain.curves
    for k in range(users):
        scaling.users[POWER, k] = streams[LOAD, k]
        for m in range(len(found.gains)):
            gains, wanted, distortion = found.gains[m, k], chain.band[WANTED, m], 0.0
            for j in range(users):
                distortion += gains[j] * curves[DISTORTION, j] / (chain.totals[P_SUM] + TINY)
            scaling.signal[k, m] = gains[k] * wanted[k]
            for j in range(users):
                sent = (j != k) * wanted[j] + (streams[WHITE, j] - curves[DISTORTION, j])
                scaling.cross[j, k * width + m] = gains[j] * sent + distortion * streams[LOAD, j]


@subroutine
def _meets_floors(room: Repair, subcarriers: int) -> bool:
    """If so, it has set the factors."""
    rows = room.scaling.users
    for k in range(len(room.factors)):
        rows[LOG, k] = 0.0
    if not scale_to_floors(room.scaling, subcarriers, room.objective) >= 0:
        return False
    for k in range(len(room.factors)):
        room.factors[k] = rows[FACTOR, k]
    return True


@subroutine
def _highest(loads: np.ndarray, first: int) -> float:
    """From `first` on. One that is not a number counts as far too high."""
    top = -np.inf
    for at in range(first, len(loads)):
        top = max(top, loads[at] if loads[at] == loads[at] else -SLACK)
    return top


@subroutine
def repaired(
    chain: Chain, found: Response, room: Repair, point: TrialArrays, has_floors: bool
) -> float:
    """Scale the powers of `point` to keep every constraint. Returns its value."""
    users, count, loads, worst = chain.users, len(found.gains), point.rates, 0.0
    is_curved, own = len(chain.amplifiers.splines) > 0, room.objective
    for repair in range(REPAIRS + 1):
        receive(chain, found, point.x, loads)
        worst = _highest(loads, 0)
        if repair == REPAIRS or worst <= ROUNDING:
            break
        for k in range(users):
            room.factors[k] = math.exp(-(1 + repair) * max(_highest(loads, users), 0.0))
        if has_floors:
            for column in range(len(own)):
                own[column] = chain.objective[column]
            for k in range(users):
                set_floor(own, users, k, floor(own, users, k) * (1 + CURVED_AIM * is_curved))
            over, p_sum = _highest(loads, first_rating(users)), chain.totals[P_SUM]
            own[BUDGET] = min(own[BUDGET], p_sum / math.exp(2 * over) if over > 0 else np.inf)
            _load_link(chain, found, room.scaling)
            if not _meets_floors(room, count):
                break
            if repair >= RAISING_REPAIRS and is_curved:
                own[BUDGET] = min(own[BUDGET], p_sum)
                _meets_floors(room, count)
        for at in range(count * users):
            point.x[chain.first_log + at] += math.log(room.factors[at % users])
    value = chain.totals[UTILITY]
    return (value if value == value else -1.0) if worst <= ROUNDING else -math.exp(worst)


@subroutine
def balance(chain: Chain, found: Response, scaling: Scaling, point: TrialArrays) -> None:
    """The multipliers of `General.opened`, for a point that was weighed without any."""
    users, count, loads, of_limits = chain.users, len(found.gains), point.rates, 0.0
    _load_link(chain, found, scaling)
    for k in range(users):
        scaling.users[LOG, k] = 0.0
    scale(scaling, count)
    for k in range(users):
        pull = 0.0
        for m in range(count):
            pull += point.gradient[chain.first_log + m * users + k]
        of_limits += max(pull, 0.0)
        point.worth[k] = -pull * chain.streams[NATS, k] / (scaling.slopes[k, k] + TINY)
    tightest, ties = _highest(loads, users), 0
    for at in range(users, len(loads)):
        ties += loads[at] == tightest
    for at in range(len(loads)):
        own = point.worth[at] if at < users else of_limits * (loads[at] == tightest) / ties
        point.worth[at] = min(max(own, 0.0), PENALTY) if loads[at] > ACTIVE else 0.0
