"""Controls are rounded to their levels in stages, nearest first, while the free ones make up."""

from collections.abc import Callable

import numpy as np

from milac.circuit.layout import Layout
from milac.circuit.network import Z0
from milac.circuit.parts import Part

STAGES = (0.4, 0.7, 0.9, 1.0)  # the shares of the couplings that are fixed; then follow the shunts
REPAIR_ITERATIONS = 30  # after each stage


def on_levels(
    x: np.ndarray,
    layout: Layout,
    part: Part,
    bits: int,
    repaired: Callable[[np.ndarray, np.ndarray], np.ndarray],
) -> np.ndarray:
    """The controls x [samples, parts] times Z0. `repaired(x, is_free)` tunes the free ones."""
    levels = Z0 * np.sort(part.levels(bits)).clip(part.law.lowest, part.law.highest)
    is_free, is_shunt = np.ones(x.shape, bool), layout.ends[0] == layout.ends[1]
    couplings, shunts = (~is_shunt).sum(), is_shunt.sum()
    counts = [round(share * couplings) for share in STAGES]
    for count in (*counts, couplings + shunts // 2, couplings + shunts):
        nearest = levels[np.searchsorted((levels[1:] + levels[:-1]) / 2, x)]
        errors = np.where(is_free, abs(nearest - x) + np.ptp(levels) * is_shunt, -1.0)
        is_free = errors.argsort(-1, "stable").argsort(-1) >= count
        x = repaired(rounded := np.where(is_free, x, nearest), is_free)
    return rounded
