"""Lightning's trainer in a run's folder, for the layers and the black boxes alike."""

import contextlib
import logging
import signal
import tempfile
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import lightning
import torch
from lightning.pytorch.callbacks import Callback, ModelCheckpoint, TQDMProgressBar
from lightning.pytorch.loggers import TensorBoardLogger
from lightning.pytorch.plugins.io import TorchCheckpointIO
from lightning.pytorch.utilities.exceptions import MisconfigurationException

import milac
import milac.support.needs_data
from data.carrier import carrier_record
from milac import System
from milac.circuit.ratings import without_rating_warning
from milac.circuit.settings import PartSettings
from milac.support.command import say
from milac.support.running import RunSettings
from milac.support.runs import (
    CHANNELS_INPUT,
    claimed_folder,
    default_settings,
    flat_settings,
    mended_code,
)
from milac.support.signals import Stopped, stopping_on_signals
from milac.support.storage import atomic_file, fingerprint
from milac.support.threads import limited_threads
from milac.support.workers import Workers
from unfold.settings import TrainingRunSettings, TrainingSettings
from unfold.storage import CODE_FILE
from unfold.training.best import BestState
from unfold.training.course import Course
from unfold.training.datamodule import ChannelData
from unfold.training.module import Task
from unfold.training.seeding import StepSeeds, seeded

CHECKPOINT = "last.ckpt"
OUTPUTS = ("model.pt", CHECKPOINT, "tensorboard")


class _AtomicCheckpoints(TorchCheckpointIO):
    """Lightning stages a checkpoint in the temporary folder, and a move across disks can tear."""

    def save_checkpoint(self, checkpoint: Any, path: Any, storage_options: Any = None) -> None:
        with atomic_file(Path(path)) as file:
            torch.save(checkpoint, file)


class _OwnSignals(Callback):
    """Lightning answers SIGTERM with exit status 0, after a broadcast that can hang the ranks."""

    def __init__(self) -> None:
        self._handler = signal.getsignal(signal.SIGTERM)

    def on_train_start(self, *_: Any) -> None:
        with contextlib.suppress(ValueError):  # not the main thread
            signal.signal(signal.SIGTERM, self._handler or signal.SIG_DFL)

    def on_exception(self, trainer: lightning.Trainer, _: Any, exception: BaseException) -> None:
        if isinstance(bar := trainer.progress_bar_callback, TQDMProgressBar):
            with contextlib.suppress(TypeError):  # there is no bar yet
                bar.train_progress_bar.close()  # so that the message gets a line of its own
        if isinstance(exception, Stopped) and trainer.strategy.launcher is not None:
            # The ranks that this one started write nothing, and may be waiting for it in C.
            trainer.strategy.launcher.kill(getattr(signal, "SIGKILL", signal.SIGTERM))


def fit(
    task: Task,
    course: Course,
    run: RunSettings,
    stored: dict[str, Any],
    groups: Sequence[Any],
    given: System,
    own: tuple[str, bytes] | None = None,
) -> None:
    """Train into `run.out`, from the checkpoint `stored` if there is one.

    The model ends in its best state on validation, as does model.pt. The checkpoint has the last.
    `groups` are the run's settings, with a system that has its carrier, where `given` may lack it.
    `own` is the address of a user's class, and its file's content.
    """
    folder, source, settings, model = run.folder, course.source, course.settings, task.model
    more = carrier_record(given, course.system) | ({"model": own[0]} if own else {})
    recorded, done = flat_settings(*groups) | more, stored.get("global_step", 0)
    facts = {"version": milac.__version__, "settings": recorded, "channels": source.fingerprint}
    model.provenance = facts | model.provenance
    with contextlib.ExitStack() as stack:
        stack.enter_context(stopping_on_signals())
        stack.enter_context(limited_threads(getattr(run, "threads", TrainingRunSettings.threads)))
        stack.enter_context(seeded(settings.seed))
        scratch, best = stack.enter_context(tempfile.TemporaryDirectory()), BestState(task, stored)
        trainer = _trainer(folder, scratch, settings, done, best)
        workers = stack.enter_context(Workers(run.workers, run.scheduler))
        data = ChannelData(source, course.system, settings, workers, course)
        if trainer.is_global_zero:
            _check_fit(task, stored, folder)
            inputs = {CHANNELS_INPUT: source.fingerprint}
            inputs |= {"the model's code": fingerprint(own[1])} if own else {}
            if stated := course.asked.get("problem"):
                inputs |= stated.inputs() | settings.amplifier_inputs()
            for parts in (group for group in groups if isinstance(group, PartSettings)):
                inputs |= parts.inputs()
            asked, defaults = recorded | flat_settings(given), default_settings(*groups)
            is_finished = (folder / "model.pt").exists()
            is_refused = not run.resume and (is_finished or (folder / CHECKPOINT).exists())
            notices = {} if is_finished or is_refused else mended_code(inputs, bool(done))
            claim = claimed_folder(
                folder, recorded, inputs, OUTPUTS, asked, defaults=defaults, notices=notices
            )
            if stack.enter_context(claim) and is_refused:
                raise ValueError(f"{folder} holds this run already: add --resume, or change --out")
            if own:
                with atomic_file(folder / CODE_FILE) as copy:
                    copy.write(own[1])
            size = f"K = {source.users} and N = {source.antennas}"
            say(f"{task.purpose} on {source.label}, with {size}")
        stack.enter_context(without_rating_warning())  # which also restores the filters
        warnings.filterwarnings("ignore", ".*(many workers|is not empty|sync_dist|LeafSpec)")
        trainer.fit(task, data, ckpt_path=folder / CHECKPOINT if done else None, weights_only=True)
        model.provenance |= {"validation": best.restore(), "skipped_steps": task.skipped_steps}
        if trainer.is_global_zero:
            with atomic_file(folder / "model.pt") as file:
                torch.save(task.stored_form(), file)
            _announce(task, course, folder)


