"""`classical.outer.dinkelbach_rounds` around `Wmmse`'s update, for one start after another."""

from typing import NamedTuple

import numpy as np

from classical.precoders.iteration import BOOST_CUT, BOOST_RISE, MAX_BOOST
from classical.precoders.kernels.precoding import (
    P_SUM,
    TOTALS,
    VALUE,
    Array,
    Precoding,
    assign,
    measure,
    rate_at,
    set_bound,
    set_power,
)
from classical.precoders.kernels.steps import (
    digital_baseband,
    hybrid_baseband,
    move_analog,
    set_analog,
)
from classical.reduced.kernels.objective import ALPHA, EE_WORTH, price, total_power, utility
from classical.vector.compiling import inlined, kernel, subroutine
from classical.vector.lanes import LANES
from classical.vector.planar import copy
from classical.vector.views import load_span, store_span


class Starts(NamedTuple):
    """A row for each. The kernel leaves their ends here, and fills the last four."""

    H: np.ndarray
    objectives: np.ndarray
    now: Precoding
    last_analog: np.ndarray
    last_baseband: np.ndarray
    streak: np.ndarray
    boost: np.ndarray
    iterations: np.ndarray
    rounds: np.ndarray
    converged: np.ndarray
    history: np.ndarray


@inlined
def _row(states: Precoding, n: int) -> Precoding:
    return Precoding(
        states.analog[n], states.baseband[n], states.effective[n], states.form[n], states.link[n]
    )


@subroutine
def _extrapolate(ahead: np.ndarray, last: np.ndarray, momentum: float) -> None:
    """Afterwards `last` holds what `ahead` held."""
    for at in range(0, ahead.size, LANES):
        now = load_span(ahead, at)
        store_span(ahead, at, now + momentum * (now - load_span(last, at)))
        store_span(last, at, now)


@subroutine
def _takes(trial: Precoding, now: Precoding) -> bool:
    if not trial.link[TOTALS, VALUE] >= now.link[TOTALS, VALUE]:
        return False
    assign(trial, now)
    return True


@subroutine
def _update(array: Array, starts: Starts, n: int, spare: Precoding, gamma: float) -> None:
    now, trial, stepped = _row(starts.now, n), _row(spare, 0), _row(spare, 1)
    is_hybrid, streak, boost = len(array.wiring) > 0, starts.streak[n], starts.boost[n]
    assign(now, trial)
    _extrapolate(trial.analog, starts.last_analog[n], streak / (streak + 3))
    _extrapolate(trial.baseband, starts.last_baseband[n], streak / (streak + 3))
    if is_hybrid:
        set_analog(array, trial)
    set_power(array, trial, gamma, now.link[TOTALS, P_SUM])
    starts.streak[n] = streak + 1 if _takes(trial, now) or streak == 0 else streak // 2

    assign(now, trial)
    loading, p_sum = set_bound(array, now.link), now.link[TOTALS, P_SUM]
    if is_hybrid:
        hybrid_baseband(array, trial, loading)
        move_analog(array, trial, stepped.analog, loading, boost)
        set_analog(array, stepped)
        hybrid_baseband(array, stepped, loading)
        set_power(array, stepped, gamma, p_sum)
    else:
        digital_baseband(array, trial, loading)
    set_power(array, trial, gamma, p_sum)
    if is_hybrid:
        boost = min(BOOST_RISE * boost, MAX_BOOST) if _takes(stepped, trial) else BOOST_CUT * boost
    if _takes(trial, now):
        starts.boost[n] = boost


@subroutine
def _run(array: Array, starts: Starts, n: int, spare: Precoding, limits: tuple[float, int]) -> None:
    (tolerance, most), objective, history = limits, array.objective, starts.history[n]
    link, gamma, previous, within = starts.now.link[n], 0.0, np.inf, 0
    measure(array, _row(starts.now, n))
    while True:
        rate, p_sum = rate_at(array, link, 1.0), link[TOTALS, P_SUM]
        power = total_power(objective, p_sum)
        inner = array.users - rate + gamma * objective[ALPHA] * p_sum
        if within == 0 or within >= most or abs(inner - previous) <= tolerance * abs(inner):
            reached, before = utility(objective, rate, power), history[starts.rounds[n]]
            starts.rounds[n] += within > 0
            history[starts.rounds[n]] = reached
            is_calm = abs(reached - before) <= tolerance * before
            starts.converged[n] = is_calm or (objective[EE_WORTH] == 0 and within < most)
            if within > 0 and (starts.converged[n] or starts.rounds[n] >= len(history) - 1):
                return
            gamma, inner, within = price(objective, rate, power), np.inf, 0
        link[TOTALS, VALUE] = rate - gamma * objective[ALPHA] * p_sum
        _update(array, starts, n, spare, gamma)
        previous, within = inner, within + 1
        starts.iterations[n] += 1


@kernel
def run_each(array: Array, starts: Starts, spare: Precoding, limits: tuple[float, int]) -> None:
    """`spare` has two rows. `limits` are the tolerance, and the most iterations in a round."""
    for n in range(len(starts.H)):
        copy(starts.H[n], array.H)
        for column in range(len(array.objective)):
            array.objective[column] = starts.objectives[n, column]
        _run(array, starts, n, spare, limits)
