"""Weights on disk: tensors and plain values, read without unpickling code."""

import os
import zipfile
from dataclasses import asdict
from pathlib import Path
from typing import Any

import torch

from milac.support.storage import atomic_file, check_version
from unfold.network import UnfoldedSolver
from unfold.provenance import portable
from unfold.settings import NetworkSettings

SHIPPED = Path(__file__).parent / "shipped" / "model.pt"
WEIGHTS_KIND, WEIGHTS_FORMAT = "milac-unfold weights", 2  # 1 had the paper's problem alone
MAX_BYTES = 64 << 20


def stored_form(model: UnfoldedSolver) -> dict[str, Any]:
    return {
        "kind": WEIGHTS_KIND,
        "format_version": WEIGHTS_FORMAT,
        "settings": asdict(model.settings),
        "provenance": portable(model.provenance),
        "weights": {name: value.cpu().clone() for name, value in model.state_dict().items()},
    }


def save(model: UnfoldedSolver, path: str | os.PathLike[str]) -> None:
    with atomic_file(Path(path)) as file:
        torch.save(stored_form(model), file)


def read_stored(path: Path) -> dict[str, Any]:
    """The content of a weights file or a training checkpoint, with its kind and version checked."""
    if not path.is_file():
        raise ValueError(f"the weights file {path} does not exist")
    if path.stat().st_size > MAX_BYTES:
        raise ValueError(f"{path} is above the 64 MB limit for weights, so it is not ours")
    try:
        check_archive(path)
        stored = torch.load(path, "cpu", weights_only=True)
    except Exception as error:  # torch has many ways to fail on a damaged file
        raise ValueError(f"{path} is damaged, or is not a milac-unfold weights file") from error
    if not isinstance(stored, dict) or stored.get("kind") != WEIGHTS_KIND:
        raise ValueError(f"{path} is not a milac-unfold weights file")
    check_version(path, stored.get("format_version"), WEIGHTS_FORMAT)
    return stored


def check_archive(path: Path) -> None:
    """torch.load skips the checksums, and would take flipped bits for weights."""
    with zipfile.ZipFile(path) as archive:
        if sum(item.file_size for item in archive.infolist()) > MAX_BYTES or archive.testzip():
            raise zipfile.BadZipFile(path)


def _lent_schedules(weights: dict[str, Any]) -> dict[str, Any]:
    """The shipped layers of the problems that did not exist when `weights` were stored."""
    shipped = read_stored(SHIPPED)["weights"]
    return {
        name: shipped[name]
        for name in shipped
        if not name.startswith("predictor.") and name not in weights
    }


def load(path: str | os.PathLike[str] | None = None) -> UnfoldedSolver:
    """The shipped solver, or the one in a model.pt, a checkpoint or a training run's folder.

    Layers that the file lacks, as it is older than their problem, are the shipped ones.
    """
    file = SHIPPED if path is None else Path(path).expanduser()
    file = file / "model.pt" if file.is_dir() else file
    stored = read_stored(file)
    try:
        model = UnfoldedSolver(NetworkSettings(**stored["settings"]))
        model.load_state_dict(_lent_schedules(stored["weights"]) | stored["weights"])
        model.provenance = dict(stored["provenance"])
    except (KeyError, TypeError, ValueError, RuntimeError) as error:
        raise ValueError(f"{file} is damaged: its settings and weights do not fit") from error
    if not all(value.isfinite().all() for value in model.parameters()):
        raise ValueError(f"{file} is damaged: its weights are not finite")
    return model.eval()
