"""The iteration for rate floors: WMMSE whose Y-subproblem is split in two, as in ADMM.

Floors put a watt beside a microwatt, and a weak user's beam must then miss a strong user by 50 dB.
No step length suits that. Here the beams Y minimise the weighted MSE exactly, X is the nearest
feasible matrix with each column weighed by its power, and the multiplier U draws them together.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from classical.admission import Attempts, admitted
from classical.minorisers import TINY
from classical.objective import Objective
from classical.outer import choose, take
from classical.power_control import Gains, Powers, balanced, even_powers, meeting_floors, thresholds
from classical.reduced.problem import gains
from classical.reduced.projection import clipped_inverse_root
from classical.reduced.starts import opening_power
from classical.schedules import MAX_LOG_STEP, Steps, bounded
from classical.vector.lanes import LANES
from milac.arrays import abs2, diagonal

# With all at zero, an iteration is plain ADMM and plain power control.
STEP_NAMES = ("log_penalty", "relaxation", "power_step", "multiplier_step", "log_slack")
FEATURES = 5
STEPS = Steps(STEP_NAMES, FEATURES)
FILLINGS, STEERINGS = 3, 2  # of the start: without interference, and with it
LEAST_SHARE = 1e-4  # of the largest power, that a column weighs in the projection
POLAR_RANGE = 1e-12  # eigenvalues this far below the trace count as zero
# A column of unit length could never shrink, so each iteration leaves some slack, less and less.
SLACK, SLACK_DECAY = 0.02, 0.8
CALM_ITERATIONS = 3
DIVERGED = 1e30  # far above any sound run, and far enough below overflow for one more iteration
LONGEST_COLUMN = 1 + 1e-6  # squared, of X: beyond it, rounding has broken the projection
# A value below this is no measure of progress, and so counts as a small part of a calm iteration.
HOPELESS, HOPELESS_CALM = -1e20, 1 / 64


class Search(NamedTuple):
    """How hard to look. `schedule` [iterations, steps, FEATURES] gives each iteration's steps."""

    schedule: Tensor | np.ndarray
    tolerance: float
    breadth: int  # sets of floors of each size
    muted: np.ndarray  # [starts, K] users, by rank, whom each start holds at their floors
    starts: int  # for each set; 0 shares LANES starts among the sets
    limit_name: str = "iteration limit"  # the stop reason at the end of the schedule


class Split(NamedTuple):
    X: Tensor
    Y: Tensor
    U: Tensor
    powers: Powers


class Served(NamedTuple):
    """The best feasible point of a run."""

    Y: Tensor
    s: Tensor
    depth: Tensor  # [samples] iterations run


def _weighed_projection(T: Tensor, X: Tensor, p: Tensor, kept: Tensor | float) -> Tensor:
    """One majorised step from X to the feasible matrix nearest T, with columns weighed by p.

    A contraction is the top of a matrix with orthonormal columns, and among those the nearest is
    a polar factor: T P (P (T^H T + I - kept X^H X) P)^-1/2.
    """
    shares = p / (p.amax(-1, keepdim=True) + TINY) + LEAST_SHARE
    inner = T.mH @ T + torch.eye(p.shape[1], device=p.device) - kept * (X.mH @ X)
    A = shares[..., None] * inner * shares[:, None]
    scale = (1 / (POLAR_RANGE * diagonal(A).real.sum(-1) + TINY))[:, None, None]
    return (T * shares[:, None] * scale.sqrt()) @ clipped_inverse_root(A * scale)


def steered(G: Tensor, prices: Tensor, penalty: Tensor, pull: Tensor) -> Tensor:
    """(penalty I + G^H diag(prices) G)^-1 pull."""
    Q = G.mH @ (prices[..., None] * G)
    loading = penalty[:, None] + 1e-14 * diagonal(Q).real.sum(-1, keepdim=True)
    return torch.linalg.solve(Q + torch.diag_embed(loading.expand_as(prices)), pull)


