"""Networks of real parts: the wirings, and what loss, ratings, control and tolerance cost."""

import csv
import math
from collections.abc import Callable, Sequence
from functools import cache
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

import classical
import unfold
from benchmarks.common import (
    GAINS,
    bundled_case,
    cpu_seconds,
    layered,
    print_figure,
    print_table,
    reference_folder,
    rounded,
    share,
)
from benchmarks.sections import run_sections, trained
from evaluation.experiments.sweeps import AXIS_LABELS
from evaluation.methods import built_in
from evaluation.real_parts import as_built, flow_columns
from evaluation.report import plots, statistics
from evaluation.report.page import Report
from evaluation.report.power_flow import flow_cells
from milac import Design, FiniteQ, System, Varactor
from milac.architectures import rescored
from milac.circuit.coupling import dipole_coupling
from milac.circuit.ratings import SAFE_VOLTS, overdriven
from milac.circuit.wirings import checked_wiring, part_count

SAMPLES, TEST_SAMPLES, ROUNDS = 40, 500, 4
DENSEST = 64  # antennas of a full wiring, whose cost is cubic
EE = plots.LABELS["ee_mbit_per_j"]
LOOKS = {
    "Chosen": ("#B22222", "*"),
    "Star": ("#332288", "p"),
    "Stem": ("#882255", "h"),
    "Full": ("#000000", "x"),
}
SWEPT = {
    "part_ohms": "the varactors' resistance",
    "antennas": "the number of antennas",
    "control_bits": "the resolution of each part's control",
    "part_tolerance": "the relative standard error of each capacitance",
}
SOURCED = Varactor(ohms=2.5)  # as on the SPICE card of the SMV1231
RIVALS = ("digital", "hybrid-fc", "hybrid-sc")

Curves = dict[str, list[float]]  # EE in Mbit/J; NaN where there is none
model = cache(unfold.load)


class Run(NamedTuple):
    out: Path

    @property
    def search(self) -> Path:
        folder = self.out / "wiring"
        return folder if (folder / "wiring.npz").exists() else trained("wiring", folder)

    @property
    def wirings(self) -> dict[str, Any]:
        chosen = checked_wiring(self.search / "wiring.npz", 4, 64)
        return {"Chosen": chosen, "Star": "star", "Stem": "stem", "Full": "full"}

    def show(self, name: str, values: Sequence[float], curves: Curves) -> None:
        """Without bands: the spread between channels moves all curves together."""
        figure, (axes,) = plots.panels()
        rivals = {method.label: method for method in built_in(model()).values()}
        for label, ee in curves.items():
            if label in LOOKS:
                style: dict[str, Any] = {"color": LOOKS[label][0], "marker": LOOKS[label][1]}
            elif label in rivals:
                style = {"color": rivals[label].colour, "linestyle": ":"}
            else:
                style = {"color": LOOKS[label.split()[1].title()][0], "linestyle": "--"}
            axes.plot(values, ee, label=label, **style)
        plots.mark_values(axes, values)
        axes.set(xlabel=AXIS_LABELS[name], ylabel=EE, ylim=(0, None))
        plots.shared_legend(figure)
        rows = [
            {name: label}
            | {
                f"{x:g}": "" if math.isnan(y) else f"{y:.0f}"
                for x, y in zip(values, ee, strict=True)
            }
            for label, ee in curves.items()
        ]
        Report(self.out).figure(f"parts_{name}", figure, rows, "")
        caption = f"Mean EE of {SAMPLES} draws against {SWEPT[name]}."
        print_figure(caption, self.out / "figures" / f"parts_{name}.png")


def _mean(design: Design) -> float:
    return float(design.ee.mean() / 1e6)


def _tuned(wiring: Any, antennas: int = 64, gain: str = "deepmimo", **options: Any) -> Design:
    return model().tune(bundled_case(SAMPLES, 4, antennas, gain).H, wiring=wiring, **options)


@cache
def _others(antennas: int, gain: str) -> dict[str, float]:
    """The ideal networks and the other architectures."""
    H, known = bundled_case(SAMPLES, 4, antennas, gain).H, built_in(model())
    found = {
        "Ideal stem": _mean(model().solve(H, System(topology="stem"))),
        "Ideal full": _mean(model().solve(H)),
    }
    return found | {known[name].label: _mean(known[name].solve(H, System())) for name in RIVALS}


def _sweep(
    run: Run,
    name: str,
    values: Sequence[float],
    at: Callable[[Any, Any], Design],
    cases: dict[str, Any] | None = None,
) -> None:
    """`at(case, value)` for each of the `cases`, which are the wirings unless given."""
    cases = cases or run.wirings
    curves = {label: [_mean(at(each, x)) for x in values] for label, each in cases.items()}
    run.show(
        name,
        values,
        curves | {label: [ee] * len(values) for label, ee in _others(64, "deepmimo").items()},
    )


