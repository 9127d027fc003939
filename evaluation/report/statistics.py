"""Means with 95% intervals."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from milac import Design

Utility = Callable[[Design], np.ndarray]  # [samples] of a batch
SERVED_BIT_PER_HZ = 0.01
PLAIN = ("ee_mbit_per_j", "se_bit_per_hz", "total_power_w", "users_served")  # without demands


def half_width(values: np.ndarray) -> float | None:
    """Half of Student's 95% interval for the mean; None for a single value."""
    if len(values) < 2:
        return None
    return float(
        special.stdtrit(len(values) - 1, 0.975) * values.std(ddof=1) / np.sqrt(len(values))
    )


def means(columns: dict[str, np.ndarray]) -> dict[str, Any]:
    """`name` and `name_ci95` for each column."""
    found: dict[str, Any] = {}
    for name, values in columns.items():
        found[name], found[f"{name}_ci95"] = float(values.mean()), half_width(values)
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
        **{f"rate_{user}_bit_per_hz": rates for user, rates in enumerate(design.rates.T)},
    }


def floors_met(design: Design) -> np.ndarray:
    """[...] how many of the floors above zero."""
    if design.min_rates is None:
        return np.zeros(design.ee.shape, int)
    return np.asarray((design.meets_floor & (design.min_rates > 0)).sum(-1))


def credited(design: Design, needed: np.ndarray, utility: Utility | None = None) -> np.ndarray:
    """Its utility, by default `priority_ee`. Zero with fewer floors met than `needed`."""
    values = utility(design) if utility else design.priority_ee
    return np.where(floors_met(design) < needed, 0.0, values)


def ratios(values: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """values / reference. Where a channel is all zero, any method is as good as the reference."""
    return np.divide(values, reference, out=np.ones_like(values), where=reference > 0)


def against(values: np.ndarray, reference: np.ndarray) -> dict[str, Any]:
    """The ratio of the means with its paired interval, and the worst channel's ratio."""
    scale = float(reference.mean())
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
