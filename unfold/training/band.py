"""The courses over a band: for a MiLAC, and for the digital-MiLAC hybrid."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

import classical
from classical.admission import Attempts, admitted
from classical.band.link import least_shares
from classical.band.search import best_runs, opened
from classical.caching import Request
from classical.iterating import Search, Trace, run
from classical.minorisers import TINY
from classical.objective import Objective
from classical.outer import mapped, take
from milac import Architecture, Design
from milac.architectures import DIGITAL_MILAC, MILAC
from milac.arrays import aligned, with_subcarriers
from milac.demands import asks_for_floors, checked_demands
from unfold.network import UnfoldedSolver
from unfold.problems import Layers
from unfold.settings import NetworkSettings
from unfold.training.batches import joined_by_users
from unfold.training.course import Course
from unfold.training.losses import signed_log
from unfold.training.mixture import BAND_SHAPES, training_groups, varied_demands

ADMISSION = (30, 1e-3)  # iterations and tolerance of the search that picks the floors to train on
ADMISSION_CHUNK = 64  # channels


class BandCourse(Course):
    """With `min_rates`, layers learn on the floors that can be met. They serve either way."""

    part = "band"
    emphasis, blur = 0, 2.0  # most channels stop long before the last layer
    chunk = 32

    def prepare(self, labels: Sequence[Design] = ()) -> None:
        random, tables = np.random.default_rng([self.settings.seed, 2]), []
        given = self.asked.get("priorities"), self.asked.get("min_rates")
        has_floors = asks_for_floors(self.asked)
        for index, group in enumerate(
            training_groups(self.source, self.system, self.settings, self.shapes)
        ):
            priorities, floors = varied_demands(group, random) if index else given
            H = torch.from_numpy(aligned(group.H))
            H = with_subcarriers(H)
            demands = checked_demands(priorities, floors if has_floors else None, H.shape)
            static = self.transmitter(*H.shape[2:]).static_power(group.system, *H.shape[2:])
            table = Objective.of(group.system, static.total, H).with_demands(demands).table()
            if demands is not None and demands.has_floors:
                chunks = H.split(ADMISSION_CHUNK), table.split(ADMISSION_CHUNK)
                table = torch.cat([*map(self._within_reach, *chunks)])
            tables.append((H, table))
        self.warn_of_lost_floors(tables[0][1])
        self.tables = joined_by_users(tables)

    @torch.no_grad()
    def _within_reach(self, H: Tensor, table: Tensor) -> Tensor:
        """The table of objectives without the floors that a short search cannot meet."""
        layers = Layers(self.part, NetworkSettings(layers=ADMISSION[0]))
        layers.policy.fill(layers.kind.tuned)
        search = layers.search(NetworkSettings(tolerance=ADMISSION[1], candidates=1), H.shape[2])

        def attempt(sample: Tensor, own: Objective) -> Attempts:
            runs = best_runs(H[sample], own, self.bound(H[sample], own, search))
            return Attempts(own.table(), runs.best, runs.now.p.mean(1))

        objective = Objective.from_table(table)
        reached: Tensor = admitted(attempt, objective, least_shares(H, objective), 1)
        return reached

    @property
    def shapes(self) -> tuple[tuple[int, ...], ...]:
        return BAND_SHAPES if self.source.settings.band else tuple(s[:2] for s in BAND_SHAPES)

    def transmitter(self, users: int, antennas: int) -> Architecture:
        return MILAC

    def bound(self, H: Tensor, objective: Objective, search: Search) -> Search:
        """With whatever its iteration must know of these problems."""
        return search

    def log_values(self, H: Tensor, objective: Objective, search: Search) -> Tensor:
        trace = Trace(runs := opened(H, objective, search))
        run(search, H, objective, runs, trace)
        return signed_log(trace.highest(trace.last[1:]))


class QuasiNewtonCourse(BandCourse):
    """Each layer learns the steps that gain most where it stands.

    A gradient through many steps of L-BFGS would be mostly noise.
    """

    def log_values(self, H: Tensor, objective: Objective, search: Search) -> Tensor:
        search = self.bound(H, objective, search._replace(starts=1))
        iteration, values = search.iteration, []
        with torch.no_grad():
            sample, now = iteration.starts(H, objective, search)
        now = take(now, np.unique(sample.cpu().numpy(), return_index=True)[1])
        for index in search.layers:
            now = iteration.step(H, objective, now, search.policy, index)
            lesson, now = now.lesson[:, 0], mapped(Tensor.detach, now)
            utility = iteration.link(now, objective).utility(objective)
            values.append((utility + TINY).log() + lesson - lesson.detach())
        return torch.stack(values, 1)


class DigitalMilacCourse(QuasiNewtonCourse):
    part, truth_name = "digital_milac", "digital-milac"

    def transmitter(self, users: int, antennas: int) -> Architecture:
        return DIGITAL_MILAC

    def truth(self, H: np.ndarray) -> Request:
        return Request(classical.digital_milac, H, self.system, self.asked, 32)

    def solve(self, model: UnfoldedSolver, H: np.ndarray) -> Design:
        return model.solve(H, self.system, architecture="digital-milac", **self.asked)
