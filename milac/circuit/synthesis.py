"""From a design to the susceptances of a lossless reciprocal network that realises it."""

from collections.abc import Callable

import numpy as np

from milac.architectures import architecture_of
from milac.arrays import Array, like, to_numpy
from milac.circuit.network import Z0, wiring
from milac.circuit.orthonormal import orthonormal_beams, stream_beams
from milac.design import Design
from milac.system import Topology

MAX_ENTRIES = 1 << 29
TRIALS, SEARCH_SPREADS = 24, (np.pi, np.pi, 1.0, 0.5, 0.25)  # of the search over free phases
STEM_TOLERANCE = 1e-6


def susceptance(design: Design, topology: Topology = "full") -> Array:
    """B in siemens, [..., K + N, K + N] with the stream ports first, for Z0 = 50 ohms.

    The network gives F = W diag(p)^-1/2 up to a phase for each stream. That phase and the others
    that are free are spent on small susceptances. A stem passes all power, so where F would
    reflect some, it radiates that away from the served users and keeps their H F.
    """
    if not architecture_of(getattr(design, "architecture", "milac")).is_ideal_milac:
        raise ValueError(f"only a MiLAC design has a network, and this is {design.architecture}")
    W, p = to_numpy(design.W), to_numpy(design.p)
    antennas, users = W.shape[-2:]
    shape = (*p.shape[:-1], users + antennas, users + antennas)
    if np.prod(shape, dtype=float) > MAX_ENTRIES:
        raise ValueError(f"B of shape {shape} is above the limit of {MAX_ENTRIES:,} numbers")
    wiring(users, antennas, topology)
    B = np.empty(shape)
    for index in np.ndindex(shape[:-2]):
        F = stream_beams(W[index], p[index])
        if topology == "stem":
            B[index] = _stem(_equivalent_beams(to_numpy(design.H)[index], F, p[index]))
        else:
            B[index] = _fully_connected(F)
    return like((B + B.swapaxes(-1, -2)) / (2 * Z0), design.W)


def _smallest(build: Callable[[np.ndarray], np.ndarray], phases: int) -> np.ndarray:
    """The phases that a seeded search finds for the smallest of `build`'s matrices."""
    random, best = np.random.default_rng(0), np.full(phases, 1.0)
    for spread in SEARCH_SPREADS:
        trials = best + random.uniform(-spread, spread, (TRIALS, phases))
        trials[0] = best
        best = trials[np.square(build(trials)).sum((1, 2)).argmin()]
    return best


def _fully_connected(F: np.ndarray) -> np.ndarray:
    """Z0 B from the symmetric unitary completion of F = U S V^H, with C = sqrt(I - S^2):

    Theta = [[-conj(V) e^(j phi) C V^H, F^T], [F, U diag(e^(-j phi) C, e^(j psi)) U^T]].

    It is built on the real span of F's columns, of 2 K dimensions at most; elsewhere B is zero.
    """
    antennas, users = F.shape
    span = np.linalg.qr(np.hstack([F.real, F.imag]))[0]
    U, values, right = np.linalg.svd(span.T @ F)
    values, ports = np.minimum(values, 1), users + len(U)
    rest = np.sqrt((1 - values) * (1 + values))

    def build(phases: np.ndarray) -> np.ndarray:
        turns = np.exp(1j * phases)[:, None]
        streams, phi, psi = np.split(turns, [users, 2 * users], -1)
        Vh = right * streams
        theta = np.empty((len(phases), ports, ports), complex)
        theta[:, :users, :users] = -Vh.swapaxes(1, 2) * (phi * rest) @ Vh
        theta[:, users:, :users] = U[:, :users] * values @ Vh
        theta[:, :users, users:] = theta[:, users:, :users].swapaxes(1, 2)
        theta[:, users:, users:] = U * np.concatenate([phi.conj() * rest, psi], -1) @ U.T
        return 2 * np.linalg.inv(np.eye(ports) + theta).imag

    lift = np.zeros((users + antennas, ports))
    lift[:users, :users], lift[users:, users:] = np.eye(users), span
    return np.asarray(lift @ build(_smallest(build, ports)[None])[0] @ lift.T)


def _equivalent_beams(H: np.ndarray, F: np.ndarray, p: np.ndarray) -> np.ndarray:
    beams = orthonormal_beams(H, F, p)
    before, after = ((H @ each * np.sqrt(p))[p > 1e-6 * p.max()] for each in (F, beams))
    if np.linalg.norm(abs(after) - abs(before)) > 1e-4 * (1 + np.linalg.norm(before)):
        raise ValueError(
            "a stem needs F with orthonormal columns, and with N < 2 K this design has no such "
            'equivalent; solve with System(topology="stem")'
        )
    return beams


def _stem(F: np.ndarray) -> np.ndarray:
    """Z0 B for an orthonormal F (Nerini and Clerckx's reduced-complexity MiLAC).

    With R = Re F^T and J = Im F^T: J b22 = R, b12 = -J - R b22 and b11 = -R b12^T.
    """
    antennas, users = F.shape
    hub = users - 1  # the antennas that couple to all others

    def outer_columns(phases: np.ndarray) -> np.ndarray:
        """[trials, N - hub, K]: each other antenna's couplings to the hub, and its own entry."""
        turned = F * np.exp(1j * phases)[:, None]
        systems = np.empty((len(phases), antennas - hub, users, users))
        systems[..., :hub] = turned.imag[:, None, :hub].swapaxes(-1, -2)
        systems[..., hub] = turned.imag[:, hub:]
        try:
            return np.linalg.solve(systems, turned.real[:, hub:, :, None])[..., 0]
        except np.linalg.LinAlgError:  # an unused antenna, which any value suits
            return np.asarray(np.linalg.pinv(systems) @ turned.real[:, hub:, :, None])[..., 0]

    phases = _smallest(outer_columns, users)
    F, outer = F * np.exp(1j * phases), outer_columns(phases[None])[0]
    R, J = F.real.T, F.imag.T
    b22 = np.diag(np.concatenate([np.zeros(hub), outer[:, hub]]))
    b22[hub:, :hub], b22[:hub, hub:] = outer[:, :hub], outer[:, :hub].T
    b22[:hub, :hub] = np.linalg.lstsq(J[:, :hub], R[:, :hub] - J[:, hub:] @ outer[:, :hub])[0]
    b12 = -J - R @ b22
    b = np.block([[-R @ b12.T, b12], [b12.T, b22]])
    b = (b + b.T) / 2

    ports = np.eye(users + antennas)
    realised = 2 * np.linalg.solve(ports + 1j * b, ports[:, :users])[users:]
    if not abs(realised - F).max() < STEM_TOLERANCE:
        raise ValueError(
            "no stem on the first K - 1 antennas realises this F, as it (almost) does not use "
            'them independently; reorder the antennas, or use topology="full"'
        )
    return np.asarray(b)
