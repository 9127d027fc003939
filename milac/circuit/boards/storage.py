"""A board on disk: arrays and plain values, read without unpickling code."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from milac.circuit.boards.board import Board, Calibration
from milac.circuit.boards.crossbar import Crossbar
from milac.circuit.boards.port_tables import PortTable
from milac.circuit.boards.simulated import Simulated
from milac.circuit.part_storage import part_from, stored_part
from milac.circuit.parts import Part
from milac.support.storage import check_version, read_arrays, write_arrays

BOARD_FORMAT = 1
_ERROR, _PART = "error.", "part."


def stored_board(board: Board) -> dict[str, np.ndarray]:
    fixed, (part, arrays) = board.fixed, stored_part(board.parts)
    arrays = {_PART + name: values for name, values in arrays.items()}
    arrays |= {_ERROR + name: values for name, values in board.errors.items()}
    facts: dict[str, Any] = {"format": BOARD_FORMAT, "part": part}
    facts["calibration"] = board.calibration and board.calibration._asdict()
    if isinstance(fixed, Crossbar):
        facts["crossbar"] = asdict(fixed)
    else:
        facts |= {"users": fixed.users, "is_placed": fixed.is_placed}
        arrays |= {"hertz": fixed.hertz, "S": fixed.S}
        arrays |= {"order": fixed.table.order, "wiring": fixed.table.wiring}
    return arrays | {"board": np.frombuffer(json.dumps(facts).encode(), np.uint8)}


def board_from(arrays: dict[str, np.ndarray], path: Path, parts: Part | None = None) -> Board:
    """`path` names the source in a message."""

    def group(prefix: str) -> dict[str, np.ndarray]:
        return {n.removeprefix(prefix): v for n, v in arrays.items() if n.startswith(prefix)}

    if "board" not in arrays:
        raise ValueError(f"{path} holds no board, which Board.save or milac-calibrate writes")
    try:
        facts = dict(json.loads(arrays["board"].tobytes()))
    except (ValueError, TypeError) as error:
        raise ValueError(f"{path} is damaged: its description cannot be read") from error
    check_version(path, facts.get("format"), BOARD_FORMAT)
    try:
        fit: dict[str, Any] = {
            n: (*v,) if type(v) is list else v for n, v in (facts["calibration"] or {}).items()
        }
        own, errors = part_from(facts["part"], group(_PART)), group(_ERROR)
        board = Board(_fixed(facts, arrays), own or parts or Board.parts, errors)
        vars(board)["calibration"] = Calibration(**fit) if fit else None
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise ValueError(f"{path} is damaged: its arrays do not fit its board") from error
    if parts is None and own is None:
        name = facts["part"]["kind"]
        raise ValueError(f"{path} is for parts of the class {name}; give them to Board.load")
    return board.with_parts(parts) if own and parts else board


def _fixed(facts: dict[str, Any], arrays: dict[str, np.ndarray]) -> Crossbar | Simulated:
    if "crossbar" in facts:
        return Crossbar(**facts["crossbar"])
    table = PortTable(facts["users"], arrays["order"], arrays["wiring"], facts["is_placed"])
    fixed, ports = Simulated(arrays["hertz"], arrays["S"], table), len(table.order)
    if fixed.S.shape != (len(fixed.hertz), ports, ports) or not np.isfinite(fixed.S).all():
        raise ValueError("S does not fit the table")
    return fixed


def write(path: Path, board: Board) -> None:
    write_arrays(path, stored_board(board))


def read(path: Path, parts: Part | None) -> Board:
    if not path.is_file():
        raise ValueError(f"the board's file {path} does not exist")
    return board_from(read_arrays(path), path, parts)
