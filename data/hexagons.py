"""A statistical model's fading on every link of a hexagonal grid of cells, with path loss."""

import copy
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Self, get_args

import numpy as np

from data.sampling import Split, check_split
from data.settings import ChannelSettings
from data.source import ChannelSource, Places
from data.statistical import StatisticalModel
from milac.support.storage import fingerprint

SITE_DISTANCE_M, LEAST_DISTANCE_M = 500.0, 35.0  # as in 3GPP's urban macrocells
RADIUS_M = SITE_DISTANCE_M / np.sqrt(3)  # to a corner, where an entry has `path_gain_db`
_NEIGHBOURS = np.exp(1j * np.pi / 3 * np.arange(6))


class HexagonalCells(ChannelSource):
    """Users are uniform in their station's hexagon, so it is their strongest on average.

    The links fade independently, with directions that do not follow from the places.
    """

    def __init__(self, settings: ChannelSettings, bandwidth_hz: float) -> None:
        assert settings.cells
        exponent = ChannelSettings.path_loss_exponent
        single = replace(settings, cells=None, path_loss_exponent=exponent)
        self.settings, self.fading = settings, StatisticalModel(single, bandwidth_hz)
        self.name, self.restored_gain_db = self.fading.name, self.fading.restored_gain_db
        self.users, self.antennas = self.fading.users, self.fading.antennas
        self._sites = _sites(settings.cells)
        self.fingerprint = fingerprint(self.describe())

    def nearest(self, users: int, antennas: int) -> Self:
        twin = copy.copy(self)
        twin.fading = self.fading.nearest(users, antennas)
        twin.users, twin.antennas = twin.fading.users, twin.fading.antennas
        return twin

    def draw(self, samples: int | None = None, split: Split = "test", seed: int = 0) -> np.ndarray:
        samples, cells = self._checked_samples(samples), len(self._sites)
        H = np.empty((samples, cells, cells, self.users, self.antennas), complex)
        for sample, k, places, random in self._drops(samples, split, seed):
            distances = abs(places - self._sites[:, None])[..., None]
            fading = self.fading.narrowband_rows(random, cells**2).reshape(cells, cells, -1)
            loss = (distances / RADIUS_M) ** (self.settings.path_loss_exponent / 2)
            H[sample, :, :, k] = fading / loss
        return H.reshape(samples, cells, -1, self.antennas)

    def places(self, samples: int | None = None, split: Split = "test", seed: int = 0) -> Places:
        samples = self._checked_samples(samples)
        users = np.empty((samples, len(self._sites), self.users), complex)
        for sample, k, places, _ in self._drops(samples, split, seed):
            users[sample, :, k] = places
        return Places(_coordinates(self._sites), _coordinates(users.reshape(samples, -1)))

    def _drops(
        self, samples: int, split: Split, seed: int
    ) -> Iterator[tuple[int, int, np.ndarray, np.random.Generator]]:
        """For each sample and k, the places [C] of every cell's user k, and their generator.

        Each has its own, so more samples or users keep the earlier draws.
        """
        check_split(split)
        for sample, k in np.ndindex(samples, self.users):
            random = np.random.default_rng([seed, get_args(Split).index(split), sample, k])
            yield sample, k, self._sites + _in_hexagon(random, len(self._sites)), random

    def describe(self) -> dict[str, Any]:
        own = {name: getattr(self.settings, name) for name in ("cells", "path_loss_exponent")}
        return self.fading.describe() | own


def _sites(count: int) -> np.ndarray:
    """[count] x + jy in metres: the grid's points nearest to the origin, anticlockwise."""
    steps = np.arange(-count, count + 1)
    a, b = (part.ravel() for part in np.meshgrid(steps, steps))
    points = a + b * _NEIGHBOURS[1]
    order = np.lexsort((np.angle(points) % (2 * np.pi), a * a + a * b + b * b))
    return np.asarray(SITE_DISTANCE_M * points[order[:count]])


def _in_hexagon(random: np.random.Generator, count: int) -> np.ndarray:
    """[count] x + jy in metres from the station: uniform, and not nearer than the least."""
    kept: np.ndarray = np.empty(0, complex)
    while len(kept) < count:
        points = random.uniform(-RADIUS_M, RADIUS_M, 4 * count).view(complex)
        is_inside = (points[:, None] * _NEIGHBOURS).real.max(1) <= SITE_DISTANCE_M / 2
        kept = np.append(kept, points[is_inside & (abs(points) >= LEAST_DISTANCE_M)])
    return kept[:count]


def _coordinates(points: np.ndarray) -> np.ndarray:
    return np.stack([points.real, points.imag], -1)
