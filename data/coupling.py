"""The array's scattering matrix that `--coupling` names: dipoles, or a file of S, Z or Y."""

import warnings
from functools import lru_cache
from pathlib import Path

import numpy as np

from data.source import ChannelSource
from milac import System
from milac.circuit.coupling import check_coupled_size, checked_coupling, dipole_coupling
from milac.circuit.network import Z0
from milac.formats import read_multiport
from milac.formats.multiport import Multiport
from milac.formats.sweeps import SAME_HZ, through
from milac.support.storage import stamped

DIPOLES = "dipoles"
# The next are on an entry of S.
STEADY = 0.05  # moving more than this within the band draws a warning
MOST_BEND, LONGEST_CHORD = 0.01, 0.1  # beyond these, a sweep is too coarse to interpolate
UNMEASURED, NOISE = 1e-9, 2e-3  # analysers write 0 or -200 dB; two readings differ by their noise
MISMATCHED = 0.9  # if each element reflects more, Z or Y is likely in another unit


def coupling_of(source: ChannelSource, system: System) -> np.ndarray | None:
    """S [N, N] at the system's carrier, or None for isolated antennas."""
    settings = source.settings
    if (name := settings.coupling) is None or name == DIPOLES:
        return None if name is None else dipole_coupling(source.antennas, settings.spacing)
    if not (path := Path(name).expanduser()).is_file():
        raise ValueError(
            f'--coupling takes "{DIPOLES}" or a Touchstone file, or a matrix of S, Z or Y, and '
            f"{path} is none"
        )
    wanted = source.antennas, system.carrier_hz, system.bandwidth_hz if settings.band else 0.0
    held = settings.coupling_kind, settings.coupling_variable
    return _read(path, stamped(path), wanted, *held)


@lru_cache(maxsize=4)
def _read(
    path: Path, _: object, wanted: tuple[int, float, float], kind: str | None, variable: str | None
) -> np.ndarray:
    return read_coupling(path, *wanted, kind=kind, variable=variable)


def read_coupling(
    path: str | Path,
    antennas: int,
    carrier_hz: float,
    bandwidth_hz: float = 0.0,
    *,
    kind: str | None = None,
    variable: str | None = None,
) -> np.ndarray:
    """S [N, N] for 50 ohms from an array's file, interpolated at the carrier.

    The file must cover the band too, over which the solvers then hold S. Unless it is Touchstone,
    it needs its `kind`: "S", "Z" in ohms or "Y" in siemens. `variable` names one of several arrays.
    """
    check_coupled_size(antennas)
    found = read_multiport(Path(path), antennas, carrier_hz, kind and kind.upper(), variable)
    if (ports := found.matrices.shape[1]) != antennas:
        raise ValueError(f"{path} has {ports} ports, and the array N = {antennas} antennas")
    try:
        found = _completed(found)
        S, doubts = _at_carrier(found, carrier_hz, bandwidth_hz)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    try:
        S = checked_coupling(S, antennas)
    except ValueError as error:
        raise ValueError(f"{path}, at {carrier_hz / 1e9:g} GHz: {error}") from None
    if found.kind != "S" and abs(S.diagonal()).min() > MISMATCHED:
        doubts.append(
            f"read as {found.kind}, every element reflects over {MISMATCHED**2:.0%} of its power; "
            "check the kind and the unit. Z is in ohms and Y in siemens, except in Touchstone's "
            "version 1, which normalises both to R"
        )
    if doubts := [*found.doubts, *doubts]:
        warnings.warn(f"{path}: {'. Also, '.join(doubts)}", stacklevel=2)
    return S


