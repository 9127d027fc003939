"""Trained models beside each other: the spread over seeds, and paired differences."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from evaluation.methods import Method, plain
from evaluation.report import plots, statistics
from evaluation.report.page import Report
from evaluation.report.statistics import with_interval

Reached = Mapping[str, np.ndarray]  # by method, [samples] or [samples, seeds]
DIGITS = 4  # significant ones, of the largest mean


def show_models(report: Report, reached: Reached, models: Sequence[str], quantity: str) -> None:
    """`quantity` names the values, with any unit in brackets. `models` are from --checkpoint."""
    top = max(abs(values.mean()) for values in reached.values()) or 1.0
    digits = max(0, DIGITS - 1 - int(np.floor(np.log10(top)))) + 1
    report.heading("Trained models")
    if seeded := [name for name in models if reached[name].ndim == 2]:
        _show_spread(report, {name: reached[name] for name in seeded}, quantity, digits)
    rows = [
        {"model": name, "against": other} | statistics.difference(reached[name], reached[other])
        for place, name in enumerate(models)
        for other in reached
        if other not in models[: place + 1]
    ]
    report.summary["differences"] = rows
    if not rows:
        return
    report.text(
        "Differences are paired by channel, which removes the spread that the methods share. "
        "Their 95% intervals cover the channels and any seeds. A model is ahead on a channel if "
        "its mean over the seeds is higher there by over one part in a million."
    )
    unit = quantity.partition(" (")[2]
    table = [
        {
            "Model": row["model"],
            "Against": row["against"],
            "Difference" + f" ({unit}" * bool(unit): with_interval(row, "difference", digits),
            "Relative (%)": with_interval(row, "relative", 3, 100),
            "Ahead (% of channels)": f"{100 * row['share_ahead']:.0f}",
        }
        for row in rows
    ]
    report.table(table, title="Paired differences")


def _show_spread(report: Report, reached: Reached, quantity: str, digits: int) -> None:
    table = []
    for name, values in reached.items():
        row = statistics.means({"value": values})
        cells = {"Model": name, "Seeds": values.shape[1]}
        cells[quantity] = with_interval(row, "value", digits)
        for source in ("seeds", "channels"):
            spread = row[f"value_std_{source}"]
            cells[f"Std. over {source}"] = "" if spread is None else f"{spread:.{digits}f}"
        table.append(cells)
    report.text(
        "Each seed is scored on the same channels. The standard deviation over seeds is that of "
        "their means, and the one over channels is that of the mean over the seeds. The 95% "
        "interval joins Student's intervals for the two."
    )
    report.table(table, title="Spread over seeds")


def plot_shares(
    report: Report, methods: Sequence[Method], reached: Reached, best: np.ndarray | None, label: str
) -> None:
    """A row for each method, as a share of `best` [samples] if there is one, with each seed."""
    figure, (axes,) = plots.panels()
    figure.set_figheight(0.7 + 0.22 * len(methods))
    rows: list[dict[str, Any]] = []
    scale = 1.0 if best is None else 100 / (best.mean() or 1.0)
    for place, method in enumerate(methods):
        values = reached[method.name]
        if best is None:
            width = statistics.half_width(values)
        elif (width := statistics.against(values, best)["ratio_ci95"]) is not None:
            width *= 100
        mean, seeds = scale * values.mean(), scale * np.atleast_1d(values.mean(0))
        style = method.styled(linestyle="none")
        axes.errorbar(mean, place, xerr=width or 0, capsize=2, **style)
        rows.append({"method": method.name, "mean": mean, "mean_ci95": width})
        if len(seeds) > 1:
            axes.plot(seeds, [place + 0.3] * len(seeds), "|", color=method.colour)
            rows[-1] |= {f"replica_{n}": each for n, each in enumerate(seeds)}
    axes.set_yticks(range(len(methods)), [plain(each.label) for each in methods])
    axes.set(xlabel=label, ylim=(len(methods) - 0.4, -0.6))
    axes.locator_params("x", nbins=4)
    caption = "Means with 95% intervals over channels and seeds. A tick under a model is one seed."
    report.figure("models", figure, rows, caption)
