"""A local search over the discrete levels of one network's components."""

import math

import numpy as np

from classical.vector.compiling import kernel, subroutine

MIN_GAIN = 1e-7  # relative; a smaller one is not worth an update of the inverse


@subroutine
def _sum_rate(
    heard: np.ndarray, p: np.ndarray, alpha: float, left: np.ndarray, right: np.ndarray
) -> float:
    """The sum rate in nats for H F = 2 (heard[:, :K] - left right^T)."""
    rate = 0.0
    for k in range(len(p)):
        own, interference = 0.0, 0.0
        for j in range(len(p)):
            gain = heard[k, j] - left[k] * right[j]
            power = 4.0 * alpha * p[j] * (gain.real**2 + gain.imag**2)
            own, interference = (power, interference) if j == k else (own, interference + power)
        rate += math.log1p(alpha * own / (interference + (1.0 - alpha) * own + 1.0))
    return rate


@kernel
def search(
    inverse: np.ndarray,
    heard: np.ndarray,
    p: np.ndarray,
    alpha: float,
    spacing: np.ndarray,
    levels: np.ndarray,
    top: int,
    sweeps: int,
) -> None:
    """Move components by one level at a time, in `levels`' upper half, while the rate rises.

    `inverse` is M = (I + j Z0 B)^-1 and `heard` is H M[K:]; `spacing` is zero where there is no
    component. A move adds delta e e^T to Z0 B, so Sherman-Morrison scores it in O(K^2).
    """
    users, ports = heard.shape
    left, column = np.zeros(users, np.complex128), np.zeros(ports, np.complex128)
    rate = _sum_rate(heard, p, alpha, left, column)
    for _ in range(sweeps):
        before = rate
        for n in range(ports):
            for m in range(n, ports):
                other = 0.0 if m == n else 1.0
                for move in (1, -1):
                    if spacing[n, m] == 0 or not 0 <= levels[n, m] + move <= top:
                        continue
                    delta = 1j * move * spacing[n, m]
                    loop = inverse[n, n] + other * (inverse[m, m] - 2.0 * inverse[n, m])
                    factor = delta / (1.0 + delta * loop)
                    for k in range(users):
                        left[k] = factor * (heard[k, n] - other * heard[k, m])
                        column[k] = inverse[n, k] - other * inverse[m, k]
                    reached = _sum_rate(heard, p, alpha, left, column)
                    if reached <= rate * (1.0 + MIN_GAIN):
                        continue
                    rate, levels[n, m] = reached, levels[n, m] + move
                    for i in range(ports):
                        column[i] = inverse[n, i] - other * inverse[m, i]
                    for i in range(ports):
                        scaled = factor * column[i]
                        for j in range(ports):
                            inverse[i, j] -= scaled * column[j]
                    for k in range(users):
                        for j in range(ports):
                            heard[k, j] -= left[k] * column[j]
                    break
        if rate == before:
            break
