"""A tuned network of real parts as a SPICE netlist, a Touchstone file and a list of parts.

Each takes one design from `tune`, with the system and the parts that it was tuned for. Ports count
from 1, the streams first, and port 0 is the ground.
"""

from typing import Any

import numpy as np

from milac.arrays import to_numpy
from milac.circuit.boards.crossbar import Crossbar
from milac.circuit.boards.netlist import crossbar_lines, parts_on_crossbar
from milac.circuit.coupling import array_admittance, element_scales
from milac.circuit.elements import Placed, branches_of, is_its_circuit, placed
from milac.circuit.export import ports_remark, sweep_touchstone
from milac.circuit.lossy import (
    band_edges,
    band_frequencies,
    lossy_scattering,
    nodal,
    part_admittances,
    tuned_network,
)
from milac.circuit.network import Z0
from milac.circuit.parts import FiniteQ, Part
from milac.circuit.ratings import with_peak_volts
from milac.design import Design
from milac.system import System, checked_system

UNITS = {"R": "ohms", "L": "h", "C": "f"}


def _one_network(design: Design, system: System, parts: Part | None) -> tuple[np.ndarray, Part]:
    capacitance, part = tuned_network(design, system, parts)
    if capacitance.ndim != 2:
        raise ValueError("export one design of a batch at a time, such as design[0]")
    return capacitance, part


def _fitted(capacitance: np.ndarray) -> list[tuple[int, int, float]]:
    """(port, other port, farads)."""
    places = np.argwhere(np.triu(capacitance)).tolist()
    return [(n + 1, 0 if n == m else m + 1, float(capacitance[n, m])) for n, m in places]


def _continued(words: list[str]) -> str:
    return "\n+ ".join(" ".join(words[i : i + 12]) for i in range(0, len(words), 12))


def has_netlist(design: Design, system: System, part: Part) -> bool:
    """Whether its parts are of R, L and C, and any board is of lines."""
    is_drawn = design.board is None or isinstance(design.board.fixed, Crossbar)
    return is_drawn and is_its_circuit(part.at(system.carrier_hz), system)


def _placed_parts(
    design: Design, system: System, capacitance: np.ndarray, part: Part
) -> list[Placed]:
    if not has_netlist(design, system, part):
        lacking = f"{type(part).__name__}.admittance"
        lacking = "a board from a Touchstone file" if is_its_circuit(part, system) else lacking
        raise ValueError(
            f"{lacking} has no equivalent circuit of R, L and C here; export the network with "
            "band_touchstone"
        )
    if design.board:
        return parts_on_crossbar(design.board, capacitance)
    return [
        placed(f"{port}_{other}", f"p{port}", f"p{other}" if other else "0", branches_of(part, C))
        for port, other, C in _fitted(capacitance)
    ]


def spice_subcircuit(
    design: Design, system: System | None = None, parts: Part | None = None
) -> str:
    """`.subckt milac p1 ... p(K + N)`, for another netlist to include.

    It has R, L and C alone, and on a board transmission lines too.
    """
    capacitance, part = _one_network(design, system := checked_system(system), parts)
    fitted = _placed_parts(design, system, capacitance, part)
    return _subcircuit(design, len(capacitance), part, fitted)


def _subcircuit(design: Design, ports: int, part: Part, fitted: list[Placed]) -> str:
    lines = [f"* The first {design.p.shape[-1]} ports are stream inputs, the rest antennas."]
    if isinstance(part, FiniteQ):
        lines.append(
            f"* Each resistor gives Q = {part.q:g} at {part.carrier_hz:g} Hz, "
            "so this circuit equals the model at the carrier only."
        )
    lines.append(_continued([".subckt", "milac", *(f"p{n + 1}" for n in range(ports))]))
    lines += crossbar_lines(design.board) if design.board else []
    lines += [line for each in fitted for line in each.lines]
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


