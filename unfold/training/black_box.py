"""Training an MLP or a GNN, with the unfolded solver's data, loss, optimiser and run folder."""

import contextlib
import tempfile
import warnings
from dataclasses import fields, replace
from typing import Any

from torch import Tensor

import milac
from classical.minorisers import TINY
from classical.objective import Objective
from classical.reduced.problem import standing
from data import ChannelSettings, open_channels, with_carrier
from data.carrier import carrier_record
from milac import System
from milac.support.command import flag, say
from milac.support.runs import CHANNELS_INPUT, claimed_folder, default_settings, flat_settings
from milac.support.signals import stopping_on_signals
from milac.support.threads import limited_threads
from milac.support.workers import Workers
from unfold.black_boxes.settings import ModelSettings
from unfold.black_boxes.solver import BlackBox
from unfold.black_boxes.storage import read_black_box, save_black_box, stored_form
from unfold.settings import TrainingRunSettings, TrainingSettings
from unfold.training.datamodule import VALIDATION_GAINS_DB, ChannelData
from unfold.training.module import Task
from unfold.training.paper import Batch
from unfold.training.run import OUTPUTS, _trainer

RATE_SHARE = 0.1  # of --learning-rate, whose default suits step sizes and not weight matrices
MAX_BATCH_ENTRIES = 1 << 27  # of batch_size x depth x width x K^2, at about 10 bytes each


class BlackBoxTask(Task):
    def __init__(self, box: BlackBox, system: System, settings: TrainingSettings) -> None:
        super().__init__(box, system, settings)  # type: ignore[arg-type]

    @property
    def box(self) -> BlackBox:
        assert isinstance(box := self.get_submodule("model"), BlackBox)
        return box

    def parameter_groups(self) -> list[dict[str, Any]]:
        return [{"params": [*self.parameters()], "lr": RATE_SHARE * self.settings.learning_rate}]

    def training_step(self, batch: Batch, index: int) -> Tensor:
        objective = Objective.from_table(batch.objective)
        loss = -(standing(batch.G, objective, self.box(batch.G, objective)).utility + TINY).log()
        self.log("train/loss", loss.mean(), prog_bar=True, batch_size=len(batch.G))
        return loss.mean()

    def validation_step(self, batch: list[Tensor], index: int) -> None:
        (H, truth, _), part = batch, [*VALIDATION_GAINS_DB][index]
        ee = self.box.solve(H, self.system).ee
        found = {
            f"{part}/ee_mbit_per_j": float(ee.mean() / 1e6),
            f"{part}/ratio": float(ee.mean() / (truth.mean() + TINY)),
            f"{part}/worst_ratio": float(((ee + TINY) / (truth + TINY)).min()),
        }
        self.validation |= found
        if self.logger is not None and self.trainer.is_global_zero:
            self.logger.log_metrics(found, self.global_step)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint |= stored_form(self.box)
        checkpoint |= {"skipped_steps": self.skipped_steps, "validation": self.validation}


def train_black_box(
    channels: ChannelSettings,
    system: System,
    model: ModelSettings,
    settings: TrainingSettings,
    run: TrainingRunSettings,
    *unused: Any,
) -> BlackBox:
    """Train, or finish training, into `run.out`. The `unused` settings must be at their default."""
    _refuse_others(model, channels, settings, unused)
    folder, source = run.folder, open_channels(channels, system)
    given, system, checkpoint = system, with_carrier(system, source), folder / "last.ckpt"
    box = BlackBox(model, source.users, settings.seed)
    _check_size(box, source.users, settings)
    groups = (channels, system, box.settings, settings := replace(settings, tradeoff=False))
    recorded = flat_settings(*groups) | carrier_record(given, system)
    box.provenance = {
        "version": milac.__version__,
        "settings": recorded,
        "channels": source.fingerprint,
    }
    done = read_black_box(checkpoint)["global_step"] if run.resume and checkpoint.exists() else 0

    with (
        stopping_on_signals(),
        limited_threads(run.threads),
        tempfile.TemporaryDirectory() as scratch,
        Workers(run.workers, run.scheduler) as workers,
        contextlib.ExitStack() as stack,
    ):
        trainer, task = (
            _trainer(folder, scratch, settings, done),
            BlackBoxTask(box, system, settings),
        )
        data = ChannelData(source, system, settings, workers)
        # An MLP learns from the first users of a channel that has too many.
        data.course.groups = [group._replace(H=group.H[:, : box.users]) for group in data.groups]
        if trainer.is_global_zero:
            inputs = {CHANNELS_INPUT: source.fingerprint}
            defaults = default_settings(*groups)
            claim = claimed_folder(folder, recorded, inputs, OUTPUTS, defaults=defaults)
            if stack.enter_context(claim) and not run.resume:
                raise ValueError(f"{folder} holds this run already: add --resume, or change --out")
            say(f"training the {model.model} for EE alone on {source.name}, K = {source.users}")
        stack.enter_context(warnings.catch_warnings())
        warnings.filterwarnings("ignore", ".*(many workers|is not empty|sync_dist|LeafSpec)")
        trainer.fit(task, data, ckpt_path=checkpoint if done else None, weights_only=True)
        box.provenance |= {"validation": task.validation, "skipped_steps": task.skipped_steps}
        if trainer.is_global_zero:
            save_black_box(box, folder / "model.pt")
            for part, gain_db in VALIDATION_GAINS_DB.items():
                ratio = task.validation[f"{part}/ratio"]
                print(f"validation, gains +{gain_db:g} dB: {ratio:.3%} of '{settings.teacher}'")
            print(f"steps skipped for a gradient that was not finite: {task.skipped_steps}")
            say(f"wrote {folder / 'model.pt'}; see the logs with: tensorboard --logdir {folder}")
    return box.cpu().eval()


def _refuse_others(
    model: ModelSettings,
    channels: ChannelSettings,
    settings: TrainingSettings,
    unused: tuple[Any, ...],
) -> None:
    fixed = [(group, item.name) for group in unused for item in fields(group)]
    fixed += [(channels, "band"), *((settings, name) for name in ("loss", "architecture", "base"))]
    for group, name in fixed:
        if getattr(group, name) != getattr(type(group)(), name):
            raise ValueError(
                f"{flag(name)} does not combine with --model {model.model}, which learns the "
                "paper's narrowband EE without labels, and is sized by --width and --depth"
            )


def _check_size(box: BlackBox, users: int, settings: TrainingSettings) -> None:
    units = (box.settings.depth or 1) * (box.settings.width or 1)
    entries = settings.batch_size * (units + 100 * users**2 if box.users else units * users**2)
    if entries > MAX_BATCH_ENTRIES:
        raise ValueError(
            f"a step would keep {entries:,} activations, above the limit of "
            f"{MAX_BATCH_ENTRIES:,}; lower --batch-size"
        )
