"""Means with 95% intervals. Values are [samples], or [samples, seeds] for a model's replicas."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import special

from milac import Design

Utility = Callable[[Design], np.ndarray]  # [samples] of a batch
SERVED_BIT_PER_HZ = 0.01
TIE = 1e-6  # relative
PLAIN = ("ee_mbit_per_j", "se_bit_per_hz", "total_power_w", "users_served")  # without demands


def half_width(values: np.ndarray) -> float | None:
    """Half of Student's 95% interval for the mean; None for a single value.

    With seeds, the intervals over the channels and over the seeds add in squares. That counts
    their interaction twice, and so errs on the wide side.
    """
    if values.ndim == 2:
        return _joined(half_width(values.mean(1)), _over_seeds(values))
    if len(values) < 2:
        return None
    return float(
        special.stdtrit(len(values) - 1, 0.975) * values.std(ddof=1) / np.sqrt(len(values))
    )


def _over_seeds(values: np.ndarray) -> float:
    return (half_width(values.mean(0)) or 0.0) if values.ndim == 2 else 0.0


def _joined(over_channels: float | None, *over_seeds: float) -> float | None:
    return None if over_channels is None else float(np.linalg.norm([over_channels, *over_seeds]))


def _by_channel(values: np.ndarray) -> np.ndarray:
    return values.mean(1) if values.ndim == 2 else values


def _beside(reference: np.ndarray, values: np.ndarray) -> np.ndarray:
    return reference[:, None] if reference.ndim < values.ndim else reference


def by_seed(columns: Sequence[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    """The columns of each seed as one set."""
    if len(columns) == 1:
        return columns[0]
    return {name: np.stack([each[name] for each in columns], 1) for name in columns[0]}


def difference(values: np.ndarray, other: np.ndarray) -> dict[str, Any]:
    """Paired by channel. The seeds of two models are independent."""
    own, theirs = _by_channel(values), _by_channel(other)
    scale, seeds = float(theirs.mean()) or 1.0, (_over_seeds(values), _over_seeds(other))
    gap = float((own - theirs).mean())
    ratio = 1 + gap / scale
    relative = _joined(half_width(own - ratio * theirs), seeds[0], ratio * seeds[1])
    return {
        "difference": gap,
        "difference_ci95": _joined(half_width(own - theirs), *seeds),
        "relative": gap / scale,
        "relative_ci95": relative and relative / scale,
        "share_ahead": float((own > theirs * (1 + TIE)).mean()),
    }


def means(columns: dict[str, np.ndarray]) -> dict[str, Any]:
    """`name` and `name_ci95` for each column, and with seeds, both standard deviations."""
    found: dict[str, Any] = {}
    for name, values in columns.items():
        found[name], found[f"{name}_ci95"] = float(values.mean()), half_width(values)
        for axis, source in enumerate(("seeds", "channels") if values.ndim == 2 else ()):
            each = values.mean(axis)
            found[f"{name}_std_{source}"] = float(each.std(ddof=1)) if len(each) > 1 else None
    return found


def measures(design: Design) -> dict[str, np.ndarray]:
    """The per-channel figures of every table."""
    columns = {
        "ee_mbit_per_j": design.ee / 1e6,
        "se_bit_per_hz": design.se,
        "total_power_w": design.total_power,
        "users_served": (design.rates > SERVED_BIT_PER_HZ).sum(-1),
    }
    if design.min_rates is None:
        return columns
    floors, met = (design.min_rates > 0).sum(-1), floors_met(design)
    return columns | {
        "priority_ee_mbit_per_j": design.priority_ee / 1e6,
        "floors_met": met,
        "outage": (floors - met) / floors.clip(min=1),
        "all_floors_met": (met == floors).astype(int),
        **{f"rate_{user}_bit_per_hz": r for user, r in enumerate(np.moveaxis(design.rates, -1, 0))},
    }


def of_network(seeds: Sequence[Design]) -> dict[str, float]:
    """The cell-edge rate is the 5th percentile over the users of all channels."""
    edges = [np.percentile(design.rates, 5) for design in seeds]
    return {"cell_edge_bit_per_hz": float(np.mean(edges))} if seeds[0].has_cells else {}


def floors_met(design: Design) -> np.ndarray:
    """[...] how many of the floors above zero."""
    if design.min_rates is None:
        return np.zeros(design.ee.shape, int)
    return np.asarray((design.meets_floor & (design.min_rates > 0)).sum(-1))


def credited(design: Design, needed: np.ndarray, utility: Utility | None = None) -> np.ndarray:
    """Its utility, by default `priority_ee`. Zero with fewer floors met than `needed`."""
    values = utility(design) if utility else design.priority_ee
    return np.where(floors_met(design) < _beside(needed, values), 0.0, values)


def ratios(values: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """values / reference. Where a channel is all zero, any method is as good as the reference."""
    return np.divide(values, reference, out=np.ones_like(values), where=reference > 0)


def against(values: np.ndarray, reference: np.ndarray) -> dict[str, Any]:
    """The ratio of the means with its paired interval, and the worst channel's ratio."""
    scale, reference = float(reference.mean()), _beside(reference, values)
    ratio = float(values.mean()) / scale if scale else 1.0
    return {
        "ratio": ratio,
        "ratio_ci95": half_width((values - ratio * reference) / (scale or 1.0)),
        "worst_ratio": float(ratios(values, reference).min()),
    }


def with_interval(row: dict[str, Any], name: str, digits: int, scale: float = 1.0) -> str:
    width = row.get(f"{name}_ci95")
    mean = f"{row[name] * scale:.{digits}f}"
    return mean if width is None else f"{mean} ± {width * scale:.{digits}f}"
