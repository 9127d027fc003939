"""Training one problem's `Schedule`: what a problem provides, and Lightning's side of it."""

import warnings
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.utils.data import DataLoader

from classical.caching import Request, solve_cached
from classical.minorisers import TINY
from classical.objective import Objective
from data import ChannelSource
from milac import Design, System
from milac.support.workers import Workers
from unfold.network import UnfoldedSolver
from unfold.settings import TrainingSettings
from unfold.training import losses
from unfold.training.datamodule import VALIDATION_GAINS_DB, StepwiseData, loader
from unfold.training.module import Task


class Course(ABC):
    """A problem's training data, its layers' values, and its ground truth."""

    part: str  # the name of its `Schedule` in the model
    emphasis, blur = 2, 0.0  # for `losses.over_layers` and `losses.for_each_sample`

    def __init__(
        self,
        source: ChannelSource,
        system: System,
        settings: TrainingSettings,
        asked: dict[str, Any],
    ) -> None:
        """`asked` are the solvers' keyword arguments, such as `min_rates`."""
        self.source, self.system, self.settings, self.asked = source, system, settings, asked

    @abstractmethod
    def prepare(self) -> None:
        """Draw the training problems."""

    @abstractmethod
    def batch(self, step: int, rank: int) -> tuple[Tensor, ...]:
        """Tensors with samples on their first axis, set by the seed, step and rank alone."""

    @abstractmethod
    def log_values(self, batch: tuple[Tensor, ...], table: Tensor) -> Tensor:
        """[samples, layers] to maximise, for a table [layers, samples, steps, features]."""

    @abstractmethod
    def truth(self, H: np.ndarray) -> Request:
        """The ground truth for validation channels."""

    @property
    def truth_name(self) -> str:
        """The method of evaluate.py that `truth` runs."""
        return self.settings.teacher

    def warn_of_lost_floors(self, objectives: Tensor) -> None:
        """For the given setting's table of objectives, with the floors that can be met."""
        kept = Objective.from_table(objectives).floors
        if np.any(self.asked.get("min_rates", 0)) and not kept.any():
            warnings.warn(
                "no training channel can meet any floor of --min-rates, so the layers do not "
                "learn from them; lower them",
                stacklevel=1,
            )

    def task(self, model: UnfoldedSolver) -> Task:
        return CourseTask(model, self)

    def solve(self, model: UnfoldedSolver, H: np.ndarray) -> Design:
        return model.solve(H, self.system, **self.asked)


class CourseData(StepwiseData):
    def __init__(self, course: Course, workers: Workers | None = None) -> None:
        super().__init__(course.source, course.system, course.settings, workers)
        self.course = course

    def _ground_truth(self) -> list[Design]:
        requests = [self.course.truth(H) for H in self.validation_channels]
        return solve_cached(requests, self.workers, "ground truth")

    def setup(self, stage: str) -> None:
        self.validation_truth = self._ground_truth()
        self.workers.release()
        self.course.prepare()

    def batch(self, step: int, rank: int = 0) -> Any:
        return self.course.batch(step, rank)

    def val_dataloader(self) -> DataLoader[Any]:
        """(H, ground-truth EE, floors met) for each of VALIDATION_GAINS_DB."""

        def tensors(truth: Design) -> list[Tensor]:
            return [*map(torch.tensor, (truth.H, truth.priority_ee, truth.meets_floor.sum(-1)))]

        return loader(self.validation_truth, tensors)


class CourseTask(Task):
    def __init__(self, model: UnfoldedSolver, course: Course) -> None:
        super().__init__(model, course.system, course.settings)
        self.course, self.part = course, course.part

    def parameter_groups(self) -> list[dict[str, Any]]:
        return [{"params": [self.model.schedules()[self.part].table]}]

    def training_step(self, batch: tuple[Tensor, ...], index: int) -> Tensor:
        table = losses.for_each_sample(
            self.model.schedules()[self.part].table, len(batch[0]), self.course.blur
        )
        loss = (
            -losses.over_layers(self.course.log_values(batch, table), self.course.emphasis)
            + self.model.untouched()
        )
        self.log("train/loss", loss, prog_bar=True, batch_size=len(batch[0]))
        return loss

    def validation_step(self, batch: list[Tensor], index: int) -> None:
        """A design that meets fewer floors than the truth counts as zero."""
        H, truth, floors_met = (each.cpu().numpy() for each in batch)
        found, model = {}, self.model
        for label, each in (
            ("untrained_", model.untrained()),
            ("tuned_", model.tuned()),
            ("", model),
        ):
            design = self.course.solve(each, H)
            ee = design.priority_ee * (design.meets_floor.sum(-1) >= floors_met)
            found[f"{label}ratio"] = ee.mean() / (truth.mean() + TINY)
        found |= {
            "ee_mbit_per_j": design.ee.mean() / 1e6,
            "se_bit_per_hz": design.se.mean(),
            "worst_ratio": ((ee + TINY) / (truth + TINY)).min(),
            "floors_met": design.meets_floor.sum(-1).mean(),
        }
        logged = {f"{[*VALIDATION_GAINS_DB][index]}/{name}": float(v) for name, v in found.items()}
        self.validation |= logged
        schedule = model.schedules()[self.part]
        for layer, row in enumerate(schedule.array(), 1):
            for name, value in zip(schedule.steps.names, row[:, 0], strict=True):
                logged[f"step_sizes_{self.part}_{name}/{layer:02}"] = float(value)
        if self.logger is not None and self.trainer.is_global_zero:
            self.logger.log_metrics(logged, self.global_step)
