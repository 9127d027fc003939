"""Every method over the values of one setting, on the same draws."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from data.coupling import DIPOLES
from evaluation.experiments.experiment import Experiment
from evaluation.experiments.paper.published import published_point
from evaluation.methods import Method, grouped, level_variants, unaware
from evaluation.own_problem import refused_settings
from evaluation.report import plots, statistics
from evaluation.report.designs import method_rows
from evaluation.report.floors import on_common_draws, show_floors
from evaluation.study import Setting, Study
from milac.pilots import PILOT_FIGURES
from milac.support.command import parse_list, suggestion
from milac.support.options import kinds
from milac.support.storage import write_csv

MAX_VALUES, MOST_COLUMNS = 1000, 6
EVALUATION_SWEEPS = (
    "seed",
    "min_rates",
    "presence",
    "samples",
    "estimation_error_db",
    "admittance_bits",
    "admittance_banks",
    "part_tolerance",
    *("peak_dbm", "peak_efficiency", "rapp_smoothness", "doherty_backoff_db", "isolator_db"),
)
AXIS_LABELS = {
    "power_dbm": "Transmit power budget (dBm)",
    "users": "Number of users",
    "cells": "Number of cells",
    "antennas": "Number of antennas",
    "dac_bits": "DAC resolution (bits)",
    "drive_power_scale": "Drive power (multiple of the default)",
    "estimation_error_db": "Channel estimation error (dB)",
    "admittance_bits": "Admittance resolution (bits)",
    "min_rates": "Minimum rate (bit/s/Hz)",
    "presence": "Probability that a user is present",
    "sleep_share": "Power of a sleeping chain (share)",
    "channel_model": "Channel model",
    "rician_k_db": "Rician K-factor (dB)",
    "path_gain_db": "Mean gain of an entry of H (dB)",
    "delay_spread_ns": "Delay spread (ns)",
    "band": "Subcarriers",
    "bandwidth_hz": "Bandwidth (Hz)",
    "baseband_w": "Baseband power of the digital-MiLAC (W)",
    "spacing": "Spacing of the elements (wavelengths)",
    "shifter_loss_db": "Loss of a phase shifter (dB)",
    "site_w": "Power of the rest of the site (W)",
    "part_max_volts": "Limit on a varactor's peak voltage (V)",
    "peak_dbm": "Peak output of all amplifiers (dBm)",
    "peak_efficiency": "Efficiency at the peak",
    "rapp_smoothness": "Rapp's smoothness",
    "doherty_backoff_db": "Back-off of the Doherty's second peak (dB)",
    "isolator_db": "Loss of an isolator (dB)",
    "topology": "Topology",
    "wiring": "Wiring",
    "pitch_mm": "Pitch of the crossbar (mm)",
    "line_ohms": "Impedance of the lines (ohms)",
    "line_permittivity": "Effective permittivity of the lines",
    "line_loss_db_per_m": "Loss of the lines (dB/m)",
    "part_ohms": "Varactor resistance (ohms)",
    "part_q": "Quality factor of a part",
    "control_bits": "Control resolution (bits)",
    "part_tolerance": "Relative error of a capacitance",
}

Row = dict[str, Any]


class Sweep(NamedTuple):
    name: str
    values: Sequence[Any]
    is_papers: bool = False

    def settings(self, base: Setting) -> list[Setting]:
        return [base.changed({self.name: value}) for value in self.values]

    def check(self, base: Setting, methods: Sequence[Method] = ()) -> None:
        """Fail now on a point that would fail after the others have been paid for."""
        for setting in self.settings(base):
            setting.check(methods)


def parse_sweep(text: str, base: Setting) -> Sweep:
    """A sweep from NAME=V1,V2,..."""
    name, _, listed = text.partition("=")
    name = name.strip().lstrip("-").lower().replace("-", "_")
    known = kinds(type(base.channels)) | kinds(type(base.system))
    known |= {each: kinds(type(base.evaluation))[each] for each in EVALUATION_SWEEPS}
    known |= kinds(type(base.parts))
    if name in ("parts", "board", "board_ports", "part_table"):
        raise ValueError(
            f"--sweep cannot change {name}, as it picks the methods; make a run of each"
        )
    if name == "spacing" and base.channels.coupling not in (None, DIPOLES):
        raise ValueError("--sweep cannot change spacing, as an array's file is for one")
    if name == "cells" and not base.channels.cells:
        raise ValueError("--sweep cells needs --cells, which picks the methods")
    flag = base.stating_flag
    if name == "problem" or (flag and name in refused_settings(base.evaluation, base.parts)):
        raise ValueError(f"--sweep cannot change {name} with {flag or '--problem'}")
    if name in PILOT_FIGURES:
        raise ValueError(f"--sweep cannot change {name}; --slots has its own sweep")
    if "=" not in text and name not in known:
        raise ValueError(f"--sweep takes NAME=V1,V2,... with commas, not {text!r}")
    if name not in known:
        raise ValueError(f"--sweep cannot change {name!r}{suggestion(name, [*known])}")
    kind = known[name]
    if kind.scalar is not str and "=" in listed:
        raise ValueError(f"--sweep {text} has a second name; give each a --sweep of its own")
    if name == "axes":  # spaces part the axes of one value
        parsed = [order.strip() for order in listed.split(",") if order.strip()]
    else:
        parsed = parse_list(name, kind, listed)
    if not 0 < len(parsed) <= MAX_VALUES:
        raise ValueError(f"--sweep takes {name}=V1,V2,... with 1 to {MAX_VALUES} values")
    Sweep(name, parsed).check(base)
    values = [*dict.fromkeys(map(kind.scalar, parsed))]
    return Sweep(name, values if kind.scalar is str else sorted(values))


def check_sweeps(setting: Setting, methods: Sequence[Method]) -> None:
    sweeps = [parse_sweep(text, setting) for text in setting.evaluation.sweep]
    if len({sweep.name for sweep in sweeps}) < len(sweeps):
        raise ValueError("--sweep names a setting twice; give all its values in one")
    for sweep in sweeps:
        sweep.check(setting, methods)


def run_asked_sweeps(study: Study, methods: Sequence[Method]) -> None:
    setting = study.setting
    run_sweeps(study, [parse_sweep(text, setting) for text in setting.evaluation.sweep], methods)


def run_sweeps(
    study: Study, sweeps: Sequence[Sweep], methods: Sequence[Method]
) -> dict[str, list[Row]]:
    """Write each sweep's figure and tables. Returns its rows of means, by name."""
    found = {}
    for sweep in sweeps:
        settings = sweep.settings(study.setting)
        shown = _with_variants(sweep, methods)
        if sweep.name == "spacing" and study.setting.channels.coupling:
            shown += map(unaware, methods)
        results = study.run(settings, shown, f"sweeping {sweep.name}")
        rows, each_channel = [], []
        for value, setting, designs in zip(sweep.values, settings, results, strict=True):
            for method, seeds in grouped(shown):
                own, name = [designs[seed.name] for seed in seeds], method.name
                columns = [*map(statistics.measures, own)]
                row = {sweep.name: value, "method": name}
                row |= statistics.means(statistics.by_seed(columns))
                row |= statistics.of_network(own)
                row |= on_common_draws(own, designs) if sweep.name == "min_rates" else {}
                rows.append(
                    row | (published_point(sweep.name, value, name) if sweep.is_papers else {})
                )
                for each in zip(seeds, own, columns, strict=True):
                    entries = method_rows(*each, setting.system.alpha)
                    each_channel += [{sweep.name: value, **entry} for entry in entries]
        shown = [method for method, _ in grouped(shown)]
        title = ("paper_" if sweep.is_papers else "sweep_") + sweep.name
        write_csv(study.report.folder / "sweeps" / f"{title}.csv", each_channel)
        study.report.summary.setdefault("sweeps", {})[title] = found[sweep.name] = rows
        _show(study, sweep, title, shown, rows)
        if sweep.name == "min_rates":
            show_floors(study.report, shown, rows)
    return found


