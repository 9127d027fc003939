"""The unfolded solver."""

import copy
import math
import warnings
from contextvars import ContextVar, copy_context
from dataclasses import replace
from functools import partial
from inspect import signature
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

import milac
from classical.coupling import behind
from classical.objective import Objective
from classical.policies import RowPolicy, Table
from classical.reduced.kernels.objective import plain_objective
from classical.reduced.problem import Point
from classical.reduced.realising import built
from classical.restarting import checked_start
from classical.routes import explanation, route_of
from milac import Architecture, Design, System
from milac.architectures import DIGITAL_MILAC, uncoupled
from milac.arrays import Array, checked_channels, is_tensor, shaped_channels
from milac.circuit.orthonormal import for_topology
from milac.circuit.parts import Part
from milac.demands import Demands, checked_demands
from milac.support.overrides import members, refuse_overrides
from milac.system import checked_system
from unfold import general
from unfold.kernels.calling import EE_ALONE, is_one_channel, solve_one
from unfold.layer import Iterate, Problem, layer
from unfold.problems import KINDS, Layers
from unfold.routes import Call
from unfold.settings import NetworkSettings
from unfold.unrolling import Unrolled

MANY_USERS = 7  # from here up, the learned start is the faster, and takes over
_IS_SOLVING = ContextVar("is_solving", default=False)  # tells `forward`, through a user's own
# Released names of modules, and where they stand now.
_ALIASES = {"predictor": "paper.policy", "proposer": "many.iteration.proposer"}
_OPENER = "parts.iteration.opener"
_RENAMED = _ALIASES | {f"{name}.table": f"{name}.policy.table" for name in KINDS}


def present_name(name: str) -> str:
    """Of a parameter that an earlier release stored."""
    old = next((old for old in _RENAMED if f"{name}.".startswith(f"{old}.")), None)
    return name if old is None else _RENAMED[old] + name.removeprefix(old)


