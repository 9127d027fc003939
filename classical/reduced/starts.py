"""Feasible starting points: the paper's, and water-filling for a chosen set of users."""

import numpy as np
import torch
from torch import Tensor

from classical.minorisers import TINY
from classical.objective import Objective
from classical.reduced.problem import Point, gains
from classical.reduced.projection import projection
from classical.reduced.updates import within_budget
from milac.arrays import Array, abs2, diagonal, like, namespace

BEAMS = WEAK_FIRST, STRONG_FIRST, NULLING = range(3)
LEVEL_STEPS = 4  # enough for a start
# A chosen user that water-filling leaves dry keeps this share of the largest power, so that
# the iteration can still switch it on.
POWER_FLOOR = 1e-3
# Projecting a matrix of this norm gives its polar factor, up to singular values 1e-3 as small.
POLAR_NORM = 1e3


def paper_start(G: Tensor, objective: Objective) -> Point:
    """Y = G^H / ||G||_2, and the whole budget in equal parts."""
    users = G.shape[-1]
    norm = torch.linalg.eigvalsh(G.mH @ G)[:, -1].sqrt()
    s = (objective.budget / users).sqrt()[:, None].expand(-1, users)
    return Point(G.mH / norm[:, None, None], s)


def opening_power(objective: Objective) -> Array:
    """A first guess at sum(p) for EE."""
    return namespace(objective.budget).minimum(objective.budget, objective.balanced_power)


def first_power(objective: Objective) -> Array:
    """The same for any utility: SE alone takes the whole budget."""
    where = namespace(objective.budget).where
    return where(objective.ee_worth > 0, opening_power(objective), objective.budget)


def water_filling(g: Array, objective: Objective, guess: Array) -> Array:
    """The best powers [samples, K] for gains g if users did not interfere.

    With x_k = alpha g_k p_k, a served user has (1 + x_k)(1 + beta x_k) = alpha g_k / gamma,
    times its priority. The unknown `level` is that product less one for the user whose product
    is highest, who starts with `guess` watts.
    Each step takes the lower of Dinkelbach's level and Newton's for the budget.
    """
    alpha, xp = objective.alpha[:, None], namespace(g)
    beta = 1 - alpha
    g = alpha * g + TINY
    worths = objective.priorities * g
    leaders = like(np.arange(len(g)), g), worths.argmax(-1), None
    relative, strongest = worths / worths[leaders], worths[leaders]
    x = g[leaders] * guess[:, None]
    level = x * (1 + beta + beta * x)
    for step in range(LEVEL_STEPS + 1):
        depth = (relative * level - (1 - relative)).clip(min=0)
        root = xp.sqrt((1 + beta) ** 2 + 4 * beta * depth)
        x = 2 * depth / (1 + beta + root)
        p = x / g
        if step == LEVEL_STEPS:
            break
        total = p.sum(-1)
        rates = xp.log1p(alpha * x / (1 + beta * x))
        gamma = objective.tangent_at(rates, total).price[:, None]
        priced = xp.maximum(strongest / (gamma + TINY) - 1, level * 1e-6)
        slope = ((depth > 0) * objective.priorities / root).sum(-1)[:, None] / strongest
        elasticity = level * slope / total[:, None]
        budgeted = level * xp.exp(xp.log(objective.budget / total)[:, None] / elasticity)
        level = xp.minimum(priced, budgeted)
    return p


def water_filling_start(
    G: Tensor, objective: Objective, chosen: Tensor, guess: Tensor, beams: Tensor
) -> Point:
    """Water-fill the `chosen` users [samples, K], steer, and fill again with the gains reached.

    `beams` [samples] picks Y. Correlated users lead each kind to another local optimum.
    WEAK_FIRST: the polar factor of G^H diag(p / (1 + g p)), best to first order without
    interference. STRONG_FIRST: that of G^H diag(sqrt p). NULLING: regularised zero forcing.
    """
    g = gains(G) * chosen
    p = floored(water_filling(g, objective, guess), chosen)
    s = (p + TINY).sqrt() * chosen
    X = G.mH * torch.where(beams[:, None] == WEAK_FIRST, p / (1 + g * p), s)[:, None]
    Y = projection(X * (POLAR_NORM * (abs2(X).sum((-2, -1)) + TINY).rsqrt())[:, None, None])
    if (beams == NULLING).any():
        Y = torch.where(
            beams[:, None, None] == NULLING, _nulling_beams(G.mH * s[:, None], g * p), Y
        )
    p = floored(water_filling(abs2(diagonal(G @ Y)), objective, p.amax(-1)), chosen)
    return Point(Y, within_budget((p + TINY).sqrt() * chosen, objective.budget))


def _nulling_beams(X: Tensor, snr: Tensor) -> Tensor:
    """X (I + X^H X)^-1, with its columns shrunk until Gershgorin's bound gives ||Y||_2 <= 1.

    Scaling columns keeps the nulls, where the projection would not. Weak users shrink the most.
    """
    loaded = X.mH @ X + torch.eye(X.shape[-1], device=X.device)
    Y = torch.linalg.solve(loaded, X, left=False)
    overlaps = (abs2(Y.mH @ Y) + TINY**2).sqrt()
    scales = (snr / (1 + snr) + TINY) * diagonal(overlaps).rsqrt()
    return Y * (scales / (overlaps * scales[:, None]).sum(-1)).sqrt()[:, None]


def floored(p: Tensor, chosen: Tensor) -> Tensor:
    return torch.maximum(p, POWER_FLOOR * p.amax(-1, keepdim=True)) * chosen
