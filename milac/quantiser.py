"""The DAC: its additive noise model, and the Lloyd-Max quantiser that the model stands for."""

import math
from functools import cache

import numpy as np

from milac.arrays import Array

LLOYD_MAX_DISTORTION = {1: 0.3634, 2: 0.1175, 3: 0.03454, 4: 0.009497, 5: 0.002499}
MAX_SIMULATED_BITS = 14


def distortion_factor(bits: int) -> float:
    """beta: tabulated up to 5 bits, (pi sqrt(3) / 2) 2^(-2b) above."""
    return LLOYD_MAX_DISTORTION.get(bits, math.pi * math.sqrt(3) / 2 * 4.0**-bits)


@cache
def lloyd_max_levels(bits: int) -> np.ndarray:
    """The 2^b outputs with the least mean squared error for a real unit Gaussian input.

    Newton's method on Lloyd's condition, that each level is the centroid of its cell.
    """
    from scipy import linalg, special  # slow to import, and few callers need it

    if not 1 <= bits <= MAX_SIMULATED_BITS:
        raise ValueError(f"a real quantiser takes 1 to {MAX_SIMULATED_BITS} bits, not {bits}")
    count = 2 ** (bits - 1)
    levels = math.sqrt(3) * special.ndtri(0.5 + (np.arange(count) + 0.5) / (2 * count))
    for _ in range(20):
        edges = np.concatenate([[0], (levels[1:] + levels[:-1]) / 2, [40]])
        density = np.exp(-(edges**2) / 2) / math.sqrt(2 * math.pi)
        mass = -np.diff(special.ndtr(-edges))
        centroids = -np.diff(density) / mass
        below = density[:-1] * (centroids - edges[:-1]) / (2 * mass) * (edges[:-1] > 0)
        above = density[1:] * (edges[1:] - centroids) / (2 * mass)
        bands = np.stack([np.roll(-above, 1), 1 - below - above, np.roll(-below, -1)])
        levels = levels + linalg.solve_banded((1, 1), bands, centroids - levels)
    return np.concatenate([-levels[::-1], levels])


def quantised(signal: np.ndarray, bits: int) -> np.ndarray:
    """A complex signal of unit power through a pair of Lloyd-Max DACs."""
    levels = lloyd_max_levels(bits) / math.sqrt(2)
    parts = np.ascontiguousarray(signal, complex).view(float)
    return np.asarray(levels[np.searchsorted((levels[1:] + levels[:-1]) / 2, parts)].view(complex))


def sent_watts(loads: Array, alpha: Array) -> Array:
    """[..., M, K] into each stream port, for DAC loads [..., M, K]. Their distortion is white."""
    return alpha * (alpha * loads + (1 - alpha) * loads.mean(-2)[..., None, :])
