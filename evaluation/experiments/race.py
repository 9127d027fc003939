"""The head-to-head: every method on the same channels, on quality and on time."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from tqdm import tqdm

from classical.convex.sca import check_users
from classical.networks.stalling import SOLVED_AGAIN
from evaluation.code import STOCK_IN_TORCH, stock_in_torch
from evaluation.demands import Asked
from evaluation.experiments.depth import plot_depth
from evaluation.experiments.experiment import Experiment
from evaluation.methods import Method, grouped
from evaluation.own_problem import REFERENCE, stated_utility
from evaluation.real_parts import flow_columns
from evaluation.report import plots, statistics
from evaluation.report.designs import method_rows, write_design
from evaluation.report.floors import show_demands
from evaluation.report.models import plot_shares, show_models
from evaluation.report.power_flow import show_power_flow
from evaluation.report.proofs import show_proofs
from evaluation.report.statistics import Utility, credited, floors_met, with_interval
from evaluation.study import Setting, Study
from evaluation.timing import timings
from milac import Design
from milac.support.storage import write_csv
from unfold.routes import ON_THE_MODEL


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
    best_name = REFERENCE if methods[0].problem else "tune" if setting.has_parts else "best"
    reference = known.get(best_name if wanted == "best" else wanted)
    runners = {method.name: method for method in (*methods, reference) if method}
    designs = study.run([setting], [*runners.values()], "solving")[0]
    is_proven = setting.evaluation.reference == "proof"
    truth = study.proven() if is_proven else designs[reference.name] if reference else None
    H, asked = study.draw(setting), study.asked(setting)

    utility = stated_utility(methods[0], H, setting, asked)
    best = None
    if truth:
        best = truth.bound if is_proven else credited(truth, floors_met(truth), utility)
    needed = floors_met(truth) if truth else np.max([*map(floors_met, designs.values())], 0)
    shown = [*methods, *filter(None, [stock := stock_in_torch(methods)])]
    if stock:
        designs |= study.run([setting], [stock], "solving")[0]

    rows, found, reached = [], {}, {}
    for method, seeds in tqdm(grouped(shown), "timing", leave=False):
        each = []
        for seed in seeds:
            design = designs[seed.name]
            columns, worth = (
                _columns(setting, seed, design, utility),
                credited(design, needed, utility),
            )
            columns |= {} if best is None else {"ratio": statistics.ratios(worth, best)}
            if seed is not stock:
                rows += method_rows(seed, design, columns, setting.system.alpha)
                write_design(study, seed.name, design)
            each.append(columns | {"worth": worth, "lead": floors_met(design) - needed})
        columns = statistics.by_seed(each)
        reached[method.name], lead = columns.pop("worth"), columns.pop("lead")
        row = found[method.name] = statistics.means(columns)
        row |= statistics.of_network([designs[seed.name] for seed in seeds])
        if best is not None:
            row |= _compared(reached[method.name], best, lead if asked else None)
        row |= _timed(setting, seeds, H, asked) | {"code": method.code}
        row |= {"seeds": len(seeds)} if method.group else {}
    write_csv(report.folder / "results.csv", rows)
    report.summary["methods"] = {name: row for name, row in found.items() if name != STOCK_IN_TORCH}
    if stock:
        report.summary["stock_in_pytorch"] = found[STOCK_IN_TORCH]

    routes = {method.route for method in methods}
    has_boxes, restarts = any(method.box for method in methods), "dinkelbach" in found
    report.heading("Head to head")
    report.text(
        "Means over the channels, with 95% intervals. "
        + (f"Ratios are to the MiLAC ground truth, {reference.name}. " if reference else "")
        + ("They compare the problem's utility. " if reference and utility else "")
        + ("Ratios are to the proven bound on any MiLAC design. " if is_proven else "")
        + "Times run from H to W on one thread in double precision, without the warm-up."
        + (
            " Compare a model that runs in PyTorch with the built-in one in PyTorch."
            if stock
            else ""
        )
        + (" The general solver's starts are compiled." if routes & {*ON_THE_MODEL} else "")
        + (" The black boxes' networks are in single precision." if has_boxes else "")
        + (" Quote speed-ups against published: dinkelbach adds restarts." if restarts else "")
    )
    report.table([_table_row(name, row) for name, row in found.items()], title="Head to head")
    if again := [name for name, own in designs.items() if np.any(own.stop_reason == SOLVED_AGAIN)]:
        report.text(
            f"Some tunings of {', '.join(again)} stalled under the minimum rates, and were "
            "solved again, on a small array by the classical tuner. The plot against depth shows "
            "the layers alone.",
            is_notice=True,
        )
    if any(method.checkpoint for method in methods):
        _show_models(study, methods, reached, best, utility is not None)
    if setting.has_parts:
        show_power_flow(report, found)
    if asked:
        show_demands(report, found, H.shape[-2])
    if truth and is_proven:
        show_proofs(study, truth, found)
    _plot_runtime(
        study, [method for method, _ in grouped(shown)], found, with_ratio=truth is not None
    )
    is_exact = setting.evaluation.is_ideal and not setting.evaluation.part_tolerance
    if is_exact and not setting.channels.cells and any(method.model for method in methods):
        plot_depth(study, H, asked, [*runners.values()], designs)
    study.designs = {method.name: designs[method.name] for method in methods}


def _columns(
    setting: Setting, method: Method, design: Design, utility: Utility | None
) -> dict[str, np.ndarray]:
    columns = statistics.measures(design)
    if method.is_tuner:
        columns |= flow_columns(design, setting.system, setting.options(method)["parts"])
    return columns | ({"utility": utility(design)} if utility else {})


def _timed(
    setting: Setting, seeds: Sequence[Method], H: np.ndarray, asked: Asked
) -> dict[str, Any]:
    """The mean over the seeds, whose layers may stop at different depths."""
    calls = (each.given(**setting.options(each)).timed for each in seeds)
    each = [timings(partial(call, system=setting.system), H, **asked) for call in calls]
    return each[0] | {n: float(np.mean([own[n] for own in each])) for n in ("alone_us", "batch_us")}


def _compared(reached: np.ndarray, best: np.ndarray, lead: np.ndarray | None) -> dict[str, Any]:
    """Against `best` [samples]. With demands, `lead` is how many more floors it meets."""
    found = statistics.against(reached, best)
    if lead is not None:
        seeds, is_equal = lead.size // len(lead), lead == 0
        on_par = statistics.against((reached * is_equal).T.ravel(), (best * is_equal.T).ravel())
        found |= {
            "channels_with_fewer_floors": round((lead < 0).sum() / seeds),
            "channels_with_more_floors": round((lead > 0).sum() / seeds),
            "ratio_at_equal_floors": on_par["ratio"] if is_equal.any() else None,
        }
    return found


def _show_models(
    study: Study,
    methods: Sequence[Method],
    reached: dict[str, np.ndarray],
    best: np.ndarray | None,
    has_utility: bool,
) -> None:
    groups = [method for method, _ in grouped(methods)]
    quantity, scale = ("Utility", 1.0) if has_utility else ("EE (Mbit/J)", 1e6)
    scaled = {each.name: reached[each.name] / scale for each in groups}
    show_models(study.report, scaled, [m.name for m in groups if m.checkpoint], quantity)
    if study.asked(study.setting):
        study.report.text(
            "These values are weighted by the priorities, and are zero where fewer minimum rates "
            "are met."
        )
    label = quantity if best is None else f"{quantity.split()[0]} (% of ground truth)"
    plot_shares(study.report, groups, scaled, None if best is None else best / scale, label)


def _table_row(name: str, row: dict[str, Any]) -> dict[str, str]:
    cells = {
        "Method": name,
        "EE (Mbit/J)": with_interval(row, "ee_mbit_per_j", 1),
        "SE (bit/s/Hz)": with_interval(row, "se_bit_per_hz", 2),
        "Power (W)": with_interval(row, "total_power_w", 3),
        "Users served": f"{row['users_served']:.2f}",
    }
    if "cell_edge_bit_per_hz" in row:
        cells["Cell edge (bit/s/Hz)"] = f"{row['cell_edge_bit_per_hz']:.2f}"
    if "utility" in row:
        cells["Utility"] = f"{row['utility']:.4g}"
    if "ratio" in row:
        cells["Ratio (%)"] = with_interval(row, "ratio", 3, 100)
        cells["Worst (%)"] = f"{100 * row['worst_ratio']:.2f}"
    return cells | {
        "Code": row["code"],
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
            style["label"] += f" ({row['code']})"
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
