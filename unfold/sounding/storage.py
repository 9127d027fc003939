"""A sounder on disk: tensors and plain values, read without unpickling code."""

import os
from dataclasses import asdict
from pathlib import Path
from typing import Any

import torch

from milac.support.command import say
from milac.support.own_code import imported
from milac.support.storage import atomic_file, check_version
from unfold.provenance import portable
from unfold.sounding.hardware import Hardware
from unfold.sounding.settings import SounderShape
from unfold.sounding.sounder import Sounder
from unfold.storage import CODE_FILE, SHIPPED, SOUNDER_KIND, unpacked, weights_file

FORMAT = 2  # which only an estimator for a board or a measured part needs


def stored_form(sounder: Sounder) -> dict[str, Any]:
    return {
        "kind": SOUNDER_KIND,
        "format_version": sounder.hardware.format_version if sounder.hardware else 1,
        "class": None if type(sounder) is Sounder else type(sounder).__name__,
        "shape": asdict(sounder.shape),
        "hardware": sounder.hardware and sounder.hardware.stored_form(),
        "provenance": portable(sounder.provenance),
        "weights": {name: value.cpu().clone() for name, value in sounder.state_dict().items()},
    }


def save_sounder(sounder: Sounder, path: str | os.PathLike[str]) -> None:
    with atomic_file(Path(path)) as file:
        torch.save(stored_form(sounder), file)


def read_sounder(path: Path) -> dict[str, Any]:
    """The content of a sounder's weights or checkpoint, with its kind and version checked."""
    if not path.is_file():
        raise ValueError(f"the learned estimator {path} does not exist")
    if (stored := unpacked(path)).get("kind") != SOUNDER_KIND:
        raise ValueError(f"{path} holds no learned estimator, which train.py makes with --slots")
    check_version(path, stored.get("format_version"), FORMAT)
    return stored


def own_sounder(address: str) -> tuple[type[Sounder], Path]:
    """The subclass at FILE.py:CLASS, and that file."""
    kind, path = imported(address, "--model", "class")
    if not (isinstance(kind, type) and issubclass(kind, Sounder)):
        raise ValueError(f"with --slots, --model {address} must be a subclass of unfold.Sounder")
    return kind, path


def shipped_sounders(gain: str) -> list[Path]:
    """For the bundled scenario at that gain, by their slots."""
    return sorted(SHIPPED.parent.glob(f"sounder-{gain}-?.pt"))


def load_sounder(
    path: str | os.PathLike[str] | None = None,
    *,
    slots: int | None = None,
    gain: str | None = None,
) -> Sounder:
    """The learned channel estimator in a model.pt, a checkpoint or a training run's folder.

    Without a path, it is a shipped one for the bundled scenario, by default for two `slots` and
    the `gain` "deepmimo". A subclass comes from the run's copy of its code, which is run.
    """
    if path is not None and (slots, gain) != (None, None):
        raise ValueError("slots and gain pick a shipped estimator; give them or a path, not both")
    name = f"sounder-{gain or 'deepmimo'}-{2 if slots is None else slots}.pt"
    file = SHIPPED.with_name(name) if path is None else weights_file(path)
    if path is None and not file.is_file():
        known = ", ".join(each.stem.removeprefix("sounder-") for each in shipped_sounders("*"))
        raise ValueError(f"the shipped estimators are, by gain and slots: {known}; train another")
    stored, kind = read_sounder(file), Sounder
    if stored.get("class"):
        say(f"{file} is for the class {stored['class']}, so {file.with_name(CODE_FILE)} is run")
        kind = own_sounder(f"{file.with_name(CODE_FILE)}:{stored['class']}")[0]
    try:
        hardware = stored["hardware"] and Hardware.from_stored(stored["hardware"])
        sounder = kind(SounderShape(**stored["shape"]), hardware)
        sounder.load_state_dict(stored["weights"])
        sounder.provenance = dict(stored["provenance"])
    except (KeyError, TypeError, ValueError, RuntimeError) as error:
        raise ValueError(f"{file} is damaged: its estimator's weights do not fit") from error
    if not all(value.isfinite().all() for value in sounder.parameters()):
        raise ValueError(f"{file} is damaged: its weights are not finite")
    return sounder.eval()
