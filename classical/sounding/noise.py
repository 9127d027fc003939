"""Whether what was heard holds more noise than is stated. It needs no prior of the site.

Slots that aim at the same users have nearly dependent probes B. Along a right singular vector of
B with the value s, a user's pilots hold the noise, and s^2 times its gain in that direction.
"""

from collections import deque
from typing import Any

import numpy as np

from classical.sounding.listening import Hear
from milac.arrays import Array, abs2, adjoint, to_numpy, with_subcarriers

SLOTS = 4  # the last ones, which overlap most
QUIET = 0.25  # the largest s^2 that is looked at, as a share of their mean
MOST_SURPRISE = 5.0  # of a measurement over its variance, so that a few cannot decide
EXCESSES = 2.0 ** np.arange(1, 11)  # the alternatives, as factors on the stated noise
ODDS = 1e4  # for them; by Markov's inequality, about one call in as many could reach it by chance
ENTRIES = 1 << 20  # of the probes and answers that are taken together


class Recorder:
    """A `hear` that keeps copies of its last slots."""

    def __init__(self, hear: Hear) -> None:
        self._hear, self._slots = hear, deque[tuple[np.ndarray, np.ndarray]](maxlen=SLOTS)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._hear, name)

    def __call__(self, probes: np.ndarray) -> Array:
        sent = np.array(probes)
        self._slots.append((sent, np.array(to_numpy(heard := self._hear(probes)))))
        return heard

    def contradicts(self, noise: float) -> bool:
        """Whether the slots are far likelier under a multiple of that variance."""
        slots = [[*map(with_subcarriers, slot)] for slot in self._slots]
        size = max(1, ENTRIES // sum(each[0].size for slot in slots for each in slot))
        log_odds = np.zeros(len(EXCESSES))
        for first in range(0, len(slots[0][0]), size):
            probes, heard = (
                np.concatenate(np.broadcast_arrays(*(x[first : first + size] for x in kind)), -1)
                for kind in zip(*slots, strict=True)
            )
            log_odds += _log_odds(probes, heard, noise)
        return bool(np.logaddexp.reduce(log_odds) > np.log(ODDS * len(EXCESSES)))


def _log_odds(probes: np.ndarray, heard: np.ndarray, noise: float) -> np.ndarray:
    """Of each excess, for probes [samples, subcarriers or 1, N, m] and heard [..., K, m].

    A user's gain is taken as its mean over the probes, which overstates it where none is aimed.
    """
    squares, directions = np.linalg.eigh(adjoint(probes) @ probes)
    shares = squares.clip(min=0)[:, :, None] / (squares.mean(-1)[..., None, None] + 1e-30)
    is_quiet = np.broadcast_to(shares < QUIET, heard.shape)
    leaked = (shares * abs2(heard).mean(-1, keepdims=True))[is_quiet]
    stated, raised = noise + leaked, EXCESSES[:, None] * noise + leaked
    surprise = (abs2(heard @ directions)[is_quiet] / stated).clip(max=MOST_SURPRISE)
    return np.asarray((surprise * (1 - stated / raised) - np.log(raised / stated)).sum(-1))
