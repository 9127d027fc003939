"""The flags that turn real parts and boards on, in every command."""

from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any, Literal

from milac.circuit.boards.board import Board
from milac.circuit.measured_part import MeasuredPart
from milac.circuit.parts import FiniteQ, Part, Varactor
from milac.formats import is_touchstone_file
from milac.support.command import flag, suggestion
from milac.support.options import check_fields, option
from milac.support.storage import fingerprint, stamped

CROSSBAR = "crossbar"
_OF_PART = {
    "varactor": {
        "part_ohms": "ohms",
        "part_shunt_h": "shunt_h",
        "part_series_h": "series_h",
        "part_lowest_f": "lowest_f",
        "part_highest_f": "highest_f",
        "part_max_volts": "max_volts",
    },
    "finite-q": {"part_q": "q"},
    "measured": {"part_table": "path", "part_shunt_h": "shunt_h", "part_max_volts": "max_volts"},
    "saved": {"part_max_volts": "max_volts"},
}
_OF_CROSSBAR = {
    "pitch_mm": "pitch_mm",
    "line_ohms": "line_ohms",
    "line_permittivity": "permittivity",
    "line_loss_db_per_m": "loss_db_per_m",
}
BOARD_SETTINGS = ("board", "board_ports", *_OF_CROSSBAR)


