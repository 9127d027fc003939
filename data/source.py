"""What training and evaluation ask of any supply of channels."""

import copy
from abc import ABC, abstractmethod
from typing import Any, NamedTuple, Self

import numpy as np

from data.convention import Convention
from data.sampling import Split, draw_users, split_indices
from data.settings import DEFAULT_USERS, ChannelSettings, check_entries
from milac.arrays import check_size

DEFAULT_SAMPLES = 200


class Places(NamedTuple):
    stations: np.ndarray  # [C, 2] metres
    users: np.ndarray  # [samples, C K, 2] metres


class ChannelSource(ABC):
    name: str
    settings: ChannelSettings
    fingerprint: str  # of the stored numbers, whatever is drawn from them
    users: int  # of each cell
    antennas: int
    restored_gain_db = 0.0  # how far the gains lie above DeepMIMO's scaling
    convention: Convention | None = None  # of a file that does not hold the rows of H as they are

    @property
    def label(self) -> str:
        """The name, with what was chosen from it, for messages."""
        return self.name

    def nearest(self, users: int, antennas: int) -> Self:
        """This source with the given K and N, as far as it can change them."""
        return self

    @abstractmethod
    def draw(self, samples: int | None = None, split: Split = "test", seed: int = 0) -> np.ndarray:
        """H, complex128 [samples, K, N] with unit noise variance; row k is h_k^H.

        With `settings.band`, it is [samples, subcarriers, K, N]. With `settings.cells`, it is
        [samples, C, C K, N]: H[s, b, u] is the row from station b to user u, and station b serves
        the users b K to b K + K - 1.
        """

    def places(
        self, samples: int | None = None, split: Split = "test", seed: int = 0
    ) -> Places | None:
        """With `settings.cells`, where the stations and the users of `draw` are, if known."""
        return None

    def _checked_samples(self, samples: int | None) -> int:
        samples = DEFAULT_SAMPLES if samples is None else samples
        if samples < 1:
            raise ValueError(f"samples must be at least 1, not {samples}")
        check_size(self.users, self.antennas)
        matrices = (self.settings.band or 1) * (self.settings.cells or 1) ** 2
        check_entries(samples * matrices * self.users * self.antennas, f"{samples:,} channels")
        return samples

    def with_band(self, subcarriers: int) -> Self:
        """This source with another number of subcarriers, as far as it can change it."""
        return self

    def training_users(self, most: int) -> np.ndarray:
        """Up to `most` rows [count, N] of the training split, or [count, subcarriers, N].

        Of several cells, each row is from the user's own station.
        """
        H = self.draw(-(-most // self.users), "train")
        if self.settings.cells:
            users = np.arange(H.shape[2])
            H = H[:, users // self.users, users]
        rows = H.swapaxes(1, 2) if H.ndim == 4 else H
        return rows.reshape(-1, *rows.shape[2:])[:most]

    def has_split(self, split: Split) -> bool:
        """Whether the split is large enough for a channel."""
        try:
            self.draw(1, split)
        except ValueError:
            return False
        return True

    @abstractmethod
    def describe(self) -> dict[str, Any]:
        """Facts for a report."""


class UserPool(ChannelSource):
    """Single users, from which each sample draws K."""

    valid: np.ndarray  # [receivers] whether each has a channel that is not zero

    @abstractmethod
    def user_channels(self, indices: np.ndarray) -> np.ndarray:
        """The rows [..., N] of the receivers `indices`; with a band, [..., subcarriers, N]."""

    def _checked_indices(self, indices: Any) -> np.ndarray:
        try:
            return np.asarray(np.arange(len(self.valid))[indices])
        except IndexError:
            raise ValueError(
                f"indices must be whole numbers below {len(self.valid)}, the number of receivers"
            ) from None

    def nearest(self, users: int, antennas: int) -> Self:
        twin = copy.copy(self)
        twin.users = min(users, self.antennas, len(self.members("train")))
        return twin

    def members(self, split: Split) -> np.ndarray:
        """The valid receivers of a split."""
        indices = split_indices(len(self.valid), split)
        return indices[self.valid[indices]]

    def training_users(self, most: int) -> np.ndarray:
        return self.user_channels(self._training_members(most))

    def _training_members(self, most: int) -> np.ndarray:
        return np.sort(np.random.default_rng(0).permutation(self.members("train"))[:most])

    def draw_indices(self, samples: int | None, split: Split, seed: int) -> np.ndarray:
        """The receivers [samples, K] that `draw` takes; of several cells, [samples, C K]."""
        return self._drawn(self._checked_samples(samples), split, seed)

    def _drawn(self, samples: int, split: Split, seed: int) -> np.ndarray:
        members = self.members(split)
        if len(members) < self.users:
            raise ValueError(
                f"{self.label} has fewer valid users than K = {self.users}: {len(members)} in the "
                f"{split} split and {self.valid.sum()} in all; lower --users"
                + (" or use --split all" if split == "test" else "")
            )
        return draw_users(members, samples, self.users, seed)

    def draw(self, samples: int | None = None, split: Split = "test", seed: int = 0) -> np.ndarray:
        indices = self.draw_indices(samples, split, seed)
        distinct, places = np.unique(indices, return_inverse=True)
        H = self.user_channels(distinct)[places.reshape(indices.shape)]
        return np.ascontiguousarray(H.swapaxes(1, 2)) if H.ndim == 4 else H

    def _set_size(self, antennas: int) -> None:
        self.users, self.antennas = self.settings.users or DEFAULT_USERS, antennas
