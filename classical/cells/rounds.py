"""Rounds of prices: each station answers, reports, and revises its terms from all reports.

With all steps at zero, a price moves halfway to what the leakage costs that user, over what power
costs the network. Whitening takes the leakage from the budget too, so a fixed point is close to a
stationary point of the network's EE, and need not be one.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from classical.cells.backhaul import Backhaul, Broadcast, summed, told_ee, with_counts
from classical.cells.station import Plan, Solve, Station, Terms, answered
from classical.iterating import Iteration
from classical.minorisers import TINY
from classical.policies import Policy, Steps
from milac import Design
from milac.arrays import abs2
from milac.checking import Checked
from milac.scoring import cells_design

LOCAL_FEATURES, LATER_FEATURES = 9, 12
_FIRST = ("first_price", "first_noise", "first_static")
STEPS = Steps(
    (*_FIRST, "log_price", "damping", "log_noise", "log_static", "log_budget"),
    LOCAL_FEATURES + LATER_FEATURES,
)
IS_OWN, REACH = 1, 2  # among the features
LEAST_PRICE, LEAST_STATIC, LEAST_BETA = 1e-4, 1e-3, 1e-6  # the first two of their usual values
KEPT_SHARE = 0.1  # of the watts that a station's rate is worth, which stay its static power
# A station keeps its interference at a user with a minimum rate within this factor of its last
# report, and all together within this much more noise. The user's own station counts on that.
PROMISED_FACTOR, PROMISED_NOISE, REPRICINGS = 1.1, 0.05, 4


class Advice(NamedTuple):
    """What the reports say of a station's terms."""

    prices: Tensor  # [stations, C K]
    outside: Tensor  # [stations, C K] the noise, without the station's own interference
    static_w: Tensor  # [stations] at which its price of power is the network's
    rates: Tensor  # [stations, C K] nats
    unit_w: Tensor  # [stations] that a further unit of p costs


def advice(station: Station, plan: Plan, told: Broadcast) -> Advice:
    users, own = station.users, plan.report.interference
    rates, outside = (told.signal / told.noise).log1p(), (told.noise - own).clamp(min=1)
    costs = station.priorities * told.signal / (told.noise * (told.noise + told.signal))
    per_watt = (station.priorities * rates).sum(-1) / told.watts[:, 0] + TINY
    # Where the budget binds, a unit of p is worth more than its watts.
    slope = (costs * outside)[:, :users].sum(-1) - (costs * own)[:, users:].sum(-1)
    unit_w = plan.unit_w
    if not station.model.is_linear:  # also where compression has stopped the power's rise
        unit_w = unit_w.maximum(slope / (per_watt * plan.p.sum(-1) + TINY)).detach()
    per_unit = torch.maximum(per_watt * unit_w, slope / station.budget)
    prices = station.model.system.alpha * costs / per_unit[:, None]
    if told.needs.shape[1]:
        prices = torch.maximum(prices, station.model.system.alpha * told.needs)
    worth_w = (station.priorities * rates)[:, :users].sum(-1) / per_watt
    static_w = torch.maximum(worth_w - unit_w * plan.charged, KEPT_SHARE * worth_w)
    return Advice(prices, outside, static_w + LEAST_STATIC * station.model.static_w, rates, unit_w)


def local_features(station: Station) -> Tensor:
    """[stations, C K, LOCAL_FEATURES] without units, so that they suit any size and system."""
    G, users = station.G, station.users
    gains = abs2(G).sum(-1)
    snr, is_own = gains * station.usual_price, torch.arange(G.shape[1], device=G.device) < users
    reached = snr / (1 + snr)
    overlaps = abs2(G @ G[:, :users].mH) / (gains[..., None] * gains[:, None, :users] + TINY)
    overlaps = overlaps * (1 - torch.eye(G.shape[1], users, device=G.device))
    overlap = (overlaps * reached[:, None, :users]).sum(-1)
    # An orthogonal user takes one dimension of N, whatever the basis.
    crowding = (reached.sum(-1, True) / station.antennas).log1p()
    varying = is_own, snr.log1p() / 5, (overlap + LEAST_PRICE).sqrt(), station.priorities, crowding
    constants = system_features(station)
    return torch.stack([each + 0 * snr for each in (1, *varying, *constants)], -1)


def system_features(station: Station) -> tuple[float, float, float]:
    headroom = math.log(station.budget * station.unit_w / (station.model.static_w + TINY))
    beta = max(station.model.system.beta, LEAST_BETA)
    return 1 + math.log(beta) / 5, math.tanh(headroom / 3), math.log(station.users / 4)


def later_features(
    station: Station, plan: Plan, told: Broadcast, given: Advice, index: int
) -> Tensor:
    """[stations, C K, LATER_FEATURES] in round `index`, from 1."""
    terms, total = plan.terms, plan.p.sum(-1, True)
    expected = torch.nn.functional.pad(terms.noise.log(), (0, told.noise.shape[1] - station.users))
    each = (
        1,
        1 / index,
        plan.report.interference.log1p() / 3,
        given.outside.log() / 3,
        told.signal.log1p() / 5,
        given.rates / 3,
        (terms.prices / station.usual_price + LEAST_PRICE).log() / 5,
        (given.prices / station.usual_price + LEAST_PRICE).log() / 5,
        expected / 3,
        (given.static_w[:, None] / (station.model.static_w + TINY) + TINY).log() / 3,
        total / station.budget,
        ((plan.charged[:, None] + TINY) / (total + TINY)).log(),
    )
    return torch.stack([value + 0 * expected for value in each], -1)


