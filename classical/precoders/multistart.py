"""Running a transmitter from several starts to its best design, at any eta."""

from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from classical.etas import at_etas
from classical.objective import Objective
from classical.outer import Limits, Progress, dinkelbach_rounds, highest, joined, take
from classical.precoders.compiled import compiled_rounds
from classical.precoders.iteration import Precoder, Starts, Wmmse
from classical.reduced.problem import gains
from classical.reduced.selection import RULES, candidate_sets
from classical.reduced.starts import WEAK_FIRST, first_power, floored, water_filling
from milac import Design, System
from milac.arrays import Array, checked_channels
from milac.demands import Demands, with_demands

# Tighter than the paper's 1e-5, which stops these slower iterations short.
CONVERGED = Limits(tolerance=1e-7, rounds=40, iterations=60)
TRADEOFF_ITERATIONS = 4  # between updates of the price


def water_filled_sets(
    H: Tensor, objective: Objective, rules: int, all_but_one: bool = False
) -> tuple[Tensor, Tensor]:
    """The sample [starts] and interference-free powers [starts, K] of each candidate set.

    `all_but_one` adds the sets that leave out one user, where EE plays no part.
    """
    guess = first_power(objective)
    sets = candidate_sets(H, objective, guess, rules)
    sets = sets[:, [rule.beams == WEAK_FIRST for rule in RULES[:rules]]]
    sets[:, 0] |= ~sets.any((1, 2))[:, None]  # an all-zero channel
    if all_but_one:
        others = ~torch.eye(H.shape[1], dtype=torch.bool) & (objective.ee_worth == 0)[:, None, None]
        sets = torch.cat([sets, others], 1)
    sample, rule = sets.any(-1).nonzero(as_tuple=True)
    chosen = sets[sample, rule].double()
    p = water_filling(gains(H[sample]) * chosen, objective.take(sample), guess[sample])
    return sample, floored(p, chosen)


def started(
    iteration: Wmmse, state: Precoder, g: Tensor, p: Tensor, objective: Objective
) -> Precoder:
    """One WMMSE step from the receivers for gains g and powers p without interference."""
    p_sum = torch.minimum(p.sum(-1), objective.budget)
    bound, *_, (_, gamma) = objective.standing(torch.diag_embed((g * p).sqrt() + 0j), p_sum)
    state = iteration.with_baseband(state, bound, p_sum, objective, gamma).state
    return state._replace(last_baseband=state.baseband)


def best_run(
    iteration: Wmmse, starts: Starts, objective: Objective, limits: Limits
) -> tuple[Precoder, Progress]:
    """For each sample, the start that ends highest, with its progress."""
    sample, state = starts
    users, own = state.H.shape[1], objective.take(sample)
    if iteration.is_compiled and objective.is_stock:
        state, progress = compiled_rounds(iteration, state, own, limits)
    else:
        state, progress = dinkelbach_rounds(iteration.scheme, state, own, users, limits)
    winners = highest(sample, progress.history[np.arange(len(sample)), progress.rounds])
    return take(state, winners), take(progress, winners)


def solve(
    iteration: Wmmse,
    H: Array,
    system: System,
    eta: Any = 0.0,
    limits: Limits | None = None,
    demands: Demands | None = None,
) -> Design:
    """The design at each eta, without floors. Those between the ends start from both ends."""
    channels, ends, limits = torch.from_numpy(checked_channels(H)), [], limits or CONVERGED
    samples, users, antennas = channels.shape

    def end(objective: Objective) -> Design:
        state, progress = best_run(
            iteration, iteration.starts(channels, objective), objective, limits
        )
        ends.append(state)
        design = iteration.score(state, system).numpy()
        return progress.record(design, system, float(objective.se_worth[0]))

    def between(objectives: list[Objective], _: list[Design]) -> list[Design]:
        """In one batch, as each iteration costs mostly Python's time."""
        whole = Objective.from_table(torch.cat([each.table() for each in objectives]))
        rows = torch.arange(len(whole.alpha))
        starts = rows.repeat(2), joined([take(state, rows % samples) for state in ends])
        rounds = min(10_000, limits.rounds * limits.iterations // TRADEOFF_ITERATIONS + 1)
        short = replace(limits, iterations=TRADEOFF_ITERATIONS, rounds=rounds)
        found = best_run(iteration, starts, whole, short)
        parts = (
            take(found, slice(first, first + samples)) for first in range(0, len(rows), samples)
        )
        return [p.record(iteration.score(state, system).numpy(), system, 0.5) for state, p in parts]

    static_w = iteration.architecture.static_power(system, users, antennas).total
    plain = Objective.of(system, static_w, channels).with_demands(demands)
    return with_demands(at_etas(end, plain, eta, between), demands).like(H)
