"""The steps of `DigitalWmmse` and `HybridWmmse`, after `set_bound`."""

import math

import numpy as np

from classical.minorisers import TINY
from classical.precoders.kernels.precoding import Array, Precoding
from classical.reduced.kernels.objective import ALPHA
from classical.vector.compiling import inlined, subroutine
from classical.vector.lanes import LANES, Real, abs2, complex_from, lane_sum, real, sqrt
from classical.vector.planar import (
    DENSE,
    adjoint_product,
    combine,
    entry,
    load,
    load_adjoint,
    product,
    row_product,
    set_entry,
    set_span,
    solve_positive,
    span,
    store,
)

# Relative, on the diagonal. The first keeps the pivots of equal users positive.
DIGITAL_LOADING, HYBRID_LOADING = 1e-14, 1e-12


@inlined
def _pull(array: Array, k: int) -> complex:
    """omega u."""
    return complex(array.bound[0, k], array.bound[1, k])


@subroutine
def digital_baseband(array: Array, state: Precoding, loading: float) -> None:
    """With the roots of z on both sides of Woodbury's core, which makes that Hermitian."""
    users, alpha, H, z = array.users, array.objective[ALPHA], state.effective, array.bound[2]
    B, core = state.baseband, array.square
    for at in range(0, H.shape[2], LANES):
        received = real(0.0)
        for k in range(users):
            received += z[k] * abs2(load(H, k, at))
        inverse = 1.0 / ((1 - alpha) * received + loading)
        for k in range(users):
            store(B, k, at, math.sqrt(z[k]) * inverse * load(H, k, at))
    for k in range(users):
        for j in range(users):
            own = alpha * math.sqrt(z[j]) * row_product(H, j, B, k) if j >= k else 0j
            set_entry(core, k, j, own.real * (1 + DIGITAL_LOADING) + 1 + 0j if j == k else own)
    solve_positive(core, B, users, array.antennas)
    for k in range(users):
        combine(B, k, 0.0, _pull(array, k) * (1 / math.sqrt(z[k]) if z[k] > 0 else 0.0), B, k)


@subroutine
def hybrid_baseband(array: Array, state: Precoding, loading: float) -> None:
    users, chains, alpha = array.users, array.chains, array.objective[ALPHA]
    E, A, rows = state.effective, array.square, array.by_user
    for k in range(users):
        for at in range(0, E.shape[2], LANES):
            store(rows, k, at, array.bound[2, k] * load(E, k, at))
    adjoint_product(E, rows, A, (chains, users, chains), DENSE)
    for r in range(chains):
        received = A[0, r, r]
        combine(A, r, alpha, complex(loading), state.form, r)
        set_entry(A, r, r, complex(A[0, r, r] * (1 + HYBRID_LOADING) + (1 - alpha) * received))
        for k in range(users):
            set_entry(array.by_chain, r, k, (entry(E, k, r) * _pull(array, k)).conjugate())
    solve_positive(A, array.by_chain, chains, users)
    load_adjoint(array.by_chain, state.baseband, chains, users)


@inlined
def _phases(values: Real, wiring: Real) -> Real:
    values = values + TINY
    return values * (wiring / sqrt(abs2(values)))


@subroutine
def set_analog(array: Array, state: Precoding) -> None:
    """Take the phases of `state.analog`, and set what follows from them."""
    F, alpha = state.analog, array.objective[ALPHA]
    for r in range(array.chains):
        size = real(0.0)
        for at in range(0, F.shape[2], LANES):
            store(F, r, at, _phases(load(F, r, at), span(array.wiring, r, at)))
            size += span(array.wiring, r, at)
        set_entry(state.form, r, r, complex(lane_sum(size)))
        for other in range(r if array.sums_chains else 0):
            overlap = alpha * row_product(F, other, F, r)
            set_entry(state.form, r, other, overlap)
            set_entry(state.form, other, r, overlap.conjugate())
        for k in range(array.users):
            set_entry(state.effective, k, r, row_product(F, r, array.H, k))


@subroutine
def move_analog(
    array: Array, state: Precoding, moved: np.ndarray, loading: float, boost: float
) -> None:
    """Set `moved` to the gradient step of `HybridWmmse.improved`, before its projection."""
    users, chains, alpha = array.users, array.chains, array.objective[ALPHA]
    F, B, E, covariance = state.analog, state.baseband, state.effective, array.square
    residual, chain_power = array.by_user, array.loads
    adjoint_product(B, B, covariance, (chains, users, chains), DENSE)
    product(E, covariance, residual, users, chains, chains)
    for at in range(0, E.shape[2], LANES):
        set_span(chain_power, 0, at, real(0.0))
    for r in range(chains):
        chain_power[0, r] = covariance[0, r, r]
    for k in range(users):
        pull, z = complex_from(array.bound[0, k], -array.bound[1, k]), array.bound[2, k]
        for at in range(0, E.shape[2], LANES):
            distortion = (1 - alpha) * span(chain_power, 0, at) * load(E, k, at)
            harm = z * (alpha * load(residual, k, at) + distortion)
            store(residual, k, at, pull * load(B, k, at) - harm)
    adjoint_product(residual, array.H, moved, (chains, users, array.antennas), DENSE)
    if array.sums_chains:
        product(covariance, F, array.by_antenna, chains, chains, array.antennas)
    for r in range(chains):
        curvature, factor, spread = chain_power[0, r], chain_power[0, r], F
        if array.sums_chains:
            curvature, factor, spread = 0.0, alpha, array.by_antenna
            for other in range(chains):
                curvature += abs(entry(covariance, other, r))
        step = boost / (curvature + TINY)
        for at in range(0, F.shape[2], LANES):
            descent = (1 / loading) * load(moved, r, at) - factor * load(spread, r, at)
            store(moved, r, at, load(F, r, at) + step * descent)
