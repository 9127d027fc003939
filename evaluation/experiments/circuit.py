"""The circuits of the race's MiLAC designs."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import milac
from evaluation.experiments.experiment import Experiment
from evaluation.methods import Method, file_name
from evaluation.study import Setting, Study
from milac import Design, System
from milac.architectures import architecture_of
from milac.circuit.export import baseband_rows, component_rows, fitted_parts, touchstone
from milac.circuit.parts import Part
from milac.circuit.spice import band_touchstone, has_netlist, part_rows, spice_netlist
from milac.circuit.synthesis import has_ideal_network
from milac.support.storage import write_csv, write_text

Rows = list[dict[str, Any]]  # one for each component


def _has_circuit(method: Method) -> bool:
    return method.is_tuner or has_ideal_network(method.architecture)


def _write_ideal(folder: Path, name: str, design: Design, system: System) -> Rows:
    B = milac.susceptance(design, system.topology) if design.network is None else design.network
    write_text(folder / f"{name}.s{len(B)}p", touchstone(B, len(design.p), system))
    if design.is_wideband or not architecture_of(design.architecture).is_ideal_milac:
        write_csv(folder / f"{name}_baseband.csv", baseband_rows(design, B))
    return component_rows(fitted_parts(B), system)


def _write_tuned(folder: Path, name: str, design: Design, system: System, part: Part) -> Rows:
    if has_netlist(design, system, part):
        write_text(folder / f"{name}.cir", spice_netlist(design, system, part))
    write_text(
        folder / f"{name}.s{len(design.capacitance)}p", band_touchstone(design, system, part)
    )
    return part_rows(design, system, part)


def check_export(setting: Setting, methods: Sequence[Method]) -> None:
    for method in methods:
        if not _has_circuit(method):
            method.check_admittances("--export-circuit")
    if not any(map(_has_circuit, methods)):
        raise ValueError("--export-circuit needs a MiLAC method among --methods")


def export_circuits(study: Study, methods: Sequence[Method]) -> None:
    system, count = study.setting.system, study.setting.evaluation.circuit_samples
    folder, table = study.report.folder / "circuit", []
    for method in filter(_has_circuit, methods):
        batch, part = study.designs[method.name], study.setting.options(method).get("parts")
        for sample in range(min(count, len(batch.p))):
            name, design = f"{file_name(method.name)}_{sample}", batch[sample]
            if part:
                rows = _write_tuned(folder, name, design, system, part)
            else:
                rows = _write_ideal(folder, name, design, system)
            write_csv(folder / f"{name}.csv", rows)
            largest = max((abs(row["susceptance_s"]) for row in rows), default=0.0)
            table.append(
                {
                    "Files": f"circuit/{name}",
                    "Components": len(rows),
                    "Largest (mS)": f"{1e3 * largest:.1f}",
                }
            )
    study.report.heading("Circuit")
    study.report.text(
        ("" if study.setting.has_parts else f"Topology: {system.topology}. ")
        + f"Values hold at {system.carrier_hz / 1e9:g} GHz"
        + ("." if system.is_carrier_given else ", the default: give yours with --carrier-hz.")
        + " Ports that a CSV does not join are left open."
    )
    study.report.table(table, title="Circuit")


EXPERIMENT = Experiment(lambda asked: asked.export_circuit, check_export, export_circuits)
