"""Batches of reduced problems for Lightning."""

from collections.abc import Sequence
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


class ChannelData(lightning.LightningDataModule):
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
        self.groups = training_groups(source, system, settings)
        self.tables: list[Batch] = []

    def _ground_truth(self) -> list[Design]:
        labelled = [Group(H, self.system) for H in self.validation_channels]
        labelled += self.groups if self.settings.loss == "supervised" else []
        requests = [Request(TEACHERS[self.settings.teacher], *group) for group in labelled]
        return solve_cached(requests, self.workers, "ground truth")

    def prepare_data(self) -> None:
        """One process fills the cache, and every rank then reads it."""
        self._ground_truth()

    def setup(self, stage: str) -> None:
        truth, count = self._ground_truth(), len(VALIDATION_GAINS_DB)
        self.workers.release()
        self.validation_truth, labels = truth[:count], truth[count:]
        by_users: dict[int, list[Batch]] = {}
        for index, group in enumerate(self.groups):
            table = _table(group, labels[index] if labels else None)
            by_users.setdefault(group.H.shape[1], []).append(table)
        self.tables = [
            Batch(*map(torch.cat, zip(*parts, strict=True))) for parts in by_users.values()
        ]

    def batch(self, step: int, rank: int = 0) -> Batch:
        settings = self.settings
        sizes = np.array([len(table.G) for table in self.tables])
        # All ranks take the same K, so that none waits for another.
        which = np.random.default_rng([settings.seed, step]).choice(
            len(sizes), p=sizes / sizes.sum()
        )
        table, random = self.tables[which], np.random.default_rng([settings.seed, step, rank + 1])
        count = settings.batch_size
        if settings.mixture == "wide":  # a large K costs more, and teaches more, for each channel
            count = max(1, round(count * min(1.0, (4 / table.G.shape[1]) ** 1.5)))
        rows = torch.from_numpy(random.integers(sizes[which], size=count))
        batch = Batch(*(column[rows] for column in table))
        if not settings.tradeoff or settings.loss == "supervised":
            return batch
        eta = (random.random(count) - EE_SHARE) / (1 - EE_SHARE - SE_SHARE)
        plain = Objective.from_table(batch.objective)
        return batch._replace(
            objective=_at_eta(batch.G, plain, torch.tensor(eta.clip(0, 1))).table()
        )

    def train_dataloader(self) -> DataLoader[Any]:
        """The steps up to the next validation, which make one epoch."""
        assert self.trainer is not None
        rank, first = self.trainer.global_rank, self.trainer.global_step
        steps = range(first, min(first + self.settings.validate_every, self.settings.steps))
        return _loader(steps, lambda step: self.batch(step, rank))

    def val_dataloader(self) -> DataLoader[Any]:
        """(H, ground-truth EE) for each of VALIDATION_GAINS_DB."""
        return _loader(
            self.validation_truth, lambda truth: [*map(torch.tensor, (truth.H, truth.ee))]
        )


def _loader(items: Sequence[Any], make: Any) -> DataLoader[Any]:
    return DataLoader(items, batch_size=None, collate_fn=make)  # type: ignore[arg-type]


def _table(group: Group, label: Design | None) -> Batch:
    H = torch.from_numpy(aligned(group.H))
    rates = torch.full(H.shape[:2], torch.nan, dtype=torch.double)
    objective, utility = milac_objective(H, group.system), rates[:, 0]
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
