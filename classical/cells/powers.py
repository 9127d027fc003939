"""A station's stream powers, once its beams are chosen."""

from collections.abc import Callable

import torch
from torch import Tensor

from classical.minorisers import TINY
from milac.arrays import abs2

SQUARINGS = 5  # the 32nd power's row sums bound the largest eigenvalue closely
# Factors on the powers, from 12 dB down to 0.02 dB. Each is tried twice.
STEPS = tuple(16 ** (0.5 ** (index // 2)) for index in range(20))


def least_powers(W: Tensor, enough: Tensor) -> Tensor:
    """p [stations, K] with W^H W <= diag(p), and a small sum. The powers `enough` have that too.

    The row sums of |W^H W| do by diagonal dominance, and are the least for two streams. Both they
    and `enough` shrink by a bound on the largest eigenvalue, and the smaller sum is taken.
    """
    gram = W.mH @ W
    both = torch.stack([(abs2(gram) + TINY**2).sqrt().sum(-1) * (enough > 0), enough])
    inverse = torch.where(both > 0, both, 1).rsqrt()
    M = gram * inverse[..., None] * inverse[..., None, :]
    scale = (M.diagonal(0, -2, -1).real.amax(-1) + TINY).detach()  # against underflow
    M = M / scale[..., None, None]
    for _ in range(SQUARINGS):
        M = M @ M
    top = (abs2(M) + TINY**2).sqrt().sum(-1).amax(-1) ** (0.5**SQUARINGS) * scale
    both = both * top.clamp(max=1)[..., None]
    return torch.where((both[0].sum(-1) <= both[1].sum(-1))[:, None], both[0], both[1])


def rebalanced(valued: Callable[[Tensor], Tensor], factors: Tensor) -> Tensor:
    """Factors [stations, K] by a pattern search. `valued` takes [trials, stations, K].

    A move raises or lowers one stream or all of them, or switches one off.
    """
    each = torch.eye(factors.shape[1], dtype=factors.dtype, device=factors.device)
    moves = torch.cat([0 * each[:1], each, 1 + 0 * each[:1]])
    for step in STEPS:
        trials = torch.cat([step**moves, step ** -moves[1:], 1 - each])[:, None] * factors
        factors = trials[valued(trials).argmax(0), torch.arange(len(factors))]
    return factors
