"""Ideal MiLACs beside the other architectures: hardware, coupling, channel errors and DACs."""

from pathlib import Path
from typing import Any

from benchmarks.common import GAINS, print_figure, print_table
from benchmarks.sections import ARCHITECTURES, evaluated, run_sections
from evaluation.experiments.sweeps import AXIS_LABELS
from evaluation.report import plots
from evaluation.report.page import Report
from milac.support.threads import available_cores

DRAWS, MAP_DRAWS, COUPLED_DRAWS, LINK_DRAWS = 100, 30, 20, 8
CLASS_B = "--amplifier class-b"
ANTENNAS = "antennas=4,8,16,32,64,128,256,512,1024"
BITS = "admittance_bits=1,2,3,4,6,8"
ERRORS = "estimation_error_db=-30,-20,-15,-10,-5,0"
SOLID, DASHED, DOTTED = ({"linestyle": style} for style in ("-", "--", ":"))
FULL = {"color": "#000000", "marker": "x"}
STEM = {"color": "#882255", "marker": "h"}

Curve = tuple[list[dict[str, Any]], str, dict[str, Any]]  # a sweep's rows, the method, the style


def _swept(sweep: str, flags: str, out: Path, draws: int = DRAWS) -> list[dict[str, Any]]:
    summary = evaluated(f"sweep {sweep} --reference none --samples {draws} {flags}", out)
    return list(summary["sweeps"][f"sweep_{sweep.partition('=')[0]}"])


def _show(out: Path, name: str, caption: str, *panels: dict[str, Curve]) -> None:
    """Without bands: the spread between channels moves all curves together."""
    (figure, all_axes), rows = plots.panels(len(panels)), []
    for axes, curves in zip(all_axes, panels, strict=True):
        for label, (sweep, method, style) in curves.items():
            own = [row for row in sweep if row["method"] == method]
            ee = {row[name]: row["ee_mbit_per_j"] for row in own}
            axes.plot([*ee], [*ee.values()], label=label, **style)
            rows += [{"curve": label, **row} for row in own]
        plots.mark_values(axes, [*ee])
        axes.set(xlabel=AXIS_LABELS[name], ylabel=plots.LABELS["ee_mbit_per_j"])
    for axes in all_axes:
        axes.set_ylim(0, 1.05 * max(row["ee_mbit_per_j"] for row in rows))
    plots.shared_legend(figure)
    Report(out).figure(name, figure, rows, "")
    print_figure(caption, out / "figures" / f"{name}.png")


def _ideal(sweep: str, out: Path, **runs: str) -> dict[str, list[dict[str, Any]]]:
    runs = {"full": "", "stem": "--topology stem", **runs}
    return {n: _swept(sweep, f"--methods unfolded {runs[n]}", out / n) for n in runs}


def topologies(out: Path) -> None:
    found = _ideal(ANTENNAS, out / "antennas", costly="--topology stem --stem-drive-w 70e-6")
    curves = {
        "Fully connected": (found["full"], "unfolded", FULL),
        "Stem": (found["stem"], "unfolded", STEM),
        "Stem, twice the drive power": (found["costly"], "unfolded", STEM | DASHED),
    }
    _show(out, "antennas", f"Ideal networks, on {DRAWS} draws.", curves)


def levels(out: Path) -> None:
    found = _ideal(BITS, out / "bits")
    forms = {
        "continuous": (" continuous", DASHED),
        "searched": ("", SOLID),
        "rounded": (" rounded", DOTTED),
    }
    curves = {
        f"{run.title()}, {form}": (found[run], f"unfolded{suffix}", look | line)
        for run, look in (("full", FULL), ("stem", STEM))
        for form, (suffix, line) in forms.items()
    }
    caption = f"Ideal admittances on discrete levels, on {DRAWS} draws. All pay for their bits."
    _show(out, "admittance_bits", caption, curves)


def estimation(out: Path) -> None:
    _swept(ERRORS, f"--methods {','.join(ARCHITECTURES)}", out / "estimates")
    caption = f"Designs for a noisy channel, scored on the true one, on {DRAWS} draws."
    print_figure(caption, out / "estimates" / "figures" / "sweep_estimation_error_db.png")


def coupling(out: Path) -> None:
    flags = "--coupling dipoles --methods unfolded,digital,hybrid-sc"
    _swept("spacing=0.2,0.3,0.4,0.5,0.7", flags, out / "coupling", COUPLED_DRAWS)
    caption = f"Coupled dipoles, on {COUPLED_DRAWS} draws. Unaware designs ignore the coupling."
    print_figure(caption, out / "coupling" / "figures" / "sweep_spacing.png")


