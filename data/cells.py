"""Receivers that several base stations reach, each in the cell of its strongest station."""

import copy
from typing import Any, Self

import numpy as np

from data.sampling import Split, draw_users
from data.source import UserPool


class CellPool(UserPool):
    """Each sample draws K users from every cell. `user_channels` gives [..., C, N]."""

    cell_count: int
    serving: np.ndarray  # [receivers] each one's station, from 0 among the C

    def _assign(self, gains: np.ndarray) -> None:
        """From the power gains [receivers, C]."""
        self.cell_count = gains.shape[1]
        self.valid, self.serving = gains.max(1) > 0, gains.argmax(1)

    def cell_members(self, split: Split) -> list[np.ndarray]:
        """The valid receivers of a split, by station."""
        members = self.members(split)
        return [members[self.serving[members] == cell] for cell in range(self.cell_count)]

    def cell_sizes(self, split: Split) -> list[int]:
        return [len(members) for members in self.cell_members(split)]

    def nearest(self, users: int, antennas: int) -> Self:
        twin = copy.copy(self)
        twin.users = min(users, self.antennas, *self.cell_sizes("train"))
        return twin

    def _drawn(self, samples: int, split: Split, seed: int) -> np.ndarray:
        members = self.cell_members(split)
        if min(sizes := [*map(len, members)]) < self.users:
            totals = self.cell_sizes("all")
            raise ValueError(
                f"{self.label} has a cell with fewer users than K = {self.users}: its stations are "
                f"the strongest for {sizes} users in the {split} split, and for {totals} in all; "
                "lower --users"
                + (" or use --split all" if split == "test" and min(totals) >= self.users else "")
            )
        cells = enumerate(members)
        return np.hstack([draw_users(own, samples, self.users, seed, cell) for cell, own in cells])

    def training_users(self, most: int) -> np.ndarray:
        chosen = self._training_members(most)
        return self.user_channels(chosen)[np.arange(len(chosen)), self.serving[chosen]]

    def _cell_facts(self) -> dict[str, Any]:
        return {"cells": self.cell_count, "users_by_cell": self.cell_sizes("all")}
