"""A convex program whose value no design in a box exceeds, solved by Clarabel."""

import math
from functools import cache
from typing import Any, NamedTuple

import clarabel
import numpy as np
from scipy import sparse

from classical.convex.boxes import Box, Instance

TOLERANCE = 1e-7
ROUNDING = 1e-11  # relative; covers the arithmetic that builds a program and checks its dual
SPREAD = np.linspace(0, 1, 10)  # tangents over a whole side
NEARBY = np.exp([-0.4, -0.2, -0.1, -0.04, 0, 0.04, 0.1, 0.2, 0.4])  # and around its focus
FINE = np.linspace(0, 1, 200)


class Relaxed(NamedTuple):
    """The program's solution. (X, p) is a design, with C = G X, to the solver's tolerance."""

    X: np.ndarray  # [K, K]
    p: np.ndarray  # [K] watts
    t: np.ndarray  # [K]
    n: np.ndarray  # [K]
    rates: np.ndarray  # [K] that the program claims, which the design may fall short of


class _Layout(NamedTuple):
    """Each variable as a row that picks it from all of them."""

    real: np.ndarray  # [K, K, variables] of X
    imaginary: np.ndarray
    p: np.ndarray  # [K, variables]
    t: np.ndarray
    n: np.ndarray
    rates: np.ndarray
    one: np.ndarray  # [variables]


@cache
def _layout(users: int) -> _Layout:
    rows = np.eye(2 * users**2 + 4 * users + 1)
    X, others = rows[: 2 * users**2], rows[2 * users**2 : -1]
    return _Layout(*X.reshape(2, users, users, -1), *others.reshape(4, users, -1), rows[-1])  # type: ignore[call-arg]


