"""The digital-MiLAC's `analog` and `QuasiNewton._beams` for one channel, with their gradient.

Each lane is a subcarrier. The unscaled beams are A^-1 Z^H, with Z = H F and
A = diag(1 + SPILT) + alpha^2 Z^H diag(prices) Z. A bar marks a slope in a matrix's conjugate.
"""

from typing import NamedTuple

import numpy as np

from classical.band.kernels.loading import DAC_LOAD, Link
from classical.minorisers import TINY
from classical.vector.compiling import allocating, inlined, subroutine
from classical.vector.lanes import LANES, Real, abs2, as_complex, conj, lane_sum, real, sqrt
from classical.vector.linalg import Spectrum, new_spectrum, solve_positive
from classical.vector.planar import (
    HEIGHT,
    WIDTH,
    cholesky,
    combine,
    copy,
    entry,
    load,
    new_planes,
    padded,
    product,
    row_product,
    scale_row,
    set_entry,
    set_span,
    span,
    store,
)
from classical.vector.views import Matrix, Vector, new_matrix, new_vector, open_scratch, size

ROUNDING = 1e-14  # of A's diagonal: a loading that keeps it definite at any SINR
# Rows of `Mixer.dacs`: the price of each DAC's distortion, and the slopes in it and in its load.
SPILT, SPILT_SLOPE, LOAD_SLOPE = range(3)


class Mixer(NamedTuple):
    """X, Q, F and `bar` are planar, with a row for each lifted column."""

    antennas: int
    forward: np.ndarray  # with the next, as in `classical.band.kernels.ascent.Channel`
    backward: np.ndarray
    X: np.ndarray
    Q: np.ndarray
    F: np.ndarray
    bar: np.ndarray
    Z: np.ndarray  # planar, like a link's `reach`, as is the next
    Z_bar: np.ndarray
    gram: np.ndarray  # planar [K, K], as is the next
    inverse: np.ndarray  # R^-H, for X = Q R
    dacs: np.ndarray
    spectrum: Spectrum  # these are for LANES subcarriers
    heard: Matrix  # Z [user, DAC]
    B: Matrix
    C_bar: Matrix
    T: Matrix
    per_norm: Vector


@allocating
def new_mixer(users: int, antennas: int, width: int, scratch: np.ndarray) -> Mixer:
    rows, lifted = padded(users, HEIGHT), padded(antennas + users, WIDTH)
    heard = padded(users * width, WIDTH)
    X, Z = new_planes(8, rows, lifted), new_planes(4, rows, heard)
    square = new_planes(4, rows, padded(users, WIDTH))
    open_scratch(scratch)
    return Mixer(
        antennas,
        new_planes(2, antennas, heard),
        new_planes(2, users * width, lifted),
        X[:2],
        X[2:4],
        X[4:6],
        X[6:],
        Z[:2],
        Z[2:],
        square[:2],
        square[2:],
        np.zeros((3, users)),
        new_spectrum(scratch, users),
        new_matrix(scratch, users),
        new_matrix(scratch, users),
        new_matrix(scratch, users),
        new_matrix(scratch, users),
        new_vector(scratch, users),
    )


@subroutine
def _solve(mixer: Mixer, prices: np.ndarray, alpha: float, m: int, B: Matrix) -> None:
    """B = A^-1 B."""
    Z, users = mixer.heard, size(B)
    for c in range(users):
        for d in range(c, users):
            total = as_complex(0.0)
            for k in range(users):
                total += span(prices, k, m) * conj(Z[k, c]) * Z[k, d]
            mixer.spectrum.A[c, d] = alpha * alpha * total
        own = real(mixer.spectrum.A[c, c]) * (1 + ROUNDING)
        mixer.spectrum.values[c] = own + (1 + mixer.dacs[SPILT, c])
    solve_positive(mixer.spectrum, B)


@subroutine
def steer(mixer: Mixer, prices: np.ndarray, alpha: float, m: int) -> None:
    """Set `heard`, B and `per_norm`, for the subcarriers from m."""
    users, width = prices.shape
    Z, B = mixer.heard, mixer.B
    for k in range(users):
        for c in range(users):
            Z[k, c] = load(mixer.Z, c, k * width + m)
            B[c, k] = conj(Z[k, c])
    _solve(mixer, prices, alpha, m, B)
    for j in range(users):
        norm = real(TINY)
        for c in range(users):
            norm += abs2(B[c, j])
        mixer.per_norm[j] = 1.0 / sqrt(norm)
        for c in range(users):
            B[c, j] = B[c, j] * mixer.per_norm[j]


@inlined
def _gain_of(Z: Matrix, B: Matrix, k: int, j: int) -> Real:
    total = as_complex(0.0)
    for c in range(size(Z)):
        total += Z[k, c] * B[c, j]
    return total


@subroutine
def mix(
    mixer: Mixer, link: Link, x: np.ndarray, U: np.ndarray, prices: np.ndarray, alpha: float
) -> None:
    """Set F = Q U, and the link's gains, `reach` and `spread`."""
    users, width = prices.shape
    X, Q, F = mixer.X, mixer.Q, mixer.F
    copy(x, X)
    for i in range(users):
        for j in range(i, users):
            set_entry(mixer.gram, i, j, row_product(X, i, X, j))
    cholesky(mixer.gram, mixer.inverse, users)
    for j in range(users):
        for i in range(j + 1):
            combine(Q, j, 1.0 * (i > 0), entry(mixer.inverse, j, i).conjugate(), X, i)
    for c in range(users):
        for i in range(users):
            combine(F, c, 1.0 * (i > 0), U[i, c], Q, i)
    product(F, mixer.forward, mixer.Z, users, mixer.antennas, mixer.Z.shape[2])
    for c in range(users):
        total = real(0.0)
        for k in range(users):
            for m in range(0, width, LANES):
                reach = abs2(load(mixer.Z, c, k * width + m))
                set_span(link.reach, c, k * width + m, reach)
                total += span(prices, k, m) * reach
        mixer.dacs[SPILT, c] = alpha * (1 - alpha) * lane_sum(total) / link.subcarriers
    for m in range(0, width, LANES):
        steer(mixer, prices, alpha, m)
        for j in range(users):
            for k in range(users):
                set_span(link.gains, j, k * width + m, abs2(_gain_of(mixer.heard, mixer.B, k, j)))
                set_span(link.spread, j, k * width + m, abs2(mixer.B[k, j]))


