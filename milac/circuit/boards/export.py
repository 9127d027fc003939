"""A board's fixed network as a Touchstone file and its table of ports."""

from pathlib import Path

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import splu

from milac.circuit.boards.board import Board
from milac.circuit.boards.crossbar import GROUND, Crossbar
from milac.circuit.export import sweep_touchstone
from milac.support.storage import write_csv, write_text


def _incidence(nodes: np.ndarray, count: int) -> scipy.sparse.csr_array:
    """[count, elements] with a 1 at each one's node, unless that is the ground."""
    kept = np.flatnonzero(nodes != GROUND)
    return scipy.sparse.csr_array((np.ones(len(kept)), (nodes[kept], kept)), (count, len(nodes)))


def _scattering(board: Board, hertz: np.ndarray) -> np.ndarray:
    """[M, ports, ports] with a port in place of each part."""
    if not isinstance(fixed := board.fixed, Crossbar):
        return fixed.scattering(hertz, board.errors)
    elements, found = fixed.elements(hertz, board.errors), []
    first, second = (_incidence(each, fixed.nodes) for each in elements.ends)
    plus, minus, outer = (_incidence(n, fixed.nodes) for n in (*fixed.part_nodes, fixed.port_nodes))
    ports = scipy.sparse.hstack([outer, plus - minus])
    for own, mutual in zip(elements.own, elements.mutual, strict=True):
        Y = (first * own + second * mutual) @ first.T + (second * own + first * mutual) @ second.T
        voltages = splu((Y + ports @ ports.T).tocsc()).solve(2 * ports.toarray() + 0j)
        found.append(ports.T @ voltages - np.eye(ports.shape[1]))
    return np.stack(found)


def write_layout(board: Board, stem: Path, hertz: np.ndarray) -> tuple[Path, Path]:
    S, names = _scattering(board, hertz := np.unique(hertz)), board.port_names
    rows = [{"role": name} for name in names]
    for first, second in board.layout.ends.T:
        ends = {"joins": names[first], "and": "ground" if first == second else names[second]}
        rows.append({"role": "part"} | (ends if board.fixed.is_placed else {}))
    network, table = (stem.with_name(f"{stem.name}.{each}") for each in (f"s{len(rows)}p", "csv"))
    write_text(network, sweep_touchstone(hertz, S, f"its ports are named in {table.name}"))
    write_csv(table, [{"port": port} | row for port, row in enumerate(rows, 1)])
    return network, table
