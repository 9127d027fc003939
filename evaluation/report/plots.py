"""Figures as wide as one column of an IEEE paper."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

COLUMN_IN, PANEL_IN = 3.48, 2.1  # inches; IEEEtran's column has 252 TeX points
LEGEND_ROW_IN, LEGEND_LETTERS = 0.165, 56  # the height of a legend's row, and what fits in it
STYLE: Any = {
    "font.family": "STIXGeneral",
    "font.size": 8,
    "axes.titlesize": 8,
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
    "outage": "Outage (share of minimum rates missed)",
}


def panels(count: int = 1) -> tuple[Figure, list[Axes]]:
    """One above the other."""
    figure = Figure(figsize=(COLUMN_IN, 0.3 + PANEL_IN * count), layout="constrained")
    return figure, [*figure.subplots(count, 1, squeeze=False)[:, 0]]


def curve(
    axes: Axes,
    rows: Sequence[Mapping[str, Any]],
    x: str,
    y: str,
    has_bars: bool = False,
    **style: Any,
) -> None:
    """Column y against column x, with a band or bars where the rows have its 95% interval."""
    positions, values = [row[x] for row in rows], np.array([row[y] for row in rows], float)
    widths = np.array([row.get(f"{y}_ci95") or 0 for row in rows])
    (line,) = axes.plot(positions, values, **style)
    colour = line.get_color()
    if widths.any() and has_bars:
        axes.errorbar(positions, values, widths, fmt="none", ecolor=colour, capsize=2, lw=0.8)
    elif widths.any():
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


def shared_legend(figure: Figure) -> None:
    """One legend under the panels, where it covers no curve. The figure grows by its height."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    lengths = [*map(len, entries)]
    half = -(-len(lengths) // 2)
    columns = 1 + (
        max(lengths[:half], default=0) + max(lengths[half:], default=0) <= LEGEND_LETTERS
    )
    labels = [textwrap.fill(label, LEGEND_LETTERS + 8) for label in entries]
    lines = sum(label.count("\n") + 1 for label in labels)
    figure.set_figheight(figure.get_figheight() + LEGEND_ROW_IN * -(-lines // columns))
    figure.legend(
        [*entries.values()],
        labels,
        loc="outside lower center",
        ncols=columns,
        columnspacing=1.2,
    )


def count_axis(axes: Axes, label: str) -> None:
    axes.set_xlabel(label)
    axes.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
