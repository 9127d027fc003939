"""Absent users and sleeping RF chains, around any solver.

An absent user has a channel of zeros, and no stream. Where idle chains sleep, the search puts the
least useful ones to sleep step by step, solves again each time, and keeps the best design.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial, reduce, wraps
from typing import Concatenate, ParamSpec

import numpy as np

from classical.comparing import better
from classical.etas import at_etas
from classical.objective import Objective, objective_of
from classical.reduced.kernels.objective import problem_table
from milac import Design, PowerModel, Utility
from milac.architectures import (
    BUILT_IN,
    DIGITAL,
    DigitalMilac,
    Hybrid,
    Milac,
    architecture_of,
    coupled,
    rescored,
)
from milac.arrays import Array, abs2, is_tensor, like, namespace, to_numpy, with_subcarriers
from milac.checking import DEMANDS, STAGES, Checked
from milac.demands import Demands, checked_etas, with_demands
from milac.design import with_rows
from milac.power import sleep_saving
from milac.scoring import ARRAYS, channel_of, factors_of, presented, scored
from milac.support.overrides import with_fields

Solve = Callable[[Checked], Design]
_Options = ParamSpec("_Options")
STEP = 0.85  # the share of the chains that stays awake in a step; few chains go one at a time
SERVED = 1e-6  # bit/s/Hz


def waking(
    solve: Callable[Concatenate[Checked, _Options], Design],
) -> Callable[Concatenate[Checked, _Options], Design]:
    """A solver that has all users and keeps all chains awake, as one that need not."""

    @wraps(solve)
    def solved(problem: Checked, /, *given: _Options.args, **named: _Options.kwargs) -> Design:
        if problem.present is None and problem.system.sleep_share is None:
            return solve(problem, *given, **named)
        return with_idle_chains(lambda own: solve(own, *given, **named), problem)

    return solved


def with_idle_chains(solve: Solve, problem: Checked, kind: type[Objective] = Objective) -> Design:
    """`solve` gets batches without `present` and `sleep_share`. `kind` is its objective."""
    system, batch = problem.system, problem._replace(given=problem.H)
    static_w = problem.architecture.static_power(system, *problem.H.shape[-2:]).total
    if kind is Objective and _is_stock(problem):
        objective = Objective.from_table(problem_table(batch))
    else:
        objective = objective_of(batch, static_w, kind)
    if system.sleep_share is None:
        design = _silenced(batch, solve(batch._replace(present=None)), problem.present)
        return presented(problem, objective.reported(design, system))
    if kind is not Objective:
        raise ValueError(
            f"sleep_share does not combine with the model's objective {kind.__name__}; state it "
            "as the utility or the power_model of a Problem"
        )
    if problem.start is not None:
        raise ValueError("sleep_share does not combine with a start, whose chains stay as they are")
    is_isolated = problem.layout is not None or problem.features.isdisjoint(ARRAYS)
    candidates = [*_candidates(solve, batch if is_isolated else _seen(batch), static_w)]
    design = at_etas(
        lambda each: reduce(partial(better, objective=each), candidates), objective, problem.eta
    )
    return presented(problem, design if is_isolated else coupled(design, problem.S))


def _seen(problem: Checked) -> Checked:
    """For isolated antennas, on the channel that the chains see through the array."""
    H, error = channel_of(problem, problem.architecture)
    H = like(H.reshape(problem.H.shape), problem.H)
    error = error if error is None else to_numpy(error)
    return problem._replace(H=H, given=H, error=error, S=None, features=problem.features - ARRAYS)


def _candidates(solve: Solve, problem: Checked, static_w: float) -> Iterator[Design]:
    """For ever fewer chains, at each eta that is asked and at the ends that those refer to."""
    system, architecture = problem.system, problem.architecture
    samples, *_, users, antennas = problem.H.shape
    chains, etas = architecture.chains(system, users, antennas), checked_etas(problem.eta).tolist()
    etas = sorted({*etas, 0.0, 1.0} if any(0 < eta < 1 for eta in etas) else {*etas})
    if static_w <= (chains - 1) * sleep_saving(system):
        raise ValueError(f"the static power of {architecture} has no RF chains that could sleep")
    problem = problem._replace(eta=etas if len(etas) > 1 else etas[0])

    def awake(own: Checked, wanted_w: float) -> Design:
        return solve(_drawing(own, wanted_w))

    design, count = _silenced(problem, awake(problem, static_w), problem.present), chains
    while True:
        each = [design[:, n] for n in range(len(etas))] if len(etas) > 1 else [design]
        yield from each
        if not (count := int(STEP * count)):
            return
        rates = to_numpy(each[0].rates)
        rows = np.arange(samples)
        if _has_a_chain_for_each_user(problem):  # more chains than served users gain nothing
            rows = np.flatnonzero((rates > SERVED).sum(-1) >= count)
        if len(rows):
            fewer = partial(awake, wanted_w=static_w - (chains - count) * sleep_saving(system))
            found = _with_chains(fewer, problem.take(rows), each[0][rows], count)
            design = with_rows(replace(design, history=None), rows, found)


def _has_a_chain_for_each_user(problem: Checked) -> bool:
    kind = problem.architecture
    return isinstance(kind, Milac) and not isinstance(kind, DigitalMilac)


def _with_chains(solve: Solve, problem: Checked, last: Design, count: int) -> Design:
    """With the `count` chains that were of most use in the `last` design."""
    architecture, H = problem.architecture, problem.H
    if _has_a_chain_for_each_user(problem):
        is_kept = _highest(_worths(last), count)
        return _silenced(problem, solve(problem.with_present(is_kept)), is_kept)
    if isinstance(architecture, Milac) or getattr(architecture, "is_fully_connected", False):
        return _on_first_chains(solve, problem, last, count)
    loads = abs2(with_subcarriers(to_numpy(factors_of(last)[1]))).sum((1, 3))
    is_kept = reach = _highest(loads, count)
    if architecture is DIGITAL and problem.error is None and problem.features & STAGES.keys():
        return _on_kept_antennas(solve, problem, loads, count)
    if isinstance(architecture, Hybrid):
        reach = is_kept @ architecture.wiring(H.shape[-1], loads.shape[1]).T
    H = H * like(reach.reshape(len(H), *[1] * (H.ndim - 2), -1), H)
    return _silenced(problem, solve(problem._replace(H=H, given=H)), problem.present, is_kept)


def _on_kept_antennas(solve: Solve, problem: Checked, loads: np.ndarray, count: int) -> Design:
    """As a smaller digital array, since a stage may cost the square of its size."""
    H, (users, antennas), is_kept = problem.H, problem.H.shape[-2:], _highest(loads, count)
    kept = (-loads).argsort(-1, "stable")[:, : max(count, users)]
    choice = (np.eye(antennas)[kept] * is_kept[:, None]).swapaxes(1, 2) + 0j  # [samples, N, kept]
    choice = like(choice[:, None] if H.ndim == 4 else choice, H)
    design = solve(problem.on_fewer_chains(H @ choice))
    W = (choice[:, None] if np.ndim(problem.eta) else choice) @ design.W
    return _silenced(problem, replace(design, W=W), problem.present)


def _worths(design: Design) -> np.ndarray:
    """[samples, K]. A user whose minimum rate is met comes before all others."""
    rates = to_numpy(design.rates)
    if design.min_rates is None:
        return rates
    worths = rates * to_numpy(design.priorities)
    is_owed = to_numpy(design.meets_floor & (design.min_rates > 0))
    return np.asarray(worths + is_owed * (1 + worths.sum(-1, keepdims=True)))


def _highest(values: np.ndarray, count: int) -> np.ndarray:
    return np.asarray((-values).argsort(-1, "stable").argsort(-1) < count)


def _on_first_chains(solve: Solve, problem: Checked, last: Design, count: int) -> Design:
    """Where any chain reaches every antenna, a smaller transmitter serves as many users at most."""
    H, system, demands, error = problem.H, problem.system, problem.demands, problem.error
    samples, users = len(H), H.shape[-2]
    kept = np.sort((-_worths(last)).argsort(-1, "stable")[:, :count])
    choice = np.eye(users)[kept]  # [samples, kept, K]

    def of_kept(values: np.ndarray, axis: int = 1) -> np.ndarray:
        values = np.broadcast_to(values, (samples, *values.shape[1:])).swapaxes(1, axis)
        return values[np.arange(samples)[:, None], kept].swapaxes(1, axis)

    demands = demands and Demands(*map(of_kept, demands))
    # Users who are kept for their minimum rates alone may all lack a priority.
    is_indifferent = demands and ~demands.priorities.any(-1, keepdims=True)
    H = like(choice[:, None] + 0j, H) @ H if H.ndim == 4 else like(choice + 0j, H) @ H
    smaller = problem.on_fewer_chains(H)._replace(
        system=with_fields(system, rf_chains=count),
        demands=demands and demands._replace(priorities=demands.priorities + is_indifferent),
        error=error if error is None else of_kept(error, 2),
        utility=Utility(),  # which may be written for K users, and still picks among the results
        features=problem.features - {"utility"},
    )
    design = solve(smaller)
    F, D = factors_of(design)
    extra = problem.architecture.chains(system, *problem.H.shape[-2:]) - count
    spread = like(choice.reshape(samples, *[1] * (D.ndim - 3), *choice.shape[1:]) + 0j, D)
    D = like(np.eye(count + extra, count) + 0j, D) @ D @ spread
    F = namespace(F).concatenate([F, like(_spare_beams(F, extra, problem), F)], -1)
    W = (F[..., None, :, :] if F.ndim < D.ndim else F) @ D
    p, sinr = (x[..., :1] * like(np.zeros(users), x) for x in (design.p, design.sinr))
    design = replace(design, W=W, p=p, sinr=sinr, analog=F, baseband=D)
    return _silenced(problem, design, problem.present)


def _spare_beams(F: Array, count: int, problem: Checked) -> np.ndarray:
    """[..., N, count] columns of the sleeping chains that keep F feasible."""
    F = to_numpy(F)
    if isinstance(problem.architecture, Hybrid):
        return np.ones((*F.shape[:-1], count), complex)
    return np.linalg.qr(F, "complete").Q[..., F.shape[-1] : F.shape[-1] + count]


def _silenced(
    problem: Checked, design: Design, users: np.ndarray | None, chains: np.ndarray | None = None
) -> Design:
    """Scored on `problem`, with exact zeros outside the `users` and the `chains` [samples, ...]."""

    def masked(values: Array, mask: np.ndarray | None, tail: int = 0) -> Array:
        if values is None or mask is None:
            return values
        shape = len(mask), *[1] * (values.ndim - 2 - tail), -1, *[1] * tail
        return values * like(mask.reshape(shape), values)

    W, p, D = (masked(each, users) for each in (design.W, design.p, design.baseband))
    if D is None and not isinstance(architecture_of(design.architecture), Milac):
        W = masked(W, chains, 1)
    design = replace(design, W=W, p=p, baseband=masked(D, chains, 1))
    if not _is_stock(problem):
        return replace(design, **scored(problem, design).arrays())
    H = problem.H if p.ndim == 2 else problem.H[:, None].repeat(p.shape[1], 1)
    found = rescored(design, H, problem.system, np.ones(p.shape[:-1]))
    return with_demands(replace(design, **found.arrays()), problem.demands)


def _is_stock(problem: Checked) -> bool:
    """Whether the architecture alone scores it, in NumPy, which takes a fraction of the time."""
    return not is_tensor(problem.H) and problem.features <= {*DEMANDS, *BUILT_IN, "parts"}


class _Offset(PowerModel):
    def __init__(self, model: PowerModel, offset_w: float) -> None:
        self.model, self.offset_w = model, offset_w

    def total(self, amplifiers_w: Array, static_w: float, se: Array) -> Array:
        return self.model.total(amplifiers_w, static_w + self.offset_w, se)


def _drawing(problem: Checked, wanted_w: float) -> Checked:
    """With all chains awake, and with the optimum of that static power."""
    system = with_fields(problem.system, sleep_share=None)
    own_w = problem.architecture.static_power(system, *problem.H.shape[-2:]).total
    if wanted_w >= own_w:
        system = with_fields(system, site_w=system.site_w + wanted_w - own_w)
    elif problem.features.isdisjoint(STAGES):  # the EE only changes by a constant factor
        system = with_fields(system, pa_efficiency=system.pa_efficiency * wanted_w / own_w)
    else:
        problem = problem._replace(power_model=_Offset(problem.power_model, wanted_w - own_w))
    return problem._replace(system=system, present=None)
