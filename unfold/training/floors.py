"""The course for priorities and rate floors."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from classical.iterating import Search, Trace, run
from classical.objective import Objective
from classical.reduced import floors
from classical.reduced.problem import gram_root, milac_objective
from milac import Design
from milac.arrays import aligned
from milac.demands import Demands, checked_demands
from unfold.training.batches import joined_by_users
from unfold.training.course import Course
from unfold.training.losses import signed_log
from unfold.training.mixture import Group, training_groups, varied_demands

ADMISSION = (60, 1e-3)  # iterations and tolerance of the search that picks the floors to train on


class FloorCourse(Course):
    """Layers learn on floors that can be met. Which those are is the admission's business."""

    part = "floors"

    def prepare(self, labels: Sequence[Design] = ()) -> None:
        random = np.random.default_rng([self.settings.seed, 2])
        given, *varied = training_groups(self.source, self.system, self.settings)
        asked = checked_demands(
            self.asked.get("priorities"), self.asked.get("min_rates"), given.H.shape
        )
        tables = [self._table(given, asked)]
        self.warn_of_lost_floors(tables[0][1])
        tables += [self._table(group, varied_demands(group, random)) for group in varied]
        self.tables = joined_by_users(tables)

    def _table(self, group: Group, demands: Demands | None) -> tuple[Tensor, ...]:
        H = torch.from_numpy(aligned(group.H))
        objective = milac_objective(H, group.system).with_demands(demands)
        search = floors.converging_search(H.shape[1], *ADMISSION, False)._replace(
            breadth=4, starts=1
        )
        design = floors.compiled_design(
            H.numpy(), objective.table().numpy(), group.system, search, 1
        )
        is_met = torch.from_numpy(design.sinr).log1p() >= objective.floors * (1 - 1e-6)
        return gram_root(H), replace(objective, floors=objective.floors * is_met).table()

    def log_values(self, G: Tensor, objective: Objective, search: Search) -> Tensor:
        every, nobody = torch.arange(len(G), device=G.device), objective.floors < 0
        trace = Trace(runs := search.iteration.starts(G, objective, every, nobody))
        run(search, G, objective, runs, trace)
        return signed_log(torch.stack(trace.last[1:], 1))
