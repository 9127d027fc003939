"""A star laid out on a grid of transmission lines.

Stream k's line runs past the antennas' lines, and a part joins the two where they cross. A stream's
port is at its crossing with the first antenna, and an antenna's at its crossing with the first
stream. The far ends are open. The shunts, and the parts between streams, sit at the ports.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from milac.arrays import MAX_ANTENNAS, MAX_USERS, check_size
from milac.circuit.layout import FEED, Layout, layout_of
from milac.circuit.network import Z0
from milac.support.options import check_fields, option
from milac.system import LIGHT_M_PER_S

NEPERS_PER_DB = math.log(10) / 20
GROUND = -1
LEAST_ANGLE = 1e-8  # radians, at which a line's admittances lose as much to rounding
# How a built crossbar differs: the logarithms of three factors on each line, and capacitances.
LINE_ERRORS = ("line_ohms", "line_length", "line_loss")
FIXED_ERRORS = (*LINE_ERRORS, "pad_f", "crosstalk_f")


class Elements(NamedTuple):
    """Symmetric two-ports between nodes, with Z0 Y = [[own, mutual], [mutual, own]]."""

    ends: np.ndarray  # [2, elements]; the second may be GROUND
    own: np.ndarray  # [frequencies, elements], as is the next
    mutual: np.ndarray


class Lines(NamedTuple):
    """[lines] each."""

    ohms: np.ndarray
    seconds: np.ndarray
    nepers: np.ndarray


@dataclass(frozen=True)
class Crossbar:
    """Its nodes are in the order of the antennas, so that no element spans more than 2 K."""

    users: int = option(4, "K", low=1, high=MAX_USERS)
    antennas: int = option(64, "N", low=1, high=MAX_ANTENNAS)
    pitch_mm: float = option(1.0, "between neighbouring crossings", low=1e-6, high=1e3)
    line_ohms: float = option(50.0, "characteristic impedance", low=1, high=1e3)
    permittivity: float = option(2.8, "the effective one", low=1, high=1e3)
    loss_db_per_m: float = option(4.0, "at every frequency", low=0, high=1e4)

    is_placed = True  # each part's place in the matrix of capacitances tells what it joins

    def __post_init__(self) -> None:
        check_fields(self)
        check_size(self.users, self.antennas)

    @property
    def description(self) -> str:
        return f"a crossbar with a pitch of {self.pitch_mm:g} mm"

    @property
    def layout(self) -> Layout:
        return layout_of("star", self.users, self.antennas)

    @property
    def nodes(self) -> int:
        return 2 * self.users * self.antennas

    @cached_property
    def grid(self) -> np.ndarray:
        """[2, K, N] the node at each crossing: on the stream's line, and on the antenna's."""
        return np.arange(self.nodes).reshape(self.antennas, 2, self.users).transpose(1, 2, 0)

    @cached_property
    def port_nodes(self) -> np.ndarray:
        """[K + N]."""
        return np.concatenate([self.grid[0, :, 0], self.grid[1, 0]])

    @cached_property
    def part_nodes(self) -> np.ndarray:
        """[2, parts], in the layout's order."""
        layout = self.layout
        nodes, (feeds, streams, ports) = self.port_nodes[layout.ends], layout.by_role[FEED]
        nodes[:, feeds] = self.grid[:, streams, ports - self.users]
        nodes[1, layout.ends[0] == layout.ends[1]] = GROUND
        return nodes

    def _neighbours(self, along_antennas: np.ndarray, along_streams: np.ndarray) -> np.ndarray:
        """[2, pairs] of two grids [K, N]."""
        first = along_antennas[:, :-1], along_streams[:-1]
        second = along_antennas[:, 1:], along_streams[1:]
        return np.stack([np.concatenate([*map(np.ravel, each)]) for each in (first, second)])

    @cached_property
    def line_nodes(self) -> np.ndarray:
        """[2, lines] the ends of each piece of line."""
        return self._neighbours(*self.grid)

    @cached_property
    def crosstalk_nodes(self) -> np.ndarray:
        """[2, pairs] that lie side by side on two lines."""
        return self._neighbours(*self.grid[::-1])

    def wavelengths(self, hertz: float) -> float:
        """Along a stream's line."""
        metres = (self.antennas - 1) * self.pitch_mm / 1e3
        return metres * math.sqrt(self.permittivity) * hertz / LIGHT_M_PER_S

    def error_sizes(self) -> dict[str, int]:
        lines = self.line_nodes.shape[1]
        return dict.fromkeys(FIXED_ERRORS, lines) | {"pad_f": self.nodes}

    def check_band(self, hertz: np.ndarray) -> None:
        """Its lines are known at every frequency."""

    def lines(self, errors: Mapping[str, np.ndarray]) -> Lines:
        zeros, metres = np.zeros(self.line_nodes.shape[1]), self.pitch_mm / 1e3
        ohms, length, loss = (np.exp(errors.get(name, zeros)) for name in LINE_ERRORS)
        return Lines(
            self.line_ohms * ohms,
            metres * math.sqrt(self.permittivity) / LIGHT_M_PER_S * length,
            metres * self.loss_db_per_m * NEPERS_PER_DB * loss,
        )

    def capacitors(self, errors: Mapping[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """The nodes [2, capacitors] and the farads of those among the errors."""
        pads = np.stack([np.arange(self.nodes), np.full(self.nodes, GROUND)])
        nodes = {"pad_f": pads, "crosstalk_f": self.crosstalk_nodes}
        names = [name for name in nodes if name in errors]
        return (
            np.hstack([pads[:, :0], *map(nodes.__getitem__, names)]),
            np.hstack([[], *map(errors.__getitem__, names)]),
        )

    def elements(self, hertz: np.ndarray, errors: Mapping[str, np.ndarray]) -> Elements:
        """All that is fixed: the lines, and then the `capacitors`."""
        s, lines = 2j * np.pi * hertz[:, None], self.lines(errors)
        (nodes, farads), angle = self.capacitors(errors), lines.nepers + s * lines.seconds
        # Half a wavelength without loss has no admittance matrix. A little more serves for it.
        angle += 2j * LEAST_ANGLE * (abs(np.sinh(angle)) < LEAST_ANGLE)
        siemens = Z0 / lines.ohms
        return Elements(
            np.hstack([self.line_nodes, nodes]),
            np.hstack([siemens / np.tanh(angle), Z0 * s * farads]),
            np.hstack([-siemens / np.sinh(angle), -Z0 * s * farads]),
        )
