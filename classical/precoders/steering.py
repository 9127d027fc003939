"""Beams that deliver their signals most cheaply when all power that reaches user k costs q_k.

By uplink-downlink duality these are the MMSE receivers of an uplink with the powers q. They do
not depend on the streams' powers, which `classical.power_control` sets.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import torch
from torch import Tensor

from classical.minorisers import TINY
from classical.objective import Objective
from classical.power_control import Gains, Powers
from classical.precoders.iteration import Precoder
from milac.arrays import abs2, diagonal


class Beams(NamedTuple):
    """A transmitter without its powers."""

    analog: Tensor  # [samples, N, chains], or empty
    effective: Tensor  # [samples, K, chains] from the DACs to the users
    form: Tensor  # as in `Precoder`
    directions: Tensor  # [samples, chains, K] baseband columns that take a watt of sum(p) each
    velocity: Tensor  # the last change of the analog phases, or empty
    boost: Tensor  # [samples] length of the analog step

    @classmethod
    def of(cls, state: Precoder) -> "Beams":
        is_digital = not state.analog.shape[1]
        effective, D = state.H if is_digital else state.effective, state.baseband
        still, boost = torch.zeros_like(state.analog.real), torch.ones_like(state.boost)
        return cls(state.analog, effective, state.form, D, still, boost)

    def lengths(self) -> Tensor:
        """[samples, K] the sum(p) that each column takes."""
        D = self.directions
        return (D.conj() * (self.form @ D if self.form.shape[1] else D)).real.sum(1)

    def along(self, columns: Tensor) -> "Beams":
        lengths = self._replace(directions=columns).lengths().clamp(min=TINY**2)
        return self._replace(directions=columns * lengths.rsqrt()[:, None])

    def gains(self, alpha: Tensor) -> Gains:
        alpha = alpha[:, None, None]
        distortion = alpha * (1 - alpha) * (abs2(self.effective) @ abs2(self.directions))
        heard = alpha**2 * abs2(self.effective @ self.directions) + distortion
        own = diagonal(heard)
        return Gains(own + TINY, heard - torch.diag_embed(own), diagonal(distortion) / (own + TINY))


class Steering(ABC):
    """An architecture's part of the iteration for rate floors."""

    @abstractmethod
    def steered(self, beams: Beams, q: Tensor, alpha: Tensor) -> Beams:
        """The cheapest directions behind the present analog part."""

    def moved(self, H: Tensor, beams: Beams, powers: Powers, alpha: Tensor) -> Beams:
        """One step on all variables."""
        return self.steered(beams, powers.q, alpha)

    def variants(self, H: Tensor, W: Tensor, objective: Objective) -> list[Beams]:
        """Starts that imitate the digital precoder W [samples, N, K]."""
        return [Beams.of(Precoder.at(H, W))]


class DigitalSteering(Steering):
    def steered(self, beams: Beams, q: Tensor, alpha: Tensor) -> Beams:
        """(alpha^2 H^H Q H + a diagonal)^-1 H^H by Woodbury's identity, in O(N K^2)."""
        H, alpha = beams.effective, alpha[:, None, None]
        z = alpha * q[..., None]
        whitened = H.mH * (1 / (1 + (1 - alpha) * (z.mT @ abs2(H)))).mT
        core = torch.eye(H.shape[1]) + alpha * z * (H @ whitened)
        return beams.along(whitened @ torch.linalg.inv_ex(core).inverse)
