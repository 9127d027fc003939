"""A black box on disk: tensors and plain values, read without unpickling code."""

import os
from dataclasses import asdict
from pathlib import Path
from typing import Any

import torch

from milac.support.storage import check_version
from unfold.black_boxes.settings import BLACK_BOXES, ModelSettings
from unfold.black_boxes.solver import BlackBox
from unfold.provenance import portable
from unfold.storage import SHIPPED, unpacked, weights_file

KIND, FORMAT = "milac-unfold black box", 1


def stored_form(box: BlackBox) -> dict[str, Any]:
    weights = {name: value.cpu().clone() for name, value in box.state_dict().items()}
    shape = {"settings": asdict(box.settings), "users": box.users}
    facts = {"kind": KIND, "format_version": FORMAT, "provenance": portable(box.provenance)}
    return facts | shape | {"weights": weights}


def read_black_box(path: Path) -> dict[str, Any]:
    """The content of a black box's weights or checkpoint, with its kind and version checked."""
    if not path.is_file():
        raise ValueError(f"{path} does not exist; a black box is mlp, gnn or a weights file")
    if (stored := unpacked(path)).get("kind") != KIND:
        raise ValueError(f"{path} holds no black box, which train.py makes with --model mlp or gnn")
    check_version(path, stored.get("format_version"), FORMAT)
    return stored


def load_black_box(source: str | os.PathLike[str]) -> BlackBox:
    """The shipped "mlp" or "gnn", or the one in a model.pt, a checkpoint or a run's folder."""
    file = SHIPPED.with_name(f"{source}.pt") if source in BLACK_BOXES else Path(source).expanduser()
    stored = read_black_box(weights_file(file))
    try:
        box = BlackBox(ModelSettings(**stored["settings"]), stored["users"])
        box.load_state_dict(stored["weights"])
        box.provenance = dict(stored["provenance"])
    except (KeyError, TypeError, ValueError, RuntimeError) as error:
        raise ValueError(f"{file} is damaged: its black box's weights do not fit") from error
    if not torch.nn.utils.parameters_to_vector(box.parameters()).isfinite().all():
        raise ValueError(f"{file} is damaged: its weights are not finite")
    return box.eval()
