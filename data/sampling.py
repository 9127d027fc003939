"""Disjoint splits, and seeded draws of users without replacement."""

from typing import Literal, get_args

import numpy as np

Split = Literal["train", "validation", "test", "all"]


def check_split(split: str) -> None:
    if split not in get_args(Split):
        raise ValueError(f"split must be one of {', '.join(get_args(Split))}, not {split!r}")


def split_indices(count: int, split: Split) -> np.ndarray:
    """70%, 10% or 20% of range(count). No seed moves an index between splits."""
    held_out = max(1, count // 10)
    test_size = max(1, count // 5)
    order = np.random.default_rng(count).permutation(count)
    parts = {
        "test": order[:test_size],
        "validation": order[test_size : test_size + held_out],
        "train": order[test_size + held_out :],
        "all": order,
    }
    check_split(split)
    return np.sort(parts[split])


def in_split_by_squares(positions: np.ndarray, side_m: float, split: Split) -> np.ndarray:
    """Whether each of `positions` [count, 2] lies in one of the split's whole squares."""
    distinct, square = np.unique(positions // side_m, axis=0, return_inverse=True)
    return np.isin(square.ravel(), split_indices(len(distinct), split))


def draw_users(pool: np.ndarray, samples: int, users: int, seed: int, *stream: int) -> np.ndarray:
    """[samples, users] members of `pool`, distinct within each row.

    A larger draw with the same seed extends a smaller one along both axes, so the points of a
    sweep over K share their users. Another `stream` gives an independent draw.
    """
    drawn = np.empty((samples, users), np.int64)
    for k in range(users):
        position = np.random.default_rng([seed, k, *stream]).integers(len(pool) - k, size=samples)
        for taken in np.sort(drawn[:, :k], axis=1).T:
            position += position >= taken
        drawn[:, k] = position
    return pool[drawn]


def spread_evenly(count: int, among: int) -> np.ndarray:
    """The middle index of each of `count` equal parts of range(among)."""
    return (2 * np.arange(count) + 1) * among // (2 * count)
