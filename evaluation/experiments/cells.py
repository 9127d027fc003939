"""Several cells: the EE against the rounds and the numbers exchanged, and a map of the rates."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from data.source import Places
from evaluation.experiments.experiment import Experiment
from evaluation.methods import Method, grouped, plain
from evaluation.own_problem import REFERENCE
from evaluation.report import plots, statistics
from evaluation.study import Study

SHOWN_ROUNDS = (0, 1, 2, 4, 8, 16)
Row = dict[str, Any]


def _at_rounds(method: Method, rounds: int) -> Method:
    if method.model:
        return method._replace(rounds=rounds).with_model(method.model)
    return method._replace(solve=partial(method.solve, rounds=rounds))


def round_rows(study: Study, methods: Sequence[Method]) -> list[Row]:
    """A method without rounds has one row, with no count of them."""
    setting, rows = study.setting, []
    shown = sorted({*SHOWN_ROUNDS, setting.evaluation.rounds})
    longer = [_at_rounds(each, shown[-1]) for each in methods if each.rounds is not None]
    designs = study.designs | study.run([setting], longer, "more rounds")[0]
    for method, seeds in grouped(methods):
        first = designs[seeds[0].name]
        if method.rounds is not None:
            each = int(first.exchanged[0]) // shown[-1]
            points: Any = [(count, count * each, "history", count) for count in shown]
        else:  # a central unit gets every channel, and sends every beam and power back
            is_central = method.name in (REFERENCE, "digital")
            sent = (2 * (first.H[0].size + first.W[0].size) + first.p[0].size) * is_central
            points = [(None, sent, "priority_ee", ...)]
        for count, numbers, name, place in points:
            values = (getattr(designs[seed.name], name)[:, place] / 1e6 for seed in seeds)
            means = statistics.means(statistics.by_seed([{"ee_mbit_per_j": v} for v in values]))
            rows.append({"method": method.name, "rounds": count, "numbers": numbers} | means)
    return rows


def rounds_figure(methods: Sequence[Method], rows: list[Row]) -> Figure:
    figure, (by_rounds, by_numbers) = plots.panels(2)
    for method in methods:
        own = [row for row in rows if row["method"] == method.name]
        ee, numbers = ([row[key] for row in own] for key in ("ee_mbit_per_j", "numbers"))
        by_numbers.plot(numbers, ee, **method.style if ee[1:] else method.styled(linestyle=":"))
        if method.rounds is None:
            by_rounds.axhline(ee[0], color=method.colour, linestyle=":")
        else:
            by_rounds.plot([row["rounds"] for row in own], ee, **method.style)
    counts = sorted({row["rounds"] for row in rows if row["rounds"] is not None})
    by_rounds.set_xscale("symlog", base=2, linthresh=2)
    by_rounds.set_xticks(counts, [*map(str, counts)])
    least = min((row["numbers"] for row in rows if row["numbers"]), default=1)
    by_numbers.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(least)), linscale=0.4)
    by_rounds.set(xlabel="Rounds of exchange", ylabel="Network EE (Mbit/J)")
    by_numbers.set(xlabel="Real numbers exchanged", ylabel="Network EE (Mbit/J)")
    plots.shared_legend(figure)
    return figure


def rate_map(places: Places, rates: dict[str, np.ndarray]) -> tuple[Figure, list[Row]]:
    """A panel for each label's rates [samples, C K]. A place that was drawn twice has its mean."""
    spots, spot = np.unique(places.users.reshape(-1, 2), axis=0, return_inverse=True)
    spot, (figure, panels), rows = spot.ravel(), plots.panels(len(rates)), []
    figure.set_figheight(0.3 + 2.5 * len(rates))
    scale = Normalize(0, max(1e-3, *(each.max() for each in rates.values())))
    for axes, (label, each) in zip(panels, rates.items(), strict=True):
        means = np.bincount(spot, each.ravel()) / np.bincount(spot)
        dots = axes.scatter(spots[:, 0], spots[:, 1], c=means, norm=scale, s=9, linewidths=0)
        x, y = places.stations.T
        axes.scatter(x, y, marker="^", s=45, c="#D55E00", edgecolors="black")
        axes.set(title=plain(label), xlabel="x (m)", ylabel="y (m)", aspect="equal")
        rows += [
            {"method": label, "x_m": x, "y_m": y, "rate_bit_per_hz": rate}
            for (x, y), rate in zip(spots.tolist(), means.tolist(), strict=True)
        ]
    figure.colorbar(dots, ax=panels, label="Rate (bit/s/Hz)", shrink=0.7, aspect=30)
    return figure, rows


def show_cells(study: Study, methods: Sequence[Method]) -> None:
    setting, report = study.setting, study.report
    milacs = [each for each in methods if each.architecture.is_ideal_milac]
    if setting.channels.cells != 1 and any(each.rounds is not None for each in methods):
        rows = report.summary["rounds"] = round_rows(study, milacs)
        report.heading("Rounds of exchange")
        caption = (
            "The network's mean EE, with any priorities and whatever minimum rates are met. A "
            "broadcast counts once. The centralised solver gathers all channels and returns all "
            "beams. Methods without an exchange stand at zero."
        )
        shown = [method for method, _ in grouped(milacs)]
        report.figure("ee_vs_rounds", rounds_figure(shown, rows), rows, caption)
    report.heading("Stations and users")
    evaluation = setting.evaluation
    if (places := setting.source.places(evaluation.samples, study.split, evaluation.seed)) is None:
        report.text("A file of channels does not say where its users are, so there is no map.")
        return
    mapped = [methods[0], *(each for each in methods[1:] if each.name == "alone")]
    figure, rows = rate_map(places, {m.label: study.designs[m.name].rates for m in mapped})
    report.figure("cell_map", figure, rows, "The users of all draws. Triangles are the stations.")


EXPERIMENT = Experiment(lambda _: True, lambda *_: None, show_cells, needs_cells=True)
