"""Which of a model's layers serve a problem, and whether a checkpoint trained them."""

import numpy as np

from evaluation.demands import Asked
from evaluation.methods import Method
from milac.demands import checked_demands
from unfold.network import UnfoldedSolver, unevenness
from unfold.provenance import trained_layers


def route_of(method: Method, model: UnfoldedSolver, H: np.ndarray, asked: Asked) -> str:
    demands = checked_demands(asked.get("priorities"), asked.get("min_rates"), H.shape)
    architecture = "milac" if method.is_tuner else method.architecture
    return model.route(H.shape, *unevenness(demands), architecture, method.is_tuner)


def borrowing_notice(
    checkpoint: str, method: Method, model: UnfoldedSolver, H: np.ndarray, asked: Asked
) -> str | None:
    """What to say if `method` runs layers of `model` that its checkpoint did not train."""
    if not method.is_learned and (method.name != "ideal" or method.source):
        return None
    is_for_a_problem = method.is_learned and method.model is None
    layers = getattr(
        model, name := "general" if is_for_a_problem else route_of(method, model, H, asked)
    )
    purpose, flags = layers.kind.purpose, layers.kind.flags
    if model.provenance:
        if name in trained_layers(model.provenance):
            return None
        origin = "the shipped ones" if layers.is_stock else "untrained ones"
    elif name != "paper" and layers.is_stock and not layers.table.any():  # saved from Python
        origin = "untrained ones"
    else:
        return None
    return (
        f"--checkpoint {checkpoint} did not train the layers for {purpose}, so {method.name} "
        f"runs {origin} there; train them with {flags}, and --base to keep the others"
    )
