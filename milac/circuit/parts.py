"""Real tunable admittances. Values are from the literature on reflecting surfaces, not a MiLAC."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np

from milac.arrays import Array, namespace
from milac.circuit.network import Z0
from milac.support.options import check_fields, option
from milac.support.overrides import with_fields

# Abeywickrama et al.'s part. Its reactances are kept as they are at this frequency.
STATED_HZ = 3.5e9
STATED = {"shunt_h": 2.5e-9, "series_h": 0.7e-9, "lowest_f": 0.47e-12, "highest_f": 2.35e-12}
# The SMV1231's SPICE card: C(V) = PACKAGE_F + JUNCTION_F / (1 + V / JUNCTION_VOLTS)^GRADING.
PACKAGE_F, JUNCTION_F, JUNCTION_VOLTS, GRADING = 0.44e-12, 1.88e-12, 10.13, 4.999
BREAKDOWN_VOLTS = 15.0  # its rating
FORWARD_VOLTS = 0.6  # where a silicon junction begins to conduct
MAX_BITS = 16  # of a control
PROBES = 1024  # controls at which a user's part is checked


class Law(NamedTuple):
    """At the carrier, Y = j t / (1 + j ohms t) - j offset + loss |t| for a control t in siemens."""

    ohms: float
    offset: float
    loss: float
    lowest: float
    highest: float
    series_ohms: float = 0.0  # the reactance in series with the tuned element

    @property
    def bounds(self) -> tuple[float, float]:
        """Of the control times Z0, as the tuners take it."""
        return float(Z0 * self.lowest), float(Z0 * self.highest)


class Part(ABC):
    """A tunable admittance, set by one capacitance. Methods take NumPy arrays or tensors.

    `admittance` defines the part. Its equivalent circuit, `law`, gives the range of the control,
    the tuners' first guess, and their kernel's model wherever the two agree.
    """

    carrier_hz: float | None
    max_volts: float | None = None  # the tuners' limit on each part's peak

    @abstractmethod
    def at(self, carrier_hz: float) -> Self:
        """The part with every value that was left open set for this carrier."""

    @abstractmethod
    def admittance(self, capacitance: Array, frequency_hz: Array) -> Array:
        """In siemens, for a capacitance in farads that is not zero."""

    @property
    @abstractmethod
    def law(self) -> Law: ...

    @abstractmethod
    def capacitance(self, control: Array) -> Array:
        """In farads, for a control in the range of `law`."""

    @abstractmethod
    def levels(self, bits: int) -> np.ndarray:
        """The 2^bits controls that a digital setting reaches, from the lowest up."""

    def control(self, capacitance: Array) -> Array:
        """The inverse of `capacitance`."""
        law = self.law
        own = self.admittance(capacitance, self.omega / (2 * math.pi)) + 1j * law.offset
        return -1 / (1 / own).imag if law.ohms else own.imag

    def voltage_share(self, capacitance: Array, frequency_hz: Array) -> Array:
        """|v|^2 across the tuned element, over that across the whole part."""
        return 1 + 0 * capacitance * frequency_hz

    def check_band(self, hertz: np.ndarray) -> None:  # noqa: B027
        """Raise if its admittance is not known at those frequencies."""

    def capacitances(self) -> np.ndarray:
        """At PROBES controls, evenly over the range of `law`."""
        return np.asarray(self.capacitance(np.linspace(self.law.lowest, self.law.highest, PROBES)))

    def signature(self) -> tuple[object, ...]:
        """Plain values that differ between parts which a tuner can tell apart."""
        if is_stock(self):
            return tuple(vars(self).values())
        farads, hertz = self.capacitances()[::64], 1.01 * self.omega / (2 * math.pi)
        probed = farads, self.admittance(farads, hertz), self.voltage_share(farads, hertz)
        return self.max_volts, *(np.asarray(each).tobytes() for each in probed)

    @property
    def omega(self) -> float:
        return 2 * math.pi * (self.carrier_hz or STATED_HZ)

    def _check_carrier(self, carrier_hz: float) -> None:
        if self.carrier_hz and not math.isclose(self.carrier_hz, carrier_hz):
            raise ValueError(
                f"the part is set for {self.carrier_hz:g} Hz, "
                f"and the system's carrier is {carrier_hz:g} Hz"
            )


@dataclass(frozen=True, kw_only=True)
class Varactor(Part):
    """Y = 1 / (j w L1) + 1 / (R + j w L2 + 1 / (j w C)).

    By default L1 = 2.5 nH, L2 = 0.7 nH and C runs from 0.47 to 2.35 pF at 3.5 GHz, and all of them
    shrink in proportion at a higher carrier.
    """

    ohms: float = option(1.0, "R", low=0, high=1e4)
    shunt_h: float | None = option(None, "L1", above=0)
    series_h: float | None = option(None, "L2", low=0)
    lowest_f: float | None = option(None, "the least C", above=0)
    highest_f: float | None = option(None, "the most C", above=0)
    max_volts: float | None = option(None, "limit on the peak across C", above=0)
    carrier_hz: float | None = option(None, "default: the system's", above=0)

    def __post_init__(self) -> None:
        check_fields(self)

    def _value(self, name: str) -> float:
        given = getattr(self, name)
        return STATED[name] * STATED_HZ / (self.carrier_hz or STATED_HZ) if given is None else given

    def at(self, carrier_hz: float) -> Self:
        self._check_carrier(carrier_hz)
        part = with_fields(self, carrier_hz=carrier_hz)
        part = with_fields(part, **{name: part._value(name) for name in STATED})
        if part._value("lowest_f") >= part._value("highest_f"):
            raise ValueError("the varactor's lowest_f must be below its highest_f")
        if part.omega**2 * part._value("series_h") * part._value("highest_f") >= 1:
            raise ValueError(
                f"the varactor resonates with series_h below highest_f at {carrier_hz:g} Hz; "
                "lower one of them"
            )
        return part

    def admittance(self, capacitance: Array, frequency_hz: Array) -> Array:
        s = 2j * math.pi * frequency_hz
        branch = self.ohms + s * self._value("series_h") + 1 / (s * capacitance)
        return 1 / (s * self._value("shunt_h")) + 1 / branch

    def voltage_share(self, capacitance: Array, frequency_hz: Array) -> Array:
        omega = 2 * math.pi * frequency_hz
        detuning = 1 - omega**2 * self._value("series_h") * capacitance
        return 1 / (detuning**2 + (omega * self.ohms * capacitance) ** 2)

    def bias_volts(self, capacitance: Array) -> Array:
        """The reverse bias that sets C, on the SMV1231's C-V curve, scaled to this range of C."""
        lowest, highest = self._value("lowest_f"), self._value("highest_f")
        share = ((capacitance - lowest) / (highest - lowest)).clip(0, 1)
        farads = STATED["lowest_f"] + share * (STATED["highest_f"] - STATED["lowest_f"])
        return JUNCTION_VOLTS * ((JUNCTION_F / (farads - PACKAGE_F)) ** (1 / GRADING) - 1)

    def control(self, capacitance: Array) -> Array:
        """The susceptance of C and L2 in series."""
        return 1 / (1 / (self.omega * capacitance) - self.omega * self._value("series_h"))

    @property
    def law(self) -> Law:
        lowest, highest = (self.control(self._value(name)) for name in ("lowest_f", "highest_f"))
        offset, series_h = 1 / (self.omega * self._value("shunt_h")), self._value("series_h")
        return Law(self.ohms, offset, 0.0, lowest, highest, self.omega * series_h)

    def capacitance(self, control: Array) -> Array:
        return 1 / (self.omega * (1 / control + self.omega * self._value("series_h")))

    def levels(self, bits: int) -> np.ndarray:
        """Equal ratios of C, which are finest where the susceptance passes zero."""
        return self.control(
            np.geomspace(self._value("lowest_f"), self._value("highest_f"), 2**bits)
        )


