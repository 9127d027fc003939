"""Any solver for isolated antennas, behind coupled ones: it only sees another channel."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any

import numpy as np

from milac import Design
from milac.architectures import Solver, coupled, seen_channels
from milac.arrays import Array, checked_channels, is_tensor, like, namespace
from milac.circuit.coupling import checked_coupling


def behind(
    coupling: Array, architecture: str, solve: Callable[[Array], Design], H: Array
) -> Design:
    """`solve(H M)`, as a design for H behind the array. It keeps a tensor's gradients."""
    if coupling is None:
        return solve(H)
    checked = checked_channels(H, band=True)
    S = checked_coupling(coupling, checked.shape[-1])
    H = H + like(np.zeros(1, complex), H) if is_tensor(H) else checked.reshape(np.shape(H)).copy()
    design = coupled(solve(seen_channels(H, S, architecture)), S)
    has_etas = design.H.ndim > H.ndim  # whose axis follows any samples
    design.H = namespace(H).broadcast_to(
        H[:, None] if has_etas and H.ndim > 2 else H, design.H.shape
    )
    return design


def takes_coupling(architecture: str) -> Callable[[Solver], Solver]:
    """A decorator that adds the keyword `coupling`, the array's [N, N] scattering matrix."""

    def decorated(solver: Solver) -> Solver:
        @wraps(solver)
        def solve(H: Array, *given: Any, coupling: Array = None, **named: Any) -> Design:
            return behind(coupling, architecture, lambda seen: solver(seen, *given, **named), H)

        own = inspect.signature(solver)
        added = inspect.Parameter("coupling", inspect.Parameter.KEYWORD_ONLY, default=None)
        vars(solve)["__signature__"] = own.replace(parameters=[*own.parameters.values(), added])
        return solve

    return decorated
