"""`unfold.many.layers` for one channel. Lanes run along the users."""

import math
from typing import NamedTuple

import numpy as np

from classical.band.kernels.ascent import bounded, step_of
from classical.iterating import CALM_CHECKS
from classical.minorisers import TINY
from classical.reduced.kernels.objective import ALPHA, BUDGET, total_power, utility
from classical.reduced.kernels.power_control import filled, moved, next_mu, rate_at
from classical.reduced.splitting import LEAST_SHARE, SLACK, SLACK_DECAY
from classical.vector.compiling import inlined, subroutine
from classical.vector.elementary import log1p
from classical.vector.lanes import LANES, abs2, lane_sum, real, sqrt
from classical.vector.planar import (
    DENSE,
    LOWER_LEFT,
    UPPER_HALF,
    UPPER_RIGHT,
    cholesky,
    combine,
    copy,
    entry,
    load,
    load_adjoint,
    row_product,
    set_entry,
    set_span,
    solve_positive,
    span,
    square_product,
    store,
)
from unfold.many.layers import FADED_SINR, PULL, SQUARINGS

# Rows of `Room.users`.
ROWS = 11
P, Q, GAIN, FACTOR, OWN, SIGNAL, NOISE, COST, KEPT_P, IS_ON, MERIT = range(ROWS)


class Room(NamedTuple):
    """Planar matrices with a column for each of `side` users. A to D are spare."""

    side: int
    objective: np.ndarray
    users: np.ndarray  # [ROWS, padded users]
    G: np.ndarray
    G_adjoint: np.ndarray
    X: np.ndarray
    Y: np.ndarray
    U: np.ndarray
    Z: np.ndarray  # G Y
    kept: np.ndarray
    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    D: np.ndarray
    adjoint: np.ndarray


@inlined
def _times(room: Room, left: np.ndarray, right: np.ndarray, out: np.ndarray, form: int) -> None:
    square_product(left, right, out, room.side, False, form)


@inlined
def _adjoint_times(
    room: Room, left: np.ndarray, right: np.ndarray, out: np.ndarray, form: int
) -> None:
    square_product(left, right, out, room.side, True, form)


@subroutine
def _scale_columns(room: Room, source: np.ndarray, target: np.ndarray) -> None:
    for i in range(room.side):
        for at in range(0, source.shape[2], LANES):
            store(target, i, at, load(source, i, at) * span(room.users, FACTOR, at))


@subroutine
def _listen(room: Room, Z: np.ndarray, scale: float) -> None:
    """Set OWN, SIGNAL, NOISE and COST for the powers `scale` P."""
    users, alpha = room.users, room.objective[ALPHA]
    for at in range(0, room.side, LANES):
        set_span(users, COST, at, real(1.0))
    for k in range(room.side):
        own, total = entry(Z, k, k), real(0.0)
        set_entry(Z, k, k, 0j)
        for at in range(0, room.side, LANES):
            heard = alpha * abs2(load(Z, k, at))
            total += heard * span(users, P, at)
            set_span(users, COST, at, span(users, COST, at) + heard * users[Q, k])
        set_entry(Z, k, k, own)
        users[OWN, k] = alpha * (own.real**2 + own.imag**2) + TINY
        users[SIGNAL, k] = users[OWN, k] * scale * users[P, k]
        users[NOISE, k] = 1 + scale * lane_sum(total)


@subroutine
def _total(room: Room, first: int, second: int) -> float:
    total = 0.0
    for k in range(room.side):
        total += room.users[first, k] * (room.users[second, k] if second >= 0 else 1.0)
    return total


@subroutine
def _keep_if_better(room: Room, Y: np.ndarray, best: float) -> float:
    """The value of Y with the powers P, cut to the budget."""
    users = room.users
    objective = room.objective
    alpha = room.objective[ALPHA]
    p_sum = _total(room, P, -1)
    scale, rate = 1 / max(p_sum / objective[BUDGET], 1.0), real(0.0)
    _times(room, room.G, Y, room.A, LOWER_LEFT)
    _listen(room, room.A, scale)
    for at in range(0, room.side, LANES):
        signal = span(users, SIGNAL, at)
        rate += log1p(alpha * signal / (span(users, NOISE, at) + (1 - alpha) * signal + TINY))
    value = utility(objective, lane_sum(rate), total_power(objective, scale * p_sum))
    if value > best:
        copy(Y, room.kept)
        for k in range(room.side):
            users[KEPT_P, k] = scale * users[P, k]
    return float(value)


@subroutine
def _load_scaled(room: Room) -> None:
    """B = `unfold.many.layers._scaled` of Y."""
    users = room.users
    _adjoint_times(room, room.Y, room.Y, room.A, DENSE)
    for at in range(0, room.side, LANES):
        sums = real(TINY)
        for k in range(room.side):
            sums += sqrt(abs2(load(room.A, k, at)) * (users[P, k] + TINY))
        set_span(users, FACTOR, at, sqrt(sqrt(span(users, P, at)) / sums))
    _scale_columns(room, room.Y, room.B)


