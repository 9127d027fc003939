"""The size of a site's amplifiers: one peak power for all of its channels."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from classical import routes
from classical.general.nearest import sharing_starts
from classical.minorisers import TINY
from milac import Design, MemorylessAmplifier, Problem
from milac.amplifiers.memoryless import HIGHEST_PEAK_DBM, LOWEST_PEAK_DBM
from milac.scoring import utility_values
from milac.support.overrides import with_fields

STEP_DB, RESOLUTION_DB = 3.0, 0.5
SPAN_DB = 60.0, 21.0  # of the sizes that are searched, under and over the budget
HEADROOM_DB = 6.0  # of the first size, over what the design for linear amplifiers sends


class Sizing(NamedTuple):
    amplifier: MemorylessAmplifier  # of the chosen size
    peaks_dbm: np.ndarray  # the sizes that were solved for, rising
    values: np.ndarray  # at each, the mean EE in bit/J with the priorities, or the mean utility
    floors_met: np.ndarray  # at each, the mean number of users whose minimum rate is met

    @property
    def peak_dbm(self) -> float:
        assert self.amplifier.peak_dbm is not None
        return self.amplifier.peak_dbm


def _standing(problem: Problem, design: Design) -> tuple[float, float]:
    design = design.numpy()
    is_own = "utility" in problem.features
    values = utility_values(problem.checked, design) if is_own else design.priority_ee
    return float(design.meets_floor.sum(-1).mean()), float(np.mean(values))


def _first_dbm(problem: Problem, solve: Callable[[Problem], Design]) -> float:
    """Efficient channels count most. Minimum rates are approached from a size that meets them."""
    design = solve(replace(problem, amplifier=None)).numpy()
    sent_w = design.p.sum(-1).max(-1) if design.has_cells else design.p.sum(-1)
    sent_dbm = 10 * np.log10(sent_w + TINY) + 30
    if "min_rates" in problem.features:
        return float(np.max(sent_dbm) + HEADROOM_DB)
    return float(np.average(sent_dbm, weights=design.ee + TINY) + HEADROOM_DB)


@sharing_starts()
def best_size(
    problem: Problem,
    amplifier: MemorylessAmplifier | None = None,
    solve: Callable[[Problem], Design] = routes.solve,
) -> Sizing:
    """The `peak_dbm` with the highest mean EE, for a problem on training channels.

    `amplifier` is by default the problem's, and its own size does not count. The size that meets
    the most minimum rates comes first. The search solves in steps of 3 dB until it has passed the
    best, and takes the top of a parabola through those three.
    """
    checked = routes.checked_of(problem)
    shape = problem.amplifier if amplifier is None else amplifier
    if not isinstance(shape, MemorylessAmplifier):
        raise ValueError(f"best_size needs an amplifier with a peak, such as ClassB, not {shape!r}")
    if np.any(checked.eta):
        raise ValueError("best_size takes no weight, as the SE rises with the size without end")
    budget_dbm = checked.system.power_dbm
    lowest = max(budget_dbm - SPAN_DB[0], LOWEST_PEAK_DBM)
    highest = min(budget_dbm + SPAN_DB[1], HIGHEST_PEAK_DBM)
    best = float(np.clip(round(_first_dbm(problem, solve)), lowest, highest))
    found: dict[float, tuple[float, float]] = {}

    def standing(peak_dbm: float) -> tuple[float, float]:
        if peak_dbm not in found:
            sized = replace(problem, amplifier=with_fields(shape, peak_dbm=peak_dbm))
            found[peak_dbm] = _standing(problem, solve(sized))
        return found[peak_dbm]

    for step in (-STEP_DB, STEP_DB):
        standing(best)
        while lowest <= best + step <= highest and standing(best + step) > standing(best):
            best += step
    around = [found.get(best + step) for step in (-STEP_DB, 0, STEP_DB)]
    if all(each and each[0] == found[best][0] for each in around):
        below, middle, above = (each[1] for each in around if each)
        shift = STEP_DB * (above - below) / (2 * (2 * middle - above - below) + TINY)
        best += RESOLUTION_DB * round(shift / RESOLUTION_DB)
    peaks = sorted(found)
    met, values = np.array([found[each] for each in peaks]).T
    return Sizing(with_fields(shape, peak_dbm=best), np.array(peaks), values, met)
