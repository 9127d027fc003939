"""Training by evolution strategies, through the compiled kernel.

Whom to serve is a discrete choice, which has no gradient. Pairs of opposite random changes to the
parameters give an estimate all the same, and the kernel tries thousands of them a second.
"""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from classical.caching import Request
from classical.minorisers import TINY
from classical.reduced.kernels.objective import EE_WORTH, SE_WORTH
from classical.reduced.problem import milac_objective
from milac import Design
from milac.arrays import aligned
from unfold.many.kernels.calling import compiled_design
from unfold.network import UnfoldedSolver
from unfold.training import losses
from unfold.training.course import Course, CourseTask
from unfold.training.datamodule import TEACHERS, at_random_etas, joined_by_users, sampled_rows
from unfold.training.mixture import training_groups
from unfold.training.module import Task

MANY_SHAPES = (
    (8, 16),
    (8, 64),
    (12, 12),
    (12, 64),
    (16, 16),
    (16, 16),
    (16, 64),
    (16, 64),
    (24, 96),
)
LEAST_DEPTH_SHARE = 0.25  # of the layers: each pair stops somewhere, so that every depth is good


class EvolutionCourse(Course):
    shapes: tuple[tuple[int, int], ...]
    spreads: tuple[float, ...]  # of the random changes to each parameter
    channels_in_a_pair = 1

    @abstractmethod
    def parameters(self, model: UnfoldedSolver) -> list[nn.Parameter]:
        """The last one has the layers on its first axis."""

    @abstractmethod
    def designs(
        self, model: UnfoldedSolver, H: np.ndarray, table: np.ndarray, arrays: Sequence[np.ndarray]
    ) -> Design:
        """With `arrays` in place of the parameters, for a table of objectives."""

    def prepare(self) -> None:
        tables = []
        for group in training_groups(self.source, self.system, self.settings, self.shapes):
            H = torch.from_numpy(aligned(group.H))
            tables.append((H, milac_objective(H, group.system).table()))
        self.tables = joined_by_users(tables)

    def batch(self, step: int, rank: int) -> tuple[Tensor, ...]:
        """The last tensor is a seed for the changes."""
        (H, table), random = sampled_rows(self.tables, self.settings, step, rank)
        table = at_random_etas(H, table, random) if self.settings.tradeoff else table
        return H, table, torch.tensor(random.integers(2**62))

    def log_values(self, batch: tuple[Tensor, ...], table: Tensor) -> Tensor:
        raise NotImplementedError("evolution takes no gradient")

    def task(self, model: UnfoldedSolver) -> Task:
        return EvolutionTask(model, self)

    def truth(self, H: np.ndarray) -> Request:
        return Request(TEACHERS[self.settings.teacher], H, self.system, {}, 8)


class ManyUsersCourse(EvolutionCourse):
    """The learned start, and its layers."""

    part, shapes, spreads, blur = "many", MANY_SHAPES, (0.05, 0.05, 0.15), 1.5

    def parameters(self, model: UnfoldedSolver) -> list[nn.Parameter]:
        return [model.proposer.encoder, model.proposer.decoder, model.many.table]

    def designs(
        self, model: UnfoldedSolver, H: np.ndarray, table: np.ndarray, arrays: Sequence[np.ndarray]
    ) -> Design:
        return compiled_design(H, table, self.system, tuple(arrays), model.settings.tolerance, 1)


class EvolutionTask(CourseTask):
    course: EvolutionCourse

    def parameter_groups(self) -> list[dict[str, Any]]:
        """Each parameter's learning rate follows the spread of its changes."""
        course, rate = self.course, self.settings.learning_rate / max(self.course.spreads)
        pairs = zip(course.parameters(self.model), course.spreads, strict=True)
        return [{"params": [parameter], "lr": rate * spread} for parameter, spread in pairs]

    def training_step(self, batch: tuple[Tensor, ...], index: int) -> Tensor:
        (H, table), course = (each.numpy(force=True) for each in batch[:2]), self.course
        parameters, random = course.parameters(self.model), np.random.default_rng(int(batch[2]))
        firsts, layers = range(0, len(H), course.channels_in_a_pair), len(parameters[-1])
        changes = [
            spread * random.normal(size=(len(firsts), *parameter.shape))
            for parameter, spread in zip(parameters, course.spreads, strict=True)
        ]
        blur = losses.layer_blur(layers, course.blur).numpy()
        changes[-1] = np.einsum(
            "lm,pm...->pl...", blur / np.linalg.norm(blur, axis=1, keepdims=True), changes[-1]
        )
        centres, values = (
            [each.numpy(force=True) for each in parameters],
            np.empty((len(firsts), 2)),
        )
        depths = random.uniform(LEAST_DEPTH_SHARE, 1 + LEAST_DEPTH_SHARE, len(firsts)) * layers
        for pair, first in enumerate(firsts):
            rows = slice(first, first + course.channels_in_a_pair)
            for side, sign in enumerate((1, -1)):
                arrays = [
                    centre + sign * each[pair]
                    for centre, each in zip(centres, changes, strict=True)
                ]
                arrays[-1] = arrays[-1][: int(depths[pair]) + 1]
                design = course.designs(self.model, H[rows], table[rows], arrays)
                worth = table[rows, SE_WORTH] + table[rows, EE_WORTH] / design.total_power
                values[pair, side] = np.log(design.se * worth + TINY).mean()
        gains = values[:, 0] - values[:, 1]
        gains = np.sign(gains) * np.sqrt(abs(gains))  # or a few hard channels would drown the rest
        self.log("train/loss", -values.mean(), prog_bar=True, batch_size=len(H))
        slopes = (
            torch.from_numpy(np.tensordot(gains, each, 1)).to(self.device) for each in changes
        )
        ascent = sum(
            (parameter * slope).sum() for parameter, slope in zip(parameters, slopes, strict=True)
        )
        return self.model.untouched() - ascent
