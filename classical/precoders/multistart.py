"""Running a transmitter from several starts to its best design, at any eta."""

from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from classical.demands import Demands, with_demands
from classical.etas import checked_etas
from classical.objective import Objective
from classical.outer import Limits, Progress, dinkelbach_rounds, take
from classical.precoders.iteration import Iteration, Precoder, Starts
from classical.reduced.problem import gains
from classical.reduced.selection import RULES, candidate_sets
from classical.reduced.starts import WEAK_FIRST, floored, opening_power, water_filling
from milac import Design, System
from milac.arrays import Array, checked_channels
from milac.design import stack

# Tighter than the paper's 1e-5, which stops these slower iterations short.
CONVERGED = Limits(tolerance=1e-7, rounds=40, iterations=60)
TRADEOFF_ITERATIONS = 4  # between updates of the price


def water_filled_sets(
    H: Tensor, objective: Objective, rules: int, all_but_one: bool = False
) -> tuple[Tensor, Tensor]:
    """The sample [starts] and interference-free powers [starts, K] of each candidate set.

    `all_but_one` adds the sets that leave out one user, where EE plays no part.
    """
    guess = torch.where(objective.ee_worth > 0, opening_power(objective), objective.budget)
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
    iteration: Iteration, state: Precoder, g: Tensor, p: Tensor, objective: Objective
) -> Precoder:
    """One WMMSE step from the receivers for gains g and powers p without interference."""
    p_sum = torch.minimum(p.sum(-1), objective.budget)
    bound, *_, (_, gamma) = objective.standing(torch.diag_embed((g * p).sqrt() + 0j), p_sum)
    state = iteration.with_baseband(state, bound, p_sum, objective, gamma).state
    return state._replace(last_baseband=state.baseband)


def best_run(
    iteration: Iteration, starts: Starts, objective: Objective, limits: Limits
) -> tuple[Precoder, Progress, Tensor]:
    """For each sample, the start that ends highest, with its progress and utility."""
    sample, state = starts
    users = state.H.shape[1]
    state, progress = dinkelbach_rounds(
        iteration.scheme, state, objective.take(sample), users, limits
    )
    utility = progress.history[np.arange(len(sample)), progress.rounds]
    order = np.lexsort((-utility, sample.numpy()))
    winners = order[np.unique(sample.numpy()[order], return_index=True)[1]]
    return take(state, winners), take(progress, winners), torch.from_numpy(utility[winners])


def solve(
    iteration: Iteration,
    H: Array,
    system: System,
    eta: Any = 0.0,
    limits: Limits | None = None,
    demands: Demands | None = None,
) -> Design:
    """The design at each eta, without floors. Those between the ends start from both ends."""
    etas, limits = checked_etas(eta), limits or CONVERGED
    is_list = np.ndim(eta) > 0
    channels = torch.from_numpy(checked_channels(H))
    samples, users, antennas = channels.shape
    static_w = iteration.architecture.static_power(system, users, antennas).total
    objective = Objective.of(system, static_w, channels).with_demands(demands)

    runs = {}
    inside = [eta for eta in dict.fromkeys(etas.tolist()) if 0 < eta < 1]
    for eta, end in ((0.0, objective), (1.0, objective.for_se())):
        if inside or eta in etas:
            runs[eta] = best_run(iteration, iteration.starts(channels, end), end, limits)
    if inside:
        rows = torch.arange(samples).repeat(len(inside))
        eta_of_row = torch.tensor(inside, dtype=torch.double).repeat_interleave(samples)
        between = objective.take(rows).at_eta(eta_of_row, runs[1.0][2][rows], runs[0.0][2][rows])
        both = Precoder(
            *(
                torch.cat([a[rows], b[rows]])
                for a, b in zip(runs[0.0][0], runs[1.0][0], strict=True)
            )
        )
        rounds = min(10_000, limits.rounds * limits.iterations // TRADEOFF_ITERATIONS + 1)
        short = replace(limits, iterations=TRADEOFF_ITERATIONS, rounds=rounds)
        state, progress, utility = best_run(
            iteration, (torch.arange(len(rows)).repeat(2), both), between, short
        )
        for index, eta in enumerate(inside):
            part = slice(index * samples, (index + 1) * samples)
            runs[eta] = take(state, part), take(progress, part), utility[part]

    designs = [
        runs[eta][1].record(iteration.score(runs[eta][0], system).numpy(), system, eta)
        for eta in etas.tolist()
    ]
    if not is_list:
        return with_demands(designs[0], demands).like(H)
    stacked = stack([replace(design, history=None) for design in designs])
    return with_demands(stacked, demands).like(H)
