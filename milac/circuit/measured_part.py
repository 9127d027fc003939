"""A part from a measured table of its bias against its admittance."""

import math
import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from milac.arrays import Array, like, namespace, to_numpy
from milac.circuit import part_files
from milac.circuit.network import Z0
from milac.circuit.parts import PROBES, Law, Part
from milac.formats import open_columns, read_touchstone_file
from milac.formats.contents import Refusal
from milac.formats.sweeps import check_covered, interpolated
from milac.support.notices import warn_caller
from milac.support.overrides import with_fields
from milac.support.storage import fingerprint

NOISE = 0.01  # on the size of a reflection, and on a susceptance times Z0
INDUCTIVE_MARGIN = 3.0  # the shunt that is taken to be inside it, over its most inductive value


class _Curve(NamedTuple):
    """The rows that tune it, from the least capacitance up."""

    rows: np.ndarray
    offset: float  # siemens of the shunt at the carrier
    log_farads: np.ndarray


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class MeasuredPart(Part):
    """Its admittance is the table's, with cubic interpolation in the bias and in the frequency.

    A capacitance names each bias: that of the part at the carrier, apart from any inductor across
    it. `bias_volts` gives the bias back. `shunt_h` adds such an inductor, which a bare varactor
    needs in order to pass zero. `max_volts` limits the peak across its terminals.
    """

    volts: np.ndarray  # [biases], rising
    hertz: np.ndarray  # [frequencies], rising; empty if it was measured at the carrier
    siemens: np.ndarray  # [frequencies or 1, biases]
    shunt_h: float | None = None
    max_volts: float | None = None
    carrier_hz: float | None = None

    def __post_init__(self) -> None:
        for name in ("shunt_h", "max_volts", "carrier_hz"):
            if (value := getattr(self, name)) is not None and not 0 < value < math.inf:
                raise ValueError(f"{name} must be above 0, not {value!r}")
        if self.siemens.shape != (len(self.hertz) or 1, len(self.volts)):
            raise ValueError("make a MeasuredPart with from_table, from_file or from_touchstone")

    @classmethod
    def from_table(
        cls, bias_volts: Array, impedance: Array, frequency_hz: Array = None, **fields: Any
    ) -> Self:
        """From rows of a bias, the complex impedance in ohms, and any frequency."""
        with np.errstate(all="ignore"):
            return cls._of_rows(
                bias_volts, 1 / np.asarray(impedance, complex), frequency_hz, fields
            )

    @classmethod
    def from_file(cls, path: str | os.PathLike[str], **fields: Any) -> Self:
        """From named columns: `bias_v`, any `frequency_hz`, and the impedance, S11 or S21.

        S11 alone is of the part to ground, and S21 alone of the part in series, both for 50 ohms.
        """
        with open_columns(file := Path(path).expanduser()) as found:
            rows = part_files.rows_in(found)
        try:
            return cls._of_rows(*rows, fields)
        except Refusal as refusal:
            raise ValueError(f"{file}: {refusal}") from None

    @classmethod
    def from_touchstone(cls, files: Mapping[float, str | os.PathLike[str]], **fields: Any) -> Self:
        """From a file of one or two ports for each bias in volts."""
        rows = []
        for volts, path in files.items():
            found = read_touchstone_file(file := Path(path).expanduser())
            try:
                if (ports := found.matrices.shape[1]) > 2:
                    raise Refusal(f"it has {ports} ports, and a part has one or two")
                S = np.stack([found.scattering(row, Z0) for row in range(len(found.hertz))])
                siemens = part_files.admittance_of(dict(zip(("s11", "s21"), S.T[0], strict=False)))
            except Refusal as refusal:
                raise ValueError(f"{file}: {refusal}") from None
            if found.doubts:
                warnings.warn(f"{file}: {'. Also, '.join(found.doubts)}", stacklevel=2)
            rows.append((np.full(len(S), float(volts)), siemens, found.hertz))
        biases, values, hertz = (np.hstack([[], *(row[n] for row in rows)]) for n in range(3))
        return cls._of_rows(biases, values, hertz, fields)

    @classmethod
    def _of_rows(cls, volts: Array, siemens: Array, hertz: Array, fields: dict[str, Any]) -> Self:
        volts, siemens = np.ravel(volts), np.ravel(siemens)
        each: np.ndarray = np.ones(len(volts)) if hertz is None else np.ravel(hertz)
        each = each.repeat(len(volts)) if len(each) == 1 else each
        if not len(volts) == len(siemens) == len(each):
            raise Refusal("its bias, its values and any frequencies differ in length")
        if np.iscomplexobj(volts) or np.iscomplexobj(each) or not (each > 0).all():
            raise Refusal("its bias must be real, and its frequencies positive")
        if len(bad := np.flatnonzero(~np.isfinite(volts + siemens + each))):
            raise Refusal(f"its row {bad[0] + 1} is not finite, or is a short circuit")
        (biases, column), (sweep, row) = (np.unique(v, return_inverse=True) for v in (volts, each))
        counts = np.zeros((len(sweep), len(biases)), int)
        np.add.at(counts, (row, column), 1)
        if len(biases) < 2:
            raise Refusal("it needs at least two biases")
        for place, bias in np.argwhere(counts != 1)[:1]:
            fault = "more than one row" if counts[place, bias] else "no row"
            where = "" if hertz is None else f" at {sweep[place] / 1e9:g} GHz"
            raise Refusal(f"it has {fault} for {biases[bias]:g} V{where}")
        if (gain := abs((1 - Z0 * siemens) / (1 + Z0 * siemens))).max() > 1 + NOISE:
            raise Refusal(
                f"it is not passive: at {volts[gain.argmax()]:g} V its resistance is negative"
            )
        table = np.empty(counts.shape, complex)
        table[row, column] = siemens.real.clip(min=0) + 1j * siemens.imag
        sweep = sweep[:0] if hertz is None else sweep
        return cls(volts=biases.astype(float), hertz=sweep.astype(float), siemens=table, **fields)

    def at(self, carrier_hz: float) -> Self:
        self._check_carrier(carrier_hz)
        part = self if self.carrier_hz else with_fields(self, carrier_hz=carrier_hz)
        _ = part._curve  # which checks the table there
        return part

    @property
    def _sweep(self) -> np.ndarray:
        return self.hertz if len(self.hertz) else np.array([self.omega / (2 * math.pi)])

    def check_band(self, hertz: np.ndarray) -> None:
        check_covered(self._sweep, hertz, "the measured part's table")

    def _siemens_at(self, hertz: float) -> np.ndarray:
        """[biases]. A reflection stays smooth where an admittance resonates."""
        self.check_band(np.array([hertz]))
        reflections = (1 - Z0 * self.siemens) / (1 + Z0 * self.siemens)
        reflection, doubt = interpolated(self._sweep, reflections, hertz)
        if doubt > NOISE:
            warn_caller("the measured part's frequencies are too far apart to interpolate")
        own = (1 - reflection) / (1 + reflection) / Z0
        added = 1 / (2 * math.pi * hertz * self.shunt_h) if self.shunt_h else 0.0
        return np.asarray(own.real.clip(min=0) + 1j * (own.imag - added))

    @cached_property
    def _curve(self) -> _Curve:
        siemens = self._siemens_at(self.omega / (2 * math.pi))
        is_rising = np.median(np.diff(siemens.imag)) > 0
        rows = np.arange(len(siemens))[:: 1 if is_rising else -1]
        rows = rows[: siemens.imag[rows].argmax() + 1]
        susceptance = siemens.imag[rows]
        dips = np.maximum.accumulate(susceptance) - susceptance
        if Z0 * dips.max() > NOISE * (1 + Z0 * abs(susceptance[dips.argmax()])):
            raise ValueError(
                "the measured part's susceptance is not monotonic in its bias: it turns back at "
                f"{self.volts[rows[dips.argmax()]]:g} V; keep one side of the curve"
            )
        added = 1 / (self.omega * self.shunt_h) if self.shunt_h else 0.0
        offset = added + INDUCTIVE_MARGIN * max(1e-9 - susceptance.min() - added, 0.0)
        log_farads = -np.log(-self.omega * (1 / (siemens[rows] + 1j * offset)).imag)
        is_new = np.diff(np.maximum.accumulate(log_farads), prepend=-np.inf) > 1e-9
        if is_new.sum() < 2:
            raise ValueError("the measured part's susceptance does not change with its bias")
        if len(rows) < len(siemens):
            warn_caller(
                f"the measured part's susceptance peaks at {self.volts[rows[-1]]:g} V, as near a "
                "series resonance; the biases beyond that are not used"
            )
        if not susceptance.min() < 0 < susceptance.max():
            warn_caller(
                "the measured part's susceptance never passes zero, so no bias switches it off; "
                "shunt_h adds an inductor across it"
            )
        return _Curve(rows[is_new], offset, log_farads[is_new])

    @cached_property
    def _cubics(self) -> dict[float, np.ndarray]:
        return {}

    def _rest(self, hertz: float) -> np.ndarray:
        """[4, pieces] the cubics, in log C, of the ohms that stand in series with C."""
        if hertz not in self._cubics:
            (rows, offset, log_farads), omega = self._curve, 2 * math.pi * hertz
            branch = self._siemens_at(hertz)[rows] + 1j * offset * self.omega / omega
            rest = 1 / branch - np.exp(-log_farads) / (1j * omega)
            real, imaginary = (_monotone(log_farads, each).c for each in (rest.real, rest.imag))
            self._cubics[hertz] = real + 1j * imaginary
        return self._cubics[hertz]

    def admittance(self, capacitance: Array, frequency_hz: Array) -> Array:
        capacitance = capacitance if np.ndim(capacitance) else np.asarray(capacitance)
        (_, offset, knots), hertz = self._curve, to_numpy(frequency_hz)
        place = namespace(capacitance).log(capacitance).clip(knots[0], knots[-1])
        piece = (np.searchsorted(knots, to_numpy(place), "right") - 1).clip(0, len(knots) - 2)
        cubics = np.stack([self._rest(each) for each in hertz.ravel().tolist()], 1)
        rest, along = 0.0, place - like(knots[piece], place)
        for coefficients in cubics[:, np.arange(hertz.size).reshape(hertz.shape), piece]:
            rest = rest * along + like(coefficients, place)
        omega = 2 * math.pi * frequency_hz
        return 1 / (rest + 1 / (1j * omega * capacitance)) - 1j * offset * self.omega / omega

    @cached_property
    def _law(self) -> Law:
        _, offset, log_farads = self._curve
        ohms = float(np.median(self._rest(self.omega / (2 * math.pi))[-1].real))
        lowest, highest = (self.omega * math.exp(log_farads[end]) for end in (0, -1))
        return Law(max(ohms, 0.0), offset, 0.0, lowest, highest)

    @property
    def law(self) -> Law:
        return self._law

    def capacitance(self, control: Array) -> Array:
        return control / self.omega

    def control(self, capacitance: Array) -> Array:
        return capacitance * self.omega

    def bias_volts(self, capacitance: Array) -> np.ndarray:
        """The bias that sets that capacitance."""
        rows, _, knots = self._curve
        place = np.log(to_numpy(capacitance)).clip(knots[0], knots[-1])
        return np.asarray(_monotone(knots, self.volts[rows])(place))

    def levels(self, bits: int) -> np.ndarray:
        """Equal steps of the bias, as a DAC makes them."""
        knots = self._curve.log_farads
        farads = np.exp(np.linspace(knots[0], knots[-1], 64 * PROBES))
        volts = self.bias_volts(farads)
        shares = (volts - volts[0]) / (volts[-1] - volts[0])
        return np.asarray(self.control(np.interp(np.linspace(0, 1, 2**bits), shares, farads)))

    @cached_property
    def fingerprint(self) -> str:
        figures = self.shunt_h, self.max_volts, self.carrier_hz
        return fingerprint(self.volts, self.hertz, self.siemens, figures)

    def signature(self) -> tuple[object, ...]:
        farads, hertz = self.capacitances()[::64], self.omega / (2 * math.pi)
        return self.fingerprint, np.asarray(self.admittance(farads, hertz)).tobytes()

    def __repr__(self) -> str:
        span = f"{self.volts[0]:g} to {self.volts[-1]:g} V"
        return f"{type(self).__name__}({span}, {self.fingerprint[:12]})"


def _monotone(x: np.ndarray, y: np.ndarray) -> Any:
    from scipy.interpolate import PchipInterpolator  # here, as SciPy would slow every --help

    return PchipInterpolator(x, y)
