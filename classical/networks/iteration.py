"""A network of real parts for `QuasiNewton`. Its parameters are the controls times Z0."""

import torch
from torch import Tensor

from classical.band.loading import Loading
from classical.band.quasi_newton import QuasiNewton, Start
from classical.iterating import Search
from classical.networks.starts import Opening
from classical.objective import Objective
from milac.arrays import Array, like
from milac.circuit.layout import Layout
from milac.circuit.network import Z0
from milac.circuit.parts import Part
from milac.circuit.tunable import PartNetwork


class Tuning(QuasiNewton):
    """The iteration for real parts. `fixed` holds the controls that may not move, and else NaN."""

    mixes = False
    network: PartNetwork  # these are bound for each call
    layout: Layout
    part: Part
    opening: Opening

    def _shaped(self, opening: Opening, layout: Layout, part: Part) -> tuple[Array, Array]:
        """The first controls and their scales, [samples, starts, parts]."""
        return opening.x, 1 + 0 * opening.x

    def first(self, H: Tensor, objective: Objective, search: Search) -> Start:
        x, p, level, is_free = (like(each, H) for each in self.opening[:4])
        x, scales = self._shaped(self.opening._replace(x=x), self.layout, self.part)
        sample = torch.arange(len(x), device=H.device).repeat_interleave(x.shape[1])
        x, worth = x.flatten(0, 1), objective.priorities * level[:, None]
        loading = Loading(p[sample], worth[sample], level[sample])
        fixed = torch.where(is_free[sample], torch.nan, x)
        return Start(sample, x, scales.flatten(0, 1), fixed, 0 * loading.worth, loading)

    def analog(self, x: Tensor, fixed: Tensor) -> Tensor:
        """F [samples, M, N, K], from the streams to the antennas' currents."""
        capacitance = self.part.capacitance(torch.where(fixed.isnan(), x, fixed) / Z0)
        return self.network.currents(self.network.voltages(capacitance))