class Rounds(Iteration):
    """A subclass may replace `first_terms` and `next_terms`, which see one station in each row."""

    steps = STEPS

    def first_terms(self, station: Station, policy: Policy, local: Tensor) -> Terms:
        """Before any exchange."""
        features = torch.nn.functional.pad(local, (0, LATER_FEATURES))
        (price, noise, static, *_), users = policy(0, features), station.users
        plain = station.alone()
        share = station.priorities[:, :users].amax(-1) + LEAST_STATIC
        return plain._replace(
            prices=station.usual_price * station.priorities * price.exp(),
            noise=noise[:, :users].exp(),
            static_w=plain.static_w * share * static[:, :users].mean(-1).exp(),
        )

    def next_terms(
        self,
        station: Station,
        policy: Policy,
        local: Tensor,
        plan: Plan,
        told: Broadcast,
        index: int,
    ) -> Terms:
        """After the exchange of round `index`, from 1. Later rounds repeat the policy's last."""
        given, users = advice(station, plan, told), station.users
        features = torch.cat([local, later_features(station, plan, told, given, index)], -1)
        price, damping, noise, static, budget = policy(min(index, len(policy)) - 1, features)[3:8]
        raised = (plan.charged + TINY) / (plan.p.sum(-1) + TINY)  # leakage is not in the budget
        return Terms(
            given.prices.lerp(plan.terms.prices, damping.sigmoid()) * price.exp(),
            given.outside[:, :users] * noise[:, :users].exp(),
            given.static_w * static[:, :users].mean(-1).exp(),
            station.budget * raised * budget[:, :users].mean(-1).exp(),
            given.unit_w,
        )

    def plans(
        self,
        station: Station,
        policy: Policy,
        solve: Solve,
        backhaul: Backhaul,
        rounds: int,
        first: Terms | None = None,
    ) -> list[Plan]:
        """Before the first round, and after each."""
        local, has_floors = local_features(station), bool(station.floors.any())
        terms = self.first_terms(station, policy, local) if first is None else first
        plans = [answered(station, _within_budget(station, terms), solve)]
        for index in range(1, rounds + 1):
            told = backhaul.exchange(plans[-1].report)
            terms = self.next_terms(station, policy, local, plans[-1], told, index)
            if has_floors:
                plans.append(_promised(station, terms, plans[-1], told, solve))
            else:
                plans.append(answered(station, terms, solve, plans[-1]))
        return plans


def design_after(
    problem: Checked, station: Station, plans: list[Plan], backhaul: Backhaul
) -> Design:
    """Of the last plans, for a traced problem. `history` has the EE before and after each round."""
    W = station.lifted(problem.H, plans[-1].V)
    design = cells_design(problem, problem.architecture, W, plans[-1].p.unflatten(0, W.shape[:2]))
    weights = 1 if design.priorities is None else design.priorities
    told = (summed(plan.report, problem.cells) for plan in plans[:-1])
    earlier = [told_ee(each, problem.cells, weights, problem.system) for each in told]
    design.history = torch.stack([*earlier, design.priority_ee], -1)
    return with_counts(design, len(earlier), backhaul.sent)


def _within_budget(station: Station, terms: Terms) -> Terms:
    """Scaling an answer back into the budget would cost its minimum rates."""
    has_floors = station.floors[:, : station.users].any(-1)
    return terms._replace(budget=terms.budget.where(~has_floors, station.budget))


def _promised(station: Station, terms: Terms, last: Plan, told: Broadcast, solve: Solve) -> Plan:
    """The answer that counts on the others' promises, and raises its prices to keep its own."""
    users, has_floor, own = station.users, station.floors > 0, last.report.interference
    outside = (told.noise - own)[:, :users].clamp(min=1)
    promised = 1 + PROMISED_NOISE + PROMISED_FACTOR * (outside - 1)
    terms = terms._replace(noise=promised.where(has_floor[:, :users], terms.noise))
    most = PROMISED_FACTOR * own + PROMISED_NOISE * users / max(own.shape[1] - users, 1)
    is_kept = has_floor & (told.needs > 0) & (torch.arange(own.shape[1]) >= users)
    gains = abs2(station.G).sum(-1) + TINY
    plan = answered(station, terms := _within_budget(station, terms), solve)
    for attempt in range(1, REPRICINGS + 1):
        excess = (plan.report.interference / most * is_kept).detach()
        if not (excess > 1).any():
            break
        # Leakage falls as (1 + price gain)^-2 at best.
        factors = (1.2 * excess).clamp(min=1) ** (attempt / 2)
        raised = (terms.prices + 1 / gains) * factors - 1 / gains
        terms = terms._replace(prices=raised.where(excess > 1, terms.prices))
        plan = answered(station, terms, solve)
    return plan
