"""Lightning's data, from the course of the problem that the settings describe."""

from collections.abc import Sequence
from typing import Any

import lightning
import torch
from torch.utils.data import DataLoader

from classical.caching import solve_cached
from data import ChannelSource
from milac import Design, System
from milac.support.workers import Workers
from unfold.settings import TrainingSettings
from unfold.training.band import BandCourse, DigitalMilacCourse
from unfold.training.boards import BoardCourse
from unfold.training.cells import CellsCourse
from unfold.training.course import Course
from unfold.training.evolution import ManyUsersCourse
from unfold.training.floors import FloorCourse
from unfold.training.general import AmplifierCourse, GeneralCourse
from unfold.training.paper import PaperCourse
from unfold.training.parts import PartsCourse

VALIDATION_GAINS_DB = Course.validation_gains_db
_COURSES = PaperCourse, FloorCourse, BandCourse, DigitalMilacCourse, ManyUsersCourse, PartsCourse
_ON_THE_MODEL = GeneralCourse, AmplifierCourse, BoardCourse, CellsCourse
COURSES: dict[str, Any] = {each.part: each for each in (*_COURSES, *_ON_THE_MODEL)}


class ChannelData(lightning.LightningDataModule):
    """A batch depends only on the seed, the step and the rank, so a resumed run repeats it.

    `course` is by default for the source's band, if any, and the settings' architecture.
    """

    def __init__(
        self,
        source: ChannelSource,
        system: System,
        settings: TrainingSettings,
        workers: Workers | None = None,
        course: Course | None = None,
    ) -> None:
        super().__init__()
        name = "band" if source.settings.band else "paper"
        name = name if settings.architecture == "milac" else "digital_milac"
        self.course = course or COURSES[name](source, system, settings, {})
        self.settings, self.workers = settings, workers or Workers()
        H = source.draw(settings.validation_samples, "validation", 0)
        gains_db = self.course.validation_gains_db.values()
        self.validation_channels = [H * 10 ** (db / 20) for db in gains_db]

    def _ground_truth(self) -> list[Design]:
        requests = [
            *map(self.course.truth, self.validation_channels),
            *self.course.label_requests(),
        ]
        return solve_cached(requests, self.workers, "ground truth")

    def prepare_data(self) -> None:
        """One process fills the cache, and every rank then reads it."""
        self._ground_truth()

    def setup(self, stage: str) -> None:
        truth, count = self._ground_truth(), len(self.validation_channels)
        self.workers.release()
        self.validation_truth = truth[:count]
        self.course.prepare(truth[count:])

    def batch(self, step: int, rank: int = 0) -> Any:
        return self.course.batch(step, rank)

    def train_dataloader(self) -> DataLoader[Any]:
        """The steps up to the next validation, which make one epoch."""
        assert self.trainer is not None
        rank, first = self.trainer.global_rank, self.trainer.global_step
        steps = range(first, min(first + self.settings.validate_every, self.settings.steps))
        return _loader(steps, lambda step: self.batch(step, rank))

    def val_dataloader(self) -> DataLoader[Any]:
        """(H, ground-truth EE, floors met) for each of the course's gains."""

        def tensors(truth: Design) -> list[torch.Tensor]:
            return [*map(torch.tensor, (truth.H, truth.priority_ee, truth.meets_floor.sum(-1)))]

        return _loader(self.validation_truth, tensors)


def _loader(items: Sequence[Any], make: Any) -> DataLoader[Any]:
    return DataLoader(items, batch_size=None, collate_fn=make)  # type: ignore[arg-type]
