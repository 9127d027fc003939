"""The reduced K x K problem (the paper's Proposition 2), and the way back to W.

Solvers work in nats and watts, and on the amplitudes s = sqrt(p), which are smooth at p = 0.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from classical.minorisers import TINY
from classical.objective import Objective, Standing
from classical.reduced.projection import projection
from milac import System, static_power
from milac.arrays import abs2, diagonal

# Added to the Gram matrix's diagonal. It exceeds that matrix's rounding error, so the lifted W
# is feasible even for identical or all-zero users.
RELATIVE_LOADING = 1e-12
ABSOLUTE_LOADING = 1e-40  # for a user whose channel is all zero


class Point(NamedTuple):
    """An iterate: Y [samples, K, K] with ||Y||_2 <= 1, and s = sqrt(p) [samples, K]."""

    Y: Tensor
    s: Tensor


def milac_objective(H: Tensor, system: System, kind: type[Objective] = Objective) -> Objective:
    return kind.of(system, static_power(system, *H.shape[-2:]).total, H)


def standing(G: Tensor, objective: Objective, point: Point) -> Standing:
    return objective.standing(G @ point.Y * point.s[:, None], point.s.square().sum(-1))


def gram_root(H: Tensor) -> Tensor:
    """A root G G^H = H H^H, [samples, K, K].

    The paper takes the Hermitian root. Any other turns Y by a fixed unitary matrix and leaves
    every iterate's W unchanged, so this is the cheapest one, Cholesky's.
    """
    gram = H @ H.mH
    loading = RELATIVE_LOADING * diagonal(gram).real + ABSOLUTE_LOADING
    return torch.linalg.cholesky(gram + torch.diag_embed(loading))


def gains(G: Tensor) -> Tensor:
    """||h_k||^2, [samples, K]."""
    return abs2(G).sum(-1)


def beamformer(H: Tensor, G: Tensor, point: Point) -> Tensor:
    """W = H^H G^-H Y diag(s), [samples, N, K]."""
    return H.mH @ torch.linalg.solve_triangular(G.mH, point.Y * point.s[:, None], upper=True)


def stream_beams(W: Tensor, p: Tensor) -> Tensor:
    """F = W diag(p)^-1/2 [samples, N, K], with a zero column for a stream that is off."""
    is_on = p > TINY**2
    return W * (torch.where(is_on, p, 1).rsqrt() * is_on)[:, None]


def reduced_point(H: Tensor, G: Tensor, W: Tensor, p: Tensor) -> Point:
    """The feasible (Y, s) whose beamformer has the same H W."""
    Y = torch.linalg.solve_triangular(G, H @ stream_beams(W, p), upper=False)
    return Point(projection(Y), p.sqrt())
