"""The figures of docs/hardware.md: topology, channel errors, admittance bits and the link."""

import argparse
from pathlib import Path
from typing import Any

import matplotlib

from benchmarks.common import print_table
from data import ChannelSettings
from evaluation import plots
from evaluation.report import Report
from evaluation.run import evaluate
from evaluation.settings import EvaluationSettings
from evaluation.sweeps import AXIS_LABELS
from milac import System
from milac.support.running import RunSettings

ANTENNAS = "antennas=4,8,16,32,64,128,256,512,1024"
BITS = "admittance_bits=1,2,3,4,6,8"
ARCHITECTURES = ("unfolded", "digital", "hybrid-fc", "hybrid-sc")
FULL = {"color": "#000000", "marker": "x"}
STEM = {"color": "#882255", "marker": "h"}


def run(out: Path, system: System, gain: Any = "deepmimo", **settings: Any) -> dict[str, Any]:
    defaults: dict[str, Any] = {"methods": ("unfolded",), "reference": "none"}
    asked = EvaluationSettings(**defaults | settings)
    where = RunSettings(out=str(out), resume=True)
    return evaluate(ChannelSettings(gain=gain), system, asked, where).summary


def sweep_figure(
    report: Report, name: str, curves: dict[str, tuple[Any, str, dict[str, Any]]]
) -> None:
    """`curves` holds a run's summary, a method and a style for each label."""
    figure, (axes,) = plots.panels()
    figure.set_size_inches(5, 3.6)
    rows, table = [], []
    for label, (summary, method, style) in curves.items():
        own = [row for row in summary["sweeps"][f"sweep_{name}"] if row["method"] == method]
        plots.curve(axes, own, name, "ee_mbit_per_j", label=label, **style)
        rows += [{"curve": label, **row} for row in own]
        table.append(
            {name: label} | {f"{row[name]:g}": f"{row['ee_mbit_per_j']:.0f}" for row in own}
        )
    plots.mark_values(axes, [row[name] for row in own])
    axes.set(xlabel=AXIS_LABELS[name], ylim=(0, None))
    plots.shared_legend(figure)
    report.figure(name, figure, rows, "")
    print_table("EE (Mbit/J)", table)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("runs/hardware"))
    out = parser.parse_args().out
    sweeps = (ANTENNAS, BITS)
    full = run(out / "full", System(), sweep=sweeps, samples=100)
    stem = run(out / "stem", System(topology="stem"), sweep=sweeps, samples=100)
    costly = run(
        out / "costly", System(topology="stem", stem_drive_w=70e-6), sweep=(ANTENNAS,), samples=100
    )
    shared = run(out / "shared", System(), sweep=(BITS,), admittance_banks="shared", samples=100)
    run(
        out / "estimates",
        System(),
        methods=ARCHITECTURES,
        samples=100,
        sweep=("estimation_error_db=-30,-20,-15,-10,-5,0",),
    )
    for gain in ("deepmimo", "physical"):
        run(
            out / f"link-{gain}",
            System(),
            gain,
            methods=ARCHITECTURES,
            samples=8,
            link_bits=tuple(range(1, 9)),
        )

    dotted, dashed = {"linestyle": ":"}, {"linestyle": "--"}
    with matplotlib.rc_context(plots.STYLE):
        report = Report(out)
        topologies = {
            "Fully connected": (full, "unfolded", FULL),
            "Stem": (stem, "unfolded", STEM),
            "Stem, twice the drive power": (costly, "unfolded", STEM | dashed),
        }
        sweep_figure(report, "antennas", topologies)
        resolutions = {
            "Full, continuous": (full, "unfolded continuous", {"color": "#008B8B", "marker": "2"}),
            "Full, searched": (full, "unfolded", FULL),
            "Full, rounded": (full, "unfolded rounded", FULL | dotted),
            "Full, searched, one shared range": (
                shared,
                "unfolded",
                {"color": "#999933", "marker": ">"},
            ),
            "Stem, continuous": (stem, "unfolded continuous", STEM | dashed),
            "Stem, searched": (stem, "unfolded", STEM),
            "Stem, rounded": (stem, "unfolded rounded", STEM | dotted),
        }
        sweep_figure(report, "admittance_bits", resolutions)


if __name__ == "__main__":
    main()
