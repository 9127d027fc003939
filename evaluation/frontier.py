"""SE-EE boundaries: SCA against the unfolded solver, and the four architectures side by side."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

import classical
from classical.caching import solve_cached
from classical.convex.sca import check_users
from classical.etas import PAPER_ETAS
from classical.tradeoff import hypervolume, pooled, utility
from evaluation import plots, statistics
from evaluation.boundary_findings import Panel, Panels
from evaluation.methods import Method, built_in
from evaluation.study import Setting, Study
from evaluation.timing import timings
from milac import Design
from milac.support.storage import write_csv

SCA = Method("sca", "MiLAC, SCA", "#D55E00", "s", classical.sca, is_cached=True)
RIVALS = ("digital", "hybrid-fc", "hybrid-sc")
WEIGHTS = np.array(PAPER_ETAS)
PAPER_PANELS = {
    "power_dbm": ((20, 30, 40), "Budget {} dBm"),
    "antennas": ((16, 64, 256), "N = {}"),
}


def check_frontier(setting: Setting) -> None:
    check_users(setting.source.users)


def _methods(study: Study) -> dict[str, Method]:
    known = built_in(study.model)
    return {"sca": SCA} | {name: known[name] for name in ("unfolded", "untrained", *RIVALS)}


def _boundaries(study: Study, settings: Sequence[Setting]) -> list[dict[str, Design]]:
    """Each method's designs [samples, weights] at each setting, as the solver returned them."""
    methods = _methods(study).values()
    cases = [(study.draw(s)[: s.evaluation.frontier_samples], s.system) for s in settings]
    requests = [
        method.request(*case, chunk=1 if method is SCA else 4, weight=PAPER_ETAS)
        for case in cases
        for method in methods
        if method.is_cached
    ]
    cached = iter(solve_cached(requests, study.workers, "boundaries"))
    return [
        {m.name: next(cached) if m.is_cached else m.solve(*case, PAPER_ETAS) for m in methods}
        for case in cases
    ]


def _draw(study: Study, axes: Axes, designs: dict[str, Design]) -> list[dict[str, Any]]:
    """The mean point of each weight, in the raw plane."""
    rows = []
    for name, method in _methods(study).items():
        if name == "untrained":
            continue
        design = pooled(designs[name], PAPER_ETAS)
        own = [
            {
                "method": name,
                "weight": eta,
                **statistics.means(statistics.measures(design[:, index])),
            }
            for index, eta in enumerate(PAPER_ETAS)
        ]
        # The spread between channels moves all curves together, so a band would hide the order.
        axes.plot(design.se.mean(0), design.ee.mean(0) / 1e6, **method.styled(markersize=3.5))
        rows += own
    axes.set(
        xlabel=plots.LABELS["se_bit_per_hz"], ylabel=plots.LABELS["ee_mbit_per_j"], ylim=(0, None)
    )
    return rows


def _caption(designs: dict[str, Design]) -> str:
    return (
        f"Each weight's mean point over the same {len(designs['sca'].ee)} channels "
        "(--frontier-samples); the CSV has the 95% intervals."
    )


