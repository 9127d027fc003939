"""A MiLAC whose components take 2^b values: rounding, a local search, and new stream powers."""

from dataclasses import replace
from typing import Literal

import numpy as np

from classical.networks.level_search import search
from classical.precoders.closed_forms import with_best_powers
from milac import Design, System, score
from milac.architectures import architecture_of
from milac.arrays import diagonal
from milac.circuit.network import Z0, assembled, components, stream_mapping, wiring
from milac.circuit.synthesis import susceptance
from milac.power import STATED_BITS

Banks = Literal["by-kind", "shared"]

MAX_BITS = 16  # beyond it, levels are finer than any part holds
SWEEPS = 20  # at most; the search ends once none gains
SPACING_FACTORS = ((1, 1 / 16, 1 / 4, 4, 16), (1, 0.5, 2), (1, 0.7, 1.4))


def at_resolution(system: System, bits: int) -> System:
    """`system` with the drive power of `bits` control signals for each admittance."""
    if not 1 <= bits <= MAX_BITS:
        raise ValueError(f"admittance bits must lie between 1 and {MAX_BITS}, not {bits}")
    factor = bits / STATED_BITS
    return replace(
        system, drive_w=system.drive_w * factor, stem_drive_w=system.stem_drive_w * factor
    )


def _ideal_network(design: Design, system: System) -> np.ndarray:
    if design.is_wideband or not architecture_of(design.architecture).is_ideal_milac:
        raise ValueError("discrete admittances are for a narrowband MiLAC design; see `tune`")
    return np.asarray(susceptance(design, system.topology))


def _level_indices(values: np.ndarray, spacing: np.ndarray | float, bits: int) -> np.ndarray:
    return np.asarray(np.clip(np.floor(values / spacing) + 2 ** (bits - 1), 0, 2**bits - 1))


def _level_values(indices: np.ndarray, spacing: np.ndarray | float, bits: int) -> np.ndarray:
    return np.asarray((indices - 2 ** (bits - 1) + 0.5) * spacing)


def _rounded(B: np.ndarray, spacing: np.ndarray, bits: int) -> np.ndarray:
    """The level [..., ports, ports] of each component. A shunt takes up its couplings' rounding."""
    steps, is_shunt = np.where(spacing > 0, spacing, 1.0), np.eye(len(spacing), dtype=bool)
    indices = _level_indices(components(B), steps, bits)
    couplings = np.where(is_shunt, 0, _level_values(indices, spacing, bits))
    indices[..., is_shunt] = _level_indices(diagonal(B) - couplings.sum(-1), diagonal(steps), bits)
    return indices


def _network(indices: np.ndarray, spacing: np.ndarray, bits: int) -> np.ndarray:
    upper = np.triu(_level_values(indices, spacing, bits))
    return np.asarray(assembled(upper + np.triu(upper, 1).swapaxes(-1, -2)))


def level_spacing(
    design: Design, system: System, bits: int, banks: Banks = "by-kind"
) -> np.ndarray:
    """The step in siemens between each component's levels [ports, ports]; zero without one.

    Hardware is built before it meets a channel, so the steps suit a batch of typical designs. One
    step serves all components, or each kind has its own: a stream's or an antenna's shunt, and a
    coupling between streams, antennas, or one of each. A search raises the rounded designs' EE.
    """
    antennas, users = design.W.shape[-2:]
    B = _ideal_network(design, system)
    is_antenna = (np.arange(users + antennas) >= users).astype(int)
    kinds = is_antenna + is_antenna[:, None] + 3 * np.eye(users + antennas, dtype=int)
    kinds = np.where(wiring(users, antennas, system.topology), kinds * (banks == "by-kind"), -1)
    masks = [kinds == kind for kind in np.unique(kinds[kinds >= 0])]

    def mean_ee(spacing: np.ndarray) -> float:
        F = stream_mapping(_network(_rounded(B, spacing, bits), spacing, bits), users)
        return float(score(design.H, F * np.sqrt(design.p)[:, None], design.p, system).ee.mean())

    sizes = abs(components(B))
    spacing = sum(mask * (np.percentile(sizes[:, mask], 99) + 1e-9) for mask in masks) / 2 ** (
        bits - 1
    )
    for factors in SPACING_FACTORS:
        for mask in masks:
            spacing = max(
                (np.where(mask, factor * spacing, spacing) for factor in factors), key=mean_ee
            )
    return np.asarray(spacing)


def discretised(
    design: Design, system: System, bits: int, spacing: np.ndarray, *, sweeps: int = SWEEPS
) -> Design:
    """A NumPy batch of designs on levels `spacing` apart, with its susceptances in `network`.

    sweeps=0 only rounds. The stream powers are then made EE-optimal for the F that results.
    """
    H, users = design.H.astype(complex), design.p.shape[-1]
    levels = np.ascontiguousarray(_rounded(_ideal_network(design, system), spacing, bits))
    for indices, channel, p in zip(levels, H, design.p, strict=True) if sweeps else ():
        inverse = np.linalg.inv(np.eye(len(spacing)) + 1j * Z0 * _network(indices, spacing, bits))
        heard = channel @ inverse[users:]
        search(inverse, heard, p.copy(), system.alpha, Z0 * spacing, indices, 2**bits - 1, sweeps)
    networks = _network(levels, spacing, bits)
    F = stream_mapping(networks, users)
    return replace(with_best_powers(H, F, design.p, system), network=networks)