def resistance(run: Run) -> None:
    ohms = (0.1, 0.3, 1, 3, 10, 30)
    _sweep(run, "part_ohms", ohms, lambda wiring, r: _tuned(wiring, parts=Varactor(ohms=r)))


def break_even(run: Run) -> None:
    """The R at which each wiring's mean EE falls to the best other architecture's, to 2%."""

    def lead(log_ohms: float, wiring: Any, gain: str, level: float) -> float:
        ee = _mean(_tuned(wiring, gain=gain, parts=Varactor(ohms=math.exp(log_ohms))))
        return math.log(ee / level)

    rows = []
    for gain, channels in GAINS.items():
        rivals = {label: ee for label, ee in _others(64, gain).items() if "Ideal" not in label}
        level, row = max(rivals.values()), {"Channels": channels}
        for name, wiring in run.wirings.items():
            root = optimize.brentq(lead, math.log(0.5), math.log(300), (wiring, gain, level), 0.02)
            row[name] = rounded(math.exp(root))
        rows.append(row)
    print_table(
        "The resistance in ohms at which MiLAC ties with the best other architecture.", rows
    )


def antennas(run: Run) -> None:
    sizes = (8, 16, 32, 64, 128, 256)

    def ee(label: str, wiring: Any, size: int) -> float:
        fits = {"Chosen": size == 64, "Full": size <= DENSEST}.get(label, True)
        return _mean(_tuned(wiring, size)) if fits else math.nan

    curves = {label: [ee(label, each, n) for n in sizes] for label, each in run.wirings.items()}
    others = {
        label: [_others(size, "deepmimo")[label] for size in sizes]
        for label in _others(64, "deepmimo")
    }
    run.show("antennas", sizes, curves | others)


def control(run: Run) -> None:
    _sweep(run, "control_bits", (1, 2, 3, 4, 6, 8), lambda w, bits: _tuned(w, control_bits=bits))


def tolerance(run: Run) -> None:
    def built(design: Design, error: float) -> Design:
        return as_built(design, System(), Varactor(), error, seed=0)

    exact = {label: _tuned(wiring) for label, wiring in run.wirings.items()}
    _sweep(run, "part_tolerance", (0.001, 0.003, 0.01, 0.02, 0.05), built, exact)


def wirings(run: Run) -> None:
    """Each wiring's EE and power flow."""
    rows, ideal = [], {gain: _others(64, gain)["Ideal full"] for gain in GAINS}

    def percent(wiring: Any, gain: Any = "deepmimo", **options: Any) -> str:
        return f"{100 * _mean(_tuned(wiring, gain=gain, **options)) / ideal[gain]:.0f}"

    for label, wiring in run.wirings.items():
        row = {"Wiring": label, "Parts": part_count(checked_wiring(wiring, 4, 64))}
        row |= {"1 Ω": percent(wiring), "2.5 Ω": percent(wiring, parts=SOURCED)}
        row["1 Ω, physical gain"] = percent(wiring, "physical")
        row["Q = 50"] = percent(wiring, parts=FiniteQ(q=50))
        flows = flow_cells(statistics.means(flow_columns(_tuned(wiring), System(), Varactor())))
        rows.append(row | {name: flows[name] for name in ("Reflected (%)", "Lost (%)")})
    print_table(
        f"Mean EE of {SAMPLES} draws in % of the ideal fully connected network's, without a "
        "voltage limit. The last columns are shares of the amplifiers' output, at 1 Ω.",
        rows,
    )


def against_star(run: Run) -> None:
    rows = []
    for gain in ("deepmimo", "physical"):
        H = bundled_case(TEST_SAMPLES, gain=gain).H
        chosen, star = (classical.tune(H, wiring=w).ee for w in (run.wirings["Chosen"], "star"))
        ratio = statistics.with_interval(statistics.against(chosen, star), "ratio", 1, 100)
        rows.append({"Gain": gain, "Chosen (% of the star)": ratio})
    print_table(f"classical.tune on {TEST_SAMPLES} test channels", rows)


def count(run: Run) -> None:
    """The search's own curve, which is of training channels."""
    with (run.search / "ee_by_parts.csv").open() as file:
        rows = [{name: float(cell) for name, cell in row.items()} for row in csv.DictReader(file)]
    figure, (axes,) = plots.panels()
    plots.curve(axes, rows, "parts", "ee_mbit_per_j", color="#8C8C8C", marker="o", ls="none")
    for label in ("Chosen", "Star"):
        parts = part_count(checked_wiring(run.wirings[label], 4, 64))
        axes.axvline(parts, color=LOOKS[label][0], label=f"{label}, {parts} parts")
    plots.count_axis(axes, "Number of parts")
    plots.shared_legend(figure)
    Report(run.out).figure("parts_count", figure, rows, "")


