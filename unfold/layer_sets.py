"""The unfolded solver's sets of layers: their weights, their routes and their variants."""

import copy
import math
from dataclasses import replace
from operator import attrgetter
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor, nn

from classical.objective import Objective
from classical.reduced.problem import Point
from milac import System
from milac.checking import Checked
from milac.support.overrides import is_ours, members
from unfold.layer import Iterate, Problem, layer
from unfold.policies import RowPolicy, Table
from unfold.problems import KINDS, Layers
from unfold.routes import (
    MANY,
    ON_THE_MODEL,
    OWN_LAYERS,
    OWN_OBJECTIVE,
    ROUTES,
    route_for,
    stock_features,
)
from unfold.settings import NetworkSettings
from unfold.unrolling import Unrolled

MANY_USERS = 7  # from here up, the learned start is the faster, and takes over
# The members that a compiled call would bypass, if a user replaced them.
_BYPASSED = ("forward", "layer", "unroll", "route", "route_of", "has_learned_start", "has_kernel")
_bypassed, _WRITTEN = attrgetter(*_BYPASSED), dict[str, Any]()
# Released names of modules, and where they stand now.
_ALIASES = {"predictor": "paper.policy", "proposer": "many.iteration.proposer"}
_OPENER = "parts.iteration.opener"
_RENAMED = _ALIASES | {f"{name}.table": f"{name}.policy.table" for name in KINDS}


def present_name(name: str) -> str:
    """Of a parameter that an earlier release stored."""
    old = next((old for old in _RENAMED if f"{name}.".startswith(f"{old}.")), None)
    return name if old is None else _RENAMED[old] + name.removeprefix(old)


