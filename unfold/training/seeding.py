"""The global generators, which a user's model may draw from, follow the run's seed."""

import contextlib
import random
from collections.abc import Iterator
from typing import Any

import lightning
import numpy as np
import torch
from lightning.pytorch.callbacks import Callback
from lightning.pytorch.utilities.seed import isolate_rng


def _seed_all(seed: int) -> None:
    torch.manual_seed(seed)
    np.random.seed(seed)  # noqa: NPY002
    random.seed(seed)


@contextlib.contextmanager
def seeded(seed: int) -> Iterator[None]:
    """PyTorch's, NumPy's and Python's generators start at `seed`, and are put back afterwards."""
    with isolate_rng(include_cuda=torch.cuda.is_initialized()):
        _seed_all(seed)
        yield


class StepSeeds(Callback):
    """A step's draws depend on the seed, the step and the rank alone, so a resumed run repeats
    them. All validations share theirs, so that they differ by the weights alone.
    """

    def __init__(self, seed: int) -> None:
        self.seed = seed

    def on_train_batch_start(self, trainer: lightning.Trainer, *_: Any) -> None:
        key = [self.seed, trainer.global_step, trainer.global_rank + 1, 2]
        _seed_all(int(np.random.SeedSequence(key).generate_state(1)[0]))

    def on_validation_epoch_start(self, *_: Any) -> None:
        _seed_all(self.seed)