def quality(run: Run) -> None:
    if (folder := reference_folder()) is None:
        print("\nquality is left out: it needs MILAC_REFERENCE_DIR")
        return
    tuners = {"classical.tune": classical.tune} | {n: m.tune for n, m in layered(model()).items()}
    rows = []
    for case in ("default", "strong"):
        stored = np.load(folder / "varactors" / f"{case}.npz")
        system = System(power_dbm=stored["power_dbm"], dac_bits=stored["dac_bits"])
        for wiring in ("star", "stem", "full"):
            H, theirs = stored["H"].astype(complex), 1e6 * stored[f"ee_{wiring}"]
            found = {n: share(f(H, system, wiring=wiring).ee, theirs) for n, f in tuners.items()}
            rows.append({"Case": case, "Wiring": wiring} | found)
    print_table("Mean EE in % of the reference's (worst channel)", rows)


def ratings(run: Run) -> None:
    """How often a star leaves its ratings."""
    rows = []
    for (gain, label), weight in product(GAINS.items(), (0.0, 1.0)):
        design = model().tune(bundled_case(100, gain=gain).H, weight=weight)
        row = {"Channels": label, "Tuned for": "SE" if weight else "EE"}
        row["Median peak (V)"] = f"{np.median(design.peak_volts.max((1, 2))):.1f}"
        faults = overdriven(design, Varactor()).items()
        rows.append(row | {f"{name.title()} (%)": f"{100 * on.mean():.0f}" for name, on in faults})
    print_table("The worst varactor of a star without a limit, on 100 draws.", rows)


def limits(run: Run) -> None:
    rows = []
    for gain, label in GAINS.items():
        free = _tuned("star", gain=gain)
        ideal = _mean(model().solve(free.H))
        for limit in (1.0, SAFE_VOLTS):
            factor = (limit / free.peak_volts.max((1, 2))).clip(max=1) ** 2
            designs = {
                "Power lowered": rescored(free, free.H, System(), factor),
                "Tuned under it": _tuned("star", gain=gain, parts=Varactor(max_volts=limit)),
            }
            shares = {name: f"{100 * _mean(each) / ideal:.0f}" for name, each in designs.items()}
            rows.append({"Case": f"{label}, {limit:g} V"} | shares)
    print_table(f"A star under a limit, in % of the ideal EE on {SAMPLES} draws.", rows)


def coupled_quality(run: Run) -> None:
    if (folder := reference_folder()) is None:
        print("\ncoupled_quality is left out: it needs MILAC_REFERENCE_DIR")
        return
    tuners = {"classical.tune": classical.tune} | {n: m.tune for n, m in layered(model()).items()}
    rows = []
    for case in ("default", "strong"):
        stored = np.load(folder / "coupling" / f"{case}.npz")
        asked: dict[str, Any] = {
            "coupled": {"coupling": dipole_coupling(64)},
            "limited": {"parts": Varactor(max_volts=float(stored["max_volts"]))},
        }
        for name, options in asked.items():
            theirs = 1e6 * stored[f"ee_{name}"]
            found = {n: share(f(stored["H"], **options).ee, theirs) for n, f in tuners.items()}
            rows.append({"Case": case, "Problem": name} | found)
    print_table("Mean EE in % of the reference's (worst channel)", rows)


def speed(run: Run) -> None:
    """The calls take turns, and each keeps its best round's median."""

    small, large = (bundled_case(12, antennas=size).H for size in (64, 1024))
    calls: dict[str, tuple[Callable[..., Design], np.ndarray]] = {
        "model.solve, N = 64": (model().solve, small),
        "model.tune, N = 64": (model().tune, small),
        "model.tune, N = 1,024": (model().tune, large),
        "classical.tune, N = 64": (classical.tune, small),
    }
    best = dict.fromkeys(calls, math.inf)
    for _ in range(ROUNDS):
        for name, (call, H) in calls.items():
            call(H[0])
            best[name] = min(best[name], float(np.median([cpu_seconds(call, h) for h in H])))
    print_table(
        "A single call", [{"Call": name, "ms": f"{1e3 * s:.3f}"} for name, s in best.items()]
    )
    ideal, star, wide, _ = best.values()
    print(
        f"\nmodel.tune: {star / ideal:.0f} times model.solve; {wide / star:.1f}-fold to N = 1,024"
    )


SECTIONS = {
    each.__name__: each
    for each in (
        wirings,
        against_star,
        resistance,
        break_even,
        antennas,
        control,
        tolerance,
        count,
        ratings,
        limits,
        quality,
        coupled_quality,
        speed,
    )
}


def main() -> None:
    def in_folder(section: Callable[[Run], None]) -> Callable[[Path], None]:
        return lambda out: section(Run(out))

    sections = {name: in_folder(each) for name, each in SECTIONS.items()}
    run_sections(__doc__, sections, Path("runs/real-parts"))


if __name__ == "__main__":
    main()
