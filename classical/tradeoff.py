"""SE-EE boundaries of any architecture, and the most efficient design for a required SE."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from classical.digital_solver import digital
from classical.hybrid_solver import hybrid
from classical.milac_solver import dinkelbach
from classical.sca_solver import sca
from classical.weights import PAPER_WEIGHTS, checked_weights
from milac import Design, System
from milac.arrays import Array, checked_channels, like, to_numpy
from milac.design import rescored, stack
from milac.power import Architecture
from milac.system import checked_system

BISECTIONS = 22

Solver = Callable[..., Design]  # (H, system, weight=...) -> Design


def hybrid_fc(H: Array, system: System | None = None, weight: Any = 0.0) -> Design:
    return hybrid(H, system, "fc", weight)


def hybrid_sc(H: Array, system: System | None = None, weight: Any = 0.0) -> Design:
    return hybrid(H, system, "sc", weight)


SOLVERS: dict[str, Solver] = {
    "milac": sca,
    "digital": digital,
    "hybrid-fc": hybrid_fc,
    "hybrid-sc": hybrid_sc,
}


def utility(se: np.ndarray, ee: np.ndarray, weights: Any, best_se: Any, best_ee: Any) -> np.ndarray:
    """eta SE / SE_ref + (1 - eta) EE / EE_ref. A zero reference counts as reached."""
    return np.asarray(weights * _share(se, best_se) + (1 - weights) * _share(ee, best_ee))


def _share(values: np.ndarray, best: Any) -> np.ndarray:
    return np.where(best > 0, values / np.where(best > 0, best, 1), 1.0)


def hypervolume(se: np.ndarray, ee: np.ndarray, best_se: Any, best_ee: Any) -> np.ndarray:
    """The share of the box from zero to the references that points [..., weights] dominate."""
    order = np.argsort(-se, -1)
    x, y = (np.take_along_axis(v, order, -1) for v in (_share(se, best_se), _share(ee, best_ee)))
    return np.asarray((x * np.diff(np.maximum.accumulate(y, -1), prepend=0)).sum(-1))


def pooled(design: Design, weights: Sequence[float]) -> Design:
    """For each weight, the best of all points [samples, weights]; then none dominates another."""
    se, ee = design.se[:, None], design.ee[:, None]
    references = se.max(-1, keepdims=True), ee.max(-1, keepdims=True)
    best = utility(se, ee, np.array(weights)[:, None], *references).argmax(-1)
    chosen = design[np.arange(len(best))[:, None], best]
    chosen.iterations, chosen.failed_solves = design.iterations, design.failed_solves
    return chosen


def boundary(
    H: Array,
    system: System | None = None,
    solver: Architecture | Solver = "milac",
    weights: Sequence[float] = PAPER_WEIGHTS,
) -> Design:
    """The SE-EE boundary, with an axis of weights after the samples.

    `solver` is an architecture ("milac" is Algorithm 3), or a function such as `model.solve`.
    """
    etas = checked_weights(weights).tolist()
    return pooled(
        _resolved(solver)(checked_channels(H), checked_system(system), weight=etas), etas
    ).like(H)


def _resolved(solver: Architecture | Solver) -> Solver:
    if not callable(solver) and solver not in SOLVERS:
        raise ValueError(
            f"solver must be a function or one of {', '.join(SOLVERS)}, not {solver!r}"
        )
    return solver if callable(solver) else SOLVERS[solver]


class Delivery(NamedTuple):
    design: Design  # where the target is out of reach, the design with the highest SE
    is_met: Array  # [...]
    highest_se: Array  # [...] bit/s/Hz within the budget


def most_efficient(
    H: Array, system: System | None, min_se: Any, solver: Architecture | Solver = "milac"
) -> Delivery:
    """The design with the highest EE whose sum SE is at least `min_se`, a number or [samples].

    Beyond the EE optimum that is the least power that delivers it, so this bisects on the budget
    of the SE problem. It reaches the parts of the boundary that no weight gives.
    """
    system, channels, target = checked_system(system), checked_channels(H), to_numpy(min_se)
    if (
        target.dtype.kind not in "iuf"
        or target.shape not in ((), channels.shape[:1])
        or not (target >= 0).all()
    ):
        raise ValueError(
            f"min_se must be one SE of at least 0, or one for each channel: {min_se!r}"
        )
    solve = _ends_of_the_paper if solver == "milac" else _resolved(solver)
    efficient, fastest = (
        rescored(solve(channels, system, weight=w), channels, system) for w in (0.0, 1.0)
    )
    highest_se = np.maximum(fastest.se, efficient.se)
    best = _either(efficient.se >= np.minimum(target, fastest.se), efficient, fastest)

    rows = np.flatnonzero((efficient.se < target) & (target <= fastest.se))
    wanted = np.broadcast_to(target, len(channels))[rows]
    high: np.ndarray
    low, high = (
        np.log(system.alpha * efficient.p[rows].sum(-1) / system.budget_w),
        np.zeros(len(rows)),
    )
    for _ in range(BISECTIONS if len(rows) else 0):
        middle = (low + high) / 2
        # A weaker channel at the full budget is the same SE problem as a lower budget.
        weaker = channels[rows] * np.exp(middle / 2)[:, None, None]
        trial = rescored(solve(weaker, system, weight=1.0), channels[rows], system, np.exp(middle))
        meets = trial.se >= wanted
        low, high = np.where(meets, low, middle), np.where(meets, middle, high)
        better = meets & (trial.ee > best.ee[rows])
        for name, values in best.arrays().items():
            values[rows[better]] = getattr(trial, name)[better]
    answers = (like(value, H) for value in (highest_se >= target, highest_se))
    return Delivery(best.like(H), *(value[0] if np.ndim(H) == 2 else value for value in answers))


def _ends_of_the_paper(H: np.ndarray, system: System, weight: float) -> Design:
    return dinkelbach(H, system, maximise="se" if weight else "ee")


def _either(chosen: np.ndarray, design: Design, other: Design) -> Design:
    return stack([other, design])[np.arange(len(chosen)), chosen.astype(int)]
