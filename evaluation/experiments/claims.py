"""All five architectures over the band, beside what a design for one subcarrier claims."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from classical.caching import solve_cached
from evaluation.experiments.experiment import Experiment
from evaluation.experiments.sweeps import AXIS_LABELS, Row, Sweep
from evaluation.methods import Method, built_in
from evaluation.report import plots, statistics
from evaluation.study import Setting, Study
from milac import Problem

CONTESTANTS = ("best", "digital-milac", "digital", "hybrid-fc", "hybrid-sc")
BANDWIDTHS_HZ, POWERS_DBM = (10e6, 30e6, 100e6, 200e6), (10.0, 20.0, 30.0, 40.0)
KINDS = {
    "claimed": ("Narrowband claim", ":"),
    "band": ("Designed for the band", "-"),
    "delivered": ("Narrowband design, over the band", "--"),
}


def _sweeps(setting: Setting) -> list[Sweep]:
    """A file's channels have the bandwidth that they were made with."""
    asked = setting.evaluation
    bandwidth = Sweep("bandwidth_hz", sorted(set(asked.claim_bandwidths_hz or BANDWIDTHS_HZ)))
    power = Sweep("power_dbm", sorted(set(asked.claim_powers_dbm or POWERS_DBM)))
    return [power] if setting.channels.channels else [bandwidth, power]


def check_claims(setting: Setting, methods: Sequence[Method]) -> None:
    if not setting.channels.band:
        raise ValueError("--band-claims needs --band, the number of subcarriers")
    if setting.evaluation.claim_bandwidths_hz and setting.channels.channels:
        raise ValueError("--claim-bandwidths-hz needs --scenario: a file's band is fixed")
    for sweep in _sweeps(setting):
        sweep.check(setting)


def _measure(study: Study, sweep: Sweep, methods: Sequence[Method]) -> list[Row]:
    rows = []
    for value, setting in zip(sweep.values, sweep.settings(study.setting), strict=True):
        H, system = study.draw(setting), setting.system
        asked: dict[str, Any] = study.asked(setting) | setting.options(methods[0])
        middle = np.ascontiguousarray(H[:, H.shape[1] // 2])
        requests = [m.request(each, system, **asked) for m in methods for each in (H, middle)]
        designs = solve_cached(requests, study.workers, f"{sweep.name} {value:g}")
        for method, wide, narrow in zip(methods, designs[::2], designs[1::2], strict=True):
            held = Problem(H, system, coupling=setting.coupling).score(narrow)
            columns = {"claimed": narrow.ee, "band": wide.ee, "delivered": held.ee}
            found = statistics.means({f"{k}_mbit_per_j": ee / 1e6 for k, ee in columns.items()})
            rows.append({sweep.name: value, "method": method.name, **found})
    return rows


def run_claims(study: Study, _: Sequence[Method]) -> None:
    """Its contestants are fixed, whatever --methods names."""
    report, known = study.report, built_in(study.model)
    methods = [known[name] for name in CONTESTANTS]
    report.heading("The band and the narrowband claims")
    report.text(
        "The claim is the EE of a design for the middle subcarrier, as if the whole band had that "
        "channel. Delivered is the same transmitter on the real band. All are plain mean EEs of "
        "classical solvers, whatever the priorities and minimum rates."
    )
    sweeps = _sweeps(study.setting)
    if len(sweeps) == 1:
        report.text("A file's band is fixed, so only the power changes.", is_notice=True)
    for sweep in sweeps:
        rows = _measure(study, sweep, methods)
        report.summary.setdefault("band_claims", {})[sweep.name] = rows
        _plot(study, sweep, methods, rows)
        title = "EE in Mbit/J: claimed / designed for the band / delivered"
        report.text(f"{title}.")
        report.table(claim_table(sweep.name, rows), title=title, name=f"band_claims_{sweep.name}")


def claim_table(name: str, rows: Sequence[Row]) -> list[Row]:
    table: dict[float, Row] = {}
    for row in rows:
        label, scale = _axis(name)
        cells = table.setdefault(row[name], {label: f"{row[name] / scale:g}"})
        cells[row["method"]] = " / ".join(f"{row[f'{kind}_mbit_per_j']:.1f}" for kind in KINDS)
    return [*table.values()]


def _axis(name: str) -> tuple[str, float]:
    return ("Bandwidth (MHz)", 1e6) if name == "bandwidth_hz" else (AXIS_LABELS[name], 1.0)


def _plot(study: Study, sweep: Sweep, methods: Sequence[Method], rows: list[Row]) -> None:
    figure, (absolute, shares) = plots.panels(2)
    label, scale = _axis(sweep.name)
    x = [value / scale for value in sweep.values]
    for method in methods:
        own = [row for row in rows if row["method"] == method.name]
        claimed, band, delivered = (
            np.array([row[f"{kind}_mbit_per_j"] for row in own]) for kind in KINDS
        )
        absolute.plot(x, band, **method.style)
        absolute.plot(x, claimed, KINDS["claimed"][1], color=method.colour)
        shares.plot(x, 100 * statistics.ratios(band, claimed), **method.style)
        held = 100 * statistics.ratios(delivered, claimed)
        shares.plot(x, held, KINDS["delivered"][1], color=method.colour)
    for meaning, line in KINDS.values():
        shares.plot([], line, color="grey", label=meaning)
    absolute.set(ylabel=plots.LABELS["ee_mbit_per_j"], ylim=(0, None))
    shares.set(ylabel="EE (% of the narrowband claim)")
    for axes in (absolute, shares):
        axes.set_xlabel(label)
        plots.mark_values(axes, x)
    plots.shared_legend(figure)
    caption = "Means over the same draws; the CSV has the 95% intervals."
    study.report.figure(f"band_claims_{sweep.name}", figure, rows, caption)


EXPERIMENT = Experiment(lambda asked: asked.band_claims, check_claims, run_claims)
