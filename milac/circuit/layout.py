"""A wiring, split into a hub and leaves, so that a Schur complement solves it in O(N hub^2).

The hub holds the streams and as few antennas as it takes; no two leaves are joined.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from milac.arrays import Array, like
from milac.circuit.wirings import NAMES, checked_wiring
from milac.system import System

LANES = 8  # rows are padded to the kernels' vectors
MAX_HUB = 320  # ports in the dense solve, which is cubic
# What a part joins: a stream or an antenna to ground, two streams, one of each, two antennas.
ROLES = 5
STREAM_SHUNT, ANTENNA_SHUNT, TIE, FEED, ANTENNA_TIE = range(ROLES)


@dataclass(frozen=True, eq=False)
class Layout:
    users: int
    ends: np.ndarray  # [2, parts] the ports of each part; equal for a shunt
    hub: np.ndarray  # ports, the streams first
    leaves: np.ndarray
    # [parts] places in a table of hub + 1 padded rows of leaves, whose last row holds the leaves'
    # shunts, followed by the hub's own matrix.
    slots: np.ndarray
    width: int  # of such a row

    @property
    def antennas(self) -> int:
        return len(self.hub) + len(self.leaves) - self.users

    @property
    def table_size(self) -> int:
        return (len(self.hub) + 1) * self.width + -(-(len(self.hub) ** 2) // LANES) * LANES

    @cached_property
    def roles(self) -> np.ndarray:
        """[parts]."""
        (first, second), antennas = self.ends, (self.ends >= self.users).sum(0)
        return np.where(first == second, antennas // 2, TIE + antennas)

    @cached_property
    def by_role(self) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """For each role: its parts, and their first and second ports."""
        each = (np.flatnonzero(self.roles == role) for role in range(ROLES))
        return [(parts, self.ends[0, parts], self.ends[1, parts]) for parts in each]

    @property
    def wiring(self) -> np.ndarray:
        """[K + N, K + N] where it has a part."""
        return np.asarray(self.matrix(np.ones(len(self.slots))) > 0)

    @property
    def is_crowded(self) -> bool:
        """Whether a sparse network of this size can barely part its users."""
        return self.antennas < 2 * self.users**2

    @cached_property
    def treats_streams_alike(self) -> bool:
        """Whether any two streams may swap their ports."""
        shunts, ties = (len(self.by_role[role][0]) for role in (STREAM_SHUNT, TIE))
        feeds = np.bincount(self.by_role[FEED][2])
        pairs = self.users * (self.users - 1) // 2
        return shunts in (0, self.users) and ties in (0, pairs) and not (feeds % self.users).any()

    def matrix(self, values: Array) -> Array:
        """[..., K + N, K + N] from a value for each part, [..., parts]."""
        ports, (first, second) = self.users + self.antennas, self.ends
        whole = like(np.zeros((*values.shape[:-1], ports, ports)), values)
        whole[..., first, second] = whole[..., second, first] = values
        return whole


def layout_of(wiring: Any, users: int, antennas: int) -> Layout:
    if isinstance(wiring, str) and wiring in NAMES:
        return _named(wiring, users, antennas)
    return split_wiring(checked_wiring(wiring, users, antennas), users)


def checked_layout(
    wiring: Any, users: int, antennas: int, system: System, is_coupled: bool
) -> Layout:
    """One that the tuners can solve."""
    if system.topology == "stem" and not (isinstance(wiring, str) and wiring == "stem"):
        raise ValueError('System(topology="stem") combines only with wiring="stem"')
    layout = layout_of(wiring, users, antennas)
    if len(layout.hub) > MAX_HUB:
        raise ValueError(
            f"this wiring joins {len(layout.hub)} ports among themselves, above the limit of "
            f"{MAX_HUB}; take a sparse one, such as the star"
        )
    if is_coupled and users + antennas > MAX_HUB:
        raise ValueError(
            f"coupled antennas join all {users + antennas} ports; the tuners' limit is {MAX_HUB}"
        )
    return layout


@lru_cache(maxsize=16)
def _named(name: str, users: int, antennas: int) -> Layout:
    return split_wiring(checked_wiring(name, users, antennas), users)


def split_wiring(wiring: np.ndarray, users: int) -> Layout:
    """For any symmetric boolean matrix."""
    ports = len(wiring)
    in_hub = np.arange(ports) < users
    degrees = wiring[:, users:].sum(1) - wiring.diagonal()
    while (open_degrees := degrees * ~in_hub).any():
        in_hub[port := open_degrees.argmax()] = True
        degrees = degrees - wiring[port]
    hub, leaves = np.flatnonzero(in_hub), np.flatnonzero(~in_hub)
    width = -(-len(leaves) // LANES) * LANES
    place = np.where(in_hub, in_hub.cumsum(), (~in_hub).cumsum()) - 1
    ends = np.stack(np.nonzero(np.triu(wiring)))
    first, second = np.where(in_hub[ends[0]], ends, ends[::-1])
    slots = np.where(
        in_hub[second],
        (len(hub) + 1) * width + place[first] * len(hub) + place[second],
        np.where(in_hub[first], place[first], len(hub)) * width + place[second],
    )
    return Layout(users, ends, hub, leaves, slots, width)
