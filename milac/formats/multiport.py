"""A multiport's matrices over frequency as a file states them, and their conversion to S."""

from typing import NamedTuple

import numpy as np

from milac.formats.contents import Refusal, imported

UNITS_HZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "thz": 1e12}


class Multiport(NamedTuple):
    hertz: np.ndarray  # [frequencies], in the file's order
    matrices: np.ndarray  # [frequencies, ports, ports]; impedances in ohms, admittances in siemens
    kind: str  # S, Z, Y, G or H
    ohms: np.ndarray  # [frequencies, ports] the reference impedances
    waves: str = "power"  # scikit-rf's name for the definition of S, which complex ohms need
    modes: np.ndarray | None = None  # [ports, ports] from the ports' waves to mixed modes'
    doubts: tuple[str, ...] = ()  # to warn of

    def scattering(self, index: int, ohms: float) -> np.ndarray:
        """The single ports' S [ports, ports] for `ohms`, at one of the frequencies."""
        S, own = self.matrices[[index]], self.ohms[[index]].astype(complex)
        where = f"at {self.hertz[index] / 1e9:g} GHz"
        if not np.isfinite(S).all():
            raise Refusal(f"it holds NaN or infinity {where}")
        if not (np.isfinite(own).all() and (own.real > 0).all()):
            raise Refusal(f"a port's reference impedance has no positive real part {where}")
        try:
            if self.kind != "S":
                convert = getattr(imported("skrf.network"), f"{self.kind.lower()}2s")
                S = convert(S, own if self.modes is None else own @ self._mode_factors(self.modes))
            if self.modes is not None:
                S = self.modes.T @ S @ self.modes
            if (own != ohms).any():
                S = imported("skrf.network").renormalize_s(S, own, ohms, self.waves, self.waves)
        except np.linalg.LinAlgError:
            raise Refusal(f"its {self.kind} {where} is not passive, and has no S") from None
        return np.asarray(S[0])

    @staticmethod
    def _mode_factors(modes: np.ndarray) -> np.ndarray:
        """From the ports' ohms to the modes': twice a pair's if differential, half if common."""
        is_pair, is_differential = np.count_nonzero(modes, 1) > 1, modes.min(1) < 0
        return np.asarray(modes.T**2 * np.where(is_differential, 2, np.where(is_pair, 0.5, 1)))
