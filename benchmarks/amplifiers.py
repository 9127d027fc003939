"""Real amplifiers: what their size costs, how the solvers fare, and where the model errs."""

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
    print_figure,
    print_table,
    reference_folder,
    share,
)
from benchmarks.sections import against_classical, run_sections
from evaluation.report import plots
from evaluation.report.page import Report
from evaluation.sizes import SIZING_CHANNELS
from milac import ClassB, Design, Doherty, Problem, Rapp, System, simulate

DRAWS, LINK_DRAWS, SHALLOW = 50, 6, 8
PAPER_PEAK_DBM = 40.3  # at which class B has the paper's 27% at the full budget
PEAKS_DBM = (8.0, 12.0, 16.0, 20.0, 24.0, 28.0, 32.0, 36.0, PAPER_PEAK_DBM)
KINDS: dict[str, tuple[ClassB, dict[str, Any]]] = {
    "Class B": (ClassB(), {"color": "#000000", "marker": "x"}),
    "Doherty": (Doherty(), {"color": "#0072B2", "marker": "o"}),
    "Rapp": (Rapp(), {"color": "#009E73", "marker": "^"}),
}
# The number of draws, what differs from physical gain, the peak in dBm, and the problem.
PROBLEMS: dict[str, tuple[int, dict[str, Any], float, dict[str, Any]]] = {
    "Paper's gain, 26 dBm": (DRAWS, {"gain": "deepmimo"}, 26, {}),
    "12 dBm": (DRAWS, {}, 12, {}),
    "20 dBm": (DRAWS, {}, 20, {}),
    "40.3 dBm": (DRAWS, {}, PAPER_PEAK_DBM, {}),
    "Minimum rates, 26 dBm": (20, {}, 26, {"min_rates": 1.0}),
    "8 subcarriers, 20 dBm": (10, {"band": 8}, 20, {}),
    "Varactors, 20 dBm": (10, {}, 20, {"wiring": "star"}),
    "Digital, 28 dBm": (10, {}, 28, {"architecture": "digital"}),
    "Hybrid-SC, 3 dB, 22 dBm": (10, {"shifter_loss_db": 3}, 22, {"architecture": "hybrid-sc"}),
}
WAVEFORMS: dict[str, dict[str, Any]] = {
    "Gaussian": {},
    "16-QAM, one carrier": {"constellation": "16qam"},
    "The same, oversampled": {"constellation": "16qam", "oversampling": 4},
    "16-QAM, OFDM": {"constellation": "16qam", "subcarriers": 256},
    "OFDM, oversampled": {"constellation": "16qam", "subcarriers": 256, "oversampling": 4},
}


def _percent(
    model: unfold.UnfoldedSolver, stock: Problem, linear: Design, amplifier: ClassB, is_aware: bool
) -> float:
    problem = replace(stock, amplifier=amplifier)
    design = model.solve(problem) if is_aware else problem.score(linear)
    return float(100 * design.ee.mean() / linear.ee.mean())


def sizes(out: Path) -> None:
    model, (figure, all_axes), points = unfold.load(), plots.panels(2), []
    table: dict[str, dict[str, str]] = {}
    for (gain, label), axes in zip(GAINS.items(), all_axes, strict=True):
        stock = Problem(bundled_case(DRAWS, gain=gain).H)
        training = Problem(bundled_case(SIZING_CHANNELS, gain=gain, split="train").H)
        percent = partial(_percent, model, stock, model.solve(stock))
        curves = [(name, *kind, True) for name, kind in KINDS.items()]
        curves.append(("Class B, unaware", ClassB(), KINDS["Class B"][1] | {"ls": ":"}, False))
        for name, kind, look, is_aware in curves:
            values = [percent(replace(kind, peak_dbm=dbm), is_aware) for dbm in PEAKS_DBM]
            axes.plot(PEAKS_DBM, values, label=name, **look)
            points += [
                {"gain": gain, "curve": name, "peak_dbm": dbm, "percent": value}
                for dbm, value in zip(PEAKS_DBM, values, strict=True)
            ]
            best = classical.best_size(training, kind, model.solve)
            sized = percent(replace(kind, peak_dbm=best.peak_dbm), is_aware)
            cells = table.setdefault(name, {"Amplifiers": name})
            cells[f"{label}, {PAPER_PEAK_DBM} dBm"] = f"{values[-1]:.0f}"
            cells[f"{label}, sized"] = f"{sized:.0f} ({best.peak_dbm:g} dBm)"
        axes.set(xlabel="Peak output of all amplifiers (dBm)", ylabel="EE (% of the paper's model)")
        axes.set(title=label, ylim=(0, None))
    plots.shared_legend(figure)
    Report(out).figure("amplifier_size", figure, points, "")
    print_table(
        f"An ideal MiLAC's mean EE on {DRAWS} draws, in % of what the paper's 27% give. The size "
        "is chosen on training users, and an unaware design is made for the paper's amplifiers.",
        [*table.values()],
    )
    print_figure("The same against the amplifiers' size.", out / "figures" / "amplifier_size.png")


