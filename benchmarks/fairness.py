"""What serving everyone costs each architecture, and how near the solvers come to a proof.

python -m benchmarks.fairness [floors] [schedule] [proof] [--out DIR]
"""

from pathlib import Path
from typing import Any

import unfold
from benchmarks.common import measured_channels, print_table
from benchmarks.sections import Gain, Section, run_sections
from evaluation.experiments import schedule, sweeps
from evaluation.methods import Method, choose_methods
from evaluation.report import statistics
from evaluation.report.floors import floor_table
from evaluation.report.page import Report
from evaluation.settings import EvaluationSettings
from evaluation.study import Setting, Study
from milac import System
from milac.support.workers import Workers

ARCHITECTURES = ("unfolded", "digital", "hybrid-fc", "hybrid-sc")
SOLVERS = ("unfolded", "tuned", "untrained", "dinkelbach")
FLOORS: dict[Gain, tuple[float, ...]] = {"deepmimo": (0, 0.1, 0.5, 1), "physical": (0, 1, 2, 4)}
PROVEN_FLOOR = {"deepmimo": 0.1, "physical": 1.0}
SWEEP_DRAWS, PROOF_DRAWS = 40, 20
POOLS, SLOTS, WINDOW = 8, 60, 15
SCHEDULED = ("unfolded", "best", "digital")  # a hybrid takes over a second for each slot


def _study(gain: Gain, workers: Workers, out: Path, **asked: Any) -> Study:
    setting = Setting(measured_channels(gain=gain), System(), EvaluationSettings(**asked))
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
    sections: dict[str, Section] = {"floors": floors, "schedule": scheduler, "proof": proof}
    run_sections(__doc__, sections, Path("runs/fairness"))


if __name__ == "__main__":
    main()
