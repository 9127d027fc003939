"""The general solver: from a problem's starts, through its sets of floors, to a design."""

import math
import warnings
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from classical.admission import Attempts, admitted
from classical.band.link import least_shares
from classical.band.search import BREADTH
from classical.comparing import or_unasked
from classical.etas import at_etas
from classical.general.families import Parts, Setting, family_of
from classical.general.iteration import Point
from classical.general.starts import Nearest, Start, fast_starts, plain_starts
from classical.iterating import Runs, Search, run
from classical.networks.rounding import REPAIR_ITERATIONS, on_levels
from classical.objective import Objective
from classical.outer import joined, take
from milac import Design, Utility
from milac.architectures import coupled
from milac.arrays import abs2, to_numpy
from milac.circuit.coupling import current_map
from milac.circuit.ratings import RatingWarning, rating_notice
from milac.design import concatenate
from milac.problem import STAGES, Checked
from milac.scoring import channel_of, model_of, tuned_design
from milac.stages.amplifier import PROBED_SHARES
from milac.stages.channel import Channel

ENTRIES = 1 << 19  # of the samples that are solved together, which each start copies
# With one of these, the best design may serve other users than the nearest stock one does.
RESHAPING = {*STAGES, "error_covariance", "own architecture", "own part"}


@dataclass(frozen=True, eq=False)
class Stated(Objective):
    """The objective with a problem's own `Utility`."""

    own: Utility = field(default_factory=Utility)

    def utility(self, rates: Tensor, total_power: Tensor) -> Tensor:
        value: Tensor = self.own.value(rates / math.log(2), total_power, self.priorities)
        return value


