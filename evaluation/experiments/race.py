"""The head-to-head: every method on the same channels, on quality and on time."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from tqdm import tqdm

from evaluation.experiments.experiment import Experiment
from evaluation.methods import Method, built_in
from evaluation.report import plots, statistics
from evaluation.report.designs import channel_rows, write_design
from evaluation.report.statistics import with_interval
from evaluation.study import Setting, Study
from evaluation.timing import timings
from milac import Design
from milac.support.storage import write_csv

DEPTH_CHANNELS = 1000


def race(study: Study, methods: Sequence[Method]) -> None:
    setting, report = study.setting, study.report
    reference = built_in(study.model).get(setting.evaluation.reference)
    runners = {method.name: method for method in (*methods, reference) if method}
    designs = study.run([setting], [*runners.values()], "solving")[0]
    truth = designs[reference.name] if reference else None
    H = study.draw(setting)

    rows, found = [], {}
    for method in tqdm(methods, "timing", leave=False):
        design = designs[method.name]
        columns = statistics.measures(design)
        found[method.name] = statistics.means(columns)
        if truth:
            found[method.name] |= statistics.against(design.ee, truth.ee)
            columns["ratio"] = statistics.ratios(design.ee, truth.ee)
        found[method.name] |= timings(partial(method.timed, system=setting.system), H)
        rows += channel_rows(method.name, design, columns, setting.system.alpha)
        write_design(study, method.name, design)
    write_csv(report.folder / "results.csv", rows)
    report.summary["methods"] = found

    report.heading("Head to head")
    report.text(
        "Means over the channels, with 95% intervals. "
        + (f"Ratios are to the MiLAC ground truth, {reference.name}. " if reference else "")
        + "Times run from H to W on one thread in double precision, without the warm-up."
    )
    report.table([_table_row(name, row) for name, row in found.items()], title="Head to head")
    _plot_runtime(study, methods, found, with_ratio=truth is not None)
    if setting.evaluation.is_ideal and any(method.model for method in methods):
        _plot_depth(study, H[:DEPTH_CHANNELS], [*runners.values()], designs)
    study.designs = {method.name: designs[method.name] for method in methods}


def _table_row(name: str, row: dict[str, Any]) -> dict[str, str]:
    cells = {
        "Method": name,
        "EE (Mbit/J)": with_interval(row, "ee_mbit_per_j", 1),
        "SE (bit/s/Hz)": with_interval(row, "se_bit_per_hz", 2),
        "Power (W)": with_interval(row, "total_power_w", 3),
        "Users served": f"{row['users_served']:.2f}",
    }
    if "ratio" in row:
        cells["Ratio (%)"] = with_interval(row, "ratio", 3, 100)
        cells["Worst (%)"] = f"{100 * row['worst_ratio']:.2f}"
    return cells | {
        "Alone (µs)": f"{row['alone_us']:,.1f}",
        "In a batch (µs)": f"{row['batch_us']:,.1f}",
    }


def _plot_runtime(
    study: Study, methods: Sequence[Method], found: dict[str, Any], with_ratio: bool
) -> None:
    figure, axes = plots.panels(2)
    y, scale = ("ratio", 100) if with_ratio else ("ee_mbit_per_j", 1)
    label = "Mean EE (% of ground truth)" if with_ratio else plots.LABELS[y]
    for panel, x, where in zip(
        axes, ("alone_us", "batch_us"), ("alone", "in a batch"), strict=True
    ):
        for method in methods:
            row, style = found[method.name], method.styled(linestyle="none", markersize=7)
            panel.errorbar(row[x], scale * row[y], scale * (row[f"{y}_ci95"] or 0), **style)
        panel.set(xscale="log", xlabel=f"Time for a channel {where} (µs)", ylabel=label)
    plots.shared_legend(figure)
    rows = [{"method": name, **row} for name, row in found.items()]
    study.report.figure("ee_vs_runtime", figure, rows, "EE against runtime, with 95% intervals.")


def _plot_depth(
    study: Study,
    H: np.ndarray,
    runners: Sequence[Method],
    designs: dict[str, Design],
) -> None:
    figure, (axes,) = plots.panels()
    rows = []
    for method in built_in(study.model).values():
        if (model := method.model) is None:
            continue
        depths = range(1, model.settings.layers + 1)
        solved = (model.variant(layers=depth).solve(H, study.setting.system) for depth in depths)
        own = [
            {"method": method.name, "layers": depth, "ee_mbit_per_j": design.ee.mean() / 1e6}
            for depth, design in zip(depths, solved, strict=True)
        ]
        plots.curve(axes, own, "layers", "ee_mbit_per_j", **method.style)
        rows += own
    for method in runners:
        if method.is_reference:
            level = designs[method.name].ee[: len(H)].mean() / 1e6
            axes.axhline(level, color=method.colour, label=method.label)
            rows.append({"method": method.name, "ee_mbit_per_j": level})
    plots.count_axis(axes, "Layers")
    plots.shared_legend(figure)
    caption = f"Mean EE of {len(H)} channels when the layers stop at each depth."
    study.report.figure("ee_vs_layers", figure, rows, caption)


EXPERIMENT = Experiment(lambda asked: True, Setting.check, race)
