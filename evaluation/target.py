"""The operator's question: the most efficient design that still delivers a given sum SE."""

from collections.abc import Sequence
from typing import Any

import classical
from evaluation.methods import Method
from evaluation.race import write_design
from evaluation.study import Study
from milac.support.storage import write_csv

TAKE_A_WEIGHT = ("unfolded", "untrained", "tuned", "digital", "hybrid-fc", "hybrid-sc")


def check_target(methods: Sequence[Method]) -> None:
    if not any(method.name in (*TAKE_A_WEIGHT, "dinkelbach") for method in methods):
        raise ValueError(f"--target-se needs one of dinkelbach, {', '.join(TAKE_A_WEIGHT)}")


def meet_target(study: Study, methods: Sequence[Method], target: float) -> None:
    H, rows, table = study.draw(study.setting), [], []
    for method in methods:
        if method.name not in (*TAKE_A_WEIGHT, "dinkelbach"):
            continue
        solver: Any = method.solve if method.name in TAKE_A_WEIGHT else "milac"
        design, is_met, highest_se = classical.most_efficient(
            H, study.setting.system, target, solver
        )
        write_design(study, f"{method.name}-target", design)
        rows += [
            {
                "method": method.name,
                "sample": sample,
                "is_met": bool(is_met[sample]),
                "ee_mbit_per_j": design.ee[sample] / 1e6,
                "se_bit_per_hz": design.se[sample],
                "highest_se_bit_per_hz": highest_se[sample],
            }
            for sample in range(len(H))
        ]
        table.append(
            {
                "Method": method.name,
                "Channels that deliver it": f"{is_met.sum()} of {len(H)}",
                "Their EE (Mbit/J)": f"{design.ee[is_met].mean() / 1e6:.1f}"
                if is_met.any()
                else "none",
                "Highest SE of the rest": ""
                if is_met.all()
                else f"{highest_se[~is_met].max():.2f}",
            }
        )
    title = f"Delivering {target:g} bit/s/Hz"
    write_csv(study.report.folder / "sweeps" / "target_se.csv", rows)
    study.report.heading(title)
    study.report.text("A channel that cannot deliver it within the budget gets its highest SE.")
    study.report.table(table, title=title)
