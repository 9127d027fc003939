"""The circuits of the race's MiLAC designs."""

from collections.abc import Sequence

import milac
from evaluation.experiments.experiment import Experiment
from evaluation.methods import Method
from evaluation.study import Setting, Study
from milac.architectures import architecture_of
from milac.circuit.export import baseband_rows, component_rows, fitted_parts, touchstone
from milac.circuit.synthesis import has_ideal_network
from milac.support.storage import write_csv, write_text


def check_export(setting: Setting, methods: Sequence[Method]) -> None:
    for method in methods:
        if not has_ideal_network(method.architecture):
            method.check_admittances("--export-circuit")
    if not any(has_ideal_network(method.architecture) for method in methods):
        raise ValueError("--export-circuit needs a MiLAC method among --methods")


def export_circuits(study: Study, methods: Sequence[Method]) -> None:
    system, count = study.setting.system, study.setting.evaluation.circuit_samples
    folder, table = study.report.folder / "circuit", []
    for name in (method.name for method in methods if has_ideal_network(method.architecture)):
        batch = study.designs[name]
        for sample in range(min(count, len(batch.p))):
            design = batch[sample]
            B = (
                milac.susceptance(design, system.topology)
                if design.network is None
                else design.network
            )
            rows = component_rows(fitted_parts(B), system)
            write_csv(folder / f"{name}_{sample}.csv", rows)
            write_text(folder / f"{name}_{sample}.s{len(B)}p", touchstone(B, len(design.p), system))
            if design.is_wideband or not architecture_of(design.architecture).is_ideal_milac:
                write_csv(folder / f"{name}_{sample}_baseband.csv", baseband_rows(design, B))
            largest = max((abs(row["susceptance_s"]) for row in rows), default=0.0)
            table.append(
                {
                    "Files": f"circuit/{name}_{sample}",
                    "Components": len(rows),
                    "Largest (mS)": f"{1e3 * largest:.1f}",
                }
            )
    study.report.heading("Circuit")
    study.report.text(
        f"Topology: {system.topology}. Values hold at {system.carrier_hz / 1e9:g} GHz"
        + ("." if system.is_carrier_given else ", the default: give yours with --carrier-hz.")
        + " Ports that a CSV does not join are left open."
    )
    study.report.table(table, title="Circuit")


EXPERIMENT = Experiment(lambda asked: asked.export_circuit, check_export, export_circuits)
