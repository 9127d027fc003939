"""Solvers for single cells, as a station calls them; and a network of one cell."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from torch import Tensor

from classical.cells.backhaul import with_counts
from classical.comparing import or_unasked
from classical.ideal.best import best_design
from classical.objective import Objective
from classical.reduced import floors, searching
from milac import Design, System
from milac.arrays import checked_channels
from milac.checking import Checked

BRISK = 300, 1e-5  # iterations, and their tolerance


def converged(H: Tensor, objective: Objective, system: System) -> Design:
    """`best_known` for H [stations, K, N], each with an objective of its own."""
    channels = checked_channels(H)
    return or_unasked(lambda own: best_design(channels, own, system, None))(objective).like(H)


def brisk(H: Tensor, objective: Objective, system: System) -> Design:
    """Near enough to `converged` for a start."""
    if not objective.has_uneven_demands():
        return searching.from_candidates(H, objective, system, BRISK)
    search, table = floors.converging_search(H.shape[1], *BRISK, False), objective.table().numpy()
    return floors.compiled_design(checked_channels(H), table, system, search, None).like(H)


def as_one_cell(solve: Callable[[Checked], Design], problem: Checked) -> Design:
    """For cells=1, by a solver for problems without cells."""
    design = solve(problem.alone())
    stations: dict[str, Any] = {name: getattr(design, name)[:, None] for name in ("W", "p", "H")}
    design = replace(design, **stations, solved_for=None, history=design.priority_ee[:, None])
    return with_counts(design, 0, 0).like(problem.given)
