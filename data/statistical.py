"""Channels from the statistical models of the literature, with unit noise variance."""

import copy
from dataclasses import replace
from typing import Any, Self, get_args

import numpy as np

from data.sampling import Split, check_split
from data.settings import (
    DEFAULT_ANTENNAS,
    MODEL_PARAMETERS,
    ChannelSettings,
    check_entries,
    check_one_cell,
    check_rows,
)
from data.source import UserPool
from milac.support.storage import fingerprint

TAPS = 24  # of a Rayleigh channel
SPLIT_BITS = 56  # a user's index has its split above these bits, so no two splits share a user
MEMBERS = 1 << 17  # of a split, for callers that want a list of its users
LINKS_PER_CALL = 64  # bounds the [links, rays, N] array responses
TITLES = {"rayleigh": "Rayleigh", "rician": "Rician", "saleh-valenzuela": "Saleh-Valenzuela"}


class StatisticalModel(UserPool):
    """An endless pool of independent users. Each follows from its index alone.

    A user is sum_l g_l exp(-j 2 pi f tau_l) over taps or clusters of equal mean power, with
    exponential delays. So every entry has the mean power `path_gain_db`, and subcarriers df apart
    have the correlation 1 / (1 + j 2 pi df delay_spread). A Rician line of sight has no delay.
    """

    def __init__(self, settings: ChannelSettings, bandwidth_hz: float) -> None:
        assert settings.channel_model
        check_one_cell(settings, "StatisticalModel")
        self.settings, self.bandwidth_hz = settings, bandwidth_hz
        self.name = f"the {TITLES[settings.channel_model]} model"
        self._set_size(settings.antennas or DEFAULT_ANTENNAS)
        check_rows(settings, self.antennas)
        self.restored_gain_db = settings.path_gain_db
        self.fingerprint = fingerprint(self.describe())
        self.valid = np.ones(MEMBERS, bool)

    def members(self, split: Split) -> np.ndarray:
        return self._first_of(split) + np.arange(MEMBERS)

    def _first_of(self, split: Split) -> int:
        check_split(split)
        return get_args(Split).index(split) << SPLIT_BITS

    def _drawn(self, samples: int, split: Split, seed: int) -> np.ndarray:
        first = self._first_of(split)
        columns = (np.random.default_rng([seed, k]) for k in range(self.users))
        return first + np.stack([c.integers(1 << SPLIT_BITS, size=samples) for c in columns], 1)

    def nearest(self, users: int, antennas: int) -> Self:
        twin, rows = copy.copy(self), self.settings.array_rows
        twin.users, twin.antennas = users, -(-antennas // rows) * rows
        return twin

    def with_band(self, subcarriers: int) -> Self:
        twin = copy.copy(self)
        twin.settings = replace(self.settings, band=subcarriers)
        return twin

    def user_channels(self, indices: np.ndarray) -> np.ndarray:
        indices, band = np.asarray(indices), self.settings.band
        if indices.dtype.kind not in "iu" or (indices < 0).any():
            raise ValueError("indices must be whole numbers, from 0")
        check_entries(indices.size * (band or 1) * self.antennas, "the users' channels")
        offsets_hz = ((np.arange(band or 1) + 0.5) / (band or 1) - 0.5) * self.bandwidth_hz
        rows = np.empty((indices.size, band or 1, self.antennas), complex)
        for row, index in zip(rows, indices.ravel().tolist(), strict=True):
            gains, delays = self._taps(np.random.default_rng(index))
            turns = offsets_hz[:, None] * delays * (1e-9 * self.settings.delay_spread_ns)
            row[:] = np.exp(-2j * np.pi * turns) @ gains
        rows *= 10 ** (self.settings.path_gain_db / 20)
        return rows.reshape(*indices.shape, *rows.shape[1 if band else 2 :])

    def narrowband_rows(self, random: np.random.Generator, count: int) -> np.ndarray:
        """[count, N] independent rows from one generator, for users that need no index."""
        sizes = (min(LINKS_PER_CALL, count - first) for first in range(0, count, LINKS_PER_CALL))
        rows = np.concatenate([self._taps(random, size, taps=1)[0].sum(-2) for size in sizes])
        return np.asarray(rows * 10 ** (self.settings.path_gain_db / 20))

    def _taps(
        self, random: np.random.Generator, *links: int, taps: int = TAPS
    ) -> tuple[np.ndarray, np.ndarray]:
        """Gains [*links, taps, N], and delays [taps] of mean one.

        More antennas keep the earlier ones.
        """
        own = self.settings
        if own.channel_model == "saleh-valenzuela":
            shape = *links, own.clusters, own.cluster_rays
            # A Laplace distribution's standard deviation is sqrt(2) times its scale.
            offsets = random.laplace(0, own.angle_spread_deg / np.sqrt(2), (2, *shape))
            respond = self._response_by_powers if links else self._response
            rays = respond(self._directions(random, *shape[:-1])[..., None] + offsets)
            gains = _gaussian(random, shape)[..., None, :] @ rays / np.sqrt(np.prod(shape[-2:]))
            return gains[..., 0, :], random.exponential(size=own.clusters)
        delays = random.exponential(size=taps)
        phase = np.exp(2j * np.pi * random.random((*links, 1, 1)))
        direction = self._directions(random, *links, 1)
        by_antenna = _gaussian(random, (self.antennas, *links, taps))
        scattered = np.moveaxis(by_antenna, 0, -1) / np.sqrt(taps)
        if own.channel_model == "rayleigh":
            return scattered, delays
        factor = 10 ** (own.rician_k_db / 10)
        direct = np.sqrt(factor) * phase * self._response(direction)
        return np.concatenate([direct, scattered], -2) / np.sqrt(1 + factor), np.append(0.0, delays)

    def _directions(self, random: np.random.Generator, *shape: int) -> np.ndarray:
        """[2, *shape] azimuths and elevations in degrees, uniform in the sector."""
        widths = np.array([self.settings.sector_deg, self.settings.elevation_sector_deg])
        return np.asarray((widths * random.uniform(-0.5, 0.5, (2, *shape)).T).T)

    def _response(self, directions: np.ndarray, elements: Any = slice(None)) -> np.ndarray:
        """[..., N] entries of modulus one, row by row. A linear array's paths are level."""
        rows, (azimuth, elevation) = self.settings.array_rows, np.deg2rad(directions)[..., None]
        row, column = np.divmod(np.arange(self.antennas)[elements], self.antennas // rows)
        elevation = elevation * (rows > 1)
        paths = column * np.sin(azimuth) * np.cos(elevation) + row * np.sin(elevation)
        return np.asarray(np.exp(2j * np.pi * self.settings.spacing * paths))

    def _response_by_powers(self, directions: np.ndarray) -> np.ndarray:
        """`_response` up to rounding. Products along each row are far quicker than exponentials."""
        columns = self.antennas // self.settings.array_rows
        steps = np.empty((*directions.shape[1:], self.settings.array_rows, columns), complex)
        steps[..., 0] = self._response(directions, slice(0, None, columns))
        steps[..., 1:] = self._response(directions, [min(1, columns - 1)])[..., None]
        return steps.cumprod(-1).reshape(*directions.shape[1:], self.antennas)

    def describe(self) -> dict[str, Any]:
        """The model, and those of its parameters that have an effect."""
        own = self.settings
        is_used = {"delay_spread_ns": own.band, "elevation_sector_deg": own.array_rows > 1}
        names = ("channel_model", *MODEL_PARAMETERS[own.channel_model or ""])
        return {name: getattr(own, name) for name in names if is_used.get(name, True)}


def _gaussian(random: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Circularly symmetric, of unit variance."""
    return random.standard_normal((*shape, 2)).view(complex)[..., 0] / np.sqrt(2)
