"""A black box as a solver of the paper's problem."""

from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from classical.objective import Objective
from classical.reduced.problem import (
    ABSOLUTE_LOADING,
    RELATIVE_LOADING,
    Point,
    beamformer,
    gram_root,
    milac_objective,
)
from milac import Design, System, score
from milac.arrays import Array, adjoint, aligned, checked_channels, diagonal, to_numpy
from milac.circuit.orthonormal import for_topology
from milac.support.overrides import cached_for_ours, is_ours
from milac.system import checked_system
from unfold.black_boxes import inference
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
        self._views: tuple[int, inference.Weights] = 0, {}

    def check_users(self, users: int) -> None:
        if self.users and users > self.users:
            advice = (
                "train one with: python train.py --config unfold/shipped/mlp.yaml "
                f"--users {users} --out runs/mlp-{users}"
                if users <= MAX_MLP_USERS
                else "use the gnn"
            )
            raise ValueError(f"this mlp serves up to {self.users} users, not K = {users}; {advice}")

    def forward(self, G: Tensor, objective: Objective) -> Point:
        """A feasible point of each reduced problem, differentiable in the parameters."""
        scene = encoded(G, objective)
        by_user, by_pair = self.network(scene.users.float(), scene.pairs.float())
        return decoded(scene, by_user.double(), by_pair.double())

    def solve(self, H: Array, system: System | None = None) -> Design:
        """The design for H [K, N] or [samples, K, N]: on the CPU, and without gradients.

        The network runs in single precision, and all around it in double.
        """
        system, channels = checked_system(system), checked_channels(H)
        samples, users, antennas = channels.shape
        self.check_users(users)
        if system.sleep_share is not None:
            raise ValueError("a black box cannot choose its chains, and does not take sleep_share")
        objective, size = _objective(system, users, antennas), max(1, PAIRS_AT_ONCE // users**2)
        beams = self._beams if self._is_stock() else self._beams_by_forward
        parts = [beams(channels[at : at + size], objective) for at in range(0, samples, size)]
        W, p = map(np.concatenate, zip(*parts, strict=True))
        return for_topology(score(channels, W, p, system), system).like(H)

    def _is_stock(self) -> bool:
        """Whether the NumPy code is the twin of `forward`."""
        return type(self).forward is BlackBox.forward and all(
            "forward" not in vars(each)
            and not (each._forward_hooks or each._forward_pre_hooks)
            and (each is self or is_ours(type(each)))
            for each in (self, self.network)
        )

    @torch.no_grad()
    def _beams_by_forward(self, H: np.ndarray, objective: Objective) -> tuple[np.ndarray, ...]:
        G = gram_root(batch := torch.from_numpy(aligned(H)))
        point = self(G, objective.in_torch(len(H)))
        return to_numpy(beamformer(batch, G, point)), to_numpy(point.s.square())

    def _beams(self, H: np.ndarray, objective: Objective) -> tuple[np.ndarray, np.ndarray]:
        """(W, p), by `forward` between `gram_root` and `beamformer`, all in NumPy."""
        gram = H @ adjoint(H)
        loading = RELATIVE_LOADING * diagonal(gram).real + ABSOLUTE_LOADING
        G = np.linalg.cholesky(gram + loading[..., None] * np.eye(H.shape[1]))
        scene, weights, depth = encoded(G, objective), self._arrays(), self.settings.depth or 0
        inputs = scene.users.astype(np.float32), scene.pairs.astype(np.float32)
        by_user, by_pair = (
            inference.mlp(weights, depth, self.users, *inputs)
            if self.users
            else inference.gnn(weights, depth, *inputs)
        )
        Y, s = decoded(scene, by_user.astype(float), by_pair.astype(float))
        return adjoint(H) @ np.linalg.solve(adjoint(G), Y * s[:, None]), np.square(s)

    def _arrays(self) -> inference.Weights:
        """Views of the weights, which follow training, and are made anew once those have moved."""
        first = self.network.by_user.weight
        if not first.is_cpu or self._views[0] != first.data_ptr():
            state = self.network.state_dict()
            self._views = first.data_ptr(), {name: to_numpy(state[name]) for name in state}
        return self._views[1]


@cached_for_ours
def _objective(system: System, users: int, antennas: int) -> Objective:
    """One row for all channels, as NumPy arrays."""
    objective = milac_objective(torch.empty(1, users, antennas, device="cpu"), system)
    return Objective.from_table(objective.table().numpy())
