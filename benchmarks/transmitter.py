"""The cases of a real transmitter beside another checkout, in one run, at physical gain."""

import argparse
import time
import tracemalloc
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np

import classical
import unfold
from benchmarks.beside import Checkout
from benchmarks.common import layered, measured_channels, print_table, share
from classical.sounding.checking import checked_design
from data import Scenario
from data.scenario import LIGHT_M_PER_S
from evaluation.timing import seconds
from milac import Design, System, Uplink
from milac.circuit.ratings import without_rating_warning
from milac.demands import checked_demands
from milac.support.threads import limited_threads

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
    "Band, floors": Call("Band", options=FLOORS, sizes=BAND),
    "Digital-MiLAC": Call("Band", options=MIXED),
    "Digital-MiLAC, band": Call("Band", options=MIXED, sizes=BAND),
    "Star": Call("Plain", "tune"),
    "Star, floors": Call("Star", "tune", FLOORS),
    "Star, band": Call("Star", "tune", sizes=BAND),
    "Star, band, floors": Call("Star", "tune", FLOORS, sizes=BAND),
    "Full wiring": Call("Star", "tune", {"wiring": "full"}),
    "Full wiring, finite Q": Call("Star", "tune", {"wiring": "full", "parts": "FiniteQ"}),
    "K = 16": Call("Plain", sizes={"users": 16}),
    "K = 16, stem": Call("K = 16", system={"topology": "stem"}, sizes={"users": 16}),
    "K = 16, eta 0.5": Call("K = 16", options={"weight": 0.5}, sizes={"users": 16}),
    "K = 32, N = 128": Call("Plain", sizes={"users": 32, "antennas": 128}),
}


def scenario(**sizes: Any) -> Scenario:
    return Scenario(measured_channels(**{"gain": "physical", **sizes}), System())


def cases(other: Path) -> None:
    """The checkouts take turns, and each call keeps its best round."""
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
                "Floors met": f"{ours[3]} and {theirs[3]}" if "min_rates" in call.options else "",
            }
        )
    print_table(f"Single calls on one thread, for {SAMPLES} test draws", rows)
    for checkout in checkouts:
        checkout.close()


def first_calls(other: Path) -> None:
    """Both compile at once, each into an empty folder."""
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
    design, shares, each, anew, warm_s, cold_s = solve(slots[0]), [], [], [], [], []
    for slot, H in enumerate(slots[1:]):
        start = time.perf_counter()
        design = solve(H, start=design)
        warm_s.append(time.perf_counter() - start)
        anew.append(np.mean(design.drift == 0))
        if slot % 10 == 0 or slot == len(slots) - 2:
            start = time.perf_counter()
            cold = solve(H)
            cold_s.append(time.perf_counter() - start)
            shares.append(100 * design.ee.mean() / cold.ee.mean())
            each.append(design.ee / cold.ee)
    return {
        "EE: first slot, lowest, last": f"{shares[0]:.2f}, {min(shares):.2f}, {shares[-1]:.2f}",
        "Over 1% short (worst)": f"{np.mean(np.less(each, 0.99)):.1%} ({100 * np.min(each):.1f})",
        "Also solved anew": f"{np.mean(anew):.1%}",
        "Speed-up: all slots": f"{np.mean(cold_s) / np.mean(warm_s):.1f}",
    }


