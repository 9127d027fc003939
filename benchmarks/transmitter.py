"""The time of a real transmitter's calls at physical gain, also beside another checkout."""

import argparse
import time
import tracemalloc
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np

import classical
import unfold
from benchmarks.beside import Checkout
from benchmarks.common import print_table, rounded, share
from classical.sounding.checking import checked_design
from data import ChannelSettings, Scenario
from evaluation.timing import seconds
from milac import Design, Problem, System, Uplink, Varactor
from milac.circuit.ratings import without_rating_warning
from milac.demands import checked_demands
from milac.support.threads import limited_threads
from milac.system import LIGHT_M_PER_S

ROOT = Path(__file__).parents[1]
SAMPLES, ROUNDS = 30, 15
SLOW_S, SLOW_ROUNDS = 0.05, 3  # a call that takes longer in either checkout gets these in both
BAND, FLOORS, MIXED = {"band": 16}, {"min_rates": 1.0}, {"architecture": "digital-milac"}


class Call(NamedTuple):
    unit: str  # the call that its time is given in
    method: str = "solve"
    options: dict[str, Any] = {}
    system: dict[str, Any] = {}
    sizes: dict[str, Any] = {}


CALLS = {
    "Plain": Call("Plain"),
    "Band": Call("Plain", sizes=BAND),
    "Band, minimum rates": Call("Band", options=FLOORS, sizes=BAND),
    "Digital-MiLAC": Call("Band", options=MIXED),
    "Digital-MiLAC, band": Call("Band", options=MIXED, sizes=BAND),
    "Star": Call("Plain", "tune"),
    "Star, minimum rates": Call("Star", "tune", FLOORS),
    "Star, band": Call("Star", "tune", sizes=BAND),
    "Star, band, minimum rates": Call("Star", "tune", FLOORS, sizes=BAND),
    "Full wiring": Call("Star", "tune", {"wiring": "full"}),
    "Full wiring, finite Q": Call("Star", "tune", {"wiring": "full", "parts": "FiniteQ"}),
    "K = 16": Call("Plain", sizes={"users": 16}),
    "K = 16, stem": Call("K = 16", system={"topology": "stem"}, sizes={"users": 16}),
    "K = 16, eta 0.5": Call("K = 16", options={"weight": 0.5}, sizes={"users": 16}),
    "K = 32, N = 128": Call("Plain", sizes={"users": 32, "antennas": 128}),
}


def scenario(**sizes: Any) -> Scenario:
    return Scenario(ChannelSettings(**{"gain": "physical", **sizes}), System())


def calls(other: Path | None) -> None:
    """Each call takes turns with a plain one. Slow ones get the first channels alone."""
    model, plain, rows = unfold.load(), scenario().draw(SAMPLES), []
    star: dict[str, Any] = {"wiring": "star"}
    problems: dict[str, tuple[dict[str, Any], dict[str, Any], int]] = {
        "Minimum rates": (FLOORS, {}, SAMPLES),
        "16 subcarriers": ({}, BAND, 10),
        "16 subcarriers, minimum rates": (FLOORS, BAND, 10),
        "Digital-MiLAC, 16 subcarriers": (MIXED, BAND, 5),
        "Varactors": (star, {}, SAMPLES),
        "Varactors, 16 subcarriers, minimum rates": (star | FLOORS, BAND, 5),
        "Varactors under 0.55 V": ({"parts": Varactor(max_volts=0.55)}, {"gain": "deepmimo"}, 5),
    }

    def median_s(solve: Callable[[Any], Design], each: Sequence[Any]) -> float:
        solve(each[0])
        return float(np.median([seconds(partial(solve, one)) for one in each]))

    for name, (asked, sizes, samples) in problems.items():
        each = [Problem(H, **asked) for H in scenario(**sizes).draw(samples)[:, None]]
        turns = [[median_s(model.solve, own) for own in (each, [*plain])] for _ in range(3)]
        own_s, plain_s = np.min(turns, 0)
        row = {"Problem": name, "Time, in plain calls": rounded(own_s / plain_s)}
        rows.append(row | {"Speed-up": rounded(median_s(classical.solve, each) / own_s)})
    print_table(
        "The median single call of `model.solve`, and its speed-up over `classical.solve`, on 5 to "
        f"{SAMPLES} draws. The voltage limit has the paper's gain, where it binds, and the rest "
        "physical gain.",
        rows,
    )


