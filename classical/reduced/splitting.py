"""The iteration for rate floors: WMMSE whose Y-subproblem is split in two, as in ADMM.

Floors put a watt beside a microwatt, and a weak user's beam must then miss a strong user by 50 dB.
No step length suits that. Here the beams Y minimise the weighted MSE exactly, X is the nearest
feasible matrix with each column weighed by its power, and the multiplier U draws them together.
"""

from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from classical.admission import Attempts, admitted
from classical.iterating import Iteration, Runs, Search, run
from classical.minorisers import TINY
from classical.objective import Objective
from classical.outer import State, choose, joined
from classical.policies import Policy, Steps, bounded
from classical.power_control import Gains, Powers, balanced, even_powers, meeting_floors, thresholds
from classical.reduced.problem import Point, gains
from classical.reduced.projection import clipped_inverse_root
from classical.reduced.starts import first_power
from classical.vector.lanes import LANES
from milac.arrays import abs2, diagonal

# With all at zero, an iteration is plain ADMM and plain power control.
STEPS = Steps(("log_penalty", "relaxation", "power_step", "multiplier_step", "log_slack"), 5)
FILLINGS, STEERINGS = 3, 2  # of the start: without interference, and with it
LEAST_SHARE = 1e-4  # of the largest power, that a column weighs in the projection
POLAR_RANGE = 1e-12  # eigenvalues this far below the trace count as zero
# A column of unit length could never shrink, so each iteration leaves some slack, less and less.
SLACK, SLACK_DECAY = 0.02, 0.8
DIVERGED = 1e30  # far above any sound run, and far enough below overflow for one more iteration
LONGEST_COLUMN = 1 + 1e-6  # squared, of X: beyond it, rounding has broken the projection
LARGEST_NORM = 1 + 5e-7  # squared, of an X that may be a result
# A value below this is no measure of progress, and so counts as a small part of a calm iteration.
HOPELESS, HOPELESS_CALM = -1e20, 1 / 64


class Split(NamedTuple):
    X: Tensor
    Y: Tensor
    U: Tensor
    powers: Powers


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
    guess = first_power(objective)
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
    """[samples, features], free of the scale of H, of power and of K."""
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


class Splitting(Iteration):
    """The iteration for floors and priorities. Its H is the root G, and its state a `Split`."""

    steps = STEPS

    def starts(self, G: Tensor, objective: Objective, sample: Tensor, muted: Tensor) -> Runs:
        """One for each of `sample`, with its `muted` users [starts, K] held at their floors."""
        own = objective.take(sample)
        now = start(G[sample], replace(own, priorities=own.priorities * ~muted))
        return Runs.at(sample, now, Point(now.X, 0 * now.powers.p))

    def projected(
        self, target: Tensor, now: Split, slack: Tensor, steps: tuple[Tensor, ...]
    ) -> Tensor:
        """The next X: feasible, and nearer `target`."""
        return _weighed_projection(target, now.X, now.powers.p, 1 - slack)

    def step(
        self, G: Tensor, objective: Objective, now: State, policy: Policy, index: int
    ) -> State:
        (X, Y, U, powers), alpha = now, objective.alpha
        Z = G @ Y
        heard = Gains.of_milac(Z, alpha)
        steps = tuple(
            s[:, None, None] for s in policy(index, features_of(G, objective, now, heard))
        )
        log_penalty, relaxation, power_step, multiplier_step, log_slack, *_ = steps

        # The Y that minimises the weighted MSE, drawn towards X.
        penalty, prices = log_penalty.exp(), alpha[:, None] * powers.q
        worth = alpha[:, None] * heard.cost(powers.q) / heard.own + prices
        pull = G.mH * (worth * diagonal(Z))[:, None] + penalty * X - U
        Y = steered(G, prices, penalty[:, 0, 0], pull)

        ahead = X + bounded(relaxation) * (Y - X)
        slack = (SLACK * SLACK_DECAY**index * log_slack.exp()).clamp(max=1)
        X = self.projected(ahead + U / penalty, now, slack, steps)
        moves = bounded(power_step)[:, 0], bounded(multiplier_step)[:, 0]
        powers = balanced(Gains.of_milac(G @ Y, alpha), objective, powers, *moves)

        # Steps that are too long can send Y off without bound. Such a run stands still, and ends.
        is_sound = abs2(Y).sum((1, 2)) + powers.q.sum(-1) < DIVERGED
        is_sound &= abs2(X).sum(1).amax(-1) < LONGEST_COLUMN
        new = Split(X, Y, U + penalty * (ahead - X), powers)
        return new if is_sound.all() else choose(is_sound, new, now)

    def valued(self, G: Tensor, objective: Objective, runs: Runs) -> tuple[State, Tensor]:
        """X, with the powers that meet the floors exactly. One that is infeasible is hopeless."""
        X, powers = runs.now.X, runs.now.powers
        p, value = meeting_floors(Gains.of_milac(G @ X, objective.alpha), objective, powers.p)
        room = LARGEST_NORM * torch.eye(X.shape[1], device=X.device, dtype=X.dtype) - X.mH @ X
        is_feasible = torch.linalg.cholesky_ex(room.detach()).info == 0
        return Point(X, (p + TINY).sqrt()), torch.where(is_feasible, value, -DIVERGED)

    def calmed(self, runs: Runs, value: Tensor, objective: Objective, tolerance: float) -> Runs:
        calm = super().calmed(runs, value, objective, tolerance).calm
        return runs._replace(calm=torch.where(value > HOPELESS, calm, runs.calm + HOPELESS_CALM))


def least_shares(g: Tensor, objective: Objective) -> Tensor:
    """Of the budget, that each floor takes with a matched beam and no interference."""
    alpha = objective.alpha[:, None]
    least = thresholds(objective.floors, 1 - alpha)
    return least / ((alpha * g + TINY) * objective.budget[:, None])


def served(G: Tensor, objective: Objective, search: Search) -> Runs:
    """The best run for each sample, with as many floors as it can meet.

    Without `search.starts`, a sample's sets of floors share LANES starts, and the winner then gets
    them all, as in the kernel.
    """
    order = (objective.priorities * gains(G)).argsort(dim=-1, descending=True, stable=True)
    ranks, muted = order.argsort(-1), torch.as_tensor(search.muted, device=G.device)

    def attempt(sample: Tensor, own: Objective) -> Attempts:
        shared = (LANES // sample.bincount()[sample]).clamp(min=1)
        counts = torch.full_like(sample, search.starts) if search.starts else shared
        is_used = torch.arange(len(muted), device=G.device) < counts[:, None]
        row, variant = is_used.nonzero(as_tuple=True)
        quiet = muted[variant].gather(1, ranks[sample[row]])
        runs = run(search, G[sample], own, search.iteration.starts(G[sample], own, row, quiet))
        best = runs.winners()
        return Attempts(
            (best, own.floors, shared < LANES), best.best, runs.now.powers.p[variant == 0]
        )

    shares = least_shares(gains(G), objective)
    best, floors, was_shared = admitted(attempt, objective, shares, search.breadth)
    sample = torch.arange(len(G), device=G.device)
    if not search.starts and len(rows := sample[was_shared]):
        again = attempt(rows, replace(objective, floors=floors).take(rows)).state[0]
        best, sample = joined([best, again]), torch.cat([sample, rows])
    return Runs.winners(best._replace(sample=sample))
