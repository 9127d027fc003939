"""The unfolded solver."""

import copy
import math
import warnings
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np
import torch
from torch import Tensor, nn

from classical.band import solving as band
from classical.band.ascent import Ascent
from classical.band.search import designed
from classical.band.transmitters import DigitalMilacBand
from classical.comparing import better, or_unasked
from classical.demands import checked_demands, with_demands
from classical.etas import at_etas, checked_etas
from classical.networks.tuning import checked_bench, tuned
from classical.objective import Objective
from classical.outer import choose
from classical.precoders.digital_milac import searched
from classical.reduced import floors
from classical.reduced.kernels.objective import objective_table, plain_objective
from classical.reduced.problem import Point, beamformer, gram_root, milac_objective, standing
from classical.reduced.realising import realised
from milac import Design, System, score
from milac.architectures import DIGITAL_MILAC
from milac.arrays import Array, checked_channels, is_tensor, shaped_channels, to_numpy
from milac.circuit.orthonormal import for_topology
from milac.circuit.parts import Part
from milac.design import stack
from milac.system import checked_system
from unfold.kernels.calling import is_one_channel, solve_batch, solve_one
from unfold.kernels.floors import solve_under_floors
from unfold.layer import STEP_NAMES, Iterate, Problem, StepPredictor, layer
from unfold.many import layers as many
from unfold.many.kernels import calling as many_compiled
from unfold.many.proposer import Proposer
from unfold.problems import (
    CROWDED_ANTENNAS,
    MANY_USERS,
    PARTS_STARTS,
    PROBLEMS,
    band_search,
    floor_search,
)
from unfold.schedule import Schedule
from unfold.settings import NetworkSettings
from unfold.unrolling import Unrolled, stop_reasons, unroll

TUNED_STEPS = {"log_step": math.log(3), "momentum": 0.5}
_EE_ALONE = np.zeros(1)


def _warn_of_setting(setting: str, problem: str, instead: str) -> None:
    warnings.warn(
        f"{setting} applies to the paper's layers alone; those for {problem} {instead}",
        stacklevel=4,
    )


def _is_crowded(H: Array) -> bool:
    return bool(H.shape[-1] < CROWDED_ANTENNAS * H.shape[-2])


