"""The two bounds that are tight at the current iterate."""

from typing import NamedTuple

import torch
from torch import Tensor

from milac.arrays import abs2, diagonal
from milac.rates import disturbance

TINY = 1e-100  # guards a division; its square is still a normal number


class RateMinoriser(NamedTuple):
    """sum_k priority_k r_k >= a constant - sum_k omega_k e_k. Each field is [samples, K]."""

    u: Tensor  # MMSE receivers
    omega: Tensor  # priority_k / e_k
    rates: Tensor  # r_k = ln(1 + SINR_k)
    sinr: Tensor

    @property
    def z(self) -> Tensor:
        """omega |u|^2, the cost of all power that reaches a user."""
        return self.omega * abs2(self.u)

    def prioritised(self, priorities: Tensor) -> "RateMinoriser":
        return self._replace(omega=priorities * (1 + self.sinr))


def rate_minoriser(C: Tensor, alpha: Tensor, dac_coupling: Tensor | None = None) -> RateMinoriser:
    """The WMMSE bound at C = H W: u_k = alpha conj(C_kk) / received power."""
    signal = alpha[:, None] * diagonal(C)
    wanted, unwanted = abs2(signal), disturbance(C, alpha[:, None], dac_coupling)
    sinr = wanted / unwanted
    return RateMinoriser(signal.conj() / (wanted + unwanted), 1 + sinr, torch.log1p(sinr), sinr)


def fraction_minoriser(rate: Tensor, total_power: Tensor) -> tuple[Tensor, Tensor]:
    """(c, d) with R / P >= c sqrt(R) - d P, the tangent of x^2 / y at (sqrt(rate), total_power)."""
    ratio = rate.clamp(min=TINY).sqrt() / total_power
    return 2 * ratio, ratio**2
