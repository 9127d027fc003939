"""The MLP and the GNN. Both map inputs by user and by pair of users to outputs of those kinds."""

import torch
from torch import Tensor, nn
from torch.nn.functional import pad, silu

from unfold.black_boxes.coding import PAIR_INPUTS, PAIR_OUTPUTS, USER_INPUTS, USER_OUTPUTS


def _block(inputs: int, width: int) -> nn.Sequential:
    return nn.Sequential(
        nn.LayerNorm(inputs), nn.Linear(inputs, width), nn.SiLU(), nn.Linear(width, width)
    )


def _readout(inputs: int, outputs: int) -> nn.Linear:
    """Zero at first, so that training starts from equal powers and regularised zero forcing."""
    layer = nn.Linear(inputs, outputs)
    for parameter in layer.parameters():
        nn.init.zeros_(parameter)
    return layer


class Mlp(nn.Module):
    """A residual MLP on `users` users sorted by gain. Fewer are padded with zeros."""

    def __init__(self, users: int, width: int, depth: int) -> None:
        super().__init__()
        self.users = users
        self.embedding = nn.Linear(users * USER_INPUTS + users**2 * PAIR_INPUTS, width)
        self.blocks = nn.ModuleList(_block(width, width) for _ in range(depth))
        self.by_user = _readout(width, users * USER_OUTPUTS)
        self.by_pair = _readout(width, users**2 * PAIR_OUTPUTS)

    def forward(self, users: Tensor, pairs: Tensor) -> tuple[Tensor, Tensor]:
        order = users[..., 0].argsort(dim=-1, descending=True, stable=True)
        users, pairs = _reordered(users, pairs, order)
        missing = self.users - order.shape[-1]
        padded = pad(users, (0, 0, 0, missing)), pad(pairs, (0, 0, 0, missing, 0, missing))
        state = self.embedding(torch.cat([each.flatten(1) for each in padded], 1))
        for block in self.blocks:
            state = state + block(state)
        state = state / len(self.blocks)
        by_user = self.by_user(state).unflatten(1, (self.users, -1))
        by_pair = self.by_pair(state).unflatten(1, (self.users, self.users, -1))
        return _reordered(by_user, by_pair, order.argsort(-1))


def _reordered(users: Tensor, pairs: Tensor, order: Tensor) -> tuple[Tensor, Tensor]:
    sample = torch.arange(len(order), device=order.device)[:, None]
    return users[sample, order], pairs[sample[..., None], order[..., None], order[:, None]]


class _Round(nn.Module):
    """Each edge hears its two users, and each user the mean and the maximum of its edges."""

    def __init__(self, width: int, edge_width: int) -> None:
        super().__init__()
        self.ends = nn.Linear(width, 2 * edge_width)
        self.edge = nn.Linear(edge_width, edge_width)
        self.update = _block(width + 2 * edge_width, width)

    def forward(self, nodes: Tensor, edges: Tensor) -> tuple[Tensor, Tensor]:
        hearing, speaking = self.ends(nodes).chunk(2, -1)
        messages = silu(self.edge(edges) + hearing[:, :, None] + speaking[:, None])
        heard = torch.cat([nodes, messages.mean(2), messages.amax(2)], -1)
        return nodes + self.update(heard), edges + messages


class Gnn(nn.Module):
    """Message passing on the complete graph of users: permutation-equivariant, and for any K."""

    def __init__(self, width: int, depth: int) -> None:
        super().__init__()
        self.nodes, self.edges = nn.Linear(USER_INPUTS, width), nn.Linear(PAIR_INPUTS, width // 2)
        self.rounds = nn.ModuleList(_Round(width, width // 2) for _ in range(depth))
        self.by_user = _readout(width, USER_OUTPUTS)
        self.by_pair = _readout(width // 2, PAIR_OUTPUTS)

    def forward(self, users: Tensor, pairs: Tensor) -> tuple[Tensor, Tensor]:
        nodes, edges = self.nodes(users), self.edges(pairs)
        for each in self.rounds:
            nodes, edges = each(nodes, edges)
        return self.by_user(nodes), self.by_pair(edges) / len(self.rounds)
