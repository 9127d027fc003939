"""A part's admittance against its bias, from the columns that an analyser or a person writes."""

import re
from collections.abc import Mapping

import numpy as np

from milac.circuit.network import Z0
from milac.formats.choice import listing
from milac.formats.contents import Entries, Refusal, loaded
from milac.formats.multiport import UNITS_HZ
from milac.formats.names import plain

_BIAS = "(?:dc|reverse|tuning|control)?(?:bias(?:voltage)?|voltage|volts|v(?:r|dc|bias|tune)?)"
_FREQUENCY = "f|freq|frequency"
_UNITS = "(?:in)?(?:ohms?|ω|s|siemens)?"
_QUANTITIES = {"z": "z|z11|impedance", "y": "y|y11|admittance", "s11": "s11", "s21": "s21"}
_OWN_NAMES = {"z": ("rs?|resistance", "xs?|reactance"), "y": ("g|conductance", "b|susceptance")}
LEAST_HZ = 1e6  # a frequency without a unit that is lower must be in another
MOST_MISFIT = 0.2  # of S11 and S21 from those of one element in series, or to ground
EXPECTED = (
    "it needs bias_v, and resistance_ohm and reactance_ohm, or s11 or s21 as _re and _im or as "
    "_db and _deg; frequency_hz is optional"
)


def _column(found: Entries, pattern: str) -> tuple[np.ndarray, re.Match[str]] | None:
    plains = {name: plain(name.replace("°", "deg")) for name in found}
    matches = {n: m for n, own in plains.items() if (m := re.fullmatch(pattern, own))}
    if len(matches) > 1:
        raise Refusal(f"{' and '.join(matches)} hold the same quantity; keep one")
    return next(((loaded(found[n], n).ravel(), match) for n, match in matches.items()), None)


def _complex(found: Entries, quantity: str) -> np.ndarray | None:
    words = _QUANTITIES[quantity]

    def part(kinds: str, other: str = "(?!)") -> np.ndarray | None:
        own = f"(?:(?:{words})(?:{kinds})|(?:{kinds})(?:{words})|{other}){_UNITS}"
        return column[0] if (column := _column(found, own)) else None

    real, imaginary = map(part, ("re|real", "im|imag"), _OWN_NAMES.get(quantity, ["(?!)"] * 2))
    decibels, size = part("(?:mag)?db", f"mag(?:{words})db"), part("mag|magnitude|abs")
    angle = "(?:phase|angle|ang|arg)"
    degrees, radians = (part(f"{angle}?{u}", f"{angle}(?:{words}){u}") for u in ("deg", "rad"))
    size = size if decibels is None else 10 ** (decibels / 20)
    radians = radians if degrees is None else np.deg2rad(degrees)
    if real is not None and imaginary is not None:
        return np.asarray(real + 1j * imaginary)
    if size is not None and radians is not None:
        return np.asarray(size * np.exp(1j * radians))
    if (whole := part("")) is not None and np.iscomplexobj(whole):
        return whole
    if any(each is not None for each in (real, imaginary, size, radians, whole)):
        raise Refusal(f"it has only a half of {quantity}, or a phase without its unit; {EXPECTED}")
    return None


def admittance_of(measured: Mapping[str, np.ndarray]) -> np.ndarray:
    """In siemens, from z, y or S-parameters for Z0.

    S11 alone is of the part to ground, and S21 alone of the part in series. Both tell which it is.
    """
    with np.errstate(all="ignore"):  # what is not finite is refused where it is used
        if "z" in measured or "y" in measured:
            return 1 / measured["z"] if "z" in measured else measured["y"]
        if "s21" not in measured:
            return (1 - measured["s11"]) / (1 + measured["s11"]) / Z0
        through = measured["s21"]
        back = measured.get("s11", 1 - through)
        in_series, to_ground = (np.median(abs(through + s * back - 1)) for s in (1, -1))
        if min(in_series, to_ground) > MOST_MISFIT:
            raise Refusal(
                "its S11 and S21 are not those of one element in series or to ground; move the "
                "reference planes to the part's terminals"
            )
        ratio = (1 - through) / through
        return 2 * ratio / Z0 if to_ground < in_series else 1 / (2 * Z0 * ratio)


def rows_in(found: Entries) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """The bias in volts, the admittance in siemens, and any frequency in hertz."""
    bias = _column(found, f"{_BIAS}(?:in)?(m?)(?:v|volts?)?")
    measured = {n: values for n in _QUANTITIES if (values := _complex(found, n)) is not None}
    if bias is None or not measured:
        raise Refusal(f"{EXPECTED}. It has: {listing(found)}")
    volts = bias[0] * (1e-3 if bias[1][1] else 1)
    if (sweep := _column(found, f"(?:{_FREQUENCY})(?:in)?({'|'.join(UNITS_HZ)})?")) is None:
        return volts, admittance_of(measured), None
    if not sweep[1][1] and sweep[0].real.min() < LEAST_HZ:
        raise Refusal("the name of its frequency must end in its unit, such as frequency_ghz")
    return volts, admittance_of(measured), sweep[0] * UNITS_HZ[sweep[1][1] or "hz"]
