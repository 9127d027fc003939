"""Batches of reduced problems for Lightning."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import lightning
import numpy as np
import torch
from torch import Tensor
from torch.utils.data import DataLoader

import classical
from classical.caching import Request, solve_cached
from classical.objective import Objective
from classical.reduced.problem import gains, gram_root, milac_objective
from classical.reduced.starts import opening_power, water_filling
from data import ChannelSource
from milac import Design, System
from milac.arrays import aligned
from milac.support.workers import Workers
from unfold.settings import TrainingSettings
from unfold.training.mixture import Group, training_groups

TEACHERS: dict[str, Any] = {"best": classical.best_known, "dinkelbach": classical.dinkelbach}
# At the paper's gains the start alone is almost optimal; stronger channels show the learning.
VALIDATION_GAINS_DB = {"val": 0.0, "val_27db": 27.0}
EE_SHARE, SE_SHARE = 0.55, 0.2  # of the etas in training; the rest lie between


class Batch(NamedTuple):
    G: Tensor  # [samples, K, K]
    objective: Tensor  # `Objective.table()`
    teacher_utility: Tensor  # [samples] in nats and watts; NaN without labels
    teacher_rates: Tensor  # [samples, K] nats


class StepwiseData(lightning.LightningDataModule):
    """A batch depends only on the seed, the step and the rank, so a resumed run repeats it."""

    def __init__(
        self,
        source: ChannelSource,
        system: System,
        settings: TrainingSettings,
        workers: Workers | None = None,
    ) -> None:
        super().__init__()
        self.system, self.settings, self.workers = system, settings, workers or Workers()
        H = source.draw(settings.validation_samples, "validation", 0)
        self.validation_channels = [
            H * 10 ** (gain_db / 20) for gain_db in VALIDATION_GAINS_DB.values()
        ]

    def _ground_truth(self) -> list[Design]:
        raise NotImplementedError

    def batch(self, step: int, rank: int = 0) -> Any:
        raise NotImplementedError

    def prepare_data(self) -> None:
        """One process fills the cache, and every rank then reads it."""
        self._ground_truth()

    def train_dataloader(self) -> DataLoader[Any]:
        """The steps up to the next validation, which make one epoch."""
        assert self.trainer is not None
        rank, first = self.trainer.global_rank, self.trainer.global_step
        steps = range(first, min(first + self.settings.validate_every, self.settings.steps))
        return loader(steps, lambda step: self.batch(step, rank))


class ChannelData(StepwiseData):
    """The paper's problem."""

    def __init__(
        self,
        source: ChannelSource,
        system: System,
        settings: TrainingSettings,
        workers: Workers | None = None,
    ) -> None:
        super().__init__(source, system, settings, workers)
        self.groups = training_groups(source, system, settings)
        self.tables: list[tuple[Tensor, ...]] = []

    def _ground_truth(self) -> list[Design]:
        labelled = [Group(H, self.system) for H in self.validation_channels]
        labelled += self.groups if self.settings.loss == "supervised" else []
        requests = [Request(TEACHERS[self.settings.teacher], *group) for group in labelled]
        return solve_cached(requests, self.workers, "ground truth")

    def setup(self, stage: str) -> None:
        truth, count = self._ground_truth(), len(VALIDATION_GAINS_DB)
        self.workers.release()
        self.validation_truth, labels = truth[:count], truth[count:]
        self.tables = joined_by_users(
            _table(group, labels[index] if labels else None)
            for index, group in enumerate(self.groups)
        )

    def batch(self, step: int, rank: int = 0) -> Batch:
        columns, random = sampled_rows(self.tables, self.settings, step, rank)
        batch = Batch(*columns)
        if not self.settings.tradeoff or self.settings.loss == "supervised":
            return batch
        return batch._replace(objective=at_random_etas(batch.G, batch.objective, random))

    def val_dataloader(self) -> DataLoader[Any]:
        """(H, ground-truth EE) for each of VALIDATION_GAINS_DB."""
        return loader(
            self.validation_truth, lambda truth: [*map(torch.tensor, (truth.H, truth.ee))]
        )


def loader(items: Sequence[Any], make: Any) -> DataLoader[Any]:
    return DataLoader(items, batch_size=None, collate_fn=make)  # type: ignore[arg-type]


def joined_by_users(tables: Iterable[tuple[Tensor, ...]]) -> list[tuple[Tensor, ...]]:
    """One table for each shape of the first column, which is [samples, ..., K, K or N]."""
    by_shape: dict[Any, list[tuple[Tensor, ...]]] = {}
    for table in tables:
        by_shape.setdefault(table[0].shape[1:], []).append(table)
    return [tuple(map(torch.cat, zip(*parts, strict=True))) for parts in by_shape.values()]


def sampled_rows(
    tables: Sequence[tuple[Tensor, ...]], settings: TrainingSettings, step: int, rank: int
) -> tuple[tuple[Tensor, ...], np.random.Generator]:
    """A batch from one of the tables, and the generator that drew it."""
    sizes = np.array([len(table[0]) for table in tables])
    # All ranks take the same K, so that none waits for another.
    which = np.random.default_rng([settings.seed, step]).choice(len(sizes), p=sizes / sizes.sum())
    table, random = tables[which], np.random.default_rng([settings.seed, step, rank + 1])
    count = settings.batch_size
    if settings.mixture == "wide":  # a large K costs more, and teaches more, for each channel
        count = max(1, round(count * min(1.0, (4 / table[0].shape[-2]) ** 1.5)))
    rows = torch.from_numpy(random.integers(sizes[which], size=count))
    return tuple(column[rows] for column in table), random


def at_random_etas(G: Tensor, objectives: Tensor, random: np.random.Generator) -> Tensor:
    """A table of objectives for G [samples, K, K or N], each at an eta of its own."""
    eta = (random.random(len(G)) - EE_SHARE) / (1 - EE_SHARE - SE_SHARE)
    return _at_eta(G, Objective.from_table(objectives), torch.tensor(eta.clip(0, 1))).table()


def _table(group: Group, label: Design | None) -> Batch:
    H = torch.from_numpy(aligned(group.H))
    objective = milac_objective(H, group.system)
    rates = torch.full(H.shape[:2], torch.nan, dtype=torch.double)
    utility = rates[:, 0]
    if label is not None:
        rates = torch.from_numpy(np.log1p(label.sinr))
        utility = objective.utility(rates, torch.from_numpy(label.total_power))
    return Batch(gram_root(H), objective.table(), utility, rates)


def _at_eta(G: Tensor, objective: Objective, eta: Tensor) -> Objective:
    """Against interference-free references, which are near enough to train on."""
    g, alpha, ends = gains(G), objective.alpha[:, None], []
    for end, guess in (
        (objective.for_se(), objective.budget),
        (objective, opening_power(objective)),
    ):
        p = water_filling(g, end, guess)
        rates = torch.log1p(alpha**2 * g * p / (1 + alpha * (1 - alpha) * g * p))
        ends.append(end.utility(rates, end.total_power(p.sum(-1))))
    return objective.at_eta(eta, *ends)