@dataclass(frozen=True, kw_only=True)
class PartSettings:
    parts: Literal["ideal", "varactor", "finite-q", "measured", "saved"] = option(
        "ideal", "the MiLAC's admittances; --part-table and --board imply theirs"
    )
    wiring: str | None = option(None, "full, stem, star or a saved file (default: star)")
    control_bits: int | None = option(
        None, "control resolution of each part in bits (default: continuous)", low=1, high=16
    )
    part_ohms: float | None = option(None, "a varactor's R (default: 1)", low=0, high=1e4)
    part_shunt_h: float | None = option(
        None,
        "a varactor's L1 (default: 2.5e-9 at 3.5 GHz), or an inductor across a measured part",
        above=0,
    )
    part_series_h: float | None = option(
        None, "a varactor's L2 (default: 0.7e-9 at 3.5 GHz)", low=0
    )
    part_lowest_f: float | None = option(
        None, "a varactor's lowest C (default: 0.47e-12 at 3.5 GHz)", above=0
    )
    part_highest_f: float | None = option(
        None, "a varactor's highest C (default: 2.35e-12 at 3.5 GHz)", above=0
    )
    part_max_volts: float | None = option(
        None, "limit on a varactor's peak voltage (default: none)", above=0
    )
    part_q: float | None = option(None, "a finite-Q part's Q (default: 50)", above=0)
    part_table: str | None = option(
        None, "file with a measured part's bias against its impedance or S-parameters"
    )
    board: str | None = option(
        None, "crossbar, a saved board, or a Touchstone file (default: the parts meet at one point)"
    )
    board_ports: str | None = option(
        None, "table of the stream, antenna or part at each port of that Touchstone file"
    )
    pitch_mm: float | None = option(
        None,
        "a crossbar's distance between crossings (default: 1, and a range in a wide training)",
        low=1e-6,
        high=1e3,
    )
    line_ohms: float | None = option(None, "its lines' impedance (default: 50)", low=1, high=1e3)
    line_permittivity: float | None = option(
        None, "their effective permittivity (default: 2.8)", low=1, high=1e3
    )
    line_loss_db_per_m: float | None = option(None, "their loss (default: 4)", low=0, high=1e4)

    def __post_init__(self) -> None:
        check_fields(self)
        self._check_board()
        if self.parts == "ideal" and (self.board or self.part_table):
            implied = "measured" if self.part_table else "varactor"
            vars(self)["parts"] = "saved" if self._is_saved else implied
        if (self.parts == "saved") != self._is_saved:
            raise ValueError("--parts saved is for a saved --board, which takes no other parts")
        if self.parts == "measured" and not self.part_table:
            raise ValueError("--parts measured needs --part-table")
        for name, value in vars(self).items():
            owners = [kind for kind, names in _OF_PART.items() if name in names] or [*_OF_PART]
            if name != "parts" and value is not None and self.parts not in owners:
                kinds = [kind for kind in owners if kind != "saved"]
                raise ValueError(f"{flag(name)} applies only with --parts {' or '.join(kinds)}")

    @property
    def is_crossbar(self) -> bool:
        return str(self.board).lower() == CROSSBAR

    @property
    def _is_saved(self) -> bool:
        return bool(self.board) and not (self.is_crossbar or self.board_ports)

    def _check_board(self) -> None:
        for name in (name for name in _OF_CROSSBAR if getattr(self, name) is not None):
            if not self.is_crossbar:
                raise ValueError(f"{flag(name)} applies only with --board crossbar")
        if self.board_ports and (not self.board or self.is_crossbar):
            raise ValueError("--board-ports applies only with a Touchstone file as --board")
        if self.board and self.wiring:
            raise ValueError("--wiring does not combine with --board, which has its own")
        if self._is_saved and is_touchstone_file(Path(str(self.board)).expanduser()):
            raise ValueError("a Touchstone file as --board needs --board-ports, its table of ports")

    def _given(self, names: dict[str, str]) -> dict[str, Any]:
        return {own: v for name, own in names.items() if (v := getattr(self, name)) is not None}

    def chosen_part(self) -> Part:
        given = self._given(_OF_PART[self.parts])
        if self.parts == "saved":
            part: Any = _board_in(*self._board_files()).parts
            if given and not isinstance(part, Varactor | MeasuredPart):
                raise ValueError("--part-max-volts applies only to varactors and measured parts")
            return replace(part, **given) if given else part
        if self.parts == "measured":
            return _part_in(stamped(given.pop("path")), **given)
        return (Varactor if self.parts == "varactor" else FiniteQ)(**given)

    def _board_files(self) -> list[tuple[Path, int]]:
        if not Path(name := str(self.board)).expanduser().exists():
            raise ValueError(
                f"--board takes {CROSSBAR} or a file, and {name} does not exist"
                + suggestion(name, [CROSSBAR])
            )
        return [stamped(each) for each in (self.board, self.board_ports) if each]

    def chosen_board(self, users: int, antennas: int) -> Board:
        """A crossbar takes that size, and a file has its own."""
        if self.is_crossbar:
            return Board.crossbar(
                users, antennas, **self._given(_OF_CROSSBAR), parts=self.chosen_part()
            )
        return _board_in(*self._board_files()).with_parts(self.chosen_part())

    def options(self, users: int = 4, antennas: int = 64) -> dict[str, Any]:
        """The keyword arguments for `tune`, or with a board for `Problem`; none for ideal parts."""
        if self.parts == "ideal":
            return {}
        own = {"parts": self.chosen_part(), "control_bits": self.control_bits}
        if self.board:
            return own | {"board": self.chosen_board(users, antennas)}
        return own | {"wiring": self.wiring or "star"}

    def inputs(self) -> dict[str, str]:
        """What a run's folder must match."""
        board = () if self.is_crossbar else (self.board, self.board_ports)
        files = {"the board's files": board, "the part's table": [self.part_table]}
        return {
            name: fingerprint([Path(path).expanduser().read_bytes() for path in paths if path])
            for name, paths in files.items()
            if any(paths)
        }


@lru_cache(maxsize=2)
def _board_in(board: tuple[Path, int], ports: tuple[Path, int] | None = None) -> Board:
    return Board.from_touchstone(board[0], ports[0]) if ports else Board.load(board[0])


@lru_cache(maxsize=2)
def _part_in(table: tuple[Path, int], **fields: float) -> MeasuredPart:
    return MeasuredPart.from_file(table[0], **fields)
