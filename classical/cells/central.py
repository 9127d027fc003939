"""The centralised solver, which knows all channels: L-BFGS on the network's model.

Its starts are rounds of prices from several first prices, which choose whom each station serves.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from classical.admission import Attempts, admitted
from classical.band.link import least_shares
from classical.cells.backhaul import Backhaul, summed
from classical.cells.joint import Beams, Joint
from classical.cells.rounds import STEPS, Rounds, advice
from classical.cells.single import brisk
from classical.cells.station import Plan, Station, network_objective, whitener
from classical.comparing import or_unasked
from classical.general.families import Setting, unit_beams
from classical.general.solving import most_gain
from classical.general.starts import EVEN_SHARE, at_best_power
from classical.iterating import Search, run
from classical.objective import Objective
from classical.outer import choose, joined, take
from classical.policies import Constants
from milac import Design
from milac.cells import Cells, beams_of, own_first
from milac.checking import Checked
from milac.design import concatenate
from milac.scoring import cells_design, model_of
from milac.stages.channel import Channel

FIRST_PRICES = (0.0, 0.01, 0.1, 1.0, 10.0)  # of a station's usual one
OPENING_ROUNDS, ITERATIONS, SCREENING, TOLERANCE = 6, 1000, 150, 1e-6
LEAST_SHARE = 1e-3  # of the usual power, for a station that serves nobody
BREADTH = 3  # sets of floors of each size
ENTRIES = 1 << 17  # of the channels that are solved together, which each start copies


class Central(NamedTuple):
    problem: Checked  # traced
    search: Search

    def _station(self, H: Tensor, objective: Objective) -> Station:
        return Station.of(H, objective, self.search.iteration.model.station)

    def _starts(self, H: Tensor, objective: Objective) -> tuple[Tensor, Setting]:
        """The best plan from each first price, and each of those with all users served."""
        (samples, cells), count = H.shape[:2], len(FIRST_PRICES)
        sample, system = torch.arange(samples).repeat(count), self.problem.system
        own = objective.take(sample)
        station = self._station(H[sample], own)
        first = torch.tensor(FIRST_PRICES).double().repeat_interleave(samples * cells)[:, None]
        terms = station.alone()._replace(prices=first * station.usual_price * station.priorities)
        solve = partial(brisk, system=system)
        plans = Rounds().plans(
            station, Constants(STEPS, 1), solve, Backhaul(cells), OPENING_ROUNDS, terms
        )
        plan = _best_plan(station, plans, cells)
        prices = advice(station, plan, summed(plan.report, cells)).prices
        T = torch.linalg.inv(whitener(station, prices).mH).triu()
        family = self.search.iteration.family
        settings = []
        for beams, powers in _beams_and_powers(station, plan, T):
            D = torch.diag_embed(powers.view(len(sample), 1, -1).sqrt())
            setting = family.of_stations(beams, powers, T, cells)
            settings.append((sample, self.search.iteration.packed(setting, D, own)))
        both: tuple[Tensor, Setting] = joined(settings)
        return both

    def designed(self, objective: Objective) -> Design:
        """With as many floors as can be met."""
        problem, iteration, H = self.problem, self.search.iteration, self.problem.H
        station = self._station(H, objective)
        channel = Channel(station.G.unflatten(0, H.shape[:2]))

        def attempt(rows: Tensor, own: Objective) -> Attempts:
            sample, at = self._starts(H[rows], own)
            each = take(channel, rows[sample]), own.take(sample)
            runs = iteration.opened(*each, sample, at_best_power(*each, iteration, at))
            runs = run(self.search, take(channel, rows), own, runs).winners()
            return Attempts((runs.kept, runs.depth), runs.best, runs.now.p[:, 0])

        serving = own_first(H)[:, :, : station.users].flatten(1, 2)
        shares = least_shares(serving[:, None] * most_gain(station.model), objective)
        shares = shares.where(shares * problem.cells <= 1, torch.inf)
        at, depth = admitted(attempt, objective, shares, BREADTH)
        beams = iteration.family.response(iteration.analog_parameters(at.x), at.fixed)[0]
        s = iteration.baseband(at.x)
        W = station.lifted(H, (beams * s[:, :, None]).flatten(0, 1))
        design = cells_design(problem, problem.architecture, W, s.square())
        design.iterations, design.stop_reason = depth, self.search.stop_reasons(depth)
        return design


def _beams_and_powers(station: Station, plan: Plan, T: Tensor) -> list[tuple[Tensor, Tensor]]:
    """The plan's, and those that also serve its idle users, by whitened matched beams."""
    F, matched = beams_of(plan.V, plan.p)[0], T @ (station.G[:, : station.users] @ T).mH
    filled = F.where(plan.p[:, None] > 0, unit_beams(matched))
    top = plan.p.amax(-1, True).clamp(min=LEAST_SHARE * station.usual_price)
    even = plan.p.maximum(EVEN_SHARE * top)
    if not station.model.architecture.is_ideal_milac:
        return [(filled, plan.p), (filled, even)]
    passive = filled / torch.linalg.matrix_norm(filled, 2).clamp(min=1)[:, None, None]
    return [(F, plan.p), (passive, even)]


def _best_plan(station: Station, plans: list[Plan], cells: int) -> Plan:
    """Of each network: the most floors met, and then the highest EE."""
    best, highest = plans[0], torch.tensor(-1.0)
    for plan in plans:
        told = summed(plan.report, cells)
        rates = (told.signal / told.noise).log1p()
        ee = (station.priorities * rates).sum(-1) / told.watts[:, 0]
        value = (rates >= station.floors).sum(-1) + ee / (1 + ee)
        value = value[::cells].repeat_interleave(cells)  # the stations must agree, despite rounding
        best, highest = choose(value > highest, plan, best), value.maximum(highest)
    return best


@torch.no_grad()
def solve(problem: Checked) -> Design:
    model, cells = model_of(problem, problem.architecture), problem.cells
    everyone = problem.H.shape[-2]
    own: dict[str, Any] = {"model": Cells(model, cells), "shape": (1, everyone, everyone)}
    own["coarse"] = Cells(model._replace(amplifier=model.amplifier.coarse()), cells)
    own["family"] = Beams(problem.architecture.is_ideal_milac, everyone // cells)
    policy = Constants(Joint.steps, ITERATIONS)
    search = Search(Joint().bound(**own), policy, range(ITERATIONS), TOLERANCE, screening=SCREENING)
    size, parts = max(1, ENTRIES // problem.H[0].size), []
    for rows in np.split(np.arange(len(problem.H)), range(size, len(problem.H), size)):
        part = problem.take(rows).traced()
        designed = or_unasked(Central(part, search).designed)
        parts.append(designed(network_objective(part)).numpy())
    return concatenate(parts).like(problem.given)