def _triangle(size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows, columns and factors by which Clarabel packs a symmetric matrix."""
    rows, columns = np.tril_indices(size)
    return rows, columns, np.where(rows == columns, 1, math.sqrt(2))


@cache
def _passivity(users: int) -> np.ndarray:
    """[[diag p, X^H], [X, I]] >= 0, as a packed real matrix."""
    v, half = _layout(users), 2 * users
    matrix = np.zeros((2 * half, 2 * half, len(v.one)))
    matrix[half:, :half] = np.vstack(
        [np.hstack([v.real, -v.imaginary]), np.hstack([v.imaginary, v.real])]
    )
    matrix[np.diag_indices(2 * half)] = np.vstack([v.p, v.p, *[v.one] * half])
    rows, columns, factors = _triangle(2 * half)
    return np.asarray(matrix[rows, columns] * factors[:, None])


def _touching(low: float, high: float, focus: float) -> np.ndarray:
    spread = np.sinh(np.arcsinh(low) + SPREAD * (np.arcsinh(high) - np.arcsinh(low)))
    return np.unique(np.clip([*spread, *focus * NEARBY], low, high))


def rate_lines(problem: Instance, low: float, high: float, focus: float) -> tuple[Any, Any]:
    """Slopes and intercepts of lines above the rate for t in [low, high].

    The rate is convex and then concave in t. So a tangent on the concave part lies above it all
    once it clears the lower end, and the chord does if the rate is steeper at the upper end.
    """
    beta, (first, last) = problem.beta, problem.rate(np.array([low, high]))
    bend = math.sqrt(2 / (1 + beta + math.sqrt((1 + beta) ** 2 + 12 * beta)))
    chord = np.array([(last - first) / (high - low) if high > low else 0.0])
    if high <= bend or 2 * high * problem.rate_slope(np.array(high)) >= chord[0]:
        return chord, first - chord * low
    start = max(low, bend)
    grid = start * (high / start) ** (FINE**2)
    is_short = problem.rate(grid) + 2 * grid * problem.rate_slope(grid) * (low - grid) < first
    t = _touching(grid[is_short].max(initial=start), high, focus)
    slopes = 2 * t * problem.rate_slope(t)
    return slopes, np.maximum(problem.rate(t) - slopes * t, first - slopes * low)


def _inequalities(problem: Instance, box: Box, units: _Layout) -> np.ndarray:
    """Rows that are not negative at any design in the box."""
    real, imaginary, p, t, n, rates, one = units
    (t_low, n_low), (t_high, n_high) = box.low[..., None], box.high[..., None]
    # Turning a column of X changes nothing, so C_kk is real and sqrt(alpha) C_kk >= t n.
    signal = math.sqrt(1 - problem.beta) * (
        np.einsum("kj,jkv->kv", problem.G.real, real)
        - np.einsum("kj,jkv->kv", problem.G.imag, imaginary)
    )
    rows = [
        signal - t_low * n - n_low * t + t_low * n_low * one,  # McCormick's planes under t n
        signal - t_high * n - n_high * t + t_high * n_high * one,
        t - t_low * one,
        t_high * one - t,
        n - n_low * one,
        n_high * one - n,
        rates,
        box.power * one - p.sum(0),
    ]
    for k, gain in enumerate(problem.gains / box.low[1] ** 2):
        side = box.low[0, k], box.high[0, k], box.focus[k]
        slopes, intercepts = rate_lines(problem, *side)
        rows.append(np.outer(slopes, t[k]) + np.outer(intercepts, one) - rates[k])
        # t^2 <= gain p, which is nearly exact for a weak user, where the lines in t are loosest.
        at = _touching(*side)
        slopes = problem.rate_slope(at)
        intercepts = problem.rate(at) - slopes * at**2
        rows.append(np.outer(slopes * gain, p[k]) + np.outer(intercepts, one) - rates[k])
    stacked = np.vstack(rows)
    return np.asarray(stacked / np.abs(stacked).max(-1, keepdims=True).clip(min=1e-300))


def _noise_cones(problem: Instance, box: Box, units: _Layout) -> np.ndarray:
    """n_k >= ||(1, sqrt(alpha) C_kj for j != k)||, as K cones of 2 K rows."""
    C = math.sqrt(1 - problem.beta) * np.tensordot(problem.G, units.real + 1j * units.imaginary, 1)
    cones = []
    for k, heard in enumerate(C):
        others = np.delete(heard, k, 0)
        cones.append(np.vstack([units.n[k], units.one, others.real, others.imag]) / box.high[1, k])
    return np.vstack(cones)


def _in_cones(z: np.ndarray, inequalities: int, users: int) -> np.ndarray:
    """Multipliers moved into their cones, which are their own duals."""
    linear, cones, packed = np.split(z.copy(), [inequalities, inequalities + 2 * users**2])
    cones = cones.reshape(users, -1)
    cones[:, 0] = np.maximum(cones[:, 0], np.linalg.norm(cones[:, 1:], axis=-1))
    rows, columns, factors = _triangle(4 * users)
    matrix = np.zeros((4 * users, 4 * users))
    matrix[rows, columns] = packed / factors
    packed[rows == columns] -= min(np.linalg.eigvalsh(matrix)[0], 0)
    return np.concatenate([linear.clip(min=0), cones.ravel(), packed])


def solve_conic(
    gain: np.ndarray, rows: np.ndarray, cones: list[Any], seconds: float
) -> tuple[np.ndarray, np.ndarray] | None:
    """Maximise gain . y with rows[0] . y = 1 and rows[1:] y in `cones`: y and the multipliers."""
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads, settings.time_limit = False, 1, seconds
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = TOLERANCE
    settings.chordal_decomposition_enable = False
    settings.iterative_refinement_enable = False
    offset = np.zeros(len(rows))
    offset[0] = -1
    try:
        solution = clarabel.DefaultSolver(
            sparse.csc_matrix((len(gain), len(gain))),
            -gain,
            sparse.csc_matrix(-rows),
            offset,
            [clarabel.ZeroConeT(1), *cones],
            settings,
        ).solve()
    except BaseException as error:  # a panic in Clarabel's Rust is not an Exception
        if type(error).__name__ == "PanicException":
            return None
        raise
    return np.array(solution.x), np.array(solution.z)


def relax(problem: Instance, box: Box, seconds: float) -> tuple[float, Relaxed | None]:
    """A bound on the box's EE (-inf if it is empty, inf if the solve failed), and the solution.

    All variables are multiplied by static / total power, which makes the EE linear (Charnes and
    Cooper), and scaled into [-1, 1]. The solver is not trusted: any multipliers in their cones
    give a bound by weak duality, once their residual is charged in full.
    """
    users, most_rates = len(problem.G), problem.rate(box.high[0])
    v, amplitude = _layout(users), math.sqrt(box.power)
    sizes = amplitude, amplitude, box.power, *box.high[..., None], most_rates[:, None], 1.0
    units = _Layout(*(size * rows for size, rows in zip(sizes, v, strict=True)))
    rate_unit = max(float(problem.priorities @ most_rates), 1e-300)
    gain = problem.priorities @ units.rates / rate_unit
    linear = _inequalities(problem, box, units)
    total_power = v.one + problem.per_watt / problem.static * units.p.sum(0)
    rows = np.vstack([total_power, linear, _noise_cones(problem, box, units), _passivity(users)])
    cones = [
        clarabel.NonnegativeConeT(len(linear)),
        *[clarabel.SecondOrderConeT(2 * users)] * users,
        clarabel.PSDTriangleConeT(4 * users),
    ]
    solution = solve_conic(gain, rows, cones, seconds)
    if solution is None or not np.abs(solution[1]).max() < 1e100:
        return math.inf, None
    y, z = solution
    z = np.concatenate([z[:1], _in_cones(z[1:], len(linear), users)])
    pull, dual_value = z @ rows, ROUNDING * (np.abs(z) @ np.abs(rows)).sum() - z[0]
    if dual_value + np.abs(pull).sum() < 0:  # Farkas's certificate
        return -math.inf, None
    bound = float(dual_value + np.abs(gain + pull).sum()) * rate_unit / problem.static
    if not (np.isfinite(y).all() and y[-1] > 1e-30):
        return bound, None
    real, imaginary, *others = (each @ y / y[-1] for each in units[:-1])
    return bound, Relaxed(real + 1j * imaginary, *others)
