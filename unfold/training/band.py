"""The courses over a band: for a MiLAC, and for the digital-MiLAC hybrid."""

import numpy as np
import torch
from torch import Tensor

import classical
from classical.band.ascent import Ascent
from classical.band.search import Family, Search, run
from classical.band.transmitters import DigitalMilacBand
from classical.caching import Request
from classical.demands import Demands, checked_demands
from classical.minorisers import TINY
from classical.objective import Objective
from classical.outer import take
from milac import Design, System
from milac.arrays import abs2, aligned
from unfold.network import UnfoldedSolver
from unfold.problems import band_search
from unfold.settings import NetworkSettings
from unfold.training.course import Course
from unfold.training.datamodule import TEACHERS, at_random_etas, joined_by_users, sampled_rows
from unfold.training.mixture import BAND_SHAPES, training_groups, varied_demands


class BandCourse(Course):
    """The layers learn without floors, and serve with them too."""

    part = "band"
    emphasis, blur = 0, 2.0  # most channels stop long before the last layer
    family: Family = Ascent()

    def prepare(self) -> None:
        random, tables = np.random.default_rng([self.settings.seed, 2]), []
        for index, group in enumerate(
            training_groups(self.source, self.system, self.settings, self.shapes)
        ):
            priorities = (
                varied_demands(group, random).priorities if index else self.asked.get("priorities")
            )
            H = torch.from_numpy(aligned(group.H))
            H = H if H.ndim == 4 else H[:, None]
            demands: Demands | None = checked_demands(priorities, None, H.shape)
            tables.append((H, self.objective(H, group.system).with_demands(demands).table()))
        self.tables = joined_by_users(tables)

    @property
    def shapes(self) -> tuple[tuple[int, ...], ...]:
        return BAND_SHAPES if self.source.settings.band else tuple(s[:2] for s in BAND_SHAPES)

    def objective(self, H: Tensor, system: System) -> Objective:
        return self.family.objective(H, system)

    def family_for(self, H: Tensor, objectives: Tensor) -> Family:
        return self.family

    def batch(self, step: int, rank: int) -> tuple[Tensor, ...]:
        (H, table), random = sampled_rows(self.tables, self.settings, step, rank)
        if not self.settings.tradeoff:
            return H, table
        return H, at_random_etas(abs2(H).sum(-1).mean(1).sqrt()[..., None], table, random)

    def search(self, H: Tensor, table: Tensor) -> Search:
        every_layer = band_search(self.part, table, NetworkSettings(), H.shape[2], self.system)
        return every_layer._replace(tolerance=-1.0)

    def log_values(self, batch: tuple[Tensor, ...], table: Tensor) -> Tensor:
        H, objective = batch[0], Objective.from_table(batch[1])
        return (
            torch.stack(run(self.family, H, objective, self.search(H, table)).values, 1) + TINY
        ).log()

    def truth(self, H: np.ndarray) -> Request:
        return Request(TEACHERS[self.settings.teacher], H, self.system, self.asked, 32)


class QuasiNewtonCourse(BandCourse):
    """Each layer learns the step that gains most where it stands.

    No gradient passes through L-BFGS's memory, which would be chaotic.
    """

    def log_values(self, batch: tuple[Tensor, ...], table: Tensor) -> Tensor:
        H, objective = batch[0], Objective.from_table(batch[1])
        family = self.family_for(*batch)
        sample, now = family.starts(H, objective, self.search(H, table)._replace(starts=1))
        now, values = take(now, np.unique(sample.cpu().numpy(), return_index=True)[1]), []
        for rule in table:
            now = family.iterated(H, objective, now, rule)
            utility = family.link(now, objective).utility(objective)
            values.append((utility + TINY).log() + now.lesson[:, 0])
        return torch.stack(values, 1)


class DigitalMilacCourse(QuasiNewtonCourse):
    part, family = "digital_milac", DigitalMilacBand()

    def truth(self, H: np.ndarray) -> Request:
        return Request(classical.digital_milac, H, self.system, self.asked, 32)

    def solve(self, model: UnfoldedSolver, H: np.ndarray) -> Design:
        return model.solve(H, self.system, architecture="digital-milac", **self.asked)
