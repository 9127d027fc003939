"""The general solver: from a problem's starts, through its sets of floors, to a design."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from classical.admission import Attempts, admitted
from classical.band.link import least_shares
from classical.band.search import BREADTH
from classical.comparing import better, or_unasked
from classical.etas import at_etas
from classical.general import compiled, narrowband
from classical.general.families import OnBoard, Parts, Setting
from classical.general.hopping import hopped
from classical.general.iteration import Best
from classical.general.nearest import Fast, nearest_designs, recalling, unrated_designs
from classical.general.starts import (
    POWER_FACTORS,
    Factors,
    Nearest,
    Start,
    at_best_power,
    board_starts,
    fast_starts,
    from_design,
    has_far_optima,
    plain_starts,
    scattered_starts,
    starts_around,
)
from classical.iterating import Runs, Search, run
from classical.networks.rounding import REPAIR_ITERATIONS, on_levels
from classical.networks.stalling import run_on
from classical.objective import Objective, objective_of
from classical.outer import joined, take
from classical.restarting import SHORT_PATIENCE, WARM_LAYERS, restarted, signature_of
from milac import Design
from milac.architectures import coupled, uncoupled
from milac.arrays import abs2, is_tensor, to_numpy
from milac.checking import DEMANDS, STAGES, Checked
from milac.circuit.coupling import current_map
from milac.circuit.ratings import RatingWarning, rating_notice
from milac.design import concatenate, with_rows
from milac.model import Model
from milac.scoring import channel_of, model_design, model_of, presented, tuned_design
from milac.stages.amplifier import PROBED_SHARES
from milac.stages.channel import Channel
from milac.support.notices import warn_caller

ENTRIES = 1 << 19  # of the samples that are solved together, which each start copies
# With one of these, the best design may serve other users than the nearest stock one does.
RESHAPING = {*STAGES, "error_covariance", "own architecture", "own part", "own objective"}


def most_gain(model: Model) -> Tensor:
    """Of its amplifiers on the amplitude, within the budget."""
    input_w = torch.tensor(PROBED_SHARES * model.system.budget_w)
    most: Tensor = abs2(model.amplifier.gain(input_w)).max().sqrt()
    return most


def is_compiled(problem: Checked, search: Search) -> bool:
    """Whether a kernel runs the search. The model scores its result in any case."""
    return search.is_compiled and not search.iteration.is_patched and compiled.accepts(problem)


def _is_small_and_rated(problem: Checked) -> bool:
    return bool(problem.layout and problem.layout.is_crowded and "max_volts" in problem.features)


class Solver(NamedTuple):
    problem: Checked
    search: Search  # with a bound `General`
    nearest: Nearest | None
    start: Design | None  # an earlier batch, which takes the place of all other starts
    kernel: compiled.Kernel | None = None  # which runs the search in place of PyTorch

    @classmethod
    def of(
        cls, problem: Checked, search: Search, fast: Fast | None, kind: type[Objective] = Objective
    ) -> tuple["Solver", Channel, Objective]:
        """With the problem's channel, and its objective for EE."""
        layout, architecture = problem.layout, problem.architecture
        family = search.iteration.family_of(problem)
        channel = channel_of(problem, architecture if layout is None else None)
        model, (_, subcarriers, users, antennas) = model_of(problem, architecture), channel.H.shape
        shape = subcarriers, architecture.chains(problem.system, users, antennas), users
        own: dict[str, Any] = {"model": model, "family": family, "shape": shape}
        own["coarse"] = model._replace(amplifier=model.amplifier.coarse())
        if layout is not None:  # only the controls have bounds
            ends = zip(family.bounds, (-np.inf, np.inf), strict=True)
            sizes = len(layout.slots), subcarriers * users
            own["bounds"] = tuple(torch.tensor(np.repeat(each, sizes)) for each in ends)
        objective = objective_of(problem, model.static_w, kind)
        search = search._replace(iteration=search.iteration.bound(**own))
        cross_late = "max_volts" in problem.features or RESHAPING.isdisjoint(problem.features)
        if fast and cross_late and not problem.board:
            search = search._replace(screening=0)  # so each start runs to its end
        if problem.board and (not search.starts or has_far_optima(problem)):
            search = search._replace(starts=0, screening=0)
        if problem.board or is_tensor(problem.H) or not _is_small_and_rated(problem):
            search = search._replace(hops=False)
        start = problem.start if layout else problem.start and uncoupled(problem.start)
        nearest = fast and partial(nearest_designs, problem, fast)
        kernel = None
        if fast and is_compiled(problem, search) and not is_tensor(problem.H):
            kernel = compiled.Kernel.of(search.iteration, antennas)
            iteration = search.iteration.bound(family=family.for_kernel(kernel.exact))
            search = search._replace(iteration=iteration)
        return cls(problem, search, nearest, start, kernel), channel, objective

    def take(self, rows: Any) -> "Solver":
        return self._replace(start=self.start and self.start[rows])

    def _starts(self, H: Tensor, objective: Objective) -> Start:
        iteration, nearest = self.search.iteration, self.nearest
        if self.start:
            return torch.arange(len(H)), from_design(self.start, iteration, objective)
        varies = not RESHAPING.isdisjoint(self.problem.features)
        if nearest and isinstance(iteration.family, OnBoard):
            starts = [*board_starts(H, objective, self.search, nearest, varies)]
        else:
            starts = [*fast_starts(H, objective, iteration, nearest, varies)] if nearest else []
            if varies or not nearest:
                starts += plain_starts(H, objective, iteration, self.search, all_sets=not nearest)
            if nearest and "max_volts" in self.problem.features:
                starts += scattered_starts(H, objective, iteration, starts[0][1])
        both: Start = joined(starts)
        return both

    def _first(self, channel: Channel, objective: Objective) -> tuple[Start, Factors]:
        """The starts, and the factors on their powers of which each takes the best.

        Only a learned start carries a gradient, in its own weights.
        """
        is_learned = next(self.search.iteration.parameters(), None) is not None
        with torch.set_grad_enabled(is_learned and torch.is_grad_enabled()):
            starts = self._starts(channel.H.detach(), objective.in_torch(len(channel.H)))
        return starts, POWER_FACTORS * ("amplifier" in self.problem.features and not self.start)

    def _runs(self, channel: Channel, objective: Objective, start: Start, factors: Factors) -> Runs:
        (sample, at), iteration = start, self.search.iteration
        own = take(channel, sample), objective.take(sample)
        at = at_best_power(*own, iteration, at, factors) if factors else at
        runs: Runs = iteration.opened(*own, sample, at)
        return runs

    def opened(self, channel: Channel, objective: Objective) -> Runs:
        """A run for each start."""
        return self._runs(channel, objective, *self._first(channel, objective))

    def _best_from(
        self, channel: Channel, objective: Objective, start: Start, factors: Factors = ()
    ) -> Best:
        if self.kernel:
            return self.kernel.best(self.search, channel, objective, start, factors)
        runs = self._runs(channel, objective, start, factors)
        runs = run(self.search, channel, objective, runs).winners()
        at = Setting(runs.kept.x, runs.now.scales, runs.kept.fixed)
        return Best(at, runs.best, runs.depth, runs.now.p[:, 0])

    def _best(self, channel: Channel, objective: Objective) -> Best:
        """Under all floors."""
        search, first = self.search, self._first(channel, objective)
        each = partial(self._each, channel, objective)
        if search.hops and not self.start:
            around = partial(starts_around, channel.H, objective, search.iteration)
            best = hopped(each, *first, around)
        else:
            best = self._best_from(channel, objective, *first)
            if search.solves_again and self.problem.part:
                is_hard = objective.floors.any(-1) | _is_small_and_rated(self.problem)
                is_due = is_hard & (best.depth == len(search.layers))
                best = run_on(best, lambda rows, now: each(rows, now.at), is_due)
        return self._on_levels(channel, objective, best) if self.problem.bits else best

    def _each(
        self, channel: Channel, objective: Objective, rows: Any, at: Setting, factors: Factors = ()
    ) -> Best:
        """A whole run from each setting, for the sample in its entry of `rows`."""
        alone = self._replace(search=self.search._replace(screening=0))
        start = torch.arange(len(rows)), at
        return alone._best_from(take(channel, rows), objective.take(rows), start, factors)

    def _on_levels(self, channel: Channel, objective: Objective, best: Best) -> Best:
        problem, iteration, depth = self.problem, self.search.iteration, best.depth
        search = self.search._replace(layers=self.search.layers[:REPAIR_ITERATIONS], screening=0)
        brief, every = self._replace(search=search), torch.arange(len(depth))

        def repaired(controls: np.ndarray, is_free: np.ndarray) -> np.ndarray:
            nonlocal best
            x = torch.cat([own := torch.tensor(controls), best.at.x[:, own.shape[1] :]], 1)
            at = Setting(x, best.at.scales, own.where(torch.tensor(~is_free), torch.nan))
            best = brief._best_from(channel, objective, (every, at))
            return to_numpy(iteration.analog_parameters(best.at.x))

        assert problem.layout and problem.part and problem.bits
        first = to_numpy(iteration.analog_parameters(best.at.x))
        on_levels(first, problem.layout, problem.part, problem.bits, repaired)
        return best._replace(depth=depth)

    def _least_shares(self, channel: Channel, objective: Objective) -> Tensor:
        """`least_shares`, with the most that the amplifiers and the antennas can gain."""
        if not objective.has_floors():
            return torch.zeros_like(objective.floors)
        problem, H = self.problem, channel.H
        if problem.layout is not None and problem.S is not None:
            H = H @ torch.tensor(current_map(problem.S, is_matched=True))
        shares: Tensor = least_shares(
            H.detach() * most_gain(self.search.iteration.model), objective
        )
        return shares

    def designed(self, channel: Channel, objective: Objective) -> Design:
        """With as many floors as can be met."""
        search = self.search if objective.has_floors() else self.search._replace(hops=False)
        solver = self._replace(search=search)

        def attempt(sample: Tensor, own: Objective) -> Attempts:
            best = solver.take(to_numpy(sample))._best(take(channel, sample), own)
            return Attempts((best.at, best.depth), best.value, best.needs)

        if self.problem.needs_all_floors:
            return self._design(channel, *attempt(torch.arange(len(channel.H)), objective).state)
        shares = self._least_shares(channel, objective)
        return self._design(channel, *admitted(attempt, objective, shares, BREADTH))

    def onward(self, channel: Channel, objective: Objective) -> Design:
        """From the start alone, under all floors. Ratings need all layers for their multipliers."""
        search, is_rated = self.search, "max_volts" in self.problem.features
        search = search._replace(layers=search.layers[: None if is_rated else WARM_LAYERS])
        warm = self._replace(search=search._replace(screening=1))
        best = warm._best(channel, objective.in_torch(len(channel.H)))
        return warm._design(channel, best.at, best.depth).numpy()

    def _design(self, channel: Channel, at: Setting, depth: Tensor) -> Design:
        iteration, is_band = self.search.iteration, self.problem.H.ndim == 4
        model, family = iteration.model, iteration.family
        x, D = iteration.analog_parameters(at.x), iteration.baseband(at.x)
        if isinstance(family, Parts):
            farads = family.farads(x, at.fixed)
            design = tuned_design(model, family.network, channel, farads, D, is_band)
        else:
            design = model_design(model, channel, family.response(x, at.fixed)[0], D, is_band)
        design.iterations, design.stop_reason = depth, self.search.stop_reasons(depth)
        return design


