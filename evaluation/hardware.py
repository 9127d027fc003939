"""The circuit export, and the simulated link beside the model."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import skrf
from tqdm import tqdm

import milac
from evaluation import plots
from evaluation.methods import Method
from evaluation.statistics import SERVED_BIT_PER_HZ
from evaluation.study import Study
from milac import Design, System
from milac.circuit.network import Z0, assembled, components, scattering_matrix
from milac.link import simulate
from milac.support.storage import write_csv, write_text

OPEN_SIEMENS = 1e-6  # a reactance of a megohm: 45 aF or 45 uH at 3.5 GHz
OPEN_TOLERANCE = 1e-6  # on each entry of Theta, and so of F


def check_export(methods: Sequence[Method]) -> None:
    if not any(method.is_milac for method in methods):
        raise ValueError("--export-circuit needs a MiLAC method among --methods")


def export_circuits(study: Study, designs: dict[str, Design]) -> None:
    system, count = study.setting.system, study.setting.evaluation.circuit_samples
    folder, table = study.report.folder / "circuit", []
    for name, batch in designs.items():
        for sample in range(min(count, len(batch.p)) if batch.architecture == "milac" else 0):
            design = batch[sample]
            B = (
                milac.susceptance(design, system.topology)
                if design.network is None
                else design.network
            )
            rows = _component_rows(fitted_parts(B), system)
            write_csv(folder / f"{name}_{sample}.csv", rows)
            write_text(
                folder / f"{name}_{sample}.s{len(B)}p", _touchstone(B, len(design.p), system)
            )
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


def fitted_parts(B: np.ndarray) -> np.ndarray:
    """The `components` of B [ports, ports] in siemens, with 0 for those that are open circuits.

    The limit is OPEN_SIEMENS, lowered tenfold until Theta stays within OPEN_TOLERANCE.
    """
    values, theta, limit = components(B), scattering_matrix(B), OPEN_SIEMENS
    while (is_open := (abs(values) < limit) & (values != 0)).any():
        fitted = np.where(is_open, 0.0, values)
        if abs(scattering_matrix(assembled(fitted)) - theta).max() <= OPEN_TOLERANCE:
            return fitted
        limit /= 10
    return values


def _component_rows(values: np.ndarray, system: System) -> list[dict[str, Any]]:
    omega, rows = 2 * math.pi * system.carrier_hz, []
    for n, m in np.argwhere(np.triu(values)).tolist():
        siemens = float(values[n, m])
        rows.append(
            {
                "kind": "shunt" if n == m else "coupling",
                "port": n + 1,
                "other_port": 0 if n == m else m + 1,
                "susceptance_s": siemens,
                "capacitance_f": siemens / omega if siemens > 0 else None,
                "inductance_h": -1 / (omega * siemens) if siemens < 0 else None,
            }
        )
    return rows


def _touchstone(B: np.ndarray, users: int, system: System) -> str:
    frequency = skrf.Frequency.from_f([system.carrier_hz], unit="Hz")
    network = skrf.Network(frequency=frequency, s=scattering_matrix(B)[None], z0=Z0, name="milac")
    network.comments = f" MiLAC: the first {users} of {len(B)} are stream inputs, the rest antennas"
    return str(network.write_touchstone(return_string=True, form="ri", skrf_comment=False))


def simulate_links(study: Study, methods: Sequence[Method]) -> None:
    evaluation = study.setting.evaluation
    samples = min(evaluation.link_samples, evaluation.samples or evaluation.link_samples)
    resolutions = sorted(set(evaluation.link_bits or (study.setting.system.dac_bits,)))
    settings = [
        study.setting.changed({"dac_bits": bits, "samples": samples}) for bits in resolutions
    ]
    results = study.run(settings, methods, "designs for the link")
    users, rows = [], []
    for setting, designs in zip(tqdm(settings, "simulating", leave=False), results, strict=True):
        for name, design in designs.items():
            label = {"dac_bits": setting.system.dac_bits, "method": name}
            measured = simulate(design, setting.system, evaluation.link_symbols, evaluation.seed)
            served = np.log2(1 + design.sinr) > SERVED_BIT_PER_HZ
            model_db, link_db = (
                10 * np.log10(sinr[served]) for sinr in (design.sinr, measured.sinr)
            )
            users += [
                label
                | {"sample": sample, "user": user, "model_sinr_db": model, "measured_sinr_db": link}
                for (sample, user), model, link in zip(
                    np.argwhere(served), model_db, link_db, strict=True
                )
            ]
            gaps = link_db - model_db if served.any() else np.zeros(1)
            rows.append(
                label
                | {
                    "mean_gap_db": float(gaps.mean()),
                    "worst_gap_db": float(gaps[abs(gaps).argmax()]),
                    "model_se": float(design.se.mean()),
                    "measured_se": float(milac.spectral_efficiency(measured.sinr).mean()),
                    "model_transmit_w": float(
                        milac.transmit_power(design.p, setting.system).mean()
                    ),
                    "measured_transmit_w": float(measured.transmit_power.mean()),
                }
            )
    write_csv(study.report.folder / "sweeps" / "link.csv", users)
    study.report.summary["link"] = rows
    _show_links(study, methods, rows, resolutions)


def _show_links(
    study: Study, methods: Sequence[Method], rows: list[dict[str, Any]], resolutions: list[int]
) -> None:
    figure, panels = plots.panels(2)
    for axes, gap, which in zip(
        panels, ("mean_gap_db", "worst_gap_db"), ("mean", "worst user"), strict=True
    ):
        for method in methods:
            own = [row for row in rows if row["method"] == method.name]
            plots.curve(axes, own, "dac_bits", gap, **method.style)
        plots.mark_values(axes, resolutions)
        axes.set(xlabel="DAC resolution (bits)", ylabel=f"SINR gap, {which} (dB)")
    plots.shared_legend(figure)
    study.report.heading("Simulated link")
    study.report.figure(
        "link", figure, rows, "Measured SINR less the model's, over the served users."
    )
    table = [
        {
            "Method": row["method"],
            "Bits": row["dac_bits"],
            "SINR gap, mean (dB)": f"{row['mean_gap_db']:+.3f}",
            "Worst (dB)": f"{row['worst_gap_db']:+.3f}",
            "SE, model": f"{row['model_se']:.3f}",
            "SE, measured": f"{row['measured_se']:.3f}",
            "Transmit W, model": f"{row['model_transmit_w']:.4f}",
            "Transmit W, measured": f"{row['measured_transmit_w']:.4f}",
        }
        for row in rows
    ]
    study.report.table(table, title="Simulated link")
