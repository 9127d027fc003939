"""What a method's time is that of: compiled kernels, or PyTorch."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from classical.general.compiled import accepts
from classical.routes import GENERAL
from evaluation.layers import problem_of, route_of
from evaluation.methods import BOTH, COMPILED, TORCH, Method
from milac import System
from milac.checking import Checked
from unfold.cells.kernels.calling import ACCEPTED
from unfold.routes import ON_THE_MODEL
from unfold.storage import load

PRECODERS = ("digital", "hybrid_fc", "hybrid_sc")
STOCK_IN_TORCH = "stock in PyTorch"


def with_code(method: Method, H: np.ndarray, system: System, **options: Any) -> Method:
    """With the `code` and the `route` that a call on the batch H takes."""
    if method.source:
        return method._replace(code="own code")
    if method.model:
        route = route_of(method, method.model, H, system, options)
        if not method.model.is_compiled(route):
            return method._replace(code=TORCH, route=route)
    elif "cells" in options:
        return method._replace(code=BOTH)
    elif method.problem or method.is_tuner:
        route = method.solve(H, system, **options).route or GENERAL
    else:
        return method
    return method._replace(
        code=_code_of(route, problem_of(method, H, system, options)), route=route
    )


def _code_of(route: str, problem: Checked) -> str:
    """For built-in solvers and layers."""
    if route in ON_THE_MODEL:
        return BOTH if accepts(problem) else TORCH
    is_whole = problem.features <= ACCEPTED if route == "cells" else route not in PRECODERS
    return COMPILED if is_whole else BOTH


def stock_in_torch(methods: Sequence[Method]) -> Method | None:
    """The shipped layers without their kernel, if a user's model runs without one."""
    own = [m for m in methods if m.model and m.is_learned and m.code == TORCH]
    if not (own := [method for method in own if method.route not in ON_THE_MODEL]):
        return None
    stock = load()
    for method in own:  # any hook turns a kernel off
        getattr(stock, method.route).policy.register_forward_hook(lambda *_: None)
    look: dict[str, Any] = {"colour": "#777777", "marker": "X", "group": "", "checkpoint": ""}
    return (
        own[0].with_model(stock)._replace(name=STOCK_IN_TORCH, label="Built-in, in PyTorch", **look)
    )
