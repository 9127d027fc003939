"""A board as a stage of the model: from its capacitances to F and to its parts' voltages."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from milac.arrays import abs2
from milac.circuit.boards.banded import BandedCircuit
from milac.circuit.boards.crossbar import Crossbar
from milac.circuit.boards.errors import BuiltParts, feeds
from milac.circuit.boards.terminated import TerminatedCircuit
from milac.circuit.coupling import current_map
from milac.circuit.network import Z0
from milac.circuit.tunable import PartNetwork


class Waves(NamedTuple):
    """[samples, M, ..., R] for R excitations, outside the feeds."""

    incident: Tensor  # [..., K + N, R], with what coupled antennas send back
    leaving: Tensor  # likewise
    nodes: Tensor  # the voltages of the circuit's nodes
    across: Tensor  # [..., parts, R] the parts' voltages


class BoardNetwork(PartNetwork):
    """Its `voltages` are `Waves`."""

    @cached_property
    def built(self) -> BuiltParts:
        return BuiltParts(self.part, self.board.errors)

    @cached_property
    def circuit(self) -> BandedCircuit | TerminatedCircuit:
        fixed = self.board.fixed
        if isinstance(fixed, Crossbar):
            return BandedCircuit(fixed, fixed.elements(self.frequencies, self.board.errors))
        return TerminatedCircuit(
            fixed.scattering(self.frequencies, self.board.errors), self.board.ports
        )

    @cached_property
    def _feeds(self) -> Tensor:
        return torch.tensor(feeds(self.board.errors, self.board.ports))[:, None]

    @cached_property
    def radiation(self) -> Tensor | None:
        """[N, N] from the waves that leave for coupled antennas to their currents."""
        return None if (S := self.coupling) is None else torch.tensor(current_map(S, False))

    def admittances(self, capacitance: Tensor) -> Tensor:
        """[samples, M, parts] times Z0."""
        y: Tensor = Z0 * self.built.admittance(capacitance[:, None], self._hertz(capacitance))
        return y

    def _matched(self, y: Tensor, sources: Tensor) -> Waves:
        """With every port ending in Z0."""
        circuit, inside = self.circuit, self._feeds * sources
        nodes = circuit.solved(y, inside)
        leaving = self._feeds * (circuit.at_ports(nodes) - inside)
        return Waves(sources.expand_as(leaving), leaving, nodes, circuit.across(nodes))

    def driven(self, y: Tensor, sources: Tensor) -> Waves:
        """For the waves `sources` into the ports, [K + N, R] or [samples, 1, K + N, R]."""
        if self.coupling is None:
            return self._matched(y, sources)
        users, count = self.layout.users, sources.shape[-1]
        each_antenna = torch.eye(self.board.ports, dtype=sources.dtype)[:, users:]
        every = torch.cat([sources, each_antenna.expand(*sources.shape[:-1], -1)], -1)
        both = self._matched(y, every)
        returned = torch.tensor(self.coupling) @ both.leaving[:, :, users:]
        loop = each_antenna[users:] - returned[..., count:]
        back = torch.linalg.solve_ex(loop, returned[..., :count]).result
        return Waves(*(each[..., :count] + each[..., count:] @ back for each in both))

    def voltages(self, capacitance: Tensor) -> Any:
        """For a unit wave into each stream."""
        streams = torch.eye(self.board.ports, self.layout.users, dtype=torch.cdouble)
        found = self.driven(self.admittances(capacitance.cpu()), streams)
        return Waves(*(each.to(capacitance.device) for each in found))

    def currents(self, voltages: Any) -> Tensor:
        own: Tensor = voltages.leaving[:, :, self.layout.users :]
        return own if self.radiation is None else self.radiation.to(own.device) @ own

    def peak_gains(self, capacitance: Tensor, voltages: Any) -> Tensor:
        shares = self.built.voltage_share(capacitance[:, None], self._hertz(capacitance))
        gains: Tensor = 2 * Z0 * shares[..., None] * abs2(voltages.across)
        return gains

    def _of_settings(self, farads: np.ndarray) -> tuple[Tensor, Waves]:
        return (flat := torch.tensor(farads).reshape(-1, farads.shape[-1])), self.voltages(flat)

    def power_shares(self, farads: np.ndarray) -> list[np.ndarray]:
        """For farads [..., parts]: what each stream radiates, reflects and loses, [..., M, K]."""
        users, waves = self.layout.users, self._of_settings(farads)[1]
        radiated = (abs2(waves.leaving) - abs2(waves.incident))[:, :, users:].sum(2)
        reflected = abs2(waves.leaving[:, :, :users]).sum(2)
        shares = radiated, reflected, 1 - radiated - reflected
        return [each.numpy().reshape(*farads.shape[:-1], -1, users) for each in shares]

    def peak_gains_at(self, farads: np.ndarray) -> np.ndarray:
        """`peak_gains` [..., M, parts, K] for farads [..., parts]."""
        gains = self.peak_gains(*self._of_settings(farads)).numpy()
        return gains.reshape(*farads.shape[:-1], *gains.shape[1:])

    def scattering(self, capacitance: Tensor) -> Tensor:
        """Theta [samples, M, K + N, K + N] of the board alone."""
        every = torch.eye(self.board.ports, dtype=torch.cdouble)
        return self._matched(self.admittances(capacitance), every).leaving

    def arriving(self, rows: Tensor) -> Tensor:
        """The sources [..., K + N, R] of users or beacons with the channels [..., R, N]."""
        rows = rows if self.radiation is None else rows @ self.radiation
        return torch.nn.functional.pad(rows, (self.layout.users, 0)).mT
