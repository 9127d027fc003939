"""A crossbar's network for a search: the model's, with the kernel in place of LAPACK."""

from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor

from classical.boards.kernels.banded import terminal_voltages
from milac.circuit.boards.banded import BandedCircuit
from milac.circuit.boards.crossbar import GROUND, Crossbar
from milac.circuit.boards.network import BoardNetwork


class _Terminals:
    """As `BandedCircuit`, with the ports and the parts for its nodes."""

    def __init__(self, crossbar: Crossbar, circuit: BandedCircuit) -> None:
        outer = np.stack([crossbar.port_nodes, np.full_like(crossbar.port_nodes, GROUND)])
        self.ports, self.ends = outer.shape[1], np.hstack([outer, crossbar.part_nodes])
        self.fixed = circuit.upper_band()

    def solved(self, y: Tensor, waves: Tensor) -> Tensor:
        found: Tensor = _Solve.apply(y, (2 * waves).expand(*y.shape[:2], -1, -1), self)
        return found

    def across(self, nodes: Tensor) -> Tensor:
        return nodes[..., self.ports :, :]

    def at_ports(self, nodes: Tensor) -> Tensor:
        return nodes[..., : self.ports, :]


class _Solve(torch.autograd.Function):
    """The network is reciprocal, so the adjoint is one more solve."""

    @staticmethod
    def forward(context: Any, y: Tensor, currents: Tensor, circuit: _Terminals) -> Tensor:
        voltages = y.new_empty(*y.shape[:2], circuit.ends.shape[1], currents.shape[-1])
        rows = (each.flatten(0, 1).contiguous().numpy(force=True) for each in (y, currents))
        terminal_voltages(circuit.fixed, circuit.ends, *rows, voltages.flatten(0, 1).numpy())
        context.save_for_backward(y, voltages)
        context.circuit, context.fed = circuit, currents.shape[2]
        return voltages

    @staticmethod
    def backward(context: Any, *slopes: Tensor) -> tuple[Tensor | None, ...]:
        (y, voltages), circuit = context.saved_tensors, context.circuit
        adjoint = _Solve.apply(y, slopes[0].conj(), circuit)
        of_parts = -(circuit.across(adjoint) * circuit.across(voltages)).sum(-1)
        return of_parts.conj(), adjoint[:, :, : context.fed].conj(), None


class _CompiledNetwork(BoardNetwork):
    @cached_property
    def circuit(self) -> Any:
        fixed = self.board.fixed
        own = BandedCircuit(fixed, fixed.elements(self.frequencies, self.board.errors))
        return _Terminals(fixed, own)


def for_search(network: BoardNetwork) -> BoardNetwork:
    """The kernel accepts any crossbar, with any parts and errors."""
    if not isinstance(network.board.fixed, Crossbar):
        return network
    same = network.layout, network.stated, network.frequencies, network.coupling, network.board
    return _CompiledNetwork(*same)


def at_the_carrier(network: BoardNetwork) -> BoardNetwork:
    """`for_search`, at the middle of its band."""
    return for_search(
        network.board.network(network.frequencies.mean(keepdims=True), network.coupling)
    )
