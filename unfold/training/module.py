"""The LightningModule: the loss, the optimiser, and what TensorBoard shows."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import lightning
import torch
from lightning.pytorch.loggers import TensorBoardLogger
from matplotlib.figure import Figure
from torch import Tensor

from classical.minorisers import TINY, rate_minoriser
from milac import System
from unfold.layer import STEP_NAMES
from unfold.network import UnfoldedSolver
from unfold.settings import TrainingSettings
from unfold.storage import stored_form
from unfold.training import losses
from unfold.training.datamodule import VALIDATION_GAINS_DB, Batch
from unfold.unrolling import unroll

GRADIENT_LIMIT = 0.05
WARM_UP_SHARE = 0.1
BOUNDARY_CHANNELS, BOUNDARY_ETAS = 16, [step / 10 for step in range(11)]


class Task(lightning.LightningModule):
    """The optimiser and the checkpoint, which all problems share."""

    def __init__(self, model: UnfoldedSolver, system: System, settings: TrainingSettings) -> None:
        super().__init__()
        self.model, self.system, self.settings = model, system, settings
        self.skipped_steps = 0
        self.validation: dict[str, float] = {}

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

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint.update(stored_form(self.model), skipped_steps=self.skipped_steps)
        checkpoint["validation"] = self.validation

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self.skipped_steps, self.validation = checkpoint["skipped_steps"], checkpoint["validation"]


class UnfoldingTask(Task):
    """The paper's problem."""

    def parameter_groups(self) -> list[dict[str, Any]]:
        decoder = self.model.predictor.decoder  # each of its entries moves all layers
        apart = {decoder, *(schedule.table for schedule in self.model.schedules().values())}
        apart |= {*self.model.proposer.parameters()}
        return [
            {"params": [each for each in self.parameters() if each not in apart]},
            {"params": [decoder], "lr": self.settings.learning_rate / 3},
        ]

    def training_step(self, batch: Batch, index: int) -> Tensor:
        objective = self.model.objective.from_table(batch.objective)
        every_layer = replace(self.model.settings, tolerance=0.0)
        clip = partial(losses.clip_sample_gradients, samples=len(batch.G))
        run = unroll(batch.G, objective, self.model.layer, every_layer, clip)
        if self.settings.loss == "supervised":
            rates = rate_minoriser(batch.G @ run.Y * run.s[:, None], objective.alpha).rates
            loss = losses.supervised_loss(run, rates, batch.teacher_utility, batch.teacher_rates)
        else:
            loss = losses.unsupervised_loss(run)
        gain = (run.history[:, -1] + TINY) / (run.history[:, 0] + TINY)
        logged = {"train/loss": loss, "train/log_gain_over_start": gain.log().mean()}
        self.log_dict(logged, prog_bar=True, batch_size=len(batch.G))
        return loss + self.model.untouched()

    def validation_step(self, batch: list[Tensor], index: int) -> None:
        H, truth = batch
        steps: list[tuple[Tensor, ...]] = []
        with self.model.predictor.register_forward_hook(lambda _, __, out: steps.append(out)):
            design = self.model(H, self.system)
        untrained, tuned = (
            twin.to(self.device) for twin in (self.model.untrained(), self.model.tuned())
        )
        found = {
            "ee_mbit_per_j": design.ee.mean() / 1e6,
            "se_bit_per_hz": design.se.mean(),
            "ratio": design.ee.mean() / (truth.mean() + TINY),
            "worst_ratio": ((design.ee + TINY) / (truth + TINY)).min(),
        }
        for name, control in (("untrained", untrained), ("tuned", tuned)):
            ee = control(H, self.system).ee
            found[f"{name}_ratio"] = ee.mean() / (truth.mean() + TINY)
        part = [*VALIDATION_GAINS_DB][index]
        logged = {f"{part}/{name}": float(value) for name, value in found.items()}
        self.validation |= logged
        for layer, ee in enumerate(design.history.mean(0) / 1e6):
            logged[f"{part}_ee_per_layer/{layer:02}"] = float(ee)
        if index == 0:
            logged |= _median_steps(steps)
        if self.logger is None or not self.trainer.is_global_zero:
            return
        self.logger.log_metrics(logged, self.global_step)
        if self.settings.tradeoff and isinstance(self.logger, TensorBoardLogger):
            figure = self._boundary_figure(H[:BOUNDARY_CHANNELS], untrained)
            self.logger.experiment.add_figure(f"{part}/boundary", figure, self.global_step)

    def _boundary_figure(self, H: Tensor, untrained: UnfoldedSolver) -> Figure:
        figure = Figure(figsize=(5, 3.5), layout="constrained")
        axes = figure.subplots()
        for label, model in (("trained", self.model), ("untrained", untrained)):
            design = model.solve(H, self.system, BOUNDARY_ETAS).numpy()
            axes.plot(design.se.mean(0), design.ee.mean(0) / 1e6, marker="o", label=label)
        axes.set(xlabel="SE (bit/s/Hz)", ylabel="EE (Mbit/J)")
        axes.legend()
        return figure


def _median_steps(steps: list[tuple[Tensor, ...]]) -> dict[str, float]:
    """Each layer's typical steps, as multiples of the paper's."""
    medians = {}
    for layer, values in enumerate(steps, 1):
        for name, value in zip(STEP_NAMES, values, strict=True):
            shown = value.median().exp() if name.startswith("log_") else value.median()
            medians[f"step_sizes_{name.removeprefix('log_')}/{layer:02}"] = float(shown)
    return medians
