"""A part's equivalent circuit of R, L and C, and its lines in a SPICE netlist."""

from typing import NamedTuple

import numpy as np

from milac.circuit.lossy import band_edges
from milac.circuit.parts import FiniteQ, Part, Varactor, is_stock
from milac.system import System


class Element(NamedTuple):
    letter: str  # R, L or C
    role: str
    value: float  # ohms, henries or farads


def branches_of(part: Part, capacitance: float) -> list[list[Element]]:
    """A part as parallel branches, each of elements in series."""
    if isinstance(part, Varactor):
        series = [
            Element("R", "series", part.ohms),
            Element("L", "series", part.series_h or 0.0),
            Element("C", "tuned", capacitance),
        ]
        shunt = Element("L", "shunt", part.shunt_h or 0.0)
        return [[shunt], [element for element in series if element.value]]
    if isinstance(part, FiniteQ):
        siemens = abs(capacitance) * part.omega
        inductor = Element("L", "tuned", 1 / (part.omega * siemens))
        tuned = Element("C", "tuned", capacitance) if capacitance > 0 else inductor
        return [[tuned], [Element("R", "parallel", part.q / siemens)]]
    raise ValueError(f"{type(part).__name__} has no equivalent circuit of R, L and C")


def is_its_circuit(part: Part, system: System) -> bool:
    """Whether `branches_of` have the admittance that the part states."""
    if is_stock(part) or not isinstance(part, Varactor | FiniteQ):
        return is_stock(part)
    farads = part.capacitances()[::8]
    for hertz in [system.carrier_hz] if isinstance(part, FiniteQ) else band_edges(system):
        s = 2j * np.pi * hertz
        siemens = [
            sum(1 / sum({"R": v, "L": s * v, "C": 1 / (s * v)}[n] for n, _, v in b) for b in own)
            for own in (branches_of(part, each) for each in farads)
        ]
        if not np.allclose(part.admittance(farads, hertz), siemens, 1e-9, 1e-12):
            return False
    return True


def branch_lines(name: str, first: str, second: str, branch: list[Element]) -> list[str]:
    """Its elements in series from one node to the other."""
    nodes = [first, *(f"n{name}_{index}" for index in range(1, len(branch))), second]
    return [
        f"{letter}{role}_{name} {nodes[index]} {nodes[index + 1]} {value:.17g}"
        for index, (letter, role, value) in enumerate(branch)
    ]


class Placed(NamedTuple):
    """A part in a netlist."""

    name: str
    lines: list[str]
    tuned: tuple[str, str]  # the nodes of its tuned element


def placed(name: str, first: str, second: str, branches: list[list[Element]]) -> Placed:
    """The tuned element ends its branch."""
    lines = [line for branch in branches for line in branch_lines(name, first, second, branch)]
    length = next((len(each) for each in branches if each[-1].role == "tuned"), 0)
    inner = f"n{name}_{length - 1}" if length > 1 else first if length else second
    return Placed(name, lines, (inner, second))