@dataclass(frozen=True, kw_only=True)
class FiniteQ(Part):
    """Y = j B + |B| / Q, for any susceptance B up to `largest_s` in size.

    A negative capacitance stands for the inductor that has its susceptance at the carrier.
    """

    q: float = option(50.0, "quality factor", above=0)
    largest_s: float = option(0.22, "the largest susceptance, in siemens", above=0)
    carrier_hz: float | None = option(None, "default: the system's", above=0)

    def __post_init__(self) -> None:
        check_fields(self)

    def at(self, carrier_hz: float) -> Self:
        self._check_carrier(carrier_hz)
        return with_fields(self, carrier_hz=carrier_hz)

    def admittance(self, capacitance: Array, frequency_hz: Array) -> Array:
        omega, xp = 2 * math.pi * frequency_hz, namespace(capacitance)
        susceptance = xp.where(
            capacitance > 0, capacitance * omega, capacitance * self.omega**2 / omega
        )
        return 1j * susceptance + abs(susceptance) / self.q

    @property
    def law(self) -> Law:
        return Law(0.0, 0.0, 1 / self.q, -self.largest_s, self.largest_s)

    def control(self, capacitance: Array) -> Array:
        return capacitance * self.omega

    def capacitance(self, control: Array) -> Array:
        return control / self.omega + 1e-40  # zero would say that no part is fitted

    def levels(self, bits: int) -> np.ndarray:
        """Finest around zero, where most couplings lie."""
        return (
            np.sinh(6 * ((np.arange(2**bits) + 0.5) / 2 ** (bits - 1) - 1))
            / np.sinh(6)
            * self.largest_s
        )


_WRITTEN: dict[type, tuple[object, ...]] = {
    kind: (kind.admittance, kind.capacitance, kind.law) for kind in (Varactor, FiniteQ)
}


def is_stock(part: Part) -> bool:
    """Whether it is one of the two above, with the physics that they were written with."""
    kind = type(part)
    return _WRITTEN.get(kind) == (kind.admittance, kind.capacitance, kind.law)


def checked_bits(bits: int | None) -> int | None:
    if bits is not None and (isinstance(bits, bool) or bits not in range(1, MAX_BITS + 1)):
        raise ValueError(f"control_bits must be a whole number from 1 to {MAX_BITS}, not {bits!r}")
    return bits and int(bits)


def checked_part(parts: Part | None, carrier_hz: float) -> Part:
    """`parts` at the carrier, or the literature's varactor for None."""
    if parts is not None and not isinstance(parts, Part):
        raise ValueError(f"parts must be a milac.Varactor, FiniteQ or MeasuredPart, not {parts!r}")
    if parts is None or type(parts) in _WRITTEN:  # which can be hashed
        return _stock_at(parts, carrier_hz)
    part, name = parts.at(carrier_hz), type(parts).__name__
    try:
        siemens = np.asarray(part.admittance(part.capacitances(), carrier_hz))
    except (TypeError, AttributeError) as error:
        raise ValueError(f"the methods of {name} must take NumPy arrays: {error}") from error
    if not np.isfinite(siemens).all():
        raise ValueError(f"{name}.admittance is not finite over the whole range of its control")
    if (siemens.real < -1e-9 * abs(siemens)).any():
        raise ValueError(f"{name}.admittance has a negative conductance, which would create gain")
    return part


@lru_cache(maxsize=16)
def _stock_at(part: Part | None, carrier_hz: float) -> Part:
    return (part or Varactor()).at(carrier_hz)
