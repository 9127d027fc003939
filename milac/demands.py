"""What the users ask for: priorities on their rates, floors under them, and the weight of SE."""

import math
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from milac.arrays import Array, like, namespace, to_numpy
from milac.design import Design
from milac.support.notices import warn_caller
from milac.system import System

MAX_ETAS = 10_000  # each is a whole design in memory
MAX_RATE = 200.0  # bit/s/Hz, beyond any gain that a solver takes
# Solvers aim this far above a floor, so that rounding never leaves a user just under it.
FLOOR_MARGIN = 2e-7


class Demands(NamedTuple):
    """As the caller gave them. Each is [samples, K], or [1, K] for all samples."""

    priorities: np.ndarray
    min_rates: np.ndarray  # bit/s/Hz

    @property
    def has_floors(self) -> bool:
        return bool(np.count_nonzero(self.min_rates))

    @property
    def has_priorities(self) -> bool:
        return bool(np.count_nonzero(self.priorities != self.priorities[:, :1]))

    @property
    def are_uneven(self) -> bool:
        """Whether there are floors, or users differ in priority: either spreads the powers out."""
        return self.has_floors or self.has_priorities

    def for_solvers(self) -> tuple[np.ndarray, np.ndarray]:
        """Priorities whose highest is 1, and floors in nats."""
        top = np.maximum.reduce(self.priorities, -1, keepdims=True)
        return self.priorities / top, self.min_rates * (math.log(2) * (1 + FLOOR_MARGIN))

    def take(self, index: Any) -> "Demands":
        return Demands(*(values if len(values) == 1 else values[index] for values in self))


def asks_for_floors(keywords: Mapping[str, Any]) -> bool:
    """Whether a solver's keywords hold a floor above zero."""
    return bool(np.any(keywords.get("min_rates", 0)))


def checked_demands(
    priorities: Any, min_rates: Any, shape: tuple[int, ...], system: System | None = None
) -> Demands | None:
    """For H of `shape` [samples, ..., K, N]; None if neither is given.

    With `system`, it warns of floors that a MiLAC's DACs forbid.
    """
    if priorities is None and min_rates is None:
        return None
    samples, users = shape[0], shape[-2]
    demands = Demands(
        _per_user("priorities", priorities, 1.0, samples, users, 1e100),
        _per_user("min_rates", min_rates, 0.0, samples, users, MAX_RATE),
    )
    has_zeros = np.count_nonzero(demands.priorities) < demands.priorities.size
    if has_zeros and not demands.priorities.any(-1).all():
        raise ValueError("priorities are all zero for a channel, which leaves nothing to maximise")
    if min_rates is not None and system is not None and (beta := system.beta):
        highest = min_rates if type(min_rates) is float else demands.min_rates.max()
        ceiling = -math.log2(beta)
        if highest >= ceiling:
            warn_caller(
                f"a minimum rate of {highest:g} bit/s/Hz is above what {system.dac_bits}-bit DACs "
                f"allow: their distortion keeps a MiLAC's users under {ceiling:.2f} bit/s/Hz at "
                "any power, so that rate is not met; lower it, or raise dac_bits"
            )
    return demands


@contextmanager
def without_ceiling_warning() -> Iterator[None]:
    """For a floor above the DACs' ceiling. It is for calls whose caller has said it."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "a minimum rate of .* is above what")
        yield


def _per_user(
    name: str, given: Any, default: float, samples: int, users: int, most: float
) -> np.ndarray:
    given = default if given is None else given
    if type(given) is float and 0 <= given <= most:  # a slot's call
        return np.array([[given] * users])
    try:
        values = to_numpy(given)
    except (TypeError, ValueError):
        values = np.array(None)
    if values.dtype.kind not in "iuf":
        raise ValueError(f"{name} must hold real numbers, not {given!r}")
    if values.shape not in ((), (users,), (1, users), (samples, users)):
        raise ValueError(
            f"{name} must be a number, [K] = [{users}] or [samples, K] = [{samples}, {users}], "
            f"not of shape {list(values.shape)}"
        )
    ends = values.ravel().tolist() if values.size <= users else (values.min(), values.max())
    if not all(0 <= each <= most for each in ends):
        raise ValueError(f"{name} must lie between 0 and {most:g}, and not be NaN")
    rows = np.empty((len(values) if values.ndim == 2 else 1, users))
    rows[:] = values
    return rows


def checked_present(present: Any, shape: tuple[int, ...]) -> np.ndarray:
    """[samples, K] booleans, for H of `shape` [samples, ..., K, N]."""
    marks = to_numpy(present)
    if marks.dtype.kind not in "biuf" or not marks.ndim or not ((marks == 0) | (marks == 1)).all():
        raise ValueError("present must hold True or False for each user, and not their indices")
    rows = _per_user("present", marks.astype(float), 1.0, shape[0], shape[-2], 1.0)
    return np.broadcast_to(rows > 0, (shape[0], shape[-2])).copy()


def without_absent(H: Array, present: np.ndarray) -> Array:
    """A batch with zeros in the rows of absent users, whatever those held."""
    rows = like(present.reshape(len(present), *[1] * (H.ndim - 3), -1, 1), H)
    return namespace(H).where(rows != 0, H, 0)


def checked_etas(weight: Any) -> np.ndarray:
    """One eta or a list of them, as float64 [etas]."""
    values = to_numpy(weight)
    if values.dtype.kind not in "iuf" or values.ndim > 1 or not 0 < values.size <= MAX_ETAS:
        raise ValueError(f"weight must be a number or a list of 1 to {MAX_ETAS:,}, not {weight!r}")
    etas = np.array(values, float, ndmin=1)
    if not all(0 <= eta <= 1 for eta in etas.tolist()):
        raise ValueError(f"weight must lie between 0 (EE) and 1 (SE), not {weight!r}")
    return etas


def with_demands(design: Design, demands: Demands | None) -> Design:
    """A batch that knows what was asked of it. An axis of etas may follow its samples."""
    if demands is not None:
        shape, both = (design.sinr if design.has_cells else design.p).shape, []
        for values in demands:
            whole = np.empty(shape)
            whole[:] = values[:, None] if len(shape) == 3 else values
            both.append(whole if type(design.p) is np.ndarray else like(whole, design.p))
        design.priorities, design.min_rates = both
    return design
