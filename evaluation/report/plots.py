"""Figures sized for a two-column paper."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

STYLE: Any = {
    "font.family": "STIXGeneral",
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#E3E3E3",
    "legend.frameon": False,
    "lines.linewidth": 1.2,
    "lines.markersize": 4.5,
    "lines.markerfacecolor": "none",
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
    "mathtext.fontset": "stix",
}
LABELS = {
    "utility": "Utility",
    "ee_mbit_per_j": "Energy efficiency (Mbit/J)",
    "se_bit_per_hz": "Spectral efficiency (bit/s/Hz)",
    "outage": "Outage (share of the floors that are missed)",
}


def panels(count: int = 1) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(3.5 if count == 1 else 7.16, 3.0), layout="constrained")
    return figure, [*figure.subplots(1, count, squeeze=False)[0]]


def curve(axes: Axes, rows: Sequence[Mapping[str, Any]], x: str, y: str, **style: Any) -> None:
    """Column y against column x, with a band where the rows have its 95% interval."""
    positions, values = [row[x] for row in rows], np.array([row[y] for row in rows], float)
    widths = np.array([row.get(f"{y}_ci95") or 0 for row in rows])
    (line,) = axes.plot(positions, values, **style)
    if widths.any():
        colour = line.get_color()
        axes.fill_between(
            positions, values - widths, values + widths, color=colour, alpha=0.12, lw=0
        )
    axes.set_ylabel(LABELS.get(y, y))


def mark_values(axes: Axes, values: Sequence[Any]) -> None:
    """Tick the swept values, on a logarithmic axis if they span a wide range."""
    if isinstance(values[0], str):  # names that users supply stay text
        axes.set_xticks(range(len(values)), values, parse_math=False)
        return
    places = np.array(values, float)
    if min(values) > 0 and max(values) >= 30 * min(values):
        axes.set_xscale("log", base=2)
        axes.xaxis.set_minor_locator(ticker.NullLocator())
        places = np.log(places)
    if len(values) <= 12:
        has_room = np.diff(places, append=np.inf) >= 0.09 * np.ptp(places)
        labels = [f"{value:g}".replace("-", "\N{MINUS SIGN}") for value in values]
        axes.set_xticks(values, np.where(has_room, labels, ""))


def shared_legend(figure: Figure, most: int = 5) -> None:
    """One legend under the panels, where it covers no curve, in at `most` that many columns."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    most = 2 if figure.get_figwidth() < 6 else most
    columns = -(-len(entries) // -(-len(entries) // most))
    figure.legend(
        [*entries.values()],
        [*entries],
        loc="outside lower center",
        ncols=columns,
        columnspacing=1.2,
    )


def count_axis(axes: Axes, label: str) -> None:
    axes.set_xlabel(label)
    axes.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
