"""A training run, from settings to DIR/model.pt."""

import contextlib
import logging
import signal
import tempfile
import warnings
from dataclasses import replace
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
from data import ChannelSettings, ChannelSource, open_channels, with_carrier
from data.carrier import carrier_record
from data.settings import DemandSettings
from milac import System
from milac.circuit.settings import PartSettings
from milac.support.command import flag, say
from milac.support.running import RunSettings
from milac.support.runs import CHANNELS_INPUT, claimed_folder, default_settings, flat_settings
from milac.support.signals import Stopped, stopping_on_signals
from milac.support.storage import atomic_file, fingerprint
from milac.support.threads import limited_threads
from milac.support.workers import Workers
from unfold.network import MANY_USERS, UnfoldedSolver
from unfold.problems import KINDS
from unfold.settings import NetworkSettings, TrainingRunSettings, TrainingSettings
from unfold.storage import CODE_FILE, lend, load, own_class, read_stored, save
from unfold.training.datamodule import COURSES, VALIDATION_GAINS_DB, ChannelData
from unfold.training.module import Task, UnfoldingTask

OUTPUTS = ("model.pt", "last.ckpt", "tensorboard")
PAPER_ONLY = ("start", "candidates", "hidden", "keep_best", "tolerance")
MAX_BATCH_ENTRIES = 1 << 26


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


def train(
    channels: ChannelSettings,
    system: System,
    network: NetworkSettings,
    settings: TrainingSettings,
    run: RunSettings,
    demands: DemandSettings | None = None,
    parts: PartSettings | None = None,
    own: str | None = None,
) -> UnfoldedSolver:
    """Train, or finish training, into `run.out`. `provenance` of the result has the validation.

    The settings pick the problem whose layers are trained. `settings.base` lends the others.
    `own` is FILE.py:CLASS, a subclass to train in place of the stock model.
    """
    demands, parts = demands or DemandSettings(), parts or PartSettings()
    folder, source = run.folder, open_channels(channels, system)
    _check_size(source.users, network, settings)
    checkpoint = folder / "last.ckpt"
    stored = read_stored(checkpoint) if run.resume and checkpoint.exists() else {}
    done = stored.get("global_step", 0)
    given, system = system, with_carrier(system, source)
    asked, recorded = (
        flat_settings(channels, each, network, settings, demands, parts)
        | carrier_record(given, system)
        | ({"model": own} if own else {})
        for each in (given, system)
    )
    options = demands.options(source.users) | parts.options()
    name = _route(source, network, settings.architecture, options)
    course = COURSES[name](source, system, settings, options)
    kind, file = own_class(own) if own else (UnfoldedSolver, None)
    code, (model, base) = file and file.read_bytes(), _first_model(kind, network, settings, name)
    model.provenance = {
        "version": milac.__version__,
        "settings": recorded,
        "channels": source.fingerprint,
        "trained": name,
        # A resumed run keeps the layers of its checkpoint, whatever its base has become.
        "base": stored.get("provenance", {}).get("base", base),
    }

    with contextlib.ExitStack() as stack:
        stack.enter_context(stopping_on_signals())
        stack.enter_context(limited_threads(getattr(run, "threads", TrainingRunSettings.threads)))
        scratch = stack.enter_context(tempfile.TemporaryDirectory())
        trainer = _trainer(folder, scratch, settings, done)
        workers = stack.enter_context(Workers(run.workers, run.scheduler))
        data = ChannelData(source, system, settings, workers, course)
        if trainer.is_global_zero:
            inputs = {CHANNELS_INPUT: source.fingerprint}
            inputs |= {"the model's code": fingerprint(code)} if code else {}
            defaults = default_settings(channels, system, network, settings, demands, parts)
            claim = claimed_folder(folder, recorded, inputs, OUTPUTS, asked, defaults=defaults)
            earlier = stack.enter_context(claim)
            if earlier and not run.resume:
                raise ValueError(f"{folder} holds this run already: add --resume, or change --out")
            if code:
                with atomic_file(folder / CODE_FILE) as copy:
                    copy.write(code)
            say(f"training on {source.name}, with K = {source.users} and N = {source.antennas}")
        task = UnfoldingTask(model, system, settings)
        with warnings.catch_warnings():
            for expected in ("many workers", "exists and is not empty", "sync_dist", "LeafSpec"):
                warnings.filterwarnings("ignore", f".*{expected}")
            trainer.fit(task, data, ckpt_path=checkpoint if done else None, weights_only=True)
        model.provenance |= {"validation": task.validation, "skipped_steps": task.skipped_steps}
        if trainer.is_global_zero:
            save(model, folder / "model.pt")
            _announce(task, course.truth_name, folder)
    return model.cpu().eval()


