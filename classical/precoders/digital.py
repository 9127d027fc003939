"""Fully digital beamforming with a DAC pair at each antenna (the paper's Section VI-A)."""

from typing import Any

import torch
from torch import Tensor

from classical.band.transmitters import DigitalBand
from classical.minorisers import RateMinoriser
from classical.objective import Objective
from classical.outer import Limits
from classical.precoders import multistart, solving
from classical.precoders.iteration import Link, Precoder, Starts, Wmmse
from classical.precoders.steering import DigitalSteering
from classical.reduced.problem import gains
from classical.waking import waking
from milac import Design, System
from milac.architectures import DIGITAL
from milac.arrays import Array, abs2
from milac.checking import Checked, checked_problem
from milac.scoring import behind_the_array


class DigitalWmmse(Wmmse):
    """`baseband` is W, and the distortion covariance is alpha beta diag(W W^H)."""

    architecture, has_kernel = DIGITAL, True

    def link(self, state: Precoder, objective: Objective) -> Link:
        per_antenna = abs2(state.baseband).sum(-1)
        dac_gains = (abs2(state.H) * per_antenna[:, None]).sum(-1)
        return Link(state.H @ state.baseband, dac_gains, per_antenna.sum(-1))

    def baseband(
        self, state: Precoder, bound: RateMinoriser, loading: Tensor, objective: Objective
    ) -> Tensor:
        """W = (alpha H^H Z H + D)^-1 H^H diag(conj(omega u)) for a diagonal D, in O(N K^2)."""
        H, z, alpha = state.H, bound.z[..., None], objective.alpha[:, None]
        D = (1 - alpha) * (z * abs2(H)).sum(1) + loading[:, None]
        whitened = H.mH / D[..., None]
        core = torch.eye(H.shape[1]) + alpha[..., None] * z * (H @ whitened)  # Woodbury
        return whitened @ torch.linalg.solve(core, torch.diag_embed((bound.omega * bound.u).conj()))

    def starts(self, H: Tensor, objective: Objective) -> Starts:
        """Regularised zero forcing with water-filled powers, for each candidate set of users."""
        sample, p = multistart.water_filled_sets(H, objective, 6, all_but_one=H.shape[1] <= 8)
        state = Precoder.at(H[sample], H[sample].mH)
        return sample, multistart.started(self, state, gains(state.H), p, objective.take(sample))

    def score(self, state: Precoder, system: System) -> Design:
        return DIGITAL.score(state.H, None, state.baseband, system)


@DIGITAL.solved_by
def digital(
    H: Array,
    system: System | None = None,
    weight: Any = 0.0,
    *,
    limits: Limits | None = None,
    priorities: Any = None,
    min_rates: Any = None,
    coupling: Array = None,
) -> Design:
    """Quantisation-aware Dinkelbach-WMMSE for H [K, N], [samples, K, N] or over a band.

    `weight` is the paper's eta: 0 is EE, 1 is SE, and a list adds an axis after the samples.
    `p` holds ||w_k||^2. `priorities` weigh the rates and `min_rates` are minimum rates in bit/s/Hz,
    each a number, [K] or [samples, K]. The design meets as many minimum rates as it can.
    """
    problem = checked_problem(H, system, weight, DIGITAL, priorities, min_rates, coupling)
    return solve(problem, limits)


@waking
@behind_the_array
def solve(problem: Checked, limits: Limits | None = None) -> Design:
    transmitter = solving.Transmitter(
        DigitalWmmse(), DigitalSteering(), DigitalBand(), multistart.CONVERGED
    )
    return solving.solve(problem, transmitter, limits)
