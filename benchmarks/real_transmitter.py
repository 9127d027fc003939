"""The real transmitter: the time and the quality of its calls, its worst draws, and its growth."""

import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import classical
import unfold
from benchmarks.common import (
    bundled_case,
    fastest_us,
    in_own_process,
    print_table,
    rounded,
    share,
)
from benchmarks.sections import run_sections, trained
from benchmarks.transmitter import scenario
from classical.networks.stalling import SOLVED_AGAIN
from evaluation.report.statistics import credited, floors_met
from evaluation.timing import seconds
from milac import Bench, Board, ClassB, Design, Problem, System, Uplink, Varactor, dipole_coupling
from milac.circuit.layout import MAX_HUB
from milac.circuit.ratings import without_rating_warning
from milac.design import concatenate
from milac.support.threads import limited_threads
from milac.system import LIGHT_M_PER_S

CALL_DRAWS, HARDER_DRAWS, FEW_DRAWS, PILOT_DRAWS, TAIL_DRAWS = 100, 12, 6, 30, 1500
WARM_SLOTS, TRAINING_STEPS = 14, 1000
RATED, CLASS_B = Varactor(max_volts=0.55), ClassB(peak_dbm=26)
ALL, COUPLED = "All at once", "A star behind dipoles"
# The problem's keywords, for K users and N antennas.
HARDWARE: dict[str, Callable[[int, int], dict[str, Any]]] = {
    "Class B": lambda K, N: {"amplifier": CLASS_B},
    "A star under 0.55 V": lambda K, N: {"parts": RATED},
    COUPLED: lambda K, N: {"wiring": "star", "coupling": dipole_coupling(N)},
    "A crossbar": lambda K, N: {"board": Board.crossbar(K, N)},
    ALL: lambda K, N: {
        "board": Board.crossbar(K, N),
        "parts": RATED,
        "amplifier": CLASS_B,
        "min_rates": 1.0,
    },
}
# Changes to the channels, and further keywords of the problem.
HARDER: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "The paper's gain": ({"gain": "deepmimo"}, {}),
    "K = 8": ({"users": 8}, {}),
    "Minimum rates": ({}, {"min_rates": 1.0}),
    "N = 16, minimum rates": ({"antennas": 16}, {"min_rates": 1.0}),
}
BASELINES: dict[str, Callable[..., Design]] = {
    "Digital": classical.digital,
    "Hybrid-FC": partial(classical.hybrid, kind="fc"),
    "Hybrid-SC": partial(classical.hybrid, kind="sc"),
}


def _channels(samples: int, gain: str = "physical", **changes: Any) -> np.ndarray:
    return bundled_case(samples, gain=gain, **changes).H


def _measured(
    model: unfold.UnfoldedSolver, H: np.ndarray, plain: np.ndarray, asked: dict[str, Any]
) -> tuple[str, Design, Design]:
    """The median call over a plain one on the `plain` channels, its designs, and the classical.

    A slow call runs once, so the design that is timed is also the one that is scored.
    """
    unit = model.solve if asked.keys() <= {"amplifier", "min_rates"} else model.tune
    model.at_depth("boards", 1).solve(Problem(plain[0], **asked))  # warms up
    ratios, designs = [], []
    for own, flat in zip(H[:, None], plain, strict=False):
        problem, begun = Problem(own, **asked), time.process_time()
        designs.append(model.solve(problem))
        ratios.append(1e6 * (time.process_time() - begun) / fastest_us([unit], flat[None]).item())
    return rounded(np.median(ratios)), concatenate(designs), classical.solve(Problem(H, **asked))


def calls(out: Path) -> None:
    model, plain, rows = unfold.load(), _channels(CALL_DRAWS), []
    for name, hardware in HARDWARE.items():
        H = _channels(FEW_DRAWS, band=16) if name == ALL else plain
        ratio, design, truth = _measured(model, H, plain, hardware(4, 64))
        row = {"Call": name, "Time": f"{ratio} × `{'solve' if name == 'Class B' else 'tune'}`"}
        rows.append(row | {"EE": share(credited(design, floors_met(truth)), truth.ee)})
    for name, solve in BASELINES.items():
        own_us, unit_us = np.median(fastest_us([solve, model.solve], plain), 0)
        rows.append({"Call": name, "Time": f"{rounded(own_us / unit_us)} × `solve`"})
    print_table(
        "The median single call in plain ones, and the mean EE (and the worst draw) in % of "
        f"`classical.solve`'s, on {CALL_DRAWS} draws, or {FEW_DRAWS} for all at once.",
        rows,
    )


def harder_calls(out: Path) -> None:
    model, rows = unfold.load(), []
    for setting, (sizes, demands) in HARDER.items():
        H, row = _channels(HARDER_DRAWS, **sizes), {"Setting": setting}
        for name in [name for name in HARDWARE if name != ALL]:
            ratio, design, truth = _measured(model, H, H, HARDWARE[name](*H.shape[1:]) | demands)
            row[name] = f"{ratio} ({100 * _credited(design, truth).mean() / truth.ee.mean():.1f})"
        rows.append(row)
    print_table(
        "The median call in plain ones of that size and gain (and the mean EE in %), on "
        f"{HARDER_DRAWS} draws.",
        rows,
    )


def _credited(design: Design, truth: Design) -> np.ndarray:
    """The EE. A design that meets more minimum rates is not short, whatever its own."""
    needed = floors_met(truth)
    return np.where(floors_met(design) > needed, truth.ee, credited(design, needed))