@subroutine
def _load_tightened(room: Room) -> None:
    """B = `unfold.many.layers._tightened` of `kept`."""
    power, spare, bound = room.A, room.C, 1.0
    _adjoint_times(room, room.kept, room.kept, power, DENSE)
    for turn in range(SQUARINGS + 1):
        size = TINY
        for i in range(room.side):
            size += row_product(power, i, power, i).real
        bound *= size ** (0.5 ** (turn + 1))
        for i in range(room.side):
            combine(power, i, 1 / math.sqrt(size), 0j, power, i)
        _times(room, power, power, spare, DENSE)
        power, spare = spare, power
    for i in range(room.side):
        combine(room.B, i, 0.0, 1 / math.sqrt(min(max(bound, 1e-6), 1.0)) + 0j, room.kept, i)


@subroutine
def _steer(room: Room, penalty: float) -> None:
    """Y = (penalty I + G^H diag(alpha q) G)^-1 Y."""
    alpha, trace = room.objective[ALPHA], 0.0
    for k in range(room.side):
        combine(room.B, k, 0.0, alpha * room.users[Q, k] + 0j, room.G, k)
    _adjoint_times(room, room.G, room.B, room.A, LOWER_LEFT | UPPER_HALF)
    for i in range(room.side):
        trace += room.A[0, i, i]
    for i in range(room.side):
        room.A[0, i, i] += penalty + 1e-14 * trace
    solve_positive(room.A, room.Y, room.side, room.side)


@subroutine
def _orthonormalise(room: Room, source: np.ndarray, gram: np.ndarray) -> None:
    """X = `source` R^-1, for R^H R = `gram`. D is used up."""
    cholesky(gram, room.D, room.side)
    load_adjoint(room.D, room.adjoint, room.side, room.side)
    _times(room, source, room.adjoint, room.X, UPPER_RIGHT)


