"""MRT and RZF beams that a MiLAC can realise, with the powers that maximise their EE."""

import torch
from torch import Tensor

from classical import multistart
from classical.minorisers import RateMinoriser
from classical.precoding import Link, Precoder, Starts, Transmitter
from classical.problem import TINY, Objective
from classical.projection import projection
from classical.starts import POWER_FLOOR
from classical.steps import power_coefficients
from milac import Design, System, score
from milac.arrays import Array, abs2, diagonal
from milac.system import checked_system


class FixedBeams(Transmitter):
    """`analog` is the fixed F, and `baseband` is the row of amplitudes [samples, 1, K].

    Beams go to the users that water-filling serves, since each further one shrinks the rest.
    Both ways to reach ||F||_2 <= 1 are tried: scaling F, and clipping its singular values.
    """

    architecture = "milac"

    def __init__(self, is_regularised: bool) -> None:
        self.is_regularised = is_regularised

    def link(self, state: Precoder, objective: Objective) -> Link:
        coupling = state.effective * state.baseband
        return Link(coupling, abs2(coupling).sum(-1), state.baseband.square().sum((1, 2)))

    def baseband(
        self, state: Precoder, bound: RateMinoriser, loading: Tensor, objective: Objective
    ) -> Tensor:
        a, b = power_coefficients(state.effective, bound, loading)
        return (a / b)[:, None]

    def starts(self, H: Tensor, objective: Objective) -> Starts:
        sample, p = multistart.water_filled_sets(H, objective, rules=1)
        served = p > 2 * POWER_FLOOR * p.amax(-1, keepdim=True)
        rows = H * served[..., None]
        beams = rows.mH
        if self.is_regularised:  # H^H (H H^H + (K / P) I)^-1, at the power that EE asks for
            regulariser = served.sum(-1).clamp(min=1) / (objective.alpha * p.sum(-1) + TINY)
            gram = rows @ rows.mH
            loading = regulariser[:, None] + 1e-12 * diagonal(gram)
            beams = torch.linalg.solve(gram + torch.diag_embed(loading), rows).mH
        beams = beams / (torch.linalg.vector_norm(beams, dim=1, keepdim=True) + TINY**2)
        scaled = beams / torch.linalg.matrix_norm(beams, 2, keepdim=True).clamp(min=1)

        sample = sample.repeat(2)
        F, p = torch.cat([scaled, projection(beams)]), p[sample]
        state = Precoder.at(H[sample], p.sqrt()[:, None], F)
        g = abs2(diagonal(state.effective))
        return sample, multistart.started(self, state, g, p, objective.take(sample))

    def score(self, state: Precoder, system: System) -> Design:
        return score(state.H, state.analog * state.baseband, state.baseband[:, 0].square(), system)


def mrt(H: Array, system: System | None = None) -> Design:
    """Maximum-ratio beams for H [K, N] or [samples, K, N]."""
    return multistart.solve(FixedBeams(is_regularised=False), H, checked_system(system))


def rzf(H: Array, system: System | None = None) -> Design:
    """Regularised zero-forcing beams for H [K, N] or [samples, K, N]."""
    return multistart.solve(FixedBeams(is_regularised=True), H, checked_system(system))
