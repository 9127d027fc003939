"""Distributed WMMSE, the usual way to coordinate cells (Shi and others, 2011), for MiLACs.

A round has the same reports as a round of prices. From them, each station forms the users' MMSE
receivers and weights and Dinkelbach's price, and minimises its own part of the weighted MSE.
"""

import torch
from torch import Tensor

from classical.cells.backhaul import Backhaul, Broadcast
from classical.cells.rounds import design_after
from classical.cells.station import Plan, Station, network_objective, planned
from classical.minorisers import TINY
from classical.reduced.projection import projection
from classical.reduced.updates import budgeted_amplitudes
from milac import Design
from milac.arrays import abs2, diagonal, like
from milac.cells import beams_of, own_first
from milac.checking import Checked
from milac.scoring import model_of

STEPS, TOLERANCE = 1000, 1e-5  # of accelerated PGD in a round, and the move that ends it


def _next(station: Station, plan: Plan, told: Broadcast) -> Plan:
    G, users, system = station.G, station.users, station.model.system
    weights, total = station.priorities, told.noise + told.signal
    z = weights * told.signal / (told.noise * total)  # omega |u|^2
    rate = (weights * (told.signal / told.noise).log1p()).sum(-1)
    price = rate / (told.watts[:, 0] * system.pa_efficiency) + TINY
    pull = system.alpha * diagonal(G @ plan.V) * (weights / told.noise)[:, :users]  # omega u*
    Q, B = G.mH @ (z[..., None] * G), G[:, :users].mH * pull[:, None]
    largest, budget = torch.linalg.eigvalsh(Q)[:, -1], plan.terms.budget
    F = before = beams_of(plan.V, plan.p)[0]
    momentum = torch.zeros_like(price)

    def amplitudes(F: Tensor) -> Tensor:
        a, b = ((F.conj() * each).real.sum(1) for each in (B, Q @ F))
        return budgeted_amplitudes(a.clamp(min=0), b + price[:, None], budget)[:, None]

    for _ in range(STEPS):
        s, ahead = amplitudes(F), F + (momentum / (momentum + 3))[:, None, None] * (F - before)
        step = 1 / (largest[:, None, None] * s.square().amax(-1, True) + TINY)
        before, F = F, projection(ahead - step * s * (Q @ ahead * s - B))
        is_turning = ((ahead - F).conj() * (F - before)).real.sum((1, 2)) > 0
        momentum = (momentum + 1) * ~is_turning
        if abs2(F - ahead).sum((1, 2)).max() < TOLERANCE**2:
            break
    return planned(station, plan.terms, F * (s := amplitudes(F)), s[:, 0].square())


@torch.no_grad()
def continued(problem: Checked, start: Design, rounds: int) -> Design:
    """From the batch `start`, for linear amplifiers and without minimum rates."""
    traced, backhaul = problem.traced(), Backhaul(problem.cells)
    H, model = traced.H, model_of(problem, problem.architecture)
    station = Station.of(H, network_objective(traced), model)
    V, p = (like(each, H).flatten(0, 1) for each in (start.W, start.p))
    if station.G.shape[-1] < H.shape[-1]:
        V = torch.linalg.solve_triangular(station.G, own_first(H).flatten(0, 1) @ V, upper=False)
        beams, s = beams_of(V, p)
        V = projection(beams) * s[:, None]  # against rounding
    plans = [planned(station, station.alone(), V, p)]
    for _ in range(rounds):
        plans.append(_next(station, plans[-1], backhaul.exchange(plans[-1].report)))
    return design_after(traced, station, plans, backhaul).like(problem.given)
