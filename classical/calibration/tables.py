"""The CSV files between a calibration and a laboratory. All their numbers count from 1."""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from milac import Board
from milac.formats import is_text_file, read_array, read_cells
from milac.formats.names import plain
from milac.support.storage import write_csv

MOST_DISAGREEMENT = 0.02  # between a capacitance and its bias, as a share of the former
_NAMES = {
    "setting": "settings?|state",
    "part": "parts?",
    "beacon": "beacons?",
    "chain": "(rf)?chains?|streams?",
    "bias_volts": "bias(v|volts)?",
    "capacitance_pf": "capacitancepf",
    "real": "real|re|i",
    "imag": "imag(inary)?|im|q",
    "magnitude_db": "(magnitude|mag|gain)db",
    "phase_deg": "(phase|angle)(deg(rees)?)",
}
_GAP = re.compile(r"(?i)|-+|\?|#?n/?a|null|none|missing|#[a-z/0]+[!?]")


class _Table:
    """A row for each entry of an array, whose indices stand in the first of its named columns."""

    def __init__(self, path: Path, **sizes: int | None) -> None:
        rows, self.path = [*read_cells(path).items()], path
        heads = (n for n, (_, cells) in enumerate(rows) if {*sizes} <= {*map(_known, cells)})
        if (head := next(heads, None)) is None:
            raise ValueError(f"{path} needs a header with the columns {', '.join(sizes)}")
        self.names = [*map(_known, rows[head][1])]
        if twice := [name for name in self.names if name and self.names.count(name) > 1]:
            raise ValueError(f"{path} has several columns for {twice[0]}; keep one")
        self.rows = dict(rows[head + 1 :])
        for line, cells in self.rows.items():
            if any(cells[len(self.names) :]):
                raise ValueError(f"{path}: line {line} has more cells than the header has names")
        if not self.rows:
            raise ValueError(f"{path} has no row below its header")
        self.indices = tuple(self._index(name, size) for name, size in sizes.items())
        self.shape = tuple(
            s or i.max() + 1 for s, i in zip(sizes.values(), self.indices, strict=True)
        )
        flat = np.ravel_multi_index(self.indices, self.shape)
        if len(again := np.setdiff1d(np.arange(len(flat)), np.unique(flat, return_index=True)[1])):
            line = [*self.rows][again[0]]
            raise ValueError(f"{path}: line {line} repeats the {' and '.join(sizes)} of another")

    def _index(self, name: str, size: int | None) -> np.ndarray:
        values, most = self._column(name), size or len(self.rows)
        for line, value in zip(self.rows, values, strict=True):
            if not (1 <= value <= most and value % 1 == 0):
                raise ValueError(f"{self.path}: the {name} on line {line} must be from 1 to {most}")
        return values.astype(int) - 1

    def _column(self, name: str) -> np.ndarray:
        found, at = [], self.names.index(name)
        for line, cells in self.rows.items():
            cell = cells[at] if at < len(cells) else ""
            try:
                found.append(math.nan if _GAP.fullmatch(cell) else float(cell.replace(",", ".")))
            except ValueError:
                fault = f"line {line} has {cell[:40]!r} as its {name}, which is no number"
                raise ValueError(f"{self.path}: {fault}") from None
        return np.array(found)

    def array(self, name: str) -> np.ndarray | None:
        """With NaN where a row or a cell is missing."""
        if name not in self.names:
            return None
        found = np.full(self.shape, np.nan)
        found[self.indices] = self._column(name)
        return found


def _known(name: str) -> str | None:
    own = plain(name.replace("°", "deg"))
    return next((each for each, words in _NAMES.items() if re.fullmatch(words, own)), None)


def write_settings(path: Path, board: Board, capacitance: np.ndarray) -> None:
    columns = {"capacitance_pf": 1e12 * board.part_values(capacitance)}
    if hasattr(board.parts, "bias_volts"):
        columns["bias_volts"] = board.bias_volts(capacitance)
    rows = [
        {"setting": setting + 1, "part": part + 1, "name": board.part_names[part]}
        | {name: round(float(values[setting, part]), 7) for name, values in columns.items()}
        for setting, part in np.ndindex(columns["capacitance_pf"].shape)
    ]
    write_csv(path, rows)


def read_settings(path: Path, board: Board) -> np.ndarray:
    """Capacitances [settings, K + N, K + N], by the bias where there is one."""
    table = _Table(path, setting=None, part=len(board.part_names))
    picofarads, volts = table.array("capacitance_pf"), table.array("bias_volts")
    farads, part = None if picofarads is None else picofarads / 1e12, board.parts
    if volts is not None and hasattr(part, "bias_volts"):
        by_bias = _farads_at(part, volts)
        if farads is not None and (abs(farads / by_bias - 1) > MOST_DISAGREEMENT).any():
            setting, index = np.argwhere(abs(farads / by_bias - 1) > MOST_DISAGREEMENT)[0] + 1
            raise ValueError(
                f"{path}: the capacitance of part {index} in setting {setting} is not that of its "
                "bias; remove the column that was not used"
            )
        farads = by_bias
    if farads is None:
        raise ValueError(f"{path} needs a column bias_volts or capacitance_pf")
    for setting, index in np.argwhere(~np.isfinite(farads))[:1] + 1:
        raise ValueError(f"{path} has no value in range for part {index} in setting {setting}")
    return np.asarray(board.layout.matrix(farads))


def _farads_at(part: Any, volts: np.ndarray) -> np.ndarray:
    """NaN beyond the part's range."""
    farads = np.geomspace(part.capacitances()[0], part.capacitances()[-1], 1 << 16)
    order = (biases := part.bias_volts(farads)).argsort()
    is_within = abs(volts - volts.clip(biases.min(), biases.max())) <= 0.01 * np.ptp(biases)
    return np.where(is_within, np.interp(volts, biases[order], farads[order]), np.nan)


def write_empty_readings(path: Path, shape: tuple[int, int, int]) -> None:
    names, blank = ("setting", "beacon", "chain"), {"real": "", "imag": ""}
    indices = np.argwhere(np.ones(shape)) + 1
    write_csv(path, [dict(zip(names, row, strict=True)) | blank for row in indices.tolist()])


def read_readings(path: Path, settings: int, beacons: int, users: int) -> np.ndarray:
    """[settings, R, K], from the table or from a file with that array."""
    if path.is_file() and not is_text_file(path):
        return read_array(path)
    table = _Table(path, setting=settings, beacon=beacons, chain=users)
    real, imaginary, decibels, degrees = map(
        table.array, ("real", "imag", "magnitude_db", "phase_deg")
    )
    with np.errstate(all="ignore"):
        if real is not None and imaginary is not None and np.isfinite(real).any():
            return np.asarray(real + 1j * imaginary)
        if decibels is not None and degrees is not None:
            return np.asarray(10 ** (decibels / 20) * np.exp(1j * np.deg2rad(degrees)))
    raise ValueError(
        f"{path} needs readings in columns real and imag, or magnitude_db and phase_deg"
    )