def cases(other: Path | None) -> None:
    """The checkouts take turns, and each call keeps its best round."""
    assert other is not None
    checkouts, found = [Checkout(ROOT), Checkout(other)], dict[tuple[str, int], list[float]]()
    for turn in range(ROUNDS):
        for name, call in CALLS.items():
            if turn >= SLOW_ROUNDS and max(found[name, side][0] for side in (0, 1)) > SLOW_S:
                continue
            for side, checkout in enumerate(checkouts):
                if not turn:
                    checkout.ask("timed", *call[1:], 1)
                new = checkout.ask("timed", *call[1:], SAMPLES)
                found[name, side] = min(new, found.get((name, side), new))
    rows = []
    for name, call in CALLS.items():
        (ours, theirs), units = ([found[n, side] for side in (0, 1)] for n in (name, call.unit))
        rows.append(
            {
                "Call": name,
                "ms": f"{1e3 * ours[0]:.3g}",
                "In calls of": call.unit,
                "Median (mean)": f"{ours[0] / units[0][0]:.1f} ({ours[1] / units[0][1]:.1f})",
                "The other's": f"{theirs[0] / units[1][0]:.1f}",
                "Speed-up": f"{theirs[0] / ours[0]:.2f}",
                "EE (% of the other's)": f"{100 * ours[2] / theirs[2]:.2f}",
                "Minimum rates met": f"{ours[3]} and {theirs[3]}"
                if "min_rates" in call.options
                else "",
            }
        )
    print_table(f"Single calls on one thread, for {SAMPLES} test draws", rows)
    for checkout in checkouts:
        checkout.close()


def first_calls(other: Path | None) -> None:
    """Both compile at once, each into an empty folder."""
    assert other is not None
    with TemporaryDirectory() as one, TemporaryDirectory() as two, ThreadPoolExecutor(2) as pool:
        pair = [Checkout(ROOT, NUMBA_CACHE_DIR=one), Checkout(other, NUMBA_CACHE_DIR=two)]
        found = [*pool.map(lambda checkout: checkout.ask("first_calls"), pair)]
        for checkout in pair:
            checkout.close()
    rows = [
        {"Checkout": name} | {n: f"{s:.0f}" for n, s in (own | {"All": sum(own.values())}).items()}
        for name, own in zip(("This", "The other"), found, strict=True)
    ]
    print_table("First calls in this order, in CPU seconds", rows)


def _drifted(solve: Callable[..., Design], slots: np.ndarray) -> dict[str, str]:
    """Warm calls from slot to slot, with a cold one beside every tenth."""
    design, shares, each, warm_s, cold_s = solve(slots[0]), [], [], [], []
    for slot, H in enumerate(slots[1:]):
        start = time.perf_counter()
        design = solve(H, start=design)
        warm_s.append(time.perf_counter() - start)
        if slot % 10 == 0 or slot == len(slots) - 2:
            start = time.perf_counter()
            cold = solve(H)
            cold_s.append(time.perf_counter() - start)
            shares.append(100 * design.ee.mean() / cold.ee.mean())
            each.append(design.ee / cold.ee)
    return {
        "Speed-up in a batch": rounded(np.mean(cold_s) / np.mean(warm_s)),
        "Lowest mean EE (%)": f"{min(shares):.1f}",
        "Designs over 1% short (%)": f"{100 * np.mean(np.less(each, 0.99)):.1f}",
        "Worst EE (%)": f"{100 * np.min(each):.0f}",
    }


def warm_starts(other: Path | None) -> None:
    model, rows, step_s = unfold.load(), [], LIGHT_M_PER_S / System().carrier_hz / 50
    calls: dict[str, tuple[Callable[..., Design], dict[str, Any]]] = {
        "Ideal parts": (model.solve, {}),
        "16 subcarriers": (model.solve, BAND),
        "Varactors": (model.tune, {}),
        "Varactors, K = 8": (model.tune, {"users": 8}),
        "Varactors, minimum rates": (partial(model.tune, min_rates=1.0), {}),
    }
    for name, (call, sizes) in calls.items():
        solve = partial(call, threads=1)
        slots = scenario(**sizes).draw_moving(1.0, step_s * np.arange(201), SAMPLES)
        first, H = solve(slots[0]), slots[1]
        solve(H, start=first)

        def gain(part: slice, solve: Any = solve, H: Any = H, first: Any = first) -> float:
            cold = partial(solve, H[part])
            return seconds(cold) / seconds(partial(cold, start=first[part]))

        alone = np.median([gain(slice(n, n + 1)) for n in range(SAMPLES)])
        rows.append({"Problem": name, "Speed-up": rounded(alone)} | _drifted(solve, slots))
    print_table(
        f"Warm starts against cold ones, on {SAMPLES} draws at physical gain. The users move a "
        "fiftieth of a wavelength in each of 200 slots.",
        rows,
    )