def start(G: Tensor, objective: Objective) -> Split:
    """The MMSE beams and powers that a digital transmitter would take, made feasible."""
    alpha, zeros = objective.alpha, 0 * objective.floors
    apart = Gains(alpha[:, None] * gains(G) + TINY, 0 * G.real, 1 - alpha[:, None])
    guess = torch.where(objective.ee_worth > 0, opening_power(objective), objective.budget)
    strongest = (objective.priorities * apart.own).amax(-1)
    x = strongest * guess
    p = zeros if objective.is_stock else even_powers(objective, guess)
    powers = Powers(p, zeros, alpha * strongest / ((1 + x) * (1 + (1 - alpha) * x)) + TINY)
    for _ in range(FILLINGS):
        powers = balanced(apart, objective, powers)
    for _ in range(STEERINGS):
        Y = steered(G, alpha[:, None] * powers.q, torch.ones_like(alpha), G.mH)
        Y = Y * (abs2(Y).sum(1, keepdim=True) + TINY).rsqrt()
        powers = balanced(Gains.of_milac(G @ Y, alpha), objective, powers)
    identity = torch.eye(G.shape[1], dtype=G.dtype, device=G.device)
    return Split(_weighed_projection(Y, identity, powers.p, 1 - SLACK), Y, Y, powers)


def features_of(G: Tensor, objective: Objective, now: Split, heard: Gains) -> Tensor:
    """[samples, FEATURES], free of the scale of H, of power and of K."""
    p, q, _ = now.powers
    total = p.sum(-1) + TINY
    apart = ((abs2(now.Y - now.X).sum(1) * p).sum(-1) / total + 1e-12).sqrt()
    load = total / objective.budget
    features = (
        torch.ones_like(total),
        torch.log1p(objective.alpha * (q * gains(G)).sum(-1)) / 8,
        apart / (apart + 0.05),
        load / (load + 1),
        1 - 1 / ((heard.cost(q) * p).sum(-1) / total).clamp(min=1),  # interference's share of cost
    )
    return torch.stack(features, 1)


def resteered(
    G: Tensor, now: Split, Z: Tensor, heard: Gains, alpha: Tensor, penalty: Tensor
) -> Tensor:
    """The Y that minimises the weighted MSE, drawn towards X by `penalty` [samples, 1, 1]."""
    prices = alpha[:, None] * now.powers.q
    worth = alpha[:, None] * heard.cost(now.powers.q) / heard.own + prices
    pull = G.mH * (worth * diagonal(Z))[:, None] + penalty * now.X - now.U
    return steered(G, prices, penalty[:, 0, 0], pull)


def iterated(G: Tensor, objective: Objective, now: Split, rule: Tensor, index: int) -> Split:
    """One iteration, with the steps `rule` [..., steps, FEATURES] @ features."""
    (X, Y, U, powers), alpha = now, objective.alpha
    Z = G @ Y
    heard = Gains.of_milac(Z, alpha)
    steps = (
        (features_of(G, objective, now, heard)[:, None] * rule)
        .sum(-1)
        .clamp(-MAX_LOG_STEP, MAX_LOG_STEP)
    )
    log_penalty, relaxation, power_step, multiplier_step, log_slack = steps.T[..., None, None]
    penalty = log_penalty.exp()

    Y = resteered(G, now, Z, heard, alpha, penalty)
    ahead = X + bounded(relaxation) * (Y - X)
    slack = (SLACK * SLACK_DECAY**index * log_slack.exp()).clamp(max=1)
    X = _weighed_projection(ahead + U / penalty, X, powers.p, 1 - slack)
    moves = bounded(power_step)[:, 0], bounded(multiplier_step)[:, 0]
    powers = balanced(Gains.of_milac(G @ Y, alpha), objective, powers, *moves)
    return Split(X, Y, U + penalty * (ahead - X), powers)