class UnfoldedSolver(nn.Module):
    """The paper's iteration as layers with learned steps. Untrained, it takes the paper's steps.

    Both paths take H [K, N], [samples, K, N] or [samples, subcarriers, K, N], and
    the paper's eta as `weight`: 0 is EE and 1 is
    SE. A list of etas adds an axis after the samples. `priorities` and `min_rates` (bit/s/Hz)
    are a number, [K] or [samples, K]. All arithmetic is in double precision.
    """

    floors: Schedule
    band: Schedule
    digital_milac: Schedule
    parts: Schedule
    many: Schedule
    objective: type[Objective] = Objective  # with another, `solve` runs PyTorch, not the kernel

    def __init__(self, settings: NetworkSettings | None = None, seed: int = 0) -> None:
        super().__init__()
        self.settings = settings or NetworkSettings()
        self.predictor = StepPredictor(self.settings.layers, self.settings.hidden, seed)
        for name, (steps, constants, _) in PROBLEMS.items():
            self.add_module(name, Schedule(steps, constants, self.settings.layers))
        self.proposer = Proposer(seed)
        self.provenance: dict[str, Any] = {}  # how the weights were made

    def schedules(self) -> dict[str, Schedule]:
        """The layers of each problem but the paper's, whose are `predictor`'s."""
        return {name: part for name, part in self.named_children() if isinstance(part, Schedule)}

    def _depths(self, layers: int) -> dict[str, int]:
        """Of the other problems, in the proportion of `layers` to the paper's present depth."""
        share = layers / self.settings.layers
        return {
            name: math.ceil(share * len(each) - 1e-9) for name, each in self.schedules().items()
        }

    def untrained(self, **changes: Any) -> "UnfoldedSolver":
        """The same layers before training, with any `NetworkSettings` changed as in `variant`."""
        twin = type(self)(replace(self.settings, **changes))
        for name, depth in self._depths(twin.settings.layers).items():
            twin.schedules()[name].reset(depth)
        return twin

    def tuned(self, **changes: Any) -> "UnfoldedSolver":
        """The untrained layers with constants set by hand: the control that learning must beat.

        In the paper's problem, the step on Y is three times the paper's, with a momentum of 0.5.
        """
        twin = self.untrained(**changes)
        for name, value in TUNED_STEPS.items():
            twin.predictor.scalars.data[:, STEP_NAMES.index(name)] = value
        for schedule in twin.schedules().values():
            schedule.reset(len(schedule), is_tuned=True)
        return twin

    def variant(self, **changes: Any) -> "UnfoldedSolver":
        """A copy with the same weights, and fewer `layers` or other settings changed.

        `layers` is the paper's problem's depth, and the other problems' follow in proportion.
        """
        twin = copy.deepcopy(self)
        twin.settings = replace(self.settings, **changes)
        if (
            twin.settings.layers > self.settings.layers
            or twin.settings.hidden != self.settings.hidden
        ):
            raise ValueError("trained weights can neither gain layers nor change `hidden`")
        twin.predictor.scalars = nn.Parameter(twin.predictor.scalars.data[: twin.settings.layers])
        for name, depth in self._depths(twin.settings.layers).items():
            twin.schedules()[name].cut(depth)
        return twin

    def layer(self, problem: Problem, now: Iterate, before: Iterate, index: int) -> Point:
        """The next point. A subclass may replace it; `solve` then runs PyTorch, not the kernel."""
        return layer(problem, now, before, self.predictor, index)

    def unroll(self, G: Tensor, objective: Objective, lead: Tensor | None = None) -> Unrolled:
        """The layers on reduced problems."""
        return unroll(G, objective, self.layer, self.settings, lead=lead)

    def forward(
        self,
        H: Array,
        system: System | None = None,
        weight: Any = 0.0,
        *,
        priorities: Any = None,
        min_rates: Any = None,
    ) -> Design:
        """A MiLAC's design in PyTorch, differentiable in the parameters and in H.

        In the paper's problem at eta 0, `history` is the utility in bit/J after each layer. For a
        stem, this is the design before `solve` makes its beams orthonormal; with N >= 2 K both
        score the same.
        """
        system, checked = checked_system(system), checked_channels(H, band=True)
        batch = H.reshape(checked.shape) if is_tensor(H) else torch.from_numpy(checked)
        # A caller's tensor may sit in memory that is not aligned.
        batch = batch.to(self.predictor.scalars.device, torch.cdouble, copy=is_tensor(H))
        if batch.ndim == 4 and batch.shape[1] == 1:
            narrow = self(batch[:, 0], system, weight, priorities=priorities, min_rates=min_rates)
            return band.one_subcarrier(narrow).like(H)
        demands = checked_demands(priorities, min_rates, checked.shape, system)
        objective = milac_objective(batch, system, self.objective).with_demands(demands)
        objective.check()
        users = batch.shape[-2]
        if batch.ndim == 4:
            search = band_search("band", self._steps("band").table, self.settings, users, system)
            family = Ascent().seeded_by(partial(self._seed_in_torch, system))
            solve = or_unasked(lambda each: designed(family, batch, each, system, search))
            design = at_etas(solve, objective, weight)
        elif self._splits(objective) or self.has_learned_start(users):
            design = at_etas(partial(self._in_torch, system, batch), objective, weight)
        else:
            design = self._without_floors(batch, objective, system, weight)
        for name in ("W", "p", "ee", "se"):
            setattr(design, name, getattr(design, name) + self.untouched())
        return with_demands(design, demands).like(H)

    def _in_torch(self, system: System, H: Tensor, objective: Objective) -> Design:
        """One objective on one subcarrier, by the layers that serve it."""

        def solve(objective: Objective) -> Design:
            if self._splits(objective):
                search = floor_search(self._steps("floors").table, self.settings, H.shape[1])
                return floors.eager_design(H, objective, system, search)
            if not self.has_learned_start(H.shape[1]):
                return self._without_floors(H, objective, system, 0.0)
            layers = (self.proposer, self._steps("many").table, self.settings.tolerance)
            design = many.eager_design(H, objective, system, *layers)
            if not _is_crowded(H):
                return design
            papers = self._without_floors(H, objective, system, 0.0)
            best = better(design, papers, objective)
            if design.history.shape == papers.history.shape:
                best.history = torch.maximum(design.history, papers.history)
            return best

        return or_unasked(solve)(objective)

    def _seed_in_torch(self, system: System, H: Tensor, objective: Objective) -> Design:
        design = self._in_torch(system, H, objective)
        return design if system.topology == "full" else realised(design.numpy(), objective, system)

    def _splits(self, objective: Objective) -> bool:
        """Whether the layers for floors serve. A user's layer or utility keeps its priorities."""
        is_stock = type(self).layer is UnfoldedSolver.layer and objective.is_stock
        return objective.has_uneven_demands() if is_stock else bool(objective.floors.any())

    def has_learned_start(self, users: int) -> bool:
        """Whether the learned start serves. A replaced layer or objective keeps the paper's."""
        if users < MANY_USERS or self.settings.start != "learned":
            return False
        return type(self).layer is UnfoldedSolver.layer and self.objective is Objective

    def untouched(self) -> Tensor:
        """Zero. Added to a result, it gives the other problems' parameters a gradient of zero."""
        return 0 * torch.stack([each.sum() for each in self.parameters()]).sum()

    def _steps(self, problem: str) -> Schedule:
        if type(self).layer is not UnfoldedSolver.layer:
            raise ValueError(f"`layer` is the paper's problem's, and does not serve for {problem}")
        if not self.settings.keep_best:
            _warn_of_setting("keep_best=False", problem, "return their best iterate")
        if self.settings.start == "paper" and problem == "digital_milac":
            _warn_of_setting('start="paper"', problem, "have starts of their own")
        return cast(Schedule, self._modules[problem])

    def _without_floors(
        self, batch: Tensor, objective: Objective, system: System, weight: Any
    ) -> Design:
        G, etas = gram_root(batch), checked_etas(weight)
        ee_end = self.unroll(G, objective)
        se_end = self.unroll(G, objective.for_se()) if etas.any() else ee_end

        designs = []
        for eta in etas.tolist():
            run = se_end if eta else ee_end
            if 0 < eta < 1:
                between = objective.at_eta(eta, se_end.history[:, -1], ee_end.history[:, -1])
                run = self._between(G, between, ee_end, se_end)
            point = Point(run.Y, run.s)
            design = score(batch, beamformer(batch, G, point), point.s.square(), system)
            design.iterations = run.layers
            designs.append(design)
        if np.ndim(weight):
            design = stack(designs)
        elif weight == 0:
            design.history = ee_end.history * (system.bandwidth_hz / np.log(2))
        design.stop_reason = stop_reasons(design.iterations.cpu().numpy(), self.settings.layers)
        return design

    def _between(self, G: Tensor, objective: Objective, *ends: Unrolled) -> Unrolled:
        """The run for an eta between the EE and SE `ends`, or an end if that is better."""
        at_ends = [standing(G, objective, Point(end.Y, end.s)).utility for end in ends]
        best = self.unroll(G, objective, at_ends[1] - at_ends[0])
        highest = best.history[:, -1]
        for end, utility in zip(ends, at_ends, strict=True):
            best, highest = choose(utility > highest, end, best), torch.maximum(utility, highest)
        return best

    def solve(
        self,
        H: Array,
        system: System | None = None,
        weight: Any = 0.0,
        *,
        priorities: Any = None,
        min_rates: Any = None,
        architecture: str = "milac",
        threads: int | None = None,
    ) -> Design:
        """The same design from the compiled kernel, without gradients.

        A batch is spread over `threads` threads, by default as many as Numba is set to use.
        `architecture="digital-milac"`, and floors over a band, run in PyTorch.
        """
        system = checked_system(system)
        if architecture != "milac":
            return self._digital_milac(H, system, weight, (priorities, min_rates), architecture)
        if type(self).layer is not UnfoldedSolver.layer or self.objective is not Objective:
            with torch.no_grad():
                channels = checked_channels(H, band=True)
                design = self(channels, system, weight, priorities=priorities, min_rates=min_rates)
            if system.topology == "stem" and not design.is_wideband:
                design = self._for_a_stem(design, system, priorities, min_rates)
            return design.like(H)
        is_plain, layers = type(weight) is float and weight == 0.0, self.settings.layers
        if (
            is_plain
            and priorities is None
            and min_rates is None
            and is_one_channel(H)
            and not self.has_learned_start(len(H))
        ):
            rest = (system.bandwidth_hz, _EE_ALONE, *self._kernel_parameters())
            return for_topology(
                solve_one(H, plain_objective(system, *H.shape), rest, layers), system
            )

        channels = shaped_channels(H, band=True)
        if channels.ndim == 4 and channels.shape[1] == 1:
            asked = {"priorities": priorities, "min_rates": min_rates, "threads": threads}
            return band.one_subcarrier(self.solve(channels[:, 0], system, weight, **asked)).like(H)
        users, antennas = channels.shape[-2:]
        demands = checked_demands(priorities, min_rates, channels.shape, system)
        if channels.ndim == 4:
            search = band_search("band", self._steps("band").array(), self.settings, users, system)
            family = Ascent().seeded_by(partial(self._in_kernel, system, threads))
            kernel = band.in_kernel(threads)
            return band.solved(family, channels, system, weight, demands, search, kernel).like(H)
        objectives = objective_table(system, users, antennas, demands)
        is_even, is_few = priorities is None, not self.has_learned_start(users)
        has_floors = demands is not None and demands.has_floors
        if is_few and not (demands and demands.are_uneven):
            etas = _EE_ALONE if is_plain else checked_etas(weight)
            rest = (system.bandwidth_hz, etas, *self._kernel_parameters())
            count = len(etas) if np.ndim(weight) else None
            design = solve_batch(channels, objectives, rest, layers, count, threads)
            design = for_topology(design, system)
        elif is_few and is_plain and is_even and has_floors and system.topology == "full":
            rest = (system.bandwidth_hz, _EE_ALONE, *self._kernel_parameters())
            splitting = floor_search(self._steps("floors").array(), self.settings, users)
            design = solve_under_floors(channels, objectives, rest, layers, splitting, threads)
        else:
            solve = partial(self._in_kernel, system, threads, channels)
            design = at_etas(solve, Objective.from_table(objectives), weight)
        return with_demands(design, demands).like(H)

    def _for_a_stem(self, design: Design, system: System, *asked: Any) -> Design:
        """A NumPy batch from `forward`, which may have an axis of etas, as a stem builds it."""
        if design.p.ndim == 3:
            etas = range(design.p.shape[1])
            return stack([self._for_a_stem(design[:, eta], system, *asked) for eta in etas])
        H, demands = torch.tensor(design.H), checked_demands(asked[0], asked[1], design.H.shape)
        objective = milac_objective(H, system, self.objective).with_demands(demands)
        return realised(design, objective, system)

    def tune(
        self,
        H: Array,
        system: System | None = None,
        parts: Part | None = None,
        wiring: Any = "star",
        weight: Any = 0.0,
        *,
        control_bits: int | None = None,
        priorities: Any = None,
        min_rates: Any = None,
        threads: int | None = None,
    ) -> Design:
        """`classical.tune` in a fixed number of layers with learned steps, from two starts.

        For a star or a stem its cost is linear in N. A band and floors run in PyTorch.
        """
        if self.objective is not Objective:
            raise ValueError("`tune` takes the stock objective only")
        bench, table = (
            checked_bench(H, system, parts, wiring, threads),
            self._steps("parts").array(),
        )
        full = replace(bench.system, topology="full")
        # With antennas to spare, lower budgets double the time and find nothing.
        is_crowded = bench.layout.antennas < 2 * bench.layout.users**2
        ideal = partial(self._in_kernel, full, threads)
        bench = bench._replace(narrowband=ideal, tries_lower_budgets=is_crowded)
        search = band_search("parts", table, self.settings, 1, bench.system)
        search = search._replace(starts=min(search.starts, PARTS_STARTS))
        return tuned(H, bench, search, control_bits, weight, priorities, min_rates)

    def _digital_milac(
        self, H: Array, system: System, eta: Any, asked: tuple[Any, Any], architecture: str
    ) -> Design:
        if architecture != DIGITAL_MILAC or self.objective is not Objective:
            raise ValueError(
                f'the layers are for "milac" and, with the stock objective, "digital-milac", not '
                f"for {architecture!r}; the others are in `classical`"
            )
        table, users = self._steps("digital_milac").array(), shaped_channels(H, True).shape[-2]
        search = band_search("digital_milac", table, self.settings, users, system)
        family = DigitalMilacBand().seeded_by(partial(self._in_kernel, system, None))
        return searched(family, H, system, eta, asked, search)

    def _in_kernel(
        self, system: System, threads: int | None, H: Array, objective: Objective
    ) -> Design:
        """`_in_torch`, compiled, and as the system's network builds it."""
        H, settings = to_numpy(H), self.settings

        def solve(objective: Objective) -> Design:
            table = to_numpy(objective.table())

            def by_the_papers_layers() -> Design:
                rest = (system.bandwidth_hz, _EE_ALONE, *self._kernel_parameters())
                return solve_batch(H, table, rest, settings.layers, None, threads)

            if self._splits(objective):
                search = floor_search(self._steps("floors").array(), settings, H.shape[1])
                design = floors.compiled_design(H, table, system, search, threads)
            elif self.has_learned_start(H.shape[1]):
                arrays = (*self.proposer.arrays(), self._steps("many").array())
                design = many_compiled.compiled_design(
                    H, table, system, arrays, settings.tolerance, threads
                )
                if _is_crowded(H):
                    design = better(design, by_the_papers_layers(), objective)
            else:
                design = by_the_papers_layers()
            return realised(design, objective, system)

        return or_unasked(solve)(objective)

    def _kernel_parameters(self) -> tuple[Any, ...]:
        """The fields of `unfold.kernels.unrolling.Parameters`."""
        settings = self.settings
        predictor: Any = self._modules["predictor"]  # a microsecond sooner than the attribute
        candidates = settings.candidates if settings.start != "paper" else 0
        return (*predictor.arrays(), candidates, settings.keep_best, settings.tolerance)
