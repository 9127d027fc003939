"""The course for a MiLAC over a band."""

import numpy as np
import torch
from torch import Tensor

from classical.band import ascent
from classical.caching import Request
from classical.demands import Demands, checked_demands
from classical.minorisers import TINY
from classical.objective import Objective
from classical.reduced.problem import milac_objective
from milac import System
from milac.arrays import abs2, aligned
from unfold.network import UnfoldedSolver
from unfold.training.course import Course
from unfold.training.datamodule import TEACHERS, at_random_etas, joined_by_users, sampled_rows
from unfold.training.mixture import BAND_SHAPES, training_groups, varied_demands


class BandCourse(Course):
    """The layers learn without floors, and serve with them too."""

    part = "band"

    def prepare(self) -> None:
        random, tables = np.random.default_rng([self.settings.seed, 2]), []
        for index, group in enumerate(
            training_groups(self.source, self.system, self.settings, BAND_SHAPES)
        ):
            priorities = (
                varied_demands(group, random).priorities if index else self.asked.get("priorities")
            )
            H = torch.from_numpy(aligned(group.H))
            demands: Demands | None = checked_demands(priorities, None, H.shape)
            tables.append((H, self.objective(H, group.system).with_demands(demands).table()))
        self.tables = joined_by_users(tables)

    def objective(self, H: Tensor, system: System) -> Objective:
        return milac_objective(H, system)

    def batch(self, step: int, rank: int) -> tuple[Tensor, ...]:
        (H, table), random = sampled_rows(self.tables, self.settings, step, rank)
        if not self.settings.tradeoff:
            return H, table
        return H, at_random_etas(abs2(H).sum(-1).mean(1).sqrt()[..., None], table, random)

    def log_values(self, batch: tuple[Tensor, ...], table: Tensor) -> Tensor:
        H, objective = batch[0], Objective.from_table(batch[1])
        search = (
            UnfoldedSolver().band_search(H.shape[2], self.system, table)._replace(tolerance=-1.0)
        )
        return (ascent.run(H, objective, search)[1] + TINY).log()

    def truth(self, H: np.ndarray) -> Request:
        return Request(TEACHERS[self.settings.teacher], H, self.system, self.asked, 32)
