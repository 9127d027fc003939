"""Users in order of merit, and without twins, so that neither can sway a local search."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from classical.demands import Demands, with_demands
from milac import Design, System
from milac.architectures import DIGITAL_MILAC, Milac, architecture_of, rescored
from milac.arrays import abs2, adjoint, aligned

TWIN_CORRELATION = 1 - 1e-6  # squared; single precision keeps a copy above it


def idle_twins(H: np.ndarray, demands: Demands) -> np.ndarray:
    """[samples, K] users without a floor, whose channel is that of an earlier user or weaker.

    H is [samples, M, K, N]. The earlier user has no lower priority, and so can take both streams'
    rate. One whose only claim is a floor stands in for nobody.
    """
    gram = H @ adjoint(H)
    g = gram.diagonal(0, 2, 3).real
    own, other = g[..., None], g[..., None, :]
    covers = (abs2(gram) >= TWIN_CORRELATION * own * other) & (other >= TWIN_CORRELATION * own)
    priorities = demands.priorities
    covers = np.tril(covers.all(1) & (priorities[:, None] >= priorities[..., None]), -1)
    return np.asarray(covers.any(-1) & (demands.min_rates == 0) & g.any(1))


def in_standard_form(
    solve: Callable[[np.ndarray, Demands | None], Design],
    H: np.ndarray,
    demands: Demands | None,
    system: System,
    may_reorder: bool = True,
) -> Design:
    """`solve` for H [samples, ..., K, N] in that form, and its design for H as it was given."""
    wide = H if H.ndim == 4 else H[:, None]
    gains = abs2(wide).sum((1, 3))
    asked = Demands(*(each + 0 * gains for each in demands or (1.0, 0.0)))
    order = np.lexsort((-asked.min_rates, -gains, -asked.priorities * gains))
    order = order if may_reorder else np.sort(order)
    asked = Demands(*(np.take_along_axis(each, order, 1) for each in asked))
    wide = np.take_along_axis(wide, order[:, None, :, None], 2)
    is_idle = idle_twins(wide, asked)
    wide = wide * ~is_idle[:, None, :, None]
    design = _reordered(solve(aligned(wide.reshape(H.shape)), demands and asked), order.argsort(-1))
    has_etas = design.p.ndim == 3
    design.H = np.broadcast_to(H[:, None], design.H.shape) if has_etas else H
    if is_idle.any():  # a twin hears what the solver took for silence
        design = replace(design, **rescored(design, design.H, system, np.ones(1)).arrays())
    return with_demands(design, demands)


def _reordered(design: Design, order: np.ndarray) -> Design:
    """With user `order`[k] as user k. In a MiLAC, each user's stream port follows it."""

    def taken(values: np.ndarray, *axes: int, order: np.ndarray = order) -> np.ndarray:
        for axis in axes:
            shape = [len(order)] + [1] * (values.ndim - 1)
            shape[axis] = -1
            values = np.take_along_axis(values, order.reshape(shape), axis)
        return values

    architecture = architecture_of(design.architecture)
    has_ports = isinstance(architecture, Milac) and architecture != DIGITAL_MILAC
    found = replace(design, W=taken(design.W, -1), p=taken(design.p, -1))
    found.sinr = taken(design.sinr, -1)
    if design.baseband is not None:
        found.baseband = taken(design.baseband, *((-1, -2) if has_ports else (-1,)))
        found.analog = taken(design.analog, -1) if has_ports else design.analog
    if design.capacitance is not None:
        antennas = np.arange(order.shape[1], design.capacitance.shape[-1])
        ports = np.hstack([order, np.tile(antennas, (len(order), 1))])
        found.capacitance = taken(design.capacitance, -1, -2, order=ports)
    return found
