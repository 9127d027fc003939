"""The operator's question: the most efficient design that still delivers a given sum SE."""

from collections.abc import Sequence

import classical
from evaluation.experiments.experiment import Experiment
from evaluation.methods import Method, built_in
from evaluation.report import statistics
from evaluation.report.designs import write_design
from evaluation.study import Setting, Study
from milac.support.command import say
from milac.support.storage import write_csv
from unfold.network import UnfoldedSolver


def check_target(setting: Setting, methods: Sequence[Method]) -> None:
    if not any(method.target_solver for method in methods):
        able = [name for name, each in built_in(UnfoldedSolver()).items() if each.target_solver]
        raise ValueError(f"--target-se needs one of {', '.join(able)}")


def meet_target(study: Study, methods: Sequence[Method]) -> None:
    target = (setting := study.setting).evaluation.target_se
    H, rows, table = study.draw(setting), [], []
    for method in methods:
        if (solver := method.target_solver) is None:
            continue
        design, is_met, highest_se = classical.most_efficient(
            H, setting.system, target, solver, **study.asked(setting), **setting.options(method)
        )
        write_design(study, f"{method.name}-target", design)
        columns = statistics.measures(design)
        on_demands = {name: columns[name] for name in columns if name not in statistics.PLAIN}
        rows += [
            {
                "method": method.name,
                "sample": sample,
                "is_met": bool(is_met[sample]),
                "ee_mbit_per_j": design.ee[sample] / 1e6,
                "se_bit_per_hz": design.se[sample],
                "highest_se_bit_per_hz": highest_se[sample],
            }
            | {name: values[sample] for name, values in on_demands.items()}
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
            | ({"Outage": f"{columns['outage'].mean():.1%}"} if on_demands else {})
        )
    title = f"Delivering {target:g} bit/s/Hz"
    write_csv(study.report.folder / "sweeps" / "target_se.csv", rows)
    study.report.heading(title)
    study.report.text("A channel that cannot deliver it within the budget gets its highest SE.")
    study.report.table(table, title=title, name="target_se")
    if left_out := [method.name for method in methods if not method.target_solver]:
        notice = f"--target-se leaves out {', '.join(left_out)}, which cannot trade EE for SE."
        say(notice)
        study.report.text(notice, is_notice=True)


EXPERIMENT = Experiment(lambda asked: asked.target_se is not None, check_target, meet_target)
