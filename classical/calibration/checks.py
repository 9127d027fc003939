"""What a calibration needs of its beacons and its readings."""

import numpy as np

from milac import Board
from milac.arrays import Array, abs2, to_numpy
from milac.circuit.boards.beacons import checked_beacons
from milac.support.notices import warn_caller

LEAST_LIT = 1e-6  # of the mean power that the beacons bring an antenna
INDEPENDENT = 1e-3  # of the beacons' largest singular value
MOST_LISTED = 6


def listed(names: list[str]) -> str:
    more = len(names) - MOST_LISTED
    return ", ".join(names[:MOST_LISTED]) + f" and {more} more" * (more > 0)


def usable_beacons(beacons: Array, board: Board) -> np.ndarray:
    """[R, N]. Raise where no number of settings could identify the board."""
    found = checked_beacons(beacons, board.antennas)
    if not (lit := abs2(found).sum(0)).any():
        raise ValueError("the beacons are all zero, so they cannot identify the board")
    if len(dark := np.flatnonzero(lit < LEAST_LIT * lit.mean())):
        names = listed([board.port_names[board.users + n] for n in dark])
        raise ValueError(f"the beacons cannot identify the board, as none reaches {names}")
    sizes = np.linalg.svd(found, compute_uv=False)
    if (rank := int((sizes > INDEPENDENT * sizes[0]).sum())) < len(sizes):
        warn_caller(
            f"the {len(found)} beacons span only {rank} direction{'s' * (rank > 1)}, which may "
            "not identify the board; put them at different angles"
        )
    return found


def usable_readings(given: Array, settings: int, beacons: int, users: int) -> np.ndarray:
    """[settings, R, K] complex, with NaN for those that are missing or not finite."""
    shape = settings, beacons, users
    try:
        readings = np.ma.filled(
            np.ma.array(given if np.ma.isMA(given) else to_numpy(given), complex), np.nan
        )
    except (TypeError, ValueError):
        raise ValueError(f"the readings must be an array of numbers, {list(shape)}") from None
    if readings.shape != shape:
        raise ValueError(
            f"the readings must be [settings, beacons, chains] = {list(shape)}, not "
            + ("missing" if given is None else f"of shape {list(readings.shape)}")
        )
    readings = np.where(is_read := np.isfinite(readings), readings, np.nan)
    if 2 * is_read.sum() < is_read.size or is_read.any((1, 2)).sum() < 2:
        raise ValueError(
            f"{(~is_read).sum()} of the {is_read.size} readings are missing or not finite, which "
            "leaves too few to calibrate with"
        )
    if len(deaf := np.flatnonzero(~np.nan_to_num(readings).any((0, 1)))):
        raise ValueError(f"all readings of chain {deaf[0] + 1} are missing, not finite or zero")
    if not np.nan_to_num(readings).imag.any():
        raise ValueError("the readings are all real, and a calibration needs their phases too")
    if gaps := [
        "setting {}, beacon {}, chain {}".format(*each + 1) for each in np.argwhere(~is_read)
    ]:
        warn_caller(
            f"{len(gaps)} of the {is_read.size} readings are missing or not finite, and are left "
            f"out; the first is at {gaps[0]}"
        )
    return readings
