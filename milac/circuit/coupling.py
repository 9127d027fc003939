"""Coupled antennas: an array's scattering matrix S [N, N], and what a transmitter makes of it.

H is the channel of isolated elements, so the users hear H times the antennas' currents. Currents
and voltages are scaled so that both equal the incoming wave where S = 0. The currents that a
design holds, and that H multiplies, are also weighted by `element_scales`.
"""

from functools import lru_cache

import numpy as np

from milac.arrays import Array, to_numpy

MAX_COUPLED = 4096  # antennas; memory grows as N^2, and time as N^3
RECIPROCAL = 5e-3  # on each entry of S - S^T; a field solver's mesh leaves about 1e-3
MOST_REMEMBERED = 512  # antennas of an array whose map is kept from one call to the next
LEAST_ACCEPTED = 1e-9  # of the power of any excitation, which a matching divides by
DIPOLE_OHMS = 73.1296  # a half-wave dipole's radiation resistance
DIPOLE_EFFICIENCY = 0.95


def check_coupled_size(antennas: int) -> None:
    if antennas > MAX_COUPLED:
        raise ValueError(
            f"{antennas:,} coupled antennas are above the limit of {MAX_COUPLED:,}, as their "
            "N x N matrices are dense; use fewer antennas, or leave out the coupling"
        )


def checked_coupling(coupling: Array, antennas: int) -> np.ndarray:
    """S as complex128, made exactly symmetric."""
    check_coupled_size(antennas)
    S = to_numpy(coupling)
    if S.dtype.kind not in "iufc" or S.shape != (antennas, antennas):
        raise ValueError(
            f"the coupling must be the array's scattering matrix, {antennas} x {antennas} numbers "
            f"for N = {antennas}, not {S.dtype} of shape {list(S.shape)}"
        )
    if not np.isfinite(S).all():
        raise ValueError("the coupling holds NaN or infinity")
    if (skew := abs(S - S.T).max()) > RECIPROCAL:
        raise ValueError(
            f"the coupling is not reciprocal: S and its transpose differ by {skew:.3g}"
        )
    S = (S + S.T).astype(complex) / 2
    if 1 - (largest := np.linalg.norm(S, 2)) ** 2 < LEAST_ACCEPTED:
        dead = np.flatnonzero(abs(abs(S.diagonal()) - 1) < LEAST_ACCEPTED)
        cause = (
            f"Its port {dead[0] + 1} reflects all that it is fed, as an open or a short does; "
            "leave that element out of S and H. "
            if 0 < len(dead) < antennas
            else ""
        )
        raise ValueError(
            f"the coupling is not passive with loss: its largest singular value is {largest:.6g}, "
            f"and must be under 1. {cause}It is a scattering matrix, so matched, uncoupled "
            "antennas have S = 0"
        )
    return S


def dipole_coupling(antennas: int, spacing: float = 0.5) -> np.ndarray:
    """S of a row of parallel half-wave dipoles, `spacing` wavelengths apart.

    Each is matched when alone, and 95% efficient. The mutual impedances are the induced EMF's.
    """
    if not 0 < spacing < np.inf:
        raise ValueError(f"spacing must be a positive number of wavelengths, not {spacing!r}")
    check_coupled_size(antennas)
    from scipy.linalg import toeplitz  # here, as SciPy would slow every --help
    from scipy.special import sici

    apart = 2 * np.pi * spacing * np.arange(1, antennas)
    longest = np.hypot(apart, np.pi) + np.pi
    si, ci = sici([apart, longest, apart**2 / longest])
    ohms = 30 * np.array([2, -1, -1]) @ (ci - 1j * si)
    row = np.append(1, DIPOLE_EFFICIENCY * ohms / DIPOLE_OHMS)
    return -_cayley(toeplitz(row, row))


def _cayley(matrix: np.ndarray) -> np.ndarray:
    identity = np.eye(len(matrix))
    return np.asarray(np.linalg.solve(identity + matrix, identity - matrix))


def array_admittance(S: np.ndarray) -> np.ndarray:
    """Z0 Y_A = (I + S)^-1 (I - S), from the antennas' voltages to their currents."""
    return _cayley(S)


def element_scales(S: np.ndarray) -> np.ndarray:
    """sqrt(Re Z_nn / Z0) [N], the factor from an element's current to the wave that it radiates.

    H is for an element that radiates all that it is fed, and its own resistance need not be Z0.
    """
    resistance = _cayley(-S).diagonal().real
    return np.sqrt(np.where(abs(resistance - 1) < 1e-10, 1, resistance))  # no rounding if matched


def voltage_map(S: np.ndarray) -> np.ndarray:
    """diag(`element_scales`) Z0 Y_A, from the antennas' voltages to what H multiplies."""
    return np.asarray(element_scales(S)[:, None] * array_admittance(S))


def port_loads(users: int, antennas: int, S: np.ndarray | None) -> np.ndarray:
    """Z0 times the admittance [K + N, K + N] that ends a network: Z0 at each stream, and Y_A."""
    loads = np.eye(users + antennas, dtype=complex)
    if S is not None:
        loads[users:, users:] = array_admittance(S)
    return loads


def conductance_root(S: np.ndarray) -> np.ndarray:
    """T = (Re Z0 Y_A)^1/2, so that the array takes the power |T v|^2 at the voltages v."""
    values, vectors = np.linalg.eigh(array_admittance(S).real)
    return np.asarray(vectors * np.sqrt(values) @ vectors.T)


def current_map(S: np.ndarray, is_matched: bool) -> np.ndarray:
    """M [N, N] from what a transmitter sends to the currents, so that it sees the channel H M.

    With D = diag(`element_scales`), amplifiers that face the array lose what it reflects:
    M = D (I - S). A lossless network that `is_matched` delivers all: M = D Z0 Y_A T^-1, which is
    D (I - S) (I - S^H S)^-1/2 times a unitary.
    """
    mapping = _current_map if len(S) <= MOST_REMEMBERED else _current_map.__wrapped__
    return np.array(mapping(np.asarray(S, complex).tobytes(), len(S), is_matched))


@lru_cache(maxsize=4)
def _current_map(entries: bytes, antennas: int, is_matched: bool) -> np.ndarray:
    S = np.frombuffer(entries, complex).reshape(antennas, antennas)
    if not is_matched:
        return np.asarray(element_scales(S)[:, None] * (np.eye(len(S)) - S))
    return np.asarray(voltage_map(S) @ np.linalg.inv(conductance_root(S)))


def with_matching(b: np.ndarray, users: int, S: np.ndarray) -> np.ndarray:
    """Z0 B that does behind the array what b = Z0 B does before matched, isolated antennas."""
    scale = np.eye(len(b))
    scale[users:, users:] = conductance_root(S)
    return np.asarray(scale @ b @ scale - port_loads(users, len(S), S).imag)
