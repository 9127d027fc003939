"""Every result of the paper from one command."""

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps

import milac
from data import Scenario
from evaluation import convergence, plots
from evaluation.boundary_findings import READING, boundary_findings
from evaluation.findings import findings
from evaluation.frontier import paper_boundaries
from evaluation.methods import Method
from evaluation.published import COUNTERPARTS, published
from evaluation.scene import show_scene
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
    found = boundary_findings(paper_boundaries(study))
    report.heading("The paper's findings on the boundaries")
    report.text(READING)
    report.table(found, title="The paper's findings on the boundaries")
    report.summary["boundary_findings"] = found
    show_scene(study)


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
