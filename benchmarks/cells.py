"""Several cells: what the rounds reach, what they cost, and the constants of the fixed steps."""

import time
import tracemalloc
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import classical
import unfold
from benchmarks.common import (
    LAYERED,
    TIMED_ROUNDS,
    fastest_us,
    print_figure,
    print_table,
    reference_folder,
    reference_module,
    rounded,
    share,
)
from benchmarks.sections import evaluated, run_sections
from classical import cell_baselines
from classical.cells.rounds import STEPS
from data import ChannelSettings, open_channels
from evaluation.cells import cell_methods
from evaluation.report.statistics import floors_met
from milac import ClassB, Design, Problem, System
from milac.cells import own_first

DRAWS, FEW_DRAWS, MANY_DRAWS = 24, 8, 200
SYNTHETIC: dict[str, Any] = {"channel_model": "saleh-valenzuela", "path_gain_db": 10.0}
SMALL: dict[str, Any] = {"gain": "physical", "antennas": 8}
LOW_BUDGET = System(power_dbm=10)
# The number of draws, the channels, and the problem.
PROBLEMS: dict[str, tuple[int, dict[str, Any], dict[str, Any]]] = {
    "Paper's gain": (DRAWS, {}, {}),
    "Physical gain": (DRAWS, {"gain": "physical"}, {}),
    "N = 8": (DRAWS, SMALL, {}),
    "N = 8, 10 dBm": (FEW_DRAWS, SMALL, {"system": LOW_BUDGET}),
    "N = 8, priorities": (FEW_DRAWS, SMALL, {"priorities": np.tile([1, 1, 2, 4], 3)}),
    "N = 8, class B": (FEW_DRAWS, SMALL, {"amplifier": ClassB(peak_dbm=26)}),
    "7 hexagons, N = 8": (FEW_DRAWS, SYNTHETIC | {"cells": 7, "antennas": 8}, {}),
}


def _problem(draws: int, channels: dict[str, Any], split: Any = "test", **asked: Any) -> Problem:
    settings = replace(ChannelSettings(cells=3), **channels)
    return Problem(open_channels(settings).draw(draws, split), cells=settings.cells, **asked)


def _models() -> dict[str, Any]:
    methods = cell_methods(unfold.load(), 2)
    return {label: methods[name].model for name, label in LAYERED.items()}


def _rivals(problem: Problem) -> dict[str, Design]:
    """Two rounds of each kind, and then the methods without an exchange."""
    models = _models()
    found = {label: model.solve(problem) for label, model in models.items()}
    found |= (
        {}
        if problem.features - {"cells", "priorities"}
        else {"WMMSE": cell_baselines.wmmse(problem)}
    )
    return found | {
        "No round": models["Unfolded"].solve(problem, rounds=0),
        "Best price": cell_baselines.constant_price(problem, cell_baselines.best_price(problem)),
        "Alone": cell_baselines.alone(problem),
    }


def _percent(values: np.ndarray, truth: np.ndarray, label: str) -> str:
    is_whole = label in ("Unfolded", "Classical")
    return share(values, truth) if is_whole else f"{100 * values.mean() / truth.mean():.1f}"


def solvers(out: Path) -> None:
    rows = []
    for name, (draws, channels, asked) in PROBLEMS.items():
        truth = classical.solve(problem := _problem(draws, channels, **asked)).priority_ee
        found = _rivals(problem).items()
        rows.append({"Problem": name} | {n: _percent(d.priority_ee, truth, n) for n, d in found})
    print_table(
        f"Mean EE (and the worst draw) in % of `classical.solve`'s, on {FEW_DRAWS} to {DRAWS} "
        "draws. The first four columns have two rounds. Munich's N = 8 is at physical gain.",
        rows,
    )


def rates(out: Path) -> None:
    rows = []
    for antennas in (8, 64):
        problem = _problem(FEW_DRAWS, SMALL | {"antennas": antennas}, min_rates=1.0)
        found = {"Classical": classical.solve(problem)} | _rivals(problem)
        cells = {
            n: f"{floors_met(d).mean():.1f}, {d.ee.mean() / 1e6:.0f}" for n, d in found.items()
        }
        rows.append({"N": antennas} | cells)
    print_table(
        "Users of 12 who get a minimum rate of 1 bit/s/Hz, and the mean EE in Mbit/J, on "
        f"{FEW_DRAWS} draws at physical gain.",
        rows,
    )


def figures(out: Path) -> None:
    flags = "cells 3 --gain physical --antennas 8"
    methods = "unfolded,untrained,tuned,classical,alone,selfish,price,wmmse,digital"
    found = evaluated(f"{flags} --samples 24 --methods {methods}", out / "rounds")["methods"]
    print_figure(
        "Three cells with N = 8 at physical gain, on 24 draws. Coordinated digital arrays reach "
        f"{found['digital']['ee_mbit_per_j']:,.0f} Mbit/J.",
        out / "rounds" / "figures" / "ee_vs_rounds.png",
    )
    evaluated(f"{flags} --samples 200 --methods unfolded,alone --reference none", out / "map")
    print_figure("The users' rates in 200 such draws.", out / "map" / "figures" / "cell_map.png")


