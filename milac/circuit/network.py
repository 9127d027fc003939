"""A lossless reciprocal network, from its components to F (the paper's Section II-B).

Ports are numbered with the K streams first, and B is the susceptance matrix: Y_c = j B.
"""

import numpy as np

from milac.arrays import Array, is_tensor, like, namespace, to_numpy
from milac.circuit.coupling import checked_coupling, element_scales, port_loads
from milac.system import Topology

Z0 = 50.0  # ohms


def wiring(users: int, antennas: int, topology: Topology) -> np.ndarray:
    """Which entries of B [K + N, K + N] have a component.

    In a stem, only the streams and the first K - 1 antennas couple to every port.
    """
    if topology not in ("full", "stem"):
        raise ValueError(f'topology must be "full" or "stem", not {topology!r}')
    ports = users + antennas
    central = np.arange(ports) < (2 * users - 1 if topology == "stem" else ports)
    return central | central[:, None] | np.eye(ports, dtype=bool)


def components(B: Array) -> Array:
    """The susceptance of each component [..., ports, ports], in B's unit.

    Entry (n, m) is the coupling between two ports, and entry (n, n) is port n's shunt to ground.
    """
    matrix = to_numpy(B)
    is_shunt = np.eye(matrix.shape[-1], dtype=bool)
    return like(np.where(is_shunt, matrix.sum(-1, keepdims=True), -matrix), B)


def assembled(values: Array) -> Array:
    """B from its `components`. The map is its own inverse."""
    return components(values)


def scattering_matrix(B: Array) -> Array:
    """Theta = (I + j Z0 B)^-1 (I - j Z0 B) for B [..., ports, ports] in siemens."""
    matrix = to_numpy(B)
    identity = np.eye(matrix.shape[-1])
    return like(2 * np.linalg.inv(identity + 1j * Z0 * matrix) - identity, B)


def driven(y: Array, users: int, coupling: np.ndarray | None) -> tuple[Array, Array]:
    """For a unit wave into each stream of y = Z0 Y: the ports' voltages [..., K + N, K], and the
    antennas' currents [..., N, K] as they flow. Differentiable in torch.
    """
    loads = like(port_loads(users, y.shape[-1] - users, coupling), y)
    loads = loads.to(y.dtype) if is_tensor(y) else loads
    voltages = 2 * namespace(y).linalg.inv(loads + y)[..., :users]
    return voltages, loads[users:, users:] @ voltages[..., users:, :]


def coupled_mapping(y: Array, users: int, coupling: Array) -> Array:
    """F [..., N, K] of y = Z0 Y behind an array: its currents, weighted by `element_scales`."""
    S = checked_coupling(coupling, y.shape[-1] - users)
    currents = driven(y, users, S)[1]
    scales = like(element_scales(S)[:, None], currents)
    return currents * (scales.to(currents.dtype) if is_tensor(y) else scales)


def stream_mapping(B: Array, users: int, coupling: Array = None) -> Array:
    """F [..., N, K], the block of Theta from the stream ports to the antennas.

    Behind antennas with the scattering matrix `coupling`, their currents take its place.
    """
    if coupling is None:
        return scattering_matrix(B)[..., users:, :users]
    return like(coupled_mapping(1j * Z0 * to_numpy(B), users, coupling), B)
