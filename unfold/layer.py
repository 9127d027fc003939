"""One layer: an iteration of Algorithm 1 whose step lengths come from outside.

A layer refreshes both minorisers, updates p, refreshes the receivers, and takes one projected
gradient step on Y. With all its steps at zero, each update is the paper's.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from classical.minorisers import TINY, RateMinoriser, rate_minoriser
from classical.objective import Objective, Tangent
from classical.policies import Policy, Steps
from classical.reduced import updates
from classical.reduced.problem import Point
from milac.arrays import diagonal

# The first two are set for each user, the others for the channel.
STEP_NAMES = ("log_relaxation", "power_momentum", "log_step", "momentum", "log_price")
USER_FEATURES, CHANNEL_FEATURES = 5, 5
STEPS = Steps(STEP_NAMES, USER_FEATURES + CHANNEL_FEATURES, per_user=2, bias=-1)
MAX_LOG_STEP = 12.0  # at an SINR of 50 dB, the paper's steps are this many e-folds too short
COARSE_PROGRESS, FINE_PROGRESS = 1e-2, 2e-4  # a layer's gain early on, and just before the stop


class Problem(NamedTuple):
    G: Tensor  # [samples, K, K]
    overlaps: Tensor  # [samples, K, K] |h_i^H h_j|^2
    objective: Objective


class Iterate(NamedTuple):
    """A point with all that is measured at it."""

    point: Point
    Z: Tensor
    bound: RateMinoriser
    rate: Tensor  # the users' rates, summed with the tangent's priorities
    total_power: Tensor
    utility: Tensor
    tangent: Tangent


def measured(problem: Problem, point: Point) -> Iterate:
    Z, s = problem.G @ point.Y, point.s
    bound, power, utility, tangent = problem.objective.standing(Z * s[:, None], s.square().sum(-1))
    rate = (tangent.priorities * bound.rates).sum(-1)
    return Iterate(point, Z, bound, rate, power, utility, tangent)


def features(problem: Problem, now: Iterate, before: Iterate, a: Tensor, b: Tensor) -> Tensor:
    """[samples, K, features], free of the scale of H, of power and of K."""
    objective, s, bound = problem.objective, now.point.s, now.bound
    top = s.amax(-1, keepdim=True) + TINY
    stiffness = updates.lipschitz_bound(problem.overlaps, s, bound)
    progress = (now.utility - before.utility) / (now.utility + TINY)
    of_users = (
        bound.rates / 4,
        _squashed((1 + bound.sinr) * (a / (b * s + TINY) - 1), 1.0),  # how hard its power is pulled
        s / top,
        bound.z * diagonal(problem.overlaps).sqrt() * top**2 / stiffness[:, None],
        bound.sinr * (1 / objective.alpha - 1)[:, None],  # distortion's share of its noise
    )
    of_channel = (
        torch.log1p(stiffness) / 4,
        _squashed(progress, COARSE_PROGRESS),
        _squashed(progress, FINE_PROGRESS),
        objective.ee_worth / (objective.se_worth * now.total_power + objective.ee_worth),
        torch.ones_like(progress),
    )
    return torch.stack([*of_users, *(value[:, None].expand_as(s) for value in of_channel)], -1)


def _squashed(value: Tensor, scale: float) -> Tensor:
    return value / (value.abs() + scale)


def layer(problem: Problem, now: Iterate, before: Iterate, policy: Policy, index: int) -> Point:
    """The next point, feasible whatever the policy says."""
    objective, (Y, s) = problem.objective, now.point
    priorities, gamma = now.tangent
    a, b = updates.power_coefficients(now.Z, now.bound, gamma)
    shares = priorities * now.bound.rates / (now.rate[:, None] + TINY)
    log_relaxation, power_momentum, log_step, momentum, log_price, *_ = policy(
        index, features(problem, now, before, a, b), shares
    )

    b = torch.maximum(b + (gamma * (_factor(log_price) - 1))[:, None], b * 1e-6)
    push = power_momentum * (s - before.point.s)
    a, b = updates.relaxed_coefficients(a, b, s, _factor(log_relaxation), push)
    s = updates.budgeted_amplitudes(a, b, objective.budget)

    # With the old receivers, the Y step would work to undo a long step in p.
    bound = rate_minoriser(now.Z * s[:, None], objective.alpha).prioritised(priorities)
    step = _factor(log_step) / updates.lipschitz_bound(problem.overlaps, s, bound)
    push = momentum[:, None, None] * (Y - before.point.Y)
    return Point(updates.pgd_step(Y, updates.gradient(problem.G, now.Z, s, bound), step, push), s)


def _factor(logarithm: Tensor) -> Tensor:
    return logarithm.clamp(-MAX_LOG_STEP, MAX_LOG_STEP).exp()
