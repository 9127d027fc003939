"""A network of real parts: from its capacitances to F, and to where the power goes.

Capacitances are [..., K + N, K + N] in farads with the stream ports first. Entry (n, m) couples two
ports, entry (n, n) is a shunt, and 0 means that no part is fitted.
"""

from typing import NamedTuple

import numpy as np

from milac.arrays import Array, abs2, like, namespace, to_numpy
from milac.circuit.network import Z0, coupled_mapping, driven
from milac.circuit.parts import Part, checked_part
from milac.design import Design
from milac.quantiser import sent_watts
from milac.stages.amplifier import amplified_watts
from milac.system import System, checked_system

MISMATCH = 1e-4  # in an entry of F; a design in single precision stays below it


class PowerFlow(NamedTuple):
    """In watts, [...] each. They add up to what the amplifiers deliver."""

    radiated: np.ndarray
    reflected: np.ndarray
    lost: np.ndarray


def band_frequencies(system: System, subcarriers: int) -> np.ndarray:
    """In hertz: the middle of each of that many equal parts of the band."""
    offsets = ((np.arange(subcarriers) + 0.5) / subcarriers - 0.5) * system.bandwidth_hz
    if system.carrier_hz + offsets[0] <= 0:
        raise ValueError(f"a band of {system.bandwidth_hz:g} Hz does not fit around the carrier")
    return system.carrier_hz + offsets


def band_edges(system: System) -> list[float]:
    """In hertz: the lower edge, the carrier and the upper edge."""
    if system.bandwidth_hz >= 2 * system.carrier_hz:
        raise ValueError(f"a band of {system.bandwidth_hz:g} Hz does not fit around the carrier")
    return [system.carrier_hz + side * system.bandwidth_hz / 2 for side in (-1, 0, 1)]


def part_admittances(capacitance: Array, parts: Part, frequency_hz: float) -> Array:
    """In siemens, like `capacitance`."""
    is_fitted = capacitance != 0
    values = namespace(capacitance).where(is_fitted, capacitance, 1e-12)
    return parts.admittance(values, frequency_hz) * is_fitted


def nodal(each: Array) -> Array:
    """The admittance matrix of parts with the admittances `each` [..., K + N, K + N]."""
    is_shunt = like(np.eye(each.shape[-1], dtype=bool), each)
    return namespace(each).where(is_shunt, each.sum(-1)[..., None], -each)


def lossy_scattering(capacitance: Array, parts: Part, frequency_hz: float) -> Array:
    """Theta = 2 (I + Z0 Y)^-1 - I, like `capacitance`. Differentiable in torch."""
    y = nodal(Z0 * part_admittances(capacitance, parts, frequency_hz))
    identity = like(np.eye(y.shape[-1]), y)
    return 2 * namespace(y).linalg.inv(identity + y) - identity


def lossy_mapping(
    capacitance: Array,
    users: int,
    parts: Part | None = None,
    system: System | None = None,
    frequency_hz: float | None = None,
    coupling: Array = None,
) -> Array:
    """F [..., N, K] at any frequency, by default the system's carrier. Differentiable in torch.

    Behind antennas with the scattering matrix `coupling`, their currents take its place.
    """
    carrier_hz = checked_system(system).carrier_hz
    part, hertz = checked_part(parts, carrier_hz), frequency_hz or carrier_hz
    if coupling is None:
        return lossy_scattering(capacitance, part, hertz)[..., users:, :users]
    return coupled_mapping(nodal(Z0 * part_admittances(capacitance, part, hertz)), users, coupling)


def tuned_network(design: Design, system: System, parts: Part | None) -> tuple[np.ndarray, Part]:
    """A design's capacitances, and the part at the carrier, which must give the design's own F."""
    if design.capacitance is None:
        raise ValueError("only a design from `tune` has capacitances")
    if board := design.board:
        board = board if parts is None else board.with_parts(parts)
    part = checked_part(board.parts if board else parts, system.carrier_hz)
    capacitance, F = to_numpy(design.capacitance).astype(float), to_numpy(design.analog)
    F = F if design.is_wideband else F[..., None, :, :]
    users, frequency_hz = F.shape[-1], band_frequencies(system, F.shape[-3])[0]
    if board:
        own = board.mapping(capacitance, frequency_hz, system, design.coupling)
    else:
        own = lossy_mapping(capacitance, users, part, system, frequency_hz, design.coupling)
    if (abs(own - F[..., 0, :, :]) > MISMATCH).any():
        raise ValueError(
            "these capacitances do not give the design's F: "
            "pass the `system` and the `parts` that it was tuned for"
        )
    return capacitance, part


def power_flow(
    design: Design, system: System | None = None, parts: Part | None = None
) -> PowerFlow:
    """For a tuned design, with the parts that it was tuned for.

    The loss is summed over the parts' own conductances. On a board it is the remainder, and has
    that of the lines too.
    """
    system = checked_system(system)
    capacitance, part = tuned_network(design, system, parts)
    loads = abs2(to_numpy(design.baseband)).sum(-1)
    loads = loads if design.is_wideband else loads[..., None, :]
    sent = amplified_watts(design.amplifier, sent_watts(loads, system.alpha))
    subcarriers, users = sent.shape[-2:]
    if design.board:
        network = design.board.network(band_frequencies(system, subcarriers), design.coupling)
        shares = network.power_shares(design.board.part_values(capacitance))
        return PowerFlow(*((each * sent).sum(-1).mean(-1) for each in shares))
    flows, identity = [], np.eye(capacitance.shape[-1])
    for m, frequency_hz in enumerate(band_frequencies(system, subcarriers)):
        each = Z0 * part_admittances(capacitance, part, frequency_hz)
        voltages, currents = driven(nodal(each), users, design.coupling)
        across = voltages[..., None, :] - (1 - identity)[..., None] * voltages[..., None, :, :]
        lost = (np.triu(each.real)[..., None] * abs2(across)).sum((-3, -2))
        radiated = (voltages[..., users:, :] * currents.conj()).real.sum(-2)
        shares = radiated, abs2(voltages[..., :users, :] - np.eye(users)).sum(-2), lost
        flows.append([(share * sent[..., m, :]).sum(-1) for share in shares])
    return PowerFlow(*np.mean(flows, 0))
