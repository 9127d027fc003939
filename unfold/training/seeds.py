"""`--seeds`: the same training for several seeds, side by side where there are cores."""

import contextlib
import threading
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from tqdm import tqdm

from milac.support.command import say
from milac.support.threads import available_cores
from milac.support.workers import Workers
from unfold.replicas import record_replicas, replica_folder
from unfold.settings import TrainingRunSettings, TrainingSettings

Train = Callable[[TrainingRunSettings, TrainingSettings], None]  # which must pickle
SHOWN = ("validation", "kept", "warning:")  # the lines of a log that the terminal repeats


def train_seeds(train: Train, run: TrainingRunSettings, settings: TrainingSettings) -> None:
    """Each is the run that its `--seed` gives alone, in a folder of its own under `run.out`."""
    folder, seeds = run.folder, range(settings.seed, settings.seed + run.seeds)
    if settings.nodes > 1 or (settings.devices or 1) > 1:
        raise ValueError("--seeds gives each training one device; leave out --devices and --nodes")
    if folder.is_file() or (folder / "run.json").exists():
        raise ValueError(f"{folder} holds a single run, or is a file; choose another --out")
    count = min(run.seeds, run.workers or max(1, available_cores() // run.threads))
    alone = replace(run, seeds=1, workers=1 if count > 1 else run.workers)
    calls = [
        partial(
            train,
            replace(alone, out=str(replica_folder(folder, seed))),
            replace(settings, seed=seed, devices=1),
        )
        for seed in seeds
    ]
    if count == 1:
        for seed, call in zip(seeds, calls, strict=True):
            say(f"seed {seed}")
            call()
    else:
        folder.mkdir(parents=True, exist_ok=True)
        say(f"training {run.seeds} seeds, {count} at a time; {folder}/seed-*.log has the progress")
        logs = [folder / f"seed-{seed}.log" for seed in seeds]
        with Workers(count) as workers:
            for place in workers.finishing([*map(partial(partial, _logged), calls, logs)]):
                for line in logs[place].read_text(errors="replace").splitlines():
                    if line.startswith(SHOWN):
                        print(f"seed {seeds[place]}: {line}")
    record_replicas(folder, seeds)
    say(f"wrote {run.seeds} seeds to {folder}; give that folder to an evaluation as --checkpoint")


def _logged(call: Callable[[], None], log: Path) -> None:
    tqdm.set_lock(threading.RLock())  # its own is a semaphore, which a killed process would leak
    with (
        log.open("w", 1, "utf-8") as file,
        contextlib.redirect_stdout(file),
        contextlib.redirect_stderr(file),
    ):
        call()
