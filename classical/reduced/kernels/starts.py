"""`classical.reduced.starts` on lanes."""

from classical.minorisers import TINY
from classical.reduced.kernels.objective import ALPHA, BUDGET, price, priority, total_power
from classical.reduced.kernels.updates import State, keep_within_budget
from classical.reduced.starts import LEVEL_STEPS, NULLING, POLAR_NORM, POWER_FLOOR, WEAK_FIRST
from classical.vector.compiling import inlined, subroutine
from classical.vector.elementary import exp, log, log1p
from classical.vector.lanes import (
    Mask,
    Real,
    abs2,
    any_lane,
    conj,
    maximum,
    minimum,
    real,
    sqrt,
    where,
)
from classical.vector.linalg import (
    apply_spectrum,
    clipping,
    diagonalise,
    largest,
    load_gram,
    squared_norm,
)
from classical.vector.views import Matrix, Vector, size


@subroutine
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


@subroutine
def water_filling(g: Vector, objective: Vector, guess: Real, p: Vector) -> None:
    alpha = objective[ALPHA]
    beta = 1.0 - alpha
    strongest, x = real(0.0), real(0.0)
    for k in range(size(g)):
        merit = priority(objective, size(g), k) * (alpha * g[k] + TINY)
        x = where(merit > strongest, (alpha * g[k] + TINY) * guess, x)
        strongest = maximum(strongest, merit)
    level = x * (1.0 + beta + beta * x)
    for level_step in range(LEVEL_STEPS + 1):
        total, rate, slope = real(0.0), real(0.0), real(0.0)
        for k in range(size(g)):
            own, own_priority = alpha * g[k] + TINY, priority(objective, size(g), k)
            relative = own_priority * own / strongest
            depth = maximum(relative * level - (1.0 - relative), 0.0)
            root = sqrt((1.0 + beta) * (1.0 + beta) + 4.0 * beta * depth)
            p[k] = 2.0 * depth / ((1.0 + beta + root) * own)
            if level_step < LEVEL_STEPS:
                x = p[k] * own
                total += p[k]
                rate += own_priority * log1p(alpha * x / (1.0 + beta * x))
                slope += where(depth > 0.0, own_priority / root, 0.0)
        if level_step < LEVEL_STEPS:
            gamma = price(objective, rate, total_power(objective, total))
            priced = maximum(strongest / (gamma + TINY) - 1.0, level * 1e-6)
            growth = log(objective[BUDGET] / total) * total * strongest / (level * slope)
            level = minimum(priced, level * exp(growth))


@subroutine
def _floor_powers(p: Vector, chosen: Vector) -> None:
    floor = POWER_FLOOR * largest(p)
    for k in range(size(p)):
        p[k] = maximum(p[k], floor) * chosen[k]


@subroutine
def _shrink_columns(state: State, wanted: Mask) -> None:
    """Gershgorin's scaling of Y, with the gains in `a` and the powers in `b`."""
    A, _, norms = state.spectrum
    users, scales = size(norms), state.z
    load_gram(state.Y, state.spectrum)
    for k in range(users):
        snr, norms[k] = state.a[k] * state.b[k], sqrt(norms[k] * norms[k] + TINY**2)
        scales[k] = (snr / (1.0 + snr) + TINY) / sqrt(norms[k])
    for k in range(users):
        total = norms[k] * scales[k]
        for j in range(users):
            if j != k:
                total += sqrt(abs2(A[min(j, k), max(j, k)]) + TINY**2) * scales[j]
        scale = where(wanted, sqrt(scales[k] / total), 1.0)
        for i in range(users):
            state.Y[i, k] = state.Y[i, k] * scale


@subroutine
def water_filling_start(state: State, recipe: Vector) -> None:
    """`recipe` is K memberships, the guess at sum(p), and the kind of beams."""
    G, X, g, p = state.G, state.X, state.a, state.b
    users = size(g)
    chosen, guess, beams = recipe, recipe[users], recipe[users + 1]
    for k in range(users):
        g[k] = gain(G, k) * chosen[k]
    water_filling(g, state.objective, guess, p)
    _floor_powers(p, chosen)
    norm, is_nulling = real(TINY), beams > NULLING - 0.5
    for k in range(users):
        amplitude = sqrt(p[k] + TINY) * chosen[k]
        state.z[k] = where(beams < WEAK_FIRST + 0.5, p[k] / (1.0 + g[k] * p[k]), amplitude)
        norm += g[k] * state.z[k] * state.z[k]
    scale = where(is_nulling, 1.0, POLAR_NORM / sqrt(norm))
    for i in range(users):
        for k in range(users):
            X[i, k] = conj(G[k, i]) * (state.z[k] * scale)
    values = state.spectrum.values
    load_gram(X, state.spectrum)
    diagonalise(state.spectrum, real(1.0))
    for k in range(users):
        values[k] = where(is_nulling, 1.0 / (1.0 + values[k]), clipping(values[k]))
    apply_spectrum(X, state.spectrum, state.Y)
    if any_lane(is_nulling):
        _shrink_columns(state, is_nulling)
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
