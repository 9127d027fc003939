"""Which port of a simulated layout is which stream, antenna or part."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from milac.formats import read_cells
from milac.formats.contents import Refusal
from milac.formats.names import plain
from milac.formats.text import NOTES

STREAM, ANTENNA, PART, GROUND = "stream", "antenna", "part", "ground"
_WORDS = {
    STREAM: "streams?|s|inputs?|in|(rf)?chains?",
    ANTENNA: "antennas?|ant|a|outputs?|out",
    PART: "parts?|varactors?|c|d",
    GROUND: "ground|gnd|shunt",
}
_PORT_COLUMN = r"(touchstone)?ports?(no|nr|num|number|index)?"
EXPECTED = "rows such as `1, stream 1`, `5, antenna 1` and `9, part, stream 1, antenna 1`"
Ports = str | os.PathLike[str] | Sequence[str]
Name = tuple[str, int | None]  # a role, and any number after it


class PortTable(NamedTuple):
    users: int
    order: np.ndarray  # the file's ports from 0: the streams, the antennas, and then the parts
    wiring: np.ndarray  # [K + N, K + N] the parts' places, which `order` follows by rows
    is_placed: bool  # whether the table gave each part a place of its own


def port_table(ports: Ports, count: int) -> PortTable:
    """From a file, or from a text for each of the `count` ports."""
    if not isinstance(ports, str | os.PathLike):
        if not all(isinstance(each, str) for each in ports):
            raise ValueError('ports must be a file, or a text such as "stream 1" for each port')
        return _table([*enumerate(ports, 1)], count, "the list of ports")
    rows = read_cells(path := Path(ports).expanduser())
    try:
        return _table(_numbered([*rows.items()]), count, "it")
    except Refusal as refusal:
        raise ValueError(f"{path}: {refusal}") from None


def _numbered(rows: list[tuple[int, list[str]]]) -> list[tuple[int, str]]:
    """Each row's port, and the rest of its text."""
    first = next((n for n, (_, cells) in enumerate(rows) if _has_port(cells)), len(rows))
    header = rows[first - 1][1] if first else []
    named = (n for n, name in enumerate(header) if re.fullmatch(_PORT_COLUMN, plain(name)))
    column, found = next(named, 0), []
    skipped = {column, *(n for n, name in enumerate(header) if NOTES.fullmatch(name))}
    roles = {n for n, name in enumerate(header) if plain(name) in ("role", "kind", "type")}
    for line, cells in rows[first:]:
        if not (
            port := re.fullmatch(r"(?i)(?:p|port)? ?(\d+)(?:[.,]0*)?", (cells[column:] or [""])[0])
        ):
            raise Refusal(f"line {line} has no port number; it takes {EXPECTED}")
        rest = sorted({*range(len(cells))} - skipped, key=lambda n: (n not in roles, n))
        found.append((int(port[1]), " ".join(cells[n] for n in rest)))
    return found


def _has_port(cells: list[str]) -> bool:
    words = re.findall(r"[a-z]+", " ".join(cells).lower())
    return any(map(_role, words)) and any(re.fullmatch(r"(?i)(p|port)? ?[\d.,]+", c) for c in cells)


def _role(word: str) -> str | None:
    return next((role for role, words in _WORDS.items() if re.fullmatch(words, word)), None)


def _names(port: int, text: str) -> list[Name]:
    pairs = re.findall(r"([^\W\d_]+)[\W_]*(\d+)?(?:[.,]0+\b)?|(\d+)", text.lower())
    names = [(_role(word), int(number) if number else None) for word, number, _ in pairs]
    is_known = names and all(role for role, _ in names) and names[0][0] != GROUND
    if not is_known or len(names) > (4 if names[0][0] == PART else 1):
        raise Refusal(f"port {port} is {text.strip()!r}, and the table takes {EXPECTED}")
    return [(str(role), number) for role, number in names]


def _table(rows: list[tuple[int, str]], count: int, subject: str) -> PortTable:
    listed = [port for port, _ in rows]
    if twice := [port for port in listed if listed.count(port) > 1]:
        raise Refusal(f"{subject} names port {twice[0]} twice")
    if {*listed} != {*range(1, count + 1)}:
        wrong = min({*listed} ^ {*range(1, count + 1)})
        fault = "is not among them" if wrong in listed else "is missing"
        raise Refusal(
            f"{subject} must name the ports 1 to {count} of the Touchstone file, and port {wrong} "
            f"{fault}"
        )
    named = {port - 1: _names(port, text) for port, text in sorted(rows)}
    streams, antennas = (_in_order(named, role, subject) for role in (STREAM, ANTENNA))
    if len(streams) > len(antennas):
        raise Refusal(f"{subject} has {len(streams)} streams, and only {len(antennas)} antennas")
    outer = [*((STREAM, n) for n in streams), *((ANTENNA, n) for n in antennas)]
    parts = {port: names[1:] for port, names in named.items() if names[0][0] == PART}
    if not parts:
        raise Refusal(f"{subject} names no part, so nothing could be tuned")
    places = {port: _place(port, ends, outer) for port, ends in parts.items()}
    owners = _owners(places, len(streams), len(outer))
    order = [*streams.values(), *antennas.values(), *(owners[each] for each in sorted(owners))]
    wiring, (first, second) = np.zeros((len(outer),) * 2, bool), np.array([*owners]).T
    wiring[first, second] = wiring[second, first] = True
    is_placed = all(places[port] == place for place, port in owners.items())
    return PortTable(len(streams), np.array(order), wiring, is_placed)


def _in_order(named: dict[int, list[Name]], role: str, subject: str) -> dict[int, int]:
    """The port of each number. Without numbers, they count in the order of the ports."""
    own = [(names[0][1], port) for port, names in named.items() if names[0][0] == role]
    if not own:
        raise Refusal(f"{subject} names no {role}")
    if all(number is None for number, _ in own):
        return {number: port for number, (_, port) in enumerate(own, 1)}
    ports = {number: port for number, port in own if number is not None}
    if sorted(ports) not in ([*range(first, first + len(own))] for first in (0, 1)):
        raise Refusal(f"{subject} must number its {len(own)} {role}s from 1, and each once")
    return dict(sorted(ports.items()))


def _place(port: int, ends: list[Name], outer: Sequence[Name]) -> tuple[int, int] | None:
    """In the matrix of capacitances, where the table tells what the part joins."""
    ends = [end for end in ends if end[0] != GROUND]
    if unknown := [f"{role} {number}" for role, number in ends if (role, number) not in outer]:
        raise Refusal(f"the part at port {port + 1} joins {unknown[0]}, which no port is")
    if len(ends) > 2:
        raise Refusal(f"the part at port {port + 1} joins more than two ports")
    indices = [outer.index(end) for end in ends]
    return (min(indices), max(indices)) if ends else None


def _owners(
    places: dict[int, tuple[int, int] | None], users: int, outer: int
) -> dict[tuple[int, int], int]:
    """The port at each place. A part without one takes the next that is free."""
    if len(places) > (most := outer * (outer + 1) // 2):
        raise Refusal(
            f"its {len(places)} parts are more than the {most} that a matrix of capacitances holds"
        )
    owners = {place: port for port, place in reversed(places.items()) if place}
    every = [*zip(*(each.tolist() for each in np.triu_indices(outer)), strict=True)]
    free = sorted({*every} - {*owners}, key=lambda at: (not at[0] < users <= at[1], at))
    return owners | dict(zip(free, sorted({*places} - {*owners.values()}), strict=False))
