"""The p and Y updates of Algorithm 1. With their default arguments they are the paper's."""

import torch
from torch import Tensor

from classical.minorisers import TINY, RateMinoriser
from classical.reduced.projection import projection
from milac.arrays import abs2, diagonal

# A few Newton steps find the multiplier, unless a fading user's beam is nulled at all the others.
NEWTON_STEPS, EXACT_NEWTON_STEPS = 6, 100
BUDGET_TOLERANCE = 1e-13  # relative, and just above a sum's rounding
PGD_TOLERANCE = 1e-6  # on the Frobenius length of one plain step
MOST_PGD_STEPS = 100_000  # ends an accelerated descent that rounding keeps from settling


def power_coefficients(Z: Tensor, bound: RateMinoriser, price: Tensor) -> tuple[Tensor, Tensor]:
    """(a, b + gamma) [samples, K] of the p subproblem, min sum_k (b_k + gamma) p_k - 2 a_k s_k."""
    a = bound.omega * (bound.u * diagonal(Z)).real
    b = (bound.z[..., None] * abs2(Z)).sum(-2)
    return a, b + price[:, None] + TINY


def budgeted_amplitudes(a: Tensor, b: Tensor, budget: Tensor, most: int = NEWTON_STEPS) -> Tensor:
    """s_k = a_k / (b_k + mu) [samples, K], with the least mu >= 0 that gives sum(s^2) <= budget.

    1 / ||s|| is concave and almost linear in mu, so Newton's method rises to the root in a few
    steps, at `most`, where the paper bisects.
    """
    radius = budget.sqrt()[:, None]
    s = a / b
    if bool((s.square().sum(-1) <= budget).all()):
        return s
    mu = (a / radius - b).amax(-1, keepdim=True).clamp(min=0)
    for _ in range(most):
        p = (a / (b + mu)).square()
        total = p.sum(-1, keepdim=True) + TINY
        slope = (p / (b + mu)).sum(-1, keepdim=True) + TINY
        excess = total.sqrt() / radius - 1
        if not (excess > BUDGET_TOLERANCE).any():
            break
        mu = mu + excess * (excess > BUDGET_TOLERANCE) * total / slope
    return within_budget(a / (b + mu), budget)


def within_budget(s: Tensor, budget: Tensor) -> Tensor:
    """`s`, scaled down where sum(s^2) exceeds the budget."""
    return s * (s.square().sum(-1) / budget).clamp(min=1).rsqrt()[:, None]


def relaxed_coefficients(
    a: Tensor, b: Tensor, s: Tensor, relaxation: Tensor, push: Tensor
) -> tuple[Tensor, Tensor]:
    """The p subproblem with a step `relaxation` times as long, and `push` added to it.

    Its fixed points stay the paper's. An amplitude never falls below a quarter of the paper's
    update, since zero is absorbing.
    """
    target = a / b
    relaxed = torch.maximum(target + (relaxation - 1) * (target - s) + push, target / 4)
    return relaxed * b / relaxation, b / relaxation


def gradient(G: Tensor, Z: Tensor, s: Tensor, bound: RateMinoriser) -> Tensor:
    """Q Y diag(p) - L^H diag(s) for Z = G Y: half the gradient of f(Y), [samples, K, K]."""
    quadratic = Z * (bound.z[..., None] * s.square()[:, None])
    return G.mH @ (quadratic - torch.diag_embed((bound.omega * bound.u).conj() * s))


def lipschitz(G: Tensor, s: Tensor, bound: RateMinoriser) -> Tensor:
    """||Q||_2 max(p) = L_f / 2, [samples]."""
    Q = G.mH @ (bound.z[..., None] * G)
    return torch.linalg.eigvalsh(Q)[:, -1] * s.square().amax(-1) + TINY


def lipschitz_bound(overlaps: Tensor, s: Tensor, bound: RateMinoriser) -> Tensor:
    """||Q||_F max(p) >= L_f / 2, in O(K^2) from `overlaps` = |h_i^H h_j|^2 [samples, K, K]."""
    z = bound.z * s.square().amax(-1, keepdim=True)
    return ((z[..., None] * overlaps * z[:, None]).sum((-2, -1)) + TINY).sqrt()


def pgd_step(Y: Tensor, gradient: Tensor, step: Tensor, push: Tensor | float = 0.0) -> Tensor:
    """Proj(Y - step gradient + push). It descends for push = 0 and step <= 1 / `lipschitz`."""
    return projection(Y - step[:, None, None] * gradient + push)
