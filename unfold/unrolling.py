"""The differentiable run: every candidate start goes through the layers, and the best wins."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from classical.objective import Objective
from classical.outer import choose, joined
from classical.reduced.problem import Point
from classical.reduced.selection import RULES, candidate_sets
from classical.reduced.starts import opening_power, paper_start, water_filling_start
from milac.arrays import abs2
from unfold.layer import Iterate, Problem, measured
from unfold.settings import NetworkSettings

DECISIVE_LEAD = 0.15
CALM_LAYERS = 2
CALM_DIP = 30.0  # a layer that loses more tolerances than this is on its way somewhere
STOP_REASONS = np.array(["converged", "last layer"])


class Unrolled(NamedTuple):
    Y: Tensor
    s: Tensor
    history: Tensor  # [samples, layers + 1] the utility that each depth would return
    utilities: Tensor  # [samples, layers + 1] of each layer's own iterate, best candidate
    layers: Tensor  # [samples] that the winner ran through


def stop_reasons(depth: np.ndarray, layers: int) -> np.ndarray:
    return STOP_REASONS[(depth == layers).astype(int)]


def starts(
    G: Tensor, objective: Objective, settings: NetworkSettings, lead: Tensor | None
) -> tuple[Tensor, Point]:
    """The sample [starts] that each start belongs to, and the starts.

    Between the EE and SE ends the utility can peak at both low and high power. Both are tried,
    unless `lead` [samples], the SE end's utility less the EE end's, already tells which wins.
    """
    if settings.start == "paper":
        return torch.arange(len(G), device=G.device), paper_start(G, objective)
    guesses = torch.stack([opening_power(objective), objective.budget], 1)
    lead = torch.zeros_like(objective.budget) if lead is None else lead
    at_low = (objective.ee_worth > 0) & (lead < DECISIVE_LEAD)
    at_high = (objective.se_worth > 0) & (lead > -DECISIVE_LEAD)
    wanted = torch.stack([at_low, at_high & ~(at_low & (guesses[:, 0] == guesses[:, 1]))], 1)
    sample, kind = wanted.nonzero(as_tuple=True)
    guess = guesses[sample, kind]
    sets = candidate_sets(G[sample].detach(), objective.take(sample), guess, settings.candidates)
    row, rule = sets.any(-1).nonzero(as_tuple=True)
    sample = sample[row]
    chosen = sets[row, rule].to(guess.dtype)
    beams = torch.tensor([each.beams for each in RULES], device=G.device)[rule]
    point = water_filling_start(G[sample], objective.take(sample), chosen, guess[row], beams)
    if objective.is_stock:
        return sample, point
    # Water-filling switches weak users off for good, and another utility may need them all.
    every = torch.arange(len(G), device=G.device)
    return torch.cat([sample, every]), joined([point, paper_start(G, objective)])


def unroll(
    G: Tensor,
    objective: Objective,
    layer: Callable[[Problem, Iterate, Iterate, int], Point],
    settings: NetworkSettings,
    watch: Callable[[Point], None] = lambda point: None,
    lead: Tensor | None = None,
) -> Unrolled:
    """Solve the reduced problems G [samples, K, K]. `watch` sees each layer's output."""
    sample, point = starts(G, objective, settings, lead)
    problem = Problem(G[sample], abs2(G @ G.mH)[sample], objective.take(sample))
    before = now = measured(problem, point)
    kept, history, utilities = point, [now.utility], [now.utility]
    calm = depth = torch.zeros_like(sample)
    for index in range(settings.layers):
        running = calm < CALM_LAYERS
        if running.any():
            point = layer(problem, now, before, index)
            watch(point)
            before, now = now, measured(problem, point)
        taken = running & (now.utility > history[-1]) if settings.keep_best else running
        kept = choose(taken, now.point, kept)
        history.append(torch.where(taken, now.utility, history[-1]))
        utilities.append(torch.where(running, now.utility, utilities[-1]))
        gain, margin = now.utility - history[-2], settings.tolerance * now.utility
        is_calm = (gain < margin) & (gain > -CALM_DIP * margin)
        calm, depth = torch.where(is_calm | ~running, calm + 1, 0), depth + running

    def best_of_sample(values: Tensor, reduction: str) -> Tensor:
        rows = sample[:, None].expand_as(values)
        empty = values.new_zeros(len(G), values.shape[1])
        return empty.scatter_reduce(0, rows, values, reduction, include_self=False)

    best = best_of_sample(torch.stack(history, 1), "amax")
    order = torch.arange(len(sample), device=G.device)
    leaders = torch.where(history[-1] < best[sample, -1], len(sample), order)
    winner = best_of_sample(leaders[:, None], "amin")[:, 0]
    each_layer = best_of_sample(torch.stack(utilities, 1), "amax")
    return Unrolled(kept.Y[winner], kept.s[winner], best, each_layer, depth[winner])
