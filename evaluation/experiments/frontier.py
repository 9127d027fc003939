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
from evaluation.code import with_code
from evaluation.demands import at
from evaluation.experiments.experiment import Experiment
from evaluation.methods import PAPER_METHODS, Method, built_in
from evaluation.refereeing import refereed
from evaluation.report import plots, statistics
from evaluation.study import Setting, Study
from evaluation.timing import timings
from milac import Design
from milac.support.storage import write_csv

SCA = Method("sca", "MiLAC, SCA", "#D55E00", "s", classical.sca, True, takes_eta=True, code="CVXPY")
ETAS = np.array(PAPER_ETAS)


def check_frontier(setting: Setting, methods: Sequence[Method]) -> None:
    setting.refuse_band("the SCA of --frontier")
    check_users(setting.source.users)
    for method in (method for method in methods if method.checkpoint and not method.takes_eta):
        raise ValueError(f"--frontier needs a weight on the SE, and {method.name} takes none")


def _methods(study: Study) -> dict[str, Method]:
    known = built_in(study.model)
    rivals = [known[name] for name in PAPER_METHODS if not known[name].architecture.is_ideal_milac]
    return {
        each.name: each
        for each in (SCA, known["unfolded"], known["untrained"], *study.compared, *rivals)
    }


def boundaries(study: Study, settings: Sequence[Setting]) -> list[dict[str, Design]]:
    """Each method's designs [samples, etas] at each setting, before any pooling."""
    methods = _methods(study).values()
    cases = [(study.draw(s)[: s.evaluation.frontier_samples], s.system) for s in settings]
    demands: list[dict[str, Any]] = [
        at(study.asked(s), slice(s.evaluation.frontier_samples)) | s.options(SCA) for s in settings
    ]
    requests = [
        method.request(*case, chunk=1 if method is SCA else 4, weight=PAPER_ETAS, **asked)
        for case, asked in zip(cases, demands, strict=True)
        for method in methods
        if method.is_cached
    ]
    cached = iter(solve_cached(requests, study.workers, "boundaries"))
    return [
        {
            m.name: next(cached) if m.is_cached else refereed(m, *case, weight=PAPER_ETAS, **asked)
            for m in methods
        }
        for case, asked in zip(cases, demands, strict=True)
    ]


def draw_boundaries(study: Study, axes: Axes, designs: dict[str, Design]) -> list[dict[str, Any]]:
    """The mean point of each eta, in the raw plane."""
    rows = []
    for name, method in _methods(study).items():
        if method.model and not method.is_learned:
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


def caption(designs: dict[str, Design]) -> str:
    return (
        f"Each η's mean point over the same {len(designs['sca'].ee)} channels "
        "(--frontier-samples); the CSV has the 95% intervals."
    )


