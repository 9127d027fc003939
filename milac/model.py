"""The model, in the signal's order: DACs, amplifiers, the analog part, the channel.

It takes tensors with an axis of M subcarriers, and is differentiable in all of them. F is
[samples, 1 or M, N, chains] or None, and D is [samples, M, chains, K].
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from milac import power
from milac.architectures import Architecture
from milac.arrays import abs2, diagonal
from milac.circuit.lossy import sent_watts
from milac.design import Design
from milac.stages.amplifier import Amplifier
from milac.stages.channel import Channel
from milac.stages.power_model import PowerModel
from milac.system import System


class Reception(NamedTuple):
    """What the users hear against unit noise, and what it takes."""

    signal: Tensor  # [samples, M, K]
    cross: Tensor  # [samples, M, K, K] all that stream j adds to user k's noise
    p: Tensor  # [samples, K] as in a design
    sent_w: Tensor  # [samples, M, chains] into the analog part, where the amplifiers precede it
    amplifiers_w: Tensor  # [samples]

    @property
    def sinr(self) -> Tensor:
        return self.signal / (1 + self.cross.sum(-1))

    @property
    def nats(self) -> Tensor:
        """[samples, K] the users' rates."""
        return self.sinr.log1p().mean(1)

    def squared_peaks(self, peak_gains: Tensor) -> Tensor:
        """[samples, parts] in volts squared, over all streams and subcarriers."""
        return (peak_gains @ self.sent_w[..., None])[..., 0].mean(1)


class Model(NamedTuple):
    architecture: Architecture
    system: System
    static_w: float
    amplifier: Amplifier
    power_model: PowerModel
    is_stock: bool  # the amplifier, as is the next; both are slow to ask for
    is_linear: bool

    def received(self, channel: Channel, F: Tensor | None, D: Tensor) -> Reception:
        """A DAC quantises in time, so its distortion is white, and follows its mean load."""
        system, alpha, H = self.system, self.system.alpha, channel.H
        p, shares = self.architecture.stream_powers(F, D, system).mean(1), abs2(D)
        loads, sent_w = shares.mean(1, True), sent_watts(shares.sum(-1), alpha)
        before, after = self.architecture.around_amplifiers(F, system)
        if self.is_stock:
            input_w = alpha * p  # only its sum counts
        elif before is None:
            input_w = alpha * loads.sum((1, 3))
        else:
            fed = alpha * abs2(before @ D) + system.beta * abs2(before) @ loads
            input_w = alpha * fed.sum(-1).mean(1)
        if not self.is_linear:
            gain = self.amplifier.gain(input_w)[:, None, :, None]
            F = gain * (_identity(D) if before is None else before)
            F = F if after is None else after @ F
            if before is None:
                sent_w = abs2(gain[..., 0]) * sent_w + self.amplifier.distortion(input_w)[:, None]

        Z = H if F is None else H @ F
        heard = alpha**2 * abs2(Z @ D)
        # Summed apart from the signal, which can be 120 dB stronger.
        cross = heard * (1 - _identity(heard)) + alpha * system.beta * abs2(Z) @ loads
        if not channel.is_known:
            cross = cross + alpha * channel.leaks(D if F is None else F @ D)
        if not self.is_linear:
            distortion = self._distortion_heard(channel, before, after, D)[..., None]
            cross = cross + distortion * (p / (p.sum(-1, True) + 1e-100))[:, None, None]
        return Reception(diagonal(heard), cross, p, sent_w, self.amplifier.draw(input_w).sum(-1))

    def _distortion_heard(
        self, channel: Channel, before: Tensor | None, after: Tensor | None, D: Tensor
    ) -> Tensor:
        """[samples, M, K] of the amplifiers."""
        alpha, R = self.system.alpha, (D @ D.mH).mean(1, True)
        R = alpha**2 * R + alpha * self.system.beta * R * _identity(R)
        R = R if before is None else before @ R @ before.mH
        C = self.amplifier.distortion_covariance(R)
        reach = channel.H if after is None else channel.H @ after
        heard = ((reach @ C) * reach.conj()).real.sum(-1)
        if channel.is_known:
            return heard
        radiated = C if after is None else after @ C @ after.mH
        return heard + (channel.error * radiated.mT[:, :, None]).real.sum((-2, -1))

    def total_w(self, reception: Reception) -> Tensor:
        se = reception.nats.sum(-1) / math.log(2)
        watts: Tensor = self.power_model.total(reception.amplifiers_w, self.static_w, se)
        return watts

    def design(
        self, channel: Channel, F: Tensor | None, D: Tensor, is_band: bool
    ) -> tuple[Design, Reception]:
        """Its W and p are the signal as it would be with linear amplifiers."""
        found = self.received(channel, F, D)
        se, total_w = found.nats.sum(-1) / math.log(2), self.total_w(found)
        ee, at = power.energy_efficiency(se, total_w, self.system), slice(None) if is_band else 0
        W, H = (D if F is None else F @ D)[:, at], channel.H[:, at]
        design = Design(W, found.p, ee, se, found.sinr[:, at], total_w, H, self.architecture)
        if F is not None and (is_band or not self.architecture.is_ideal_milac):
            design.analog, design.baseband = F[:, 0] if F.shape[1] == 1 else F, D[:, at]
        return design, found


def _identity(like: Tensor) -> Tensor:
    """With as many rows as `like` has."""
    return torch.eye(like.shape[-2], dtype=like.dtype, device=like.device)
