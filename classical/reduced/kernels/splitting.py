"""`classical.reduced.splitting.run` on lanes."""

from typing import NamedTuple

import numpy as np

from classical.iterating import CALM_CHECKS
from classical.minorisers import TINY
from classical.policies import MAX_LOG_STEP
from classical.reduced.kernels.objective import (
    ALPHA,
    BUDGET,
    EE_WORTH,
    balanced_power,
    priority,
)
from classical.reduced.kernels.power_control import (
    Control,
    balance,
    cost,
    load_gains,
    meet_floors,
    new_control,
)
from classical.reduced.kernels.starts import gain
from classical.reduced.splitting import (
    DIVERGED,
    FILLINGS,
    HOPELESS,
    HOPELESS_CALM,
    LARGEST_NORM,
    LEAST_SHARE,
    POLAR_RANGE,
    SLACK,
    SLACK_DECAY,
    STEERINGS,
)
from classical.vector.compiling import inlined, subroutine
from classical.vector.elementary import exp, log1p
from classical.vector.lanes import (
    Real,
    abs2,
    absolute,
    any_lane,
    as_complex,
    conj,
    maximum,
    minimum,
    real,
    sqrt,
    where,
)
from classical.vector.linalg import (
    Spectrum,
    apply_spectrum,
    clipping,
    copy_where,
    diagonalise,
    largest,
    load_gram,
    lower_product,
    new_spectrum,
    solve_positive,
)
from classical.vector.views import Matrix, Vector, new_matrix, new_vector, size


class Room(NamedTuple):
    """One attempt in each lane. The caller sets G, `heard`, and the control's problem."""

    control: Control
    G: Matrix
    heard: Vector  # 0 for a user whom the start mutes
    X: Matrix
    Y: Matrix
    U: Matrix
    Z: Matrix  # G Y
    T: Matrix
    g: Vector
    shares: Vector
    spectrum: Spectrum
    kept_Y: Matrix
    kept_p: Vector
    needs: Vector


@subroutine
def new_room(scratch: np.ndarray, users: int) -> Room:
    return Room(
        new_control(scratch, users),
        new_matrix(scratch, users),
        new_vector(scratch, users),
        new_matrix(scratch, users),
        new_matrix(scratch, users),
        new_matrix(scratch, users),
        new_matrix(scratch, users),
        new_matrix(scratch, users),
        new_vector(scratch, users),
        new_vector(scratch, users),
        new_spectrum(scratch, users),
        new_matrix(scratch, users),
        new_vector(scratch, users),
        new_vector(scratch, users),
    )


@subroutine
def _weighed_projection(room: Room, kept: Real) -> None:
    """Move X towards T, which is used up."""
    T, X, shares, p, (A, _, values) = room.T, room.X, room.shares, room.control.p, room.spectrum
    users, per_top, trace = size(p), 1.0 / (largest(p) + TINY), real(0.0)
    load_gram(T, room.spectrum)
    for i in range(users):
        shares[i], length = p[i] * per_top + LEAST_SHARE, real(0.0)
        for k in range(users):
            length += abs2(X[k, i])
        values[i] += 1.0 - kept * length
        trace += values[i] * shares[i] * shares[i]
    scale = 1.0 / sqrt(POLAR_RANGE * trace + TINY)
    for i in range(users):
        shares[i] *= scale
    for i in range(users):
        values[i] *= shares[i] * shares[i]
        for j in range(i + 1, users):
            overlap = conj(X[0, i]) * X[0, j]
            for k in range(1, users):
                overlap += conj(X[k, i]) * X[k, j]
            A[i, j] = (A[i, j] - kept * overlap) * (shares[i] * shares[j])
        for k in range(users):
            T[k, i] = T[k, i] * shares[i]
    diagonalise(room.spectrum, real(1.0))
    for k in range(users):
        values[k] = clipping(values[k])
    apply_spectrum(T, room.spectrum, X)


@subroutine
def _steer(room: Room, penalty: Real) -> None:
    """Y = (penalty I + G^H diag(alpha q) G)^-1 Y."""
    G, control, (A, _, values), trace = room.G, room.control, room.spectrum, real(0.0)
    users, alpha = size(G), control.objective[ALPHA]
    for i in range(users):
        for j in range(i, users):
            total = as_complex(0.0)
            for k in range(j, users):
                total += control.q[k] * conj(G[k, i]) * G[k, j]
            A[i, j] = alpha * total
        trace += real(A[i, i])
    for i in range(users):
        values[i] = real(A[i, i]) + penalty + 1e-14 * trace
    solve_positive(room.spectrum, room.Y)


@subroutine
def _start(room: Room) -> Real:
    """Returns mu."""
    control, G, Y, users = room.control, room.G, room.Y, size(room.G)
    objective, one, strongest = control.objective, real(1.0), real(0.0)
    alpha, budget = objective[ALPHA], objective[BUDGET]
    for k in range(users):
        room.g[k], control.p[k], control.q[k] = gain(G, k), real(0.0), real(0.0)
        control.own[k] = alpha * room.g[k] + TINY
        strongest = maximum(
            strongest, priority(objective, users, k) * room.heard[k] * control.own[k]
        )
        for j in range(users):
            control.cross[k * users + j] = real(0.0)
    opening = minimum(budget, balanced_power(objective))
    x = strongest * where(objective[EE_WORTH] > 0.0, opening, budget)
    mu = alpha * strongest / ((1.0 + x) * (1.0 + (1.0 - alpha) * x)) + TINY
    for turn in range(FILLINGS + STEERINGS):
        if turn >= FILLINGS:
            for i in range(users):
                for j in range(users):
                    Y[i, j] = conj(G[j, i])
            _steer(room, one)
            for j in range(users):
                length = real(TINY)
                for i in range(users):
                    length += abs2(Y[i, j])
                scale = 1.0 / sqrt(length)
                for i in range(users):
                    Y[i, j] = Y[i, j] * scale
            lower_product(G, Y, room.Z)
            load_gains(control, room.Z)
        mu = balance(control, room.heard, mu, one, one)
    for i in range(users):
        room.heard[i] = one
        for j in range(users):
            room.T[i, j] = room.U[i, j] = Y[i, j]
            room.X[i, j] = as_complex(1.0 if i == j else 0.0)
    _weighed_projection(room, real(1.0 - SLACK))
    return mu