def _tail(name: str, design: Design, truth: Design) -> dict[str, str]:
    ee = _credited(design, truth)
    row = {"Tuning": name, "EE": share(ee, truth.ee)}
    row["Under 90%"] = str(np.count_nonzero(ee < 0.9 * truth.ee))
    return row | {"Solved again (%)": f"{100 * np.mean(design.stop_reason == SOLVED_AGAIN):.0f}"}


def tails(out: Path) -> None:
    model, H, rated = unfold.load(), _channels(TAIL_DRAWS, antennas=8), Varactor(max_volts=0.3)
    rows = [_tail("N = 8, 0.3 V", model.tune(H, parts=rated), classical.tune(H, parts=rated))]
    layers, designs = model.at_depth("parts", len(model.parts)), []
    for system in (System(power_dbm=dbm) for dbm in (20, 40)):
        truth, name = classical.tune(H, system, min_rates=1), f"{system.power_dbm:g} dBm"
        designs.append(model.tune(H, system, min_rates=1))
        rows.append(_tail(f"N = 8, minimum rates, {name}", designs[-1], truth))
    rows.append(_tail("The same, by the layers alone", layers.tune(H, system, min_rates=1), truth))
    rows.append(_tail("40 dBm against 20 dBm", designs[1], designs[0]))
    H = _channels(TAIL_DRAWS, antennas=32)  # the least that counts as a large array
    found, truth = model.tune(H, min_rates=1), classical.tune(H, min_rates=1)
    rows.append(_tail("N = 32, minimum rates", found, truth))
    step_s = LIGHT_M_PER_S / System().carrier_hz / 50
    first, *slots = scenario().draw_moving(1.0, step_s * np.arange(WARM_SLOTS), TAIL_DRAWS)
    warm, truth = model.tune(first, min_rates=1), classical.tune(slots[-1], min_rates=1)
    for H in slots:
        warm = model.tune(H, min_rates=1, start=warm)
    rows.append(_tail("Minimum rates, cold", model.tune(H, min_rates=1), truth))
    rows.append(_tail(f"The same, warm for {len(slots)} slots", warm, truth))
    print_table(
        f"Mean EE (and the worst) of `model.tune` in % of `classical.tune`'s, on {TAIL_DRAWS:,} "
        "draws. A draw with fewer minimum rates met counts as zero, and with more as equal.",
        rows,
    )


def pilots_to_biases(out: Path) -> None:
    """The board is calibrated once, and the estimator is trained on its twin."""
    model, drawn, H = unfold.load(), Board.crossbar(4, 64), _channels(PILOT_DRAWS)
    bench = Bench(built := drawn.as_built())
    out.mkdir(parents=True, exist_ok=True)
    (twin := classical.calibrate(bench, drawn, bench.beacons)).save(file := out / "twin.npz")
    flags = f"pilots 3 --gain physical --board {file} --steps {TRAINING_STEPS}"
    sounder = unfold.load_sounder(trained(f"{flags} --validation-samples 16", out / "estimator"))
    probes, times, designs = built.mapping(sounder.probing.capacitance), [], []
    for own in H[:, None]:
        uplink = Uplink(own, System())
        heard, marks = iter([uplink(each[None]) for each in probes]), [time.process_time()]
        estimate = sounder.estimate(partial(next, heard), 1, System())  # the board sets the probes
        marks.append(time.process_time())
        designs.append(model.solve(Problem(estimate, board=twin)))
        marks.append(time.process_time())
        twin.bias_volts(designs[-1].capacitance[0])
        marks.append(time.process_time())
        plain_s = fastest_us([model.tune], own).item() / 1e6
        times.append(np.divide([*np.diff(marks), marks[-1] - marks[0]], plain_s))
    true, names = Problem(H, board=built), ("Estimate", "Tuning", "Biases", "In all")
    row = dict(zip(names, map(rounded, np.median(times, 0)), strict=True))
    row["EE"] = share(true.score(concatenate(designs)).ee, model.solve(true).ee)
    print_table(
        "From three slots of pilots to the bias voltages, in plain calls of `tune`. The mean EE "
        f"(and the worst of {PILOT_DRAWS} draws) is on the built board, in % of a tuning that "
        "knows the channel and the errors.",
        [row],
    )


def _timed(name: str, antennas: int, band: int) -> float:
    model, H = unfold.load(), _channels(1 if name == ALL else 3, antennas=antennas, band=band)
    with limited_threads(1), without_rating_warning():
        model.solve(Problem(_channels(1, antennas=8, band=2), **HARDWARE[name](4, 8)))  # warms up
        return seconds(partial(model.solve, Problem(H, **HARDWARE[name](4, antennas))))


def growth(out: Path) -> None:
    sizes = {"N = 64, 16 subcarriers": (64, 16), "N = 640": (640, 16), "160 subcarriers": (64, 160)}
    rows = []
    for name in HARDWARE:
        taken = {n: size for n, size in sizes.items() if name != COUPLED or size[0] < MAX_HUB}
        found = {n: in_own_process(partial(_timed, name, *size)) for n, size in taken.items()}
        first_s = next(iter(found.values()))[0]
        cells = {n: f"{rounded(s / first_s)} ({gib:.1f})" for n, (s, gib) in found.items()}
        rows.append({"Call": name} | dict.fromkeys(sizes, "refused") | cells)
    print_table(
        "The time over the first column's (and the whole process's peak in GiB), for three draws, "
        "or one for all at once.",
        rows,
    )


def main() -> None:
    sections = (calls, harder_calls, tails, pilots_to_biases, growth)
    run_sections(__doc__, {each.__name__: each for each in sections}, Path("runs/transmitter"))


if __name__ == "__main__":
    main()