@subroutine
def _through_beams(
    mixer: Mixer, link: Link, p: np.ndarray, prices: np.ndarray, alpha: float, m: int
) -> None:
    """Set `Z_bar` on the subcarriers from m, but for the distortion, and add to SPILT_SLOPE."""
    users, width = p.shape
    Z, B, C_bar, T, E = mixer.heard, mixer.B, mixer.C_bar, mixer.T, mixer.spectrum.V
    steer(mixer, prices, alpha, m)
    for j in range(users):
        for k in range(users):
            slope = span(link.cost, k, m) if j == k else 0.0 - span(link.bottom, k, m)
            C_bar[k, j] = alpha * alpha * slope * span(p, j, m) * _gain_of(Z, B, k, j)
        along = real(0.0)
        for c in range(users):
            total = mixer.dacs[LOAD_SLOPE, c] * span(p, j, m) * B[c, j]
            for k in range(users):
                total += conj(Z[k, c]) * C_bar[k, j]
            T[c, j] = total
            along += real(conj(B[c, j]) * total)
        for c in range(users):
            T[c, j] = T[c, j] - along * B[c, j]
    _solve(mixer, prices, alpha, m, T)
    for c in range(users):
        for d in range(users):
            total = as_complex(0.0)
            for j in range(users):
                total += B[c, j] * conj(T[d, j]) + T[c, j] * conj(B[d, j])
            E[c, d] = total
        mixer.dacs[SPILT_SLOPE, c] -= lane_sum(real(E[c, c]))
    for k in range(users):
        for c in range(users):
            total = conj(T[c, k]) * mixer.per_norm[k]
            total -= alpha * alpha * span(prices, k, m) * _gain_of(Z, E, k, c)
            for j in range(users):
                total += C_bar[k, j] * conj(B[c, j])
            store(mixer.Z_bar, c, k * width + m, total)


@subroutine
def _through_network(mixer: Mixer, U: np.ndarray, gradient: np.ndarray) -> None:
    """From `Z_bar` to the gradient in X. F and `gram` are used up."""
    users, Q, bar, spare, S = len(U), mixer.Q, mixer.bar, mixer.F, mixer.gram
    heard, lifted = mixer.backward.shape[1], Q.shape[2]
    product(mixer.Z_bar, mixer.backward, spare, users, heard, lifted)
    for i in range(users):
        for c in range(users):
            combine(bar, i, 1.0 * (c > 0), U[i, c].conjugate(), spare, c)
    for j in range(users):
        for i in range(j + 1):
            overlap = row_product(Q, i, bar, j)
            set_entry(S, j, i, overlap.conjugate())
            set_entry(S, i, j, overlap if i < j else overlap.real + 0j)
    for j in range(users):
        for i in range(users):
            combine(bar, j, 1.0, -entry(S, i, j), Q, i)
    for j in range(users):
        scale_row(bar, j, 2 * mixer.inverse[0, j, j])
        for i in range(j + 1, users):
            combine(bar, j, 1.0, 2 * entry(mixer.inverse, i, j), bar, i)
    copy(bar, gradient)


@subroutine
def unmix(
    mixer: Mixer,
    link: Link,
    p: np.ndarray,
    U: np.ndarray,
    prices: np.ndarray,
    alpha: float,
    gradient: np.ndarray,
) -> None:
    """The gradient after `mix`, from the slopes in signal (`link.cost`) and noise (-`bottom`)."""
    users, width = p.shape
    dacs, distortion = mixer.dacs, alpha * (1 - alpha)
    for c in range(users):
        total = real(0.0)
        for k in range(users):
            for m in range(0, width, LANES):
                total += span(link.bottom, k, m) * span(link.reach, c, k * width + m)
        dacs[LOAD_SLOPE, c] = -distortion * lane_sum(total) / link.subcarriers
        dacs[SPILT_SLOPE, c] = 0.0
    for m in range(0, width, LANES):
        _through_beams(mixer, link, p, prices, alpha, m)
    for c in range(users):
        for k in range(users):
            for m in range(0, width, LANES):
                slope = dacs[SPILT_SLOPE, c] / link.subcarriers * span(prices, k, m)
                slope = distortion * (slope - link.means[DAC_LOAD, c] * span(link.bottom, k, m))
                at = k * width + m
                store(mixer.Z_bar, c, at, load(mixer.Z_bar, c, at) + slope * load(mixer.Z, c, at))
    _through_network(mixer, U, gradient)


@subroutine
def read_factors(
    mixer: Mixer, prices: np.ndarray, alpha: float, F: np.ndarray, B: np.ndarray
) -> None:
    """Fill F [N, K] and B [M, K, K], after `mix`."""
    antennas, users = F.shape
    for n in range(antennas):
        for c in range(users):
            F[n, c] = entry(mixer.F, c, n)
    for m in range(len(B)):
        if m % LANES == 0:
            steer(mixer, prices, alpha, m)
        for c in range(users):
            for j in range(users):
                B[m, c, j] = mixer.B[c, j, m % LANES]
