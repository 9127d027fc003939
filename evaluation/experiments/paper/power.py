"""Where each transmitter's power goes."""

import numpy as np
from matplotlib import colormaps

import milac
from evaluation.experiments.paper.published import COUNTERPARTS, published
from evaluation.methods import plain
from evaluation.report import plots
from evaluation.study import Study
from milac import Design


def power_breakdown(study: Study, designs: dict[str, Design]) -> None:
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
        axes.barh(
            [*map(plain, designs)],
            widths,
            left=left,
            label=title,
            color=colormaps["cividis"](shade),
        )
        left += widths
    axes.set_xlabel("Mean power (W)")
    axes.invert_yaxis()
    plots.shared_legend(figure)
    study.report.heading("Power breakdown")
    study.report.figure("power_breakdown", figure, rows, "Where each transmitter's power goes.")
    study.report.table(table, title="Power (W)")
