"""What a black box sees of a reduced problem, and how its outputs become a feasible point.

Inputs and outputs ignore each user's phase and any unitary turn of the antennas, as the EE does.
Training passes tensors, and `solve` NumPy arrays, whose small operations cost far less.
"""

import math
from typing import NamedTuple

import numpy as np

from classical.objective import Objective
from classical.reduced.problem import Point
from classical.reduced.projection import projection
from milac.arrays import Array, abs2, adjoint, diagonal, is_tensor, like, namespace

USER_INPUTS, PAIR_INPUTS, USER_OUTPUTS, PAIR_OUTPUTS = 10, 7, 4, 4
LOG_LIMIT, LOG_UNIT = 20.0, 4.0  # a logarithm among the inputs is cut there, and divided by this
MOST_SNR = 1e6  # keeps I + diag(snr) R well conditioned for identical users
OUTPUT_LIMIT = 6.0  # on the logarithms of scales; the projection's rounding grows with them
PAIR_UNIT = 0.3


class Scene(NamedTuple):
    """A reduced problem, as the networks and `decoded` take it."""

    users: Array  # [samples, K, USER_INPUTS]; the first is the log SNR
    pairs: Array  # [samples, K, K, PAIR_INPUTS]
    U: Array  # [samples, K, K]: G with rows of unit length
    R: Array  # U U^H, the users' correlations
    Q: Array  # their partial correlations, which take the other users into account
    snr: Array  # [samples, K] with an equal share of the opening power
    log_opening: Array  # [samples]: the opening power over the budget
    budget: Array  # [samples] or [1]


def encoded(G: Array, objective: Objective) -> Scene:
    """The opening power is the budget, or less where the amplifiers would outdraw the rest."""
    xp, users, g = namespace(G), G.shape[-1], abs2(G).sum(-1)
    alpha, budget = objective.alpha[:, None], objective.budget[:, None]
    balanced = objective.balanced_power[:, None] + 1e-30
    opening, U = xp.minimum(budget, balanced), G * g[..., None] ** -0.5
    R, identity = U @ adjoint(U), like(np.eye(users), g)
    alone = g * (alpha * opening)
    snr = (alone / users).clip(1e-12, MOST_SNR)
    root = snr**0.5
    inverse = xp.linalg.inv(identity + root[..., None] * R * root[:, None])
    errors = diagonal(inverse).real  # of each user's MMSE receiver
    Q = inverse * (errors[..., None] * errors[:, None]) ** -0.5

    relative, ones = g / xp.amax(g, -1)[:, None], xp.ones_like(g)
    own = [alone, relative, errors, errors * (1 + snr), snr / (1 + snr)]
    shared = [figure * ones for figure in (opening / budget, 1 - alpha, opening / balanced)]
    logs = xp.log(xp.stack(own + shared, -1).clip(math.exp(-LOG_LIMIT), math.exp(LOG_LIMIT)))
    by_user = [logs / LOG_UNIT, relative[..., None], ones[..., None] * (math.log(users) / 2)]

    others = 1 - identity
    overlap, loop = abs2(R) * others, R.conj() * Q * others
    by_pair = [
        identity * ones[..., None],
        2 * overlap**0.5,
        xp.log(1.0001 - overlap) / LOG_UNIT,
        xp.log1p(overlap * snr[..., None]) / LOG_UNIT,
        2 * abs(Q) * others,
        4 * loop.real,
        8 * loop.imag,  # the phase around triangles of users, which moduli do not tell
    ]
    inputs = xp.concatenate(by_user, -1), xp.stack(by_pair, -1)
    return Scene(*inputs, U, R, Q, snr, logs[:, 0, len(own)], objective.budget)


def decoded(scene: Scene, by_user: Array, by_pair: Array) -> Point:
    """A feasible point for outputs [samples, K, USER_OUTPUTS] and [samples, K, K, PAIR_OUTPUTS].

    Y projects U^H (I + diag(l) R)^-1 (I + a R + b Q), with each column at a length of its own.
    The loadings l span MRT to zero forcing; a and b are complex, and act off the diagonal.
    """
    xp, identity = namespace(by_user), like(np.eye(by_user.shape[1]), by_user)
    gate, total, loading, length = (by_user[..., index] for index in range(USER_OUTPUTS))
    gates = _sigmoid(3 * gate)
    shares = gates / gates.sum(-1)[:, None]
    power = scene.budget * _sigmoid(3 * total.mean(-1) + scene.log_opening)

    loadings = scene.snr * shares * _bounded_exp(2 * loading - 1)
    mixing = PAIR_UNIT * (by_pair[..., ::2] + 1j * by_pair[..., 1::2])
    mixed = identity + (mixing[..., 0] * scene.R + mixing[..., 1] * scene.Q) * (1 - identity)
    X = adjoint(scene.U) @ xp.linalg.solve(identity + loadings[..., None] * scene.R, mixed)
    lengths = _bounded_exp(2 * length + 1.5) * (shares / (abs2(X).sum(-2) + 1e-60)) ** 0.5
    return Point(_projected(X * lengths[:, None]), (shares * power[:, None]) ** 0.5)


def _projected(X: Array) -> Array:
    if is_tensor(X):
        return projection(X)
    left, values, right = np.linalg.svd(X)
    return (left * np.minimum(values, 1)[:, None]) @ right


def _sigmoid(x: Array) -> Array:
    """Never zero, so that shares and their roots keep a gradient."""
    return 1 / (1 + namespace(x).exp(-x.clip(-100, 100)))


def _bounded_exp(x: Array) -> Array:
    xp = namespace(x)
    return xp.exp(OUTPUT_LIMIT * xp.tanh(x / OUTPUT_LIMIT))
