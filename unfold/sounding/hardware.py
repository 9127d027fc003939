"""The real parts that a sounder probes and serves with."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch

from milac import Board, System
from milac.circuit.boards.storage import board_from, stored_board
from milac.circuit.layout import Layout, layout_of
from milac.circuit.lossy import band_frequencies
from milac.circuit.part_storage import KINDS, part_from, stored_part
from milac.circuit.parts import Part, checked_part, is_stock
from milac.circuit.wirings import checked_wiring

COUPLED_PARTS = (
    "a learned estimator for real --parts has probes for isolated antennas, and takes no coupling"
)


class Hardware(NamedTuple):
    part: Part  # at its carrier
    wiring: np.ndarray  # [K + N, K + N]
    frequencies: np.ndarray  # [subcarriers or 1] hertz
    board: Board | None = None  # with that part and that wiring

    @classmethod
    def of(
        cls, parts: Part, wiring: Any, system: System, users: int, antennas: int, band: int | None
    ) -> "Hardware":
        part = checked_part(parts, system.carrier_hz)
        part.check_band(hertz := band_frequencies(system, band or 1))
        return cls(part, checked_wiring(wiring, users, antennas), hertz)

    @classmethod
    def on_board(
        cls, board: Board, system: System | None = None, band: int | None = None
    ) -> "Hardware":
        board = board.at((system := system or System()).carrier_hz)
        board.check_band(hertz := band_frequencies(system, band or 1))
        return cls(board.parts, board.layout.wiring, hertz, board)

    @classmethod
    def of_options(
        cls, options: dict[str, Any], system: System, users: int, antennas: int, band: int | None
    ) -> "Hardware":
        """For `PartSettings.options`."""
        if "board" in options:
            return cls.on_board(options["board"], system, band)
        return cls.of(options["parts"], options["wiring"], system, users, antennas, band)

    def layout(self, users: int, antennas: int) -> Layout:
        if not self.board:
            return layout_of(self.wiring, users, antennas)
        if (own := (self.board.users, self.board.antennas)) != (users, antennas):
            raise ValueError(f"the board is for K, N = {own}, and not for {users, antennas}")
        return self.board.layout

    @property
    def format_version(self) -> int:
        """The oldest of an estimator's file that holds it."""
        return 1 if is_stock(self.part) and not self.board else 2

    def stored_form(self) -> dict[str, Any]:
        if type(self.part) not in KINDS.values():
            raise ValueError(
                "a learned estimator's file holds a Varactor, a FiniteQ or a MeasuredPart, and not "
                f"{type(self.part).__name__}; save its state_dict, and build the estimator in your "
                "own code"
            )
        facts, table = stored_part(self.part)
        arrays = {"wiring": self.wiring, "frequencies": self.frequencies}
        groups = {"table": table, "board": stored_board(self.board) if self.board else {}}
        return facts | _tensors(arrays) | {n: _tensors(own) for n, own in groups.items() if own}

    @classmethod
    def from_stored(cls, stored: dict[str, Any]) -> "Hardware":
        table, board = (
            {n: v.numpy() for n, v in stored.get(g, {}).items()} for g in ("table", "board")
        )
        part, own = part_from(stored, table), board_from(board, Path("it")) if board else None
        assert part
        return cls(part, stored["wiring"].numpy(), stored["frequencies"].numpy(), own)

    def is_same(self, other: "Hardware") -> bool:
        own, theirs = ((h.part.signature(), h.board and h.board.fingerprint) for h in (self, other))
        return own == theirs and all(map(np.array_equal, self[1:3], other[1:3]))


def _tensors(arrays: dict[str, np.ndarray]) -> dict[str, torch.Tensor]:
    return {name: torch.tensor(values) for name, values in arrays.items()}