def _check_fit(task: Task, stored: dict[str, Any], folder: Path) -> None:
    """A user's class may have changed since the checkpoint, but not in its parameters."""
    if (
        not stored.get("class")
        or stored.get("format_version") != task.stored_form()["format_version"]
    ):
        return
    shapes = {name: value.shape for name, value in stored["weights"].items()}
    changed = [name for name, value in task.state().items() if shapes.get(name) != value.shape]
    if changed := changed + sorted(shapes.keys() - task.model.state_dict().keys()):
        raise ValueError(
            f"{folder} holds a run with other settings, or of a model with another parameter "
            f"{changed[0]}; choose another --out"
        )


def _trainer(
    folder: Path, scratch: str, settings: TrainingSettings, done: int, best: BestState
) -> lightning.Trainer:
    for name in ("lightning.pytorch", "lightning.fabric"):
        logging.getLogger(name).setLevel(logging.WARNING)
    accelerator = settings.accelerator
    if accelerator == "auto" and torch.backends.mps.is_available():
        accelerator = "cpu"  # Apple's GPUs have no double precision
    # A resumed run hides the events that were logged after its checkpoint.
    logger = TensorBoardLogger(
        folder, "tensorboard", "", default_hp_metric=False, purge_step=done + 1 if done else 0
    )
    saver = ModelCheckpoint(
        folder, "last", save_on_train_epoch_end=True, enable_version_counter=False
    )
    try:
        return lightning.Trainer(
            # Under SLURM, Lightning loads any hpc_ckpt_*.ckpt in this folder, so it is a new one.
            default_root_dir=scratch,
            accelerator=accelerator,
            devices=settings.devices or "auto",
            num_nodes=settings.nodes,
            max_epochs=-(-settings.steps // settings.validate_every),
            reload_dataloaders_every_n_epochs=1,
            use_distributed_sampler=False,
            num_sanity_val_steps=0,
            log_every_n_steps=1,
            logger=logger,
            callbacks=[
                StepSeeds(settings.seed),
                best,
                saver,
                _OwnSignals(),
                TQDMProgressBar(refresh_rate=5),
            ],
            plugins=[_AtomicCheckpoints()],
            enable_model_summary=False,
            inference_mode=False,
        )
    except MisconfigurationException as error:
        raise ValueError(f"--accelerator and --devices do not fit this machine: {error}") from None


def _announce(task: Task, course: Course, folder: Path) -> None:
    found, last, truth = task.model.provenance["validation"], task.validation, course.truth_name
    for part, gain_db in course.validation_gains_db.items():
        print(
            f"validation, gains +{gain_db:g} dB: {found[f'{part}/ee_mbit_per_j']:.1f} Mbit/J, "
            f"{found[f'{part}/ratio']:.3%} of '{truth}' (untrained: "
            f"{found[f'{part}/untrained_ratio']:.3%}, last step: {last[f'{part}/ratio']:.3%})"
        )
    if step := found["step"]:
        print(f"kept the state after step {step} of {last['step']}, the best on validation")
    else:
        print(
            "kept the untrained state, as training did not better it on validation; "
            f"{CHECKPOINT} holds the last step's"
        )
    print(f"steps skipped for a gradient that was not finite: {task.skipped_steps}")
    say(f"wrote {folder / 'model.pt'}; see the logs with: tensorboard --logdir {folder}")
