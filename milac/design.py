"""The result of every solver."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cache, partial
from operator import attrgetter, itemgetter
from typing import Any

import numpy as np

from milac.arrays import Array, copied, is_tensor, like, namespace, to_numpy
from milac.support.moved import moved_names


@dataclass(eq=False, repr=False, slots=True)
class Design:
    """Beamformers and their scores. `...` is empty for one channel and [samples] for a batch.

    Over a band, W, `sinr`, H and `baseband` have an axis of subcarriers after `...`, while p and
    the scores are means over it. With C cells, W, p and H have an axis of stations there, the
    users' arrays have C K entries, and the scores are the network's.
    """

    W: Array  # [..., N, K]
    p: Array  # [..., K] watts before quantisation; the transmit power is alpha sum(p)
    ee: Array  # [...] bit/J
    se: Array  # [...] bit/s/Hz
    sinr: Array  # [..., K]
    total_power: Array  # [...] watts
    H: Array  # [..., K, N] the channel that it was scored on
    architecture: str = "milac"  # a `milac.Architecture`, or the name of a built-in one
    iterations: Array = None  # [...] WMMSE iterations, layers or convex solves
    rounds: Array = None  # [...] Dinkelbach rounds, or those of an exchange between cells
    stop_reason: Array = None  # [...] NumPy strings
    history: Array = None  # [..., entries] the objective, held at its last value once stopped
    failed_solves: Array = None  # [...] SCA subproblems that failed or were inaccurate
    seconds: Array = None  # [...] SCA's time for the channel, all etas together
    analog: Array = None  # [..., N, chains] F, where W and p do not tell it
    baseband: Array = None  # [..., chains, K] D, likewise
    network: Array = None  # [..., K + N, K + N] siemens, where admittances are discrete
    capacitance: Array = None  # [..., K + N, K + N] farads, where the parts are real; 0 for none
    priorities: Array = None  # [..., K] that it was solved for
    min_rates: Array = None  # [..., K] bit/s/Hz, likewise
    bound: Array = None  # [...] bit/J, a proven limit on `priority_ee`; see `classical.certify`
    is_closed: Array = None  # [...] whether the design is proven within the gap of that bound
    route: str | None = None  # the name of the solver or the layers that ran
    peak_volts: Array = None  # [..., K + N, K + N] across each real part's tuned element
    coupling: Array = None  # [N, N] the array's S, for the whole batch; W then holds its currents
    drift: Array = None  # [...] how far a chain of warm starts has come; see `classical.restarting`
    solved_for: Any = None  # what a warm start must share with a call, for the whole batch
    amplifier: Any = None  # that it was scored behind, unless that is the paper's
    board: Any = None  # that its capacitances are for
    exchanged: Array = None  # [...] real numbers that all stations sent in all `rounds`

    def __setstate__(self, state: tuple[dict[str, Any] | None, dict[str, Any]]) -> None:
        """A pickle may lack fields that have a default."""
        for name, value in (dict.fromkeys(_NAMES) | (state[0] or {}) | state[1]).items():
            setattr(self, name, value)

    @property
    def is_wideband(self) -> bool:
        return bool(self.sinr.ndim > self.p.ndim)

    @property
    def has_cells(self) -> bool:
        return bool(self.p.ndim > self.sinr.ndim)

    @property
    def rates(self) -> Array:
        """[..., K] bit/s/Hz."""
        rates = namespace(self.sinr).log1p(self.sinr) / math.log(2)
        return rates.mean(-2) if self.is_wideband else rates

    @property
    def meets_floor(self) -> Array:
        """[..., K]. It follows from the scores, so it stays true to them on any channel."""
        return self.rates >= (0 if self.min_rates is None else self.min_rates)

    @property
    def priority_se(self) -> Array:
        """sum(priority x rate) [...] in bit/s/Hz. Without priorities, the SE."""
        return self.se if self.priorities is None else (self.priorities * self.rates).sum(-1)

    @property
    def priority_ee(self) -> Array:
        """B sum(priority x rate) / power [...] in bit/J, which solvers maximise."""
        if self.priorities is None:
            return self.ee
        return self.ee * self.priority_se / self.se.clip(min=1e-300)

    def arrays(self) -> dict[str, Array]:
        """The arrays that are set and have the leading axes, by name."""
        names = _array_names(type(self))  # type: ignore[arg-type]
        return {name: value for name in names if (value := getattr(self, name)) is not None}

    def map(self, change: Callable[[Array], Array]) -> "Design":
        """A copy with `change` applied to each array."""
        if type(self) is not Design:
            return replace(self, **{name: change(value) for name, value in self.arrays().items()})
        values = [*field_values(self)]  # `replace` would take a tenth of a slot's call
        for place in _ARRAY_PLACES:
            if (value := values[place]) is not None:
                values[place] = change(value)
        return Design(*values)

    def __getitem__(self, index: Any) -> "Design":
        """The designs at `index` of the leading axes."""
        return self.map(itemgetter(index))

    def numpy(self) -> "Design":
        return self.map(to_numpy)

    def like(self, H: Array) -> "Design":
        """This batch as a solver's caller expects it: H's array kind, and unbatched if H is.

        It shares no memory with H, which the caller may refill.
        """
        is_numpy = type(H) is type(self.W) is np.ndarray
        design = self if is_numpy else self.map(partial(_converted, H))
        if (H.ndim if is_numpy else np.ndim(H)) == 2 + self.has_cells:
            design = design.map(_FIRST)
        if not is_numpy or np.may_share_memory(design.H, H):
            design.H = copied(design.H)
        return design

    def __repr__(self) -> str:
        ee, se = to_numpy(self.ee).mean(), to_numpy(self.se).mean()
        return (
            f"Design({self.architecture}, W {list(self.W.shape)}, "
            f"mean EE {ee / 1e6:.1f} Mbit/J, mean SE {se:.2f} bit/s/Hz)"
        )


def _converted(template: Array, value: Array) -> Array:
    is_text = not is_tensor(value) and value.dtype.kind == "U"
    return value if is_text else like(value, template)


@cache
def _array_names(kind: Any) -> list[str]:
    shared = ("architecture", "route", "coupling", "solved_for", "amplifier", "board")
    return [each.name for each in fields(kind) if each.name not in shared]


_FIRST = itemgetter(0)
_NAMES = [each.name for each in fields(Design)]
_ARRAY_PLACES = [*map(_NAMES.index, _array_names(Design))]
field_values = attrgetter(*_NAMES)  # of a design, in the order of its arguments


def refuse_cells(design: Design, what: str) -> None:
    if design.has_cells:
        raise ValueError(
            f"{what} is for one cell, and this design has several; Problem.score takes it"
        )


def concatenate(designs: Sequence[Design]) -> Design:
    """Batches joined along the samples."""
    parts = {name: [getattr(design, name) for design in designs] for name in designs[0].arrays()}
    if "history" in parts:
        longest = max(part.shape[-1] for part in parts["history"])
        parts["history"] = [
            part[..., np.minimum(np.arange(longest), part.shape[-1] - 1)]
            for part in parts["history"]
        ]
    whole = {name: namespace(values[0]).concatenate(values) for name, values in parts.items()}
    return _joined(designs, whole)


def with_rows(whole: Design, rows: np.ndarray, part: Design) -> Design:
    """A batch with `part` in place of those rows. A field that `part` lacks is left out."""
    if len(rows) == len(whole.p):
        return part
    source = np.arange(len(whole.p))
    source[rows] = len(source) + np.arange(len(rows))
    lacking: dict[str, Any] = dict.fromkeys(whole.arrays().keys() - part.arrays().keys())
    return concatenate([replace(whole, **lacking), part])[source]


def stack(designs: Sequence[Design]) -> Design:
    """Batches on the same channels, joined along a new axis after the samples.

    A field that one of them lacks is left out.
    """

    def joined(values: list[Array]) -> Array:
        return None if any(v is None for v in values) else namespace(values[0]).stack(values, 1)

    parts = {name: [getattr(design, name) for design in designs] for name in designs[0].arrays()}
    return _joined(designs, {name: joined(values) for name, values in parts.items()})


def _joined(designs: Sequence[Design], arrays: dict[str, Array]) -> Design:
    first = designs[0]
    is_alike = all(each.solved_for == first.solved_for for each in designs)
    return replace(first, **arrays, solved_for=first.solved_for if is_alike else None)


__getattr__ = moved_names(__name__)