@inlined
def _features(room: Room) -> tuple[Real, ...]:
    control, objective = room.control, room.control.objective
    total, apart, stiffness, costs = real(TINY), real(0.0), real(0.0), real(0.0)
    for j in range(size(room.G)):
        total += control.p[j]
        stiffness += control.q[j] * room.g[j]
        costs += cost(control, j) * control.p[j]
        for i in range(size(room.G)):
            apart += abs2(room.Y[i, j] - room.X[i, j]) * control.p[j]
    apart = sqrt(apart / total + 1e-12)
    return (
        real(1.0),
        0.125 * log1p(objective[ALPHA] * stiffness),
        apart / (apart + 0.05),
        total / (total + objective[BUDGET]),
        1.0 - 1.0 / maximum(costs / total, 1.0),
    )


@inlined
def _step(schedule: np.ndarray, index: int, which: int, features: tuple[Real, ...]) -> Real:
    total = real(0.0)
    for column in range(len(features)):
        total += schedule[index, which, column] * features[column]
    return minimum(maximum(total, -MAX_LOG_STEP), MAX_LOG_STEP)


@inlined
def _bounded(step: Real) -> Real:
    return 1.0 + step / (1.0 + absolute(step))


@subroutine
def _iterate(room: Room, mu: Real, schedule: np.ndarray, index: int) -> Real:
    """Returns the new mu."""
    control, G, X, Y, U, users = room.control, room.G, room.X, room.Y, room.U, size(room.G)
    load_gains(control, room.Z)
    features, alpha = _features(room), control.objective[ALPHA]
    penalty = exp(_step(schedule, index, 0, features))
    relaxation = _bounded(_step(schedule, index, 1, features))
    power_step = _bounded(_step(schedule, index, 2, features))
    multiplier_step = _bounded(_step(schedule, index, 3, features))
    slack = minimum(SLACK * SLACK_DECAY**index * exp(_step(schedule, index, 4, features)), 1.0)

    for j in range(users):
        pull = alpha * (cost(control, j) / control.own[j] + control.q[j]) * room.Z[j, j]
        for i in range(users):
            Y[i, j] = conj(G[j, i]) * pull + penalty * X[i, j] - U[i, j]
    _steer(room, penalty)
    per_penalty = 1.0 / penalty
    for i in range(users):
        for j in range(users):
            ahead = X[i, j] + relaxation * (Y[i, j] - X[i, j])
            room.T[i, j] = ahead + per_penalty * U[i, j]
            U[i, j] += penalty * ahead
    _weighed_projection(room, 1.0 - slack)
    for i in range(users):
        for j in range(users):
            U[i, j] -= penalty * X[i, j]
    lower_product(G, Y, room.Z)
    load_gains(control, room.Z)
    return balance(control, room.heard, mu, power_step, multiplier_step)


@subroutine
def _is_feasible(X: Matrix, spectrum: Spectrum) -> Real:
    """1 where LARGEST_NORM I - X^H X has positive pivots, and else 0."""
    (A, _, values), verdict = spectrum, real(1.0)
    load_gram(X, spectrum)
    for i in range(size(X)):
        verdict = where(values[i] < LARGEST_NORM, verdict, 0.0)
        per_pivot = 1.0 / (LARGEST_NORM - values[i])
        for j in range(i + 1, size(X)):
            values[j] += abs2(A[i, j]) * per_pivot
            for k in range(j + 1, size(X)):
                A[j, k] += conj(A[i, j]) * A[i, k] * per_pivot
    return verdict


@subroutine
def run(room: Room, schedule: np.ndarray, tolerance: float) -> tuple[Real, Real]:
    """Fill `kept_Y`, `kept_p` and `needs`. Returns the best value, and the iterations run."""
    control, mu = room.control, _start(room)
    best, last, calm, depth = real(-np.inf), real(-np.inf), real(0.0), real(0.0)
    for k in range(size(room.G)):
        room.kept_p[k] = real(0.0)
    for index in range(len(schedule)):
        running = where(calm < CALM_CHECKS, 1.0, 0.0)
        if not any_lane(running > 0.0):
            break
        mu = _iterate(room, mu, schedule, index)
        lower_product(room.G, room.X, room.T)
        load_gains(control, room.T)
        value = where(_is_feasible(room.X, room.spectrum) > 0.0, meet_floors(control), -DIVERGED)
        value = where(running > 0.0, value, last)
        copy_where(value > best, room.X, control.exact, room.kept_Y, room.kept_p)
        for k in range(size(room.G)):
            room.needs[k] = where(running > 0.0, control.p[k], room.needs[k])
        is_calm = where(absolute(value - last) < tolerance * absolute(value) + TINY, 1.0, 0.0)
        counted = where(value > HOPELESS, (calm + 1.0) * is_calm, calm + HOPELESS_CALM)
        calm = where(running > 0.0, counted, calm)
        best, last, depth = maximum(value, best), value, depth + running
    return best, depth