class Solver(NamedTuple):
    problem: Checked
    search: Search  # with a bound `General`
    nearest: Nearest | None

    @classmethod
    def of(
        cls, problem: Checked, search: Search, nearest: Nearest | None, H: Tensor | None = None
    ) -> tuple["Solver", Channel, Objective]:
        """With the problem's channel, and its objective for EE."""
        family, layout, model = (
            family_of(problem),
            problem.layout,
            model_of(problem, problem.architecture),
        )
        channel = channel_of(problem, problem.architecture if layout is None else None, H)
        _, subcarriers, users, antennas = channel.H.shape
        shape = subcarriers, problem.architecture.chains(problem.system, users, antennas), users
        own: dict[str, Any] = {"model": model, "family": family, "shape": shape}
        if layout is not None:  # only the controls have bounds
            ends = zip(family.bounds, (-np.inf, np.inf), strict=True)
            sizes = len(layout.slots), subcarriers * users
            own["bounds"] = tuple(torch.tensor(np.repeat(each, sizes)) for each in ends)
        objective = Objective.of(problem.system, model.static_w, channel.H)
        if "utility" in problem.features:
            objective = Stated(**vars(objective), own=problem.utility)
        (objective := objective.with_demands(problem.demands)).check()
        search = search._replace(iteration=search.iteration.bound(**own))
        return cls(problem, search, nearest), channel, objective

    @torch.no_grad()
    def _starts(self, H: Tensor, objective: Objective) -> Start:
        iteration, nearest = self.search.iteration, self.nearest
        varies = not RESHAPING.isdisjoint(self.problem.features)
        starts = [*fast_starts(H, objective, iteration, nearest, varies)] if nearest else []
        if varies or not nearest:
            starts += plain_starts(H, objective, iteration, self.search, all_sets=not nearest)
        both: Start = joined(starts)
        return both

    def opened(self, channel: Channel, objective: Objective) -> Runs:
        """A run for each start. The starts carry no gradient."""
        sample, at = self._starts(channel.H.detach(), objective.in_torch(len(channel.H)))
        own = take(channel, sample), objective.take(sample)
        runs: Runs = self.search.iteration.opened(*own, sample, at)
        return runs

    def _runs(self, channel: Channel, objective: Objective) -> Runs:
        """The best run of each sample, under all its floors."""
        best = run(self.search, channel, objective, self.opened(channel, objective)).winners()
        return self._on_levels(channel, objective, best) if self.problem.bits else best

    def _on_levels(self, channel: Channel, objective: Objective, best: Runs) -> Runs:
        problem, iteration, depth = self.problem, self.search.iteration, best.depth
        search = self.search._replace(layers=self.search.layers[:REPAIR_ITERATIONS], screening=0)

        def repaired(controls: np.ndarray, is_free: np.ndarray) -> np.ndarray:
            nonlocal best
            x = torch.cat([own := torch.tensor(controls), best.kept.x[:, own.shape[1] :]], 1)
            at = Setting(x, best.now.scales, own.where(torch.tensor(~is_free), torch.nan))
            best = run(
                search, channel, objective, iteration.opened(channel, objective, best.sample, at)
            )
            return to_numpy(iteration.analog_parameters(best.kept.x))

        assert problem.layout and problem.part and problem.bits
        first = to_numpy(iteration.analog_parameters(best.kept.x))
        on_levels(first, problem.layout, problem.part, problem.bits, repaired)
        return best._replace(depth=depth)

    def _least_shares(self, channel: Channel, objective: Objective) -> Tensor:
        """`least_shares`, with the most that the amplifiers and the antennas can gain."""
        problem, H = self.problem, channel.H
        gain = abs2(problem.amplifier.gain(torch.tensor(PROBED_SHARES * problem.system.budget_w)))
        if problem.layout is not None and problem.S is not None:
            H = H @ torch.tensor(current_map(problem.S, is_matched=True))
        shares: Tensor = least_shares(H.detach() * gain.max().sqrt(), objective)
        return shares

    def designed(self, channel: Channel, objective: Objective) -> Design:
        """With as many floors as can be met."""

        def attempt(sample: Tensor, own: Objective) -> Attempts:
            runs = self._runs(take(channel, sample), own)
            return Attempts((runs.kept, runs.depth), runs.best, runs.now.p[:, 0])

        shares = self._least_shares(channel, objective)
        point, depth = admitted(attempt, objective, shares, BREADTH)
        design = self._design(channel, point)
        design.iterations, design.stop_reason = depth, self.search.stop_reasons(depth)
        return design

    def _design(self, channel: Channel, at: Point) -> Design:
        iteration, is_band = self.search.iteration, self.problem.H.ndim == 4
        model, family = iteration.model, iteration.family
        x, D = iteration.analog_parameters(at.x), iteration.baseband(at.x)
        if isinstance(family, Parts):
            farads = family.farads(x, at.fixed)
            return tuned_design(model, family.network, channel, farads, D, is_band)
        design: Design = model.design(channel, family.response(x, at.fixed)[0], D, is_band)[0]
        return design


def solved(
    problem: Checked, search: Search, nearest: Nearest | None, H: Tensor | None = None
) -> Design:
    """A batch, from plain starts if there is no `nearest`. With the tensor H, it has gradients."""
    solver, channel, objective = Solver.of(problem, search, nearest, H)
    (samples, subcarriers, users, antennas), layout = channel.H.shape, problem.layout
    is_dense = layout is not None and (problem.S is not None or len(layout.hub) > 4 * users)
    is_dense |= not problem.amplifier.is_linear and solver.search.iteration.family.mixes
    each = subcarriers * antennas * (antennas if is_dense else 4 * users) + channel.error[0].numel()

    def part_of(rows: slice) -> Design:
        solve = or_unasked(partial(solver.designed, take(channel, rows)))
        return at_etas(solve, objective.take(rows), problem.eta)

    if H is not None:
        design = part_of(slice(None))
    else:
        with torch.no_grad():
            size = max(1, ENTRIES // each)
            design = concatenate(
                [part_of(slice(n, n + size)).numpy() for n in range(0, samples, size)]
            )
    if problem.part and (notice := rating_notice(design, problem.part)):
        warnings.warn(notice, RatingWarning, stacklevel=4)
    if "own architecture" in problem.features:
        for rule, holds in problem.architecture.verdicts(design, problem.system).items():
            if not holds.all():
                raise ValueError(
                    f"no solver knows the rule '{rule}' of {problem.architecture}, and the design "
                    "breaks it; write a method for this architecture"
                )
    return coupled(design, problem.S) if layout is None else design
