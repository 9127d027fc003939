"""A network of real parts for `QuasiNewton`. Its parameters are the controls times Z0."""

import numpy as np
import torch
from torch import Tensor

from classical.band.loading import Loading
from classical.band.quasi_newton import QuasiNewton, Start
from classical.iterating import Search
from classical.networks.layout import Layout
from classical.networks.starts import Opening
from classical.objective import Objective
from milac.arrays import like
from milac.circuit.network import Z0
from milac.circuit.parts import Part


class RealNetwork(QuasiNewton):
    """The iteration for real parts. `fixed` holds the controls that may not move, and else NaN."""

    mixes = False
    layout: Layout  # these are bound for each call
    part: Part
    frequencies: Tensor
    opening: Opening

    def first(self, H: Tensor, objective: Objective, search: Search) -> Start:
        x, p, level, is_free = (like(each, H) for each in self.opening)
        sample = torch.arange(len(x), device=H.device).repeat_interleave(x.shape[1])
        x, worth = x.flatten(0, 1), objective.priorities * level[:, None]
        loading = Loading(p[sample], worth[sample], level[sample])
        fixed = torch.where(is_free[sample], torch.nan, x)
        return Start(sample, x, torch.ones_like(x), fixed, 0 * loading.worth, loading)

    def analog(self, x: Tensor, fixed: Tensor) -> Tensor:
        """F [samples, M, N, K] = 2 (I + Z0 Y)^-1, from the streams to the antennas."""
        users, _, hub, leaves, slots, width = self.layout
        capacitance = self.part.capacitance(torch.where(fixed.isnan(), x, fixed) / Z0)
        y = Z0 * self.part.admittance(capacitance[:, None], self.frequencies.to(x.device)[:, None])
        table = y.new_zeros(*y.shape[:2], self.layout.table_size)
        table[..., slots] = y
        size, end = len(hub), (len(hub) + 1) * width
        rows = table[..., :end].unflatten(-1, (size + 1, width))[..., : len(leaves)]
        upper = table[..., end : end + size**2].unflatten(-1, (size, size))
        feeds, ties = rows[:, :, :size], upper.triu(1) + upper.triu(1).mT
        passed = feeds / (1 + rows.sum(2, keepdim=True))
        own = 1 + upper.diagonal(0, 2, 3) + ties.sum(-1) + feeds.sum(-1)
        schur = torch.diag_embed(own) - ties - feeds @ passed.mT
        inputs = 2 * torch.eye(size, users, dtype=y.dtype, device=x.device)
        at_hub = torch.linalg.solve_ex(schur, inputs.expand(*y.shape[:2], -1, -1)).result
        antennas = [*hub[users:], *leaves]
        return torch.cat([at_hub[:, :, users:], passed.mT @ at_hub], 2)[:, :, np.argsort(antennas)]
