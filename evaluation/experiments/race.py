"""The head-to-head: every method on the same channels, on quality and on time."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from tqdm import tqdm

import classical
from classical.convex.sca import check_users
from evaluation.experiments.depth import plot_depth
from evaluation.experiments.experiment import Experiment
from evaluation.methods import Method
from evaluation.own_problem import REFERENCE, own_utility
from evaluation.real_parts import flow_columns
from evaluation.report import plots, statistics
from evaluation.report.designs import channel_rows, write_design
from evaluation.report.floors import show_demands
from evaluation.report.power_flow import show_power_flow
from evaluation.report.proofs import show_proofs
from evaluation.report.statistics import credited, floors_met, with_interval
from evaluation.study import Setting, Study
from evaluation.timing import timings
from milac import Design
from milac.support.storage import write_csv


def check_race(setting: Setting, methods: Sequence[Method]) -> None:
    setting.check(methods)
    if setting.evaluation.reference == "proof":
        setting.refuse_band("--reference proof")
        check_users(setting.source.users, "--reference proof")
        if any(method.name == "proof" for method in methods):
            raise ValueError("--reference proof takes the method name proof; rename the function")


def race(study: Study, methods: Sequence[Method]) -> None:
    setting, report = study.setting, study.report
    known, wanted = study.known, setting.evaluation.reference
    best_name = (
        REFERENCE if (stated := methods[0].problem) else "tune" if setting.has_parts else "best"
    )
    reference = known.get(best_name if wanted == "best" else wanted)
    runners = {method.name: method for method in (*methods, reference) if method}
    designs = study.run([setting], [*runners.values()], "solving")[0]
    is_proven = setting.evaluation.reference == "proof"
    truth = study.proven() if is_proven else designs[reference.name] if reference else None
    H, asked = study.draw(setting), study.asked(setting)

    utility = own_utility(stated(H, setting.system, **asked), classical.solve) if stated else None
    rows, found = [], {}
    for method in tqdm(methods, "timing", leave=False):
        design = designs[method.name]
        columns, options = statistics.measures(design), setting.options(method)
        if method.is_tuner:
            columns |= flow_columns(design, setting.system, options["parts"])
        if utility:
            columns["utility"] = utility(design)
        found[method.name] = statistics.means(columns)
        if truth:
            best = truth.bound if is_proven else credited(truth, floors_met(truth), utility)
            reached = credited(design, floors_met(truth), utility)
            found[method.name] |= _compared(design, truth, reached, best)
            columns["ratio"] = statistics.ratios(reached, best)
        timed = partial(method.given(**options).timed, system=setting.system)
        found[method.name] |= timings(timed, H, **asked)
        rows += channel_rows(method.name, design, columns, setting.system.alpha)
        write_design(study, method.name, design)
    write_csv(report.folder / "results.csv", rows)
    report.summary["methods"] = found

    has_boxes, restarts = any(method.box for method in methods), "dinkelbach" in found
    report.heading("Head to head")
    report.text(
        "Means over the channels, with 95% intervals. "
        + (f"Ratios are to the MiLAC ground truth, {reference.name}. " if reference else "")
        + ("They compare the problem's utility. " if reference and utility else "")
        + ("Ratios are to the proven bound on any MiLAC design. " if is_proven else "")
        + "Times run from H to W on one thread in double precision, without the warm-up."
        + (" The black boxes' networks are in single precision." if has_boxes else "")
        + (" Quote speed-ups against published: dinkelbach adds restarts." if restarts else "")
    )
    report.table([_table_row(name, row) for name, row in found.items()], title="Head to head")
    if setting.has_parts:
        show_power_flow(report, found)
    if asked:
        show_demands(report, found, H.shape[-2])
    if truth and is_proven:
        show_proofs(study, truth, found)
    _plot_runtime(study, methods, found, with_ratio=truth is not None)
    is_exact = setting.evaluation.is_ideal and not setting.evaluation.part_tolerance
    if is_exact and any(method.model for method in methods):
        plot_depth(study, H, asked, [*runners.values()], designs)
    study.designs = {method.name: designs[method.name] for method in methods}


def _compared(
    design: Design, truth: Design, reached: np.ndarray, best: np.ndarray
) -> dict[str, Any]:
    """What it `reached` against `best` [samples], at as many floors as `truth` meets."""
    found = statistics.against(reached, best)
    if design.min_rates is not None:
        lead = floors_met(design) - floors_met(truth)
        on_par = statistics.against(reached * (lead == 0), best * (lead == 0))
        found |= {
            "channels_with_fewer_floors": int((lead < 0).sum()),
            "channels_with_more_floors": int((lead > 0).sum()),
            "ratio_at_equal_floors": on_par["ratio"] if (lead == 0).any() else None,
        }
    return found


def _table_row(name: str, row: dict[str, Any]) -> dict[str, str]:
    cells = {
        "Method": name,
        "EE (Mbit/J)": with_interval(row, "ee_mbit_per_j", 1),
        "SE (bit/s/Hz)": with_interval(row, "se_bit_per_hz", 2),
        "Power (W)": with_interval(row, "total_power_w", 3),
        "Users served": f"{row['users_served']:.2f}",
    }
    if "utility" in row:
        cells["Utility"] = f"{row['utility']:.4g}"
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
    measure = "utility" if "utility" in found[methods[0].name] else "EE"
    label = f"Mean {measure} (% of ground truth)" if with_ratio else plots.LABELS[y]
    for panel, x, where in zip(
        axes, ("alone_us", "batch_us"), ("alone", "in a batch"), strict=True
    ):
        for method in methods:
            row, style = found[method.name], method.styled(linestyle="none", markersize=7)
            panel.errorbar(row[x], scale * row[y], scale * (row[f"{y}_ci95"] or 0), **style)
        panel.set(xscale="log", xlabel=f"Time for a channel {where} (µs)", ylabel=label)
        low, high = np.log10(panel.get_xlim())  # whole decades, or the labels run together
        panel.set_xlim(10 ** np.floor(low), 10 ** np.ceil(high))
        panel.tick_params("x", which="minor", labelbottom=False)
    plots.shared_legend(figure)
    rows = [{"method": name, **row} for name, row in found.items()]
    study.report.figure("ee_vs_runtime", figure, rows, "EE against runtime, with 95% intervals.")


EXPERIMENT = Experiment(
    lambda asked: not (asked.pilot_slots or asked.hardware_map), check_race, race
)
