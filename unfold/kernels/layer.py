"""`unfold.layer` on lanes."""

from typing import NamedTuple

import numpy as np

from classical.minorisers import TINY
from classical.reduced.kernels import updates
from classical.reduced.kernels.objective import ALPHA, EE_WORTH, SE_WORTH, price, priority
from classical.reduced.updates import NEWTON_STEPS
from classical.vector.compiling import inlined, subroutine
from classical.vector.elementary import exp, log1p
from classical.vector.lanes import Real, absolute, maximum, minimum, real, sqrt
from classical.vector.linalg import largest
from classical.vector.views import Vector, new_vector, size
from unfold.layer import COARSE_PROGRESS, FINE_PROGRESS, MAX_LOG_STEP, STEP_NAMES, USER_FEATURES

STEPS = len(STEP_NAMES)


class Room(NamedTuple):
    """What a layer needs beyond a `State`."""

    scalars: Vector  # each lane's row of the predictor's scalars, as lanes differ in depth
    overlaps: Vector
    shared: Vector  # the hidden units' input from the channel's features
    pooled: Vector
    log_relaxation: Vector
    power_momentum: Vector


@subroutine
def new_room(scratch: np.ndarray, users: int, hidden: int) -> Room:
    return Room(
        new_vector(scratch, STEPS),
        new_vector(scratch, users * users),
        new_vector(scratch, hidden),
        new_vector(scratch, hidden),
        new_vector(scratch, users),
        new_vector(scratch, users),
    )


@inlined
def _squashed(value: Real, scale: float) -> Real:
    return value / (absolute(value) + scale)


@inlined
def _factor(logarithm: Real) -> Real:
    return exp(minimum(maximum(logarithm, -MAX_LOG_STEP), MAX_LOG_STEP))


@inlined
def _encoded(encoder: np.ndarray, unit: int, first: int, inputs: tuple[Real, ...]) -> Real:
    total = encoder[unit, first] * inputs[0]
    for index in range(1, len(inputs)):
        total += encoder[unit, first + index] * inputs[index]
    return total


@subroutine
def _predict(
    state: updates.State,
    room: Room,
    encoder: np.ndarray,
    decoder: np.ndarray,
    rate: Real,
    power: Real,
    progress: Real,
) -> tuple[Real, Real, Real]:
    """Fill the users' steps in `room`, and return the channel's."""
    objective, s, users = state.objective, state.s, size(state.s)
    top, stiffness = largest(s) + TINY, updates.lipschitz_bound(state, room.overlaps)
    ee_worth = objective[EE_WORTH]
    of_channel = (
        0.25 * log1p(stiffness),
        _squashed(progress, COARSE_PROGRESS),
        _squashed(progress, FINE_PROGRESS),
        ee_worth / (objective[SE_WORTH] * power + ee_worth),
        real(1.0),
    )
    for unit in range(len(encoder)):
        room.shared[unit] = _encoded(encoder, unit, USER_FEATURES, of_channel)
        room.pooled[unit] = real(0.0)
    per_top, per_stiffness, per_rate = 1.0 / top, top * top / stiffness, 1.0 / (rate + TINY)
    distortion = 1.0 / objective[ALPHA] - 1.0
    for k in range(users):
        pull = (1.0 + state.sinr[k]) * (state.a[k] / (state.b[k] * s[k] + TINY) - 1.0)
        of_user = (
            0.25 * state.rates[k],
            _squashed(pull, 1.0),
            s[k] * per_top,
            state.z[k] * sqrt(room.overlaps[k * users + k]) * per_stiffness,
            state.sinr[k] * distortion,
        )
        log_relaxation, power_momentum = room.scalars[0], room.scalars[1]
        share = priority(objective, users, k) * state.rates[k] * per_rate
        for unit in range(len(encoder)):
            hidden = maximum(room.shared[unit] + _encoded(encoder, unit, 0, of_user), 0.0)
            log_relaxation += hidden * decoder[unit, 0]
            power_momentum += hidden * decoder[unit, 1]
            room.pooled[unit] += hidden * share
        room.log_relaxation[k], room.power_momentum[k] = log_relaxation, power_momentum
    log_step, momentum, log_price = room.scalars[2], room.scalars[3], room.scalars[4]
    for unit in range(len(encoder)):
        log_step += room.pooled[unit] * decoder[unit, 2]
        momentum += room.pooled[unit] * decoder[unit, 3]
        log_price += room.pooled[unit] * decoder[unit, 4]
    return log_step, momentum, log_price


@subroutine
def layer(
    state: updates.State,
    room: Room,
    encoder: np.ndarray,
    decoder: np.ndarray,
    rate: Real,
    power: Real,
    progress: Real,
) -> None:
    """Advance a measured `state` by one layer."""
    gamma = price(state.objective, rate, power)
    updates.power_coefficients(state, gamma)
    log_step, momentum, log_price = _predict(state, room, encoder, decoder, rate, power, progress)

    surcharge = gamma * (_factor(log_price) - 1.0)
    for k in range(size(state.s)):
        state.b[k] = maximum(state.b[k] + surcharge, state.b[k] * 1e-6)
        push = room.power_momentum[k] * (state.s[k] - state.last_s[k])
        updates.relax_coefficient(state, k, _factor(room.log_relaxation[k]), push)
    updates.budgeted_amplitudes(state, NEWTON_STEPS)

    updates.refresh_minoriser(state)
    updates.pgd_step(
        state, _factor(log_step) / updates.lipschitz_bound(state, room.overlaps), momentum
    )
