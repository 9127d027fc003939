"""A network of real parts as a stage of the model: from its capacitances to F and its voltages."""

import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor

from milac.circuit.coupling import port_loads, voltage_map
from milac.circuit.layout import Layout
from milac.circuit.lossy import nodal
from milac.circuit.network import Z0
from milac.circuit.parts import Part, is_stock
from milac.circuit.ratings import peak_gains
from milac.support.slopes import for_tensors


def differentiable(part: Part) -> Part:
    """A copy in which each method that takes no tensors gets its slopes by central differences."""
    if is_stock(part):
        return part
    twin, hertz = copy.copy(part), np.full((2, 1), part.omega / (2 * np.pi))
    vars(twin)["capacitance"] = for_tensors(part.capacitance, np.array(part.law[3:5]))
    for name in ("admittance", "voltage_share"):
        vars(twin)[name] = for_tensors(getattr(part, name), part.capacitances()[:2], hertz)
    return twin


@dataclass(frozen=True, eq=False)
class PartNetwork:
    """Capacitances are [samples, parts] in farads, in the order of the layout's `ends`."""

    layout: Layout
    stated: Part  # at its carrier
    frequencies: np.ndarray  # [M] hertz
    coupling: np.ndarray | None = None  # the array's S
    board: Any = None  # where the parts do not meet at one point

    @cached_property
    def part(self) -> Part:
        return differentiable(self.stated)

    @cached_property
    def _array(self) -> tuple[Tensor, Tensor]:
        """The ports' loads, and the map from the antennas' voltages to their currents."""
        assert self.coupling is not None
        loads = port_loads(self.layout.users, len(self.coupling), self.coupling)
        return torch.from_numpy(loads), torch.from_numpy(voltage_map(self.coupling))

    def _hertz(self, capacitance: Tensor) -> Tensor:
        return torch.as_tensor(self.frequencies, device=capacitance.device)[:, None]

    def currents(self, voltages: Tensor) -> Tensor:
        """F [samples, M, N, K]."""
        own = voltages[:, :, self.layout.users :]
        return own if self.coupling is None else self._array[1].to(own.device) @ own

    def peak_gains(self, capacitance: Tensor, voltages: Tensor) -> Tensor:
        """[samples, M, parts, K] each tuned element's squared peak, for a watt into each stream."""
        shares = self.part.voltage_share(capacitance[:, None], self._hertz(capacitance))
        gains: Tensor = peak_gains(voltages, self.layout.ends, shares)
        return gains

    def voltages(self, capacitance: Tensor) -> Tensor:
        """[samples, M, K + N, K] = 2 (loads + Z0 Y)^-1, for a unit wave into each stream."""
        layout, device = self.layout, capacitance.device
        users, ends, width = layout.users, layout.ends, layout.width
        hub, leaves = layout.hub, layout.leaves
        y = Z0 * self.part.admittance(capacitance[:, None], self._hertz(capacitance))
        if self.coupling is not None:  # the array joins all antennas, so none is a leaf
            loads = self._array[0].to(device)
            each = y.new_zeros(*y.shape[:2], *loads.shape)
            each[..., ends[0], ends[1]] = each[..., ends[1], ends[0]] = y
            inputs = 2 * torch.eye(len(loads), users, dtype=y.dtype, device=device)
            sides = inputs.expand(*y.shape[:2], -1, -1)
            return torch.linalg.solve_ex(loads + nodal(each), sides).result
        table = y.new_zeros(*y.shape[:2], layout.table_size)
        table[..., layout.slots] = y
        size, end = len(hub), (len(hub) + 1) * width
        rows = table[..., :end].unflatten(-1, (size + 1, width))[..., : len(leaves)]
        upper = table[..., end : end + size**2].unflatten(-1, (size, size))
        feeds, ties = rows[:, :, :size], upper.triu(1) + upper.triu(1).mT
        passed = feeds / (1 + rows.sum(2, keepdim=True))
        own = 1 + upper.diagonal(0, 2, 3) + ties.sum(-1) + feeds.sum(-1)
        schur = torch.diag_embed(own) - ties - feeds @ passed.mT
        inputs = 2 * torch.eye(size, users, dtype=y.dtype, device=device)
        at_hub = torch.linalg.solve_ex(schur, inputs.expand(*y.shape[:2], -1, -1)).result
        return torch.cat([at_hub, passed.mT @ at_hub], 2)[:, :, np.argsort([*hub, *leaves])]
