"""Which of a model's layers serve a problem, and whether a checkpoint trained them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from evaluation.methods import Method
from milac import System
from milac.checking import Checked, checked_problem
from unfold.network import UnfoldedSolver
from unfold.provenance import trained_layers


def problem_of(
    method: Method, H: np.ndarray, system: System, options: Mapping[str, Any]
) -> Checked:
    """`options` are the keywords of the method's call."""
    if method.problem:
        return method.problem(H, system, **options).checked
    architecture = "milac" if method.is_tuner else method.architecture
    return checked_problem(H, system, 0.0, architecture, **options)


def route_of(
    method: Method, model: UnfoldedSolver, H: np.ndarray, system: System, options: Mapping[str, Any]
) -> str:
    return model.route_of(problem_of(method, H, system, options))


def borrowing_notice(
    checkpoint: str,
    method: Method,
    model: UnfoldedSolver,
    H: np.ndarray,
    system: System,
    options: Mapping[str, Any],
) -> str | None:
    """What to say if `method` runs layers of `model` that its checkpoint did not train."""
    if not method.is_learned and (method.name != "ideal" or method.source):
        return None
    layers = getattr(model, name := route_of(method, model, H, system, options))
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
