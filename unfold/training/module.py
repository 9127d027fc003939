"""The LightningModule: the loss, the optimiser, and what TensorBoard shows."""

import copy
import math
import warnings
from typing import Any

import lightning
import torch
from lightning.pytorch.loggers import TensorBoardLogger
from matplotlib.figure import Figure
from torch import Tensor

from classical.minorisers import TINY
from milac import System
from unfold.problems import KINDS
from unfold.settings import TrainingSettings
from unfold.storage import stored_form
from unfold.training.course import Course
from unfold.training.datamodule import VALIDATION_GAINS_DB

GRADIENT_LIMIT = 0.05  # keeps one chaotic batch from swamping Adam's moments
WARM_UP_SHARE = 0.1  # of the steps, while those moments are still noise


class Task(lightning.LightningModule):
    """The optimiser and the checkpoint, which all problems share."""

    purpose = "training"

    def __init__(self, model: Any, system: System, settings: TrainingSettings) -> None:
        super().__init__()
        self.model, self.system, self.settings = model, system, settings
        self.skipped_steps = 0
        self.validation: dict[str, float] = {}  # of the last validation
        self.untrained_state, self.untrained_ratios = self.state(), dict[str, float]()

    def state(self) -> dict[str, Tensor]:
        """A copy of the weights that this training can change."""
        return {name: value.cpu().clone() for name, value in self.model.state_dict().items()}

    def restore(self, state: dict[str, Tensor]) -> None:
        self.model.load_state_dict(self.model.state_dict() | state)

    @property
    def is_logging(self) -> bool:
        """Not for the validations that come before the first step."""
        return self.logger is not None and self.trainer.is_global_zero and self.trainer.validating

    def record(self, figures: dict[str, Any]) -> None:
        """Note a validation's figures, and show them in TensorBoard."""
        found = {name: float(value) for name, value in figures.items()}
        sets = {name.split("/")[0] for name in found}
        found |= {n: ratio for n, ratio in self.untrained_ratios.items() if n.split("/")[0] in sets}
        self.validation |= found
        if self.logger and self.is_logging:
            self.logger.log_metrics(found, self.global_step)

    def on_before_optimizer_step(self, optimizer: torch.optim.Optimizer) -> None:
        """Skip a step whose gradient is not finite. Ranks share gradients, so they all agree."""
        trained = [each for group in optimizer.param_groups for each in group["params"]]
        if not torch.nn.utils.clip_grad_norm_(trained, GRADIENT_LIMIT).isfinite():
            optimizer.zero_grad(set_to_none=True)
            self.skipped_steps += 1
        self.log("train/skipped_steps", float(self.skipped_steps), batch_size=1)

    def parameter_groups(self) -> list[dict[str, Any]]:
        raise NotImplementedError

    def configure_optimizers(self) -> Any:
        rate, steps = self.settings.learning_rate, self.settings.steps
        optimizer = torch.optim.Adam(self.parameter_groups(), rate, betas=(0.9, 0.99))

        def factor(step: int) -> float:
            warm_up = min(1.0, (step + 1) / (WARM_UP_SHARE * steps))
            return warm_up * (0.505 + 0.495 * math.cos(math.pi * step / steps))

        schedule = torch.optim.lr_scheduler.LambdaLR(optimizer, factor)
        return [optimizer], [{"scheduler": schedule, "interval": "step"}]

    def stored_form(self) -> dict[str, Any]:
        return stored_form(self.model)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint.update(self.stored_form(), skipped_steps=self.skipped_steps)
        checkpoint["validation"] = self.validation

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self.skipped_steps, self.validation = checkpoint["skipped_steps"], checkpoint["validation"]


class UnfoldingTask(Task):
    """Trains the layers for the course of the trainer's `ChannelData`."""

    @property
    def course(self) -> Course:
        course: Course = self.trainer.datamodule.course  # type: ignore[attr-defined]
        return course

    def state(self) -> dict[str, Tensor]:
        """Without the layers that the base lends, which a resumed run takes from its checkpoint."""
        trained = self.model.provenance.get("trained")
        lent = tuple(f"{name}." for name in KINDS if trained and name != trained)
        return {name: each for name, each in super().state().items() if not name.startswith(lent)}

    def setup(self, stage: str) -> None:
        """The other problems' parameters rest, so that DDP does not wait for their gradients."""
        trained = set(self.course.parameters(self.model))
        self.resting = [p for p in self.parameters() if p.requires_grad and p not in trained]
        for parameter in self.resting:
            parameter.requires_grad_(False)

    def teardown(self, stage: str) -> None:
        for parameter in self.resting:
            parameter.requires_grad_(True)

    def parameter_groups(self) -> list[dict[str, Any]]:
        return self.course.parameter_groups(self.model)

    def training_step(self, batch: Any, index: int) -> Tensor:
        loss, logged = self.course.loss(self.model, batch)
        self.log_dict({"train/loss": loss} | logged, prog_bar=True, batch_size=len(batch[0]))
        return loss

    def on_before_optimizer_step(self, optimizer: torch.optim.Optimizer) -> None:
        own = self.model.named_parameters() if self.global_step == 0 else ()
        if unused := [name for name, each in own if each.requires_grad and each.grad is None]:
            warnings.warn(f"the loss does not depend on {', '.join(unused)}", stacklevel=1)
        self.course.smooth_gradients(self.model)
        super().on_before_optimizer_step(optimizer)

    def validation_step(self, batch: list[Tensor], index: int) -> None:
        """A design that meets fewer floors than the truth counts as zero."""
        H, truth, floors_met = (each.cpu().numpy() for each in batch)
        found, model, part = {}, self.model, [*VALIDATION_GAINS_DB][index]
        rivals = {"untrained_": model.untrained(), "tuned_": model.tuned(), "": model}
        for label, each in rivals.items():
            (bare := copy.copy(each)).solves_again = False  # which would hide what was learned
            design = self.course.solve(bare.eval(), H)
            ee = design.priority_ee * (design.meets_floor.sum(-1) >= floors_met)
            found[f"{label}ratio"] = ee.mean() / (truth.mean() + TINY)
        found |= {
            "ee_mbit_per_j": design.ee.mean() / 1e6,
            "se_bit_per_hz": design.se.mean(),
            "worst_ratio": ((ee + TINY) / (truth + TINY)).min(),
            "floors_met": design.meets_floor.sum(-1).mean(),
        }
        self.record({f"{part}/{name}": value for name, value in found.items()})
        if not (self.logger and self.is_logging):
            return
        logged = {}
        for tag, detail in self.course.details(model, H, part).items():
            if not isinstance(detail, Figure):
                logged[tag] = float(detail)
            elif isinstance(self.logger, TensorBoardLogger):
                self.logger.experiment.add_figure(tag, detail, self.global_step)
        self.logger.log_metrics(logged, self.global_step)
