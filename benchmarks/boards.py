"""Boards: what their lines and their errors cost, and how the solvers and the calibration fare."""

import time
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import classical
import unfold
from benchmarks.common import (
    GAINS,
    bundled_case,
    in_own_process,
    print_figure,
    print_table,
    reference_folder,
    reference_module,
    rounded,
    share,
)
from benchmarks.sections import against_classical, run_sections
from data import ChannelSettings, open_channels
from evaluation.report import plots
from evaluation.report.page import Report
from milac import Bench, Board, ClassB, Problem, System, Varactor, dipole_coupling
from milac.circuit.ratings import without_rating_warning
from milac.support.threads import limited_threads

DRAWS, FEW_DRAWS, SHALLOW, SUBCARRIERS = 30, 10, 10, 7
BOARD = Board.crossbar(4, 64)
PITCHES_MM, BANDS_MHZ = (0.03, 0.1, 0.3, 1.0, 3.0, 10.0), (10, 30, 100, 200, 400)
SETTINGS, ANTENNAS = (2, 4, 8, 16, 32, 64, 128), (64, 640)
LOOKS: dict[str, dict[str, Any]] = {
    "deepmimo": {"color": "#000000", "marker": "x"},
    "physical": {"color": "#0072B2", "marker": "o"},
}
# The number of draws, what differs from physical gain and 64 antennas, and the problem.
PROBLEMS: dict[str, tuple[int, dict[str, Any], dict[str, Any]]] = {
    "Paper's gain": (DRAWS, {"gain": "deepmimo"}, {}),
    "Physical gain": (DRAWS, {}, {}),
    "8 antennas": (DRAWS, {"antennas": 8}, {}),
    "8 users": (FEW_DRAWS, {"users": 8}, {}),
    "Minimum rates": (FEW_DRAWS, {}, {"min_rates": 1.0}),
    "4 subcarriers": (FEW_DRAWS, {"band": 4}, {}),
    "0.55 V": (FEW_DRAWS, {}, {"parts": Varactor(max_volts=0.55)}),
    "0.55 V, paper's gain": (FEW_DRAWS, {"gain": "deepmimo"}, {"parts": Varactor(max_volts=0.55)}),
    "6 control bits": (FEW_DRAWS, {}, {"control_bits": 6}),
    "Class B, 22 dBm": (FEW_DRAWS, {}, {"amplifier": ClassB(peak_dbm=22)}),
    "16 coupled dipoles": (FEW_DRAWS, {"antennas": 16}, {"coupling": dipole_coupling(16)}),
}
Curves = dict[tuple[str, str], list[float]]  # by the gain and the curve's own name


def _show(out: Path, name: str, x: Any, curves: Curves, x_label: str, caption: str) -> None:
    """The first curve of a gain is solid, and the second dotted."""
    (figure, (axes,)), names, rows = plots.panels(), [*dict.fromkeys(n for _, n in curves)], []
    for (gain, own), values in curves.items():
        label, line = f"{own}, {GAINS[gain].lower()}", "-:"[names.index(own)]  # type: ignore[index]
        axes.plot(x, values, label=label, linestyle=line, **LOOKS[gain])
        rows += [{"curve": label, name: at, "percent": y} for at, y in zip(x, values, strict=True)]
    plots.mark_values(axes, x)
    axes.set(xlabel=x_label, ylabel="Relative EE (%)")
    plots.shared_legend(figure)
    Report(out).figure(name := f"board_{name}", figure, rows, "")
    print_figure(caption, out / "figures" / f"{name}.png")


def pitch(out: Path) -> None:
    model, curves = unfold.load(), Curves()
    for gain in GAINS:
        H = bundled_case(DRAWS, gain=gain).H
        problems, lumped = (
            [Problem(H, board=Board.crossbar(4, 64, mm)) for mm in PITCHES_MM],
            model.tune(H),
        )
        for name, designs in (
            ("Tuned with lines", map(model.solve, problems)),
            ("Tuned without", (each.score(lumped) for each in problems)),
        ):
            curves[gain, name] = [100 * each.ee.mean() / lumped.ee.mean() for each in designs]
    caption = f"A crossbar's mean EE in % of the lumped star's, on {DRAWS} draws."
    _show(out, "pitch", PITCHES_MM, curves, "Pitch (mm)", caption)


