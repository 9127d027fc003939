"""Policies: from what a layer measures to the steps that it takes.

Constants make a classical solver, and one of `unfold.policies` makes an unfolded one.
"""

from abc import ABCMeta
from inspect import getmembers, isfunction
from numbers import Real
from typing import Any, NamedTuple, cast

import numpy as np
from torch import Tensor, nn

from milac.support.moved import moved_names
from milac.support.overrides import members

MAX_LOG_STEP = 8.0  # a factor of 3,000 is beyond any useful step, and far from overflow


class Steps(NamedTuple):
    """What an iteration asks of its policy. With all steps at zero, it takes its plain step."""

    names: tuple[str, ...]
    features: int
    per_user: int = 0  # leading steps that each user gets for itself
    bias: int = 0  # the feature that is always 1


class _Watched(ABCMeta):
    """Keeps a class's `is_patched` true while it has other members than it was written with."""

    def __init__(cls, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        cls._written = cls._present()

    def _present(cls) -> list[tuple[str, Any]]:
        """Its methods and constants."""
        found = getmembers(cls, lambda each: isfunction(each) or isinstance(each, Real | tuple))
        return [(name, each) for name, each in found if name != "is_patched"]

    def _review(cls) -> None:
        has_changed = cls._present() != getattr(cls, "_written", None)
        type.__setattr__(cls, "is_patched", has_changed)
        for subclass in cast(Any, cls).__subclasses__():
            subclass._review()

    def __setattr__(cls, name: str, value: Any) -> None:
        super().__setattr__(name, value)
        cls._review()

    def __delattr__(cls, name: str) -> None:
        super().__delattr__(name)
        cls._review()


class Replaceable(nn.Module, metaclass=_Watched):
    """Notes a member that is set on it or its class. A slot's call has no time to look for one."""

    is_patched = False
    _arrays: tuple[np.ndarray, ...] = ()
    _addresses: list[int] | None = None
    _order: tuple[str, ...] = ()  # in which its parameters were first set

    def is_plain(self) -> bool:
        return not (self.is_patched or self._forward_hooks or self._forward_pre_hooks)

    def arrays(self) -> tuple[np.ndarray, ...]:
        """The parameters as float64 arrays for a kernel. On the CPU they are live views."""
        parameters: Any = self._parameters.values()
        if [*map(Tensor.data_ptr, parameters)] != self._addresses:
            arrays = tuple(each.detach().cpu().double().contiguous().numpy() for each in parameters)
            # Only a true view is remembered, since a copy would miss the next update.
            self._arrays = arrays
            self._addresses = [array.ctypes.data if array.size else 0 for array in arrays]
        return self._arrays

    def register_parameter(self, name: str, param: nn.Parameter | None) -> None:
        """Pruning takes a parameter out and adds it anew, but a kernel knows it by its place."""
        self._order = tuple(dict.fromkeys([*self._order, *self._parameters, name]))
        super().register_parameter(name, param)
        for each in filter(self._parameters.__contains__, self._order):
            self._parameters[each] = self._parameters.pop(each)

    def __setattr__(self, name: str, value: Any) -> None:
        is_constant = name[0] != "_" and name in members(type(self))
        if is_constant or callable(getattr(type(self), name, None)):
            self.is_patched = True
        super().__setattr__(name, value)


class Policy(Replaceable):
    """A subclass gives `values`. Its length is the depth of its layers."""

    def __init__(self, steps: Steps, depth: int) -> None:
        super().__init__()
        self.steps, self.depth = steps, depth

    def __len__(self) -> int:
        return self.depth

    def values(self, index: int, features: Tensor) -> Tensor:
        """[..., steps] of layer `index`, from features [..., features]."""
        raise NotImplementedError

    def forward(
        self, index: int, features: Tensor, shares: Tensor | None = None
    ) -> tuple[Tensor, ...]:
        """A tensor for each step. Where features are each user's, `shares` pool the users."""
        values, own = self._values(index, features), self.steps.per_user
        if shares is None:
            return values.clamp(-MAX_LOG_STEP, MAX_LOG_STEP).unbind(-1)
        pooled = (values[..., own:] * shares[..., None]).sum(1)
        return (*values[..., :own].unbind(-1), *pooled.unbind(-1))

    def _values(self, index: int, features: Tensor) -> Tensor:
        """A policy that was written for [rows, features] gets further leading axes as rows."""
        try:
            return self.values(index, features)
        except RuntimeError:
            if features.ndim == 2:
                raise
            return self.values(index, features.flatten(0, -2)).unflatten(0, features.shape[:-1])

    def resize(self, depth: int) -> None:
        self.depth = depth


class Constants(Policy):
    """The same steps in every iteration. Those that are not named are zero."""

    def __init__(self, steps: Steps, depth: int, **constants: float) -> None:
        super().__init__(steps, depth)
        self._row = [constants.get(name, 0.0) for name in steps.names]
        self._table = np.zeros((depth, len(steps.names), steps.features))
        self._table[..., steps.bias] = self._row

    def values(self, index: int, features: Tensor) -> Tensor:
        return features.new_tensor(self._row).expand(*features.shape[:-1], -1)

    def arrays(self) -> tuple[np.ndarray, ...]:
        return (self._table,)


def bounded(step: Tensor) -> Tensor:
    """Between 0 and 2, and 1 at zero."""
    return 1 + step / (1 + step.abs())


__getattr__ = moved_names(__name__)
