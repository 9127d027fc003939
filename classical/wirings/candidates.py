"""Wirings worth trying: regular ones that treat all streams alike, and a wiring's prunings."""

import math
from collections.abc import Iterator

import numpy as np

FEEDS = (1, 1.5, 2, 2.5, 3, 4, 6, 8, 12, 16, 24, 32)  # streams for each antenna, on average
ANTENNA_PAIRS = 2


def _mirrored(upper: np.ndarray) -> np.ndarray:
    return np.asarray(upper | upper.T)


def regular_wirings(users: int, antennas: int) -> Iterator[np.ndarray]:
    """Antennas take their streams in turn, and every port has a shunt. The star comes first.

    User k is tied to stream k and any user may be the strongest, so no stream is favoured.
    """
    stream, antenna = np.arange(users)[:, None], np.arange(antennas)
    for feeds in (users, *(feeds for feeds in FEEDS if feeds < users)):
        counts = int(feeds) + (feeds % 1 > 0) * (antenna // users % 2)
        for reach in (users, 1, 0):  # streams are tied to all others, in a ring, or not at all
            wiring = np.eye(users + antennas, dtype=bool)
            wiring[:users, :users] = (stream - stream.T) % users <= reach
            wiring[:users, users:] = (stream - antenna) % users < counts
            yield _mirrored(wiring)


def variations(wiring: np.ndarray, users: int) -> Iterator[np.ndarray]:
    """Without the streams' shunts, without the antennas', and with a few neighbours joined."""
    ports = np.arange(len(wiring))
    yield wiring & ~np.diag(ports < users)
    yield wiring & ~np.diag(ports >= users)
    firsts, joined = ports[users:-1:2][:ANTENNA_PAIRS], wiring.copy()
    joined[firsts, firsts + 1] = True
    yield _mirrored(joined)


def prunings(wiring: np.ndarray, use: np.ndarray, users: int, count: int) -> Iterator[np.ndarray]:
    """`wiring` without about `count` parts of one kind, the least used first.

    `use` is like `wiring`. The kinds are feeds from streams to antennas, antennas' shunts, whole
    antennas, and the rest.
    """
    first, second = np.nonzero(np.triu(wiring))
    is_feed = (first < users) & (second >= users)
    is_shunt = (first >= users) & (first == second)
    # The best fed antennas lose a feed first, so that none is cut off while others have plenty.
    ranks = (-np.where(wiring, use, -1)[:users]).argsort(0, "stable").argsort(0)
    spare = np.where(is_feed, ranks[first.clip(max=users - 1), second], 0)
    order = np.lexsort((use[first, second], -spare))
    rest = ~is_feed & ~is_shunt
    for is_kind, most in ((is_feed, count), (is_shunt, count), (rest, math.ceil(rest.sum() / 3))):
        dropped, pruned = order[is_kind[order]][: min(most, count)], wiring.copy()
        pruned[first[dropped], second[dropped]] = pruned[second[dropped], first[dropped]] = False
        yield pruned

    antennas = users + (use * wiring)[:users, users:].sum(0).argsort(kind="stable")
    dropped = antennas[: np.searchsorted(wiring[antennas].sum(1).cumsum(), count) + 1]
    pruned = wiring.copy()
    pruned[dropped] = pruned[:, dropped] = False
    yield pruned
