"""The network that turns a station's features of each user into its steps."""

import torch
from torch import Tensor, nn

from classical.cells.rounds import IS_OWN, REACH
from classical.policies import Steps
from unfold.policies import RowPolicy

HIDDEN = 32


class PriceNetwork(RowPolicy):
    """Each round's own scalars, plus one network that all rounds, stations and users share.

    Its second layer also sees two means of the first: over the station's own users, and over the
    others by how well it reaches them. So it takes any number of users, in any order.
    """

    def __init__(self, steps: Steps, depth: int, seed: int = 0) -> None:
        super().__init__(steps, depth)
        random, count = torch.Generator().manual_seed(seed), len(steps.names)

        def drawn(inputs: int) -> nn.Parameter:
            values = torch.randn(inputs, HIDDEN, generator=random, dtype=torch.double)
            return nn.Parameter(values * inputs**-0.5)

        self.scalars = nn.Parameter(torch.zeros(depth, count, dtype=torch.double))
        self.encoder, self.mixer, self.context = map(drawn, (steps.features, HIDDEN, 2 * HIDDEN))
        self.decoder = nn.Parameter(torch.zeros(HIDDEN, count, dtype=torch.double))

    def is_plain(self) -> bool:
        """A kernel does not check its indices, so it takes these sizes alone."""
        sizes = [each.shape for each in self._parameters.values() if each is not None]
        count, rows = len(self.steps.names), max(1, self.depth)
        hidden = [(inputs, HIDDEN) for inputs in (self.steps.features, HIDDEN, 2 * HIDDEN)]
        return super().is_plain() and sizes == [(rows, count), *hidden, (HIDDEN, count)]

    def values(self, index: int, features: Tensor) -> Tensor:
        """For features [stations, C K, features]."""
        matrices = self.encoder, self.mixer, self.context, self.decoder
        encoder, mixer, context, decoder = (each.to(features) for each in matrices)
        first, is_own = torch.relu(features @ encoder), features[..., IS_OWN]
        others = (1 - is_own) * features[..., REACH]
        weights = is_own / is_own.sum(-1, True), others / (1 + others.sum(-1, True))
        means = (torch.stack(weights, -2) @ first).flatten(-2)[..., None, :]
        second = torch.relu(first @ mixer + means @ context)
        return (first + second) @ decoder + self.scalars[index]
