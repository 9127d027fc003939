"""The course for several cells: the network's EE after each round, through the stations' layers."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import starmap
from typing import Any

import numpy as np
import torch
from torch import Tensor

from classical.minorisers import TINY
from classical.objective import Objective
from milac import Design, Problem
from milac.arrays import abs2, to_numpy
from milac.demands import Demands
from unfold.calling import Call
from unfold.cells.calling import in_torch
from unfold.network import UnfoldedSolver
from unfold.training import losses
from unfold.training.batches import sampled_rows
from unfold.training.general import SIZES_DB, GeneralCourse, problem_at
from unfold.training.implicit import with_slopes
from unfold.training.mixture import EXTRA_GAIN_DB, varied_system

# (K, N), weighted toward small arrays, which cannot null every neighbour.
SHAPES = ((2, 4), (3, 6), (4, 8), (4, 8), (4, 12), (4, 16), (4, 64), (4, 64), (6, 12), (6, 32))
GIVEN_SHARE = 0.5  # of the batches, that keep the given system
CROSS_GAIN_DB = (-15.0, 5.0)  # on the links between cells
MOST_LAG_DB = 40.0  # that a weak cell's users make up on the strongest cell's
FLOOR_WEIGHT = 0.1  # in log EE, of a user who gets nothing of its minimum rate


def _other_site_db(H: Tensor, random: np.random.Generator) -> Tensor:
    """Gains [samples, C, C K, 1], for cells that are stronger, further apart or more alike."""
    (_, cells, everyone, _), each = H.shape, (len(H), 1, 1)
    serving = np.arange(everyone) * cells // everyone
    is_cross = serving != np.arange(cells)[:, None]
    strongest_db = 10 * np.log10((to_numpy(abs2(H).sum(-1)) * ~is_cross).max(-1) + TINY)
    lag_db = (strongest_db.max(1, keepdims=True) - strongest_db).clip(max=MOST_LAG_DB)
    gains_db = random.uniform(*EXTRA_GAIN_DB, each) + is_cross * random.uniform(
        *CROSS_GAIN_DB, each
    )
    gains_db = gains_db + random.uniform(-0.5, 1, each).clip(min=0) * lag_db[:, None, serving]
    return torch.tensor(gains_db[..., None])


class CellsCourse(GeneralCourse):
    """`asked` has the `cells`. A wide mixture keeps K where each user has a demand of its own."""

    part, blur, chunk = "cells", 0.0, 16

    def prepare(self, labels: Sequence[Design] = ()) -> None:
        settings, source = self.settings, self.source
        sources = [source]
        if settings.mixture == "wide":
            is_tied = any(np.ndim(self.asked.get(name, 0)) for name in Demands._fields)
            shapes = (
                (source.users, max(N, source.users)) if is_tied else (K, N) for K, N in SHAPES
            )
            sources += starmap(source.nearest, shapes)
        count = -(-settings.train_samples // len(sources))
        self.tables = [
            (torch.tensor(each.draw(count, "train", settings.seed + index)),)
            for index, each in enumerate(sources)
        ]

    def batch(self, step: int, rank: int) -> tuple[Tensor, ...]:
        """The channels, and a seed for the system."""
        settings = replace(self.settings, mixture="fixed")  # which keeps the batch's size
        (H,), random = sampled_rows(self.tables, settings, step, rank)
        if self.settings.mixture == "wide":
            H = H * 10 ** ((_other_site_db(H, random) - self.source.restored_gain_db) / 20)
        return H, torch.tensor(random.integers(2**62))

    def problem(self, batch: Any) -> Problem:
        H, random, system = batch[0], np.random.default_rng(int(batch[1])), self.system
        if self.settings.mixture == "wide" and random.random() > GIVEN_SHARE:
            system = varied_system(system, random)
        return problem_at(self.asked, H, system, system.power_dbm + random.uniform(*SIZES_DB))

    def loss(self, model: UnfoldedSolver, batch: Any) -> tuple[Tensor, dict[str, Any]]:
        problem, layers = self.problem(batch), self.layers(model)
        call = Call(model, problem.checked.system, threads=1)

        def narrowband(H: Tensor, objective: Objective) -> Design:
            plain = Objective.from_table(to_numpy(objective.table()))
            return with_slopes(call.seed(H, plain).like(H), H, objective)

        with layers.policy.register_forward_hook(
            lambda *call: losses.clip_steps(call[-1], len(batch[0]))
        ):
            design = in_torch(
                problem.checked.traced(batch[0].device), layers, len(layers), narrowband
            )
        value = (design.history + TINY).log().mean()
        if design.min_rates is not None:
            short = (design.min_rates - design.rates).clamp(min=0) / (design.min_rates + TINY)
            value = value - FLOOR_WEIGHT * short.sum(-1).mean()
        return -value, {}
