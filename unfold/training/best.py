"""A training's best state on the validation channels, the untrained one included."""

from collections.abc import Iterable
from typing import Any

import lightning
import numpy as np
import torch
from lightning.pytorch.callbacks import Callback
from torch import Tensor

from milac.support.overrides import is_ours
from unfold.training.module import Task
from unfold.training.seeding import seeded

ROUNDING = 1e-6  # of a share: two states that both reach the optimum differ by less
# At the paper's gain the starts are optimal, and the steps that strong channels need lose less.
WIDE_ALLOWANCE = 1e-4
# A few steps on a user's class show that its parameters train, and validation cannot rank them.
OWN_CLASS_ALLOWANCE = 1e-3


def merit(validation: dict[str, float], is_wide: bool, allowance: float = 0.0) -> float:
    """The share of the ground truth; for a wide mixture, its mean over the validation sets.

    A gain on stronger channels must not pay for a real loss against the untrained state on the
    user's.
    """
    allowance += WIDE_ALLOWANCE if is_wide else ROUNDING
    if validation["val/ratio"] < validation["val/untrained_ratio"] - allowance:
        return -np.inf
    ratios = [value for name, value in validation.items() if name.endswith("/ratio")]
    return float(
        np.nan_to_num(np.mean(ratios) if is_wide else validation["val/ratio"], nan=-np.inf)
    )


class BestState(Callback):
    """Of equal states it keeps the later. A checkpoint has its record beside the last weights."""

    def __init__(self, task: Task, checkpoint: dict[str, Any]) -> None:
        self.task, self.first_step = task, checkpoint.get("global_step", 0)
        self.best: dict[str, Any] = checkpoint.get("best", {})

    def on_fit_start(self, trainer: lightning.Trainer, *_: Any) -> None:
        """Without a record, the untrained state and the checkpoint's own are the candidates."""
        task, is_recorded = self.task, bool(self.best)
        batches, present = trainer.datamodule.val_dataloader(), task.state()  # type: ignore[attr-defined]
        if not is_recorded:
            task.restore(task.untrained_state)
            self._validate(batches, 0)
            task.restore(present)
        task.untrained_ratios = {
            name: value for name, value in self.best["validation"].items() if "/untrained_" in name
        }
        if self.first_step and not is_recorded:
            self._validate(batches, self.first_step)

    def _validate(self, batches: Iterable[list[Tensor]], step: int) -> None:
        """As the trainer's own loop would, which cannot run before the first step."""
        task, modes = self.task, {each: each.training for each in self.task.modules()}
        task.eval()
        with torch.no_grad(), seeded(task.settings.seed):
            for index, batch in enumerate(batches):
                task.validation_step(batch, index)
        for each, mode in modes.items():
            each.training = mode
        if not step:
            task.validation |= {
                name.replace("/", "/untrained_"): value
                for name, value in task.validation.items()
                if name.endswith("/ratio")
            }
        self._consider(step)

    def on_validation_end(self, trainer: lightning.Trainer, *_: Any) -> None:
        self._consider(trainer.global_step)

    def _consider(self, step: int) -> None:
        found, is_wide = self.task.validation, self.task.settings.mixture == "wide"
        found["step"] = step
        allowance = 0.0 if is_ours(type(self.task.model)) else OWN_CLASS_ALLOWANCE
        rival = self.best.get("validation", found)
        needed = merit(rival, is_wide, allowance) - (0.0 if rival["step"] else allowance)
        if merit(found, is_wide, allowance) >= needed:
            self.best = {"validation": dict(found), "weights": self.task.state()}

    def on_save_checkpoint(self, trainer: Any, task: Any, checkpoint: dict[str, Any]) -> None:
        checkpoint["best"] = self.best

    def restore(self) -> dict[str, float]:
        """Give the model the best state. Returns its figures, with its "step"."""
        self.task.restore(self.best["weights"])
        return dict(self.best["validation"])
