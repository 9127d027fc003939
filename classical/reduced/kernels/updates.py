"""`classical.minorisers` and `classical.reduced.updates` on lanes, in place on a `State`."""

from typing import NamedTuple

import numpy as np

from classical.minorisers import TINY
from classical.reduced.kernels.objective import (
    ALPHA,
    BUDGET,
    priority,
    rate_of,
    row_length,
    total_power,
)
from classical.reduced.updates import BUDGET_TOLERANCE
from classical.vector.compiling import inlined, subroutine
from classical.vector.elementary import log1p
from classical.vector.lanes import Real, abs2, any_lane, conj, maximum, real, sqrt, where
from classical.vector.linalg import (
    Spectrum,
    largest,
    lower_product,
    new_spectrum,
    project,
    squared_norm,
    sum_of_squares,
)
from classical.vector.views import Matrix, Vector, new_matrix, new_vector, size


class State(NamedTuple):
    """One problem and its iterate in each lane, with room for the steps' results."""

    objective: Vector
    G: Matrix
    Y: Matrix
    s: Vector
    Z: Matrix  # G Y
    last_Y: Matrix
    last_s: Vector
    sinr: Vector
    rates: Vector
    z: Vector  # omega |u|^2
    pull: Matrix  # omega conj(u), in its first row
    a: Vector
    b: Vector
    X: Matrix
    spectrum: Spectrum


@subroutine
def new_state(scratch: np.ndarray, users: int) -> State:
    return State(
        new_vector(scratch, row_length(users)),
        new_matrix(scratch, users),
        new_matrix(scratch, users),
        new_vector(scratch, users),
        new_matrix(scratch, users),
        new_matrix(scratch, users),
        new_vector(scratch, users),
        new_vector(scratch, users),
        new_vector(scratch, users),
        new_vector(scratch, users),
        new_matrix(scratch, users),
        new_vector(scratch, users),
        new_vector(scratch, users),
        new_matrix(scratch, users),
        new_spectrum(scratch, users),
    )


@subroutine
def refresh_minoriser(state: State) -> None:
    """Set `sinr`, `z` and `pull` from Z and s."""
    alpha, Z, s = state.objective[ALPHA], state.Z, state.s
    for k in range(size(s)):
        interference = real(0.0)
        for j in range(size(s)):
            if j != k:
                interference += abs2(Z[k, j]) * (s[j] * s[j])
        own = alpha * abs2(Z[k, k]) * (s[k] * s[k])
        inverse = 1.0 / (alpha * interference + (1.0 - alpha) * own + 1.0)
        state.sinr[k] = alpha * own * inverse
        own_priority = priority(state.objective, size(s), k)
        state.z[k] = own_priority * state.sinr[k] / (alpha * interference + own + 1.0)
        state.pull[0, k] = own_priority * alpha * s[k] * inverse * Z[k, k]


@subroutine
def measure(state: State) -> tuple[Real, Real]:
    """Refresh Z, the minoriser and `rates`. Returns R and the total power."""
    lower_product(state.G, state.Y, state.Z)
    refresh_minoriser(state)
    for k in range(size(state.s)):
        state.rates[k] = log1p(state.sinr[k])
    return rate_of(state.objective, state.rates), total_power(
        state.objective, sum_of_squares(state.s)
    )


@subroutine
def power_coefficients(state: State, gamma: Real) -> None:
    for k in range(size(state.s)):
        b = gamma + TINY
        for i in range(size(state.s)):
            b += state.z[i] * abs2(state.Z[i, k])
        state.a[k], state.b[k] = real(conj(state.pull[0, k]) * state.Z[k, k]), b


@inlined
def relax_coefficient(state: State, k: int, relaxation: Real, push: Real) -> None:
    target = state.a[k] / state.b[k]
    relaxed = maximum(target + (relaxation - 1.0) * (target - state.s[k]) + push, 0.25 * target)
    state.b[k] = state.b[k] / relaxation
    state.a[k] = relaxed * state.b[k]


@subroutine
def keep_within_budget(s: Vector, budget: Real) -> None:
    scale = 1.0 / sqrt(maximum(sum_of_squares(s) / budget, 1.0))
    for k in range(size(s)):
        s[k] = s[k] * scale


@subroutine
def budgeted_amplitudes(state: State, most: int) -> None:
    """Set s from `a` and `b`, and keep the old one in `last_s`."""
    a, b, s, budget = state.a, state.b, state.s, state.objective[BUDGET]
    for k in range(size(s)):
        state.last_s[k] = s[k]
        s[k] = a[k] / b[k]
    over = sum_of_squares(s) > budget
    if not any_lane(over):
        return
    inverse_radius, mu = 1.0 / sqrt(budget), real(0.0)
    for k in range(size(s)):
        mu = maximum(mu, a[k] * inverse_radius - b[k])
    for _ in range(most):
        total, slope = real(TINY), real(TINY)
        for k in range(size(s)):
            inverse = 1.0 / (b[k] + mu)
            p = (a[k] * inverse) * (a[k] * inverse)
            total, slope = total + p, slope + p * inverse
        excess = sqrt(total) * inverse_radius - 1.0
        if not any_lane(excess > BUDGET_TOLERANCE):
            break
        mu += where(excess > BUDGET_TOLERANCE, excess * total / slope, 0.0)
    for k in range(size(s)):
        s[k] = a[k] / (b[k] + mu)
    keep_within_budget(s, budget)


@subroutine
def lipschitz(state: State) -> Real:
    for i in range(size(state.s)):
        root = sqrt(state.z[i])
        for j in range(size(state.s)):
            state.X[i, j] = root * state.G[i, j]
    top = largest(state.s)
    return squared_norm(state.X, state.spectrum) * top * top + TINY


@subroutine
def load_overlaps(G: Matrix, overlaps: Vector) -> None:
    """overlaps[i K + j] = |h_i^H h_j|^2."""
    users = size(G)
    for i in range(users):
        for j in range(i + 1):
            total = G[i, 0] * conj(G[j, 0])
            for k in range(1, j + 1):
                total += G[i, k] * conj(G[j, k])
            overlaps[i * users + j] = overlaps[j * users + i] = abs2(total)


@subroutine
def lipschitz_bound(state: State, overlaps: Vector) -> Real:
    users, top, total = size(state.s), largest(state.s), real(0.0)
    for i in range(users):
        for j in range(users):
            total += state.z[i] * overlaps[i * users + j] * state.z[j]
    return sqrt(total * (top * top) * (top * top) + TINY)


@subroutine
def pgd_step(state: State, step_size: Real, momentum: Real) -> None:
    """Y = Proj(Y - step_size gradient + momentum (Y - last_Y)). Z is used up."""
    G, Y, Z, s = state.G, state.Y, state.Z, state.s
    for i in range(size(s)):
        for j in range(size(s)):
            Z[i, j] = Z[i, j] * (state.z[i] * s[j] * s[j])
        Z[i, i] -= state.pull[0, i] * s[i]
    for i in range(size(Y)):
        for j in range(size(Y)):
            gradient = conj(G[i, i]) * Z[i, j]
            for k in range(i + 1, size(Y)):
                gradient += conj(G[k, i]) * Z[k, j]
            state.X[i, j] = (
                Y[i, j] - step_size * gradient + momentum * (Y[i, j] - state.last_Y[i, j])
            )
            state.last_Y[i, j] = Y[i, j]
    project(state.X, state.spectrum, Y)
