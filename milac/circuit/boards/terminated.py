"""A multiport whose last ports end in the parts. The solve is dense, and cubic in their number."""

import numpy as np
import torch
from torch import Tensor


class TerminatedCircuit:
    """As `BandedCircuit`, for S [M, ports, ports]. Its nodes are all the ports."""

    def __init__(self, S: np.ndarray, outer_ports: int) -> None:
        self._S, self._outer = torch.tensor(S), outer_ports

    def solved(self, y: Tensor, waves: Tensor) -> Tensor:
        S, outer, reflection = self._S, self._outer, ((1 - y) / (1 + y))[..., None]
        direct = (S[..., :outer] @ waves).expand(len(y), -1, -1, -1)
        loop = torch.eye(y.shape[-1]) - S[:, outer:, outer:] * reflection.mT
        towards = torch.linalg.solve_ex(loop, direct[:, :, outer:]).result
        leaving = direct[:, :, :outer] + S[:, :outer, outer:] @ (back := reflection * towards)
        return torch.cat([waves + leaving, towards + back], 2)

    def across(self, nodes: Tensor) -> Tensor:
        return nodes[..., self._outer :, :]

    def at_ports(self, nodes: Tensor) -> Tensor:
        return nodes[..., : self._outer, :]