def _unless_diverged(new: Split, old: Split) -> Split:
    """Steps that are too long can send Y off without bound. Such a run stands still, and ends."""
    is_sound = abs2(new.Y).sum((1, 2)) + new.powers.q.sum(-1) < DIVERGED
    is_sound &= abs2(new.X).sum(1).amax(-1) < LONGEST_COLUMN
    if is_sound.all():
        return new
    pairs = zip(new[:3], old[:3], strict=True)
    matrices = (torch.where(is_sound[:, None, None], *pair) for pair in pairs)
    return Split._make([*matrices, choose(is_sound, new.powers, old.powers)])


def run(
    G: Tensor, objective: Objective, muted: Tensor, schedule: Tensor, tolerance: float
) -> tuple[Attempts, Tensor]:
    """The best iterate under all of `objective`'s floors, and each iteration's value.

    Every iterate gets the powers that meet the floors exactly. `muted` is [samples, K].
    """
    now = start(G, replace(objective, priorities=objective.priorities * ~muted))
    calm, depth = 0 * objective.alpha, torch.zeros_like(objective.alpha, dtype=torch.long)
    kept, values = Served(now.X, 0 * now.powers.p, depth), []
    best = last = torch.full_like(objective.alpha, -torch.inf)
    needs = now.powers.p
    for index, rule in enumerate(schedule):
        running = calm < CALM_ITERATIONS
        if not running.any():
            break
        now = _unless_diverged(iterated(G, objective, now, rule, index), now)
        heard = Gains.of_milac(G @ now.X, objective.alpha)
        p, value = meeting_floors(heard, objective, now.powers.p)
        taken = running & (value > best)
        kept = choose(taken, Served(now.X, (p + TINY).sqrt(), depth), kept)
        best = torch.where(taken, value, best)
        needs = torch.where(running[:, None], now.powers.p, needs)
        is_calm = (value - last).abs() < tolerance * value.abs() + TINY
        counted = torch.where(value > HOPELESS, (calm + 1) * is_calm, calm + HOPELESS_CALM)
        calm, depth, last = torch.where(running, counted, calm), depth + running, value
        values.append(value)
    return Attempts(kept._replace(depth=depth), best, needs), torch.stack(values, 1)


def least_shares(g: Tensor, objective: Objective) -> Tensor:
    """Of the budget, that each floor takes with a matched beam and no interference."""
    alpha = objective.alpha[:, None]
    least = thresholds(objective.floors, 1 - alpha)
    return least / ((alpha * g + TINY) * objective.budget[:, None])


def served(G: Tensor, objective: Objective, search: Search) -> Attempts:
    """The best point that `search` finds, with as many floors as it can meet."""
    schedule = torch.as_tensor(search.schedule, device=G.device)
    order = (objective.priorities * gains(G)).argsort(dim=-1, descending=True, stable=True)
    ranks, muted = order.argsort(-1), torch.as_tensor(search.muted, device=G.device)

    def attempt(sample: Tensor, enforced: Tensor) -> Attempts:
        shared = (LANES // sample.bincount()[sample]).clamp(min=1)
        counts = torch.full_like(sample, search.starts) if search.starts else shared
        is_used = torch.arange(len(muted), device=G.device) < counts[:, None]
        row, variant = is_used.nonzero(as_tuple=True)
        own = objective.take(sample[row])
        own = replace(own, floors=own.floors * enforced[row])
        quiet = muted[variant].gather(1, ranks[sample[row]])
        found, _ = run(G[sample[row]], own, quiet, schedule, search.tolerance)
        values = found.value.new_full(is_used.shape, -torch.inf).masked_scatter(
            is_used, found.value
        )
        first = (variant == 0).nonzero()[:, 0]
        best = first + values.argmax(1)
        return Attempts(take(found.state, best), found.value[best], found.needs[first])

    return admitted(attempt, least_shares(gains(G), objective), search.breadth)
