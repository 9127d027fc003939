"""The figures of docs/results-ideal-networks.md, estimation-error.md and simulated-link.md."""

import argparse
import json
from pathlib import Path
from typing import Any

import matplotlib

from benchmarks.common import measured_channels, print_table
from evaluation.experiments.sweeps import AXIS_LABELS
from evaluation.report import plots
from evaluation.report.page import Report
from evaluation.run import evaluate
from evaluation.settings import EvaluationSettings
from milac import System
from milac.support.running import RunSettings

ANTENNAS = "antennas=4,8,16,32,64,128,256,512,1024"
BITS = "admittance_bits=1,2,3,4,6,8"
ERRORS = "estimation_error_db=-30,-20,-15,-10,-5,0"
ARCHITECTURES = ("unfolded", "digital", "hybrid-fc", "hybrid-sc")
SOLID, DASHED, DOTTED = ({"linestyle": style} for style in ("-", "--", ":"))
FULL = {"color": "#000000", "marker": "x"}
STEM = {"color": "#882255", "marker": "h"}

Curve = tuple[str, str, dict[str, Any]]  # the run's folder, the method and the style


def measure(out: Path) -> None:
    def run(name: str, system: System, gain: Any = "deepmimo", **settings: Any) -> None:
        defaults: dict[str, Any] = {"methods": ("unfolded",), "reference": "none", "samples": 100}
        where = RunSettings(out=str(out / name), resume=True)
        evaluate(
            measured_channels(gain=gain), system, EvaluationSettings(**defaults | settings), where
        )

    run("full", System(), sweep=(ANTENNAS, BITS))
    run("stem", System(topology="stem"), sweep=(ANTENNAS, BITS))
    run("costly", System(topology="stem", stem_drive_w=70e-6), sweep=(ANTENNAS,))
    run("shared", System(), sweep=(BITS,), admittance_banks="shared")
    run("estimates", System(), methods=ARCHITECTURES, sweep=(ERRORS,))
    for gain in ("deepmimo", "physical"):
        run(
            f"link-{gain}",
            System(),
            gain,
            methods=ARCHITECTURES,
            samples=8,
            link_bits=tuple(range(1, 9)),
        )


def sweep_figure(out: Path, name: str, *panels: dict[str, Curve]) -> None:
    """Without bands: the spread between channels moves all curves together."""
    figure, all_axes = plots.panels(len(panels))
    rows, table = [], []
    for axes, curves in zip(all_axes, panels, strict=True):
        for label, (run, method, style) in curves.items():
            sweep = json.loads((out / run / "summary.json").read_text())["sweeps"][f"sweep_{name}"]
            own = [row for row in sweep if row["method"] == method]
            ee = {row[name]: row["ee_mbit_per_j"] for row in own}
            axes.plot([*ee], [*ee.values()], label=label, **style)
            rows += [{"curve": label, **row} for row in own]
            table.append({name: label} | {f"{at:g}": f"{value:.0f}" for at, value in ee.items()})
        plots.mark_values(axes, [*ee])
        axes.set(xlabel=AXIS_LABELS[name], ylabel=plots.LABELS["ee_mbit_per_j"])
    for axes in all_axes:
        axes.set_ylim(0, 1.05 * max(row["ee_mbit_per_j"] for row in rows))
    plots.shared_legend(figure)
    Report(out).figure(name, figure, rows, "")
    print_table("EE (Mbit/J)", table)


def draw(out: Path) -> None:
    forms = {
        "continuous": (" continuous", DASHED),
        "searched": ("", SOLID),
        "rounded": (" rounded", DOTTED),
    }
    full, stem = (
        {
            f"{run.title()}, {form}": (run, f"unfolded{suffix}", look | line)
            for form, (suffix, line) in forms.items()
        }
        for run, look in (("full", FULL), ("stem", STEM))
    )
    full["Full, searched, shared range"] = (
        "shared",
        "unfolded",
        {"color": "#999933", "marker": ">"},
    )
    topologies = {
        "Fully connected": ("full", "unfolded", FULL),
        "Stem": ("stem", "unfolded", STEM),
        "Stem, twice the drive power": ("costly", "unfolded", STEM | DASHED),
    }
    with matplotlib.rc_context(plots.STYLE):
        sweep_figure(out, "antennas", topologies)
        sweep_figure(out, "admittance_bits", full, stem)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("runs/hardware"))
    out = parser.parse_args().out
    measure(out)
    draw(out)


if __name__ == "__main__":
    main()