class LayerSets(nn.Module):
    """What `UnfoldedSolver` holds: a set of `Layers` for each problem."""

    paper: Layers
    floors: Layers
    band: Layers
    digital_milac: Layers
    many: Layers
    parts: Layers
    general: Layers
    amplifiers: Layers
    boards: Layers
    cells: Layers
    objective: type[Objective] = Objective  # with another, `solve` runs PyTorch, not the kernels
    solves_again = True  # whether a tuning that has stalled is mended; in `forward`, none is

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if is_ours(cls):
            _WRITTEN.setdefault("members", _bypassed(cls))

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
        is_band = len(shape) == 4 and shape[1] > 1
        features = stock_features(is_band, has_floors, is_uneven, str(architecture), has_parts)
        return route_for(self._with_own_features(features, shape[-2]))

    def route_of(self, problem: Checked) -> str:
        """The name of the layers that run for it. Among those with a kernel, `route` picks."""
        name, own = route_for(self._features_of(problem)), problem.features
        if "route" not in self._replaced() or name in (*ON_THE_MODEL, "cells"):
            return name
        has_floors, has_parts = "min_rates" in own, "parts" in own
        demands = has_floors, has_floors or "priorities" in own
        return self.route(
            problem.H.shape, *demands, "milac" if has_parts else problem.architecture, has_parts
        )

    def _features_of(self, problem: Checked) -> frozenset[str]:
        features = self._with_own_features(problem.features, problem.H.shape[-2])
        if "cells" in features and (others := features - ROUTES["cells"]):
            raise ValueError(
                f"the rounds between cells do not combine with {min(others)}: they maximise the EE "
                "of MiLACs, and classical.solve also coordinates digital arrays"
            )
        return features

    def _with_own_features(self, features: frozenset[str], users: int) -> frozenset[str]:
        if "priorities" in features and self._keeps_papers_layers("floors"):
            features -= {"priorities"}
        if self.objective is not Objective:
            features |= {OWN_OBJECTIVE}
        features = features | {MANY} if self.has_learned_start(users) else features
        name = route_for(features)
        if name in ON_THE_MODEL and getattr(self, name).is_stock and not self.general.is_stock:
            return features | {OWN_LAYERS}  # which serve wherever they can
        return features

    def has_learned_start(self, users: int) -> bool:
        is_wanted = users >= MANY_USERS and self.settings.start == "learned"
        return is_wanted and self.objective is Objective and not self._keeps_papers_layers("many")

    def _keeps_papers_layers(self, instead_of: str) -> bool:
        """A user's changes to them serve wherever they can, unless the others are changed too."""
        return not self.has_kernel and getattr(self, instead_of).is_stock

    def _replaced(self) -> tuple[str, ...]:
        """Those of _BYPASSED that a subclass or this object replaces. A hook replaces `forward`."""
        own, present, written = self.__dict__, _bypassed(type(self)), _WRITTEN["members"]
        is_hooked = own["_forward_hooks"] or own["_forward_pre_hooks"]
        if present == written and not is_hooked and own.keys().isdisjoint(_BYPASSED):
            return ()
        each = zip(_BYPASSED, present, written, strict=True)
        names = [name for name, now, then in each if now is not then or name in own]
        return *names, *["forward"] * bool(is_hooked)

    @property
    def has_own_layer(self) -> bool:
        """Whether `layer` or `unroll` is replaced, in a subclass or on this object."""
        return "layer" in (replaced := self._replaced()) or "unroll" in replaced

    @property
    def has_kernel(self) -> bool:
        """Whether the paper's kernel computes the same as the paper's layers as they stand."""
        paper: Any = self._modules["paper"]  # a microsecond sooner than the attribute
        return self.objective is Objective and not self.has_own_layer and paper.is_stock

    def is_compiled(self, name: str) -> bool:
        """Whether `solve` runs the layers `name` in a kernel, where it takes the problem."""
        if self.objective is not Objective or "forward" in self._replaced():
            return False
        return self.has_kernel if name == "paper" else bool(getattr(self, name).is_stock)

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

    def untouched(self) -> Tensor:
        """Zero. Added to a loss, it gives the parameters that took no part a gradient of zero."""
        return 0 * torch.stack([each.sum() for each in self.parameters()]).sum()

    def untrained(self, **changes: Any) -> Self:
        """The same layers before training, with any `NetworkSettings` changed as in `variant`."""
        twin = type(self)(replace(self.settings, **changes))
        replaceable = members(type(self))  # type: ignore[arg-type]
        vars(twin).update({n: v for n, v in vars(self).items() if n in replaceable})
        if (own := _classes(self)) != (fresh := _classes(twin)):
            raise ValueError(
                f"{', '.join(n for n in own | fresh if own.get(n) != fresh.get(n))} cannot be "
                "built anew; replace it in the __init__ of a subclass, not on one object"
            )
        return self._scaled(twin).train(self.training)

    def tuned(self, **changes: Any) -> Self:
        """The fixed-step baseline: the untrained layers with well-chosen constant steps.

        In the paper's problem, the step on Y is three times the paper's, with a momentum of 0.5.
        """
        twin = self.untrained(**changes)
        for layers in (twin.paper, *twin.schedules().values()):
            if not isinstance(layers.policy, RowPolicy):
                layers.policy = Table(layers.iteration.steps, len(layers))
            layers.policy.fill(layers.kind.tuned)
        return twin

    def variant(self, **changes: Any) -> Self:
        """A copy with the same weights, and fewer `layers` or other settings changed.

        `layers` is the paper's problem's depth, and the other problems' follow in proportion.
        """
        twin, own = copy.deepcopy(self), self.settings
        twin.settings = replace(own, **changes)
        if twin.settings.layers > own.layers or twin.settings.hidden != own.hidden:
            raise ValueError("trained weights can neither gain layers nor change `hidden`")
        return self._scaled(twin)

    def _scaled(self, twin: Self) -> Self:
        """`twin` with this model's depths, in the proportion of their `settings.layers`."""
        share = twin.settings.layers / self.settings.layers
        twin.paper.policy.resize(twin.settings.layers)
        for name, layers in self.schedules().items():
            getattr(twin, name).policy.resize(math.ceil(share * len(layers) - 1e-9))
        return twin

    def at_depth(self, name: str, depth: int) -> Self:
        """A copy whose layers `name` stop at `depth`, and which solves no stalled tuning again."""
        if name not in KINDS:
            raise ValueError(f"there are no layers {name!r}; choose from {', '.join(KINDS)}")
        if depth < 0:
            raise ValueError(f"depth must not be negative, and it is {depth}")
        twin = self.variant(layers=depth) if name == "paper" else self.variant()
        getattr(twin, name).policy.resize(depth)
        twin.solves_again = False
        return twin


def _classes(model: LayerSets) -> dict[str, tuple[type, bool]]:
    return {
        name: (type(each), getattr(each, "is_patched", False))
        for name, each in model.named_modules()
        if name.count(".") == 1
        or name in (*KINDS, _ALIASES["proposer"])
        or name.endswith(".iteration.opener")
    }
