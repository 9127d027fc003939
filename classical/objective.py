"""What every solver maximises. Rates are in nats and powers in watts."""

from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple, Self

import torch
from torch import Tensor

from classical.demands import Demands
from classical.minorisers import TINY, RateMinoriser, rate_minoriser
from milac import System


class Tangent(NamedTuple):
    """Near a point, the utility rises with sum_k priorities_k r_k - price P_tx."""

    priorities: Tensor  # [samples, K]
    price: Tensor  # [samples] gamma: Dinkelbach's lambda / eta_PA for EE, and zero for SE


class Standing(NamedTuple):
    """A design as the objective sees it."""

    bound: RateMinoriser  # on the rates, with the tangent's priorities
    total_power: Tensor  # [samples]
    utility: Tensor  # [samples]
    tangent: Tangent


@dataclass(frozen=True, eq=False)
class Objective:
    """Maximise U = R (se_worth + ee_worth / P) under the budget, with R = sum_k priorities_k r_k.

    Designs that meet more floors come first. A subclass that replaces `utility` is a new objective
    for the PyTorch layers.
    """

    # For each channel, [samples].
    alpha: Tensor
    budget: Tensor  # P_max / alpha, the limit on sum(p)
    static: Tensor
    pa_efficiency: Tensor
    se_worth: Tensor
    ee_worth: Tensor
    # For each user, [samples, K].
    priorities: Tensor  # the highest is 1
    floors: Tensor  # on r_k

    @classmethod
    def of(cls, system: System, static_w: float, H: Tensor) -> Self:
        """Maximise the plain EE on H [samples, ..., K, N]."""
        ones = torch.ones(len(H), H.shape[-2], dtype=torch.double, device=H.device)
        each = ones[:, 0]
        return cls(
            alpha=system.alpha * each,
            budget=system.budget_w / system.alpha * each,
            static=static_w * each,
            pa_efficiency=system.pa_efficiency * each,
            se_worth=0 * each,
            ee_worth=1 * each,
            priorities=ones,
            floors=0 * ones,
        )

    def table(self) -> Tensor:
        """A row for each sample: CHANNEL_FIELDS, and then K values of each of USER_FIELDS."""
        return torch.column_stack([getattr(self, name) for name in CHANNEL_FIELDS + USER_FIELDS])

    @classmethod
    def from_table(cls, table: Tensor) -> Self:
        first = len(CHANNEL_FIELDS)
        return cls(*table[:, :first].T, *table[:, first:].chunk(len(USER_FIELDS), 1))

    def with_demands(self, demands: Demands | None) -> Self:
        if demands is None:
            return self
        priorities, floors = (
            self.floors.new_tensor(values).expand_as(self.floors)
            for values in demands.for_solvers()
        )
        return replace(self, priorities=priorities, floors=floors)

    def take(self, index: Any) -> Self:
        return type(self)(**{name: value[index] for name, value in vars(self).items()})

    def for_se(self) -> Self:
        ones = torch.ones_like(self.alpha)
        return replace(self, se_worth=ones, ee_worth=0 * ones)

    def at_eta(self, eta: Tensor | float, best_rate: Tensor, best_ee: Tensor) -> Self:
        """The paper's eta R / R_ref + (1 - eta) EE / EE_ref, with references in nats and watts."""
        return replace(
            self, se_worth=eta / (best_rate + TINY), ee_worth=(1 - eta) / (best_ee + TINY)
        )

    def rate(self, rates: Tensor) -> Tensor:
        """R [samples] for the users' rates [samples, K]."""
        return (self.priorities * rates).sum(-1)

    def total_power(self, p_sum: Tensor) -> Tensor:
        return self.alpha * p_sum / self.pa_efficiency + self.static

    def worth(self, total_power: Tensor) -> Tensor:
        """The utility of one nat, [samples]."""
        return self.se_worth + self.ee_worth / total_power

    def utility(self, rates: Tensor, total_power: Tensor) -> Tensor:
        """U [samples]. It must be positive, rise with each rate and not rise with the power."""
        return self.rate(rates) * self.worth(total_power)

    def tangent(self, rates: Tensor, total_power: Tensor) -> Tangent:
        """The slopes of the utility, in closed form or, for a subclass's, by autograd."""
        if type(self).utility is Objective.utility:
            saving = self.ee_worth * self.rate(rates).clamp(min=TINY) / total_power**2
            return Tangent(self.priorities, saving / (self.worth(total_power) * self.pa_efficiency))
        slopes = torch.func.grad(lambda *point: self.utility(*point).sum(), (0, 1))
        in_rates, in_power = slopes(rates, total_power)
        top = in_rates.amax(-1) + TINY
        return Tangent(in_rates / top[:, None], -in_power / (top * self.pa_efficiency))

    def standing(self, C: Tensor, p_sum: Tensor, dac_coupling: Tensor | None = None) -> Standing:
        """At the coupling C = H W [samples, K, K], which takes sum(p) = `p_sum`."""
        bound, total_power = rate_minoriser(C, self.alpha, dac_coupling), self.total_power(p_sum)
        tangent = self.tangent(bound.rates, total_power)
        utility = self.utility(bound.rates, total_power)
        return Standing(bound.prioritised(tangent.priorities), total_power, utility, tangent)


USER_FIELDS = ("priorities", "floors")
CHANNEL_FIELDS = tuple(item.name for item in fields(Objective) if item.name not in USER_FIELDS)
