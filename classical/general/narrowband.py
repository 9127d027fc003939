"""An ideal MiLAC behind amplifiers, on one subcarrier and without floors.

Its amplifiers come before its network, so the paper's reduction still holds: F = basis Y. The
basis has R <= 2 K columns, which span the users' channels and the nudge of the plain start. All
but the search runs in NumPy, from the same starts as the general solver's in PyTorch.
"""

from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
import torch

from classical.band.network import completed, strongest_first
from classical.etas import at_etas
from classical.general import compiled
from classical.general.families import (
    FIRST_GAIN,
    NUDGE,
    Setting,
    generic,
    gram_schmidt,
    orthonormal_beams,
    scales_for,
)
from classical.general.iteration import log_powers
from classical.general.nearest import Fast, nearest_designs
from classical.general.starts import EVEN_SHARE, POWER_FACTORS, Nearest, for_other_users, nulling
from classical.iterating import Search
from classical.objective import Objective
from classical.reduced.kernels.objective import problem_table
from classical.reduced.starts import first_power, water_filling
from milac import Design
from milac.architectures import MILAC
from milac.arrays import abs2, adjoint, with_subcarriers
from milac.checking import Checked
from milac.scoring import ARRAYS, channel_of, model_design, model_of
from milac.stages.channel import Channel

ACCEPTED = ARRAYS | {"amplifier", "priorities"}


class Beams(NamedTuple):
    """A row for each start."""

    sample: np.ndarray
    Y: np.ndarray  # [starts, R, K]
    p: np.ndarray  # [starts, K]


def accepts(problem: Checked) -> bool:
    """A stem's beams may leave the span, and so may those of an earlier design."""
    is_plain = problem.system.topology == "full" and problem.start is None
    return is_plain and "amplifier" in problem.features and problem.features <= ACCEPTED


@lru_cache(maxsize=8)
def _nudge(antennas: int, users: int) -> np.ndarray:
    return NUDGE * generic(torch.empty(0, antennas, users, dtype=torch.cdouble)).numpy()


def _reduction(H: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """An orthonormal basis [samples, N, R]; in it, the channels [samples, K, R] and the nudge."""
    V, users = adjoint(H[:, 0]), H.shape[2]
    basis, R = np.linalg.qr(np.dstack([V, np.broadcast_to(_nudge(*V.shape[1:]), V.shape)]))
    return basis, adjoint(R[..., :users]), R[..., users:]


def _serving_all(G: np.ndarray, nudge: np.ndarray, objective: Objective) -> Beams:
    """The first of `plain_starts`: regularised zero forcing."""
    with np.errstate(all="ignore"):  # a zero channel's level is infinite
        p = water_filling(abs2(G).sum(-1), objective, first_power(objective))
    p = np.maximum(p, EVEN_SHARE * p.max(-1, keepdims=True))
    return Beams(np.arange(len(G)), FIRST_GAIN * orthonormal_beams(nulling(G, p), p, nudge), p)


def _nearest_beams(
    H: np.ndarray, basis: np.ndarray, objective: Objective, nearest: Nearest
) -> list[Beams]:
    """`fast_starts`."""
    designs = nearest(H, objective)
    found = [(np.arange(len(H)), each) for each in designs]
    found += for_other_users(H, objective, False, nearest, designs[0])
    return [
        Beams(rows, adjoint(basis[rows]) @ MILAC.factors(design)[0], design.p)
        for rows, design in found
    ]


def _packed(Y: np.ndarray, p: np.ndarray) -> Setting:
    """In the order of `Passive.of_design` and `General.packed`."""
    shuffle, scales = strongest_first(p), scales_for(p)
    X = completed(Y @ shuffle, False).view(float)
    of_beams = np.tile(np.sort(scales).repeat(2, 1), X.shape[1])
    x = np.hstack([X.reshape(len(p), -1), log_powers(p)])
    return Setting(*map(torch.from_numpy, (x, np.hstack([of_beams, scales]), adjoint(shuffle))))


def _unpacked(at: Setting) -> tuple[np.ndarray, np.ndarray]:
    """Y and D, as from `Passive.response` and `General.baseband`."""
    (samples, users, _), x = at.fixed.shape, at.x.numpy()
    X = x[:, :-users].copy().view(complex).reshape(samples, -1, users)
    Y = gram_schmidt(X)[:, :-users] @ at.fixed.numpy()
    return Y, np.exp(x[:, None, -users:] / 2) * np.eye(users, dtype=complex)


def _designed(
    H: np.ndarray, problem: Checked, search: Search, nearest: Nearest, objective: Objective
) -> Design:
    (basis, G, nudge), model = _reduction(H), model_of(problem, MILAC)
    starts = *_nearest_beams(H, basis, objective, nearest), _serving_all(G, nudge, objective)
    sample, Y, p = map(np.concatenate, zip(*starts, strict=True))
    kernel = compiled.Kernel.ideal(model, 1, *G.shape[1:])
    start = torch.from_numpy(sample), _packed(Y, p)
    best = kernel.best(search, Channel(G[:, None]), objective, start, POWER_FACTORS)
    (Y, D), depth = _unpacked(best.at), best.depth.numpy()
    design = model_design(model, Channel(H), (basis @ Y)[:, None], D[:, None], problem.H.ndim == 4)
    design.iterations, design.stop_reason = depth, search.stop_reasons(depth)
    return design


def solved(problem: Checked, search: Search, fast: Fast) -> Design:
    """By the general solver's kernel, for the channels behind any array."""
    is_isolated = problem.features.isdisjoint(ARRAYS)
    H = with_subcarriers(problem.H) if is_isolated else channel_of(problem, MILAC).H.numpy()
    solve = partial(_designed, H, problem, search, partial(nearest_designs, problem, fast))
    objective = Objective.from_table(problem_table(problem)).for_each(len(H))
    return at_etas(solve, objective, problem.eta)
