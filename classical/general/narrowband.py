"""An ideal MiLAC behind amplifiers, on one subcarrier and without floors.

Its amplifiers come before its network, so the paper's reduction still holds: F = basis Y, where
the basis spans the users' channels and Y is K x K. All but the search runs in NumPy.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from classical.band.network import SEED_LOSS
from classical.band.transmitters import LEAST_SHARE
from classical.etas import at_etas
from classical.general import compiled
from classical.general.families import FIRST_GAIN, Setting
from classical.general.iteration import LEAST_POWER, General
from classical.general.nearest import Fast, nearest_designs
from classical.general.starts import EVEN_SHARE, POWER_FACTORS, Nearest, Start, for_other_users
from classical.iterating import Search
from classical.minorisers import TINY
from classical.objective import Objective
from classical.reduced.kernels.objective import problem_table
from milac import Design
from milac.architectures import MILAC
from milac.arrays import adjoint, diagonal, with_subcarriers
from milac.checking import Checked
from milac.scoring import ARRAYS, channel_of, model_design, model_of
from milac.stages.channel import Channel

ACCEPTED = ARRAYS | {"amplifier", "priorities"}
LOADING = 1e-12  # keeps identical users' matrix invertible at any gain


class Beams(NamedTuple):
    """A row for each start."""

    sample: np.ndarray
    Y: np.ndarray  # [starts, K, K]
    p: np.ndarray  # [starts, K]


def accepts(problem: Checked) -> bool:
    """A stem's beams may leave the span, and so may those of an earlier design."""
    is_plain = problem.system.topology == "full" and problem.start is None
    return is_plain and "amplifier" in problem.features and problem.features <= ACCEPTED


def reduction(H: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The orthonormal basis [samples, N, K], and G = H basis, for H [samples, 1, K, N]."""
    basis, R = np.linalg.qr(adjoint(H[:, 0]))
    return basis, adjoint(R)


def _strongest_first(p: np.ndarray) -> np.ndarray:
    """The permutation matrices [starts, K, K] that put the columns in that order."""
    return np.eye(p.shape[1])[(-p).argsort(-1, "stable")].swapaxes(1, 2)


def _serving_all(G: np.ndarray, p: np.ndarray) -> Beams:
    """Regularised zero forcing, in which a weak stream's beam gives way."""
    p = np.maximum(p, EVEN_SHARE * p.max(-1, keepdims=True))
    identity, shuffle = np.eye(p.shape[1]), _strongest_first(p)
    core = identity + G @ adjoint(G) * p[:, None] * (1 + LOADING * identity)
    Y = np.linalg.qr(adjoint(np.linalg.solve(core, G)) @ shuffle).Q @ adjoint(shuffle)
    return Beams(np.arange(len(G)), FIRST_GAIN * Y, p)


def first_beams(
    H: np.ndarray, basis: np.ndarray, G: np.ndarray, objective: Objective, nearest: Nearest
) -> Beams:
    """The nearest designs, those for other users, and one that serves all."""
    designs = nearest(H, objective)
    found = [(np.arange(len(H)), each) for each in designs]
    found += for_other_users(H, objective, False, nearest, designs[0])
    starts = [
        Beams(rows, adjoint(basis[rows]) @ MILAC.factors(design)[0], design.p)
        for rows, design in found
    ]
    return Beams(*map(np.concatenate, zip(*starts, _serving_all(G, designs[0].p), strict=True)))


def starts(H: Tensor, objective: Objective, iteration: General, nearest: Nearest) -> Start:
    """The same for the iteration in PyTorch, which runs on all N antennas."""
    basis, G = reduction(H.numpy())
    sample, Y, p = first_beams(H.numpy(), basis, G, objective, nearest)
    rows, F, loads = map(torch.tensor, (sample, basis[sample] @ Y, p))
    setting, D = iteration.family.of_design(F, None, loads), torch.diag_embed(loads.sqrt() + 0j)
    return rows, iteration.packed(setting, D[:, None], objective.take(rows))


def _packed(Y: np.ndarray, p: np.ndarray) -> Setting:
    """`Passive.of_design` and `General.packed`."""
    (starts, users), shuffle = p.shape, _strongest_first(p)
    top, Y = p.max(-1, keepdims=True) + TINY, Y @ shuffle * (1 - SEED_LOSS) ** 0.5
    rest = torch.linalg.cholesky_ex(torch.from_numpy(np.eye(users) - adjoint(Y) @ Y), upper=True).L
    X, scales = np.hstack([Y, rest.numpy()]).view(float), 1 / (p / top + LEAST_SHARE)
    of_beams = np.tile(np.sort(scales).repeat(2, 1), 2 * users)
    x = np.hstack([X.reshape(starts, -1), np.log(p + LEAST_POWER * top)])
    return Setting(*map(torch.from_numpy, (x, np.hstack([of_beams, scales]), adjoint(shuffle))))


def _unpacked(at: Setting) -> tuple[np.ndarray, np.ndarray]:
    """Y and D, as from `Passive.response` and `General.baseband`."""
    (samples, users, _), x = at.fixed.shape, at.x.numpy()
    X = x[:, :-users].copy().view(complex).reshape(samples, -1, users)
    Q, R = np.linalg.qr(X)
    Y = Q[:, :users] * np.sign(diagonal(R).real)[:, None] @ at.fixed.numpy()
    return Y, np.exp(x[:, None, -users:] / 2) * np.eye(users, dtype=complex)


def _designed(
    H: np.ndarray, problem: Checked, search: Search, nearest: Nearest, objective: Objective
) -> Design:
    (basis, G), model, users = reduction(H), model_of(problem, MILAC), H.shape[2]
    sample, Y, p = first_beams(H, basis, G, objective, nearest)
    kernel = compiled.Kernel.ideal(model, 1, users, users)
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
