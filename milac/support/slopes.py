"""A user's function of each entry of an array, made differentiable where it takes no tensors."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from milac.arrays import Array, is_tensor, like, to_numpy

STEP = 1e-6  # relative, of a central difference


def for_tensors(method: Callable[..., Array], *probes: np.ndarray) -> Callable[..., Array]:
    """`method` if autograd follows it at `probes`, and else a twin with central differences."""
    import torch  # slow to import, and few callers need it

    first, *rest = map(torch.tensor, probes)
    try:
        with torch.enable_grad():
            is_traced = method(first.requires_grad_(), *rest).requires_grad
    except (RuntimeError, TypeError, ValueError, AttributeError):
        is_traced = False
    return method if is_traced else partial(_by_differences, method)


def _by_differences(method: Callable[..., Array], x: Any, hertz: Any = None) -> Array:
    """`method` acts on each entry of x, and at one frequency of `hertz` [M, 1] at a time."""
    at = to_numpy(x)
    step = STEP * at if (at >= 0).all() else STEP * (abs(at) + STEP * abs(at).max())
    around = np.stack([at, at + step, at - step])
    if hertz is None:
        found = method(around) + 0 * around
    else:
        found = np.concatenate([method(around, float(f)) + 0 * around for f in hertz[:, 0]], -2)
    if not is_tensor(x):
        return found[0]
    slope = (found[1] - found[2]) / (2 * step + 1e-100)
    return like(found[0], x) + like(slope, x) * (x - x.detach())
