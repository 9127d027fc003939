"""The WMMSE iteration of the transmitters whose precoder is bound by its power alone.

An iteration changes the precoder's shape at a fixed power, and then its power at a fixed shape.
The first is the WMMSE step with the noise written as sum(p) / (its present value), which needs
no multiplier; the second is a concave search on one number. Both raise R - gamma P_tx, and the
fixed points are those of the plain step, which they reach far sooner.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import torch
from torch import Tensor

from classical.minorisers import TINY, RateMinoriser, rate_minoriser
from classical.objective import Objective
from classical.outer import Scheme, choose
from milac import Design, System
from milac.architectures import Architecture
from milac.arrays import abs2, diagonal
from milac.rates import disturbance
from milac.support.overrides import is_ours

SCALE_STEPS = 3  # Newton's; the next iteration goes on from them
MAX_BOOST = 1.0  # of a hybrid's analog step; it minimises the bound on the curvature
BOOST_RISE, BOOST_CUT = 1.15, 0.4  # after a step that gained, and after one that did not


class Precoder(NamedTuple):
    """A transmitter's variables with their previous values, for momentum."""

    H: Tensor
    analog: Tensor  # [samples, N, N_RF], or empty
    baseband: Tensor
    effective: Tensor  # [samples, K, N_RF] H F_RF, or empty
    form: Tensor  # a hybrid's M with sum(p) = tr(F_BB^H M F_BB), or empty
    last_analog: Tensor
    last_baseband: Tensor
    streak: Tensor  # [samples] iterations since momentum last failed
    boost: Tensor  # [samples] length of the analog step

    @classmethod
    def at(cls, H: Tensor, baseband: Tensor, analog: Tensor | None = None) -> "Precoder":
        empty, zeros = H[:, :0], H.real.new_zeros(len(H))
        analog, effective = (empty, empty) if analog is None else (analog, H @ analog)
        return cls(H, analog, baseband, effective, empty, analog, baseband, zeros, zeros + 1)


Starts = tuple[Tensor, Precoder]  # the sample of each start, and the starts


class Link(NamedTuple):
    """What a precoder does to the users."""

    C: Tensor  # [samples, K, K] H W
    dac_gains: Tensor  # [samples, K], as in `milac.rates.disturbance`
    p_sum: Tensor  # [samples] P_tx / alpha

    def bound(self, objective: Objective) -> RateMinoriser:
        plain = rate_minoriser(self.C, objective.alpha, self.dac_gains)
        return plain.prioritised(objective.priorities)

    def scaled(self, t: Tensor) -> "Link":
        C = self.C * t.sqrt()[:, None, None]
        return Link(C, self.dac_gains * t[:, None], self.p_sum * t)


class Powered(NamedTuple):
    """A precoder at its best power."""

    state: Precoder
    link: Link
    value: Tensor  # R - gamma P_tx

    def or_else(self, other: "Powered") -> tuple["Powered", Tensor]:
        """The better of the two for each sample, and where that is this one."""
        won = self.value >= other.value
        return choose(won, self, other), won


def best_scale(link: Link, objective: Objective, gamma: Tensor) -> tuple[Tensor, Tensor]:
    """The factor t on all powers with the highest R - gamma P_tx in the budget, and that value."""
    alpha = objective.alpha[:, None]
    signal = alpha**2 * abs2(diagonal(link.C))
    rest = disturbance(link.C, alpha, link.dac_gains, noise=0.0)
    cost = (gamma * objective.alpha * link.p_sum)[:, None]
    most = (objective.budget / (link.p_sum + TINY))[:, None]
    t = first = most.clamp(max=1)
    for _ in range(SCALE_STEPS):  # Newton's method on 1 / R'(t), which is almost linear
        received, disturbed = 1 + t * (signal + rest), 1 + t * rest
        slopes = objective.priorities * signal / (received * disturbed)
        slope = slopes.sum(-1, keepdim=True)
        bend = (slopes * ((signal + rest) / received + rest / disturbed)).sum(-1, keepdim=True)
        step = (slope / (cost + TINY) - 1) * slope / (bend + TINY)
        t = torch.minimum((t + step).clamp(t / 4, 4 * t), most)
    both = torch.stack([t, first])
    rate = objective.rate(torch.log1p(both * signal / (1 + both * rest)))
    value, which = (rate - (cost * both)[..., 0]).max(0, keepdim=True)
    return both[..., 0].gather(0, which)[0], value[0]


