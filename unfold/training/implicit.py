"""A compiled single-cell design, with approximate slopes in its channel and its objective.

Backpropagation through all starts and layers of every round takes ten times as long. Here the beams
keep their place Y in the channel's row space, and the powers follow by the implicit function
theorem: d log(p) = -Hessian^-1 d(gradient), of the log utility.
"""

import torch
from torch import Tensor

from classical.band.link import BandLink, Beams
from classical.objective import Objective
from classical.reduced.problem import Point, beamformer, gram_root, reduced_point
from milac import Design

STIFFNESS = 30.0  # of a budget or a minimum rate that binds
BINDING = 1e-3  # relative slack, under which it does
LEAST_CURVATURE = 3e-4  # a stream that is about to switch off has none


def with_slopes(design: Design, H: Tensor, objective: Objective) -> Design:
    """`design` solves H [stations, K, N] for `objective`. Only its W and p gain slopes."""
    G = gram_root(H)
    with torch.no_grad():
        Y, s = reduced_point(H, G, design.W, design.p)
    logs = torch.zeros_like(s, requires_grad=True)
    p = design.p * logs.exp()
    rates = BandLink.of(Beams.of_milac((G @ Y)[:, None]), p[:, None], objective.alpha).rates
    loads = [p.sum(-1, True) / objective.budget[:, None], objective.floors / (rates + 1e-9)]
    excess = torch.cat(loads, 1) - 1
    penalty = STIFFNESS * excess.where(excess.abs() < BINDING, 0).square().sum(-1)
    merit = (objective.utility(rates, objective.total_power(p.sum(-1))) + 1e-30).log() - penalty
    (gradient,) = torch.autograd.grad(merit.sum(), logs, create_graph=True)
    rows = [torch.autograd.grad(each, logs, retain_graph=True)[0] for each in gradient.sum(0)]
    values, vectors = torch.linalg.eigh(torch.stack(rows, 1).nan_to_num(0, 0, 0))
    inverse = vectors / (values.abs() + LEAST_CURVATURE)[:, None] @ vectors.mT
    s = s * (1 + (inverse @ (gradient - gradient.detach())[..., None])[..., 0] / 2)
    W = beamformer(H, G, Point(Y, s))
    design.W, design.p = design.W + (W - W.detach()), s.square()
    return design
