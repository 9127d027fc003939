"""SE-EE boundaries of any architecture, and the most efficient design for a required SE."""

import inspect
import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from classical.comparing import either
from classical.etas import PAPER_ETAS
from classical.ideal.dinkelbach import dinkelbach
from milac import Design, System
from milac.architectures import Solver, architecture_of, rescored
from milac.arrays import Array, checked_channels, like, to_numpy
from milac.demands import Demands, checked_demands, checked_etas, with_demands
from milac.system import checked_system

BISECTIONS = 22  # narrow 40 dB of power to 1e-5 dB


def utility(se: np.ndarray, ee: np.ndarray, etas: Any, best_se: Any, best_ee: Any) -> np.ndarray:
    """eta SE / SE_ref + (1 - eta) EE / EE_ref. A zero reference counts as reached."""
    return np.asarray(etas * _share(se, best_se) + (1 - etas) * _share(ee, best_ee))


def _share(values: np.ndarray, best: Any) -> np.ndarray:
    return np.where(best > 0, values / np.where(best > 0, best, 1), 1.0)


def hypervolume(se: np.ndarray, ee: np.ndarray, best_se: Any, best_ee: Any) -> np.ndarray:
    """The share of the box from zero to the references that points [..., etas] dominate."""
    order = np.argsort(-se, -1)
    x, y = (np.take_along_axis(v, order, -1) for v in (_share(se, best_se), _share(ee, best_ee)))
    return np.asarray((x * np.diff(np.maximum.accumulate(y, -1), prepend=0)).sum(-1))


def _floors_met(design: Design) -> np.ndarray:
    return np.asarray(design.meets_floor.sum(-1))


def pooled(design: Design, etas: Sequence[float]) -> Design:
    """For each eta, the best of all points [samples, etas]; then none dominates another.

    SE and EE count with the priorities, and only the points that meet the most floors compete.
    """
    met = _floors_met(design)
    competes = (met == met.max(-1, keepdims=True))[:, None]
    se, ee = competes * design.priority_se[:, None], competes * design.priority_ee[:, None]
    references = se.max(-1, keepdims=True), ee.max(-1, keepdims=True)
    best = np.where(competes, utility(se, ee, np.array(etas)[:, None], *references), -1).argmax(-1)
    chosen = design[np.arange(len(best))[:, None], best]
    chosen.iterations, chosen.failed_solves = design.iterations, design.failed_solves
    return chosen


def boundary(
    H: Array,
    system: System | None = None,
    solver: str | Solver = "milac",
    weights: Sequence[float] = PAPER_ETAS,
    *,
    priorities: Any = None,
    min_rates: Any = None,
    coupling: Array = None,
) -> Design:
    """The SE-EE boundary, with an axis of weights after the samples.

    `solver` is an architecture ("milac" is Algorithm 3), or a function such as `model.solve`.
    Over a band, H is [samples, subcarriers, K, N] and "milac" is `dinkelbach` at each weight.
    """
    etas, channels = checked_etas(weights).tolist(), checked_channels(H, band=True)
    solve: Solver = dinkelbach if solver == "milac" and channels.ndim == 4 else _resolved(solver)
    demands = checked_demands(priorities, min_rates, channels.shape)
    asked = _keywords(solve, demands, coupling)
    design = solve(channels, checked_system(system), weight=etas, **asked)
    return pooled(with_demands(design, demands), etas).like(H)


def _keywords(solver: Solver, demands: Demands | None, coupling: Array) -> dict[str, np.ndarray]:
    """Those that change the problem, which the solver must then take."""
    keywords = {} if coupling is None else {"coupling": coupling}
    if demands is not None:
        matter = (demands.priorities != 1).any(), demands.has_floors
        keywords |= itertools.compress(demands._asdict().items(), matter)
    for name in keywords:
        try:
            inspect.signature(solver).bind_partial(**{name: None})
        except TypeError:
            label = getattr(solver, "__name__", solver)
            raise ValueError(f"the solver {label} does not take {name}") from None
    return keywords


def _resolved(solver: str | Solver) -> Solver:
    found = solver if callable(solver) else architecture_of(solver).solver
    if found is None:
        raise ValueError(f"the architecture {solver} has no solver; give a function")
    return found


class Delivery(NamedTuple):
    design: Design  # where the target is out of reach, the design with the highest SE
    is_met: Array  # [...]
    highest_se: Array  # [...] bit/s/Hz within the budget


def most_efficient(
    H: Array,
    system: System | None,
    min_se: Any,
    solver: str | Solver = "milac",
    *,
    priorities: Any = None,
    min_rates: Any = None,
    coupling: Array = None,
) -> Delivery:
    """The design with the highest EE whose sum SE is at least `min_se`, a number or [samples].

    Beyond the EE optimum that is the least power that delivers it, so this bisects on the budget
    of the SE problem. It reaches the parts of the boundary that no weight gives. H may have a band.

    With `priorities`, every SE and EE here is weighted by them, `min_se` included. Minimum rates
    come before the target: only designs that meet as many as at the full budget count.
    """
    system, channels = checked_system(system), checked_channels(H, band=True)
    target = to_numpy(min_se)
    if (
        target.dtype.kind not in "iuf"
        or target.shape not in ((), channels.shape[:1])
        or not (target >= 0).all()
    ):
        raise ValueError(
            f"min_se must be one SE of at least 0, or one for each channel: {min_se!r}"
        )
    solve: Solver = dinkelbach if solver == "milac" else _resolved(solver)
    demands = checked_demands(priorities, min_rates, channels.shape)

    def solved(rows: Any, weight: float, share: np.ndarray) -> Design:
        """Within that share [rows] of the budget, which is the SE problem of a weaker channel."""
        amplitude = np.sqrt(share).reshape(-1, *[1] * (channels.ndim - 1))
        own, weaker = demands and demands.take(rows), channels[rows] * amplitude
        design = solve(weaker, system, weight=weight, **_keywords(solve, own, coupling))
        return with_demands(rescored(design, channels[rows], system, share), own)

    ends = [solved(slice(None), weight, np.ones(len(channels))) for weight in (0.0, 1.0)]
    most_floors = np.maximum(*map(_floors_met, ends))
    efficient, fastest = (
        either(other, end, _floors_met(end) == most_floors) for end, other in (ends, ends[::-1])
    )
    low_se, high_se = efficient.priority_se, fastest.priority_se
    highest_se = np.maximum(high_se, low_se)
    best = either(fastest, efficient, low_se >= np.minimum(target, high_se)).map(np.array)

    rows = np.flatnonzero((low_se < target) & (target <= high_se))
    wanted = np.broadcast_to(target, len(channels))[rows]
    high: np.ndarray
    low = np.log(system.alpha * efficient.p[rows].sum(-1) / system.budget_w)
    high = np.zeros(len(rows))
    for _ in range(BISECTIONS if len(rows) else 0):
        middle = (low + high) / 2
        trial = solved(rows, 1.0, np.exp(middle))
        meets = (trial.priority_se >= wanted) & (_floors_met(trial) >= most_floors[rows])
        low, high = np.where(meets, low, middle), np.where(meets, middle, high)
        better = meets & (trial.priority_ee > best.priority_ee[rows])
        for name, values in best.arrays().items():
            values[rows[better]] = getattr(trial, name)[better]
    answers = (like(value, H) for value in (highest_se >= target, highest_se))
    return Delivery(best.like(H), *(value[0] if np.ndim(H) == 2 else value for value in answers))