class Wmmse(ABC):
    """How an architecture's precoder reaches the users, and its WMMSE step."""

    architecture: Architecture
    has_kernel = False

    @property
    def is_compiled(self) -> bool:
        """Whether the kernel is its twin. A user's subclass runs in PyTorch."""
        return self.has_kernel and is_ours(type(self))

    @abstractmethod
    def starts(self, H: Tensor, objective: Objective) -> Starts:
        """At least one start within the budget for each channel."""

    def score(self, state: Precoder, system: System) -> Design:
        return self.architecture.score(state.H, state.analog, state.baseband, system)

    @abstractmethod
    def link(self, state: Precoder, objective: Objective) -> Link: ...

    @abstractmethod
    def baseband(
        self, state: Precoder, bound: RateMinoriser, loading: Tensor, objective: Objective
    ) -> Tensor:
        """The minimiser of the weighted MSE / alpha + `loading` sum(p)."""

    def extrapolated(self, state: Precoder, momentum: Tensor, objective: Objective) -> Precoder:
        return state._replace(
            baseband=state.baseband + momentum * (state.baseband - state.last_baseband)
        )

    def improved(self, now: Powered, objective: Objective, gamma: Tensor) -> Powered:
        """One WMMSE step on every variable."""
        return self.with_baseband(
            now.state, now.link.bound(objective), now.link.p_sum, objective, gamma
        )

    def with_baseband(
        self,
        state: Precoder,
        bound: RateMinoriser,
        p_sum: Tensor,
        objective: Objective,
        gamma: Tensor,
    ) -> Powered:
        baseband = self.baseband(state, bound, noise_loading(bound, p_sum, objective), objective)
        return self.powered(state._replace(baseband=baseband), objective, gamma, p_sum)

    def powered(
        self, state: Precoder, objective: Objective, gamma: Tensor, p_sum: Tensor
    ) -> Powered:
        """`state` at its best power, searched from `p_sum`."""
        link = self.link(state, objective)
        restoring = p_sum / (link.p_sum + TINY)
        t, value = best_scale(link.scaled(restoring), objective, gamma)
        t = t * restoring
        state = state._replace(baseband=state.baseband * t.sqrt()[:, None, None])
        return Powered(state, link.scaled(t), value)

    def _update(self, state: Precoder, objective: Objective, gamma: Tensor) -> Precoder:
        link = self.link(state, objective)
        value = objective.rate(link.bound(objective).rates) - gamma * objective.alpha * link.p_sum
        now = Powered(state, link, value)
        momentum = (state.streak / (state.streak + 3))[:, None, None]
        ahead = self.powered(
            self.extrapolated(state, momentum, objective), objective, gamma, link.p_sum
        )
        now, helped = ahead.or_else(now)
        now, _ = self.improved(now, objective, gamma).or_else(now)
        streak = torch.where(helped | (state.streak == 0), state.streak + 1, state.streak // 2)
        return now.state._replace(
            last_analog=state.analog, last_baseband=state.baseband, streak=streak
        )

    def _measure(self, state: Precoder, objective: Objective) -> tuple[Tensor, Tensor]:
        link = self.link(state, objective)
        return link.bound(objective).rates, link.p_sum

    @property
    def scheme(self) -> Scheme:
        return Scheme(self._measure, self._update)


def noise_loading(bound: RateMinoriser, p_sum: Tensor, objective: Objective) -> Tensor:
    """sum_k z_k / (alpha sum(p)): what gamma + mu equals at a fixed point."""
    return bound.z.sum(-1) / (objective.alpha * p_sum + TINY) + TINY**0.5
