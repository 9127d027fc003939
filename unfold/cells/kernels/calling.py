"""The rounds in kernels, for ideal amplifiers without minimum rates."""

from collections.abc import Callable

import numpy as np
import torch

from classical.cells.backhaul import Backhaul, Broadcast, Report, summed, told_ee, with_counts
from classical.cells.rounds import STEPS, system_features
from classical.cells.station import Station
from classical.objective import Objective
from classical.reduced.kernels.objective import plain_objective
from classical.vector.compiling import run_in_chunks
from classical.vector.planar import HEIGHT, zero_planes
from milac import Design, System
from milac.architectures import MILAC
from milac.cells import views
from milac.checking import Checked
from milac.demands import with_demands
from milac.design import concatenate
from milac.model import Model
from milac.power import energy_efficiency
from milac.support.overrides import cached_for_ours
from unfold.cells.kernels.pricing import Memory, Site, Weights
from unfold.cells.kernels.station import answered, stated

ACCEPTED = frozenset({"cells", "priorities"})
CHUNK_ENTRIES = 1 << 17  # of the channels that go through all rounds together
Solve = Callable[[np.ndarray, Objective], Design]


@cached_for_ours
def _site(system: System, users: int, everyone: int, antennas: int) -> Site:
    model, nothing = Model.of(MILAC, system, users, antennas), torch.empty(0)
    station = Station(nothing, nothing, nothing, users, antennas, model)
    figures = system.alpha, station.budget, station.unit_w, model.static_w, station.usual_price
    sizes = users, everyone, antennas, min(everyone, antennas)
    return Site._make((*sizes, *map(float, figures), system_features(station)))


def compiled_design(
    problem: Checked, weights: Weights, rounds: int, solve: Solve, threads: int | None
) -> Design:
    """`solve` takes the single cells, on one thread. The design's H is the problem's own array."""
    size = max(1, CHUNK_ENTRIES // problem.H[0].size)

    def part_of(part: slice) -> list[Design]:
        cuts = (slice(n, min(n + size, part.stop)) for n in range(part.start, part.stop, size))
        return [_chunk(problem.take(cut), weights, rounds, solve) for cut in cuts]

    parts = [
        each for part in run_in_chunks(part_of, len(problem.H), threads, size) for each in part
    ]
    design = concatenate(parts) if len(parts) > 1 else parts[0]
    design.H = problem.H
    return with_demands(design, problem.demands)


def _chunk(problem: Checked, weights: Weights, rounds: int, solve: Solve) -> Design:
    """Without H."""
    (samples, cells, everyone, antennas), system = problem.H.shape, problem.system
    stations, users = samples * cells, everyone // cells
    site, H = _site(system, users, everyone, antennas), problem.H.reshape(stations, everyone, -1)
    given, priorities = np.ones(1), np.ones((stations, everyone))
    if problem.demands:
        given, scaled = problem.demands.priorities, problem.demands.for_solvers()[0]
        priorities.reshape(samples, cells, -1)[:] = scaled[:, views(cells, users)]
    own = Memory(
        G=zero_planes(stations, everyone, site.basis),
        adjoint=zero_planes(stations, site.basis, everyone),
        R=zero_planes(stations, site.basis, site.basis),
        priorities=priorities,
        features=np.zeros((stations, everyone + -everyone % HEIGHT, STEPS.features)),
        prices=np.empty((stations, everyone)),
        noise=np.empty((stations, users)),
        p=np.empty((stations, users)),
        charged=np.empty(stations),
        interference=np.empty((stations, everyone)),
        signal=np.empty((stations, users)),
        watts=np.empty((stations, 1)),
    )
    report = Report(own.interference, own.signal, own.watts, own.signal[:, :0])
    table = plain_objective(system, users, antennas).repeat(stations, 0)
    whitened = np.empty((stations, users, site.basis), complex)
    W = np.empty((stations, antennas, users), complex)
    backhaul, history = Backhaul(cells), np.empty((samples, rounds + 1))
    told = Broadcast(priorities, priorities, own.watts, report.needs)  # not read in round 0
    for index in range(rounds + 1):
        stated(site, weights, own, H, *told[:3], index, whitened, table)
        single, is_last = solve(whitened, Objective.from_table(table)), index == rounds
        beams, p = np.ascontiguousarray(single.W), np.ascontiguousarray(single.p)
        answered(site, own, H, beams, p, W if is_last else W[:0])
        told = summed(report, cells) if is_last else backhaul.exchange(report)
        history[:, index] = told_ee(told, cells, given, system)
    sinr, total_w = told.signal[::cells] / told.noise[::cells], told.watts[::cells, 0]
    se = np.log1p(sinr).sum(-1) / np.log(2)
    W, p = W.reshape(samples, cells, antennas, users), own.p.reshape(samples, cells, users)
    design = Design(W, p, energy_efficiency(se, total_w, system), se, sinr, total_w, None, MILAC)
    design.history = history
    return with_counts(design, rounds, backhaul.sent)
