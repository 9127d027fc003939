"""The map: a panel for each part loss and site power, coloured by the winner."""

from collections.abc import Mapping
from typing import Any

from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from evaluation.report.plots import COLUMN_IN
from evaluation.standings.hardware import DRIVES_W, PART_OHMS, SHIFTER_LOSSES_DB, SITES_W, Figures

LOOKS = {
    "milac": ("MiLAC", "#D55E00"),
    "digital": ("Digital", "#0072B2"),
    "hybrid-sc": ("Hybrid-SC", "#009E73"),
    "hybrid-fc": ("Hybrid-FC", "#F0E442"),
}
TINT = 0.5


def winners_map(rows: Mapping[Figures, Mapping[str, Any]]) -> Figure:
    """Each row has its `winner`, and MiLAC's `lead` over the best of the others."""
    figure = Figure(figsize=(COLUMN_IN, 5.4), layout="constrained")
    panels = figure.subplots(len(SITES_W), len(PART_OHMS), sharex=True, sharey=True)
    for site_w, line in zip(SITES_W, panels, strict=True):
        for ohms, axes in zip(PART_OHMS, line, strict=True):
            cells = [
                [rows[Figures(db, w, ohms, site_w)] for db in SHIFTER_LOSSES_DB] for w in DRIVES_W
            ]
            colours = [[to_rgba(LOOKS[each["winner"]][1], TINT) for each in row] for row in cells]
            axes.imshow(colours, aspect="auto")
            for y, row in enumerate(cells):
                for x, each in enumerate(row):
                    axes.text(x, y, f"{each['lead']:.2f}", ha="center", va="center", size=6)
            network = "Ideal full network" if ohms is None else f"{ohms:g} Ω varactor star"
            axes.set_title(f"{network},\nsite of {site_w:g} W", size=6.5)
            losses = [f"{db:g}" if db else "Act." for db in SHIFTER_LOSSES_DB]
            axes.set_xticks(range(len(losses)), losses)
            axes.set_yticks(range(len(DRIVES_W)), [f"{1e3 * watts:g}" for watts in DRIVES_W])
            axes.set(xlabel="Shifter loss (dB)", ylabel="Drive power (mW)")
            axes.tick_params(labelsize=6.5)
            axes.label_outer()
            axes.grid(False)
    winners = {row["winner"] for row in rows.values()}
    handles = [
        Patch(color=to_rgba(colour, TINT), label=f"{label} wins")
        for name, (label, colour) in LOOKS.items()
        if name in winners
    ]
    title = "MiLAC's mean EE over the best other architecture's\n(Act.: active shifters)"
    figure.legend(handles=handles, loc="outside lower center", ncols=2, title=title)
    return figure