def warm_starts(other: Path) -> None:
    model, rows, step_s = unfold.load(), [], LIGHT_M_PER_S / System().carrier_hz / 50
    calls: dict[str, tuple[Callable[..., Design], dict[str, Any]]] = {
        "`tune`": (model.tune, {}),
        "`tune`, the paper's gain": (model.tune, {"gain": "deepmimo"}),
        "`tune`, N = 8": (model.tune, {"antennas": 8}),
        "`tune`, K = 8": (model.tune, {"users": 8}),
        "`tune`, floors": (partial(model.tune, min_rates=1.0), {}),
        "`solve`": (model.solve, {}),
        "`solve`, band": (model.solve, BAND),
        "`solve`, band, floors": (partial(model.solve, min_rates=1.0), BAND),
        "Digital-MiLAC": (partial(model.solve, architecture="digital-milac"), {}),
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
        together = np.median([gain(slice(None)) for _ in range(5)])
        strangers = solve(H, start=first[np.roll(np.arange(SAMPLES), 1)]).ee / solve(H).ee
        row = {"Call": name, "Speed-up: alone, in a batch": f"{alone:.1f}, {together:.1f}"}
        worst = {"Worst EE from other users' start": f"{100 * strangers.min():.2f}"}
        rows.append(row | _drifted(solve, slots) | worst)
    print_table("Over 200 slots, each a fiftieth of a wavelength on; EE in % of cold", rows)


def learned_start(other: Path) -> None:
    """The controls go deeper, and have two starts or one."""
    model, rows = unfold.load(), []
    whole = len(model.parts)
    deep = layered(model) | {
        name: getattr(model, name)(layers=2 * model.settings.layers)
        for name in ("tuned", "untrained")
    }
    deep["tuned, one start"] = deep["tuned"].variant()
    deep["tuned, one start"].parts.iteration.opener.is_alone.fill_(True)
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


def ten_starts(other: Path) -> None:
    models, rows = (model := unfold.load(), model.variant(start="water-filling")), []
    for users, antennas in ((16, 64), (32, 128), (64, 256)):
        H = scenario(users=users, antennas=antennas).draw(8)
        ours, theirs = (each.solve(H).ee.mean() for each in models)
        times = np.array([[seconds(partial(each.solve, one)) for each in models] for one in H])
        row = {"K, N": f"{users}, {antennas}", "ms": f"{1e3 * np.median(times[:, 0]):.2f}"}
        row["Speed-up"] = f"{np.median(times[:, 1] / times[:, 0]):.0f}"
        rows.append(row | {"EE (% of theirs)": f"{100 * ours / theirs:.2f}"})
    print_table("The learned start for many users beside the ten starts, in single calls", rows)


def pilots_to_parts(other: Path) -> None:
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
    names = ("Two slots' estimate", "Tuning", "The check of the floors", "All")
    rows = [
        {"Part": name, "ms": f"{1e3 * part:.1f}", "In plain `tune`s": f"{part / plain:.1f}"}
        for name, part in zip(names, parts, strict=True)
    ]
    print_table("From pilots to capacitances, with floors over 16 subcarriers: medians", rows)


def scaling(other: Path) -> None:
    model, rows = unfold.load(), []
    calls: dict[str, Callable[..., Design]] = {
        "Band, floors": partial(model.solve, min_rates=1.0),
        "Digital-MiLAC, band": partial(model.solve, architecture="digital-milac"),
        "Star, band": model.tune,
        "Star, band, floors": partial(model.tune, min_rates=1.0),
    }
    sizes = ((64, 16), (640, 16), (64, 160), (640, 160))
    draws = [scenario(antennas=N, band=M).draw(5)[:, None] for N, M in sizes]
    for name, call in calls.items():
        row, times = {"Call": name}, []
        call(draws[0][0])
        for size, channels in zip(sizes, draws, strict=True):
            times.append(np.median([seconds(partial(call, H, threads=1)) for H in channels]))
            tracemalloc.start()  # Numba's arrays count too
            call(channels[0])
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            row["N = {}, M = {}".format(*size)] = f"{times[-1] / times[0]:.1f}, {peak / 1e6:.1f}"
        rows.append(row)
    print_table("Median time over the first column's, and NumPy's and Numba's peak MB", rows)


SECTIONS = {
    each.__name__: each
    for each in (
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
    parser.add_argument("other", type=Path, help="a checkout of another commit")
    parser.add_argument("--only", nargs="+", choices=SECTIONS, default=[*SECTIONS])
    arguments = parser.parse_args()
    with limited_threads(1), without_rating_warning():
        for name in arguments.only:
            SECTIONS[name](arguments.other)


if __name__ == "__main__":
    main()
