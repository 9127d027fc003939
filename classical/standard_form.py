"""Users in order of merit, and without twins, so that neither can sway a local search."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from milac import Design, System
from milac.architectures import DIGITAL_MILAC, Milac, architecture_of
from milac.arrays import (
    Array,
    abs2,
    adjoint,
    aligned,
    is_tensor,
    like,
    namespace,
    to_numpy,
    with_subcarriers,
)
from milac.demands import Demands, with_demands

TWIN_CORRELATION = 1 - 1e-6  # squared; single precision keeps a copy above it


def idle_twins(H: np.ndarray, demands: Demands) -> np.ndarray:
    """[samples, K] users with no claim, whose channel is that of an earlier user or weaker.

    H is [samples, M, K, N]. The earlier user has no lower priority, and so can take both streams'
    rate. On one subcarrier the product of twins' SINRs is under 1, so of two floors that need more,
    the harder is no claim.
    """
    gram = H @ adjoint(H)
    g = gram.diagonal(0, 2, 3).real
    own, other = g[..., None], g[..., None, :]
    covers = (abs2(gram) >= TWIN_CORRELATION * own * other) & (other >= TWIN_CORRELATION * own)
    if np.count_nonzero(covers := covers.all(1)) == np.count_nonzero(covers.diagonal(0, 1, 2)):
        return np.zeros(covers.shape[:2], bool)
    priorities, sinr = demands.priorities, np.exp2(demands.min_rates) - 1
    need, rival = sinr[..., None], sinr[:, None]
    yields = (need == 0) | ((H.shape[1] == 1) & (need >= rival) & (need * rival >= 1))
    covers = np.tril(covers & (priorities[:, None] >= priorities[..., None]) & yields, -1)
    return np.asarray(covers.any(-1) & g.any(1))


def in_standard_form(
    solve: Callable[[Array, Demands | None], Design],
    H: Array,
    demands: Demands | None,
    system: System,
    may_reorder: bool = True,
) -> Design:
    """`solve` for H [samples, ..., K, N] in that form, and its design for H as it was given."""
    wide = with_subcarriers(H)
    gains = abs2(to_numpy(wide)).sum((1, 3))
    asked = Demands(*(each + 0 * gains for each in demands or (1.0, 0.0)))

    def ranked(gains: np.ndarray) -> tuple[np.ndarray, Demands]:
        ties = np.where(asked.min_rates > 0, asked.min_rates, np.inf)
        order = np.lexsort((ties, -gains, -asked.priorities * gains))
        order = order if may_reorder else np.sort(order)
        return order, Demands(*(_taken(each, order, 1) for each in asked))

    order, own = ranked(gains)
    is_idle = idle_twins(to_numpy(ordered := _taken(wide, order, 2)), own)
    if has_twins := is_idle.any():  # a twin goes where a dark user would
        is_heard = ~_taken(is_idle, order.argsort(-1), 1)
        order, own = ranked(gains * is_heard)
        ordered = _taken(wide * like(is_heard[:, None, :, None], H), order, 2)
    ordered = ordered.reshape(H.shape)
    design = solve(ordered if is_tensor(H) else aligned(ordered), demands and own)
    design = _reordered(design, order.argsort(-1))
    has_etas = design.p.ndim == 3
    design.H = namespace(H).broadcast_to(H[:, None], design.H.shape) if has_etas else H
    if has_twins:  # a twin hears what the solver took for silence
        architecture, one = architecture_of(design.architecture), like(np.ones(1), H)
        design = replace(design, **architecture.rescored(design, design.H, system, one).arrays())
    return with_demands(design, demands)


def _taken(values: Array, order: np.ndarray, *axes: int) -> Array:
    """With each of `axes` in each sample's `order`."""
    for axis in axes:
        if len(order) == 1 and type(values) is np.ndarray:  # a slot's call
            values = values.take(order[0], axis)
            continue
        values = values.swapaxes(1, axis)[np.arange(len(order))[:, None], order].swapaxes(1, axis)
    return values


def _reordered(design: Design, order: np.ndarray) -> Design:
    """With user `order`[k] as user k. In a MiLAC, each user's stream port follows it."""
    architecture = architecture_of(design.architecture)
    has_ports = isinstance(architecture, Milac) and architecture != DIGITAL_MILAC
    found = replace(
        design, **{n: _taken(getattr(design, n), order, -1) for n in ("W", "p", "sinr")}
    )
    if design.baseband is not None:
        found.baseband = _taken(design.baseband, order, *((-1, -2) if has_ports else (-1,)))
        found.analog = _taken(design.analog, order, -1) if has_ports else design.analog
    if design.capacitance is not None:
        moved, streams = design.capacitance + 0, slice(order.shape[1])  # the antennas stay
        moved[..., streams] = _taken(moved[..., streams], order, -1)
        moved[..., streams, :] = _taken(moved[..., streams, :], order, -2)
        found.capacitance = moved
    return found
