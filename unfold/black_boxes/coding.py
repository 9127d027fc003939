"""What a black box sees of a reduced problem, and how its outputs become a feasible point.

Inputs and outputs ignore each user's phase and any unitary turn of the antennas, as the EE does.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from classical.objective import Objective
from classical.reduced.problem import Point, gains
from classical.reduced.projection import projection
from classical.reduced.starts import opening_power
from milac.arrays import abs2, diagonal

USER_INPUTS, PAIR_INPUTS, USER_OUTPUTS, PAIR_OUTPUTS = 10, 7, 4, 4
LEAST_LOG, LOG_UNIT = -20.0, 4.0  # a logarithm among the inputs is cut there, and divided by this
MOST_SNR = 1e6  # keeps I + diag(snr) R well conditioned for identical users
OUTPUT_LIMIT = 6.0  # on the logarithms of scales; the projection's rounding grows with them
PAIR_UNIT = 0.3


class Scene(NamedTuple):
    """A reduced problem, as the networks and `decoded` take it."""

    users: Tensor  # [samples, K, USER_INPUTS] in single precision; the first is the log SNR
    pairs: Tensor  # [samples, K, K, PAIR_INPUTS] in single precision
    U: Tensor  # [samples, K, K]: G with rows of unit length
    R: Tensor  # U U^H, the users' correlations
    Q: Tensor  # their partial correlations, which take the other users into account
    snr: Tensor  # [samples, K] with an equal share of the opening power
    log_opening: Tensor  # [samples]: the opening power over the budget


def encoded(G: Tensor, objective: Objective) -> Scene:
    users, g, opening = G.shape[-1], gains(G), opening_power(objective)
    U = G * g.rsqrt()[..., None]
    R, identity = U @ U.mH, torch.eye(users, dtype=g.dtype, device=g.device)
    alone = g * (objective.alpha * opening)[:, None]
    snr = (alone / users).clamp(1e-12, MOST_SNR)
    root = snr.sqrt()
    inverse = torch.linalg.inv(identity + root[..., None] * R * root[:, None])
    errors = diagonal(inverse).real  # of each user's MMSE receiver
    Q = inverse * (errors[..., None] * errors[:, None]).rsqrt()

    figures = torch.stack([opening / objective.budget, 1 - objective.alpha, objective.static], -1)
    # The opening power's draw over the static power stands for the latter, and has no unit.
    figures[:, 2] = objective.total_power(opening) / (objective.static + 1e-30) - 1
    relative = g / g.amax(-1, keepdim=True)
    own = torch.stack([alone, relative, errors, errors * (1 + snr), snr / (1 + snr)], -1)
    logs = torch.cat([own, figures[:, None].expand(-1, users, -1)], -1).log()
    count = torch.full_like(g, math.log(users) / 2)
    by_user = [logs.clamp(LEAST_LOG, -LEAST_LOG) / LOG_UNIT, relative[..., None], count[..., None]]

    overlap, loop = abs2(R) * (1 - identity), R.conj() * Q * (1 - identity)
    by_pair = [
        identity.expand_as(overlap),
        2 * overlap.sqrt(),
        (1.0001 - overlap).log() / LOG_UNIT,
        (overlap * snr[..., None]).log1p() / LOG_UNIT,
        2 * Q.abs() * (1 - identity),
        4 * loop.real,
        8 * loop.imag,  # the phase around triangles of users, which moduli do not tell
    ]
    inputs = torch.cat(by_user, -1).float(), torch.stack(by_pair, -1).float()
    return Scene(*inputs, U, R, Q, snr, logs[:, 0, 5].clamp(min=LEAST_LOG))


def decoded(scene: Scene, budget: Tensor, by_user: Tensor, by_pair: Tensor) -> Point:
    """A feasible point for any outputs [samples, K, USER_OUTPUTS] and [samples, K, K, ...].

    Y projects U^H (I + diag(l) R)^-1 (I + a R + b Q), with each column at a length of its own.
    The loadings l span MRT to zero forcing, and the complex a and b, entry by entry, all else.
    """
    gate, total, loading, length = by_user.double().unbind(-1)
    log_share = torch.nn.functional.logsigmoid(3 * gate).log_softmax(-1)
    log_total = torch.nn.functional.logsigmoid(3 * total.mean(-1) + scene.log_opening)
    s = ((log_share + log_total[:, None]) / 2).exp() * budget.sqrt()[:, None]

    identity = torch.eye(s.shape[-1], dtype=s.dtype, device=s.device)
    weights = (log_share / 2).exp()
    loadings = scene.snr * weights.square() * _bounded_exp(2 * loading - 1)
    mixing = torch.view_as_complex(PAIR_UNIT * by_pair.double().unflatten(-1, (2, 2)))
    mixed = identity + (mixing[..., 0] * scene.R + mixing[..., 1] * scene.Q) * (1 - identity)
    X = scene.U.mH @ torch.linalg.solve(identity + loadings[..., None] * scene.R, mixed)
    lengths = weights * _bounded_exp(2 * length + 1.5) * (abs2(X).sum(-2) + 1e-60).rsqrt()
    return Point(projection(X * lengths[:, None]), s)


def _bounded_exp(x: Tensor) -> Tensor:
    return (OUTPUT_LIMIT * (x / OUTPUT_LIMIT).tanh()).exp()
