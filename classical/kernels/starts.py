"""`classical.starts` on lanes."""

from classical.kernels.compiling import inlined, step
from classical.kernels.elementary import exp, log, log1p
from classical.kernels.lanes import Real, abs2, conj, maximum, minimum, real, sqrt, where
from classical.kernels.linalg import largest, project, squared_norm
from classical.kernels.steps import (
    ALPHA,
    BUDGET,
    State,
    keep_within_budget,
    price,
    total_power,
)
from classical.kernels.views import Matrix, Vector, size
from classical.problem import TINY
from classical.starts import LEVEL_STEPS, POLAR_NORM, POWER_FLOOR


@step
def paper_start(state: State) -> None:
    users = size(state.s)
    scale = 1.0 / sqrt(squared_norm(state.G, state.spectrum))
    for i in range(users):
        state.s[i] = sqrt(state.objective[BUDGET] / users)
        for j in range(users):
            state.Y[i, j] = scale * conj(state.G[j, i])


@inlined
def gain(G: Matrix, user: int) -> Real:
    total = abs2(G[user, 0])
    for j in range(1, user + 1):
        total += abs2(G[user, j])
    return total


@step
def water_filling(g: Vector, objective: Vector, guess: Real, p: Vector) -> None:
    alpha = objective[ALPHA]
    beta = 1.0 - alpha
    strongest = alpha * largest(g) + TINY
    x = strongest * guess
    level = x * (1.0 + beta + beta * x)
    for level_step in range(LEVEL_STEPS + 1):
        total, rate, slope = real(0.0), real(0.0), real(0.0)
        for k in range(size(g)):
            own = alpha * g[k] + TINY
            relative = own / strongest
            depth = maximum(relative * level - (1.0 - relative), 0.0)
            root = sqrt((1.0 + beta) * (1.0 + beta) + 4.0 * beta * depth)
            p[k] = 2.0 * depth / ((1.0 + beta + root) * own)
            if level_step < LEVEL_STEPS:
                x = p[k] * own
                total += p[k]
                rate += log1p(alpha * x / (1.0 + beta * x))
                slope += where(depth > 0.0, 1.0 / root, 0.0)
        if level_step < LEVEL_STEPS:
            gamma = price(objective, rate, total_power(objective, total))
            priced = maximum(strongest / (gamma + TINY) - 1.0, level * 1e-6)
            growth = log(objective[BUDGET] / total) * total * strongest / (level * slope)
            level = minimum(priced, level * exp(growth))


@step
def _floor_powers(p: Vector, chosen: Vector) -> None:
    floor = POWER_FLOOR * largest(p)
    for k in range(size(p)):
        p[k] = maximum(p[k], floor) * chosen[k]


@step
def water_filling_start(state: State, recipe: Vector) -> None:
    """`recipe` is K memberships, the guess at sum(p), and whether to favour strong users."""
    G, X, g, p = state.G, state.X, state.a, state.b
    users = size(g)
    chosen, guess, favours_strong = recipe, recipe[users], recipe[users + 1] > 0.0
    for k in range(users):
        g[k] = gain(G, k) * chosen[k]
    water_filling(g, state.objective, guess, p)
    _floor_powers(p, chosen)
    norm = real(TINY)
    for k in range(users):
        state.z[k] = where(
            favours_strong, sqrt(p[k] + TINY) * chosen[k], p[k] / (1.0 + g[k] * p[k])
        )
        norm += g[k] * state.z[k] * state.z[k]
    scale = POLAR_NORM / sqrt(norm)
    for i in range(users):
        for k in range(users):
            X[i, k] = conj(G[k, i]) * (state.z[k] * scale)
    project(X, state.spectrum, state.Y)
    for k in range(users):
        reached = G[k, 0] * state.Y[0, k]
        for j in range(1, k + 1):
            reached += G[k, j] * state.Y[j, k]
        g[k] = abs2(reached)
    water_filling(g, state.objective, largest(p), p)
    _floor_powers(p, chosen)
    for k in range(users):
        state.s[k] = sqrt(p[k] + TINY) * chosen[k]
    keep_within_budget(state.s, state.objective[BUDGET])
