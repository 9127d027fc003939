"""The shipped layers against the classical solvers, beside fixed steps and untrained layers."""

from pathlib import Path
from typing import Any

import numpy as np

import classical
import unfold
from benchmarks.common import (
    GAINS,
    REFERENCE_CASES,
    Case,
    asked_sections,
    bundled_case,
    layered,
    print_table,
    reference_case,
    share,
)
from classical.caching import Request, solve_cached
from classical.etas import PAPER_ETAS
from classical.ideal.dinkelbach import as_published
from classical.tradeoff import utility
from evaluation.report.statistics import credited, floors_met
from milac import Problem, Varactor, dipole_coupling
from milac.circuit.ratings import without_rating_warning
from milac.support.workers import Workers

MOST_LAYERS, BOUNDARY_CHANNELS = 1024, 8
_HIGH_SINR = {"antennas": 8, "dac_bits": 12, "power_dbm": 45}
_STAR = {"wiring": "star"}
# The number of draws, what differs from the paper's setting at physical gain, and the problem.
PROBLEMS: dict[str, tuple[int, dict[str, Any], dict[str, Any]]] = {
    "Paper's gain": (200, {"gain": "deepmimo"}, {}),
    "Physical gain": (200, {}, {}),
    "N = 8, 12 bits, 45 dBm": (200, _HIGH_SINR, {}),
    "The same, for SE": (200, _HIGH_SINR, {"weight": 1.0}),
    "K = 16": (16, {"users": 16}, {}),
    "Minimum rates": (100, {}, {"min_rates": 1.0}),
    "16 subcarriers": (30, {"band": 16}, {}),
    "Digital-MiLAC, 16 subcarriers": (16, {"band": 16}, {"architecture": "digital-milac"}),
    "Varactors": (200, {}, _STAR),
    "Varactors, N = 8, minimum rates": (200, {"antennas": 8}, _STAR | {"min_rates": 1.0}),
    "Varactors, N = 8, under 0.3 V": (40, {"antennas": 8}, {"parts": Varactor(max_volts=0.3)}),
    "Varactors, N = 16, coupled": (20, {"antennas": 16}, _STAR | {"coupling": dipole_coupling(16)}),
}


def problems(model: unfold.UnfoldedSolver, workers: Workers) -> None:
    rows, model.solves_again = [], False
    for name, (samples, changes, asked) in PROBLEMS.items():
        H, system, _ = bundled_case(samples, **{"gain": "physical", **changes})
        problem = Problem(H, system, **asked)
        truth, row = classical.solve(problem), {"Problem": name, "Draws": str(samples)}
        measure = (lambda design: design.se) if asked.get("weight") else None
        best = credited(truth, floors_met(truth), measure)
        for label, each in layered(model).items():
            row[label] = share(credited(each.solve(problem), floors_met(truth), measure), best)
        rows.append(row)
    print_table(
        "Mean EE (and the worst draw) in % of `classical.solve`'s. All rows but the first have "
        "physical gain. A draw with fewer minimum rates met counts as zero.",
        rows,
    )


def reference(model: unfold.UnfoldedSolver, workers: Workers) -> None:
    rows = []
    for name in REFERENCE_CASES:
        if (case := reference_case(name)) is None:
            return
        solvers: dict[str, Any] = {label: each.solve for label, each in layered(model).items()}
        solvers |= {"`dinkelbach`": classical.dinkelbach, "As published": as_published}
        best = case.stored["ee_best"] * 1e6
        cells = {label: share(solve(*case[:2]).ee, best) for label, solve in solvers.items()}
        rows.append({"Case": name} | cells)
    print_table("Mean EE (and the worst channel) in % of the best stored EE.", rows)


def matching_depth(model: unfold.UnfoldedSolver, baseline: str, case: Case) -> str:
    """The fewest layers of a baseline, with no early stop, that reach the trained mean EE."""
    target = model.solve(case.H, case.system).ee.mean()
    low, high = 0, MOST_LAYERS + 1
    while high - low > 1:
        middle = (low + high) // 2
        ee = getattr(model, baseline)(layers=middle, tolerance=0).solve(*case[:2]).ee.mean()
        low, high = (low, middle) if ee >= target else (middle, high)
    return f"over {MOST_LAYERS}" if high > MOST_LAYERS else str(high)


def depth(model: unfold.UnfoldedSolver, workers: Workers) -> None:
    rows = []
    for gain, label in GAINS.items():
        case = bundled_case(200, gain=gain)
        fixed, untrained = (matching_depth(model, each, case) for each in ("tuned", "untrained"))
        rows.append({"Channels": label, "Fixed steps": fixed, "Untrained": untrained})
    print_table(f"Layers that match the mean EE of {model.settings.layers} trained ones.", rows)


def boundary(model: unfold.UnfoldedSolver, workers: Workers) -> None:
    etas, rows = np.array(PAPER_ETAS), []
    for gain, name in GAINS.items():
        H, system, _ = bundled_case(BOUNDARY_CHANNELS, gain=gain)
        request = Request(classical.sca, H, system, {"weight": PAPER_ETAS}, 1)
        (sca,), models = solve_cached([request], workers, name), layered(model)
        designs = [sca, *(each.solve(H, system, etas) for each in models.values())]
        best = [np.max([getattr(d, m) for d in designs], (0, 2))[:, None] for m in ("se", "ee")]
        theirs, *ours = (utility(d.se, d.ee, etas, *best).mean(0) for d in designs)
        shares = (f"{100 * (each / theirs).min():.2f}" for each in ours)
        rows.append({"Channels": name} | dict(zip(models, shares, strict=True)))
    print_table(
        f"Mean utility of {BOUNDARY_CHANNELS} draws in % of SCA's, at the worst of the "
        f"{len(etas)} weights of the SE-EE boundary.",
        rows,
    )


def main() -> None:
    sections = {each.__name__: each for each in (problems, reference, depth, boundary)}
    asked = asked_sections(
        __doc__,
        sections,
        Path(),
        checkpoint={"help": "weights (default: the shipped ones)"},
        workers={"type": int, "help": "processes (default: one a core)"},
    )
    with Workers(asked.workers) as workers, without_rating_warning():
        for name in asked.sections:
            sections[name](unfold.load(asked.checkpoint), workers)


if __name__ == "__main__":
    main()
