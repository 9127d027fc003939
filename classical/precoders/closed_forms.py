"""MRT and RZF beams that a MiLAC can realise, with the powers that maximise their EE."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import torch
from torch import Tensor

from classical.minorisers import TINY, RateMinoriser
from classical.objective import Objective
from classical.precoders import multistart
from classical.precoders.iteration import Link, Precoder, Starts, Wmmse
from classical.reduced.projection import projection
from classical.reduced.starts import POWER_FLOOR
from classical.reduced.updates import power_coefficients
from classical.standard_form import in_standard_form
from classical.waking import waking
from milac import Design, System, score
from milac.architectures import MILAC
from milac.arrays import Array, abs2, checked_channels, diagonal
from milac.checking import Checked, checked_problem
from milac.circuit.orthonormal import for_topology
from milac.scoring import behind_the_array

# Of the power at which the amplifiers draw as much as all else. The last gives way to the budget.
RUNGS = tuple(4.0**-step for step in range(6))


class FixedBeams(Wmmse):
    """`analog` is the fixed F, and `baseband` is the row of amplitudes [samples, 1, K]."""

    architecture = MILAC

    def __init__(self, beams: Callable[[Tensor, Objective], tuple[Tensor, Tensor, Tensor]]) -> None:
        """`beams` gives each start's sample, its F and a guess at its powers."""
        self.beams = beams

    def link(self, state: Precoder, objective: Objective) -> Link:
        C = state.effective * state.baseband
        return Link(C, abs2(C).sum(-1), state.baseband.square().sum((1, 2)))

    def baseband(
        self, state: Precoder, bound: RateMinoriser, loading: Tensor, objective: Objective
    ) -> Tensor:
        a, b = power_coefficients(state.effective, bound, loading)
        return (a / b)[:, None]

    def starts(self, H: Tensor, objective: Objective) -> Starts:
        sample, F, p = self.beams(H, objective)
        state = Precoder.at(H[sample], p.sqrt()[:, None], F)
        g = abs2(diagonal(state.effective))
        return sample, multistart.started(self, state, g, p, objective.take(sample))

    def score(self, state: Precoder, system: System) -> Design:
        return score(state.H, state.analog * state.baseband, state.baseband[:, 0].square(), system)


def _closed_form(
    H: Tensor, objective: Objective, is_regularised: bool
) -> tuple[Tensor, Tensor, Tensor]:
    """Beams for the users that water-filling serves, since each further one shrinks the rest.

    Both ways to reach ||F||_2 <= 1 are tried: scaling F, and clipping its singular values.
    The water is filled to each of RUNGS, so that more budget takes no beams away.
    """
    owner = torch.arange(len(H)).repeat(len(RUNGS))
    shares = torch.tensor(RUNGS, dtype=torch.double).repeat_interleave(len(H))
    H, objective = H[owner], objective.take(owner)
    rungs = shares * objective.balanced_power
    objective = replace(
        objective, budget=rungs.where(shares > RUNGS[-1], rungs.minimum(objective.budget))
    )
    _, p = multistart.water_filled_sets(H, objective, rules=1)
    served = p > 2 * POWER_FLOOR * p.amax(-1, keepdim=True)
    rows = H * served[..., None]
    beams = rows.mH
    if is_regularised:  # H^H (H H^H + (K / P) I)^-1, at the power that EE asks for
        regulariser = served.sum(-1).clamp(min=1) / (objective.alpha * p.sum(-1) + TINY)
        gram = rows @ rows.mH
        loading = regulariser[:, None] + 1e-12 * diagonal(gram)
        beams = torch.linalg.solve(gram + torch.diag_embed(loading), rows).mH
    beams = beams / (torch.linalg.vector_norm(beams, dim=1, keepdim=True) + TINY**2)
    scaled = beams / torch.linalg.matrix_norm(beams, 2, keepdim=True).clamp(min=1)
    return owner.repeat(2), torch.cat([scaled, projection(beams)]), p.repeat(2, 1)


@waking
@behind_the_array
def _solve(problem: Checked, is_regularised: bool) -> Design:
    H, system = checked_channels(problem.H), problem.system  # which refuses a band
    iteration = FixedBeams(partial(_closed_form, is_regularised=is_regularised))
    design = in_standard_form(lambda H, _: multistart.solve(iteration, H, system), H, None, system)
    return for_topology(design, system)


def mrt(H: Array, system: System | None = None, *, coupling: Array = None) -> Design:
    """Maximum-ratio beams for H [K, N] or [samples, K, N]."""
    return _solve(checked_problem(H, system, coupling=coupling), is_regularised=False)


def rzf(H: Array, system: System | None = None, *, coupling: Array = None) -> Design:
    """Regularised zero-forcing beams for H [K, N] or [samples, K, N]."""
    return _solve(checked_problem(H, system, coupling=coupling), is_regularised=True)


def with_best_powers(H: np.ndarray, F: np.ndarray, p: np.ndarray, system: System) -> Design:
    """The beams F [samples, N, K] with EE-optimal powers, searched from p [samples, K]."""
    given = torch.arange(len(H)), torch.tensor(F), torch.tensor(p)
    return multistart.solve(FixedBeams(lambda *_: given), H, system)
