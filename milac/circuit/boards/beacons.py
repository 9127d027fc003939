"""What a board's K chains measure of known beacons, as a laboratory would."""

import numpy as np

from milac.arrays import Array, to_numpy
from milac.circuit.boards.board import Board
from milac.system import System

USUAL_ANGLES_DEG = (-45.0, -15.0, 15.0, 45.0)


def plane_waves(antennas: int, angles_deg: Array = USUAL_ANGLES_DEG) -> np.ndarray:
    """[R, N] of unit amplitude on a row at half a wavelength, at angles from its broadside."""
    sines = np.sin(np.deg2rad(np.atleast_1d(angles_deg)))
    return np.asarray(np.exp(1j * np.pi * np.outer(sines, np.arange(antennas))))


def checked_beacons(beacons: Array, antennas: int) -> np.ndarray:
    """[R, N] complex."""
    found = np.atleast_2d(to_numpy(beacons))
    if found.dtype.kind not in "iufc" or found.shape[1:] != (antennas,) or not len(found):
        raise ValueError(
            f"beacons must be [R, N] numbers with N = {antennas}, a row for each beacon's channel, "
            f"not {found.dtype} of shape {list(found.shape)}"
        )
    if not np.isfinite(found).all():
        raise ValueError("the beacons hold NaN or infinity")
    return found.astype(complex)


class Bench:
    """A simulated `measure` for `classical.calibrate`: beacons F, plus noise of that rms value.

    It takes capacitances [settings, K + N, K + N], and gives [settings, R, K]. The beacons [R, N]
    are by default plane waves from four directions.
    """

    def __init__(
        self,
        board: Board,
        beacons: Array = None,
        noise: float = 0.02,
        seed: int = 0,
        *,
        system: System | None = None,
        coupling: Array = None,
    ) -> None:
        beacons = plane_waves(board.antennas) if beacons is None else beacons
        if not 0 <= noise < np.inf:
            raise ValueError(f"noise must be a finite rms value, not {noise!r}")
        self.beacons, self.noise, self.settings = checked_beacons(beacons, board.antennas), noise, 0
        self._board, self._around = board, (None, system, coupling)
        self._random = np.random.default_rng([seed, 12])

    def __call__(self, capacitance: Array) -> np.ndarray:
        clean = self.beacons @ self._board.mapping(to_numpy(capacitance), *self._around)
        self.settings += len(clean) if clean.ndim == 3 else 1
        added = self._random.normal(size=(*clean.shape, 2)).view(complex)[..., 0]
        return np.asarray(clean + added * self.noise / np.sqrt(2))