def reference(out: Path) -> None:
    if (folder := reference_folder()) is None:
        return
    scorer, rows = reference_module("baseline", "cells"), []
    for file in sorted((folder / "cells").glob("*.npz")):
        stored = np.load(file)
        problem, best = Problem(stored["H"], cells=3), stored["ee_best"]
        found = {"Classical": classical.solve(problem)} | _rivals(problem)
        ee = {name: scorer.score(stored["H"], each.W, each.p)[0] for name, each in found.items()}
        row = {name: _percent(values, best, name) for name, values in ee.items()}
        row["No round, of `ee_shy`"] = _percent(ee["No round"], stored["ee_shy"], "")
        rows.append({"Case": file.stem} | row)
    print_table("New York, by an independent scorer, in % of the stored `ee_best`.", rows)


def _cost(problem: Problem, model: unfold.UnfoldedSolver) -> tuple[float, float, float]:
    """Of two rounds: the time for a network in a batch, and over the stations' plain solves."""
    H, users = problem.H, problem.H.shape[2] // problem.H.shape[1]
    own = own_first(H)[:, :, :users].copy()
    calls: list[Callable[[], Any]] = [
        partial(model.solve, problem, threads=1),
        partial(model.solve, own.reshape(-1, *own.shape[2:]), threads=1),
    ]
    fastest = np.full(2, np.inf)
    for _ in range(4 * TIMED_ROUNDS):
        for index, call in enumerate(calls):
            begun = time.process_time()
            call()
            fastest[index] = min(fastest[index], time.process_time() - begun)
    singles = [Problem(each, cells=problem.cells) for each in H[:8]]
    alone = fastest_us(
        [lambda n: model.solve(singles[n[0]]), lambda n: [*map(model.solve, own[n[0]])]],
        np.arange(len(singles))[:, None],
    ).sum(0)
    return 1e6 * fastest[0] / len(H), fastest[0] / fastest[1], alone[0] / alone[1]


def speed(out: Path) -> None:
    model, rows, first = unfold.load(), [], None
    problems = {name: _problem(96, PROBLEMS[name][1]) for name in [*PROBLEMS][:3]}
    for file in sorted(folder.glob("cells/*.npz")) if (folder := reference_folder()) else ():
        problems[f"New York, {file.stem}"] = Problem(np.load(file)["H"], cells=3)
    problems |= {f"{n} hexagons": _problem(288 // n, SYNTHETIC | {"cells": n}) for n in (3, 7, 30)}
    for name, problem in problems.items():
        micros, *ratios = _cost(problem, model)
        single = Problem(problem.H[0], cells=problem.cells)
        tracemalloc.start()
        design, peak = model.solve(single), tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        row = {"Channels": name, "Numbers sent": f"{int(design.exchanged):,}"}
        row |= dict(zip(("In a batch", "Single"), map(rounded, ratios), strict=True))
        if "hexagons" in name:
            sizes = np.array([single.H.size, micros, peak])
            first = sizes if first is None else first
            row |= dict(
                zip(("Entries", "Time", "Memory"), map(rounded, sizes / first), strict=True)
            )
        rows.append(row)
    print_table(
        "The time of two rounds over that of all stations' plain solves, on one thread. The last "
        "three columns are the growth of H, of the time and of the peak memory from 3 hexagons.",
        rows,
    )


def constants(out: Path) -> None:
    """A coordinate search on training users, for the mean log EE of two rounds."""
    model, steps = _models()["Untrained"], dict.fromkeys(STEPS.names, 0.0)
    channels = [{"gain": g, "antennas": n} for g in ("deepmimo", "physical") for n in (8, 64)]
    problems = [_problem(MANY_DRAWS, each, "train") for each in channels]
    problems.append(_problem(MANY_DRAWS, SMALL, "train", system=LOW_BUDGET))

    def value(steps: dict[str, float]) -> float:
        model.cells.policy.fill(steps)
        return float(np.log([model.solve(each).ee.mean() for each in problems]).mean())

    for size in (1.0, 1.0, 0.5, 0.5, 0.25, 0.25):
        for name in STEPS.names:
            steps = max((steps | {name: steps[name] + n * size} for n in (0, -1, 1)), key=value)
    print_table("The best constant steps.", [steps])


def main() -> None:
    sections = (solvers, rates, figures, reference, speed, constants)
    run_sections(__doc__, {each.__name__: each for each in sections}, Path("runs/cells"))


if __name__ == "__main__":
    main()
