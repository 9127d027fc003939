"""The general solver's iteration on a network: its parameters, and the stations' budgets."""

from typing import Any

import torch
from torch import Tensor

from classical.general.families import Family, Passive, Setting, compact, scales_for, unit_beams
from classical.general.iteration import PENALTY, General
from classical.minorisers import TINY
from classical.objective import Objective
from milac.model import Reception
from milac.stages.channel import Channel


class Beams(Family):
    """Each station's beams are T X, where T whitens the priced channels and so evens the curvature.

    A MiLAC's are then orthonormalised as in `Passive`, and a digital array's get unit length.
    `fixed` holds T, and beside it a MiLAC's order of the streams.
    """

    mixes = False

    def __init__(self, is_milac: bool, users: int) -> None:
        self.passive, self.users = Passive(False, False) if is_milac else None, users

    def of_stations(self, F: Tensor, p: Tensor, T: Tensor, cells: int) -> Setting:
        """For a row of each station."""
        (stations, size, users), fixed = F.shape, T
        if self.passive:
            setting = self.passive.of_design(F, None, p)
            F = torch.view_as_complex(setting.x.view(stations, -1, users, 2))
            fixed = torch.cat(
                [T, torch.nn.functional.pad(setting.fixed, (0, 0, 0, size - users))], 2
            )
        X = torch.cat([torch.linalg.solve_triangular(T, F[:, :size], upper=True), F[:, size:]], 1)
        scales = scales_for(p.view(-1, cells * users)).view(stations, users)
        scales = scales.sort(-1).values if self.passive else scales
        x = torch.view_as_real(X)
        scales = scales[:, None, :, None].expand_as(x)
        samples = stations // cells
        return Setting(
            x.reshape(samples, -1), scales.reshape(samples, -1), fixed.unflatten(0, (-1, cells))
        )

    def response(self, x: Tensor, fixed: Tensor) -> tuple[Tensor, None]:
        """[starts, C, basis, K]."""
        (starts, cells, size), fixed = fixed.shape[:3], fixed.flatten(0, 1)
        X = torch.view_as_complex(compact(x).view(starts * cells, -1, self.users, 2))
        V = fixed[..., :size] @ X[:, :size]
        if self.passive:
            lifted = torch.view_as_real(torch.cat([V, X[:, size:]], 1)).flatten(1)
            V = self.passive.response(lifted, fixed[:, : self.users, size:])[0][:, 0]
        else:
            V = unit_beams(V)
        return V.unflatten(0, (starts, cells)), None


class Joint(General):
    """On a `Cells` model. Each station's budget is a further load."""

    def baseband(self, x: Tensor) -> Tensor:
        """The amplitudes [starts, C, K]."""
        network: Any = self.model
        return (self._split(x)[2] / 2).exp().unflatten(1, (network.cells, -1))

    def _loads(
        self, channel: Channel, objective: Objective, x: Tensor, response: Any, model: Any
    ) -> tuple[Reception, Tensor, Tensor]:
        found, loads, utility = super()._loads(channel, objective, x, response, model)
        each = found.p.unflatten(1, (model.cells, -1)).sum(-1) * model.cells
        budgets = (each / objective.budget[:, None] + TINY).log()
        return found, torch.cat([loads, budgets], 1), utility

    def _penalties(self, loads: Tensor, objective: Objective) -> Tensor:
        return torch.full_like(loads, PENALTY)
