"""What serving everyone costs each architecture, and how near the solvers come to a proof."""

from pathlib import Path

from benchmarks.common import GAINS, LAYERED, Gain, print_table
from benchmarks.sections import ARCHITECTURES, bundled_study, designs_of, run_sections
from evaluation.experiments import schedule, sweeps
from evaluation.methods import choose_methods
from evaluation.report import statistics
from evaluation.report.floors import COMMON_EE

SOLVERS = LAYERED | {"dinkelbach": "`dinkelbach`"}
FLOORS: dict[Gain, tuple[float, ...]] = {"deepmimo": (0, 0.1, 1), "physical": (0, 1, 4)}
PROVEN_FLOOR = {"deepmimo": 0.1, "physical": 1.0}
SWEEP_DRAWS, PROOF_DRAWS = 40, 20
POOLS, SLOTS, WINDOW = 8, 60, 15
SCHEDULED = ("unfolded", "digital")  # a hybrid takes over a second for each slot


def floors(out: Path) -> None:
    table = []
    for gain, label in GAINS.items():
        study = bundled_study(gain, out, samples=SWEEP_DRAWS)
        methods = choose_methods([*ARCHITECTURES], study.model)
        found = sweeps.run_sweeps(study, [sweeps.Sweep("min_rates", FLOORS[gain])], methods)
        for floor in FLOORS[gain]:
            milac, *others = (row for row in found["min_rates"] if row["min_rates"] == floor)
            cells = {"Channels": label, "Minimum rate": f"{floor:g}"}
            cells["Outage (%)"] = f"{100 * milac['outage']:.0f}"
            cells["Digital's"] = f"{100 * others[0]['outage']:.0f}"
            cells["Common draws"] = milac["common_draws"]
            if milac["common_draws"]:
                cells["Lead"] = f"{milac[COMMON_EE] / max(row[COMMON_EE] for row in others):.2f}"
            table.append(cells)
    print_table(
        f"MiLAC's outage on {SWEEP_DRAWS} draws, and its lead on the common draws, where every "
        "architecture meets all minimum rates.",
        table,
    )


def scheduler(out: Path) -> None:
    study = bundled_study("physical", out, schedule=True, pools=POOLS, slots=SLOTS, window=WINDOW)
    schedule.run_schedule(study, choose_methods(SCHEDULED, study.model))
    rows = [
        schedule.table_row(row) | {"Method": ARCHITECTURES[row["method"]]}
        for row in study.report.summary["schedule"]
    ]
    print_table(f"{POOLS} pools of users over {SLOTS} slots, at physical gain.", rows)


def proof(out: Path) -> None:
    rows = []
    for gain, label in GAINS.items():
        for floor in ((), (PROVEN_FLOOR[gain],)):
            study = bundled_study(
                gain, out, samples=PROOF_DRAWS, min_rates=floor, reference="proof"
            )
            proven = study.proven()
            row = {"Channels": label, "Minimum rate": f"{sum(floor):g}"}
            row["Closed"] = proven.is_closed.sum()
            for name, design in designs_of(study, *SOLVERS).items():
                reached = statistics.credited(design, statistics.floors_met(proven))
                found = statistics.against(reached, proven.bound)
                gaps = (100 - 100 * found[each] for each in ("ratio", "worst_ratio"))
                row[SOLVERS[name]] = "{:.2f} ({:.2f})".format(*gaps)
            rows.append(row)
    print_table(
        f"Mean (and worst) gap to the proven bound in %, on {PROOF_DRAWS} draws. A closed proof's "
        "bound has up to 0.1% of slack.",
        rows,
    )


def main() -> None:
    sections = {"floors": floors, "schedule": scheduler, "proof": proof}
    run_sections(__doc__, sections, Path("runs/fairness"))


if __name__ == "__main__":
    main()
