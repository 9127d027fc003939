"""A tuned network of real parts as a SPICE netlist, a Touchstone file and a list of parts.

Each takes one design from `tune`, with the system and the parts that it was tuned for. Ports count
from 1, the streams first, and port 0 is the ground.
"""

from typing import Any, NamedTuple

import numpy as np

from milac.arrays import to_numpy
from milac.circuit.coupling import array_admittance, element_scales
from milac.circuit.lossy import (
    band_edges,
    band_frequencies,
    lossy_scattering,
    nodal,
    part_admittances,
    tuned_network,
)
from milac.circuit.network import Z0
from milac.circuit.parts import FiniteQ, Part, Varactor, is_stock
from milac.circuit.ratings import with_peak_volts
from milac.design import Design
from milac.system import System, checked_system

UNITS = {"R": "ohms", "L": "h", "C": "f"}


class Element(NamedTuple):
    letter: str  # R, L or C
    role: str
    value: float  # ohms, henries or farads


def _one_network(design: Design, system: System, parts: Part | None) -> tuple[np.ndarray, Part]:
    capacitance, part = tuned_network(design, system, parts)
    if capacitance.ndim != 2:
        raise ValueError("export one design of a batch at a time, such as design[0]")
    return capacitance, part


def _branches(part: Part, capacitance: float) -> list[list[Element]]:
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


def _is_its_circuit(part: Part, system: System) -> bool:
    """Whether `_branches` have the admittance that the part states."""
    if is_stock(part) or not isinstance(part, Varactor | FiniteQ):
        return is_stock(part)
    farads = part.capacitances()[::8]
    for hertz in [system.carrier_hz] if isinstance(part, FiniteQ) else band_edges(system):
        s = 2j * np.pi * hertz
        siemens = [
            sum(1 / sum({"R": v, "L": s * v, "C": 1 / (s * v)}[n] for n, _, v in b) for b in own)
            for own in (_branches(part, each) for each in farads)
        ]
        if not np.allclose(part.admittance(farads, hertz), siemens, 1e-9, 1e-12):
            return False
    return True


def _fitted(capacitance: np.ndarray) -> list[tuple[int, int, float]]:
    """(port, other port, farads)."""
    places = np.argwhere(np.triu(capacitance)).tolist()
    return [(n + 1, 0 if n == m else m + 1, float(capacitance[n, m])) for n, m in places]


def _continued(words: list[str]) -> str:
    return "\n+ ".join(" ".join(words[i : i + 12]) for i in range(0, len(words), 12))


def spice_subcircuit(
    design: Design, system: System | None = None, parts: Part | None = None
) -> str:
    """`.subckt milac p1 ... p(K + N)`, of R, L and C alone, for another netlist to include."""
    capacitance, part = _one_network(design, system := checked_system(system), parts)
    if not _is_its_circuit(part, system):
        raise ValueError(
            f"{type(part).__name__}.admittance has no equivalent circuit of R, L and C here; "
            "export the network with band_touchstone"
        )
    lines = [f"* The first {design.p.shape[-1]} ports are stream inputs, the rest antennas."]
    if isinstance(part, FiniteQ):
        lines.append(
            f"* Each resistor gives Q = {part.q:g} at {part.carrier_hz:g} Hz, "
            "so this circuit equals the model at the carrier only."
        )
    lines.append(_continued([".subckt", "milac", *(f"p{n + 1}" for n in range(len(capacitance)))]))
    for port, other, farads in _fitted(capacitance):
        name = f"{port}_{other}"
        for branch in _branches(part, farads):
            inner = [f"n{name}_{index}" for index in range(1, len(branch))]
            nodes = [f"p{port}", *inner, f"p{other}" if other else "0"]
            lines += [
                f"{letter}{role}_{name} {nodes[index]} {nodes[index + 1]} {value:.17g}"
                for index, (letter, role, value) in enumerate(branch)
            ]
    return "\n".join([*lines, ".ends milac", ""])


def _array_lines(S: np.ndarray, users: int, carrier_hz: float) -> list[str]:
    """The array's admittance at the carrier, behind an ammeter at each antenna."""
    lines = ["* The coupled array. Its R and C fit the carrier, and may be negative."]
    lines += [f"Vantenna{n} p{n} a{n} 0" for n in range(users + 1, users + len(S) + 1)]
    siemens = nodal(array_admittance(S) / Z0)  # the map is its own inverse
    for n, m in np.argwhere(np.triu(siemens)).tolist():
        name, each = f"array{n + 1}_{m + 1}", siemens[n, m]
        nodes = f"a{users + n + 1} " + ("0" if n == m else f"a{users + m + 1}")
        lines += [f"R{name} {nodes} {1 / each.real:.17g}"] if each.real else []
        lines.append(f"C{name} {nodes} {each.imag / (2 * np.pi * carrier_hz):.17g}")
    return lines


