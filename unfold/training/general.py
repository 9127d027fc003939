"""The course for a user's own `Problem`, which trains the general layers."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

import classical
from classical.caching import Request
from classical.general.solving import Solver
from classical.outer import mapped, take
from milac import Design, System
from milac.own_problem import OwnProblem
from unfold.calling import Call
from unfold.network import UnfoldedSolver
from unfold.training import losses
from unfold.training.batches import sampled_rows
from unfold.training.course import Course

WIDE_GAINS_DB = (0.0, 27.0)  # a wide mixture draws each channel's gain from this range


def ground_truth(H: np.ndarray, system: System, problem: OwnProblem, **flags: Any) -> Design:
    return classical.solve(problem(H, system, **flags))


class GeneralCourse(Course):
    """`asked` has the `problem`. Each layer learns the steps that gain most where it stands."""

    part, truth_name = "general", "classical"
    emphasis, blur, chunk = 0, 2.0, 32

    def _problem(self, H: np.ndarray) -> Any:
        flags = {name: value for name, value in self.asked.items() if name != "problem"}
        return self.asked["problem"](H, self.system, **flags)

    def prepare(self, labels: Sequence[Design] = ()) -> None:
        settings = self.settings
        H = self.source.draw(settings.train_samples, "train", settings.seed)
        if settings.mixture == "wide":
            gains_db = np.random.default_rng([settings.seed, 2]).uniform(*WIDE_GAINS_DB, len(H))
            H = H * 10 ** (gains_db / 20).reshape(-1, *[1] * (H.ndim - 1))
        self.tables = [(torch.tensor(H),)]

    def batch(self, step: int, rank: int) -> tuple[Tensor, ...]:
        return sampled_rows(self.tables, self.settings, step, rank)[0]

    def loss(self, model: UnfoldedSolver, batch: Any) -> tuple[Tensor, dict[str, Any]]:
        problem = self._problem(batch[0].numpy(force=True)).checked
        solver, channel, objective = Solver.of(
            *Call(model, problem.system).general_arguments(problem)
        )
        search = solver.search
        objective = objective.for_se() if problem.eta else objective
        with torch.no_grad():
            runs = solver.opened(channel, objective).winners()
        now, iteration, values = runs.now, solver.search.iteration, []
        channel = take(channel, runs.sample)
        for index in search.layers:
            now = iteration.step(channel, objective, now, search.policy, index)
            lesson, now = now.lesson[:, 0].nan_to_num(), mapped(Tensor.detach, now)
            values.append(now.level.clamp(min=-10) + lesson - lesson.detach())
        return -losses.over_layers(torch.stack(values, 1), self.emphasis), {}

    def truth(self, H: np.ndarray) -> Request:
        return Request(ground_truth, H, self.system, self.asked, self.chunk)

    def solve(self, model: UnfoldedSolver, H: np.ndarray) -> Design:
        return model.solve(self._problem(H))
