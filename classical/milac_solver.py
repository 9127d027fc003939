"""The paper's solver for a MiLAC: Dinkelbach, WMMSE and projected gradient descent."""

from functools import partial
from typing import Literal, NamedTuple

import numpy as np
import torch
from torch import Tensor

from classical import steps
from classical.kernels import dinkelbach as compiled
from classical.kernels.designs import design_from, hardware_array, solve_in_chunks
from classical.kernels.lanes import LANES
from classical.kernels.views import new_scratch
from classical.minorisers import rate_minoriser
from classical.outer import Limits, Progress, Scheme, dinkelbach_rounds
from classical.problem import Objective, Point, beamformer, gram_root, milac_objective
from classical.starts import paper_start
from milac import Design, System, score
from milac.arrays import Array, checked_channels, shaped_channels
from milac.orthonormal import for_topology
from milac.system import checked_system


class _State(NamedTuple):
    G: Tensor
    Y: Tensor
    s: Tensor


def _measure(state: _State, objective: Objective) -> tuple[Tensor, Tensor]:
    bound = rate_minoriser(state.G @ state.Y * state.s[:, None], objective.alpha)
    return bound.rates.sum(-1), state.s.square().sum(-1)


def wmmse_iteration(state: _State, objective: Objective, gamma: Tensor, pgd_steps: int) -> _State:
    """One pass of Algorithm 1: receivers and weights, p, then PGD on Y until it stands still."""
    G, Y, s = state
    Z = G @ Y
    bound = rate_minoriser(Z * s[:, None], objective.alpha)
    s = steps.budgeted_amplitudes(*steps.power_coefficients(Z, bound, gamma), objective.budget)
    step = 1 / steps.lipschitz(G, s, bound)
    moving = torch.ones_like(step, dtype=torch.bool)
    for _ in range(pgd_steps):
        moved = steps.pgd_step(Y, steps.gradient(G, G @ Y, s, bound), step)
        Y, before = torch.where(moving[:, None, None], moved, Y), Y
        moving &= torch.linalg.matrix_norm(Y - before) >= steps.PGD_TOLERANCE
        if not moving.any():
            break
    return _State(G, Y, s)


def dinkelbach(
    H: Array,
    system: System | None = None,
    *,
    maximise: Literal["ee", "se"] = "ee",
    limits: Limits | None = None,
    backend: Literal["compiled", "torch"] = "compiled",
    threads: int | None = None,
) -> Design:
    """Algorithms 1 and 2 from the paper's start, for H [K, N] or [samples, K, N].

    `history` holds the EE in bit/J after each round, or the SE for maximise="se", which is
    Algorithm 1 at price zero. Both backends take the same steps.
    """
    system, limits = checked_system(system), limits or Limits()
    if maximise not in ("ee", "se"):
        raise ValueError(f'maximise must be "ee" or "se", not {maximise!r}')
    for_ee = maximise == "ee"
    if backend == "compiled":
        design, progress = _compiled(shaped_channels(H), system, for_ee, limits, threads)
    elif backend == "torch":
        design, progress = _eager(torch.from_numpy(checked_channels(H)), system, for_ee, limits)
    else:
        raise ValueError(f'backend must be "compiled" or "torch", not {backend!r}')
    return for_topology(progress.record(design, system, 0.0 if for_ee else 1.0), system).like(H)


def _eager(H: Tensor, system: System, for_ee: bool, limits: Limits) -> tuple[Design, Progress]:
    G, objective = gram_root(H), milac_objective(H, system)
    objective = objective if for_ee else objective.for_se()
    scheme = Scheme(_measure, partial(wmmse_iteration, pgd_steps=limits.pgd_steps))
    start = _State(G, *paper_start(G, objective))
    (_, Y, s), progress = dinkelbach_rounds(scheme, start, objective, H.shape[1], limits)
    return score(H, beamformer(H, G, Point(Y, s)), s.square(), system), progress


def _compiled(
    H: np.ndarray, system: System, for_ee: bool, limits: Limits, threads: int | None
) -> tuple[Design, Progress]:
    samples, users, antennas = H.shape
    W, scores = np.empty((samples, antennas, users), complex), np.empty((samples, 2 * users + 4))
    rounds, converged = np.empty(samples, np.int64), np.empty(samples, bool)
    history = np.zeros((samples, limits.rounds + 1))
    stopping = (limits.tolerance, limits.iterations, limits.pgd_steps)

    def solve(channels: np.ndarray, part: slice) -> bool:
        outputs = (array[part] for array in (W, scores, rounds, converged, history))
        hardware = hardware_array(system, users, antennas)
        return bool(
            compiled.solve(channels, hardware, for_ee, *stopping, *outputs, new_scratch(users))
        )

    solve_in_chunks(solve, H, threads, least=4 * LANES)
    design = design_from(H, W, scores)
    return design, Progress(design.iterations, rounds, converged, history)
