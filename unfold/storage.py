"""Weights on disk: tensors and plain values, read without unpickling code."""

import os
import warnings
import zipfile
from dataclasses import asdict
from pathlib import Path
from typing import Any

import torch

from milac.support.command import say
from milac.support.own_code import imported
from milac.support.storage import atomic_file, check_version
from unfold.network import UnfoldedSolver
from unfold.problems import KINDS
from unfold.provenance import portable
from unfold.replicas import has_replicas
from unfold.settings import NetworkSettings

SHIPPED = Path(__file__).parent / "shipped" / "model.pt"
WEIGHTS_KIND, WEIGHTS_FORMAT = "milac-unfold weights", 7  # see `present_name` for the earlier ones
SOUNDER_KIND = "milac-unfold sounder"
CODE_FILE = "model_code.py"  # a run's copy of the file with a user's subclass
MAX_BYTES = 64 << 20  # far above any layers; a larger file could exhaust the memory
CHECKPOINT_COPIES = 6  # its weights twice, the best ones, Adam's two moments, and room for the rest


def stored_form(model: UnfoldedSolver) -> dict[str, Any]:
    return {
        "kind": WEIGHTS_KIND,
        "format_version": WEIGHTS_FORMAT,
        "class": None if type(model) is UnfoldedSolver else type(model).__name__,
        "settings": asdict(model.settings),
        "depths": {name: len(layers) for name, layers in model.schedules().items()},
        "provenance": portable(model.provenance),
        "weights": {name: value.cpu().clone() for name, value in model.state_dict().items()},
    }


def save(model: UnfoldedSolver, path: str | os.PathLike[str]) -> None:
    with atomic_file(Path(path)) as file:
        torch.save(stored_form(model), file)


def weights_file(path: str | os.PathLike[str]) -> Path:
    """The file at `path`, or the weights in a training run's folder."""
    file = Path(path).expanduser()
    if has_replicas(file):
        raise ValueError(f"{file} holds several seeds; give one of its folders, seed-N")
    return file / "model.pt" if file.is_dir() else file


def _most_bytes(path: Path) -> int:
    return MAX_BYTES * (CHECKPOINT_COPIES if path.suffix == ".ckpt" else 1)


def unpacked(path: Path) -> dict[str, Any]:
    """The tensors and plain values in a file of `torch.save`."""
    try:
        with zipfile.ZipFile(path) as archive:  # torch.load would take flipped bits for weights
            size = sum(item.file_size for item in archive.infolist())
            if size > _most_bytes(path) or archive.testzip():
                raise zipfile.BadZipFile(path)
        stored = torch.load(path, "cpu", weights_only=True)
    except Exception as error:  # torch has many ways to fail on a damaged file
        raise ValueError(f"{path} is damaged, or is not a milac-unfold weights file") from error
    return stored if isinstance(stored, dict) else {}


def read_stored(path: Path) -> dict[str, Any]:
    """The content of a weights file or a training checkpoint, with its kind and version checked."""
    if not path.is_file():
        raise ValueError(f"the weights file {path} does not exist")
    if path.stat().st_size > (most := _most_bytes(path)):
        raise ValueError(
            f"{path} is above the {most >> 20} MB limit for weights, so it is not ours"
        )
    if (stored := unpacked(path)).get("kind") == SOUNDER_KIND:
        raise ValueError(
            f"{path} holds a learned channel estimator: evaluate it with --slots, or call "
            "load_sounder"
        )
    if stored.get("kind") != WEIGHTS_KIND:
        raise ValueError(f"{path} is not a milac-unfold weights file")
    check_version(path, stored.get("format_version"), WEIGHTS_FORMAT)
    return stored


def own_class(address: str) -> tuple[type[UnfoldedSolver], Path]:
    """The subclass at FILE.py:CLASS, and that file."""
    kind, path = imported(address, "--model", "class")
    if not (isinstance(kind, type) and issubclass(kind, UnfoldedSolver)):
        raise ValueError(f"--model {address} is not a subclass of unfold.UnfoldedSolver")
    return kind, path


def load(
    path: str | os.PathLike[str] | None = None, kind: type[UnfoldedSolver] | None = None
) -> UnfoldedSolver:
    """The shipped solver, or the one in a model.pt, a checkpoint or a training run's folder.

    Layers that the file lacks, as it is older than their problem, are the shipped ones. Weights of
    a subclass need it as `kind`, or else the run's copy of its code beside them, which is run.
    """
    file = SHIPPED if path is None else weights_file(path)
    stored = read_stored(file)
    if kind is None and (name := stored.get("class")):
        if (code := file.with_name(CODE_FILE)).is_file():
            say(f"{file} is for the class {name}, so {code} is run")
            kind = own_class(f"{code}:{name}")[0]
        else:
            advice = f"keep its file beside them as {CODE_FILE}, or call unfold.load(path, {name})"
            warnings.warn(f"{file} holds the weights of the class {name}: {advice}", stacklevel=2)
    try:
        model = (kind or UnfoldedSolver)(NetworkSettings(**stored["settings"]))
        if stored["format_version"] < WEIGHTS_FORMAT:  # which may lack the newer layers
            lend(load(), model, but="paper")
        for name, depth in stored.get("depths", {}).items():
            model.schedules()[name].policy.resize(depth)
        model.load_state_dict(stored["weights"])
        model.provenance = dict(stored["provenance"])
    except (KeyError, TypeError, ValueError, RuntimeError) as error:
        fault = "is for another class" if kind or stored.get("class") else "is damaged"
        raise ValueError(f"{file} {fault}: its settings and weights do not fit") from error
    if not all(value.isfinite().all() for value in model.parameters()):
        raise ValueError(f"{file} is damaged: its weights are not finite")
    return model.eval()


def lend(base: UnfoldedSolver, model: UnfoldedSolver, but: str) -> None:
    """Give `model` the layers of `base` that are of its own classes, but for one problem's."""
    for name in (name for name in KINDS if name != but):
        lent, own = getattr(base, name), getattr(model, name)
        if [lent.is_stock, *map(type, lent.modules())] == [own.is_stock, *map(type, own.modules())]:
            setattr(model, name, lent)