def _route(
    source: ChannelSource, network: NetworkSettings, architecture: str, asked: dict[str, Any]
) -> str:
    """The name of the layers that a stock model runs for these settings."""
    band, has_parts = source.settings.band, "parts" in asked
    if has_parts and architecture != "milac":
        raise ValueError("--parts does not combine with --architecture digital-milac")
    shape = (1, band or 1, source.users, source.antennas)
    name = UnfoldedSolver(network).route(shape, bool(asked), False, architecture, has_parts)
    if band == 1 and name not in ("parts", "digital_milac"):
        raise ValueError("--band 1 is the narrowband problem; leave --band out to train for it")
    if name == "paper" and network.start == "learned":
        raise ValueError(f"--start learned serves {MANY_USERS} users or more; raise --users")
    return name


def _first_model(
    kind: type[UnfoldedSolver], network: NetworkSettings, settings: TrainingSettings, name: str
) -> tuple[UnfoldedSolver, dict[str, Any]]:
    """Untrained layers for the problem at hand beside the base's others, and its provenance."""
    base, own = load(settings.base), network
    if name != "paper":
        own = replace(base.settings, start="learned") if name == "many" else base.settings
        given = replace(network, start=NetworkSettings.start) if name == "many" else network
        for group, names in ((given, PAPER_ONLY), (settings, ("loss",))):
            for each in names:
                if getattr(group, each) != getattr(type(group), each):
                    raise ValueError(f"{flag(each)} is for the paper's problem, not for {name}")
    with torch.random.fork_rng():
        torch.manual_seed(settings.seed)  # a subclass need not take a seed
        model = kind(own, settings.seed) if kind is UnfoldedSolver else kind(own)
    lend(base, model, but=name)
    getattr(model, name).policy.resize(network.layers)
    changed = [each for each in KINDS if not getattr(model, each).is_stock]
    changed += ["paper"] * model.has_own_layer
    if changed and name not in changed:
        raise ValueError(
            f"{kind.__name__} changes the layers for {KINDS[changed[0]].purpose}, but these flags "
            f"train those for {KINDS[name].purpose}; give {KINDS[changed[0]].flags}"
        )
    return model.train(), base.provenance


def _check_size(users: int, network: NetworkSettings, settings: TrainingSettings) -> None:
    """Backpropagation keeps about 1 kB for each entry of each layer's Y."""
    entries = settings.batch_size * network.layers * users**2
    if entries > MAX_BATCH_ENTRIES:
        raise ValueError(
            f"batch_size x layers x K^2 = {entries:,} is above the limit of {MAX_BATCH_ENTRIES:,}"
        )


def _trainer(
    folder: Path, scratch: str, settings: TrainingSettings, done: int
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
            callbacks=[saver, _OwnSignals(), TQDMProgressBar(refresh_rate=5)],
            plugins=[_AtomicCheckpoints()],
            enable_model_summary=False,
            inference_mode=False,
        )
    except MisconfigurationException as error:
        raise ValueError(f"--accelerator and --devices do not fit this machine: {error}") from None


def _announce(task: Task, truth: str, folder: Path) -> None:
    found = task.validation
    for part, gain_db in VALIDATION_GAINS_DB.items():
        print(
            f"validation, gains +{gain_db:g} dB: {found[f'{part}/ee_mbit_per_j']:.1f} Mbit/J, "
            f"{found[f'{part}/ratio']:.3%} of '{truth}' "
            f"(untrained: {found[f'{part}/untrained_ratio']:.3%})"
        )
    print(f"steps skipped for a gradient that was not finite: {task.skipped_steps}")
    say(f"wrote {folder / 'model.pt'}; see the logs with: tensorboard --logdir {folder}")
