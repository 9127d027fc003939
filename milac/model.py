"""The model, in the signal's order: DACs, amplifiers, the analog part, the channel.

It defines every score. It takes arrays or tensors with an axis of M subcarriers, and is
differentiable in tensors. F is [..., 1 or M, N, chains] or None, and D is [..., M, chains, K].
"""

import math
from typing import Any, NamedTuple

import numpy as np

from milac import power
from milac.arrays import Array, abs2, adjoint, copied, diagonal, like, namespace
from milac.design import Design
from milac.quantiser import sent_watts
from milac.stages.amplifier import Amplifier, amplified_watts
from milac.stages.channel import Channel
from milac.stages.power_model import PowerModel
from milac.system import System


class Reception(NamedTuple):
    """What the users hear against unit noise, and what it takes."""

    signal: Array  # [..., M, K]
    cross: Array  # [..., M, K, K] all that stream j adds to user k's noise
    p: Array  # [..., K] as in a design
    amplifiers_w: Array  # [...]
    saved_w: Array = 0.0  # [...] by the chains that sleep

    @property
    def sinr(self) -> Array:
        return self.signal / (1 + self.cross.sum(-1))

    @property
    def nats(self) -> Array:
        """[..., K] the users' rates."""
        return _over_band(namespace(self.signal).log1p(self.sinr), -2).squeeze(-2)


class Model(NamedTuple):
    architecture: Any  # an `Architecture`
    system: System
    static_w: float
    amplifier: Amplifier  # at the system
    power_model: PowerModel = PowerModel()
    is_stock: bool = True  # the amplifier, as is the next; both are slow to ask for
    is_linear: bool = True

    @classmethod
    def of(
        cls, architecture: Any, system: System, users: int, antennas: int, own: Any = None
    ) -> "Model":
        """With the stock stages, but for an amplifier of its `own` that is at the system."""
        common = architecture, system, architecture.static_power(system, users, antennas).total
        if own is None:
            return cls(*common, Amplifier().at(system))
        return cls(*common, own, is_stock=False, is_linear=own.is_linear)

    def received(self, channel: Channel, F: Array, D: Array, p: Array = None) -> Reception:
        """A DAC quantises in time, so its distortion is white, and follows its mean load.

        Its covariance is alpha beta F diag(D D^H) F^H. `p` is given where F holds the powers.
        H may have further rows after those of the K users, which receive only interference.
        """
        system, alpha, H = self.system, self.system.alpha, channel.H
        if p is None:
            p = _over_band(self.architecture.stream_powers(F, D, system), -2).squeeze(-2)
        loads, input_w = _over_band(abs2(D), -3), alpha * p  # for the stock one, its sum is enough
        if not self.is_stock:
            before, after = self.architecture.around_amplifiers(F, system)
            fed = abs2(D)
            if before is not None:
                fed = alpha * abs2(before @ D) + system.beta * abs2(before) @ loads
            input_w = alpha * fed.sum(-1).mean(-2)
        if not self.is_linear:
            gain = self.amplifier.gain(input_w)[..., None, :, None] + 0j
            F = gain * (_identity(D) if before is None else before)
            F = F if after is None else after @ F

        Z = H if F is None else H @ F
        heard = alpha**2 * abs2(Z @ D)
        # Summed apart from the signal, which can be 120 dB stronger.
        is_wanted = like(np.eye(*heard.shape[-2:], dtype=bool), heard)
        cross = heard * ~is_wanted + alpha * system.beta * abs2(Z) @ loads
        if channel.error is not None:
            cross = cross + alpha * channel.leaks(D if F is None else F @ D)
        if not self.is_linear:
            distortion = self._distortion_heard(channel, before, after, D)[..., None]
            cross = cross + distortion * (p / (p.sum(-1)[..., None] + 1e-100))[..., None, None, :]
        drawn_w = self.amplifier.draw(input_w)
        if not (self.is_stock or system.sleep_share is None):  # an idle one's bias sleeps too
            drawn_w = namespace(p).where(input_w == 0, system.sleep_share * drawn_w, drawn_w)
        return Reception(diagonal(heard), cross, p, drawn_w.sum(-1), self.saved_w(D, p))

    def saved_w(self, D: Array, p: Array) -> Array:
        """[...] by the chains that send nothing at all, if the system lets them sleep."""
        if self.system.sleep_share is None:
            return 0.0
        loads = p if self.architecture.is_ideal_milac else abs2(D).sum((-3, -1))
        return ((loads == 0) + 0 * loads).sum(-1) * power.sleep_saving(self.system)

    def _distortion_heard(self, channel: Channel, before: Array, after: Array, D: Array) -> Array:
        """[..., M, K] of the amplifiers."""
        alpha, R = self.system.alpha, _over_band(D @ adjoint(D), -3)
        R = R * like(alpha**2 + alpha * self.system.beta * np.eye(R.shape[-1]), R)
        R = R if before is None else before @ R @ adjoint(before)
        C = self.amplifier.distortion_covariance(R)
        reach = channel.H if after is None else channel.H @ after
        heard = ((reach @ C) * reach.conj()).real.sum(-1)
        if channel.error is None:
            return heard
        radiated = C if after is None else after @ C @ adjoint(after)
        return heard + (channel.error * radiated.conj()[..., None, :, :]).real.sum((-2, -1))

    def squared_peaks(self, peak_gains: Array, D: Array) -> Array:
        """[..., parts] in volts squared, for a MiLAC's `peak_gains` [..., M, parts, K]."""
        sent_w = sent_watts(abs2(D).sum(-1), self.system.alpha)
        sent_w = sent_w if self.is_linear else amplified_watts(self.amplifier, sent_w)
        return (peak_gains @ sent_w[..., None])[..., 0].mean(-2)

    def total_w(self, reception: Reception, se: Array) -> Array:
        return self.power_model.total(reception.amplifiers_w, self.static_w - reception.saved_w, se)

    def design(
        self, channel: Channel, F: Array, D: Array, is_band: bool, p: Array = None
    ) -> Design:
        """Without F and D. Its W and p are the signal as it would be with linear amplifiers."""
        found = self.received(channel, F, D, p)
        total_w = self.total_w(found, se := found.nats.sum(-1) / math.log(2))
        W, sinr, H = copied(D) if F is None else F @ D, found.sinr, copied(channel.H)
        if not is_band:
            W, sinr, H = W[..., 0, :, :], sinr[..., 0, :], H[..., 0, :, :]
        ee = power.energy_efficiency(se, total_w, self.system)
        own = None if self.is_stock else self.amplifier
        return Design(W, found.p, ee, se, sinr, total_w, H, self.architecture, amplifier=own)


def _over_band(values: Array, axis: int) -> Array:
    """The mean, which keeps its axis."""
    return values if values.shape[axis] == 1 else values.mean(axis, keepdims=True)


def _identity(matrices: Array) -> Array:
    """Boolean, with as many rows as `matrices` have."""
    return like(np.eye(matrices.shape[-2], dtype=bool), matrices)
