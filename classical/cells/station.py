"""One station's answer to prices, from its own channels alone. Each row is a station.

It pays `prices`[u] watts of stream power for each unit of |h_u^H w|^2 at another cell's user u.
With A = I + sum_u prices_u h_u h_u^H = L L^H, that is the problem of a single cell on the channels
H L^-H, whose beams V give W = L^-H V.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from classical.cells.backhaul import Report
from classical.cells.powers import least_powers, rebalanced
from classical.minorisers import TINY
from classical.objective import Objective, objective_of
from classical.reduced.problem import RELATIVE_LOADING, gram_root
from milac import Design
from milac.arrays import abs2, diagonal
from milac.cells import at_station, beams_of, own_first, views
from milac.checking import Checked
from milac.model import Model
from milac.scoring import model_of

Solve = Callable[[Tensor, Objective], Design]  # for single cells, H [stations, K, N]
OFF_SHARE = 1e-13  # of a station's highest power, under which a stream is off
SLOPE_STEP = 0.02  # in the power, for the amplifiers' marginal draw


def network_objective(problem: Checked) -> Objective:
    """For all C K users, with the sum of the budgets."""
    static_w = model_of(problem, problem.architecture).static_w
    objective = objective_of(problem, problem.cells * static_w)
    return replace(objective, budget=problem.cells * objective.budget)


class Station(NamedTuple):
    """What a station knows before any round. Its own K users come first among the C K."""

    G: Tensor  # [stations, C K, basis] its channels, in a basis of the space that they span
    priorities: Tensor  # [stations, C K], whose highest is 1
    floors: Tensor  # [stations, C K] nats
    users: int
    antennas: int
    model: Model

    @classmethod
    def of(cls, H: Tensor, objective: Objective, model: Model) -> "Station":
        """For H [samples, C, C K, N] and the network's objective. W is `lifted` from the basis."""
        (_, cells, everyone, antennas), seen = H.shape, own_first(H).flatten(0, 1)
        order = views(cells, everyone // cells)
        priorities, floors = (
            each[:, order].flatten(0, 1) for each in (objective.priorities, objective.floors)
        )
        # A digital array's distortion arises at each antenna, so it keeps them as its basis.
        G = gram_root(seen) if everyone < antennas and model.architecture.is_ideal_milac else seen
        return cls(G, priorities, floors, everyone // cells, antennas, model)

    def lifted(self, H: Tensor, V: Tensor) -> Tensor:
        """The beams [samples, C, N, K] at the antennas, for V [stations, ..., K] in the basis."""
        if self.G.shape[-1] < H.shape[-1]:
            seen = own_first(H).flatten(0, 1)
            V = seen.mH @ torch.linalg.solve_triangular(self.G.mH, V, upper=True)
        return V.unflatten(0, H.shape[:2])

    @property
    def budget(self) -> float:
        """The limit on sum(p)."""
        return self.model.system.budget_w / self.model.system.alpha

    @property
    def unit_w(self) -> float:
        """What a linear amplifier draws for a unit of p."""
        return self.model.system.alpha / self.model.system.pa_efficiency

    @property
    def usual_price(self) -> float:
        """A stream's usual power. By duality, that is near the price at a user who is served."""
        return min(self.budget, self.model.static_w / self.unit_w) / self.users

    def alone(self) -> "Terms":
        """Those of a station that ignores the others."""
        ones = torch.ones_like(self.priorities)
        figures = self.model.static_w, self.budget, self.unit_w
        return Terms(0 * ones, ones[:, : self.users], *(each * ones[:, 0] for each in figures))


class Terms(NamedTuple):
    """A station maximises its rate over unit_w sum(p) + static_w, with the leakage added to p."""

    prices: Tensor  # [stations, C K]; those of its own users are not charged
    noise: Tensor  # [stations, K] that it expects from outside the cell, with the unit noise
    static_w: Tensor  # [stations], as are the next two; a higher one lowers the price of power
    budget: Tensor
    unit_w: Tensor


class Plan(NamedTuple):
    """A station's design."""

    terms: Terms
    V: Tensor  # [stations, basis, K]
    p: Tensor  # [stations, K]
    charged: Tensor  # [stations] sum(p), with the leakage at its prices
    unit_w: Tensor  # [stations] what the amplifiers draw for a further unit of p
    report: Report


def whitener(station: Station, prices: Tensor) -> Tensor:
    """L [stations, basis, basis]."""
    others = station.G[:, station.users :]
    A = others.mH @ (prices[:, station.users :, None] * others)
    loading = 1 + RELATIVE_LOADING * diagonal(A).real
    L: Tensor = torch.linalg.cholesky(A + torch.diag_embed(loading))
    return L


def answered(station: Station, terms: Terms, solve: Solve, last: Plan | None = None) -> Plan:
    """Behind other amplifiers, it keeps the beams of its `last` plan where those are worth more."""
    L = whitener(station, terms.prices)
    own = station.G[:, : station.users] * terms.noise.rsqrt()[..., None]
    whitened = torch.linalg.solve_triangular(L.mH, own, upper=True, left=False)
    design = solve(whitened, _objective(station, terms))
    V = torch.linalg.solve_triangular(L.mH, design.W, upper=True)
    is_on = design.p > OFF_SHARE * design.p.amax(-1, True)
    p = least_powers(V := V * is_on[:, None], design.p * is_on)
    factors = (station.budget / p.sum(-1, True).clamp(min=station.budget)).expand_as(p)
    if not station.model.is_stock:
        V, p = V * factors[:, None].sqrt(), p * factors
        factors, value = _for_amplifiers(station, terms, V, p)
        if last is not None:
            old_factors, old_value = _for_amplifiers(station, terms, last.V, last.p)
            is_kept = (old_value > value)[:, None]
            V, p = last.V.where(is_kept[:, None], V), last.p.where(is_kept, p)
            factors = old_factors.where(is_kept, factors)
    return planned(station, terms, V * beams_of(V, factors)[1][:, None], p * factors)


def _objective(station: Station, terms: Terms) -> Objective:
    priorities, floors = (each[:, : station.users] for each in (station.priorities, station.floors))
    top = priorities.amax(-1, True)
    plain = Objective.of(station.model.system, 0.0, station.G[:, : station.users])
    return replace(
        plain,
        budget=terms.budget,
        static=terms.static_w,
        pa_efficiency=plain.alpha / terms.unit_w,
        priorities=torch.where(top > 0, priorities / top.clamp(min=TINY), 1.0),
        floors=floors,
    )


@torch.no_grad()
def _for_amplifiers(station: Station, terms: Terms, V: Tensor, p: Tensor) -> tuple[Tensor, Tensor]:
    """Factors on the powers, which linear amplifiers misjudge, and the value that they reach."""
    (beams, s), users, objective = beams_of(V, p), station.users, _objective(station, terms)
    prices = terms.prices[:, users:] * (terms.unit_w[:, None] / station.model.system.alpha)

    def valued(factors: Tensor) -> Tensor:
        found = at_station(station.model, station.G, beams, s * factors.sqrt())
        interference = found.cross[..., 0, :, :].sum(-1)
        rates = (found.signal[..., 0, :] / (terms.noise + interference[..., :users])).log1p()
        watts = found.amplifiers_w + (prices * interference[..., users:]).sum(-1) + terms.static_w
        value = objective.rate(rates) / watts
        short = (1 - rates / (objective.floors + TINY)).clamp(min=0) * is_asked
        value = torch.where(short.any(-1), -short.sum(-1), value)
        return value.where(found.p.sum(-1) <= station.budget * (1 + 1e-12), -torch.inf)

    is_asked = (objective.floors > 0) & (p > 0)
    return (factors := rebalanced(valued, torch.ones_like(p))), valued(factors[None])[0]


def planned(station: Station, terms: Terms, V: Tensor, p: Tensor) -> Plan:
    """With its report, by the model."""
    (beams, s), model, users = beams_of(V, p), station.model, station.users
    found, alpha = at_station(model, station.G, beams, s), model.system.alpha
    interference, signal = found.cross[:, 0].sum(-1), found.signal[:, 0]
    charged = p.sum(-1) + (terms.prices * interference)[:, users:].sum(-1) / alpha
    unit_w, needs = terms.unit_w, p[:, :0]
    if not model.is_stock:
        more_w = model.amplifier.draw(alpha * p * (1 + SLOPE_STEP)).sum(-1) - found.amplifiers_w
        rise_w = (more_w / SLOPE_STEP).maximum(found.amplifiers_w / 4)  # also in saturation
        unit_w = torch.where(p.any(-1), rise_w / (p.sum(-1) + TINY), unit_w).detach()
    if station.floors.any():
        needs = _needs(station, p * (charged / (p.sum(-1) + TINY))[:, None], signal)
    report = Report(interference, signal, (found.amplifiers_w + model.static_w)[:, None], needs)
    return Plan(terms, V, p, charged, unit_w, report)


def _needs(station: Station, p: Tensor, signal: Tensor) -> Tensor:
    """Watts that each minimum rate takes over unit noise, or none if the budget is too small."""
    users, system = station.users, station.model.system
    wanted = station.floors[:, :users].expm1()
    wanted = wanted / (1 - wanted * system.beta / system.alpha).clamp(min=1e-9)
    matched = system.alpha**2 * abs2(station.G[:, :users]).sum(-1)
    least = wanted / (matched + TINY)
    needs = torch.where(signal > 0, wanted * p / (signal + TINY), least)
    return needs.clamp(max=station.budget) * (least <= station.budget)