def solved(
    problem: Checked, search: Search, fast: Fast | None, kind: type[Objective] = Objective
) -> Design:
    """From plain starts if there is no `fast` solver. `kind` may be a user's objective."""
    solve = _cold if problem.start is None else _warm
    with torch.set_grad_enabled(is_tensor(problem.H) and torch.is_grad_enabled()):
        if fast and problem.features - DEMANDS == {"parts", "max_volts"}:
            design, by_eta, rows = unrated_designs(problem, fast)  # a slack rating changes nothing
            if len(rows):
                rated = solve(problem.take(rows), search, recalling(fast, problem, by_eta), kind)
                design = with_rows(design, rows, rated)
        else:
            design = solve(problem, search, fast, kind)
    if problem.part and (notice := rating_notice(design, problem.part)):
        warn_caller(notice, RatingWarning)
    if "own architecture" in problem.features:
        for rule, holds in problem.architecture.verdicts(design, problem.system).items():
            if not holds.all():
                raise ValueError(
                    f"no solver knows the rule '{rule}' of {problem.architecture}, and the design "
                    "breaks it; write a method for this architecture"
                )
    design.solved_for = signature_of(problem) if _is_told(problem) else None
    return presented(problem, design if problem.layout else coupled(design, problem.S))


def _is_told(problem: Checked) -> bool:
    """Whether its signature tells all of its hardware, so that a start can be trusted."""
    return problem.features - DEMANDS <= {"parts", "own part", "max_volts", "coupling", "board"}