@subroutine
def _pull(room: Room, step: float) -> None:
    """Move X along D, which is its way to the target."""
    side = room.side
    users = room.users
    X = room.X
    move = room.D
    overlap = room.A
    normal = room.B
    gram = room.C
    highest = TINY
    for k in range(side):
        highest = max(highest, users[P, k])
    for k in range(side):
        users[FACTOR, k] = users[P, k] / highest + LEAST_SHARE
    _adjoint_times(room, X, move, overlap, DENSE)
    load_adjoint(overlap, room.adjoint, side, side)
    for i in range(side):
        for at in range(0, X.shape[2], LANES):
            share = users[FACTOR, i] / (users[FACTOR, i] + span(users, FACTOR, at))
            own = (load(overlap, i, at) + load(room.adjoint, i, at)) * share
            store(normal, i, at, own)
            store(overlap, i, at, own - 2.0 * load(overlap, i, at))
    _adjoint_times(room, normal, overlap, gram, DENSE)
    _adjoint_times(room, move, move, overlap, UPPER_HALF)
    load_adjoint(gram, room.adjoint, side, side)
    for i in range(side):
        for at in range(i // LANES * LANES, X.shape[2], LANES):
            mixed = 0.5 * (load(gram, i, at) + load(room.adjoint, i, at))
            store(gram, i, at, step**2 * (load(overlap, i, at) + mixed))
        gram[0, i, i] += 1
    _times(room, X, normal, overlap, DENSE)
    for i in range(side):
        for at in range(0, X.shape[2], LANES):
            store(
                overlap, i, at, load(X, i, at) + step * (load(move, i, at) - load(overlap, i, at))
            )
    _orthonormalise(room, overlap, gram)


@subroutine
def _switch_off_faded(room: Room) -> None:
    users, highest, has_faded = room.users, 0.0, False
    _listen(room, room.Z, 1.0)
    for k in range(room.side):
        highest = max(highest, users[SIGNAL, k] / users[NOISE, k])
    for k in range(room.side):
        x, was_on = users[SIGNAL, k] / users[NOISE, k], users[IS_ON, k]
        users[FACTOR, k] = is_on = was_on * (x > FADED_SINR or x == highest)
        users[IS_ON, k], has_faded = is_on, has_faded or is_on != was_on
        users[P, k], users[Q, k] = users[P, k] * is_on, users[Q, k] * is_on
    if has_faded:
        for matrix in (room.X, room.Y, room.U, room.Z):
            _scale_columns(room, matrix, matrix)
        _listen(room, room.Z, 1.0)


@subroutine
def _features(room: Room) -> tuple[float, ...]:
    total, apart = _total(room, P, -1) + TINY, real(0.0)
    for i in range(room.side):
        for at in range(0, room.side, LANES):
            apart += abs2(load(room.Y, i, at) - load(room.X, i, at)) * span(room.users, P, at)
    distance = math.sqrt(lane_sum(apart) / total + 1e-12)
    return (
        1.0,
        0.125 * math.log1p(room.objective[ALPHA] * _total(room, Q, GAIN)),
        distance / (distance + 0.05),
        total / (total + room.objective[BUDGET]),
        1 - 1 / max(_total(room, COST, P) / total, 1.0),
    )


@subroutine
def _balance(room: Room, mu: float, power_step: float, multiplier_step: float) -> float:
    """`classical.reduced.kernels.power_control.balance`, without demands."""
    users, alpha, budget = room.users, room.objective[ALPHA], room.objective[BUDGET]
    beta, zero, highest = real(1 - alpha), real(0.0), 0.0
    total = slope = rate = zero
    _listen(room, room.Z, 1.0)
    for k in range(room.side):
        users[NOISE, k] /= users[OWN, k]  # now the power for a unit of SINR, as is COST below
        users[MERIT, k] = users[IS_ON, k] * alpha / (users[NOISE, k] * users[COST, k])
        users[COST, k] /= users[OWN, k]
        highest = max(highest, users[MERIT, k])
    for at in range(0, room.side, LANES):
        x, own_slope = filled(span(users, MERIT, at) * (1 / mu), beta, zero)
        total, slope = (
            total + x * span(users, NOISE, at),
            slope + own_slope * span(users, NOISE, at),
        )
        rate += rate_at(x, real(alpha))
    sums = real(lane_sum(total)), real(lane_sum(slope) + TINY), real(lane_sum(rate))
    new_mu = next_mu(room.objective, real(mu), *sums, real(highest))
    for at in range(0, room.side, LANES):
        x, _ = filled(span(users, MERIT, at) / new_mu, beta, zero)
        for row, per_x, step in ((P, NOISE, power_step), (Q, COST, multiplier_step)):
            target = x * span(users, per_x, at)
            set_span(users, row, at, moved(span(users, row, at), target, real(step), real(budget)))
    return float(lane_sum(new_mu) / LANES)


@subroutine
def _layer(room: Room, mu: float, rule: np.ndarray, index: int) -> float:
    """Returns the new mu."""
    side = room.side
    users = room.users
    X = room.X
    Y = room.Y
    U = room.U
    alpha = room.objective[ALPHA]
    _switch_off_faded(room)
    features = _features(room)
    penalty, relaxation = math.exp(step_of(rule, 0, features)), bounded(step_of(rule, 1, features))
    kept = 1 - min(SLACK * SLACK_DECAY**index * math.exp(step_of(rule, 4, features)), 1.0) / 2
    for j in range(side):
        worth = alpha * (users[COST, j] / users[OWN, j] + users[Q, j])
        set_entry(room.C, 0, j, entry(room.Z, j, j) * worth)
    for i in range(side):
        for at in range(0, X.shape[2], LANES):
            pull = load(room.G_adjoint, i, at) * load(room.C, 0, at)
            store(Y, i, at, pull + penalty * load(X, i, at) - load(U, i, at))
    _steer(room, penalty)
    for i in range(side):
        for at in range(0, X.shape[2], LANES):
            x, u = load(X, i, at), load(U, i, at)
            ahead = x + relaxation * (load(Y, i, at) - x)
            store(room.D, i, at, ahead + (1 / penalty) * u - kept * x)
            store(X, i, at, kept * x)
            store(U, i, at, u + penalty * ahead)
    _pull(room, PULL * math.exp(step_of(rule, 5, features)))
    for i in range(side):
        combine(U, i, 1.0, -penalty + 0j, X, i)
    _times(room, room.G, Y, room.Z, LOWER_LEFT)
    return _balance(
        room, mu, bounded(step_of(rule, 2, features)), bounded(step_of(rule, 3, features))
    )


@subroutine
def unroll(room: Room, mu: float, table: np.ndarray, tolerance: float) -> int:
    """From G and the powers P and Q, fill `kept` and KEPT_P. Returns the layers run."""
    side, users, Y = room.side, room.users, room.Y
    copy(room.G_adjoint, Y)
    _steer(room, 1.0)
    for at in range(0, side, LANES):
        length = real(TINY)
        for i in range(side):
            length += abs2(load(Y, i, at))
        set_span(users, FACTOR, at, 1.0 / sqrt(length))
    _scale_columns(room, Y, Y)
    copy(Y, room.U)
    _times(room, room.G, Y, room.Z, LOWER_LEFT)
    _adjoint_times(room, Y, Y, room.C, UPPER_HALF)
    for i in range(side):
        room.C[0, i, i] += SLACK
    _orthonormalise(room, Y, room.C)

    _load_scaled(room)
    best, is_scaled, last, calm, depth = _keep_if_better(room, room.B, -1.0), True, 0.0, 0, 0
    while depth < len(table) and calm < CALM_CHECKS:
        mu = _layer(room, mu, table[depth], depth)
        if is_scaled:
            _load_scaled(room)
            best = max(best, _keep_if_better(room, room.B, best))
        value = _keep_if_better(room, room.X, best)
        if value > best:
            best, is_scaled = value, False
        calm = calm + 1 if abs(value - last) < tolerance * value + TINY else 0
        last, depth = value, depth + 1
    if is_scaled:
        for k in range(side):
            users[P, k] = users[KEPT_P, k]
        _load_tightened(room)
        _keep_if_better(room, room.B, best)
    return depth
