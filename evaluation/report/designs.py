"""A method's designs as rows of a CSV, and as files of arrays."""

from typing import Any

import numpy as np
import scipy.io

from evaluation.methods import Method, file_name
from evaluation.study import Study
from milac import Design
from milac.support.storage import ARRAYS_FORMAT, atomic_file, write_arrays


def channel_rows(
    name: str, design: Design, columns: dict[str, np.ndarray], alpha: float
) -> list[dict[str, Any]]:
    extras = {
        "transmit_power_w": alpha * design.p.reshape(len(design.p), -1).sum(-1),
        "iterations": design.iterations,
        "stop_reason": design.stop_reason,
    }
    lists = {key: value.tolist() for key, value in (columns | extras).items() if value is not None}
    return [
        {"method": name, "sample": sample, **dict(zip(lists, values, strict=True))}
        for sample, values in enumerate(zip(*lists.values(), strict=True))
    ]


def method_rows(
    method: Method, design: Design, columns: dict[str, np.ndarray], alpha: float
) -> list[dict[str, Any]]:
    """`channel_rows`, where a model's seeds share its label."""
    seed = {"training_seed": method.seed} if method.group else {}
    return [row | seed for row in channel_rows(method.group or method.name, design, columns, alpha)]


def write_design(study: Study, name: str, design: Design) -> None:
    name = file_name(name)
    kept: tuple[str, ...] = (
        "W",
        "p",
        "H",
        "analog",
        "baseband",
        "network",
        "capacitance",
        "priorities",
        "min_rates",
    )
    kept += ("bound", "is_closed", "peak_volts")
    arrays = {key: value for key, value in design.arrays().items() if key in kept}
    if design.min_rates is not None:
        arrays |= {"rates": design.rates, "meets_floor": design.meets_floor}
    notes: dict[str, Any] = {} if design.coupling is None else {"coupling": design.coupling}
    if convention := study.setting.source.convention:
        notes["convention"] = convention.statement
        if convention.has_columns:
            arrays["h"] = convention.columns(design.H)
    write_arrays(study.report.folder / "designs" / f"{name}.npz", arrays | notes)
    if study.setting.evaluation.design_format == "mat":
        if design.W.nbytes >= 1 << 31:
            raise ValueError("a .mat variable holds at most 2 GB; the designs are in the .npz file")
        samples_last = {key: np.moveaxis(value, 0, -1) for key, value in arrays.items()}
        for key, value in arrays.items():
            if value.ndim == 4:  # so that W(:, :, m, s) is one subcarrier's or station's matrix
                samples_last[key] = value.transpose(2, 3, 1, 0)
        with atomic_file(study.report.folder / "designs" / f"{name}.mat") as file:
            scipy.io.savemat(file, {**samples_last, **notes, "format_version": ARRAYS_FORMAT})
