"""From a design to the susceptances of a lossless reciprocal network that realises it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from milac.architectures import DIGITAL_MILAC, architecture_of, uncoupled
from milac.arrays import Array, like, to_numpy
from milac.circuit.coupling import array_admittance, conductance_root, with_matching
from milac.circuit.network import Z0, driven, stream_mapping, wiring
from milac.circuit.orthonormal import orthonormal_beams, stream_beams
from milac.design import Design, refuse_cells
from milac.system import Topology

MAX_ENTRIES = 1 << 29
TRIALS, SEARCH_SPREADS = 24, (np.pi, np.pi, 1.0, 0.5, 0.25)  # of the search over free phases
STEM_TOLERANCE = 1e-6
ANALOG_TOLERANCE = 1e-5  # on the singular values of a given F, which may be in single precision


def has_ideal_network(architecture: str) -> bool:
    """Whether `susceptance` takes this architecture's designs."""
    return architecture_of(architecture).is_ideal_milac or architecture == DIGITAL_MILAC


def susceptance(design: Design, topology: Topology = "full") -> Array:
    """B in siemens, [..., K + N, K + N] with the stream ports first, for Z0 = 50 ohms.

    The network gives F = W diag(p)^-1/2 up to a phase for each stream. That phase and the others
    that are free are spent on small susceptances. A stem passes all power, so where F would
    reflect some, it radiates that away from the served users and keeps their H F.

    Over a band, and in the digital-MiLAC hybrid, F is `design.analog`, and a stem needs it
    orthonormal. The hybrid mixes its streams, so drive this B with `turned_baseband(design, B)`.

    For a design with a `coupling`, B includes the matching to that array.
    """
    architecture = getattr(design, "architecture", "milac")
    if not has_ideal_network(architecture):
        raise ValueError(f"only a MiLAC design has a network, and this is {design.architecture}")
    if topology == "stem" and isinstance(design, Design):
        refuse_cells(design, "a stem")
    if (S := getattr(design, "coupling", None)) is not None:
        design = uncoupled(design)
    W, p = to_numpy(design.W), to_numpy(design.p)
    antennas, users = W.shape[-2:]
    is_alone = architecture != DIGITAL_MILAC and W.ndim == p.ndim + 2 and W.shape[-3] == 1
    if is_alone and topology == "stem":  # one subcarrier's `analog` lacks the idle streams' beams
        W, design = W[..., 0, :, :], replace(design, H=design.H[..., 0, :, :])
    is_factored = architecture == DIGITAL_MILAC or W.ndim > p.ndim + 1
    shape = (*p.shape[:-1], users + antennas, users + antennas)
    if np.prod(shape, dtype=float) > MAX_ENTRIES:
        raise ValueError(f"B of shape {shape} is above the limit of {MAX_ENTRIES:,} numbers")
    wiring(users, antennas, topology)
    B = np.empty(shape)
    for index in np.ndindex(shape[:-2]):
        if is_factored:
            F = _checked_analog(to_numpy(design.analog)[index], topology)
        else:
            F = stream_beams(W[index], p[index])
            if topology == "stem":
                F = _equivalent_beams(to_numpy(design.H)[index], F, p[index])
        if topology == "stem":
            B[index] = _stem(F, S)
        else:
            B[index] = _fully_connected(F)
            B[index] = B[index] if S is None else with_matching(B[index], users, S)
    return like((B + B.swapaxes(-1, -2)) / (2 * Z0), design.W)


def turned_baseband(design: Design, B: Array) -> Array:
    """`design.baseband` with each chain turned back by the phase that the network B adds to it.

    With it, `stream_mapping(B, K)` gives the design's W, and each DAC keeps its load.
    """
    if design.baseband is None:
        raise ValueError("this design has no baseband to turn; its streams may have any phase")
    F, baseband = to_numpy(design.analog), to_numpy(design.baseband)
    overlap = (stream_mapping(to_numpy(B), F.shape[-1], design.coupling).conj() * F).sum(-2)
    turns = np.exp(1j * np.angle(overlap))[..., None]
    turns = turns[..., None, :, :] if design.is_wideband else turns
    return like(turns * baseband, design.baseband)


def _checked_analog(F: np.ndarray, topology: Topology) -> np.ndarray:
    """One design's F [N, K], in double precision and, for a stem, orthonormal to that."""
    if F.ndim != 2 or not np.isfinite(F).all():
        raise ValueError("a network needs one finite F [N, K] for all subcarriers")
    F = F.astype(complex)
    left, values, right = np.linalg.svd(F, full_matrices=False)
    if values[0] > 1 + ANALOG_TOLERANCE:
        raise ValueError(f"the design is not feasible: ||F||_2 = {values[0]:.6g} is above 1")
    if topology == "stem" and values[-1] < 1 - ANALOG_TOLERANCE:
        raise ValueError(
            "a stem needs F with orthonormal columns, and this one has a singular value of "
            f'{values[-1]:.6g}; solve with System(topology="stem")'
        )
    return left @ right if topology == "stem" else F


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


def _stem(F: np.ndarray, S: np.ndarray | None) -> np.ndarray:
    """Z0 B for an orthonormal F (Nerini and Clerckx's reduced-complexity MiLAC).

    With the antennas' voltages V^T = R + j J and currents I^T: J b22 = Re I^T,
    b12 = -Im I^T - R b22 and b11 = -R b12^T. Without the coupling S, both are F.
    """
    antennas, users = F.shape
    hub = users - 1  # the antennas that couple to all others
    V = F if S is None else np.linalg.solve(conductance_root(S), F)
    F = F if S is None else array_admittance(S) @ V

    def outer_columns(phases: np.ndarray) -> np.ndarray:
        """[trials, N - hub, K]: each other antenna's couplings to the hub, and its own entry."""
        turned, currents = (each * np.exp(1j * phases)[:, None] for each in (V, F))
        systems = np.empty((len(phases), antennas - hub, users, users))
        systems[..., :hub] = turned.imag[:, None, :hub].swapaxes(-1, -2)
        systems[..., hub] = turned.imag[:, hub:]
        try:
            return np.linalg.solve(systems, currents.real[:, hub:, :, None])[..., 0]
        except np.linalg.LinAlgError:  # an unused antenna, which any value suits
            return np.asarray(np.linalg.pinv(systems) @ currents.real[:, hub:, :, None])[..., 0]

    phases = _smallest(outer_columns, users)
    F, outer = F * np.exp(1j * phases), outer_columns(phases[None])[0]
    V = V * np.exp(1j * phases)
    R, J = V.real.T, V.imag.T
    b22 = np.diag(np.concatenate([np.zeros(hub), outer[:, hub]]))
    b22[hub:, :hub], b22[:hub, hub:] = outer[:, :hub], outer[:, :hub].T
    b22[:hub, :hub] = np.linalg.lstsq(J[:, :hub], F.real.T[:, :hub] - J[:, hub:] @ outer[:, :hub])[
        0
    ]
    b12 = -F.imag.T - R @ b22
    b = np.block([[-R @ b12.T, b12], [b12.T, b22]])
    b = (b + b.T) / 2

    if not abs(driven(1j * b, users, S)[1] - F).max() < STEM_TOLERANCE:
        raise ValueError(
            "no stem on the first K - 1 antennas realises this F, as it (almost) does not use "
            'them independently; reorder the antennas, or use topology="full"'
        )
    return np.asarray(b)