def learned_start(other: Path | None) -> None:
    """The baselines go deeper, and have two starts or one."""
    model, rows = unfold.load(), []
    whole = len(model.parts)
    twice = 2 * model.settings.layers
    deep = {"Unfolded": model, "Fixed steps": model.tuned(layers=twice)}
    deep["Untrained"] = model.untrained(layers=twice)
    deep["Fixed steps, one start"] = deep["Fixed steps"].variant()
    deep["Fixed steps, one start"].parts.iteration.opener.is_alone.fill_(True)
    for gain in ("deepmimo", "physical"):
        H = scenario(gain=gain).draw(200)
        best, shipped = classical.tune(H).ee, partial(model.tune, H, threads=1)
        for depth in (whole // 7, 2 * whole // 7, whole // 2, whole, 2 * whole):
            row = {"Gain": gain, "Layers": str(depth)} | dict.fromkeys(deep, "")
            for name in (name for name in deep if depth <= len(deep[name].parts)):
                call = partial(deep[name].at_depth("parts", depth).tune, H, threads=1)
                ratio = np.median([seconds(call) / seconds(shipped) for _ in range(3)])
                row[name] = f"{share(call().ee, best)} in {ratio:.2f}"
            rows.append(row)
    print_table("A star: EE in % of `classical.tune` (worst), in times the shipped layers'", rows)


def ten_starts(other: Path | None) -> None:
    models, rows = (model := unfold.load(), model.variant(start="water-filling")), []
    for users, antennas in ((16, 64), (32, 128), (64, 256)):
        H = scenario(users=users, antennas=antennas).draw(8)
        ours, theirs = (each.solve(H).ee.mean() for each in models)
        times = np.array([[seconds(partial(each.solve, one)) for each in models] for one in H])
        row = {"K, N": f"{users}, {antennas}", "ms": f"{1e3 * np.median(times[:, 0]):.2f}"}
        row["Speed-up"] = f"{np.median(times[:, 1] / times[:, 0]):.0f}"
        rows.append(row | {"EE (% of theirs)": f"{100 * ours / theirs:.2f}"})
    print_table("The learned start for many users beside the ten starts, in single calls", rows)


def pilots_to_parts(other: Path | None) -> None:
    """The shipped sounder's probes are ideal ones, and its estimate is tuned for a star."""
    sounder, model, system = unfold.load_sounder(slots=2, gain="physical"), unfold.load(), System()
    times = []
    for H in scenario(**BAND).draw(SAMPLES)[:, None]:
        hear, marks = Uplink(H, system), [time.perf_counter()]
        estimate = sounder.estimate(hear, 1, system, has_floors=True)
        marks.append(time.perf_counter())
        design = model.tune(estimate, system, min_rates=1.0, threads=1)
        marks.append(time.perf_counter())
        assert (demands := checked_demands(None, 1.0, H.shape)) is not None
        checked_design(design, hear, system, demands)
        marks.append(time.perf_counter())
        times.append([*np.diff(marks), marks[-1] - marks[0], seconds(partial(model.tune, H[0, 0]))])
    *parts, plain = np.median(times, 0)
    names = ("Two slots' estimate", "Tuning", "The check of the minimum rates", "All")
    rows = [
        {"Part": name, "ms": f"{1e3 * part:.1f}", "In plain `tune`s": f"{part / plain:.1f}"}
        for name, part in zip(names, parts, strict=True)
    ]
    print_table(
        "From pilots to capacitances, with minimum rates over 16 subcarriers: medians", rows
    )


def scaling(other: Path | None) -> None:
    model, rows = unfold.load(), []
    calls: dict[str, Callable[..., Design]] = {
        "Minimum rates": partial(model.solve, min_rates=1.0),
        "Digital-MiLAC": partial(model.solve, architecture="digital-milac"),
        "Varactors, minimum rates": partial(model.tune, min_rates=1.0),
    }
    sizes = ((64, 16), (640, 16), (64, 160), (640, 160))
    labels = "N = 64, 16 subcarriers", "N = 640", "160 subcarriers", "Both"
    draws = [scenario(antennas=N, band=M).draw(5)[:, None] for N, M in sizes]
    for name, call in calls.items():
        row, times = {"Problem": name}, []
        call(draws[0][0])
        for label, channels in zip(labels, draws, strict=True):
            times.append(np.median([seconds(partial(call, H, threads=1)) for H in channels]))
            tracemalloc.start()  # Numba's arrays count too
            call(channels[0])
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            row[label] = f"{rounded(times[-1] / times[0])} ({rounded(peak / 1e6)})"
        rows.append(row)
    print_table("The median time of 5 draws over the first column's (and the peak MB).", rows)


BESIDE = ("cases", "first_calls")
SECTIONS = {
    each.__name__: each
    for each in (
        calls,
        cases,
        first_calls,
        warm_starts,
        learned_start,
        ten_starts,
        pilots_to_parts,
        scaling,
    )
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path, nargs="?", help="a checkout of another commit")
    parser.add_argument("--only", nargs="+", choices=SECTIONS)
    arguments = parser.parse_args()
    possible = [name for name in SECTIONS if arguments.other or name not in BESIDE]
    if lacking := {*(arguments.only or ())} - {*possible}:
        parser.error(f"{', '.join(sorted(lacking))} needs a checkout of another commit")
    with limited_threads(1), without_rating_warning():
        for name in arguments.only or possible:
            SECTIONS[name](arguments.other)


if __name__ == "__main__":
    main()