def bandwidth(out: Path) -> None:
    model, curves = unfold.load(), Curves()
    for gain in GAINS:
        for system in (System(bandwidth_hz=1e6 * each) for each in BANDS_MHZ):
            settings = ChannelSettings(gain=gain, band=SUBCARRIERS)
            H = open_channels(settings, system).draw(FEW_DRAWS)
            problem, lumped = Problem(H, system, board=BOARD), model.tune(H, system)
            narrow = model.solve(replace(problem, H=H[:, SUBCARRIERS // 2]))
            for name, design in (
                ("Tuned for the band", model.solve(problem)),
                ("Tuned for the carrier", problem.score(narrow)),
            ):
                curves.setdefault((gain, name), []).append(
                    100 * design.ee.mean() / lumped.ee.mean()
                )
    caption = f"The same at 1 mm over {SUBCARRIERS} subcarriers, on {FEW_DRAWS} draws."
    _show(out, "bandwidth", BANDS_MHZ, curves, "Bandwidth (MHz)", caption)


class _Foreign:
    """A built board with errors that no twin has: reflections of 0.1 at its antennas, and a ripple
    of 2% in each C-V curve."""

    antennas = BOARD.antennas

    def __init__(self, board: Board) -> None:
        random, self.board = np.random.default_rng(0), board
        self.phases = board.layout.matrix(random.uniform(0, 2 * np.pi, len(board.part_names)))
        self.S = np.diag(0.1 * np.exp(2j * np.pi * random.random(board.antennas)))

    def farads(self, capacitance: np.ndarray) -> np.ndarray:
        return np.asarray(capacitance * (1 + 0.02 * np.sin(capacitance / 40e-15 + self.phases)))

    def mapping(self, capacitance: np.ndarray, *_: Any) -> np.ndarray:
        return np.asarray(self.board.mapping(self.farads(capacitance), coupling=self.S))


def calibration(out: Path) -> None:
    model, built, curves = unfold.load(), BOARD.as_built(), Curves()
    foreign: Any = _Foreign(built)
    problems = {gain: Problem(bundled_case(DRAWS, gain=gain).H, board=built) for gain in GAINS}
    known = {gain: model.solve(each).ee.mean() for gain, each in problems.items()}

    def percent(gain: Any, twin: Board, is_foreign: bool) -> float:
        design, true = model.solve(replace(problems[gain], board=twin)), problems[gain]
        if is_foreign:
            design = replace(design, capacitance=foreign.farads(design.capacitance))
            true = replace(true, coupling=foreign.S)
        return float(100 * true.score(design).ee.mean() / known[gain])

    rows = []
    for name, board in (("Modelled errors", built), ("Other errors too", foreign)):
        with warnings.catch_warnings(action="ignore", category=classical.CalibrationWarning):
            benches = ((Bench(board), count) for count in SETTINGS)
            twins = {n: classical.calibrate(bench, BOARD, bench.beacons, n) for bench, n in benches}
        for gain, label in GAINS.items():
            values = {
                n: percent(gain, twin, board is foreign) for n, twin in ({0: BOARD} | twins).items()
            }
            curves[gain, name] = [values[n] for n in SETTINGS]
            cells = {f"{n} settings": f"{values[n]:.1f}" for n in (0, 8, 32, 128)}
            rows.append({"Board": f"{name}, {label.lower()}"} | cells)
    print_table(
        f"Mean EE of {DRAWS} draws on a built board, in % of a tuning that knows the errors of "
        "`as_built`. The other errors are reflections of 0.1 at the antennas, and a ripple of 2% "
        "in each C-V curve.",
        rows,
    )
    caption = "The same against the settings."
    _show(out, "calibration", SETTINGS, curves, "Calibration settings", caption)


def solvers(out: Path) -> None:
    rows = []
    for name, (samples, changes, asked) in PROBLEMS.items():
        H, system, _ = bundled_case(samples, **{"gain": "physical", **changes})
        problem = Problem(H, system, board=Board.crossbar(H.shape[-2], H.shape[-1]), **asked)
        found = against_classical(problem, "boards", SHALLOW * (name in GAINS.values()))
        rows += [{"Problem": name} | row for row in found]
    print_table(
        "Mean EE (and the worst draw) on a crossbar at 1 mm in % of `classical.solve`'s, and the "
        f"speed-up over it in a batch, on {FEW_DRAWS} to {DRAWS} draws. The gain is physical "
        "unless a row says otherwise.",
        rows,
    )


def reference(out: Path) -> None:
    if (folder := reference_folder()) is None:
        return
    scorer, rows = reference_module("baseline", "scorer", "boards"), []
    both: dict[str, Any] = {"`classical.solve`": classical.solve, "Unfolded": unfold.load().solve}
    bench = scorer.Bench(built := scorer.Board(4, 64, seed=0))
    twin = classical.calibrate(bench, BOARD, bench.beacons)
    for file in sorted((folder / "boards").glob("*.npz")):
        stored = np.load(file)
        for name, board, true in (
            ("drawn", BOARD, scorer.Board(4, 64)),
            ("calibrated", twin, built),
        ):
            row = {"Case": f"{file.stem}, {name}"}
            for label, solve in both.items():
                design = solve(Problem(stored["H"], board=board))
                ee = scorer.score(stored["H"], true.mapping(design.capacitance), design.p)[0]
                row[label] = share(ee, stored[f"ee_{name}"])
            rows.append(row)
    print_table(
        "Mean EE (and the worst channel) by an independent scorer, in % of the stored.", rows
    )


def _seconds(task: str, antennas: int) -> float:
    model, board = unfold.load(), Board.crossbar(4, antennas)
    H, bench = bundled_case(1, antennas=antennas, gain="physical").H, Bench(board.as_built())
    calls: dict[str, Any] = {
        "Unfolded": partial(model.solve, Problem(H, board=board)),
        "Classical": partial(classical.solve, Problem(H, board=board)),
        "Calibration": partial(classical.calibrate, bench, board, bench.beacons),
    }
    with limited_threads(1), without_rating_warning(), warnings.catch_warnings(action="ignore"):
        model.at_depth("boards", 1).solve(Problem(H, board=board))
        begun = time.process_time()
        calls[task]()
        return time.process_time() - begun


def size(out: Path) -> None:
    rows = []
    for task in ("Unfolded", "Classical", "Calibration"):
        found = {n: in_own_process(partial(_seconds, task, n)) for n in ANTENNAS}
        cells = {f"N = {n}": f"{rounded(s)} s, {gib:.1f} GiB" for n, (s, gib) in found.items()}
        rows.append({"Call": task} | cells)
    print_table(
        "One channel or 32 settings on one thread, with the peak memory of the whole process.", rows
    )


def main() -> None:
    sections = (pitch, bandwidth, calibration, solvers, reference, size)
    run_sections(__doc__, {each.__name__: each for each in sections}, Path("runs/boards"))


if __name__ == "__main__":
    main()
