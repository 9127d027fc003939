"""What learning buys: the gap to the optimum against time, and settings outside training."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib import ticker
from matplotlib.figure import Figure

import classical
import unfold
from benchmarks.common import (
    LAYERED,
    asked_sections,
    bundled_case,
    fastest_us,
    layered,
    print_figure,
    print_table,
    rounded,
    share,
)
from classical.caching import Request, solve_cached
from classical.ideal.dinkelbach import as_published
from evaluation.report import plots
from evaluation.report.statistics import credited, floors_met
from milac import Design, System
from milac.support.threads import limited_threads
from milac.support.workers import Workers

DEPTH_SHARES = (0.05, 0.15, 0.3, 0.6, 1.0, 2.0, 4.0)  # of the shipped depth; baselines go on
CUTS = ((1, 1), (2, 2), (3, 5), (6, 16))  # rounds, and iterations in each
LEAST_GAP = 1e-4  # in %, as drawn
LOOKS = {
    "unfolded": ("Unfolded", "#0072B2", "o"),
    "tuned": ("Fixed steps", "#009E73", "s"),
    "untrained": ("Untrained", "#777777", "^"),
    "classical": ("Classical", "#D55E00", "D"),
    "mlp": ("MLP", "#A6761D", "8"),
    "gnn": ("GNN", "#E7298A", "p"),
}
# Training has K up to 24, N up to 256, and gains from -5 to 35 dB over the paper's.
OUTSIDE: dict[str, tuple[dict[str, Any], float]] = {
    "N = 1,024, physical gain": ({"antennas": 1024, "gain": "physical"}, 0),
    "Gains -20 dB": ({}, -20),
    "Gains +50 dB": ({}, 50),
    "K = 10, N = 512, +45 dB": ({"users": 10, "antennas": 512, "samples": 8}, 45),
    "K = 32, N = 128, physical gain": ({"users": 32, "antennas": 128, "gain": "physical"}, 0),
}
MOST_SEARCHED_USERS = 16  # beyond, `best_known` takes minutes for a channel


class Problem(NamedTuple):
    title: str
    H: np.ndarray
    system: System
    schedule: str | None  # the layers that serve; None is the paper's
    asked: dict[str, Any] = {}  # noqa: RUF012


class Point(NamedTuple):
    method: str
    time_us: float
    is_shipped: bool


def problems() -> Iterator[Problem]:
    yield Problem("K = 4", *bundled_case(100, gain="physical")[:2], None)
    yield Problem("N = 8, 6 bits", *bundled_case(100, 4, 8, "physical", dac_bits=6)[:2], None)
    yield Problem("K = 16", *bundled_case(16, 16, gain="physical")[:2], "many")
    H, system, _ = bundled_case(40, gain="physical")
    yield Problem("Minimum rates of 2", H, system, "floors", {"min_rates": 2.0})
    wide = bundled_case(20, gain="physical", band=16).H
    yield Problem("16 subcarriers", wide, system, "band")
    yield Problem("Varactors", H[:20], system, "parts")


def _at_depth(
    model: unfold.UnfoldedSolver, method: str, schedule: str | None, depth: int, **changes: Any
) -> unfold.UnfoldedSolver:
    if method == "unfolded":
        return model.variant(**changes).at_depth(schedule or "paper", depth)
    share = depth / len(getattr(model, schedule or "paper"))
    deep = getattr(model, method)(layers=math.ceil(share * model.settings.layers), **changes)
    baseline: unfold.UnfoldedSolver = deep.at_depth(schedule or "paper", depth)
    return baseline


def efforts(
    model: unfold.UnfoldedSolver, problem: Problem
) -> Iterator[tuple[str, Callable[..., Design], bool]]:
    """Each method at each effort, and whether that is the shipped solver."""
    schedule, is_tuning = problem.schedule, problem.schedule == "parts"
    layers = len(model.schedules()[schedule]) if schedule else model.settings.layers
    for method in LAYERED:
        for depth in (max(1, round(each * layers)) for each in DEPTH_SHARES):
            if method == "unfolded" and depth > layers:
                continue
            # A baseline may also spend its time by never stopping early.
            for changes in ({}, {"tolerance": 0})[: 1 if method == "unfolded" else 2]:
                twin = _at_depth(model, method, schedule, depth, **changes)
                is_shipped = method == "unfolded" and depth == layers
                yield method, twin.tune if is_tuning else twin.solve, is_shipped
    solve: Callable[..., Design] = classical.tune if is_tuning else classical.dinkelbach
    for rounds, iterations in CUTS:
        limits = classical.Limits(rounds=rounds, iterations=iterations)
        yield "classical", partial(solve, limits=limits), False
    if not is_tuning:
        yield "classical", as_published, False
    yield "classical", solve, False
    if schedule in (None, "many"):
        for name in ("mlp", "gnn"):
            box = unfold.load_black_box(name)
            if (box.users or np.inf) >= problem.H.shape[1]:
                yield name, box.solve, False


def curves(
    model: unfold.UnfoldedSolver, problem: Problem, workers: Workers
) -> tuple[dict[str, np.ndarray], tuple[float, float]]:
    """Each method's rows of (µs, gap in %) that no sooner row beats, and the shipped solver's.

    A channel's optimum is the best that any method reaches, `best_known` among them.
    """
    methods, solvers, are_shipped = zip(*efforts(model, problem), strict=True)
    calls: list[Callable[..., Design]] = [
        partial(solve, system=problem.system, **problem.asked) for solve in solvers
    ]
    with limited_threads(1):
        designs = [call(problem.H) for call in calls]
        points = [*map(Point, methods, fastest_us(calls, problem.H).mean(0), are_shipped)]
    if problem.schedule not in ("parts", "band"):
        request = Request(classical.best_known, problem.H, problem.system, problem.asked)
        designs += solve_cached([request], workers, problem.title)
    needed = np.max([floors_met(design) for design in designs], 0)
    values = np.array([credited(design, needed) for design in designs])
    gaps = 100 * (1 - values.mean(1) / values.max(0).mean())
    rows, found = [*zip(points, gaps, strict=False)], {}
    for method in dict.fromkeys(point.method for point in points):
        own = np.array(sorted((each.time_us, gap) for each, gap in rows if each.method == method))
        found[method] = own[own[:, 1] <= np.minimum.accumulate(own[:, 1])]
    return found, next((each.time_us, gap) for each, gap in rows if each.is_shipped)


def gap_at(curve: np.ndarray, time_us: float) -> float | None:
    """Between the measured points on logarithmic axes. None where the method needs longer."""
    if time_us < curve[0, 0]:
        return None
    times, gaps = np.log(np.maximum(curve, 1e-12)).T
    return float(np.exp(np.interp(np.log(time_us), times, gaps)))


def fair_figure(model: unfold.UnfoldedSolver, workers: Workers, out: Path) -> None:
    figure, rows = Figure(figsize=(7.16, 4.8), layout="constrained"), []
    for axes, problem in zip(figure.subplots(2, 3).flat, problems(), strict=True):
        found, (time_us, gap) = curves(model, problem, workers)
        row = {"Problem": problem.title, "Unfolded": rounded(gap)}
        for method, curve in found.items():
            label, colour, marker = LOOKS[method]
            layer = 3 if method == "unfolded" else 2
            shown = np.maximum(curve[:, 1], LEAST_GAP)
            axes.loglog(curve[:, 0], shown, color=colour, marker=marker, label=label, zorder=layer)
            if (at_once := gap_at(curve, time_us)) is None:
                row.setdefault(label, f"{rounded(curve[0, 1])} ({rounded(curve[0, 0] / time_us)}×)")
            else:
                row.setdefault(label, rounded(at_once))
        rows.append(row)
        axes.set_title(problem.title)
        if (decades := np.ptp(np.log10(axes.get_xlim()))) < 2:
            axes.xaxis.set_major_locator(
                ticker.LogLocator(subs=(1, 2, 5) if decades < 1 else (1, 3))
            )
            axes.xaxis.set_major_formatter("{x:,.0f}")
        axes.xaxis.set_minor_formatter("")
    for axes in figure.axes[3:]:
        axes.set_xlabel("Time for one channel (µs)")
    for axes in figure.axes[::3]:
        axes.set_ylabel("Gap to the best known EE (%)")
    plots.shared_legend(figure)
    out.mkdir(parents=True, exist_ok=True)
    for suffix in ("pdf", "png"):
        figure.savefig(out / f"gap_against_time.{suffix}", dpi=170)
    print_figure(
        "The gap against the time of a single call, at physical gain, on 16 to 100 draws.",
        out / "gap_against_time.png",
    )
    print_table(
        "The gap in % at the time that the shipped layers take. A method that needs longer has "
        "that factor in brackets.",
        rows,
    )


def outside_training(model: unfold.UnfoldedSolver, workers: Workers) -> None:
    rows = []
    for name, (changes, gain_db) in OUTSIDE.items():
        is_searched = changes.get("users", 4) <= MOST_SEARCHED_USERS
        H, system, _ = bundled_case(**{"samples": 50 if is_searched else 8, **changes})
        H = H * 10 ** (gain_db / 20)
        solvers: dict[str, Any] = {**layered(model)}
        for box in ("mlp", "gnn"):
            if ((loaded := unfold.load_black_box(box)).users or np.inf) >= H.shape[1]:
                solvers[LOOKS[box][0]] = loaded
        values = {label: solver.solve(H, system).ee for label, solver in solvers.items()}
        if is_searched:
            (truth,) = solve_cached([Request(classical.best_known, H, system, {})], workers, name)
        else:
            truth = model.variant(start="water-filling").solve(H, system)
        best = np.max([truth.ee, *values.values()], 0)
        rows.append({"Setting": name} | {label: share(ee, best) for label, ee in values.items()})
    print_table(
        "Mean EE (and the worst draw) in % of the best found, on 50 draws, or 8 for more than four "
        "users.",
        rows,
    )


def main() -> None:
    weights = {"help": "weights (default: the shipped ones)"}
    asked = asked_sections(__doc__, ("gaps", "outside"), Path("runs/learning"), checkpoint=weights)
    model = unfold.load(asked.checkpoint)
    with Workers(1) as workers, matplotlib.rc_context(plots.STYLE):
        if "gaps" in asked.sections:
            fair_figure(model, workers, asked.out)
        if "outside" in asked.sections:
            outside_training(model, workers)


if __name__ == "__main__":
    main()