def link(out: Path) -> None:
    labels, table = ARCHITECTURES | {"digital-milac": "Digital-MiLAC"}, dict[int, dict[str, Any]]()
    flags = f"link --link-bits 1,2,4,6 --methods {','.join(labels)} --samples {LINK_DRAWS}"
    for row in evaluated(f"{flags} --gain physical --reference none", out / "link")["link"]:
        cells = table.setdefault(row["dac_bits"], {"DAC bits": row["dac_bits"]})
        cells[labels[row["method"]]] = f"{row['mean_gap_db']:z.2f} ({row['worst_gap_db']:z.2f})"
    print_table(
        "The simulated SINR less the model's in dB, as the mean (and the worst user) of "
        f"{LINK_DRAWS} draws at physical gain.",
        [*table.values()],
    )


def _lead(row: dict[str, Any]) -> str:
    return f"{row['lead']:.2f} ({ARCHITECTURES[row['rival']]})"


def _print_departures(caption: str, departures: dict[str, Any]) -> None:
    print_table(
        caption,
        [
            {"Assumption": label} | {GAINS[gain]: _lead(row) for gain, row in rows.items()}
            for label, rows in departures.items()
        ],
    )


def switching(out: Path) -> None:
    flags = f"hardware-map --samples {MAP_DRAWS} --map-parts switching {CLASS_B}"
    _print_departures(
        f"The ideal MiLAC's lead on {MAP_DRAWS} draws behind class-B amplifiers, where every "
        "architecture switches off chains.",
        evaluated(flags, out / "switching", available_cores())["switching"],
    )


def board(out: Path) -> None:
    flags = f"hardware-map --samples {MAP_DRAWS} --map-parts board {CLASS_B}"
    found = evaluated(flags, out / "board", available_cores())["board"]
    print_table(
        f"MiLAC's lead for the set `bought` as a crossbar at 1 mm, on {MAP_DRAWS} draws behind "
        "class-B amplifiers. The other architectures have no lines.",
        [
            {"Channels": GAINS[gain], "Lead": _lead(rows["Lead"])}
            | {"If all switch off chains": _lead(rows["If all switch off"])}
            for gain, rows in found.items()
        ],
    )


def winners(out: Path) -> None:
    flags = f"hardware-map --samples {MAP_DRAWS} --map-parts departures,named,grid"
    real = evaluated(f"{flags} {CLASS_B}", out / "map", available_cores())
    linear = evaluated(flags, out / "linear")
    print_table(
        f"MiLAC's lead (and over what) for the named sets, on {MAP_DRAWS} draws behind class-B "
        "amplifiers. The last column has the peaks of the MiLAC and that rival in dBm.",
        [
            {"Set": f"`{row['set']}`, {GAINS[row['gain']].lower()}", "Lead": _lead(known)}
            | {"95% interval": f"±{known['lead_ci95']:.2f}"}
            | {"If all switch off chains": _lead(row["all_switch_off"])}
            | {"From pilots": _lead(pilots) if row["gain"] == "deepmimo" else ""}
            | {"Peaks": ", ".join(f"{known[f'{n}_peak_dbm']:g}" for n in ("milac", known["rival"]))}
            for row in real["sized_hardware"]
            for known, pilots in [(row["known"], real["named_hardware"][row["set"]]["from_pilots"])]
        ],
    )
    for summary, amplifiers in ((real, "class-B amplifiers"), (linear, "the paper's amplifiers")):
        _print_departures(
            f"The ideal MiLAC's lead behind {amplifiers}, with one other assumption changed at a "
            "time.",
            summary["departures"],
        )
    real_wins, linear_wins = (
        sum(row["winner"] == "milac" for row in each["hardware_map"]) for each in (real, linear)
    )
    caption = (
        f"Behind class-B amplifiers at the paper's gain, MiLAC wins {real_wins} of these "
        f"{len(real['hardware_map'])} combinations. Behind the paper's, it wins {linear_wins}."
    )
    print_figure(caption, out / "map" / "figures" / "hardware_map.png")


def main() -> None:
    sections = (topologies, levels, estimation, coupling, link, winners, switching, board)
    run_sections(__doc__, {each.__name__: each for each in sections}, Path("runs/hardware"))


if __name__ == "__main__":
    main()
