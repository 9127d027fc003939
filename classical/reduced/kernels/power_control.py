"""`classical.power_control` on lanes, for a MiLAC."""

from typing import Any, NamedTuple

import numpy as np

from classical.minorisers import TINY
from classical.power_control import MOST_BUDGETS, PRICE_RANGE, UNREACHABLE
from classical.reduced.kernels.objective import (
    ALPHA,
    BUDGET,
    price,
    priority,
    row_length,
    total_power,
    utility,
)
from classical.vector.compiling import inlined, subroutine
from classical.vector.elementary import log1p
from classical.vector.lanes import Real, abs2, any_lane, maximum, minimum, real, sqrt, where
from classical.vector.linalg import eliminate
from classical.vector.views import Matrix, Vector, new_vector, size


class Control(NamedTuple):
    """One problem's gains and powers in each lane."""

    objective: Vector
    least: Vector  # the enforced floors' thresholds
    own: Vector
    cross: Vector  # [k K + j]
    p: Vector
    q: Vector
    merit: Vector
    per_x: Vector
    dual_per_x: Vector
    low: Vector
    exact: Vector  # the result of `meeting_floors`
    held: Vector
    matrix: Vector


@subroutine
def new_control(scratch: np.ndarray, users: int) -> Control:
    return Control(
        new_vector(scratch, row_length(users)),
        new_vector(scratch, users),
        new_vector(scratch, users),
        new_vector(scratch, users * users),
        new_vector(scratch, users),
        new_vector(scratch, users),
        new_vector(scratch, users),
        new_vector(scratch, users),
        new_vector(scratch, users),
        new_vector(scratch, users),
        new_vector(scratch, users),
        new_vector(scratch, users),
        new_vector(scratch, users * users),
    )


@subroutine
def load_gains(control: Control, Z: Matrix) -> None:
    users, alpha = size(Z), control.objective[ALPHA]
    for k in range(users):
        for j in range(users):
            control.cross[k * users + j] = alpha * abs2(Z[k, j])
        control.own[k] = control.cross[k * users + k] + TINY
        control.cross[k * users + k] = real(0.0)


@inlined
def noise(control: Control, p: Vector, k: int) -> Real:
    total = real(1.0)
    for j in range(size(p)):
        total += control.cross[k * size(p) + j] * p[j]
    return total


@inlined
def cost(control: Control, k: int) -> Real:
    total, users = real(1.0), size(control.q)
    for j in range(users):
        total += control.cross[j * users + k] * control.q[j]
    return total


@inlined
def rate_at(x: Real, alpha: Real) -> Real:
    return log1p(alpha * x / (1.0 + (1.0 - alpha) * x))


@inlined
def filled(level: Real, beta: Real, least: Real) -> tuple[Real, Real]:
    depth = maximum(level - 1.0, 0.0)
    root = sqrt((1.0 + beta) * (1.0 + beta) + 4.0 * beta * depth)
    x = 2.0 * depth / (1.0 + beta + root)
    return maximum(x, least), where(x > least, level / root, 0.0)


@inlined
def moved(old: Real, target: Real, step: Real, budget: Real) -> Real:
    return minimum(maximum(old + step * (target - old), 0.25 * target), MOST_BUDGETS * budget)


@inlined
def next_mu(objective: Any, mu: Real, total: Real, slope: Real, rate: Real, all_held: Real) -> Real:
    """From the sums over the users. Above `all_held`, none would take more than its floor needs."""
    alpha, budget = objective[ALPHA], objective[BUDGET]
    priced = alpha * price(objective, rate, total_power(objective, minimum(total, budget)))
    change = minimum(maximum(1.0 + (budget - total) / slope, 1.0 / PRICE_RANGE), PRICE_RANGE)
    return maximum(priced, minimum(mu / change, 1.5 * all_held)) + TINY


@subroutine
def balance(
    control: Control, heard: Vector, mu: Real, power_step: Real, multiplier_step: Real
) -> Real:
    """Move p and q, and return the new mu. `heard` is 0 for a user whose priority is muted."""
    objective, least, users = control.objective, control.least, size(control.p)
    alpha, budget, per_mu = objective[ALPHA], objective[BUDGET], 1.0 / mu
    beta, total, slope, rate, all_held = 1.0 - alpha, real(0.0), real(TINY), real(0.0), real(0.0)
    for k in range(users):
        own_priority, per_own = priority(objective, users, k) * heard[k], 1.0 / control.own[k]
        own_cost = cost(control, k)
        control.per_x[k] = noise(control, control.p, k) * per_own
        control.dual_per_x[k] = own_cost * per_own
        control.merit[k] = own_priority * alpha / (control.per_x[k] * own_cost)
        x, own_slope = filled(control.merit[k] * per_mu, beta, least[k])
        total += x * control.per_x[k]
        slope += own_slope * control.per_x[k]
        rate += own_priority * rate_at(x, alpha)
        all_held = maximum(
            all_held, control.merit[k] / ((1.0 + least[k]) * (1.0 + beta * least[k]))
        )
    mu = next_mu(objective, mu, total, slope, rate, all_held)
    per_mu = 1.0 / mu
    for k in range(users):
        x, _ = filled(control.merit[k] * per_mu, beta, least[k])
        control.p[k] = moved(control.p[k], x * control.per_x[k], power_step, budget)
        control.q[k] = moved(control.q[k], x * control.dual_per_x[k], multiplier_step, budget)
    return mu


@subroutine
def _raise(control: Control, share: float, found: Vector) -> Real:
    """`classical.power_control._raised` from `share` times p. Returns the sum."""
    users, need, held, exists = size(found), control.per_x, control.held, real(1.0)
    for k in range(users):
        found[k], held[k] = share * control.p[k], real(0.0)
    for _ in range(users):
        news = real(0.0)
        for k in range(users):
            short = where(
                found[k] < need[k] * noise(control, found, k), exists * (1.0 - held[k]), 0.0
            )
            held[k] += short
            news += short
        if not any_lane(news > 0.0):
            break
        for k in range(users):
            for j in range(users):
                control.matrix[k * users + j] = (
                    -1.0 * held[k] * need[k] * control.cross[k * users + j]
                )
            control.matrix[k * users + k] = real(1.0)
            found[k] = where(held[k] > 0.0, need[k], share * control.p[k])
        exists = where(eliminate(control.matrix, found) > 0.0, exists, 0.0)
    total = real(0.0)
    for k in range(users):
        found[k] = where(exists > 0.0, minimum(found[k], UNREACHABLE), UNREACHABLE)
        total += found[k]
    return total


@subroutine
def meet_floors(control: Control) -> Real:
    """Fill `exact`, and return its value."""
    objective, low, p, users = control.objective, control.low, control.exact, size(control.p)
    for k in range(users):
        control.per_x[k] = control.least[k] / control.own[k]
    needed, wanted, budget = _raise(control, 0.0, low), _raise(control, 1.0, p), objective[BUDGET]
    share = minimum(maximum((budget - needed) / maximum(wanted - needed, 1e-30), 0.0), 1.0)
    for k in range(users):
        p[k] = low[k] + share * (p[k] - low[k])
    rate, total = real(0.0), real(0.0)
    for k in range(users):
        x = control.own[k] * p[k] / noise(control, p, k)
        rate += priority(objective, users, k) * rate_at(x, objective[ALPHA])
        total += p[k]
    reached = utility(objective, rate, total_power(objective, total))
    return where(needed > budget, -1.0 * needed / budget, reached)
