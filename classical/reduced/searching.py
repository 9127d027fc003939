"""A search over whom to serve: the paper's steps, accelerated, from many sets of users."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from classical.minorisers import rate_minoriser
from classical.objective import Objective
from classical.reduced.kernels import polish as compiled
from classical.reduced.problem import Point, beamformer, gram_root, reduced_point
from classical.reduced.selection import RULES, candidate_sets
from classical.reduced.starts import BEAMS, opening_power
from classical.vector.compiling import run_in_chunks
from classical.vector.views import new_scratch
from milac import Design, System, score
from milac.arrays import aligned
from milac.design import concatenate

EXHAUSTIVE_USERS = 6  # up to here, a thorough search starts from every set of users
SERVED_NATS = 0.01  # below it, a user is on its way out
LEAST_GAIN = 1e-4  # of a round of the local search, that earns another
CHUNK = 8  # channels; each has up to 189 starts in memory


class Effort(NamedTuple):
    """Each polish is an iteration limit and a tolerance."""

    screening: tuple[int, float]
    final: tuple[int, float]
    rounds: int  # of the local search, which switches one user on or off
    is_thorough: bool  # every kind of beams for each set


BRIEF = Effort((150, 1e-3), (3000, 1e-7), 2, False)
THOROUGH = Effort((1500, 1e-5), (20_000, 1e-11), 4, True)


class _Polished(NamedTuple):
    Y: np.ndarray
    s: np.ndarray
    utility: np.ndarray
    iterations: np.ndarray


def searched(
    first: Design, objective: Objective, system: System, effort: Effort, threads: int | None
) -> Design:
    """The best design from the NumPy batch `first` and from other starts, without floors."""

    def in_chunks(part: slice) -> Design:
        cuts = (slice(n, min(n + CHUNK, part.stop)) for n in range(part.start, part.stop, CHUNK))
        return concatenate([_search(first[c], objective.take(c), system, effort) for c in cuts])

    return concatenate(run_in_chunks(in_chunks, len(first.p), threads, CHUNK))


def from_candidates(
    H: Tensor, objective: Objective, system: System, polish: tuple[int, float]
) -> Design:
    """The best of the water-filling starts, each polished once. It has no floors."""
    root, guess = gram_root(H), opening_power(objective)
    sets = candidate_sets(root, objective, guess, len(RULES)).numpy()
    beams, G = np.array([rule.beams for rule in RULES]), root.contiguous().numpy()
    rows, which, found = _from_sets(G, objective.table().numpy(), sets, guess, beams, polish)
    utilities, places = np.full(sets.shape[:2], -np.inf), np.zeros(sets.shape[:2], int)
    utilities[rows, which], places[rows, which] = found.utility, np.arange(len(rows))
    best = places[np.arange(len(H)), utilities.argmax(1)]
    is_served = torch.from_numpy(sets.any((1, 2)))[:, None]
    point = Point(torch.from_numpy(found.Y[best]), torch.from_numpy(found.s[best]) * is_served)
    return score(H, beamformer(H, root, point), point.s.square(), system)


def _from_sets(
    G: np.ndarray,
    objectives: np.ndarray,
    sets: np.ndarray,
    guess: Tensor,
    beams: np.ndarray,
    polish: tuple[int, float],
) -> tuple[np.ndarray, np.ndarray, _Polished]:
    """For each set [samples, count, K] that has a user: its sample, its place and its result."""
    (rows, which), users = np.nonzero(sets.any(-1)), G.shape[1]
    recipes = np.column_stack([sets[rows, which], guess.numpy()[rows], beams[which]])
    Y, s = np.empty_like(G[rows]), np.empty((len(rows), users))
    compiled.start_points(G[rows], objectives[rows], recipes, Y, s, new_scratch(users))
    return rows, which, _polish(G[rows], objectives[rows], Y, s, polish)


def _search(first: Design, objective: Objective, system: System, effort: Effort) -> Design:
    H = torch.from_numpy(aligned(first.H))
    (samples, users, _), root = H.shape, gram_root(H)
    G, objectives = root.contiguous().numpy(), objective.table().numpy()
    guess = torch.where(objective.se_worth > 0, objective.budget, opening_power(objective))
    start = reduced_point(H, root, torch.from_numpy(aligned(first.W)), torch.tensor(first.p))
    best = _polish(G, objectives, start.Y.numpy(), start.s.numpy(), effort.screening)

    def try_sets(sets: np.ndarray, beams: np.ndarray | None) -> np.ndarray:
        """Polish sets [samples, count, K] with beams [count]; return where the best rose."""
        if beams is None:
            sets, beams = sets.repeat(len(BEAMS), 1), np.tile(BEAMS, sets.shape[1])
        rows, _, found = _from_sets(G, objectives, sets, guess, beams, effort.screening)
        before = best.utility.copy()
        for index, row in enumerate(rows):
            best.iterations[row] += found.iterations[index]
            if found.utility[index] > best.utility[row]:
                for whole, part in zip(best[:3], found, strict=False):
                    whole[row] = part[index]
        return np.asarray(best.utility > before * (1 + LEAST_GAIN))

    if effort.is_thorough and users <= EXHAUSTIVE_USERS:
        subsets = (np.arange(1, 2**users)[:, None] >> np.arange(users) & 1).astype(bool)
        try_sets(np.broadcast_to(subsets, (samples, *subsets.shape)), None)
    else:
        own = None if effort.is_thorough else np.array([rule.beams for rule in RULES])
        try_sets(candidate_sets(root, objective, guess, len(RULES)).numpy(), own)
        improving, own = np.ones(samples, bool), None if own is None else np.zeros(users)
        for _ in range(effort.rounds):
            C = torch.from_numpy(G @ best.Y * best.s[:, None])
            served = rate_minoriser(C, objective.alpha).rates.numpy() > SERVED_NATS
            switched = served[:, None] ^ np.eye(users, dtype=bool)
            improving = try_sets(switched & improving[:, None, None], own)

    final = _polish(G, objectives, best.Y, best.s, effort.final)
    point = Point(torch.from_numpy(final.Y), torch.from_numpy(final.s))
    design = score(H, beamformer(H, root, point), point.s.square(), system).numpy()
    design.iterations = best.iterations + final.iterations
    is_calm = final.iterations < effort.final[0]
    design.stop_reason = np.where(is_calm, "converged", "iteration limit")
    return design


def _polish(
    G: np.ndarray, objectives: np.ndarray, Y: np.ndarray, s: np.ndarray, effort: tuple[int, float]
) -> _Polished:
    found = _Polished(Y.copy(), s.copy(), np.empty(len(s)), np.empty(len(s), np.int64))
    compiled.polish(G, objectives, *found, *effort, new_scratch(s.shape[1]))
    return found
