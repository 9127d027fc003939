"""What every solver maximises. Rates are in nats and powers in watts."""

import math
import warnings
from dataclasses import dataclass, field, fields, replace
from itertools import product
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import torch
from torch import Tensor

from classical.minorisers import TINY, RateMinoriser, rate_minoriser
from milac import Design, System, Utility
from milac.arrays import Array, is_tensor, like, namespace
from milac.checking import Checked
from milac.demands import Demands
from milac.power import energy_efficiency

# In nats and watts, the least at which slopes are taken: a root or a logarithm has none at zero.
LEAST_RATE, LEAST_POWER = 1e-12, 1e-12
# The methods that say what is maximised.
DEFINING = ("utility", "rate", "worth", "total_power", "tangent", "standing")
PROBED_RATES = (1e-3, 1.0, 10.0)  # nats, from a starved user's to one at the DACs' ceiling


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

    Designs that meet more floors come first. A subclass that replaces `utility` or `total_power`
    is a new objective for the PyTorch layers. It may add fields.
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
    # A subclass's arrays that are the same for all channels, whatever their length.
    _shared: tuple[str, ...] = field(default=(), kw_only=True, repr=False)
    # The NumPy table that the fields are views of, if any: a slot's call has no time to rebuild it.
    _source: ClassVar[np.ndarray | None] = None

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

    @classmethod
    def checked(cls, system: System, static_w: float, H: Tensor, demands: Demands | None) -> Self:
        """`of`, with the demands. A second batch shows which added fields have a row a channel."""
        try:
            objective = cls.of(system, static_w, H)
        except TypeError as error:
            raise ValueError(
                f"{cls.__name__} cannot be built: {error}. Give each added field a default, or "
                "set it in `of`"
            ) from error
        if added := objective._added():
            longer = cls.of(system, static_w, torch.cat([H, H[:1]]))
            shared = (n for n in added if not longer._has_rows(n) or not objective._has_rows(n))
            objective = replace(objective, _shared=tuple(shared))
        (objective := objective.with_demands(demands)).check()
        return objective

    def _added(self) -> list[str]:
        stock = Objective.__dataclass_fields__
        return [each.name for each in fields(self) if each.init and each.name not in stock]

    def _has_rows(self, name: str) -> bool:
        value = getattr(self, name)
        is_array = is_tensor(value) or isinstance(value, np.ndarray)
        return is_array and value.shape[:1] == self.alpha.shape and name not in self._shared

    def table(self) -> Array:
        """A row for each sample: CHANNEL_FIELDS, and then K values of each of USER_FIELDS."""
        if self._source is not None:
            return self._source
        columns = [getattr(self, name) for name in CHANNEL_FIELDS + USER_FIELDS]
        return namespace(self.alpha).column_stack(columns)

    @classmethod
    def from_table(cls, table: Array) -> Self:
        """A NumPy table gives NumPy fields, which serve to compare designs but not to solve."""
        first = len(CHANNEL_FIELDS)
        middle = (first + table.shape[1]) // 2
        objective = cls(*(*table[:, :first].T, table[:, first:middle], table[:, middle:]))
        if type(table) is np.ndarray:
            object.__setattr__(objective, "_source", table)
        return objective

    def in_torch(self, samples: int) -> Self:
        """With tensors for fields, and a row for each sample."""
        if type(self) is not Objective and is_tensor(self.alpha):  # a table lacks added fields
            return self if len(self.alpha) == samples else self.take([0] * samples)
        return self.from_table(torch.as_tensor(self.table()).expand(samples, -1))

    def for_each(self, samples: int) -> Self:
        """NumPy fields, with a row for each sample."""
        table = self.table()
        return self if len(table) == samples else self.from_table(table.repeat(samples, 0))

    @property
    def is_stock(self) -> bool:
        """Whether the utility is the one above, which is linear in the rates."""
        own = type(self)
        return own is Objective or all(
            getattr(own, name) is getattr(Objective, name) for name in DEFINING
        )

    @property
    def has_own_power(self) -> bool:
        return type(self).total_power is not Objective.total_power

    @property
    def balanced_power(self) -> Tensor:
        """The sum(p) at which the amplifiers draw as much as the rest."""
        return self.static * self.pa_efficiency / self.alpha

    def with_demands(self, demands: Demands | None) -> Self:
        if demands is None:
            return self
        priorities, floors = (
            self.floors.new_tensor(values).expand_as(self.floors)
            for values in demands.for_solvers()
        )
        return replace(self, priorities=priorities, floors=floors)

    def take(self, index: Any) -> Self:
        names = *CHANNEL_FIELDS, *USER_FIELDS, *filter(self._has_rows, self._added())
        return replace(self, **{name: getattr(self, name)[index] for name in names})

    def without_floors(self) -> Self:
        if self._source is None:
            return replace(self, floors=0 * self.floors)
        table = self._source.copy()
        table[:, -self.floors.shape[1] :] = 0
        return self.from_table(table)

    def has_floors(self) -> bool:
        floors: Array = self.floors  # a slot's call asks this several times
        return bool(np.count_nonzero(floors) if type(floors) is np.ndarray else floors.any())

    def has_uneven_demands(self) -> bool:
        """As `Demands.are_uneven`."""
        return self.has_floors() or bool(namespace(self.floors).count_nonzero(self.priorities - 1))

    def for_se(self) -> Self:
        ones = namespace(self.alpha).ones_like(self.alpha)
        return replace(self, se_worth=ones, ee_worth=0 * ones)

    def at_eta(self, eta: Tensor | float, best_rate: Tensor, best_ee: Tensor) -> Self:
        """The paper's eta R / R_ref + (1 - eta) EE / EE_ref, with references in nats and watts."""
        # One row may have stood for every channel.
        whole = self if len(self.alpha) == len(best_ee) else self.take([0] * len(best_ee))
        return replace(
            whole, se_worth=eta / (best_rate + TINY), ee_worth=(1 - eta) / (best_ee + TINY)
        )

    def rate(self, rates: Tensor) -> Tensor:
        """R [samples] for the users' rates [samples, K]."""
        return (self.priorities * rates).sum(-1)

    def total_power(self, p_sum: Tensor) -> Tensor:
        """P [samples] for sum(p). It must be positive, and not fall."""
        return self.alpha * p_sum / self.pa_efficiency + self.static

    def power_of(self, design: Design) -> Array:
        """P [samples, ...] of a batch, which may have an axis of etas."""
        if not self.has_own_power:
            return like(design.total_power, self.alpha)
        p_sum = like(design.p, self.alpha).sum(-1)
        each = [*map(self.total_power, p_sum.reshape(len(p_sum), -1).unbind(1))]
        return torch.stack(each, 1).reshape(p_sum.shape)

    def reported(self, design: Design, system: System) -> Design:
        """With the power and the EE of a subclass's `total_power`."""
        if not self.has_own_power:
            return design
        power = like(self.power_of(design), design.p)
        return replace(design, total_power=power, ee=energy_efficiency(design.se, power, system))

    def worth(self, total_power: Tensor) -> Tensor:
        """The utility of one nat, [samples]."""
        return self.se_worth + self.ee_worth / total_power

    def utility(self, rates: Tensor, total_power: Tensor) -> Tensor:
        """U [samples]. It must be positive, rise with each rate and not rise with the power."""
        return self.rate(rates) * self.worth(total_power)

    def tangent(self, rates: Tensor, total_power: Tensor) -> Tangent:
        """The slopes of the utility, in closed form or, for a subclass's, by autograd."""
        if self.is_stock:
            saving = self.ee_worth * self.rate(rates).clip(min=TINY) / total_power**2
            return Tangent(self.priorities, saving / (self.worth(total_power) * self.pa_efficiency))
        point = rates.clamp(min=LEAST_RATE), total_power
        utility, slopes = torch.func.vjp(self.utility, *point)[:2]
        self._refuse_unless(~(utility < 0), "is negative", *point)
        in_rates, in_power = slopes(torch.ones_like(utility))
        top = in_rates.amax(-1) + TINY
        return Tangent(in_rates / top[:, None], -in_power / (top * self.pa_efficiency))

    def tangent_at(self, rates: Tensor, p_sum: Tensor) -> Tangent:
        """`tangent`, with the amplifiers' marginal efficiency under a subclass's `total_power`."""
        if not self.has_own_power:
            return self.tangent(rates, self.total_power(p_sum))
        slope = self._power_slope(p_sum).clamp(min=TINY)
        marginal = replace(self, pa_efficiency=self.alpha / slope)
        return marginal.tangent(rates, self.total_power(p_sum))

    def _power_slope(self, p_sum: Tensor) -> Tensor:
        power, slopes = torch.func.vjp(self.total_power, p_sum.clamp(min=LEAST_POWER))[:2]
        slope: Tensor = slopes(torch.ones_like(power))[0]
        return slope

    def check(self) -> None:
        """Refuse a utility that the layers cannot climb, and warn of one without the priorities."""
        if self.is_stock:
            return
        for rate, p_sum in product(PROBED_RATES, (1e-3 * self.budget, self.budget)):
            point = torch.full_like(self.floors, rate), self.total_power(p_sum)
            if not ((point[1] > 0) & (self._power_slope(p_sum) >= 0)).all():
                raise ValueError(
                    f"{type(self).__name__}.total_power must be positive, and not fall as the "
                    "transmit power rises"
                )
            utility = self.utility(*point)
            self._refuse_unless((utility > 0) & utility.isfinite(), "is not positive", *point)
            priorities, price = self.tangent(*point)
            self._refuse_unless((priorities >= 0).all(-1), "falls with a rate", *point)
            self._refuse_unless(price >= 0, "rises with the power", *point)
        rates = torch.ones_like(self.floors).cumsum(-1)
        even = replace(self, priorities=torch.ones_like(rates))
        is_same = torch.equal(*(each.utility(rates, point[1]) for each in (self, even)))
        if is_same and (self.priorities != 1).any():
            warnings.warn(
                f"the priorities change nothing, as {type(self).__name__}.utility does not read "
                "self.priorities",
                stacklevel=2,
            )

    def _refuse_unless(self, holds: Tensor, fault: str, rates: Tensor, power: Tensor) -> None:
        if not holds.all():
            at = int(holds.int().argmin())
            raise ValueError(
                f"the utility of {type(self).__name__} {fault} at rates of "
                f"{', '.join(f'{rate:.3g}' for rate in rates[at].tolist())} nats and "
                f"{power[at].item():.3g} W. A utility must be positive, rise with each rate and "
                "not rise with the power; for a sum of logarithms, take its exponential"
            )

    def standing(self, C: Tensor, p_sum: Tensor, dac_coupling: Tensor | None = None) -> Standing:
        """At the coupling C = H W [samples, K, K], which takes sum(p) = `p_sum`."""
        bound, total_power = rate_minoriser(C, self.alpha, dac_coupling), self.total_power(p_sum)
        tangent = self.tangent_at(bound.rates, p_sum)
        utility = self.utility(bound.rates, total_power)
        return Standing(bound.prioritised(tangent.priorities), total_power, utility, tangent)


USER_FIELDS = ("priorities", "floors")
CHANNEL_FIELDS = tuple(
    item.name for item in fields(Objective) if item.name not in (*USER_FIELDS, "_shared")
)


@dataclass(frozen=True, eq=False)
class Stated(Objective):
    """The objective with a problem's own `Utility`."""

    own: Utility = field(default_factory=Utility)

    def utility(self, rates: Tensor, total_power: Tensor) -> Tensor:
        value: Tensor = self.own.value(rates / math.log(2), total_power, self.priorities)
        return value


def objective_of(problem: Checked, static_w: float, kind: type[Objective] = Objective) -> Objective:
    """For its EE, or its own utility."""
    H = problem.H if is_tensor(problem.H) else torch.tensor(problem.H, dtype=torch.cdouble)
    objective = kind.checked(problem.system, static_w, H, problem.demands)
    if "utility" in problem.features:
        (objective := Stated(**vars(objective), own=problem.utility)).check()
    return objective
