"""Each stream's power on each subcarrier, for fixed beams: water-filling with priced harm."""

from typing import NamedTuple

import torch
from torch import Tensor

from classical.band.link import BandLink, Beams, floor_levels
from classical.minorisers import TINY
from classical.objective import Objective
from classical.power_control import MOST_BUDGETS, PRICE_RANGE, climbed, even_powers
from classical.reduced.starts import first_power, water_filling
from milac.arrays import diagonal

LEVEL_STEPS = 2  # Newton's; the next iteration goes on from them
MOST_LEVEL = 1e60  # keeps a dark channel's level, and its square, finite
SERVED_NATS = 1e-9  # below it, a stream tells nothing of its worth


class Loading(NamedTuple):
    p: Tensor  # [samples, M, K]
    worth: Tensor  # [samples, K] the watts of sum(p) that a nat of each user is worth
    level: Tensor  # [samples] the same for a priority of one and no floor


def first_loading(g: Tensor, objective: Objective, subcarriers: int) -> Loading:
    """As if the mean gains g [samples, K] were flat, and users did not interfere."""
    alpha, floors = objective.alpha[:, None], objective.floors
    guess = first_power(objective)
    p = water_filling(g, objective, guess) if objective.is_stock else even_powers(objective, guess)
    x, own = alpha * g * p, alpha * g + TINY
    levels = (1 + x) * (1 + (1 - alpha) * x) / (alpha * own * objective.priorities + TINY)
    level = levels.amin(-1).clamp(max=MOST_LEVEL)
    p = torch.maximum(p, torch.minimum(floors.expm1() / (alpha * own), objective.budget[:, None]))
    return Loading(
        p[:, None].expand(-1, subcarriers, -1), level[:, None] * objective.priorities, level
    )


def loading_at(link: BandLink, p: Tensor, objective: Objective) -> Loading:
    """For the powers p [samples, M, K] of a design that has converged, with the worths it implies.

    There, each stream's power is what its effect on all rates is worth: slopes^T worth = p.
    """
    slopes, priorities = link.slopes(), objective.priorities
    level = link.p.sum(-1) / ((priorities * slopes.sum(-1)).sum(-1) + TINY)
    worth = level[:, None] * priorities
    if objective.floors.any() or not objective.is_stock:
        is_on = link.rates > SERVED_NATS
        matrix = torch.where(is_on[..., None], slopes.mT, 0) + torch.diag_embed(1.0 * ~is_on)
        solved = torch.linalg.solve_ex(matrix, link.p * is_on).result.nan_to_num().clamp(min=0)
        implied = torch.where(is_on, solved / (priorities + TINY), torch.inf).amin(-1)
        level = torch.minimum(level, torch.maximum(implied, level * SERVED_NATS))
        worth = torch.maximum(solved, level[:, None] * priorities).clamp(max=MOST_LEVEL)
    return Loading(p, worth, level.clamp(max=MOST_LEVEL))


def _worth_of(total: Tensor, cost: Tensor, bottom: Tensor) -> Tensor:
    """The worth [samples, K] at which mean_m (worth / cost_m - bottom_m)_+ is each `total`."""
    order = (cost * bottom).argsort(1)
    filled, widths = (each.gather(1, order).cumsum(1) for each in (bottom, 1 / cost))
    return ((cost.shape[1] * total[:, None] + filled) / widths).amin(1)


def gain_slopes(link: BandLink, loading: Loading, alpha: Tensor) -> tuple[Tensor, Tensor]:
    """The slopes of sum_k worth_k r_mk in the gains |H F|^2: of the signals, and of the harm.

    They are [samples, M, K] and [samples, M, K, K], and the second counts against the first.
    """
    alpha, p, noise = alpha[:, None, None], loading.p, link.noise
    of_signal = loading.worth[:, None] / (noise + link.signal)
    others = 1 - torch.eye(p.shape[-1], device=p.device)
    sent = (alpha**2 * p)[:, :, None] * others + (alpha * (1 - alpha) * link.p[:, None])[:, :, None]
    return of_signal * alpha**2 * p, (of_signal * link.signal / noise)[..., None] * sent


def reloaded(
    beams: Beams,
    link: BandLink,
    objective: Objective,
    loading: Loading,
    step: Tensor | float = 1.0,
) -> Loading:
    """p_mk = (worth_k / cost_mk - noise_mk / gain_mk)_+, for beams and their link.

    A watt costs one, and the harm that it does to others and, by distortion, on all subcarriers.
    A user's worth rises until its floor is met. Without floors, the result is within the budget.
    """
    (p, worth, level), alpha, budget = loading, objective.alpha[:, None, None], objective.budget
    noise, has_floors = link.noise, bool(objective.floors.any())
    prices, gains = link.noise_prices(worth)[..., None], beams.gains
    harms, spilt = prices * gains, (prices * beams.reach).sum(2).mean(1, keepdim=True)
    spilt = spilt if beams.spread is None else (spilt[..., None] * beams.spread).sum(2)
    cost = 1 + alpha**2 * (harms.sum(2) - diagonal(harms)) + alpha * (1 - alpha) * spilt
    bottom = noise / (alpha**2 * diagonal(gains) + TINY)
    least = floor_levels(1 / (cost * bottom), objective.floors) if has_floors else 0 * worth

    def filled(level: Tensor) -> tuple[Tensor, Tensor]:
        worth = torch.maximum(objective.priorities * level[:, None], least)
        return (worth[:, None] / cost - bottom).clamp(min=0), worth

    priorities, price = objective.tangent_at(link.rates, torch.minimum(link.p.sum(-1), budget))
    price = objective.alpha * price
    if objective.is_stock:
        dry = torch.maximum(least, (cost * bottom).amin(1)) / (objective.priorities + TINY)
        highest = 1 / (price + 1 / MOST_LEVEL)
        for _ in range(LEVEL_STEPS):
            target, worth = filled(level)
            slope = ((target > 0) / cost).mean(1) * worth * (worth > least)
            change = 1 + (budget - target.mean(1).sum(-1)) / (slope.sum(-1) + TINY)
            level = level * change.clamp(1 / PRICE_RANGE, PRICE_RANGE)
            level = torch.minimum(torch.maximum(level, dry.amin(-1) / 2), highest)
        target, worth = filled(level)
    else:
        needed = filled(0 * level)[0].mean(1)
        marginal = priorities / _worth_of(link.p, cost, bottom)
        worth = _worth_of(climbed(link.p, marginal, price, needed, budget), cost, bottom)
        target = (worth[:, None] / cost - bottom).clamp(min=0)
    p = torch.maximum(p + step * (target - p), target / 4)
    most = budget * MOST_BUDGETS if has_floors else budget
    p = p / (p.mean(1).sum(-1) / most).clamp(min=1)[:, None, None]
    return Loading(p, worth.clamp(max=MOST_LEVEL), level)
