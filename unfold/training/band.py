"""The courses over a band: for a MiLAC, and for the digital-MiLAC hybrid."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

import classical
from classical.admission import Attempts, admitted
from classical.band.ascent import Ascent
from classical.band.link import least_shares
from classical.band.search import Family, Search, run
from classical.band.transmitters import DigitalMilacBand
from classical.caching import Request
from classical.demands import checked_demands
from classical.minorisers import TINY
from classical.objective import Objective
from classical.outer import take
from milac import Design, System
from milac.arrays import abs2, aligned
from unfold.network import UnfoldedSolver
from unfold.problems import PROBLEMS, band_search
from unfold.settings import NetworkSettings
from unfold.training.course import Course
from unfold.training.datamodule import TEACHERS, at_random_etas, joined_by_users, sampled_rows
from unfold.training.losses import signed_log
from unfold.training.mixture import BAND_SHAPES, training_groups, varied_demands

ADMISSION = (30, 1e-3)  # iterations and tolerance of the search that picks the floors to train on
ADMISSION_CHUNK = 64  # channels


class _Enforced(NamedTuple):
    users: Tensor  # [samples, K] whose floors hold


class BandCourse(Course):
    """With `min_rates`, layers learn on the floors that can be met. They serve either way."""

    part = "band"
    emphasis, blur = 0, 2.0  # most channels stop long before the last layer
    family: Family = Ascent()

    def prepare(self) -> None:
        random, tables = np.random.default_rng([self.settings.seed, 2]), []
        given = self.asked.get("priorities"), self.asked.get("min_rates")
        has_floors = np.any(self.asked.get("min_rates", 0))
        for index, group in enumerate(
            training_groups(self.source, self.system, self.settings, self.shapes)
        ):
            priorities, floors = varied_demands(group, random) if index else given
            H = torch.from_numpy(aligned(group.H))
            H = H if H.ndim == 4 else H[:, None]
            demands = checked_demands(priorities, floors if has_floors else None, H.shape)
            table = self.objective(H, group.system).with_demands(demands).table()
            if demands is not None and demands.has_floors:
                chunks = H.split(ADMISSION_CHUNK), table.split(ADMISSION_CHUNK)
                table = torch.cat([*map(self._within_reach, *chunks)])
            tables.append((H, table))
        self.warn_of_lost_floors(tables[0][1])
        self.tables = joined_by_users(tables)

    @torch.no_grad()
    def _within_reach(self, H: Tensor, table: Tensor) -> Tensor:
        """The table of objectives without the floors that a short search cannot meet."""
        objective, layers = Objective.from_table(table), PROBLEMS[self.part]
        steps = torch.from_numpy(layers.steps.constant(ADMISSION[0], **layers.tuned))
        search = self.search(H, steps)._replace(tolerance=ADMISSION[1], starts=1)

        def attempt(sample: Tensor, enforced: Tensor) -> Attempts:
            own = replace(objective.take(sample), floors=objective.floors[sample] * enforced)
            found = run(self.family_for(H[sample], own.table()), H[sample], own, search)
            return Attempts(_Enforced(enforced), found.value, found.needs)

        enforced = admitted(attempt, least_shares(H, objective), 1).state.users
        return replace(objective, floors=objective.floors * enforced).table()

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
        values = torch.stack(run(self.family, H, objective, self.search(H, table)).values, 1)
        return signed_log(values) if objective.floors.any() else (values + TINY).log()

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
    truth_name = "digital-milac"

    def truth(self, H: np.ndarray) -> Request:
        return Request(classical.digital_milac, H, self.system, self.asked, 32)

    def solve(self, model: UnfoldedSolver, H: np.ndarray) -> Design:
        return model.solve(H, self.system, architecture="digital-milac", **self.asked)
