"""Learned policies: a table of steps for each layer, or a small network."""

from collections.abc import Mapping

import torch
from torch import Tensor, nn

from classical.policies import Policy, Steps


class RowPolicy(Policy):
    """One whose first parameter has a row for each layer."""

    @property
    def rows(self) -> nn.Parameter:
        return next(self.parameters())

    def constants(self) -> Tensor:
        """[layers, steps] the view of the part that no feature moves."""
        return self.rows.data if self.rows.ndim == 2 else self.rows.data[..., self.steps.bias]

    def fill(self, constants: Mapping[str, float]) -> None:
        for place, name in enumerate(self.steps.names):
            self.constants()[:, place] = constants.get(name, 0.0)

    def resize(self, depth: int) -> None:
        """Keep the first layers, and add plain ones."""
        if depth != self.depth:
            kept = self.rows.data[:depth]
            rows = torch.cat([kept, kept.new_zeros(depth - len(kept), *kept.shape[1:])])
            setattr(self, next(iter(self._parameters)), nn.Parameter(rows))
        self.depth = depth


class Table(RowPolicy):
    """Layer t takes the steps table[t] @ features."""

    def __init__(self, steps: Steps, depth: int, **constants: float) -> None:
        super().__init__(steps, depth)
        shape = (depth, len(steps.names), steps.features)
        self.table = nn.Parameter(torch.zeros(shape, dtype=torch.double))
        self.fill(constants)

    def values(self, index: int, features: Tensor) -> Tensor:
        return (features[..., None, :] * self.table[index]).sum(-1)


class Network(RowPolicy):
    """Each layer's own scalars, plus a small network that all layers and users share."""

    def __init__(self, steps: Steps, depth: int, hidden: int = 12, seed: int = 0) -> None:
        super().__init__(steps, depth)
        generator, shape = torch.Generator().manual_seed(seed), (hidden, steps.features)
        self.scalars = nn.Parameter(torch.zeros(depth, len(steps.names), dtype=torch.double))
        self.encoder = nn.Parameter(torch.randn(shape, generator=generator, dtype=torch.double) / 2)
        self.decoder = nn.Parameter(torch.zeros(hidden, len(steps.names), dtype=torch.double))

    def values(self, index: int, features: Tensor) -> Tensor:
        hidden = torch.relu(features @ self.encoder.to(features).T)
        return hidden @ self.decoder.to(features) + self.scalars[index]