def _completed(found: Multiport) -> Multiport:
    """An analyser leaves zeros where it did not measure. Symmetry fills in those of a pair."""
    if found.kind != "S" or found.modes is not None:
        return found
    S, sizes = found.matrices, np.nan_to_num(abs(found.matrices)).max(0)
    is_zero = sizes < UNMEASURED
    if not is_zero.any():
        return found
    is_one_way = is_zero & ~is_zero.T
    if len(sizes) == 2 and is_one_way.any() and is_zero.all(0).any():
        names = "S12 and S22" if is_zero[0, 1] else "S11 and S21"
        doubt = (
            f"{names} are zero at every frequency, as a one-path analyser leaves them; they were "
            "filled in by symmetry, which is right if the two elements are alike"
        )
        filled = np.where(is_zero.all(0), S[:, ::-1, ::-1], S)
        return found._replace(matrices=filled, doubts=(*found.doubts, doubt))
    if len(lacking := np.argwhere(is_one_way & ((sizes.T > NOISE) | is_zero.all(0))) + 1):
        raise ValueError(
            "it is not reciprocal: S({0},{1}) is zero at every frequency and S({1},{0}) is not; "
            "measure or fill in every entry".format(*lacking[0])
        )
    if 0 < len(silent := np.flatnonzero(is_zero.diagonal()) + 1) < len(sizes):
        doubt = (
            f"S({silent[0]},{silent[0]}) is zero at every frequency, as if it was not measured; "
            "that element was taken to be matched"
        )
        return found._replace(doubts=(*found.doubts, doubt))
    return found


def _at_carrier(
    found: Multiport, carrier_hz: float, bandwidth_hz: float
) -> tuple[np.ndarray, list[str]]:
    """S on the straight line between two frequencies, which keeps it passive; and any doubts."""
    if np.isnan(found.hertz[0]):  # one matrix, at no stated frequency
        return found._replace(hertz=np.array([carrier_hz])).scattering(0, Z0), []
    hertz, edges = np.unique(found.hertz), carrier_hz + np.array([-0.5, 0.5]) * bandwidth_hz
    if hertz[0] > edges[0] * (1 + SAME_HZ) or hertz[-1] < edges[1] * (1 - SAME_HZ):
        needed = " to ".join(f"{each / 1e9:g}" for each in np.unique(edges))
        raise ValueError(
            f"it has frequencies from {hertz[0] / 1e9:g} to {hertz[-1] / 1e9:g} GHz, which do "
            f"not cover {needed} GHz; give the carrier as --carrier-hz, or export the array there"
        )

    @lru_cache(maxsize=4)
    def point(index: int) -> np.ndarray:
        S, *twins = (found.scattering(n, Z0) for n in np.flatnonzero(found.hertz == hertz[index]))
        if any(abs(twin - S).max() > MOST_BEND for twin in twins):
            raise ValueError(
                f"it has {hertz[index] / 1e9:g} GHz more than once, with different values; export "
                "one sweep of one array"
            )
        return S

    def place_of(frequency_hz: float) -> float:
        return float(np.interp(frequency_hz, hertz, np.arange(len(hertz))))

    def at(frequency_hz: float) -> np.ndarray:
        place = place_of(frequency_hz)
        below, above = point(int(place)), point(int(np.ceil(place)))
        return np.asarray(below + place % 1 * (above - below))

    S, doubts, low = at(carrier_hz), [], int(place_of(carrier_hz))
    if abs(hertz - carrier_hz).min() > SAME_HZ * carrier_hz:
        near = range(max(low - 1, 0), min(low + 3, len(hertz)))
        if _is_coarse(hertz[near], np.stack([*map(point, near)]), carrier_hz, S):
            doubts.append(
                f"the sweep is too coarse to interpolate: the carrier lies between "
                f"{hertz[low] / 1e9:g} and {hertz[low + 1] / 1e9:g} GHz, where S does not follow a "
                f"straight line and may pass a resonance; export it at {carrier_hz / 1e9:g} GHz too"
            )
    inside = hertz[(edges[0] < hertz) & (hertz < edges[1])]
    if (drift := max(abs(at(each) - S).max() for each in {*edges, *inside})) > STEADY:
        doubts.append(f"S moves by {drift:.2f} within the band, and is held at the carrier's")
    return S, doubts


def _is_coarse(hertz: np.ndarray, points: np.ndarray, carrier_hz: float, S: np.ndarray) -> bool:
    """Whether the polynomial through the nearest points is far from the straight line's S.

    Two points show no bend, so then their distance from S counts.
    """
    if len(hertz) == 2:
        return bool(abs(points - S).max((1, 2)).min() > LONGEST_CHORD / 2)
    return bool(abs(through(hertz, points, carrier_hz) - S).max() > MOST_BEND)