def _across_tuned(part: Placed) -> str:
    """The expression for the voltage across its tuned element."""
    first, second = (f"v({n})" if n[0] == "p" else f"v(xmilac.{n})" for n in part.tuned)
    return first if part.tuned[1] == "0" else f"{first}-{second}"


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
    edge; for `FiniteQ` parts and a calibrated board, at the carrier only. So it does behind a
    design's `coupling`, where it prints the antennas' currents times Z0 and their `element_scales`.

    `part_voltages` adds `part_N_M`, the voltage across each part's tuned element for that wave.
    """
    system, S = checked_system(system), design.coupling
    capacitance, part = _one_network(design, system, parts)
    users, ports = design.p.shape[-1], range(1, len(capacitance) + 1)
    is_narrow = isinstance(part, FiniteQ) or S is not None
    is_narrow |= design.board is not None and "feed_radians" in design.board.errors
    frequencies = [system.carrier_hz] if is_narrow else band_edges(system)
    if S is None:
        array = [f"Rantenna{n} p{n} 0 {Z0:g}" for n in ports[users:]]
        printed = [f"print v(p{n})" for n in ports[users:]]
    else:
        array = _array_lines(S, users, system.carrier_hz)
        ohms = zip(ports[users:], Z0 * element_scales(S), strict=True)
        printed = [f"print {each:.17g}*i(vantenna{n})" for n, each in ohms]
    fitted = _placed_parts(design, system, capacitance, part)
    for each in fitted if part_voltages else ():
        printed += [f"let part_{each.name} = {_across_tuned(each)}", f"print part_{each.name}"]
    lines = [
        f"MiLAC with {users} streams and {len(ports) - users} antennas",
        _subcircuit(design, len(ports), part, fitted),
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
    """The text of an .sNp file: Theta at the band's edges, the carrier and each subcarrier.

    It leaves out a frequency that the file of a board or a part does not cover.
    """
    system = checked_system(system)
    (capacitance, part), board = _one_network(design, system, parts), design.board
    subcarriers, thetas = len(to_numpy(design.sinr)) if design.is_wideband else 1, {}
    for hertz in np.union1d(band_edges(system), band_frequencies(system, subcarriers)):
        try:
            (board or part).check_band(np.array([hertz]))
        except ValueError:
            continue
        if board:
            thetas[hertz] = board.scattering(capacitance, hertz, system)
        else:
            thetas[hertz] = lossy_scattering(capacitance, part, hertz)
    remark = ports_remark(design.p.shape[-1], capacitance)
    return sweep_touchstone([*thetas], np.stack([*thetas.values()]), remark)


def part_rows(
    design: Design, system: System | None = None, parts: Part | None = None
) -> list[dict[str, Any]]:
    """For a CSV: each fitted part's ports, admittance at the carrier, elements and voltages.

    On a board each part also has its name, and its values are those that it is set to.
    """
    system = checked_system(system)
    capacitance, part = _one_network(design, system, parts)
    admittances, rows = part_admittances(capacitance, part, system.carrier_hz), []
    peaks = to_numpy(with_peak_volts(design, system, part).peak_volts)
    has_elements, board = is_its_circuit(part, system), design.board
    for index, (port, other, farads) in enumerate(_fitted(capacitance)):
        siemens = complex(admittances[port - 1, (other or port) - 1])
        row: dict[str, Any] = {"part": board.part_names[index]} if board else {}
        if not board or board.fixed.is_placed:
            row |= {"kind": "coupling" if other else "shunt", "port": port, "other_port": other}
        row |= {"conductance_s": siemens.real, "susceptance_s": siemens.imag}
        for branch in branches_of(part, farads) if has_elements else [[("C", "tuned", farads)]]:
            row |= {f"{role}_{UNITS[letter]}": value for letter, role, value in branch}
        if hasattr(part, "bias_volts"):
            row["bias_volts"] = float(part.bias_volts(np.array(farads)))
        rows.append(row | {"peak_volts": float(peaks[port - 1, (other or port) - 1])})
    return rows
