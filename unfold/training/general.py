"""The courses of the layers that run on the model: for a user's `Problem`, and real amplifiers."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

import classical
from classical.caching import Request
from classical.general.solving import Solver
from classical.iterating import Runs
from classical.objective import Objective
from classical.outer import mapped, take
from milac import Design, Problem, System
from milac.design import concatenate
from milac.stages.channel import Channel
from unfold.calling import Call
from unfold.network import UnfoldedSolver
from unfold.training import losses
from unfold.training.batches import sampled_rows
from unfold.training.course import Course

WIDE_GAINS_DB = (0.0, 27.0)  # a wide mixture draws each channel's gain from this range
# Over the budget: the range of peaks that an amplifier without a size trains on, and validates on.
SIZES_DB, VALIDATION_SIZES_DB = (-20.0, 12.0), (-16.0, -8.0, 0.0, 10.0)


def _lacks_size(asked: dict[str, Any]) -> bool:
    return "amplifier" in asked and not asked["amplifier"].has_size


def problem_at(asked: dict[str, Any], H: np.ndarray, system: System, peak_dbm: float) -> Problem:
    """`asked` has the `problem` and its flags. An amplifier without a size takes that one."""
    flags = {name: value for name, value in asked.items() if name != "problem"}
    if _lacks_size(asked):
        flags["amplifier"] = replace(flags["amplifier"], peak_dbm=peak_dbm)
    problem: Problem = asked["problem"](H, system, **flags)
    return problem


def _validated(
    solve: Callable[[Problem], Design], asked: dict[str, Any], H: np.ndarray, system: System
) -> Design:
    """Without a size, each part of H takes another."""
    sizes = VALIDATION_SIZES_DB[: len(H) if _lacks_size(asked) else 1]
    parts = zip(np.array_split(H, len(sizes)), sizes, strict=True)
    return concatenate(
        [solve(problem_at(asked, own, system, system.power_dbm + db)) for own, db in parts]
    )


def ground_truth(H: np.ndarray, system: System, **asked: Any) -> Design:
    return _validated(classical.solve, asked, H, system)


class GeneralCourse(Course):
    """`asked` has the `problem`. Each layer learns the steps that gain most where it stands."""

    part, truth_name = "general", "classical"
    emphasis, blur, chunk = 0, 2.0, 32

    def prepare(self, labels: Sequence[Design] = ()) -> None:
        settings = self.settings
        H = self.source.draw(settings.train_samples, "train", settings.seed)
        if settings.mixture == "wide":
            gains_db = np.random.default_rng([settings.seed, 2]).uniform(*WIDE_GAINS_DB, len(H))
            H = H * 10 ** (gains_db / 20).reshape(-1, *[1] * (H.ndim - 1))
        self.tables = [(torch.tensor(H),)]

    def batch(self, step: int, rank: int) -> tuple[Tensor, ...]:
        """The channels, and a size for the amplifiers."""
        (H,), random = sampled_rows(self.tables, self.settings, step, rank)
        return H, torch.tensor(self.system.power_dbm + random.uniform(*SIZES_DB))

    def problem(self, batch: Any) -> Problem:
        return problem_at(self.asked, batch[0].numpy(force=True), self.system, float(batch[1]))

    def solver(self, model: UnfoldedSolver, batch: Any) -> tuple[Solver, Channel, Objective]:
        problem = self.problem(batch).checked
        solver, channel, objective = Solver.of(
            *Call(model, problem.system).general_arguments(problem, self.part)
        )
        return solver, channel, objective.for_se() if problem.eta else objective

    def lessons(self, solver: Solver, channel: Channel, objective: Objective, runs: Runs) -> Tensor:
        """The mean merit over the layers, with the slopes of each one's own gain."""
        search, values = solver.search, []
        now, channel = mapped(Tensor.detach, runs.now), take(channel, runs.sample)
        for index in search.layers:
            now = search.iteration.step(channel, objective, now, search.policy, index)
            lesson, now = now.lesson[:, 0].nan_to_num(), mapped(Tensor.detach, now)
            values.append(now.level.clamp(min=-10) + lesson - lesson.detach())
        return losses.over_layers(torch.stack(values, 1), self.emphasis)

    def loss(self, model: UnfoldedSolver, batch: Any) -> tuple[Tensor, dict[str, Any]]:
        solver, channel, objective = self.solver(model, batch)
        with torch.no_grad():
            runs = solver.opened(channel, objective).winners()
        return -self.lessons(solver, channel, objective, runs), {}

    def truth(self, H: np.ndarray) -> Request:
        chunk = len(H) if _lacks_size(self.asked) else self.chunk
        return Request(ground_truth, H, self.system, self.asked, chunk)

    def solve(self, model: UnfoldedSolver, H: np.ndarray) -> Design:
        return _validated(model.solve, self.asked, H, self.system)


class AmplifierCourse(GeneralCourse):
    part = "amplifiers"
