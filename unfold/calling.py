"""One call of the unfolded solver: from its route to a design, in a kernel or in PyTorch."""

import copy
import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from classical import routes as classical_routes
from classical.band import solving as band
from classical.cells.backhaul import checked_rounds
from classical.cells.single import as_one_cell
from classical.comparing import better, or_unasked, utility_of
from classical.etas import at_etas, or_an_end
from classical.general import solving as general
from classical.general.nearest import Fast
from classical.iterating import Search
from classical.networks.ascending import Bench
from classical.networks.tuning import tuned
from classical.objective import Objective
from classical.precoders.digital_milac import searched
from classical.reduced import floors
from classical.reduced.kernels.objective import problem_table
from classical.reduced.problem import Point, beamformer, gram_root
from classical.reduced.realising import built, realised
from classical.restarting import restarted, signature_of
from classical.waking import with_idle_chains
from milac import Design, Milac, System, score, static_power
from milac.architectures import TOLERANCE
from milac.arrays import Array, checked_channels, is_tensor, to_numpy
from milac.checking import DEMANDS, STAGES, Checked
from milac.demands import checked_etas, with_demands
from milac.scoring import behind_the_array
from milac.support.overrides import overridden, with_fields
from unfold.cells import calling as cells
from unfold.cells.kernels import calling as compiled
from unfold.cells.kernels.pricing import Weights
from unfold.kernels.calling import EE_ALONE, solve_batch
from unfold.kernels.floors import solve_under_floors
from unfold.layer_sets import LayerSets
from unfold.many.kernels import solving as many
from unfold.routes import ON_THE_MODEL, OWN_OBJECTIVE
from unfold.unrolling import STOP_REASONS

# With fewer antennas for each user than this, the paper's layers run beside the learned start.
CROWDED_ANTENNAS = 1.5