def _with_variants(sweep: Sweep, methods: Sequence[Method]) -> list[Method]:
    first = [method for method in methods if method.architecture.is_ideal_milac][:1]
    return [
        *methods,
        *(level_variants(*first) if first and sweep.name == "admittance_bits" else ()),
    ]


def _show(
    study: Study, sweep: Sweep, title: str, methods: Sequence[Method], rows: list[Row]
) -> None:
    label = AXIS_LABELS.get(sweep.name, sweep.name)
    figure, panels = plots.panels(2)
    for axes, measure in zip(panels, ("ee_mbit_per_j", "se_bit_per_hz"), strict=True):
        for method in methods:
            own = [row for row in rows if row["method"] == method.name]
            plots.curve(axes, own, sweep.name, measure, **method.style)
        plots.mark_values(axes, sweep.values)
        axes.set(xlabel=label, ylim=(0, None))
    plots.shared_legend(figure)
    report = study.report
    report.heading(label)
    report.figure(title, figure, rows, "Means over the same draws, with 95% bands.")
    tabulated = {"ee_mbit_per_j": 1, "se_bit_per_hz": 2}
    if any(row.get("outage") for row in rows):
        tabulated["outage"] = 3
    for measure, digits in tabulated.items():
        table: dict[Any, Row] = {}
        for row in rows:
            value, cell = row[sweep.name], statistics.with_interval(row, measure, digits)
            if f"paper_{measure}" in row:
                cell += f" [{row[f'paper_{measure}']:.{digits}f}]"
            table.setdefault(
                value, {sweep.name: f"{value:g}" if isinstance(value, float) else value}
            )
            table[value][row["method"]] = cell
        lines = [*table.values()]
        if len(methods) > max(MOST_COLUMNS, len(lines)):  # a page has more room for rows
            lines = [
                {"Method": each.name}
                | {f"{sweep.name} {line[sweep.name]}": line[each.name] for line in lines}
                for each in methods
            ]
        name = plots.LABELS[measure]
        report.text(name + (", with the paper's value in brackets:" if sweep.is_papers else ":"))
        report.table(
            lines,
            title=name if measure.startswith("ee") else None,
            name=f"{title}_{measure}",
        )


EXPERIMENT = Experiment(lambda asked: bool(asked.sweep), check_sweeps, run_asked_sweeps)