class UnfoldedSolver(nn.Module):
    """A set of `Layers` for each problem. Untrained, they take the classical solvers' plain steps.

    Calls take H [K, N], [samples, K, N] or [samples, subcarriers, K, N], and the paper's eta as
    `weight`: 0 is EE and 1 is SE. A list of etas adds an axis after the samples. `priorities` and
    `min_rates` (bit/s/Hz) are a number, [K] or [samples, K]. In place of all these, `solve` and
    `forward` take a `milac.Problem`. All arithmetic is in double precision.
    """

    paper: Layers
    floors: Layers
    band: Layers
    digital_milac: Layers
    many: Layers
    parts: Layers
    general: Layers
    objective: type[Objective] = Objective  # with another, `solve` runs PyTorch, not the kernels

    def __init__(self, settings: NetworkSettings | None = None, seed: int = 0) -> None:
        super().__init__()
        self.settings = settings or NetworkSettings()
        for name in KINDS:
            self.add_module(name, Layers(name, self.settings, seed))
        self.provenance: dict[str, Any] = {}  # how the weights were made

    def __getattr__(self, name: str) -> Any:
        return self.get_submodule(_ALIASES[name]) if name in _ALIASES else super().__getattr__(name)

    def __setattr__(self, name: str, value: Any) -> None:
        owner, _, name = _ALIASES.get(name, name).rpartition(".")
        nn.Module.__setattr__(self.get_submodule(owner), name, value)

    def _load_from_state_dict(self, state_dict: dict[str, Any], prefix: str, *rest: Any) -> None:
        """Take released names and the stored depths. Layers that it lacks are left alone."""
        for key in [key for key in state_dict if key.startswith(prefix)]:
            state_dict[prefix + present_name(key.removeprefix(prefix))] = state_dict.pop(key)
        for name, layers in self.schedules().items():
            own = layers.state_dict(prefix=f"{prefix}{name}.")
            if own.keys().isdisjoint(state_dict):
                state_dict |= own
            elif isinstance(policy := layers.policy, RowPolicy):
                key = f"{prefix}{name}.policy.{next(iter(policy.state_dict()))}"
                policy.resize(len(state_dict.get(key, policy)) or len(policy))
            for key in (key for key in own if key.startswith(f"{prefix}{_OPENER}.")):
                state_dict.setdefault(key, torch.zeros_like(own[key]))  # older weights have none
        super()._load_from_state_dict(state_dict, prefix, *rest)

    def schedules(self) -> dict[str, Layers]:
        """The layers of each problem but the paper's, whose depth is `settings.layers`."""
        return {name: getattr(self, name) for name in KINDS if name != "paper"}

    def route(
        self,
        shape: tuple[int, ...],
        has_floors: bool = False,
        is_uneven: bool = False,
        architecture: str = "milac",
        has_parts: bool = False,
    ) -> str:
        """The name of the layers for H of `shape` [samples, ..., K, N]."""
        if architecture not in ("milac", DIGITAL_MILAC):
            raise ValueError(
                f'the layers are for "milac" and "digital-milac", not for {architecture!r}; the '
                "others are in `classical`"
            )
        if type(architecture) is not str and isinstance(architecture, Architecture):
            refuse_overrides(architecture, "which the layers for the stock one would ignore")
        if has_parts and architecture != "milac":
            raise ValueError("real parts do not combine with the architecture digital-milac")
        if has_parts or architecture != "milac":
            return "parts" if has_parts else "digital_milac"
        if len(shape) == 4 and shape[1] > 1:
            return "band"
        if has_floors or (is_uneven and not self._keeps_papers_layers("floors")):
            return "floors"
        return "many" if self.has_learned_start(shape[-2]) else "paper"

    def _wants_learned_start(self, users: int) -> bool:
        return users >= MANY_USERS and self.settings.start == "learned"

    def has_learned_start(self, users: int) -> bool:
        is_wanted = self._wants_learned_start(users)
        return is_wanted and self.objective is Objective and not self._keeps_papers_layers("many")

    def _keeps_papers_layers(self, instead_of: str) -> bool:
        """A user's changes to them serve wherever they can, unless the others are changed too."""
        return not self.has_kernel and getattr(self, instead_of).is_stock

    @property
    def has_own_layer(self) -> bool:
        """Whether `layer` or `unroll` is replaced, in a subclass or on this object."""
        own, kind = self.__dict__, type(self)
        return "layer" in own or "unroll" in own or (kind.layer, kind.unroll) != _STOCK

    @property
    def has_kernel(self) -> bool:
        """Whether the paper's kernel is the twin of the paper's layers as they stand."""
        paper: Any = self._modules["paper"]  # a microsecond sooner than the attribute
        return self.objective is Objective and not self.has_own_layer and paper.is_stock

    def kernel_arguments(self, system: System, etas: np.ndarray) -> tuple[Any, ...]:
        """Those of `unfold.kernels.solving.solve` between the objectives and the results."""
        paper: Any = self._modules["paper"]
        settings, arrays = self.settings, paper._modules["policy"].arrays()
        count = settings.candidates if settings.start != "paper" else 0
        return (system.bandwidth_hz, etas, *arrays, count, settings.keep_best, settings.tolerance)

    def layer(self, problem: Problem, now: Iterate, before: Iterate, index: int) -> Point:
        """The paper's problem's next point. A subclass may replace it."""
        return layer(problem, now, before, self.paper.policy, index)

    def unroll(self, G: Tensor, objective: Objective, lead: Tensor | None = None) -> Unrolled:
        """The paper's layers on reduced problems."""
        search = self.paper.search(self.settings, G.shape[1])
        iteration = search.iteration.bound(layer=self.layer)
        unrolled: Unrolled = iteration.unrolled(G, objective, search, self.settings, lead)
        return unrolled

    def forward(
        self,
        H: Array,
        system: System | None = None,
        weight: Any = 0.0,
        *,
        priorities: Any = None,
        min_rates: Any = None,
        architecture: str = "milac",
        parts: Part | None = None,
        wiring: Any = None,
        coupling: Array = None,
    ) -> Design:
        """The design of `solve`, or of `tune` if `parts` or `wiring` is given, in PyTorch.

        It is differentiable in H and in the parameters of the layers that ran. In the paper's
        problem and for many users, `history` is the utility in bit/J after each layer. For a stem
        on one subcarrier, this is the design before `solve` makes its beams orthonormal; with
        N >= 2 K both score the same.
        """
        if isinstance(H, milac.Problem):
            given = system, priorities, min_rates, parts, wiring, coupling
            _refuse_beside_a_problem(weight, architecture, *given)
            return self._for_problem(H, self.stock_design, self._traced_design)
        checked = checked_channels(H, band=True)
        batch = H.reshape(checked.shape) if is_tensor(H) else torch.from_numpy(checked)
        # A caller's tensor may sit in memory that is not aligned.
        batch = batch.to(next(self.parameters()).device, torch.cdouble, copy=is_tensor(H))
        is_ideal = parts is None and wiring is None
        hardware = (
            None if is_ideal else (parts, "star" if wiring is None else wiring, None, coupling)
        )
        call = Call(self, checked_system(system), True, is_final=_IS_SOLVING.get())
        asked = weight, priorities, min_rates, architecture, hardware
        array = coupling if is_ideal else None  # real parts have it in their own loop
        return behind(array, "milac", lambda seen: self._routed(call, seen, *asked), batch).like(H)

    def solve(
        self,
        H: Array,
        system: System | None = None,
        weight: Any = 0.0,
        *,
        priorities: Any = None,
        min_rates: Any = None,
        architecture: str = "milac",
        coupling: Array = None,
        start: Design | None = None,
        threads: int | None = None,
    ) -> Design:
        """The design without gradients, from the compiled kernels where the layers are stock.

        A batch is spread over `threads` threads, by default as many as Numba is set to use.
        `coupling` is the array's [N, N] scattering matrix, and W then holds the antennas' currents.
        `start` is an earlier design to go on from, such as the last slot's.
        """
        if type(H) is not np.ndarray and isinstance(H, milac.Problem):
            _refuse_beside_a_problem(weight, architecture, system, priorities, min_rates, coupling)
            return self._solve_problem(H, start, threads)
        system = checked_system(system)
        if coupling is not None:
            named: dict[str, Any] = {"priorities": priorities, "min_rates": min_rates}
            named["architecture"] = architecture
            solve = partial(UnfoldedSolver.solve, self, system=system, weight=weight, **named)
            return behind(coupling, "milac", partial(solve, start=start, threads=threads), H)
        if start is not None:
            call, batch = Call(self, system, False, threads), checked_channels(H, band=True)
            start = uncoupled(self._checked_start(start, batch, architecture))
            asked = weight, priorities, min_rates, architecture
            return self._routed(call, batch, *asked, start=start).like(H)
        if self._has_own_forward():
            other = None if type(architecture) is str and architecture == "milac" else architecture
            named = {"priorities": priorities, "min_rates": min_rates, "architecture": other}
            return self._through_forward(H, system, weight, named)
        is_plain = type(weight) is float and weight == 0 and type(architecture) is str
        is_plain = is_plain and architecture == "milac" and not self._has_own_route()
        is_plain = is_plain and priorities is None and min_rates is None and is_one_channel(H)
        if is_plain and not self._wants_learned_start(len(H)) and self.has_kernel:  # a slot's call
            rest, layers = self.kernel_arguments(system, EE_ALONE), self.settings.layers
            design = solve_one(H, plain_objective(system, *H.shape), rest, layers)
            return design if system.topology == "full" else built(design, system)
        call, batch = Call(self, system, False, threads), shaped_channels(H, band=True)
        return self._routed(call, batch, weight, priorities, min_rates, architecture).like(H)

    def explain(self, problem: milac.Problem) -> str:
        """The layers that `solve` runs, after a line for each faster set with what it lacks."""
        return explanation(general.routes(self.stock_design), problem)

    def stock_design(self, H: Array, system: System, **asked: Any) -> Design:
        """`solve`, or `tune` where `parts` are given."""
        own = UnfoldedSolver.tune if "parts" in asked else UnfoldedSolver.solve
        return own(self, H, system, **asked)

    def _traced_design(self, H: Array, system: System, **asked: Any) -> Design:
        if "control_bits" in asked:
            raise ValueError("control_bits leave no gradient; call solve")
        return UnfoldedSolver.forward(self, H, system, **asked)

    def _solve_problem(self, problem: milac.Problem, start: Any, threads: int | None) -> Design:
        is_general = route_of(general.routes(self.stock_design), problem) is None
        if is_general and start is not None:
            raise ValueError(f"the general layers take no start, and:\n{self.explain(problem)}")
        if is_general and self._has_own_forward():
            with torch.no_grad():
                design: Design = self(problem)
            return design
        return self._for_problem(problem, partial(self.stock_design, start=start, threads=threads))

    def _for_problem(self, problem: milac.Problem, fast: Any, traced: Any = None) -> Design:
        def search() -> Any:
            if self.objective is not Objective:
                raise ValueError(
                    f"the general layers do not take {self.objective.__name__} as the model's "
                    "objective; give the problem a utility or a power_model"
                )
            return self.general.search(self.settings, problem.checked.H.shape[-2])

        return general.design_for(problem, search, fast, traced)

    @property
    def takes_start(self) -> bool:
        """Whether a run from an earlier design would bypass none of a user's code."""
        is_stock = self.has_kernel and self.floors.is_stock and self.many.is_stock
        return is_stock and not self._has_own_forward()

    def _checked_start(
        self, start: Any, H: np.ndarray, architecture: str, has_parts: bool = False
    ) -> Design:
        if not self.takes_start:
            raise ValueError(
                "start does not combine with a replaced forward, objective or narrowband layer, "
                "which the run from it would bypass"
            )
        return checked_start(start, H, architecture, has_parts)

    def _has_own_route(self) -> bool:
        own, kind = self.__dict__, type(self)
        is_replaced = (kind.route, kind.has_learned_start) != _ROUTING
        return is_replaced or "route" in own or "has_learned_start" in own

    def _has_own_forward(self) -> bool:
        is_replaced = type(self).forward is not _FORWARD or "forward" in self.__dict__
        return is_replaced or bool(self._forward_hooks or self._forward_pre_hooks)

    @torch.no_grad()
    def _through_forward(self, H: Array, system: System, eta: Any, asked: dict[str, Any]) -> Design:
        """A replaced `forward` gets only the keywords that are set, as it may predate others."""
        options = {name: value for name, value in asked.items() if value is not None}
        (context := copy_context()).run(_IS_SOLVING.set, True)
        design = context.run(self, checked_channels(H, band=True), system, eta, **options)
        return (design if design.analog is not None else for_topology(design, system)).like(H)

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
        coupling: Array = None,
        start: Design | None = None,
        threads: int | None = None,
    ) -> Design:
        """`classical.tune` in a fixed number of layers, with a learned start and steps.

        For a star or a stem its cost is linear in N. The layers run once more, in PyTorch, behind a
        `coupling`, and three times more under a part's `max_volts`. From an earlier tuning as
        `start`, a few layers are enough while the channels stay near its own.
        """
        if start is None and self._has_own_forward():
            named = signature(self.forward).parameters.values()
            if control_bits is None and any(
                n.name == "wiring" or n.kind is n.VAR_KEYWORD for n in named
            ):
                asked = {
                    "parts": parts,
                    "wiring": wiring,
                    "priorities": priorities,
                    "min_rates": min_rates,
                    "coupling": coupling,
                }
                return self._through_forward(H, checked_system(system), weight, asked)
            lacking = "wiring" if control_bits is None else "control_bits"
            warnings.warn(f"`tune` bypasses your `forward`, which takes no {lacking}", stacklevel=2)
        call, batch = Call(self, checked_system(system), False, threads), checked_channels(H, True)
        hardware = parts, wiring, control_bits, coupling
        start = None if start is None else self._checked_start(start, batch, "milac", True)
        demanded = weight, priorities, min_rates
        return self._routed(call, batch, *demanded, "milac", hardware, start).like(H)

    def _routed(
        self,
        call: Call,
        H: Array,
        eta: Any,
        priorities: Any,
        min_rates: Any,
        architecture: str,
        hardware: tuple[Any, Any, int | None, Array] | None = None,
        start: Design | None = None,
    ) -> Design:
        warns_for = call.system if architecture == "milac" else None  # of the DACs' ceiling
        demands = checked_demands(priorities, min_rates, H.shape, warns_for)
        name = self.route(H.shape, *unevenness(demands), architecture, hardware is not None)
        if hardware:
            design = call.parts(H, eta, demands, *hardware, start)
        elif start is None:
            design = call.ideal(name, H, eta, demands)
        else:
            design = call.restarted(name, H, eta, demands, start)
        design.route = name
        return design

    def untouched(self) -> Tensor:
        """Zero. Added to a loss, it gives the parameters that took no part a gradient of zero."""
        return 0 * torch.stack([each.sum() for each in self.parameters()]).sum()

    def untrained(self, **changes: Any) -> "UnfoldedSolver":
        """The same layers before training, with any `NetworkSettings` changed as in `variant`."""
        twin = type(self)(replace(self.settings, **changes))
        vars(twin).update({n: v for n, v in vars(self).items() if n in members(UnfoldedSolver)})
        if (own := _classes(self)) != (fresh := _classes(twin)):
            raise ValueError(
                f"{', '.join(name for name in own if own[name] != fresh.get(name))} cannot be "
                "built anew; replace it in the __init__ of a subclass, not on one object"
            )
        return self._scaled(twin).train(self.training)

    def tuned(self, **changes: Any) -> "UnfoldedSolver":
        """The untrained layers with chosen constants: the control that learning must beat.

        In the paper's problem, the step on Y is three times the paper's, with a momentum of 0.5.
        """
        twin = self.untrained(**changes)
        for layers in (twin.paper, *twin.schedules().values()):
            if not isinstance(layers.policy, RowPolicy):
                layers.policy = Table(layers.iteration.steps, len(layers))
            layers.policy.fill(layers.kind.tuned)
        return twin

    def variant(self, **changes: Any) -> "UnfoldedSolver":
        """A copy with the same weights, and fewer `layers` or other settings changed.

        `layers` is the paper's problem's depth, and the other problems' follow in proportion.
        """
        twin, own = copy.deepcopy(self), self.settings
        twin.settings = replace(own, **changes)
        if twin.settings.layers > own.layers or twin.settings.hidden != own.hidden:
            raise ValueError("trained weights can neither gain layers nor change `hidden`")
        return self._scaled(twin)

    def _scaled(self, twin: "UnfoldedSolver") -> "UnfoldedSolver":
        """`twin` with this model's depths, in the proportion of their `settings.layers`."""
        share = twin.settings.layers / self.settings.layers
        twin.paper.policy.resize(twin.settings.layers)
        for name, layers in self.schedules().items():
            getattr(twin, name).policy.resize(math.ceil(share * len(layers) - 1e-9))
        return twin

    def at_depth(self, name: str, depth: int) -> "UnfoldedSolver":
        """A copy whose layers `name` stop at `depth`."""
        twin = self.variant(layers=depth) if name == "paper" else self.variant()
        getattr(twin, name).policy.resize(depth)
        return twin


_STOCK, _FORWARD = (UnfoldedSolver.layer, UnfoldedSolver.unroll), UnfoldedSolver.forward
_ROUTING = UnfoldedSolver.route, UnfoldedSolver.has_learned_start


def _refuse_beside_a_problem(weight: Any, architecture: str, *others: Any) -> None:
    if np.any(weight) or architecture != "milac" or any(each is not None for each in others):
        raise ValueError("a Problem holds the system and all options; give them there")


def unevenness(demands: Demands | None) -> tuple[bool, bool]:
    """What `route` asks of the demands."""
    return (False, False) if demands is None else (demands.has_floors, demands.are_uneven)


def _classes(model: UnfoldedSolver) -> dict[str, tuple[type, bool]]:
    return {
        name: (type(each), getattr(each, "is_patched", False))
        for name, each in model.named_modules()
        if name.count(".") == 1 or name in (*KINDS, _ALIASES["proposer"], _OPENER)
    }