def solvers(out: Path) -> None:
    rows = []
    for name, (samples, changes, peak_dbm, asked) in PROBLEMS.items():
        H, system, _ = bundled_case(samples, **{"gain": "physical", **changes})
        problem = Problem(H, system, amplifier=ClassB(peak_dbm=peak_dbm), **asked)
        found = against_classical(problem, "amplifiers", SHALLOW * (name == "20 dBm"))
        rows += [{"Problem": name} | row for row in found]
    print_table(
        "Mean EE (and the worst draw) behind class-B amplifiers in % of `classical.solve`'s, and "
        f"the speed-up over it in a batch, on 10 to {DRAWS} draws. All rows but the first have "
        "physical gain. The last three take the general layers, whose steps are the plain ones.",
        rows,
    )


def reference(out: Path) -> None:
    if (folder := reference_folder()) is None:
        return
    both: dict[str, Any] = {"`classical.solve`": classical.solve, "Unfolded": unfold.load().solve}
    rows = []
    for file in sorted((folder / "amplifiers").glob("*.npz")):
        stored = np.load(file)
        for name, sizes_dbm in (("milac", "peak_dbm"), ("digital", "digital_peak_dbm")):
            for peak_dbm, best in zip(stored[sizes_dbm], stored[f"ee_{name}"], strict=True):
                problem = Problem(
                    stored["H"], architecture=name, amplifier=ClassB(peak_dbm=peak_dbm)
                )
                cells = {n: share(solve(problem).ee / 1e6, best) for n, solve in both.items()}
                rows.append({"Case": f"{file.stem}, {name}, {peak_dbm:g} dBm"} | cells)
    print_table(
        "Mean EE (and the worst channel) behind class-B amplifiers, in % of the stored.", rows
    )


def link(out: Path) -> None:
    """Ideal DACs leave the amplifiers' share of the error."""
    H, system = bundled_case(LINK_DRAWS, gain="physical").H, System(ideal_dacs=True)
    rows: dict[str, dict[str, str]] = {name: {"Symbols": name} for name in WAVEFORMS}
    for name, label, peak_dbm in (("milac", "MiLAC", 20), ("digital", "Digital", 28)):
        problem = Problem(H, system, architecture=name, amplifier=ClassB(peak_dbm=peak_dbm))
        served = (design := unfold.load().solve(problem)).rates > 1
        for waveform, asked in WAVEFORMS.items():
            found = simulate(design, system, 50_000, **asked)
            gaps = 10 * np.log10(found.sinr[served] / design.sinr[served])
            rows[waveform][label] = f"{gaps.mean():z.2f} ({gaps[abs(gaps).argmax()]:z.2f})"
            rows[waveform][f"{label}, EVM (%)"] = f"{100 * np.median(found.evm[served]):.1f}"
    print_table(
        "The simulated SINR less the model's in dB, as the mean (and the worst user), and the "
        f"median EVM, on {LINK_DRAWS} draws at physical gain. The DACs are ideal, and the class-B "
        "amplifiers have 20 dBm for the MiLAC and 28 dBm for the digital array. OFDM has 256 "
        "subcarriers, and the oversampling is fourfold.",
        [*rows.values()],
    )


def main() -> None:
    sections = {each.__name__: each for each in (sizes, solvers, reference, link)}
    run_sections(__doc__, sections, Path("runs/amplifiers"))


if __name__ == "__main__":
    main()
