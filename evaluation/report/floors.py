"""Who is served: the race's table of demands, and a sweep's figure of EE against the floor."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from evaluation.methods import Method
from evaluation.report import plots, statistics
from evaluation.report.page import Report
from milac import Design

COMMON_EE = "common_ee_mbit_per_j"
PANELS = {
    "ee_mbit_per_j": "EE on all draws (Mbit/J)",
    "outage": "Outage (share of users)",
    COMMON_EE: "EE on common draws (Mbit/J)",
}


def show_demands(report: Report, found: dict[str, dict[str, Any]], users: int) -> None:
    """`found` has the race's means by method."""
    table = []
    for name, row in found.items():
        rates = (row[f"rate_{user}_bit_per_hz"] for user in range(users))
        cells = {
            "Method": name,
            "Weighted EE (Mbit/J)": statistics.with_interval(row, "priority_ee_mbit_per_j", 1),
            "Minimum rates met": f"{row['floors_met']:.3f}",
            "Outage (%)": statistics.with_interval(row, "outage", 1, 100),
            "Users' rates (bit/s/Hz)": " ".join(f"{rate:.2f}" for rate in rates),
        }
        if "ratio" in row:
            fewer, more = row["channels_with_fewer_floors"], row["channels_with_more_floors"]
            on_par = row["ratio_at_equal_floors"]
            cells["Channels with fewer / more met"] = f"{fewer} / {more}"
            cells["Ratio on the rest (%)"] = "none" if on_par is None else f"{100 * on_par:.3f}"
        table.append(cells)
    report.text(
        "Ratios are of the weighted EE, B sum(priority x rate) / power. A design that meets fewer "
        "minimum rates than the reference counts as zero on that channel, and one that meets more "
        "gets no bonus. Outage is the share of a channel's minimum rates that are missed."
    )
    report.table(table, title="Priorities and minimum rates")


def on_common_draws(seeds: Sequence[Design], designs: dict[str, Design]) -> dict[str, Any]:
    """A method's mean EE on the draws where all `designs` meet every floor."""
    common = np.all([design.meets_floor.all(-1) for design in designs.values()], 0)
    found: dict[str, Any] = {"common_draws": int(common.sum())}
    if not common.any():
        return found | {COMMON_EE: None, f"{COMMON_EE}_ci95": None}
    columns = [{COMMON_EE: design.ee[common] / 1e6} for design in seeds]
    return found | statistics.means(statistics.by_seed(columns))


def show_floors(report: Report, methods: Sequence[Method], rows: list[dict[str, Any]]) -> None:
    figure, panels = plots.panels(len(PANELS))
    draws = {row["min_rates"]: row["common_draws"] for row in rows}
    for axes, (measure, label) in zip(panels, PANELS.items(), strict=True):
        for method in methods:
            own = [row for row in rows if row["method"] == method.name]
            plots.curve(axes, own, "min_rates", measure, **method.style)
        plots.mark_values(axes, [*draws])
        axes.set(xlabel="Minimum rate (bit/s/Hz)", ylabel=label, ylim=(0, None))
    panels[-1].set_xlim(panels[0].get_xlim())
    plots.shared_legend(figure)
    caption = (
        "Means with 95% bands. Outage is the share of users below the minimum rate. The last "
        "panel keeps the draws on which every method serves everyone, which are fewer and "
        f"stronger at a higher minimum rate: {', '.join(map(str, draws.values()))} draws."
    )
    report.figure("ee_vs_floor", figure, rows, caption)
    report.table(floor_table(rows), title="Outage, and EE (Mbit/J) where all serve everyone")


def floor_table(rows: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    table: dict[float, dict[str, Any]] = {}
    for row in rows:
        floor, ee = row["min_rates"], row[COMMON_EE]
        cells = table.setdefault(
            floor, {"Minimum rate": f"{floor:g}", "Draws": row["common_draws"]}
        )
        cells[row["method"]] = f"{row['outage']:.1%}, " + ("none" if ee is None else f"{ee:.1f}")
    return [*table.values()]
