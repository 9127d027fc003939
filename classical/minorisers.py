"""The two bounds that are tight at the current iterate, and the price of power that they set."""

from typing import NamedTuple

import torch
from torch import Tensor

from classical.problem import TINY, Objective, Point
from milac.arrays import abs2, diagonal
from milac.rates import disturbance


class RateMinoriser(NamedTuple):
    """R >= sum_k (ln omega_k + 1 - omega_k e_k). Each field is [samples, K]."""

    u: Tensor  # MMSE receivers
    omega: Tensor  # 1 / e_k = 1 + SINR_k
    rates: Tensor  # ln omega_k

    @property
    def z(self) -> Tensor:
        """omega |u|^2, the weight on all power that reaches a user."""
        return self.omega * abs2(self.u)


def rate_minoriser(C: Tensor, alpha: Tensor, dac_coupling: Tensor | None = None) -> RateMinoriser:
    """The WMMSE bound at the coupling C = H W: u_k = alpha conj(C_kk) / received power."""
    signal = alpha[:, None] * diagonal(C)
    wanted, unwanted = abs2(signal), disturbance(C, alpha[:, None], dac_coupling)
    sinr = wanted / unwanted
    return RateMinoriser(signal.conj() / (wanted + unwanted), 1 + sinr, torch.log1p(sinr))


def fraction_minoriser(rate: Tensor, total_power: Tensor) -> tuple[Tensor, Tensor]:
    """(c, d) with R / P >= c sqrt(R) - d P, the tangent of x^2 / y at (sqrt(rate), total_power)."""
    ratio = _root(rate) / total_power
    return 2 * ratio, ratio**2


def price(objective: Objective, rate: Tensor, total_power: Tensor) -> Tensor:
    """gamma, the nats that a watt of transmit power costs the minorised utility, [samples].

    For EE alone this is Dinkelbach's lambda / eta_PA, and for SE alone it is zero.
    """
    c, d = fraction_minoriser(rate, total_power)
    worth_of_rate = objective.se_weight + objective.ee_weight * c / (2 * _root(rate))
    return objective.ee_weight * d / (worth_of_rate * objective.pa_efficiency)


def _root(rate: Tensor) -> Tensor:
    return rate.clamp(min=TINY).sqrt()


def standing(G: Tensor, objective: Objective, point: Point) -> tuple[Tensor, Tensor]:
    """The sum rate in nats and the total power in watts at `point`, [samples] each."""
    rates = rate_minoriser(G @ point.Y * point.s[:, None], objective.alpha).rates
    return rates.sum(-1), objective.total_power(point.s.square().sum(-1))
