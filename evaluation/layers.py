"""Which of a model's layers serve a problem, and whether a checkpoint trained them."""

import numpy as np

from classical.demands import checked_demands
from evaluation.demands import Asked
from evaluation.methods import Method
from unfold.network import UnfoldedSolver
from unfold.provenance import PAPERS_LAYERS, trained_layers

# What each set of layers is for, and the flags of train.py that train it.
PURPOSES = {
    PAPERS_LAYERS: ("the paper's problem", "no flag for another problem"),
    "floors": ("floors and priorities", "--min-rates or --priorities"),
    "band": ("a band", "--band"),
    "digital_milac": ("the digital-MiLAC", "--architecture digital-milac"),
    "many": ("many users", "--start learned"),
    "parts": ("real parts", "--parts"),
}


def serving_schedule(
    method: Method, model: UnfoldedSolver, H: np.ndarray, asked: Asked
) -> str | None:
    """The name of the `Schedule` that serves, or None for the paper's layers."""
    if method.is_tuner:
        return "parts"
    if not method.architecture.is_ideal_milac:
        return "digital_milac"
    if H.ndim == 4 and H.shape[1] > 1:
        return "band"
    demands = checked_demands(asked.get("priorities"), asked.get("min_rates"), H.shape)
    if demands is not None and demands.are_uneven:
        return "floors"
    return "many" if model.has_learned_start(H.shape[-2]) else None


def borrowing_notice(
    checkpoint: str, method: Method, model: UnfoldedSolver, H: np.ndarray, asked: Asked
) -> str | None:
    """What to say if `method` runs layers of `model` that its checkpoint did not train."""
    if not method.is_learned and (method.name != "ideal" or method.source):
        return None
    schedule = serving_schedule(method, model, H, asked)
    purpose, flags = PURPOSES[schedule or PAPERS_LAYERS]
    if model.provenance:
        if (schedule or PAPERS_LAYERS) in trained_layers(model.provenance):
            return None
        origin = "the shipped ones"
    elif schedule and not model.schedules()[schedule].array().any():  # saved from Python
        origin = "untrained ones"
    else:
        return None
    return (
        f"--checkpoint {checkpoint} did not train the layers for {purpose}, so {method.name} "
        f"runs {origin} there; train them with {flags}, and --base to keep the others"
    )
