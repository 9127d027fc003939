"""A multiport's matrices among the arrays of a file, with their frequencies and reference."""

import math
import re

import numpy as np

from milac.formats.choice import imaginary_names, listing
from milac.formats.contents import Entries, Node, Numbers, Refusal, entries, find, loaded, spread
from milac.formats.multiport import UNITS_HZ, Multiport
from milac.formats.names import plain

_FREQUENCIES = rf"(?:f|fc|f0|freqs?|frequency|frequencies|carrier)({'|'.join(UNITS_HZ)})?"
_REFERENCE = r"z0|r0|zref|rref|impedance|referenceimpedance"


def multiport_in(
    contents: Node, ports: int, kind: str, variable: str | None, carrier_hz: float
) -> Multiport:
    """The array named `variable`, or the only one with that many ports.

    One matrix without a frequency is taken to be at the carrier, and has a `hertz` of NaN.
    """
    found = entries(contents := spread(contents))
    within = found if variable is None else _under(contents, variable)
    names = _chosen(found := found | within, within, ports, kind)
    entry, parts = found[names[0]], [loaded(found[name], name) for name in names]
    assert isinstance(entry, Numbers)  # `loaded` refuses the rest
    stack = np.array(parts[0] + 1j * parts[1] if parts[1:] else parts[0], complex).squeeze()
    if stack.ndim == 3:
        is_last = entry.from_matlab and not entry.stacked
        is_last = is_last if len({*stack.shape}) == 1 else stack.shape[2] != ports
        stack = np.moveaxis(stack, 2, 0) if is_last else stack
    stack = stack.reshape(-1, ports, ports)
    others = {name: each for name, each in found.items() if name not in names}
    hertz, doubts = _frequencies(others, names[0], len(stack), carrier_hz)
    ohms: np.ndarray = np.full((len(stack), ports), 50.0)
    if kind == "S" and (name := _beside(others, names[0], _REFERENCE)):
        stated = loaded(others[name], name).squeeze()
        if stated.shape not in ((), (ports,), ohms.shape):
            raise Refusal(f"{name} must be one reference impedance, or one for each port")
        ohms = np.broadcast_to(stated, ohms.shape)
    return Multiport(hertz, stack, kind, ohms, doubts=doubts)


def _has_ports(shape: tuple[int, ...], ports: int) -> bool:
    """N x N, with frequencies before or after."""
    long, square = [n for n in shape if n != 1], [ports] * 2 * (ports > 1)
    return 0 not in long and square in (long, long[1:], long[:-1])


def _under(contents: Node, variable: str) -> Entries:
    name = variable.strip("/").replace("/", ".")
    if not (inside := entries(find(contents, name))):
        raise Refusal(f"--coupling-variable {variable} is not among: {listing(entries(contents))}")
    return {f"{name}.{field}".rstrip("."): entry for field, entry in inside.items()}


def _chosen(found: Entries, within: Entries, ports: int, kind: str) -> list[str]:
    """The array's name, and that of its imaginary part if it is kept apart."""
    fitting = [
        name
        for name, entry in within.items()
        if isinstance(entry, Numbers) and _has_ports(entry.shape, ports)
    ]
    if not fitting:
        raise Refusal(
            f"it has no {ports} x {ports} matrix for N = {ports} among: {listing(within)}"
        )
    if len(fitting) > 1:
        fitting = [name for name in fitting if _last(name) == kind.lower()] or fitting
    for real in fitting:
        for other in imaginary_names(real):
            is_pair = other in found and {*fitting} <= {real, other}
            if is_pair and getattr(found[other], "shape", None) == getattr(found[real], "shape", 0):
                return [real, other]
    if len(fitting) > 1:
        shown = listing({name: within[name] for name in fitting})
        raise Refusal(f"name the array's matrix with --coupling-variable, from: {shown}")
    return fitting


def _last(name: str) -> str:
    return plain(name.rpartition(".")[2])


def _beside(found: Entries, matrix: str, pattern: str) -> str | None:
    """The array with such a name in the matrix's own struct, or in the nearest one around it."""
    names = [
        name
        for name, entry in found.items()
        if isinstance(entry, Numbers)
        and re.fullmatch(pattern, _last(name))
        and matrix.startswith(name[: name.rfind(".") + 1])
    ]
    return max(names, key=lambda name: name.count("."), default=None)


def _frequencies(
    found: Entries, matrix: str, count: int, carrier_hz: float
) -> tuple[np.ndarray, tuple[str, ...]]:
    """In hertz, and any doubt about their unit."""
    name = _beside(found, matrix, _FREQUENCIES)
    if name is None and count == 1:
        return np.array([np.nan]), ()
    values = loaded(found[name], name).real.astype(float).ravel() if name else np.empty(0)
    if not name or len(values) != count or not 0 <= values.min() <= values.max() < math.inf:
        raise Refusal(
            f"{matrix or 'it'} has {count} {'matrices' if count > 1 else 'matrix'}; save as many "
            "frequencies in hertz beside it as f, or only the matrix at the carrier"
        )
    if unit := re.findall(f"^{_FREQUENCIES}$", _last(name))[0]:
        return values * UNITS_HZ[unit], ()
    top = values.max() or carrier_hz
    factor = min(UNITS_HZ.values(), key=lambda each: abs(math.log(top * each / carrier_hz)))
    return values * factor, (f"{name} was taken to be in units of {factor:g} Hz",) * (factor > 1)