def _cold(problem: Checked, search: Search, fast: Fast | None, kind: type[Objective]) -> Design:
    is_reduced = narrowband.accepts(problem) and not is_tensor(problem.H)
    if fast and is_reduced and is_compiled(problem, search):
        size = max(1, ENTRIES // problem.H[0].size)
        parts = (problem.take(slice(n, n + size)) for n in range(0, len(problem.H), size))
        return concatenate([narrowband.solved(each, search, fast) for each in parts])
    solver, channel, objective = Solver.of(problem, search, fast, kind)
    (samples, subcarriers, users, antennas), iteration = channel.H.shape, solver.search.iteration
    is_dense = not iteration.model.is_linear and iteration.family.mixes
    each = subcarriers * (antennas**2 if is_dense else iteration.family.entries(users, antennas))
    each += 0 if channel.error is None else channel.error[0].numel()

    def part_of(rows: slice) -> Design:
        seen, own = take(channel, rows), objective.take(rows)

        def solve(objective: Objective) -> Design:
            design = solver._replace(start=None).designed(seen, objective)
            if solver.start is None:
                return design
            return better(design, solver.take(rows).designed(seen, objective), objective)

        each_eta = solve if problem.needs_all_floors else or_unasked(solve)
        return own.reported(at_etas(each_eta, own, problem.eta), problem.system)

    if is_tensor(problem.H):
        return part_of(slice(None))
    size = max(1, ENTRIES // each)
    return concatenate([part_of(slice(n, n + size)).numpy() for n in range(0, samples, size)])


def _warm(problem: Checked, search: Search, fast: Fast | None, kind: type[Objective]) -> Design:
    """Where a start cannot be trusted, its run only competes with those from the others."""
    cold = partial(_cold, search=search, fast=fast, kind=kind)
    if not (problem.part and _is_told(problem)):
        return replace(cold(problem), drift=np.zeros(len(problem.H)))
    (solver, channel, _), limit = Solver.of(problem, search, fast), problem.part.max_volts or np.inf

    def is_within_rating(design: Design) -> np.ndarray:
        """A run that cannot meet its floors under the limit ends above it."""
        return np.asarray(design.peak_volts.max((1, 2)) <= limit)

    warm = partial(solver.onward, channel)
    return restarted(problem, cold, warm, signature_of(problem), SHORT_PATIENCE, is_within_rating)
