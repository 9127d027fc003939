"""What serving everyone costs each architecture, and how near the solvers come to a proof.

python -m benchmarks.fairness [floors] [schedule] [proof] [--out DIR]
"""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal

import matplotlib

import unfold
from benchmarks.common import print_table
from data import ChannelSettings
from evaluation.experiments import schedule, sweeps
from evaluation.methods import Method, choose_methods
from evaluation.report import plots, statistics
from evaluation.report.floors import floor_table
from evaluation.report.page import Report
from evaluation.settings import EvaluationSettings
from evaluation.study import Setting, Study
from milac import System
from milac.support.workers import Workers

Gain = Literal["deepmimo", "physical"]
ARCHITECTURES = ("unfolded", "digital", "hybrid-fc", "hybrid-sc")
SOLVERS = ("unfolded", "tuned", "untrained", "dinkelbach")
FLOORS: dict[Gain, tuple[float, ...]] = {"deepmimo": (0, 0.1, 0.5, 1), "physical": (0, 1, 2, 4)}
PROVEN_FLOOR = {"deepmimo": 0.1, "physical": 1.0}
SWEEP_DRAWS, PROOF_DRAWS = 40, 20
POOLS, SLOTS, WINDOW = 8, 60, 15
SCHEDULED = ("unfolded", "best", "digital")  # a hybrid takes over a second for each slot


def _study(gain: Gain, workers: Workers, out: Path, **asked: Any) -> Study:
    setting = Setting(ChannelSettings(gain=gain), System(), EvaluationSettings(**asked))
    return Study(setting, unfold.load(), workers, Report(out / gain))


def _methods(study: Study, names: tuple[str, ...]) -> list[Method]:
    return choose_methods(names, study.model)


def floors(gain: Gain, workers: Workers, out: Path) -> None:
    study = _study(gain, workers, out, samples=SWEEP_DRAWS)
    sweep = sweeps.Sweep("min_rates", FLOORS[gain])
    rows = sweeps.run_sweeps(study, [sweep], _methods(study, ARCHITECTURES))["min_rates"]
    print_table(f"{gain}: outage, and EE (Mbit/J) where all four serve everyone", floor_table(rows))


def scheduler(gain: Gain, workers: Workers, out: Path) -> None:
    study = _study(gain, workers, out, schedule=True, pools=POOLS, slots=SLOTS, window=WINDOW)
    schedule.run_schedule(study, _methods(study, SCHEDULED))
    rows = [schedule.table_row(row) for row in study.report.summary["schedule"]]
    print_table(f"{gain}: {POOLS} pools, {SLOTS} slots, a window of {WINDOW}", rows)


def proof(gain: Gain, workers: Workers, out: Path) -> None:
    rows = []
    for floor in ((), (PROVEN_FLOOR[gain],)):
        study = _study(gain, workers, out, samples=PROOF_DRAWS, min_rates=floor, reference="proof")
        proven = study.proven()
        row = {"Floor": f"{floor[0]:g}" if floor else "none", "Closed": proven.is_closed.sum()}
        (designs,) = study.run([study.setting], _methods(study, SOLVERS), "solving")
        for name, design in designs.items():
            reached = statistics.credited(design, statistics.floors_met(proven))
            found = statistics.against(reached, proven.bound)
            row[name] = f"{100 - 100 * found['ratio']:.2f} ({100 - 100 * found['worst_ratio']:.2f})"
        rows.append(row)
    print_table(f"{gain}: % under the proven bound, mean (worst) of {PROOF_DRAWS} draws", rows)


def main() -> None:
    parts: dict[str, Callable[[Gain, Workers, Path], None]]
    parts = {"floors": floors, "schedule": scheduler, "proof": proof}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"from {', '.join(parts)} (default: all)")
    parser.add_argument("--out", type=Path, default=Path("runs/fairness"), help="for the figures")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"unknown parts: {', '.join(sorted(unknown))}")
    with Workers(1, None) as workers, matplotlib.rc_context(plots.STYLE):
        for name in arguments.parts or parts:
            for gain in FLOORS:
                parts[name](gain, workers, arguments.out)


if __name__ == "__main__":
    main()
