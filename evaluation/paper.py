"""Every result of the paper from one command."""

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from scipy.spatial import KDTree

import milac
from data import Scenario
from evaluation import convergence, plots
from evaluation.findings import findings
from evaluation.frontier import paper_boundaries
from evaluation.methods import Method
from evaluation.published import COUNTERPARTS, published
from evaluation.study import Setting, Study
from evaluation.sweeps import Sweep, run_sweeps
from milac import Design


def paper_sweeps() -> list[Sweep]:
    return [Sweep(name, sweep["values"], True) for name, sweep in published()["sweeps"].items()]


def check_paper(setting: Setting) -> None:
    if not isinstance(setting.source, Scenario):
        raise ValueError(
            "--paper changes N and draws a map, so it needs --scenario, not --channels"
        )
    for sweep in paper_sweeps():
        sweep.check(setting)


def reproduce_paper(study: Study, methods: Sequence[Method], designs: dict[str, Design]) -> None:
    """`designs` are the methods' at the base setting."""
    report = study.report
    _power_breakdown(study, designs)
    found = findings(run_sweeps(study, paper_sweeps(), methods))
    if found:
        report.heading("The paper's findings")
        report.text(
            "MiLAC stands for the paper's solver here. "
            "The paper's values are from Zhang, Zheng and Al-Naffouri, arXiv 2604.24538."
        )
        report.table(found, title="The paper's findings")
        report.summary["findings"] = found
    report.heading("Runtime and convergence")
    convergence.runtime_table(study, methods)
    convergence.convergence_plot(study, methods, designs)
    paper_boundaries(study)
    _coverage_map(study)


def _power_breakdown(study: Study, designs: dict[str, Design]) -> None:
    system, rows, table = study.setting.system, [], []
    for name, design in designs.items():
        _, users, antennas = design.H.shape
        static = milac.static_power(system, users, antennas, design.architecture)
        total = float(design.total_power.mean())
        watts = {
            "rf_and_dac_w": static.rf_and_dac,
            "amplifiers_w": total - static.total,
            "phase_shifters_w": static.phase_shifters,
            "network_w": static.network,
            "common_w": static.common,
            "total_power_w": total,
        }
        if name in COUNTERPARTS:
            for column in ("amplifiers_w", "total_power_w"):
                watts[f"paper_{column}"] = published()[column][COUNTERPARTS[name]]
        rows.append({"method": name, **watts})
        titles = (
            "RF+DAC",
            "PA supply",
            "Phase shifters",
            "MiLAC",
            "Common",
            "Total",
            "Paper's PA",
            "Paper's total",
        )
        table.append(
            {"Method": name} | {t: f"{w:.3f}" for t, w in zip(titles, watts.values(), strict=False)}
        )

    figure, (axes,) = plots.panels()
    left = np.zeros(len(rows))
    for column, title, shade in zip(watts, titles, np.linspace(0.1, 0.9, 5), strict=False):
        widths = np.array([row[column] for row in rows], float)
        axes.barh([*designs], widths, left=left, label=title, color=colormaps["cividis"](shade))
        left += widths
    axes.set_xlabel("Mean power (W)")
    axes.invert_yaxis()
    plots.shared_legend(figure)
    study.report.heading("Power breakdown")
    study.report.figure("power_breakdown", figure, rows, "Where each transmitter's power goes.")
    study.report.table(table, title="Power (W)")


def _coverage_map(study: Study) -> None:
    scenario, evaluation = study.setting.source, study.setting.evaluation
    assert isinstance(scenario, Scenario)
    drawn = scenario.draw_indices(evaluation.samples, study.split, evaluation.seed)
    (x, y), gains = scenario.rays.matrices["rx_pos"].T[:2], scenario.path_gains_db()
    valid, sampled = np.flatnonzero(scenario.valid), np.unique(drawn)

    figure, (axes,) = plots.panels()
    width, height = np.ptp(x[valid]) + 1, np.ptp(y[valid]) + 1
    figure.set_size_inches(5, 1 + 3.5 * np.clip(height / width, 0.4, 1.3))
    # Squares a little larger than the grid's cells, so that no seams show.
    places = np.stack([x[valid], y[valid]], 1)
    cell_m = np.median(KDTree(places).query(places, 2)[0][:, 1].clip(max=width / 30))
    side_pt = 1.15 * cell_m * 3.4 * 72 / max(width, height / 1.3) + 0.3
    low = np.percentile(gains[valid], 5)
    dots = axes.scatter(
        x[valid], y[valid], side_pt**2, gains[valid], marker="s", vmin=low, lw=0, rasterized=True
    )
    axes.plot(x[sampled], y[sampled], ".", ms=2, mew=0, color="k", mfc="k", label="Sampled users")
    axes.plot(x[drawn[0]], y[drawn[0]], "o", ms=6, color="k", mfc="w", label="The first draw")
    axes.plot(*scenario.rays.tx_pos[:2], "^", ms=8, color="k", mfc="#D55E00", label="Base station")
    axes.set(xlabel="x (m)", ylabel="y (m)", aspect="equal")
    axes.grid(False)
    figure.colorbar(dots, label="Path gain (dB)", extend="min")
    plots.shared_legend(figure)
    rows = [
        {
            "receiver": i,
            "x_m": x[i],
            "y_m": y[i],
            "path_gain_db": gains[i],
            "sampled": int(is_drawn),
        }
        for i, is_drawn in zip(valid, np.isin(valid, sampled), strict=True)
    ]
    study.report.heading("Coverage")
    study.report.figure("coverage", figure, rows, f"The valid users of {scenario.name}.")
