"""Each method's distance from the proven bound."""

from typing import Any

from evaluation.report import statistics
from evaluation.report.designs import channel_rows, write_design
from evaluation.study import Study
from milac import Design
from milac.support.storage import write_csv


def show_proofs(study: Study, proven: Design, found: dict[str, dict[str, Any]]) -> None:
    """`found` has each method's ratios to the bound, and gains its gaps."""
    report, evaluation = study.report, study.setting.evaluation
    own = statistics.against(proven.priority_ee, proven.bound)
    own["closed_share"] = float(proven.is_closed.mean())
    table = []
    for name, row in (*found.items(), ("the proof's design", own)):
        row["mean_gap"], row["worst_gap"] = 1 - row["ratio"], 1 - row["worst_ratio"]
        table.append(
            {
                "Method": name,
                "Mean gap (%)": f"{100 * row['mean_gap']:.3f}",
                "Worst gap (%)": f"{100 * row['worst_gap']:.3f}",
            }
        )
    report.summary["proof"] = own
    columns = statistics.measures(proven) | {
        "bound_mbit_per_j": proven.bound / 1e6,
        "is_closed": proven.is_closed,
        "seconds": proven.seconds,
    }
    rows = channel_rows("proof", proven, columns, study.setting.system.alpha)
    write_csv(report.folder / "sweeps" / "proof.csv", rows)
    write_design(study, "proof", proven)
    closed = f"{proven.is_closed.sum()} of {len(proven.ee)} proofs closed"
    report.text(
        f"{closed} to {100 * evaluation.proof_gap:g}% within {evaluation.proof_seconds:g} s each. "
        "An open proof's bound still holds, so a MiLAC method is at most its gap under the "
        "optimum. The bound is not one on the other architectures."
    )
    report.table(table, title=f"Under the proven bound ({closed})", name="proofs")
