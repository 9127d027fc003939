"""A black box as a solver of the paper's problem."""

from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from classical.objective import Objective
from classical.reduced.problem import Point, beamformer, gram_root, milac_objective
from milac import Design, System, score
from milac.arrays import Array, checked_channels
from milac.circuit.orthonormal import for_topology
from milac.system import checked_system
from unfold.black_boxes.coding import decoded, encoded
from unfold.black_boxes.networks import Gnn, Mlp
from unfold.black_boxes.settings import BLACK_BOXES, DEFAULT_DEPTHS, DEFAULT_WIDTHS, ModelSettings

PAIRS_AT_ONCE = 1 << 13  # so that a large batch's activations stay in the processor's cache
MAX_MLP_USERS = 16  # its first and last layers grow as K^2


class BlackBox(nn.Module):
    """An MLP for up to `users` users, or a GNN for any number. It maximises the plain EE."""

    def __init__(self, settings: ModelSettings, users: int | None = None, seed: int = 0) -> None:
        super().__init__()
        if settings.model not in BLACK_BOXES:
            raise ValueError(f"a black box is an mlp or a gnn, not {settings.model!r}")
        width = settings.width or DEFAULT_WIDTHS[settings.model]
        depth = settings.depth or DEFAULT_DEPTHS[settings.model]
        self.settings = replace(settings, width=width, depth=depth)
        self.users = users if settings.model == "mlp" else None
        if settings.model == "mlp" and not 1 <= (users or 0) <= MAX_MLP_USERS:
            raise ValueError(f"an mlp has 1 to {MAX_MLP_USERS} users, not {users}; a gnn takes any")
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(seed)
            self.network = Mlp(self.users, width, depth) if self.users else Gnn(width, depth)
        self.provenance: dict[str, Any] = {}  # how the weights were made

    def check_users(self, users: int) -> None:
        if self.users and users > self.users:
            advice = (
                f"train one with: python train.py --config unfold/shipped/mlp.yaml "
                f"--users {users} --out runs/mlp-{users}"
                if users <= MAX_MLP_USERS
                else "use the gnn"
            )
            raise ValueError(f"this mlp serves up to {self.users} users, not K = {users}; {advice}")

    def forward(self, G: Tensor, objective: Objective) -> Point:
        """A feasible point of each reduced problem, differentiable in the parameters."""
        scene = encoded(G, objective)
        return decoded(scene, objective.budget, *self.network(scene.users, scene.pairs))

    def solve(self, H: Array, system: System | None = None) -> Design:
        """The design for H [K, N] or [samples, K, N], scored in double precision."""
        system, channels = checked_system(system), checked_channels(H)
        users, device = channels.shape[1], next(self.parameters()).device
        self.check_users(users)
        beams, powers = [], []
        with torch.inference_mode():
            for part in torch.from_numpy(channels).split(max(1, PAIRS_AT_ONCE // users**2)):
                batch = part.to(device)
                G = gram_root(batch)
                point = self(G, milac_objective(batch, system))
                beams.append(beamformer(batch, G, point).cpu().numpy())
                powers.append(point.s.square().cpu().numpy())
        design = score(channels, np.concatenate(beams), np.concatenate(powers), system)
        return for_topology(design, system).like(H)
