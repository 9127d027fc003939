"""The differentiable run: every candidate start goes through the layers, and the best wins."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from classical.iterating import Iteration, Runs, Search, Trace, reasons_with, run
from classical.objective import Objective
from classical.outer import joined
from classical.policies import Policy
from classical.reduced.problem import Point
from classical.reduced.selection import RULES, candidate_sets
from classical.reduced.starts import opening_power, paper_start, water_filling_start
from milac.arrays import abs2
from unfold.layer import STEPS, Iterate, Problem, measured
from unfold.settings import NetworkSettings

DECISIVE_LEAD = 0.15  # in utility: with one end this far ahead, the other's starts are skipped
CALM_LAYERS = 2  # one alone occurs by chance, as momentum turns round
CALM_DIP = 30.0  # a layer that loses more tolerances than this is on its way somewhere
LAST_LAYER = "last layer"
STOP_REASONS = reasons_with(LAST_LAYER)


class Unrolled(NamedTuple):
    Y: Tensor
    s: Tensor
    history: Tensor  # [samples, layers + 1] the utility that each depth would return
    utilities: Tensor  # [samples, layers + 1] of each layer's own iterate, best candidate
    layers: Tensor  # [samples] that the winner ran through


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


class Stage(NamedTuple):
    now: Iterate
    before: Iterate
    overlaps: Tensor


class Paper(Iteration):
    """The iteration for the paper's problem. Its H is the root G."""

    steps, patience = STEPS, CALM_LAYERS
    layer: Callable[[Problem, Iterate, Iterate, int], Point]  # the model's, bound for each call

    def step(
        self, G: Tensor, objective: Objective, now: Stage, policy: Policy, index: int
    ) -> Stage:
        problem = Problem(G, now.overlaps, objective)
        point = self.layer(problem, now.now, now.before, index)
        return Stage(measured(problem, point), now.now, now.overlaps)

    def valued(self, G: Tensor, objective: Objective, runs: Runs) -> tuple[Point, Tensor]:
        return runs.now.now.point, runs.now.now.utility

    def calmed(self, runs: Runs, value: Tensor, objective: Objective, tolerance: float) -> Runs:
        gain, margin = value - runs.best, tolerance * value
        return runs._replace(calm=(runs.calm + 1) * ((gain < margin) & (gain > -CALM_DIP * margin)))

    def unrolled(
        self,
        G: Tensor,
        objective: Objective,
        search: Search,
        settings: NetworkSettings,
        lead: Tensor | None,
    ) -> Unrolled:
        sample, point = starts(G, objective, settings, lead)
        overlaps = abs2(G @ G.mH)[sample]
        now = measured(Problem(G[sample], overlaps, objective.take(sample)), point)
        trace = Trace(runs := Runs.at(sample, Stage(now, now, overlaps), point, now.utility))
        search = search._replace(iteration=self, keeps_best=settings.keep_best)
        best, length = run(search, G, objective, runs, trace).winners(), len(search.layers) + 1
        history, utilities = (trace.highest(each, length) for each in (trace.best, trace.last))
        return Unrolled(best.kept.Y, best.kept.s, history, utilities, best.depth)