class Call(NamedTuple):
    """H is a batch. A tensor gives a differentiable design, and an array gives NumPy's."""

    model: LayerSets
    system: System
    threads: int | None = None
    is_final: bool = False  # a traced stem, too, is built, which ends the gradients
    rounds: int | None = None  # of the exchange between cells

    def solved(self, problem: Checked) -> Design:
        if problem.cells:
            return self.cells(problem)
        if self.rounds is not None:
            raise ValueError("rounds applies only to a Problem with cells")
        if problem.present is not None or problem.system.sleep_share is not None:
            return with_idle_chains(
                lambda own: self._replace(system=own.system).solved(own),
                problem,
                self.model.objective,
            )
        if (name := self.model.route_of(problem)) in ON_THE_MODEL:
            design = general.solved(*self.general_arguments(problem, name))
        else:
            design = _by_fast_layers(problem, self, name)
        design.route = name
        return design

    def cells(self, problem: Checked) -> Design:
        rounds, model = checked_rounds(self.rounds), self.model
        if problem.cells == 1:
            return as_one_cell(self._replace(rounds=None).solved, problem)
        model.route_of(problem)  # which refuses what the rounds do not take
        search = model.cells.search(model.settings, 0)
        if (
            problem.features <= compiled.ACCEPTED
            and search.is_compiled
            and not is_tensor(problem.H)
        ):
            weights, single = Weights(*search.policy.arrays()), self._replace(threads=1).narrowband
            design = compiled.compiled_design(problem, weights, rounds, single, self.threads)
            design = design.like(problem.given)
        else:
            design = cells.in_torch(problem, search, rounds, self.narrowband)
        design.route = "cells"
        return design

    def general_arguments(
        self, problem: Checked, name: str
    ) -> tuple[Checked, Search, Fast, type[Objective]]:
        """For the layers `name`. Their starts come from layers with the stock objective."""
        kind, starting = self.model.objective, self
        if kind is not Objective:
            if own := [name for name in STAGES if name in problem.features]:
                raise ValueError(
                    f"the model's objective {kind.__name__} does not combine with the problem's "
                    f"{own[0]}; state both as stages of the problem"
                )
            problem = problem._replace(features=problem.features | {OWN_OBJECTIVE})
            starting = self._replace(model=copy.copy(self.model))
            starting.model.objective = Objective
        search = self.search(name, problem.H)._replace(threads=self.threads)
        return problem, search, starting.nearest, kind

    def nearest(self, problem: Checked) -> Design:
        """For a stock problem. The digital and hybrid transmitters have only classical solvers."""
        if not isinstance(problem.architecture, Milac):
            return classical_routes.routed(problem)
        return self.solved(problem)

    def search(self, name: str, H: Array) -> Search:
        model, settings = self.model, self.model.settings
        layers: Any = model._modules[name]
        search: Search = layers.search(settings, H.shape[-2], self.system.topology == "stem")
        if name not in ON_THE_MODEL and search.is_compiled and model.has_own_layer:
            raise ValueError(
                f"`layer` and `unroll` are the paper's problem's, and do not serve for {name}; "
                f"replace model.{name}.iteration"
            )
        if name in ("parts", *ON_THE_MODEL) and model.solves_again and not is_tensor(H):
            search = search._replace(solves_again=True, hops=True)
        if not settings.keep_best:
            _warn_of_setting("keep_best=False", name, "return their best iterate")
        if settings.start == "paper" and name == "digital_milac":
            _warn_of_setting('start="paper"', name, "have starts of their own")
        if model.objective is Objective:
            return search
        if name != "paper" and "standing" in overridden(model.objective):
            raise ValueError(
                f"{model.objective.__name__} replaces standing, which only the layers for the "
                f"paper's problem use, and not those for {layers.kind.purpose}"
            )
        return search._replace(is_compiled=False)

    def parts(self, problem: Checked) -> Design:
        system, search = self.system, self.search("parts", problem.H)
        full = with_fields(system, topology="full") if system.topology == "stem" else system
        bench = Bench.of(problem, self.threads)._replace(narrowband=self._replace(system=full).seed)
        if not bench.layout.is_crowded:  # speed then counts for more
            bench = bench._replace(opening_draws=bench.opening_draws[:1])
        else:  # one learned start is too few
            starts = min(self.model.settings.candidates, self.model.parts.kind.starts)
            bench, search = bench._replace(is_patient=True), search._replace(starts=starts)
        return tuned(problem, bench, search)

    def ideal(self, name: str, problem: Checked) -> Design:
        if name in ("band", "digital_milac"):
            design: Design = getattr(self, name)(problem)
            design.solved_for = self._signature(problem)
            return design
        if problem.H.ndim == 4:
            narrow = problem._replace(H=problem.H[:, 0])
            return band.one_subcarrier(self.one_subcarrier(name, narrow))
        return self.one_subcarrier(name, problem)

    def restarted(self, name: str, problem: Checked, start: Design) -> Design:
        """On one subcarrier the band's layers take a MiLAC's start, and the cold call always runs.

        There it costs less than the checks that would spare it.
        """
        H, is_narrow = problem.H, name not in ("band", "digital_milac")
        search, signature = self.search("band" if is_narrow else name, H), self._signature(problem)
        warm = partial(band.onward, H, self.system, search, self.threads, start)
        checks = 0.0 if is_narrow else 1.0, self._is_passive if name == "digital_milac" else None
        design = restarted(problem, partial(self.ideal, name), warm, signature, *checks)
        design.solved_for = signature
        return design

    def _signature(self, problem: Checked) -> tuple[Any, ...]:
        return signature_of(problem, self.model.objective.__qualname__)

    def _is_passive(self, design: Design) -> np.ndarray:
        """[samples], and lossless in a stem. A start's dependent beams can spoil both."""
        gains = np.linalg.svd(np.nan_to_num(design.analog), compute_uv=False)
        least = (self.system.topology == "stem") - TOLERANCE
        return np.asarray((gains[:, 0] <= 1 + TOLERANCE) & (gains[:, -1] >= least))

    def digital_milac(self, problem: Checked) -> Design:
        H, search = problem.H, self.search("digital_milac", problem.H)
        problem = problem if is_tensor(H) else problem._replace(H=checked_channels(H, band=True))
        return searched(problem, search._replace(narrowband=self.seed), self.threads)

    def band(self, problem: Checked) -> Design:
        final = self._replace(is_final=True)
        seed = final.narrowband if is_tensor(problem.H) else final.seed
        search = self.search("band", problem.H)._replace(narrowband=seed)
        return band.solved(problem, search, self.threads, self.model.objective)

    def seed(self, H: Array, objective: Objective) -> Design:
        """`narrowband` without gradients."""
        return self.narrowband(to_numpy(H), objective)

    def _built(self, design: Design, objective: Objective) -> Design:
        if self.system.topology == "full" or (is_tensor(design.W) and not self.is_final):
            return design
        return realised(design, objective, self.system).like(design.H)

    def one_subcarrier(self, name: str, problem: Checked) -> Design:
        H, eta, demands = problem.H, problem.eta, problem.demands
        model, system, (users, antennas) = self.model, self.system, H.shape[1:]
        is_plain, layers = type(eta) is float and eta == 0, model.settings.layers
        if is_tensor(H) or model.objective is not Objective:
            batch = H if is_tensor(H) else torch.from_numpy(H := checked_channels(H))
            static_w = static_power(system, users, antennas).total
            plain = model.objective.checked(system, static_w, batch, demands)
        else:
            table = problem_table(problem)
            if name == "paper" and model.has_kernel:
                etas = EE_ALONE if is_plain else checked_etas(eta)
                rest, count = model.kernel_arguments(system, etas), len(etas) * bool(np.ndim(eta))
                design = solve_batch(H, table, rest, layers, count, self.threads)
                return with_demands(built(design, system), demands)
            is_even = name == "floors" and "priorities" not in problem.features
            if is_even and is_plain and system.topology == "full" and model.has_kernel:
                search = self.search(name, H)
                if search.is_compiled and model.route(H.shape) == "paper":
                    rest = model.kernel_arguments(system, EE_ALONE)
                    design = solve_under_floors(H, table, rest, layers, search, self.threads)
                    return with_demands(design, demands)
            plain = Objective.from_table(table)
        between = partial(self._between, H) if name == "paper" else None
        known = name if name == "many" and DEMANDS.isdisjoint(problem.features) else None
        design = at_etas(partial(self.narrowband, H, route=known), plain, eta, between)
        return with_demands(plain.reported(design, system), demands)

    def narrowband(self, H: Array, objective: Objective, route: str | None = None) -> Design:
        """One objective on one subcarrier. A known `route` saves a twentieth of a short call."""

        def solve(objective: Objective) -> Design:
            name = route or self.model.route(
                H.shape, objective.has_floors(), objective.has_uneven_demands()
            )
            design = self._by(name, H, objective)
            if name == "many" and H.shape[2] < CROWDED_ANTENNAS * H.shape[1]:
                design = better(design, self._by("paper", H, objective), objective)
            return self._built(design, objective)

        return or_unasked(solve)(objective)

    def _between(
        self, H: Array, objectives: Sequence[Objective], ends: list[Design]
    ) -> list[Design]:
        """The paper's layers, whose starts depend on which end is ahead."""
        designs = []
        for objective in (each.in_torch(len(H)) for each in objectives):
            at_ee, at_se = (utility_of(end, objective) for end in ends)
            design = self._built(self._by("paper", H, objective, at_se - at_ee), objective)
            designs.append(or_an_end(design, objective, ends))
        return designs

    def _by(self, name: str, H: Array, objective: Objective, lead: Tensor | None = None) -> Design:
        model, system, layers = self.model, self.system, self.model.settings.layers
        search: Any = None if name == "paper" else self.search(name, H)
        if not (is_traced := is_tensor(H)) and (search.is_compiled if search else model.has_kernel):
            table = to_numpy(objective.table())
            if search:
                arrays = name == "many" and (*search.iteration.proposer.arrays(), search.table)
                kernel = (many.solve, *arrays, search.tolerance) if arrays else ()
                return floors.compiled_design(H, table, system, search, self.threads, kernel)
            rest = model.kernel_arguments(system, EE_ALONE)
            return solve_batch(H, table, rest, layers, None, self.threads)

        batch = H if is_traced else torch.from_numpy(checked_channels(H))
        objective = objective.in_torch(len(H))
        with torch.set_grad_enabled(is_traced and torch.is_grad_enabled()):
            if name == "floors":
                design = floors.eager_design(batch, objective, system, search)
            elif name == "many":
                design = search.iteration.designed(batch, objective, system, search)
            else:
                Y, s, history, _, depth = model.unroll(G := gram_root(batch), objective, lead)
                design = score(batch, beamformer(batch, G, Point(Y, s)), s.square(), system)
                design.iterations = depth
                design.stop_reason = STOP_REASONS.take(to_numpy(depth) == layers)
                design.history = history * (system.bandwidth_hz / np.log(2))
        return design if is_traced else design.numpy()


@behind_the_array
def _by_fast_layers(problem: Checked, call: Call, name: str) -> Design:
    if problem.layout:
        return call.parts(problem)
    if problem.start is None:
        return call.ideal(name, problem)
    return call.restarted(name, problem, problem.start)


def _warn_of_setting(setting: str, problem: str, instead: str) -> None:
    warnings.warn(
        f"{setting} applies to the paper's layers alone; those for {problem} {instead}",
        stacklevel=2,
    )
