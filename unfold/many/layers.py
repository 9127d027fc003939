"""`classical.reduced.splitting`'s iteration in matrix products alone, for many users.

The exact minimiser of the weighted MSE is the preconditioner. A step along the passive matrices
and a Cholesky factor replace the eigenvalues of the projection, and keep X feasible.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from classical.minorisers import TINY
from classical.objective import Objective
from classical.outer import choose
from classical.power_control import Gains, Powers, balanced
from classical.reduced import splitting
from classical.reduced.problem import Point, beamformer, gram_root
from classical.reduced.splitting import CALM_ITERATIONS, LEAST_SHARE, SLACK, SLACK_DECAY, Split
from classical.schedules import MAX_LOG_STEP, Steps, bounded
from milac import Design, System, score
from milac.arrays import abs2
from unfold.many.proposer import Proposal, Proposer
from unfold.unrolling import stop_reasons

STEPS = Steps((*splitting.STEP_NAMES, "log_pull"), splitting.FEATURES)
PULL = 0.4  # of the way from X to its target
FADED_SINR = 0.02  # below it a user is switched off for good, unless no other is better
SQUARINGS = 6


class Kept(NamedTuple):
    Y: Tensor
    p: Tensor
    value: Tensor
    is_scaled: Tensor  # whether it is Y scaled, not X


def _orthonormalised(X: Tensor, gram: Tensor) -> Tensor:
    """X R^-1, where R^H R is the Gram matrix of X with the rows that it reflects."""
    R = torch.linalg.cholesky_ex(gram, upper=True).L
    return torch.linalg.solve_triangular(R, X, upper=True, left=False)


def _pulled(X: Tensor, target: Tensor, p: Tensor, step: Tensor) -> Tensor:
    """X moved towards `target` among the passive matrices. A strong column gives way less."""
    move, shares = target - X, p / (p.amax(-1, keepdim=True) + TINY) + LEAST_SHARE
    overlap = X.mH @ move
    normal = (overlap + overlap.mH) * shares[..., None] / (shares[..., None] + shares[:, None])
    mixed = normal.mH @ (normal - 2 * overlap)
    gram = step**2 * (move.mH @ move + (mixed + mixed.mH) / 2)
    return _orthonormalised(
        X + step * (move - X @ normal), gram + torch.eye(p.shape[1], device=p.device)
    )


def _scaled(Y: Tensor, p: Tensor) -> Tensor:
    """Y with its columns shrunk until Gershgorin's bound makes it passive. That keeps its nulls."""
    s = (p + TINY).sqrt()
    sums = ((abs2(Y.mH @ Y) + TINY**2).sqrt() * s[:, None]).sum(-1)
    return Y * ((s / (sums + TINY)).sqrt() * (p > 0))[:, None]


def _tightened(Y: Tensor) -> Tensor:
    """Y grown by what Gershgorin's bound left unused, by the bound ||A||^n <= ||A^n||_F."""
    power, bound = Y.mH @ Y, 1.0
    for turn in range(SQUARINGS + 1):
        size = (abs2(power).sum((1, 2), keepdim=True) + TINY).sqrt()
        bound = bound * size ** (0.5**turn)
        power = (power / size) @ (power / size)
    return Y * torch.as_tensor(bound).clamp(1e-6, 1).rsqrt()


def _valued(G: Tensor, objective: Objective, Y: Tensor, p: Tensor, is_scaled: bool) -> Kept:
    heard, p = (
        Gains.of_milac(G @ Y, objective.alpha),
        p / (p.sum(-1) / objective.budget).clamp(min=1)[:, None],
    )
    value = objective.utility(
        heard.rates(heard.own * p / heard.noise(p)), objective.total_power(p.sum(-1))
    )
    return Kept(Y, p, value, torch.full_like(value, is_scaled, dtype=torch.bool))


