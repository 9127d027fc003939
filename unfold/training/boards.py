"""The course for a board: its start by the EE that it reaches, and then its layers."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from milac import Board, Design, Problem
from unfold.network import UnfoldedSolver
from unfold.training.batches import sampled_rows
from unfold.training.general import SIZES_DB, GeneralCourse, problem_at
from unfold.training.parts import OTHER_PARTS

LAYERS_EVERY = 4  # steps, as the layers take twenty times as long as the start
VALIDATED_SHARE = 1 / 8  # of the layers
PITCHES_MM = (0.2, 5.0)
OTHER_SHARE = 0.3  # of the batches, that take fewer users, fewer antennas, or another part


class BoardCourse(GeneralCourse):
    """`asked` has the `board`. If it `varies`, each batch has another crossbar, no larger."""

    part, varies = "boards", False

    def batch(self, step: int, rank: int) -> tuple[Tensor, ...]:
        """The last two tensors are a seed for the crossbar, and whether the layers learn."""
        (H,), random = sampled_rows(self.tables, self.settings, step, rank)
        peak_dbm = torch.tensor(self.system.power_dbm + random.uniform(*SIZES_DB))
        return H, peak_dbm, *map(torch.tensor, (random.integers(2**62), not step % LAYERS_EVERY))

    def problem(self, batch: Any) -> Problem:
        if not self.varies:
            return super().problem(batch)
        H, random = batch[0].numpy(force=True), np.random.default_rng(int(batch[2]))
        (users, antennas), (fewer, smaller, other) = H.shape[-2:], random.random(3) < OTHER_SHARE
        users = int(random.integers(1, users + 1)) if fewer else users
        antennas = max(antennas >> int(random.integers(1, 4)), users) if smaller else antennas
        part = OTHER_PARTS[random.integers(len(OTHER_PARTS))] if other else self.asked["parts"]
        pitch_mm = np.exp(random.uniform(*np.log(PITCHES_MM)))
        fixed = replace(
            self.asked["board"].fixed, users=users, antennas=antennas, pitch_mm=pitch_mm
        )
        asked: dict[str, Any] = self.asked | {"parts": part, "board": Board(fixed, part)}
        for name in {"priorities", "min_rates"} & asked.keys():
            asked[name] = np.broadcast_to(asked[name], H.shape[-2])[:users]
        return problem_at(asked, H[..., :users, :antennas], self.system, float(batch[1]))

    def solve(self, model: UnfoldedSolver, H: np.ndarray) -> Design:
        """Validation stops early, as all starts end about alike."""
        depth = math.ceil(VALIDATED_SHARE * len(model.boards))
        return super().solve(model.at_depth(self.part, depth), H)

    def loss(self, model: UnfoldedSolver, batch: Any) -> tuple[Tensor, dict[str, Any]]:
        solver, channel, objective = self.solver(model, batch)
        runs = solver.opened(channel, objective)  # every start learns, so that they stay unlike
        start = runs.now.level.clamp(min=-10).mean()
        if batch[3]:
            steps = self.lessons(solver, channel, objective, runs.winners())
        else:  # every parameter needs a gradient, for DDP
            steps = model.untouched()
        return -(start + steps), {"train/start": start.detach()}
