"""A user's part in the tuners: whether the kernel may run it, and its slopes in PyTorch."""

import copy
from collections.abc import Callable
from functools import partial

import numpy as np
import torch
from torch import Tensor

from classical.band.kernels.circuit import BEND, LOSS, OFFSET, OHMS, STRETCH, laws
from milac.arrays import Array, like, to_numpy
from milac.circuit.network import Z0
from milac.circuit.parts import PROBES, Part, is_stock

AGREEMENT = 1e-10  # in Z0 Y
STEP = 1e-6  # relative, of a central difference


def departure(part: Part, frequencies: np.ndarray) -> np.ndarray:
    """[frequencies, PROBES] Z0 times the part's admittance, less the kernel's for its `law`."""
    law, t = laws(part, frequencies).T[..., None], np.linspace(*part.law[3:5], PROBES) * Z0
    t = t * np.where(t < 0, 1 / law[STRETCH], law[STRETCH]) / (1 + law[BEND] * t)
    lawful = 1j * t / (1 + 1j * law[OHMS] * t) - 1j * law[OFFSET] + law[LOSS] * abs(t)
    farads = part.capacitances()
    return np.asarray(Z0 * np.array([part.admittance(farads, f) for f in frequencies]) - lawful)


def follows_law(part: Part, frequencies: np.ndarray) -> bool:
    return bool(abs(departure(part, frequencies)).max() < AGREEMENT)


def differentiable(part: Part) -> Part:
    """A copy in which each method that takes no tensors gets its slopes by central differences."""
    if is_stock(part):
        return part
    twin, farads, hertz = copy.copy(part), part.capacitances()[:2], part.omega / (2 * np.pi)
    for name, given in (
        ("capacitance", [np.array(part.law[3:5])]),
        ("admittance", [farads, np.array([[hertz], [hertz]])]),
        ("voltage_share", [farads, np.array([[hertz], [hertz]])]),
    ):
        method, (first, *rest) = getattr(part, name), map(torch.tensor, given)
        try:
            with torch.enable_grad():
                is_traced = method(first.requires_grad_(), *rest).requires_grad
        except (RuntimeError, TypeError, ValueError, AttributeError):
            is_traced = False
        if not is_traced:
            vars(twin)[name] = partial(_by_differences, method)
    return twin


def _by_differences(method: Callable[..., Array], x: Tensor, hertz: Tensor | None = None) -> Tensor:
    """`method` acts on each entry of x, and at one frequency of `hertz` [M, 1] at a time."""
    at = to_numpy(x)
    step = STEP * (abs(at) + STEP * abs(at).max()) + 1e-100
    around = np.stack([at, at + step, at - step])
    if hertz is None:
        found = method(around)
    else:
        each = [method(around, float(f)) + 0 * around for f in hertz[:, 0]]
        found = np.concatenate(each, -2)
    return like(found[0], x) + like((found[1] - found[2]) / (2 * step), x) * (x - x.detach())
