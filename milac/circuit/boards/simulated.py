"""Any layout, as a field solver's S-parameters with a port for each stream, antenna and part."""

import math
import os
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from milac.circuit.boards.crossbar import LINE_ERRORS
from milac.circuit.boards.port_tables import Ports, PortTable, port_table
from milac.circuit.coupling import RECIPROCAL
from milac.circuit.layout import Layout, split_wiring
from milac.circuit.network import Z0
from milac.formats import read_touchstone_file
from milac.formats.contents import Refusal
from milac.formats.sweeps import check_covered, interpolated
from milac.support.notices import warn_caller

MOST_PARTS = 2048  # the solve is cubic in them
ROUNDING, MOST_GAIN = 1e-4, 2e-3  # in amplitude; a field solver's mesh leaves about 1e-3
BEYOND = 1.0  # the sweep's own span, by which an error of length may reach past either end
REMEMBERED = 64  # frequencies
MOST_DOUBT = 1e-3  # on an interpolated entry; the parts' resonances magnify it


@dataclass(frozen=True, eq=False)
class Simulated:
    hertz: np.ndarray  # [frequencies], rising
    S: np.ndarray  # [frequencies, ports, ports] for Z0, in the table's order
    table: PortTable

    description = "a simulated layout"

    @classmethod
    def read(cls, path: str | os.PathLike[str], ports: Ports) -> "Simulated":
        found = read_touchstone_file(file := Path(path).expanduser())
        table = port_table(ports, found.matrices.shape[1])
        hertz, rows = np.unique(found.hertz, return_index=True)
        try:
            if len(table.order) - len(table.wiring) > MOST_PARTS:
                raise Refusal(f"it has more than {MOST_PARTS} parts, which is the limit")
            if len(hertz) < len(found.hertz):
                raise Refusal("it has a frequency more than once; export one sweep of one layout")
            S = np.stack([found.scattering(row, Z0) for row in rows])
            doubts = [*found.doubts, *_doubts(hertz, S)]
        except Refusal as refusal:
            raise ValueError(f"{file}: {refusal}") from None
        if doubts:
            warnings.warn(f"{file}: {'. Also, '.join(doubts)}", stacklevel=3)
        return cls(hertz, ((S + S.swapaxes(1, 2)) / 2)[:, table.order][:, :, table.order], table)

    @property
    def users(self) -> int:
        return self.table.users

    @property
    def antennas(self) -> int:
        return len(self.table.wiring) - self.users

    @property
    def is_placed(self) -> bool:
        return self.table.is_placed

    @cached_property
    def layout(self) -> Layout:
        return split_wiring(self.table.wiring, self.users)

    def error_sizes(self) -> dict[str, int]:
        """The logarithms of two factors on the whole network: on its impedance, and on its size."""
        return {"line_ohms": 1} | ({"line_length": 1} if len(self.hertz) > 1 else {})

    def check_band(self, hertz: np.ndarray) -> None:
        check_covered(self.hertz, hertz, "the board's Touchstone file")

    @cached_property
    def _passive_at(self) -> Callable[[float], tuple[np.ndarray, float]]:
        """S without the gain that rounding may leave, and a guess at its error."""

        @lru_cache(maxsize=REMEMBERED)
        def at(hertz: float) -> tuple[np.ndarray, float]:
            S, doubt = interpolated(self.hertz, self.S, hertz)
            squares, vectors = np.linalg.eigh(S.conj().T @ S)
            return S @ (vectors / np.sqrt(squares.clip(min=1))) @ vectors.conj().T, doubt

        return at

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_passive_at"}

    def scattering(self, hertz: np.ndarray, errors: Mapping[str, np.ndarray]) -> np.ndarray:
        """[M, ports, ports]. A longer network is taken to act as at a higher frequency."""
        self.check_band(hertz)
        log_ohms, log_length = (float(np.sum(errors.get(name, 0))) for name in LINE_ERRORS[:2])
        reach = BEYOND * np.ptp(self.hertz)
        shifted = (hertz * math.exp(log_length)).clip(self.hertz[0] - reach, self.hertz[-1] + reach)
        matrices, doubts = zip(*map(self._passive_at, shifted.tolist()), strict=True)
        if max(doubts) > MOST_DOUBT and not log_length:  # a twin has an error of its own
            warn_caller(
                "the board's Touchstone file is too coarse to interpolate within the band; "
                "export it at more frequencies"
            )
        S, step, identity = np.stack(matrices), math.tanh(log_ohms / 2), np.eye(self.S.shape[1])
        return np.linalg.solve(identity + step * S, S + step * identity) if step else S


def _doubts(hertz: np.ndarray, S: np.ndarray) -> list[str]:
    """Raise unless it is reciprocal and passive."""
    skew = abs(S - S.swapaxes(1, 2))
    if skew.max() > RECIPROCAL:
        row, *pair = np.unravel_index(skew.argmax(), S.shape)
        raise Refusal(
            "it is not reciprocal: S({0},{1}) and S({1},{0})".format(*np.add(pair, 1))
            + f" differ by {skew.max():.3g} at {hertz[row] / 1e9:g} GHz"
        )
    gains = np.linalg.norm(S + S.swapaxes(1, 2), 2, (1, 2)) / 2
    fault = (
        f"its largest singular value is {gains.max():.5f} at {hertz[gains.argmax()] / 1e9:g} GHz"
    )
    if gains.max() > 1 + MOST_GAIN:
        raise Refusal(f"it is not passive: {fault}; refine the mesh, or enforce passivity")
    return [f"{fault}, and is taken as 1"] * bool(gains.max() > 1 + ROUNDING)