def _across_tuned(part: Part, port: int, other: int, farads: float) -> str:
    """The expression for the voltage across a part's tuned element, which ends its branch."""
    branch = next(each for each in _branches(part, farads) if each[-1].role == "tuned")
    node = f"xmilac.n{port}_{other}_{len(branch) - 1}" if len(branch) > 1 else f"p{port}"
    return f"v({node})" + (f"-v(p{other})" if other else "")


def spice_netlist(
    design: Design,
    system: System | None = None,
    parts: Part | None = None,
    *,
    part_voltages: bool = False,
) -> str:
    """The subcircuit in a test bench. `ngspice -b FILE` prints F, one column at a time.

    Every port ends in Z0. A source of 2 V sends a unit wave into one stream, so the antennas'
    voltages are its column of F. The bench runs at the band's lower edge, the carrier and the upper
    edge; for `FiniteQ` parts, at the carrier only. So it does behind a design's `coupling`, where
    it prints the antennas' currents times Z0 and their `element_scales`.

    `part_voltages` adds `part_N_M`, the voltage across each part's tuned element for that wave.
    """
    system, S = checked_system(system), design.coupling
    capacitance, part = _one_network(design, system, parts)
    users, ports = design.p.shape[-1], range(1, len(capacitance) + 1)
    is_narrow = isinstance(part, FiniteQ) or S is not None
    frequencies = [system.carrier_hz] if is_narrow else band_edges(system)
    if S is None:
        array = [f"Rantenna{n} p{n} 0 {Z0:g}" for n in ports[users:]]
        printed = [f"print v(p{n})" for n in ports[users:]]
    else:
        array = _array_lines(S, users, system.carrier_hz)
        ohms = zip(ports[users:], Z0 * element_scales(S), strict=True)
        printed = [f"print {each:.17g}*i(vantenna{n})" for n, each in ohms]
    for port, other, farads in _fitted(capacitance) if part_voltages else ():
        name = f"part_{port}_{other}"
        printed += [f"let {name} = {_across_tuned(part, port, other, farads)}", f"print {name}"]
    lines = [
        f"MiLAC with {users} streams and {len(ports) - users} antennas",
        spice_subcircuit(design, system, parts),
        _continued(["Xmilac", *(f"p{n}" for n in ports), "milac"]),
        *(f"V{k} s{k} 0 dc 0 ac 0\nRsource{k} s{k} p{k} {Z0:g}" for k in ports[:users]),
        *array,
        "* The circuit is linear, and its loops of inductors have no single operating point.",
        ".options noopac pivrel=0.1",
        ".control",
        "set numdgt=15",
        "foreach hertz " + " ".join(f"{frequency:.17g}" for frequency in frequencies),
        "foreach stream " + " ".join(map(str, ports[:users])),
        "alter v$stream acmag=2",
        "ac lin 1 $hertz $hertz",
        "echo column $stream of F at $hertz Hz",
        *printed,
        "alter v$stream acmag=0",
        "end",
        "end",
        "quit",
        ".endc",
        ".end",
    ]
    return "\n".join(lines) + "\n"


def band_touchstone(design: Design, system: System | None = None, parts: Part | None = None) -> str:
    """The text of an .sNp file: Theta at the band's edges, the carrier and each subcarrier."""
    import skrf  # slow to import, and `milac` offers this function

    system = checked_system(system)
    capacitance, part = _one_network(design, system, parts)
    subcarriers = len(to_numpy(design.sinr)) if design.is_wideband else 1
    hertz = np.union1d(band_edges(system), band_frequencies(system, subcarriers))
    theta = np.stack([lossy_scattering(capacitance, part, each) for each in hertz])
    network = skrf.Network(
        frequency=skrf.Frequency.from_f(hertz, unit="Hz"), s=theta, z0=Z0, name="milac"
    )
    network.comments = (
        f" MiLAC: the first {design.p.shape[-1]} of {len(capacitance)} are stream inputs, "
        "the rest antennas"
    )
    return str(network.write_touchstone(return_string=True, form="ri", skrf_comment=False))


def part_rows(
    design: Design, system: System | None = None, parts: Part | None = None
) -> list[dict[str, Any]]:
    """For a CSV: each fitted part's ports, admittance at the carrier, elements and voltages."""
    system = checked_system(system)
    capacitance, part = _one_network(design, system, parts)
    admittances, rows = part_admittances(capacitance, part, system.carrier_hz), []
    peaks = to_numpy(with_peak_volts(design, system, part).peak_volts)
    has_elements = _is_its_circuit(part, system)
    for port, other, farads in _fitted(capacitance):
        siemens = complex(admittances[port - 1, (other or port) - 1])
        row: dict[str, Any] = {"kind": "coupling" if other else "shunt"}
        row |= {"port": port, "other_port": other}
        row |= {"conductance_s": siemens.real, "susceptance_s": siemens.imag}
        for branch in _branches(part, farads) if has_elements else [[("C", "tuned", farads)]]:
            row |= {f"{role}_{UNITS[letter]}": value for letter, role, value in branch}
        if isinstance(part, Varactor):
            row["bias_volts"] = float(part.bias_volts(np.array(farads)))
        rows.append(row | {"peak_volts": float(peaks[port - 1, (other or port) - 1])})
    return rows
