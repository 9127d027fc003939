"""What a twin predicts for the beacons, and the slopes of that in each of its errors.

The board is reciprocal. So a change of an admittance changes a reading by minus half the product of
two voltages across it: the one that the chain would cause, and the one that the beacon causes.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch

from milac import Board
from milac.circuit.boards.crossbar import GROUND, LINE_ERRORS, Crossbar
from milac.circuit.boards.errors import FEED_ERRORS, PART_ERRORS, BuiltParts
from milac.circuit.network import Z0

STEP = 1e-4  # of a central difference, in an error's own unit


class Experiment(NamedTuple):
    board: Board  # at its carrier
    farads: np.ndarray  # [settings, parts]
    beacons: np.ndarray  # [R, N]
    coupling: np.ndarray | None = None

    @property
    def hertz(self) -> np.ndarray:
        return np.array([self.board.parts.carrier_hz])

    def of(self, settings: np.ndarray | slice) -> "Experiment":
        return self._replace(farads=self.farads[settings])

    def with_errors(self, errors: Mapping[str, np.ndarray]) -> "Experiment":
        return self._replace(board=replace(self.board, errors=errors))

    @torch.no_grad()
    def _waves(self) -> list[np.ndarray]:
        """The `Waves` as [settings, ..., K + R], from the streams and then the beacons."""
        board, network = self.board, self.board.network(self.hertz, self.coupling)
        streams = torch.eye(board.ports, board.users, dtype=torch.cdouble)
        sources = torch.cat([streams, network.arriving(torch.tensor(self.beacons))], 1)
        found = network.driven(network.admittances(torch.tensor(self.farads)), sources)
        return [each[:, 0].numpy() for each in found]

    @torch.no_grad()
    def readings(self) -> np.ndarray:
        """[settings, R, K]."""
        network = self.board.network(self.hertz, self.coupling)
        F = network.currents(network.voltages(torch.tensor(self.farads)))
        return np.asarray(self.beacons @ F[:, 0].numpy())

    def slopes(self, units: Mapping[str, float]) -> Iterator[tuple[str, np.ndarray]]:
        """For each kind of error in `units`: [settings, R, K, errors], for one such unit."""
        board, (incident, leaving, nodes, across) = self.board, self._waves()

        def products(first: np.ndarray, second: np.ndarray) -> np.ndarray:
            """Of the streams' values in `first` and the beacons' in `second`."""
            own, other = (np.asarray(x, np.complex64).swapaxes(1, 2) for x in (first, second))
            return np.asarray(own[:, None, : board.users] * other[:, board.users :, None])

        def changed(name: str) -> list[dict[str, np.ndarray]]:
            now = board.errors.get(name, np.zeros(board.error_sizes()[name]))
            return [{**board.errors, name: now + side * STEP * units[name]} for side in (1, -1)]

        def slope(above: np.ndarray, below: np.ndarray) -> np.ndarray:
            return np.asarray((below - above) / (4 * STEP), np.complex64)

        of_parts = products(across, across)
        for name in (name for name in PART_ERRORS if name in units):
            each = (BuiltParts(board.parts, errors) for errors in changed(name))
            y = [Z0 * parts.admittance(self.farads, self.hertz[0]) for parts in each]
            yield name, of_parts * slope(*y)[:, None, None]
        of_feeds = products(incident, leaving) + products(leaving, incident)
        for name, turn in zip(FEED_ERRORS, (1, 1j), strict=True):
            yield from [(name, turn * units[name] * of_feeds)] if name in units else ()
        if units.keys().isdisjoint(board.fixed.error_sizes()):
            return
        if not isinstance(fixed := board.fixed, Crossbar):
            for name in fixed.error_sizes():  # each is one number
                high, low = (self.with_errors(errors).readings() for errors in changed(name))
                yield name, (high - low)[..., None] / (2 * STEP)
            return
        a, b = (nodes[:, each] for each in fixed.line_nodes)
        own, mutual = products(a, a) + products(b, b), products(a, b) + products(b, a)
        for name in (name for name in LINE_ERRORS if name in units):
            above, below = (fixed.elements(self.hertz, errors) for errors in changed(name))
            of_own, of_mutual = (
                slope(*pair)[0, : a.shape[1]] for pair in zip(above[1:], below[1:], strict=True)
            )
            yield name, own * of_own + mutual * of_mutual
        for name in (name for name in ("pad_f", "crosstalk_f") if name in units):
            (first, second), _ = fixed.capacitors({name: np.zeros(0)})
            volts = nodes[:, first] - (second != GROUND)[:, None] * nodes[:, second]
            yield name, -1j * np.pi * self.hertz.item() * Z0 * units[name] * products(volts, volts)