def race_frontier(study: Study, _: Sequence[Method]) -> None:
    """Its contestants are fixed, whatever --methods names, but for those of --checkpoint."""
    report, methods = study.report, _methods(study)
    (designs,) = boundaries(study, [study.setting])
    report.heading("SE-EE boundary")
    figure, (plane, shares) = plots.panels(2)
    rows = draw_boundaries(study, plane, designs)

    contestants = {
        name: designs[name]
        for name, method in methods.items()
        if method.architecture.is_ideal_milac
    }
    # With demands, the points have the priorities, and one that drops a user counts as zero.
    needed = np.max([statistics.floors_met(d) for d in contestants.values()], (0, 2))[:, None]
    points = {
        name: (d.priority_se * (statistics.floors_met(d) >= needed), statistics.credited(d, needed))
        for name, d in contestants.items()
    }
    references = [*np.max([*points.values()], (0, 3))[..., None]]
    utilities = {name: utility(*point, ETAS, *references) for name, point in points.items()}
    found, by_eta = {}, []
    for name, design in contestants.items():
        own: list[dict[str, Any]] = [
            {"method": name, "weight": eta, "utility": float(ours.mean())}
            | statistics.against(ours, theirs)
            for eta, ours, theirs in zip(
                PAPER_ETAS, utilities[name].T, utilities["sca"].T, strict=True
            )
        ]
        plots.curve(shares, own, "weight", "ratio", **methods[name].styled(markersize=3.5))
        by_eta += own
        found[name] = statistics.means(
            {
                "utility": utilities[name].mean(1),
                "hypervolume": hypervolume(*points[name], *references),
            }
        )
        found[name]["lowest_ratio"] = min(row["ratio"] for row in own)
        found[name]["code"] = _code(study, methods[name])
        found[name]["boundary_s"] = _boundary_seconds(study, methods[name], design)
    found["sca"]["solves"] = int(designs["sca"].iterations.sum())
    found["sca"]["failed_solves"] = int(designs["sca"].failed_solves.sum())
    shares.set(xlabel="η (0 is EE, 1 is SE)", ylabel="Mean utility over SCA's")
    plots.shared_legend(figure)
    report.figure("frontier", figure, rows, caption(designs))
    report.data("frontier_utility", by_eta)
    report.summary["frontier"] = found
    _write_points(study, designs)
    _tabulate(study, found)


def _code(study: Study, method: Method) -> str:
    setting = study.setting
    return with_code(method, study.draw(setting), setting.system, **study.asked(setting)).code


def _boundary_seconds(study: Study, method: Method, design: Design) -> float:
    if method is SCA:
        return float(np.median(design.seconds.max(1)))
    setting = study.setting
    solve = partial(method.solve, system=setting.system, weight=ETAS, **setting.options(method))
    asked = at(study.asked(setting), slice(len(design.H)))
    return float(timings(solve, design.H[:, 0], **asked)["alone_us"] / 1e6)


def _write_points(study: Study, designs: dict[str, Design]) -> None:
    met = {name: statistics.floors_met(design) for name, design in designs.items()}
    points = [
        {
            "method": name,
            "sample": sample,
            "weight": PAPER_ETAS[index],
            "ee_mbit_per_j": design.ee[sample, index] / 1e6,
            "se_bit_per_hz": design.se[sample, index],
            "stop_reason": design.stop_reason[sample, index],
        }
        | ({} if design.min_rates is None else {"floors_met": met[name][sample, index]})
        for name, design in designs.items()
        for sample, index in np.ndindex(design.ee.shape)
    ]
    write_csv(study.report.folder / "sweeps" / "frontier.csv", points)


def _tabulate(study: Study, found: dict[str, Any]) -> None:
    sca = found["sca"]
    study.report.text(
        "Utility and hypervolume share their references: the best SE and EE that any of them "
        "reached on that channel. Times are medians for one 21-point boundary on one thread; SCA's "
        f"dates from when it was cached. {sca['failed_solves']} of its {sca['solves']:,} solves "
        "failed or were inaccurate, and kept their incumbent."
        + (
            " Both scores are weighted by the priorities, and a point that meets fewer minimum "
            "rates than another on its channel counts as zero. The upper panel shows the plain SE "
            "and EE."
            if study.setting.evaluation.has_demands
            else ""
        )
    )
    table = [
        {
            "Method": name,
            "Utility": statistics.with_interval(row, "utility", 4),
            "Worst η (% of SCA)": f"{100 * row['lowest_ratio']:.2f}",
            "Hypervolume": statistics.with_interval(row, "hypervolume", 4),
            "Code": row["code"],
            "Time (ms)": f"{1e3 * row['boundary_s']:,.2f}",
            "Speed-up": f"{sca['boundary_s'] / row['boundary_s']:,.0f}",
        }
        for name, row in found.items()
    ]
    study.report.table(table, title="SE-EE boundary")


EXPERIMENT = Experiment(lambda asked: asked.frontier, check_frontier, race_frontier)
