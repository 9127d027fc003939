"""Stream powers for fixed beams, under rate floors.

With x_k = own_k p_k / (1 + sum_j cross_kj p_j), a user's rate is ln((1 + x_k) / (1 + beta_k x_k)).
So a floor is a threshold on x_k, which is linear in p.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from classical.minorisers import TINY
from classical.objective import Objective
from milac.arrays import abs2, diagonal

UNREACHABLE = 1e30  # the threshold of a floor that distortion forbids
MOST_BUDGETS = 1e3  # keeps the powers finite where the floors cannot be met
PRICE_RANGE = 4.0  # of one step on the budget's multiplier
# A stream's marginal utility falls as 1 / p for a logarithm, and up to twice as fast under
# distortion. This power of it is a step that cannot overshoot at that pace.
CLIMB = 0.5
LEAST_SHARE = 1e-12  # of the highest power, from which a stream that is off can climb back


class Gains(NamedTuple):
    """What a watt of each stream does to each user."""

    own: Tensor  # [samples, K] signal and its own distortion
    cross: Tensor  # [samples, K, K] of stream j at user k, with a zero diagonal
    beta: Tensor  # [samples, K or 1] distortion's share of `own`

    @classmethod
    def of_milac(cls, Z: Tensor, alpha: Tensor) -> "Gains":
        """For Z = H F [samples, K, K]."""
        heard = alpha[:, None, None] * abs2(Z)
        own = diagonal(heard)
        return cls(own + TINY, heard - torch.diag_embed(own), 1 - alpha[:, None])

    def noise(self, p: Tensor) -> Tensor:
        return 1 + (self.cross * p[:, None]).sum(-1)

    def cost(self, q: Tensor) -> Tensor:
        """The price of a watt of each stream with the harm that it does, over that of a watt."""
        return 1 + (self.cross * q[..., None]).sum(-2)

    def rates(self, x: Tensor) -> Tensor:
        return torch.log1p((1 - self.beta) * x / (1 + self.beta * x))


class Powers(NamedTuple):
    p: Tensor  # [samples, K]
    q: Tensor  # [samples, K] the watts that a unit of interference at each user costs
    mu: Tensor  # [samples] the nats that a watt of sum(p) costs, the budget's multiplier included


def thresholds(floors: Tensor, beta: Tensor) -> Tensor:
    """The least x [samples, K] for floors in nats."""
    room = 1 - beta * floors.exp()
    return torch.where(room > 0, floors.expm1() / room.clamp(min=TINY), UNREACHABLE)


def climbed(p: Tensor, marginal: Tensor, price: Tensor, least: Tensor, budget: Tensor) -> Tensor:
    """p_k (marginal_k / mu)^CLIMB [samples, K], or `least` if that is more.

    mu is the least multiplier from `price` up that keeps the budget. This is the step for a
    utility that bends: water-filling on its tangent would switch users on and off for ever.
    """
    p = torch.maximum(p, LEAST_SHARE * p.amax(-1, keepdim=True)) + TINY
    wanted = p * (marginal + TINY) ** CLIMB
    highest = scale = (price[:, None] + TINY) ** -CLIMB
    for turn in range(3):  # each turn finds more of the users who are held
        is_free = (wanted * scale > least) | (turn == 0)
        left = (budget[:, None] - (least * ~is_free).sum(-1, keepdim=True)).clamp(min=0)
        scale = torch.minimum(highest, left / ((wanted * is_free).sum(-1, keepdim=True) + TINY))
    return torch.maximum((wanted * scale).clamp(p / PRICE_RANGE**2, p * PRICE_RANGE**2), least)


def even_powers(objective: Objective, total: Tensor) -> Tensor:
    """[samples, K] the start for such a utility, which may be zero once a user is off."""
    shares = objective.priorities + 1e-3
    return total[:, None] * shares / shares.sum(-1, keepdim=True)


def balanced(
    gains: Gains,
    objective: Objective,
    powers: Powers,
    power_step: Tensor | float = 1.0,
    multiplier_step: Tensor | float = 1.0,
) -> Powers:
    """Water-filling against the present interference and its prices, with no user under its floor.

    A user held at its floor is worth what it costs, so q carries the floors' multipliers. Steps
    of 1 give the fixed-point iteration of uplink-downlink duality.
    """
    (p, q, mu), own, beta = powers, gains.own, gains.beta
    least, noise, cost = thresholds(objective.floors, beta), gains.noise(p), gains.cost(q)
    merit, per_x = objective.priorities * (1 - beta) * own / (noise * cost), noise / own

    def filled(mu: Tensor) -> tuple[Tensor, Tensor]:
        """x from (1 + x)(1 + beta x) = merit / mu, and its slope in -ln(mu)."""
        level = merit / mu[:, None]
        depth = (level - 1).clamp(min=0)
        root = ((1 + beta) ** 2 + 4 * beta * depth).sqrt()
        x = 2 * depth / (1 + beta + root)
        return torch.maximum(x, least), (x > least) * level / root

    if objective.is_stock:
        x, slopes = filled(mu)
        total, slope = (x * per_x).sum(-1), (slopes * per_x).sum(-1) + TINY
        spent = torch.minimum(total, objective.budget)
        price = objective.alpha * objective.tangent_at(gains.rates(x), spent).price
        budgeted = mu / (1 + (objective.budget - total) / slope).clamp(1 / PRICE_RANGE, PRICE_RANGE)
        all_held = (merit / ((1 + least) * (1 + beta * least))).amax(-1)
        mu = torch.maximum(price, torch.minimum(budgeted, 1.5 * all_held)) + TINY
        x, _ = filled(mu)
    else:
        x, spent = p / per_x, torch.minimum(p.sum(-1), objective.budget)
        priorities, price = objective.tangent_at(gains.rates(x), spent)
        marginal = priorities * (1 - beta) / (per_x * cost * (1 + x) * (1 + beta * x))
        x = climbed(p, marginal, objective.alpha * price, least * per_x, objective.budget) / per_x

    def moved(old: Tensor, target: Tensor, step: Tensor | float) -> Tensor:
        new = torch.maximum(old + step * (target - old), target / 4)
        return torch.minimum(new, MOST_BUDGETS * objective.budget[:, None])

    return Powers(moved(p, x * per_x, power_step), moved(q, x * cost / own, multiplier_step), mu)


def _raised(gains: Gains, least: Tensor, p: Tensor) -> Tensor:
    """The least powers from p up that meet the thresholds; UNREACHABLE where there are none."""
    need, held, found = least / gains.own, torch.zeros_like(p, dtype=torch.bool), p
    identity, exists = torch.eye(p.shape[1], device=p.device), torch.ones_like(held[:, :1])
    for _ in range(p.shape[1]):
        short = ~held & exists & (found < need * gains.noise(found))
        if not short.any():
            break
        held = held | short
        matrix = identity - (held * need)[..., None] * gains.cross
        with torch.no_grad():
            trial = torch.linalg.solve_ex(matrix, torch.where(held, need, p)).result
            exists = exists & (((trial > 0) & (trial < UNREACHABLE)) | ~held).all(-1, keepdim=True)
        safe = torch.where(exists[..., None], matrix, identity)
        found = torch.where(held, torch.linalg.solve(safe, torch.where(held, need, p)), p)
    return torch.where(exists, found, UNREACHABLE)


def meeting_floors(gains: Gains, objective: Objective, p: Tensor) -> tuple[Tensor, Tensor]:
    """Powers near p that meet the floors exactly, and their value [samples].

    The value is the utility. Where the floors take more than the budget, it is minus that
    multiple of the budget, so that one number ranks all attempts.
    """
    least = thresholds(objective.floors, gains.beta)
    low, high = _raised(gains, least, 0 * p), _raised(gains, least, p)
    needed = low.sum(-1)
    share = (objective.budget - needed) / (high.sum(-1) - needed).clamp(min=1e-30)
    p = low + share.clamp(0, 1)[:, None] * (high - low)
    rates = gains.rates(gains.own * p / gains.noise(p))
    utility = objective.utility(rates, objective.total_power(p.sum(-1)))
    return p, torch.where(needed <= objective.budget, utility, -needed / objective.budget)