def race_frontier(study: Study) -> None:
    report, methods = study.report, _methods(study)
    (designs,) = _boundaries(study, [study.setting])
    report.heading("SE-EE boundary")
    figure, (plane, shares) = plots.panels(2)
    rows = _draw(study, plane, designs)

    contestants = {name: designs[name] for name in ("sca", "unfolded", "untrained")}
    references = [
        np.max([getattr(design, name) for design in contestants.values()], (0, 2))[:, None]
        for name in ("se", "ee")
    ]
    utilities = {name: utility(d.se, d.ee, WEIGHTS, *references) for name, d in contestants.items()}
    found, by_weight = {}, []
    for name, design in contestants.items():
        own: list[dict[str, Any]] = [
            {"method": name, "weight": eta, "utility": float(ours.mean())}
            | statistics.against(ours, theirs)
            for eta, ours, theirs in zip(
                PAPER_ETAS, utilities[name].T, utilities["sca"].T, strict=True
            )
        ]
        plots.curve(shares, own, "weight", "ratio", **methods[name].styled(markersize=3.5))
        by_weight += own
        found[name] = statistics.means(
            {
                "utility": utilities[name].mean(1),
                "hypervolume": hypervolume(design.se, design.ee, *references),
            }
        )
        found[name]["lowest_ratio"] = min(row["ratio"] for row in own)
        found[name]["boundary_s"] = _boundary_seconds(study, methods[name], design)
    found["sca"]["solves"] = int(designs["sca"].iterations.sum())
    found["sca"]["failed_solves"] = int(designs["sca"].failed_solves.sum())
    shares.set(xlabel="Weight of SE, η", ylabel="Mean utility over SCA's")
    plots.shared_legend(figure)
    report.figure("frontier", figure, rows, _caption(designs))
    report.data("frontier_utility", by_weight)
    report.summary["frontier"] = found
    _write_points(study, designs)
    _tabulate(study, found)


def _boundary_seconds(study: Study, method: Method, design: Design) -> float:
    if method is SCA:
        return float(np.median(design.seconds.max(1)))
    solve = partial(method.solve, system=study.setting.system, weight=WEIGHTS)
    return float(timings(solve, design.H[:, 0])["alone_us"] / 1e6)


def _write_points(study: Study, designs: dict[str, Design]) -> None:
    points = [
        {
            "method": name,
            "sample": sample,
            "weight": PAPER_ETAS[index],
            "ee_mbit_per_j": design.ee[sample, index] / 1e6,
            "se_bit_per_hz": design.se[sample, index],
            "stop_reason": design.stop_reason[sample, index],
        }
        for name, design in designs.items()
        for sample, index in np.ndindex(design.ee.shape)
    ]
    write_csv(study.report.folder / "sweeps" / "frontier.csv", points)


def _tabulate(study: Study, found: dict[str, Any]) -> None:
    sca = found["sca"]
    study.report.text(
        "Utility and hypervolume share their references: the best SE and EE that any of the three "
        "reached on that channel. Times are medians for one 21-point boundary on one thread; SCA's "
        f"dates from when it was cached. {sca['failed_solves']} of its {sca['solves']:,} solves "
        "failed or were inaccurate, and kept their incumbent."
    )
    table = [
        {
            "Method": name,
            "Utility": statistics.with_interval(row, "utility", 4),
            "Worst weight (% of SCA)": f"{100 * row['lowest_ratio']:.2f}",
            "Hypervolume": statistics.with_interval(row, "hypervolume", 4),
            "Time (ms)": f"{1e3 * row['boundary_s']:,.2f}",
            "Speed-up": f"{sca['boundary_s'] / row['boundary_s']:,.0f}",
        }
        for name, row in found.items()
    ]
    study.report.table(table, title="SE-EE boundary")


def paper_boundaries(study: Study) -> Panels:
    """Draw the paper's two boundary figures, and return the ends of their curves."""
    found: dict[str, dict[int, Panel]] = {name: {} for name in PAPER_PANELS}
    study.report.heading("SE-EE boundaries of the four architectures")
    for name, (values, title) in PAPER_PANELS.items():
        settings = [study.setting.changed({name: value}) for value in values]
        results = _boundaries(study, settings)
        figure, panels = plots.panels(len(values))
        rows = []
        for axes, value, setting, designs in zip(panels, values, settings, results, strict=True):
            points = _draw(study, axes, designs)
            direct = classical.dinkelbach(designs["sca"].H[:, 0], setting.system)
            found[name][value] = Panel.of(points, float(direct.ee.mean() / 1e6))
            rows += [{name: value, **point} for point in points]
            axes.set_title(title.format(value))
        top = max(axes.get_ylim()[1] for axes in panels)
        for axes in panels:
            axes.set(ylim=(0, top), ylabel=axes.get_ylabel() if axes is panels[0] else "")
        plots.shared_legend(figure)
        study.report.figure(f"paper_frontier_{name}", figure, rows, _caption(results[0]))
    return found
