"""The problems that a network trains on: the given setting, and many others around it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from data import ChannelSource
from milac import System
from milac.demands import Demands
from unfold.settings import TrainingSettings

GROUP_SIZE = 64  # channels that share one draw of the settings
# (K, N), weighted toward small arrays, where interference makes the problem hard.
SHAPES = (
    *((2, 2), (2, 8), (3, 8), (4, 4), (4, 8), (4, 8), (4, 16), (4, 64)),
    *((4, 256), (6, 16), (8, 16), (8, 64), (12, 32), (16, 64)),
)
BAND_SHAPES = (
    *((2, 8, 32), (3, 16, 4), (4, 8, 8), (4, 16, 16), (4, 16, 2)),
    *((4, 32, 8), (4, 64, 16), (6, 32, 8), (8, 32, 4)),
)
BITS = (1, 2, 3, 4, 4, 4, 5, 6, 6, 8, 10, 12)
POWER_DBM, EXTRA_GAIN_DB, DRIVE_DECADES = (0.0, 45.0), (-5.0, 35.0), (-1.0, 2.0)
LEAST_FLOOR, MOST_FLOOR = 0.05, 5.0  # bit/s/Hz
GIVEN_SHARE = 8  # one group in this many keeps the given setting


class Group(NamedTuple):
    H: np.ndarray  # [samples, K, N]
    system: System


def varied_system(system: System, random: np.random.Generator) -> System:
    return replace(
        system,
        power_dbm=random.uniform(*POWER_DBM),
        dac_bits=random.choice(BITS),
        drive_power_scale=10 ** random.uniform(*DRIVE_DECADES),
    )


def training_groups(
    source: ChannelSource,
    system: System,
    settings: TrainingSettings,
    shapes: Sequence[tuple[int, ...]] = SHAPES,
) -> list[Group]:
    """Channels of training users only. A file's shape is kept, and the rest is still varied.

    A shape is (K, N), or (K, N, subcarriers).
    """
    if settings.mixture == "fixed":
        return [Group(source.draw(settings.train_samples, "train", settings.seed), system)]
    random = np.random.default_rng([settings.seed, 1])
    count = -(-settings.train_samples // GROUP_SIZE)
    given_count = -(-count // GIVEN_SHARE)
    groups = [Group(source.draw(given_count * GROUP_SIZE, "train", settings.seed), system)]
    already_db = source.restored_gain_db
    for index, (users, antennas, *band) in enumerate(shapes):
        repeats = len(range(given_count + index, count, len(shapes)))
        if not repeats:
            continue
        near = source.nearest(users, antennas)
        drawn = (near.with_band(*band) if band else near).draw(
            repeats * GROUP_SIZE, "train", int(random.integers(2**32))
        )
        for H in np.array_split(drawn, min(repeats, len(drawn))):
            varied = varied_system(system, random)
            gain_db = random.uniform(*EXTRA_GAIN_DB, (len(H), *[1] * (H.ndim - 1))) - already_db
            groups.append(Group(H * 10 ** (gain_db / 20), varied))
    return groups


def varied_demands(group: Group, random: np.random.Generator) -> Demands:
    """Floors under the DACs' ceiling, for all users or some, and priorities in half the cases."""
    shape = len(group.H), group.H.shape[-2]
    each = (shape[0], 1)
    ceiling = min(MOST_FLOOR, -0.8 * np.log2(group.system.beta + 1e-30))
    spread = 2 ** (random.normal(size=shape) * (random.random(each) < 0.3))
    floors = np.minimum(
        LEAST_FLOOR * (ceiling / LEAST_FLOOR) ** random.random(each) * spread, ceiling
    )
    has_floor = random.random(shape) < np.where(random.random(each) < 0.7, 1.0, 0.5)
    priorities = np.exp(random.normal(size=shape) * (random.random(each) < 0.5))
    return Demands(priorities, floors * has_floor)
