"""`classical.reduced.selection` for one channel."""

import numpy as np

from classical.reduced.kernels.objective import ALPHA, priority
from classical.reduced.problem import ABSOLUTE_LOADING
from classical.reduced.selection import CONTESTED, INTERFERED, RELEVANCE, RULES
from classical.reduced.starts import NULLING, WEAK_FIRST
from classical.vector.compiling import inlined, subroutine

_RULES = tuple((rule.leader, rule.limit, rule.beams) for rule in RULES)


@inlined
def _merit(gram: np.ndarray, row: int, objective: np.ndarray, user: int) -> float:
    return float(priority(objective, gram.shape[1], user) * gram[row, user, user].real)


@subroutine
def rank_users(gram: np.ndarray, row: int, objective: np.ndarray, ranked: np.ndarray) -> None:
    """Fill `ranked` with the users from the highest gain times priority down."""
    for user in range(len(ranked)):
        rank, own = 0, _merit(gram, row, objective, user)
        for other in range(len(ranked)):
            theirs = _merit(gram, row, objective, other)
            rank += theirs > own or (theirs == own and other < user)
        ranked[rank] = user


@subroutine
def append_candidate_sets(
    gram: np.ndarray,
    row: int,
    ranked: np.ndarray,
    objective: np.ndarray,
    guess: float,
    count: int,
    sets: np.ndarray,
    first: int,
) -> int:
    """Write the distinct recipes to sets[first:], and return the index after the last.

    A recipe is K memberships, then the guess at sum(p), then the kind of beams.
    """
    users, end, alpha = len(ranked), first, objective[ALPHA]
    strongest = _merit(gram, row, objective, ranked[0])
    x = alpha * strongest * guess
    cutoff = strongest / (RELEVANCE * (1.0 + x) * (1.0 + (1.0 - alpha) * x))
    highest_sinr = x / (1.0 + (1.0 - alpha) * x)
    all_crowding = 0.0
    for rule in range(count):
        if rule == 1 and all_crowding < min(CONTESTED, INTERFERED / highest_sinr):
            break  # users barely overlap, so every rule repeats the first
        leader, limit, beams = _RULES[rule]
        if leader >= users:
            continue
        for user in range(users):
            sets[end, user] = 0.0
        sets[end, users], sets[end, users + 1] = guess, beams
        is_new = beams == WEAK_FIRST
        threshold = INTERFERED / highest_sinr if beams == NULLING else CONTESTED
        for turn in range(users):
            user = ranked[leader if turn == 0 else turn - (turn <= leader)]
            own = gram[row, user, user].real + ABSOLUTE_LOADING
            if priority(objective, users, user) * own > cutoff:
                crowding = 0.0
                for other in range(users):
                    if sets[end, other]:
                        overlap = (
                            gram[row, user, other].real ** 2 + gram[row, user, other].imag ** 2
                        )
                        crowding += overlap / (gram[row, other, other].real + ABSOLUTE_LOADING)
                all_crowding += crowding / own
                sets[end, user] = crowding < limit * own
                is_new |= threshold * own < crowding < limit * own
        for earlier in range(first, end):
            differs = False
            for column in range(users + 2):
                differs |= sets[earlier, column] != sets[end, column]
            is_new &= differs
        end += is_new
    return end
