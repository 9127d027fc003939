"""A crossbar's node voltages by a banded LU factorisation, with gradients of any order."""

from functools import lru_cache, partial
from typing import Any

import numpy as np
import scipy.sparse
import torch
from scipy.linalg.lapack import zgbtrf, zgbtrs
from torch import Tensor

from milac.circuit.boards.crossbar import GROUND, Crossbar, Elements

Factors = list[tuple[np.ndarray, np.ndarray]]  # LAPACK's, for each sample and frequency


def _place(crossbar: Crossbar, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """In LAPACK's storage, which has room for the fill of pivoting above each column."""
    width = 2 * crossbar.users
    return columns * (3 * width + 1) + 2 * width + rows - columns


@lru_cache(maxsize=8)
def _stamps(crossbar: Crossbar, nodes: bytes) -> tuple[Any, ...]:
    """The sparse maps to that storage from the own and mutual admittances of some elements."""
    ends, place = np.frombuffer(nodes, np.int64).reshape(2, -1), partial(_place, crossbar)
    every, joined = np.arange(ends.shape[1]), np.flatnonzero(ends[1] != GROUND)
    (a, b), size = ends[:, joined], crossbar.nodes * (6 * crossbar.users + 1)
    own = np.r_[place(ends[0], ends[0]), place(b, b)], np.r_[every, joined]
    mutual = np.r_[place(a, b), place(b, a)], np.r_[joined, joined]
    return tuple(
        scipy.sparse.csr_array((np.ones(len(each[0])), each), (size, len(every)))
        for each in (own, mutual)
    )


@lru_cache(maxsize=4)
def _parts_stamps(crossbar: Crossbar) -> tuple[np.ndarray, Any]:
    """The places that the parts change, and the map to them from their admittances."""
    own, mutual = _stamps(crossbar, crossbar.part_nodes.astype(np.int64).tobytes())
    places = np.unique((both := own - mutual).nonzero()[0])
    return places, both[places]


class BandedCircuit:
    """(ports' loads + fixed elements + parts) v = currents, all in units of Z0."""

    def __init__(self, crossbar: Crossbar, fixed: Elements) -> None:
        self.nodes, self.width = crossbar.nodes, 2 * crossbar.users
        self.ports = torch.tensor(crossbar.port_nodes)
        first, second = crossbar.part_nodes
        self._first, self._second = torch.tensor(first), torch.tensor(second.clip(min=0))
        self._is_joined = torch.tensor(second != GROUND)[:, None]
        own, mutual = _stamps(crossbar, fixed.ends.astype(np.int64).tobytes())
        self._fixed = np.ascontiguousarray((own @ fixed.own.T + mutual @ fixed.mutual.T).T)
        self._fixed[:, _place(crossbar, crossbar.port_nodes, crossbar.port_nodes)] += 1
        self._places, self._of_parts = _parts_stamps(crossbar)

    def upper_band(self) -> np.ndarray:
        """[M, nodes, 2 K + 1] of all that is fixed. Entry (i, d) joins the nodes i and i + d."""
        columns = self._fixed.reshape(len(self._fixed), self.nodes, -1)
        return np.ascontiguousarray(columns[..., 2 * self.width :])

    def factorised(self, y: np.ndarray) -> Factors:
        factors = []
        for row, entries in enumerate((self._of_parts @ y.reshape(-1, y.shape[-1]).T).T):
            band = self._fixed[row % len(self._fixed)].copy()
            band[self._places] += entries
            band = band.reshape(self.nodes, -1).T
            factors.append(zgbtrf(band, self.width, self.width, overwrite_ab=True)[:2])
        return factors

    def across(self, nodes: Tensor) -> Tensor:
        """[..., parts, R] from the nodes' voltages."""
        return nodes[..., self._first, :] - self._is_joined * nodes[..., self._second, :]

    def solved(self, y: Tensor, waves: Tensor) -> Tensor:
        """[samples, M, nodes, R] for y [samples, M, parts] and incident waves [..., K + N, R]."""
        currents = waves.new_zeros(*waves.shape[:-2], self.nodes, waves.shape[-1])
        currents = currents.index_copy(-2, self.ports, 2 * waves).expand(*y.shape[:2], -1, -1)
        found: Tensor = _Solve.apply(y, currents, self, self.factorised(y.numpy(force=True)))
        return found

    def at_ports(self, nodes: Tensor) -> Tensor:
        return nodes[..., self.ports, :]


class _Solve(torch.autograd.Function):
    """The matrix is symmetric, so the adjoint takes the same factors."""

    @staticmethod
    def forward(
        context: Any, y: Tensor, currents: Tensor, circuit: BandedCircuit, factors: Factors
    ) -> Tensor:
        columns = np.array(currents.numpy(force=True).swapaxes(2, 3), order="C")
        for (band, pivots), own in zip(
            factors, columns.reshape(-1, *columns.shape[2:]), strict=True
        ):
            zgbtrs(band, circuit.width, circuit.width, own.T, pivots, overwrite_b=True)
        voltages = torch.from_numpy(columns).mT.contiguous()
        context.save_for_backward(y, voltages)
        context.solver = circuit, factors
        return voltages

    @staticmethod
    def backward(context: Any, *slopes: Tensor) -> tuple[Tensor | None, ...]:
        (y, voltages), (circuit, factors) = context.saved_tensors, context.solver
        adjoint = _Solve.apply(y, slopes[0].conj(), circuit, factors)
        of_parts = -(circuit.across(adjoint) * circuit.across(voltages)).sum(-1)
        return of_parts.conj(), adjoint.conj(), None, None
