"""SINR and spectral efficiency (the paper's Section II-C). Noise has unit variance."""

import math

import numpy as np

from milac.arrays import Array, abs2, diagonal, like, namespace


def disturbance(
    coupling: Array, alpha: Array, dac_coupling: Array = None, noise: float = 1.0
) -> Array:
    """Interference, distortion and noise [..., K] for the coupling C = H W [..., K, K].

    `dac_coupling` [..., K] is the power that reaches each user from the DAC inputs taken as
    uncorrelated. It defaults to sum_j |C_kj|^2, as a MiLAC has one DAC pair for each stream.
    `alpha` is a number or [..., 1].
    """
    power = abs2(coupling)
    # Summed apart from the signal, which can be 120 dB stronger.
    is_signal = like(np.eye(*power.shape[-2:], dtype=bool), power)
    interference = namespace(power).where(is_signal, 0, power).sum(-1)
    if dac_coupling is None:
        dac_coupling = power.sum(-1)
    return alpha**2 * interference + alpha * (1 - alpha) * dac_coupling + noise


def sinr(coupling: Array, alpha: Array, dac_coupling: Array = None) -> Array:
    """Gamma_k = alpha^2 |C_kk|^2 / disturbance_k, [..., K]."""
    return alpha**2 * abs2(diagonal(coupling)) / disturbance(coupling, alpha, dac_coupling)


def spectral_efficiency(user_sinr: Array) -> Array:
    """sum_k log2(1 + Gamma_k) in bit/s/Hz, [...]."""
    return namespace(user_sinr).log1p(user_sinr).sum(-1) / math.log(2)