def _layer(
    G: Tensor, objective: Objective, now: Split, rule: Tensor, index: int
) -> tuple[Objective, Split]:
    """The objective returned has a priority of zero for the users that have faded."""
    alpha, (p, q, mu) = objective.alpha, now.powers
    heard = Gains.of_milac(G @ now.Y, alpha)
    x = heard.own * p / heard.noise(p)
    is_on = (objective.priorities > 0) & ((x > FADED_SINR) | (x == x.amax(-1, keepdim=True)))
    objective = replace(objective, priorities=objective.priorities * is_on)
    now = Split(
        now.X * is_on[:, None],
        now.Y * is_on[:, None],
        now.U * is_on[:, None],
        Powers(p * is_on, q * is_on, mu),
    )

    Z = G @ now.Y
    heard = Gains.of_milac(Z, alpha)
    steps = (splitting.features_of(G, objective, now, heard)[:, None] * rule).sum(-1)
    log_penalty, relaxation, *moves, log_slack, log_pull = steps.clamp(
        -MAX_LOG_STEP, MAX_LOG_STEP
    ).T[..., None, None]
    penalty = log_penalty.exp()
    Y = splitting.resteered(G, now, Z, heard, alpha, penalty)
    ahead = now.X + bounded(relaxation) * (Y - now.X)
    X = now.X * (1 - (SLACK * SLACK_DECAY**index * log_slack.exp()).clamp(max=1) / 2)
    X = _pulled(X, ahead + now.U / penalty, now.powers.p, PULL * log_pull.exp())
    power_step, multiplier_step = (bounded(move)[:, 0] for move in moves)
    powers = balanced(
        Gains.of_milac(G @ Y, alpha), objective, now.powers, power_step, multiplier_step
    )
    return objective, Split(X, Y, now.U + penalty * (ahead - X), powers)


def unrolled(
    G: Tensor, objective: Objective, proposal: Proposal, table: Tensor, tolerance: float
) -> tuple[Kept, Tensor, Tensor]:
    """The best iterate, the layers run, and the utility that each depth would return.

    At high SINR the scaled Y is the better design, so it competes until X has overtaken it.
    """
    alpha, (is_on, powers) = objective.alpha, proposal
    own = replace(objective, priorities=objective.priorities * is_on)
    Y = (
        splitting.steered(G, alpha[:, None] * powers.q, torch.ones_like(alpha), G.mH)
        * is_on[:, None]
    )
    Y = Y * (abs2(Y).sum(1, keepdim=True) + TINY).rsqrt()
    X = _orthonormalised(Y, Y.mH @ Y + SLACK * torch.eye(G.shape[1], device=G.device))
    now, kept = Split(X, Y, Y, powers), _valued(G, objective, _scaled(Y, powers.p), powers.p, True)
    calm, last = torch.zeros_like(alpha, dtype=torch.long), 0 * alpha
    depth, history = calm, [kept.value]
    for index, rule in enumerate(table):
        running = calm < CALM_ITERATIONS
        if running.any():
            own, now = _layer(G, own, now, rule, index)
            p = now.powers.p
            passive, scaled = (
                _valued(G, objective, now.X, p, False),
                _valued(G, objective, _scaled(now.Y, p), p, True),
            )
            kept = choose(running & kept.is_scaled & (scaled.value > kept.value), scaled, kept)
            kept = choose(running & (passive.value > kept.value), passive, kept)
            is_calm = (passive.value - last).abs() < tolerance * passive.value + TINY
            calm, depth, last = (
                torch.where(is_calm | ~running, calm + 1, 0),
                depth + running,
                passive.value,
            )
        history.append(kept.value)
    grown = _valued(G, objective, _tightened(kept.Y), kept.p, True)
    kept = choose(kept.is_scaled & (grown.value > kept.value), grown, kept)
    return kept, depth, torch.stack([*history[:-1], kept.value], 1)


def eager_design(
    H: Tensor,
    objective: Objective,
    system: System,
    proposer: Proposer,
    table: Tensor,
    tolerance: float,
) -> Design:
    """For H [samples, K, N]. `history` is the utility in bit/J after each layer."""
    # The Cholesky factors favour the first users, so the caller's order must not reach them.
    order = abs2(H).sum(-1).argsort(dim=-1, descending=True, stable=True)
    ordered, back = H.take_along_dim(order[..., None], 1), order.argsort(-1)
    proposal = proposer(ordered @ ordered.mH, objective)
    served = ordered * proposal.is_on[..., None]
    G = gram_root(served)
    (Y, p, *_), depth, history = unrolled(G, objective, proposal, table, tolerance)
    s = torch.where(p > 0, p, 1).sqrt() * (p > 0)
    W = beamformer(served, G, Point(Y, s)).take_along_dim(back[:, None], 2)
    design = score(H, W, p.take_along_dim(back, 1), system)
    design.iterations, design.history = depth, history * (system.bandwidth_hz / math.log(2))
    design.stop_reason = stop_reasons(depth.cpu().numpy(), len(table))
    return design
