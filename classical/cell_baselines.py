"""What coordination between cells is measured against. Each takes a `Problem` with `cells`."""

import math
from collections.abc import Callable
from functools import partial
from numbers import Real

import numpy as np
import torch

from classical.cells import single
from classical.cells.backhaul import Backhaul, checked_rounds, with_counts
from classical.cells.rounds import design_after
from classical.cells.station import Station, answered, network_objective
from classical.cells.wmmse import continued
from classical.routes import checked_of, routed
from milac import Design, Problem
from milac.cells import ROUNDS, at_station, beams_of, in_network_order, own_first
from milac.checking import Checked
from milac.demands import Demands
from milac.scoring import cells_design, model_of

SELFISH_ITERATIONS = 8
PRICES = tuple(10 ** (power / 2) for power in range(-6, 4))  # of a station's usual one
REFUSED_BY_WMMSE = ("digital", "min_rates", "amplifier")


def _with_cells(problem: Problem, name: str, refused: tuple[str, ...] = ()) -> Checked:
    if not (checked := checked_of(problem)).cells:
        raise ValueError(f"{name} needs a Problem with cells")
    if found := [feature for feature in refused if feature in checked.features]:
        raise ValueError(f"{name} does not combine with {found[0]}")
    return checked


def _for_noise(problem: Checked, noise: np.ndarray | float) -> Design:
    """Each station maximises its own EE, against the noise [samples, C, K, 1] at its users."""
    samples, cells, everyone, antennas = problem.H.shape
    users, demands = everyone // cells, problem.demands
    H = (own_first(problem.H)[:, :, :users] / np.sqrt(noise)).reshape(-1, users, antennas)
    if demands:
        priorities, floors = (
            np.broadcast_to(each, (samples, everyone)).reshape(-1, users) for each in demands
        )
        demands = Demands(priorities + ~priorities.any(-1, keepdims=True), floors)
    features = problem.features - {"cells"}
    design = routed(problem._replace(H=H, given=H, cells=0, features=features, demands=demands))
    W, p = design.W.reshape(samples, cells, antennas, users), design.p.reshape(samples, cells, -1)
    return with_counts(cells_design(problem, problem.architecture, W, p), 0, 0)


def alone(problem: Problem) -> Design:
    """Each station takes `classical.solve` for its own users, as if there were no others."""
    checked = _with_cells(problem, "alone")
    return _for_noise(checked, 1.0).like(checked.given)


def selfish(problem: Problem) -> Design:
    """The same, but each takes the others' interference for noise, again and again."""
    checked = _with_cells(problem, "selfish")
    design, model = _for_noise(checked, 1.0), model_of(checked, checked.architecture)
    for _ in range(SELFISH_ITERATIONS):
        found = at_station(model, own_first(checked.H), *beams_of(design.W, design.p))
        sent = found.cross[:, :, 0].sum(-1)
        sent[..., : design.p.shape[-1]] = 0
        noise = 1 + in_network_order(sent).sum(1)
        design = _for_noise(checked, noise.reshape(*design.p.shape, 1))
    return design.like(checked.given)


@torch.no_grad()
def _at_price(problem: Checked, price: float, solve: Callable[..., Design]) -> Design:
    traced = problem.traced()
    model = model_of(problem, problem.architecture)
    station = Station.of(traced.H, network_objective(traced), model)
    terms = station.alone()._replace(prices=price * station.usual_price * station.priorities)
    plan = answered(station, terms, partial(solve, system=problem.system))
    return design_after(traced, station, [plan], Backhaul(problem.cells))


def constant_price(problem: Problem, price: float = 1.0) -> Design:
    """Each station pays one price for all leakage, and nothing is exchanged.

    The unit of `price` is a stream's usual power: the budget, or else the power at which the
    amplifiers draw as much as the rest, over K.
    """
    checked = _with_cells(problem, "constant_price", ("digital",))
    if isinstance(price, bool) or not (isinstance(price, Real) and 0 <= price < math.inf):
        raise ValueError(f"price must be a finite number that is not negative, not {price!r}")
    return _at_price(checked, float(price), single.converged).like(checked.given)


def best_price(problem: Problem) -> float:
    """Of PRICES, the one that meets the most minimum rates and then has the highest mean EE."""
    checked = _with_cells(problem, "best_price", ("digital",))

    def standing(price: float) -> tuple[int, float]:
        design = _at_price(checked, price, single.brisk)
        return int(design.meets_floor.sum()), float(design.priority_ee.mean())

    return max(PRICES, key=standing)


def wmmse(problem: Problem, rounds: int = ROUNDS) -> Design:
    """Distributed WMMSE from `alone`. `history` has the EE before and after each round."""
    checked = _with_cells(problem, "wmmse", REFUSED_BY_WMMSE)
    return continued(checked, _for_noise(checked, 1.0), checked_rounds(rounds))
