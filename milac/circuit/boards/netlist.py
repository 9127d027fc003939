"""A crossbar's lines and parts in a SPICE netlist, with the errors of a built one."""

import math

import numpy as np

from milac.circuit.boards.board import Board
from milac.circuit.boards.crossbar import GROUND, Crossbar
from milac.circuit.boards.errors import FEED_ERRORS, PART_ERRORS, BuiltParts
from milac.circuit.elements import Element, Placed, branch_lines, branches_of, placed
from milac.circuit.network import Z0


def _crossbar(board: Board) -> Crossbar:
    assert isinstance(board.fixed, Crossbar)
    return board.fixed


def _has_feeds(board: Board) -> bool:
    return not board.errors.keys().isdisjoint(FEED_ERRORS)


def _node_names(board: Board) -> dict[int, str]:
    names = {node: f"g{node}" for node in range(_crossbar(board).nodes)} | {GROUND: "0"}
    ports = {node: f"p{port}" for port, node in enumerate(_crossbar(board).port_nodes.tolist(), 1)}
    return names if _has_feeds(board) else names | ports


def _line(
    name: str, ends: tuple[str, str], ohms: float, seconds: float, nepers: float
) -> list[str]:
    """An ideal line, and then a matched attenuator for its loss."""
    (first, last), middle = ends, f"m{name}" if nepers else ends[1]
    lines = [f"T{name} {first} 0 {middle} 0 Z0={ohms:.17g} TD={seconds:.17g}"]
    if not nepers:
        return lines
    shunt = f"0 {ohms / math.tanh(nepers / 2):.17g}"
    series = f"R{name} {middle} {last} {ohms * math.sinh(nepers):.17g}"
    return [*lines, series, f"R{name}a {middle} {shunt}", f"R{name}b {last} {shunt}"]


def crossbar_lines(board: Board) -> list[str]:
    """All that is fixed. A feed's phase is a delay, and so holds at the carrier alone."""
    fixed, names, errors = _crossbar(board), _node_names(board), board.errors
    found = [f"* The lines of a crossbar at a pitch of {fixed.pitch_mm:g} mm."]
    for n, (a, b, *line) in enumerate(zip(*fixed.line_nodes, *fixed.lines(errors), strict=True)):
        found += _line(f"line{n}", (names[a], names[b]), *line)
    nodes, farads = fixed.capacitors(errors)
    for n, (a, b, each) in enumerate(zip(*nodes, farads, strict=True)):
        found.append(f"Cfixed{n} {names[a]} {names[b]} {each:.17g}")
    nepers, radians = (errors.get(name, np.zeros(board.ports)) for name in FEED_ERRORS)
    seconds = (math.pi + (math.pi - radians) % math.tau) / board.parts.omega
    for n, node in enumerate(fixed.port_nodes if _has_feeds(board) else ()):
        found += _line(f"feed{n + 1}", (f"p{n + 1}", names[node]), Z0, seconds[n], -nepers[n])
    return found


def _built(
    name: str, ends: tuple[str, str], branches: list[list[Element]], own: dict[str, float]
) -> Placed:
    """`BuiltParts.admittance` as elements, for one part's errors."""
    (first, second), kept = ends, 1 - own["stuck"]

    def weakened(branch: list[Element]) -> list[Element]:
        return [
            e._replace(value=e.value * kept if e.letter == "C" else e.value / kept) for e in branch
        ]

    beside = [branch for branch in branches if branch[0].role == "shunt"]
    tuned = [weakened(branch) for branch in branches if kept and branch not in beside]
    beside += [[Element("C", "stray", own["stray_f"])]] if own["stray_f"] else []
    beside += [[Element("R", "stray", 1 / own["stray_s"])]] if own["stray_s"] else []
    series = [Element("R", "error", own["ohms"]), Element("L", "error", own["henries"])]
    series = weakened([each for each in series if each.value and kept])
    inner = placed(name, middle := f"e{name}" if series else first, second, tuned)
    lines = placed(name, first, second, beside).lines + branch_lines(
        f"{name}e", first, middle, series
    )
    return inner._replace(lines=lines + inner.lines)


def parts_on_crossbar(board: Board, capacitance: np.ndarray) -> list[Placed]:
    names, nodes, found = _node_names(board), _crossbar(board).part_nodes, []
    farads = BuiltParts(board.parts, board.errors).farads(board.part_values(capacitance))
    for n, (first, second) in enumerate(board.layout.ends.T + 1):
        own = {kind: board.errors[kind][n] if kind in board.errors else 0.0 for kind in PART_ERRORS}
        name, ends = (
            f"{first}_{second * (first != second)}",
            (names[nodes[0, n]], names[nodes[1, n]]),
        )
        found.append(_built(name, ends, branches_of(board.parts, float(farads[n])), own))
    return found
