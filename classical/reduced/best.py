"""The best design that many starts and a long polish can find: the ground truth."""

from typing import Any, Literal, NamedTuple

import numpy as np
import torch

from classical.band import ascent
from classical.band import solving as band
from classical.demands import checked_demands, with_demands
from classical.etas import at_etas, better, chosen_eta
from classical.minorisers import rate_minoriser
from classical.objective import Objective
from classical.outer import Limits
from classical.reduced import floors
from classical.reduced.dinkelbach import compiled_rounds
from classical.reduced.kernels import polish as compiled
from classical.reduced.problem import Point, beamformer, gram_root, milac_objective, reduced_point
from classical.reduced.selection import RULES, candidate_sets
from classical.reduced.starts import BEAMS, opening_power
from classical.vector.compiling import run_in_chunks
from classical.vector.views import new_scratch
from milac import Design, System, score
from milac.arrays import Array, checked_channels
from milac.circuit.orthonormal import for_topology
from milac.design import concatenate
from milac.system import checked_system

EXHAUSTIVE_USERS = 6  # up to here, every set of users is a start
SEARCH_ROUNDS = 4
SCREENING, FINAL = (1500, 1e-5), (20_000, 1e-11)  # iteration limit and tolerance of a polish
LONG = Limits(tolerance=1e-6)  # with floors, or over a band
SERVED_NATS = 0.01


class _Polished(NamedTuple):
    Y: np.ndarray
    s: np.ndarray
    utility: np.ndarray
    iterations: np.ndarray


def best_known(
    H: Array,
    system: System | None = None,
    *,
    maximise: Literal["ee", "se"] = "ee",
    weight: Any = None,
    priorities: Any = None,
    min_rates: Any = None,
    threads: int | None = None,
) -> Design:
    """The highest EE, or SE, found for H [K, N] or [samples, K, N]; never below `dinkelbach`'s.

    The starts are the paper's solution, and water-filling with each kind of beams for each set
    of users. Above six users, the sets come from a local search. With floors, each set of floors
    gets a start for each set of users held at theirs. `classical.certify` proves how good it is.
    H [samples, subcarriers, K, N] gets those starts too.
    """
    system, channels = checked_system(system), checked_channels(H, band=True)
    samples, users, eta = len(channels), channels.shape[-2], chosen_eta(maximise, weight)
    if channels.ndim == 4 and channels.shape[1] == 1:
        asked = {"priorities": priorities, "min_rates": min_rates, "threads": threads}
        return band.one_subcarrier(best_known(channels[:, 0], system, weight=eta, **asked)).like(H)
    demands = checked_demands(priorities, min_rates, channels.shape, system)
    if channels.ndim == 4:
        # Floors run in PyTorch, once for each set, which makes every start dear.
        is_thorough = demands is None or not demands.has_floors
        ascending = band.converging_search(ascent.STEPS, users, system, LONG, is_thorough)
        effort = ascending._replace(starts=0), band.in_kernel(threads)
        return band.solved(ascent.Ascent(), channels, system, eta, demands, *effort).like(H)

    def solve(objective: Objective) -> Design:
        found = []
        if demands is not None and demands.are_uneven:
            search, table = (
                floors.converging_search(users, *LONG.without_rounds, True),
                objective.table(),
            )
            found.append(floors.compiled_design(channels, table.numpy(), system, search, threads))
        if demands is None or not demands.has_floors:
            parts = run_in_chunks(
                lambda part: _search(channels[part], objective.take(part), system),
                samples,
                threads,
                8,
            )
            found.append(concatenate(parts))
        return better(found[0], found[1], objective) if len(found) > 1 else found[0]

    plain = milac_objective(torch.from_numpy(channels), system).with_demands(demands)
    design = at_etas(solve, plain, eta)
    return with_demands(for_topology(design, system), demands).like(H)


def _search(channels: np.ndarray, objective: Objective, system: System) -> Design:
    H = torch.from_numpy(channels)
    (samples, users, _), root = H.shape, gram_root(H)
    G, objectives = root.contiguous().numpy(), objective.table().numpy()
    guess = torch.where(objective.se_worth > 0, objective.budget, opening_power(objective))

    paper = compiled_rounds(channels, objectives, system, Limits(), 1)
    start = reduced_point(H, root, torch.from_numpy(paper.W), torch.from_numpy(paper.p))
    best = _polish(G, objectives, start.Y.numpy(), start.s.numpy(), SCREENING)

    def try_sets(sets: np.ndarray, among: np.ndarray) -> np.ndarray:
        """Polish all starts of sets [samples, count, K]; return where that raised the best."""
        before = best.utility.copy()
        for members in sets.swapaxes(0, 1):
            rows = np.flatnonzero(among & members.any(-1))
            for beams in BEAMS:
                tail = np.stack([guess.numpy()[rows], np.full(len(rows), beams)], 1)
                Y, s = np.empty_like(G[rows]), np.empty((len(rows), users))
                recipes = np.hstack([members[rows], tail])
                compiled.start_points(G[rows], objectives[rows], recipes, Y, s, new_scratch(users))
                found = _polish(G[rows], objectives[rows], Y, s, SCREENING)
                better = found.utility > best.utility[rows]
                for whole, part in zip(best[:3], found, strict=False):
                    whole[rows[better]] = part[better]
                best.iterations[rows] += found.iterations
        return np.asarray(best.utility > before * (1 + 1e-4))

    improving = np.ones(samples, bool)
    if users <= EXHAUSTIVE_USERS:
        subsets = (np.arange(1, 2**users)[:, None] >> np.arange(users) & 1).astype(bool)
        try_sets(np.broadcast_to(subsets, (samples, *subsets.shape)), improving)
    else:
        try_sets(candidate_sets(root, objective, guess, len(RULES)).numpy(), improving)
        for _ in range(SEARCH_ROUNDS):
            coupling = torch.from_numpy(G @ best.Y * best.s[:, None])
            served = rate_minoriser(coupling, objective.alpha).rates.numpy() > SERVED_NATS
            improving = try_sets(served[:, None] ^ np.eye(users, dtype=bool), improving)

    final = _polish(G, objectives, best.Y, best.s, FINAL)
    point = Point(torch.from_numpy(final.Y), torch.from_numpy(final.s))
    design = score(H, beamformer(H, root, point), point.s.square(), system).numpy()
    design.iterations = best.iterations + final.iterations
    design.stop_reason = np.where(final.iterations < FINAL[0], "converged", "iteration limit")
    return design


def _polish(
    G: np.ndarray, objectives: np.ndarray, Y: np.ndarray, s: np.ndarray, effort: tuple[int, float]
) -> _Polished:
    found = _Polished(Y.copy(), s.copy(), np.empty(len(s)), np.empty(len(s), np.int64))
    compiled.polish(G, objectives, *found, *effort, new_scratch(s.shape[1]))
    return found
