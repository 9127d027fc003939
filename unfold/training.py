"""A training run, from settings to DIR/model.pt."""

import contextlib
import logging
import warnings
from pathlib import Path
from typing import Any

import lightning
import torch
from lightning.pytorch.callbacks import ModelCheckpoint, TQDMProgressBar
from lightning.pytorch.loggers import TensorBoardLogger
from lightning.pytorch.plugins.io import TorchCheckpointIO
from lightning.pytorch.utilities.exceptions import MisconfigurationException

import milac
from data import ChannelSettings, open_channels
from milac import System
from milac.support.command import say
from milac.support.running import RunSettings
from milac.support.runs import claimed_folder, flat_settings
from milac.support.storage import atomic_file
from milac.support.workers import Workers
from unfold.datamodule import VALIDATION_GAINS_DB, ChannelData
from unfold.module import UnfoldingTask
from unfold.network import UnfoldedSolver
from unfold.settings import NetworkSettings, TrainingSettings
from unfold.weights import read_stored, save

OUTPUTS = ("model.pt", "last.ckpt", "tensorboard")
MAX_BATCH_ENTRIES = 1 << 26


class _AtomicCheckpoints(TorchCheckpointIO):
    """Lightning stages a checkpoint in the temporary folder, and a move across disks can tear."""

    def save_checkpoint(self, checkpoint: Any, path: Any, storage_options: Any = None) -> None:
        with atomic_file(Path(path)) as file:
            torch.save(checkpoint, file)


def train(
    channels: ChannelSettings,
    system: System,
    network: NetworkSettings,
    settings: TrainingSettings,
    run: RunSettings,
) -> UnfoldedSolver:
    """Train, or finish training, into `run.out`. `provenance` of the result has the validation."""
    folder, source = run.folder, open_channels(channels, system)
    _check_size(source.users, network, settings)
    checkpoint = folder / "last.ckpt"
    done = read_stored(checkpoint)["global_step"] if run.resume and checkpoint.exists() else 0
    trainer = _trainer(folder, settings, done)
    recorded = flat_settings(channels, system, network, settings)
    model = UnfoldedSolver(network, settings.seed)
    model.provenance = {
        "version": milac.__version__,
        "settings": recorded,
        "channels": source.fingerprint,
    }

    with contextlib.ExitStack() as stack:
        workers = stack.enter_context(Workers(run.workers, run.scheduler))
        data = ChannelData(source, system, settings, workers)
        if trainer.is_global_zero:
            inputs = {"the channels' content": source.fingerprint}
            earlier = stack.enter_context(claimed_folder(folder, recorded, inputs, OUTPUTS))
            if earlier and not run.resume:
                raise ValueError(f"{folder} holds this run already: add --resume, or change --out")
            say(f"training on {source.name}, with K = {source.users} and N = {source.antennas}")
        task = UnfoldingTask(model, system, settings)
        with warnings.catch_warnings():
            for expected in ("many workers", "exists and is not empty", "sync_dist", "LeafSpec"):
                warnings.filterwarnings("ignore", f".*{expected}")
            trainer.fit(task, data, ckpt_path=checkpoint if done else None, weights_only=True)
        model.provenance |= {"validation": task.validation, "skipped_steps": task.skipped_steps}
        if trainer.is_global_zero:
            save(model, folder / "model.pt")
            _announce(task, folder)
    return model.cpu().eval()


def _check_size(users: int, network: NetworkSettings, settings: TrainingSettings) -> None:
    """Backpropagation keeps about 1 kB for each entry of each layer's Y."""
    entries = settings.batch_size * network.layers * users**2
    if entries > MAX_BATCH_ENTRIES:
        raise ValueError(
            f"batch_size x layers x K^2 = {entries:,} is above the limit of {MAX_BATCH_ENTRIES:,}"
        )


def _trainer(folder: Path, settings: TrainingSettings, done: int) -> lightning.Trainer:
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
            accelerator=accelerator,
            devices=settings.devices or "auto",
            num_nodes=settings.nodes,
            max_epochs=-(-settings.steps // settings.validate_every),
            reload_dataloaders_every_n_epochs=1,
            use_distributed_sampler=False,
            num_sanity_val_steps=0,
            log_every_n_steps=1,
            logger=logger,
            callbacks=[saver, TQDMProgressBar(refresh_rate=5)],
            plugins=[_AtomicCheckpoints()],
            enable_model_summary=False,
            inference_mode=False,
        )
    except MisconfigurationException as error:
        raise ValueError(f"--accelerator and --devices do not fit this machine: {error}") from None


def _announce(task: UnfoldingTask, folder: Path) -> None:
    found = task.validation
    for part, gain_db in VALIDATION_GAINS_DB.items():
        print(
            f"validation, gains +{gain_db:g} dB: {found[f'{part}/ee_mbit_per_j']:.1f} Mbit/J, "
            f"{found[f'{part}/ratio']:.3%} of '{task.settings.teacher}' "
            f"(untrained: {found[f'{part}/untrained_ratio']:.3%})"
        )
    print(f"steps skipped for a gradient that was not finite: {task.skipped_steps}")
    say(f"wrote {folder / 'model.pt'}; see the logs with: tensorboard --logdir {folder}")
