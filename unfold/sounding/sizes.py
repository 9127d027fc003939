"""The memory that a sounder takes, and the sizes that are refused for it."""

from classical.sounding.angles import angle_count
from milac.support.limits import check_entries
from unfold.sounding.settings import SounderShape

# Real numbers for each entry of an array, and twice as many in the prior's tables with gradients.
# They keep a training at any one limit under 16 GiB, as `benchmarks.pilots memory` measures.
COPIES = 4


def sample_entries(
    shape: SounderShape, angles: int, slots: int, subcarriers: int = 1, probed: int = 1
) -> int:
    """Of one sample's largest arrays after that many slots. `probed` subcarriers have probes."""
    users, size = shape.users, shape.users * slots
    by_angle = probed * size**2 + subcarriers * (users**2 + size) + users * shape.hidden
    return angles * by_angle + users * (subcarriers * size**2 + probed * shape.modes)


def check_shape(shape: SounderShape, probed: int = 1, is_trained: bool = False) -> None:
    """Refuse a sounder whose own tables would not fit."""
    angles, heard = angle_count(shape.antennas, shape.array_rows), shape.users * shape.fixed_slots
    check_entries(
        COPIES * angles * max(angles, shape.modes),
        f"an estimator's grid of {angles:,} angles for {shape.antennas:,} --antennas",
    )
    check_entries(
        COPIES * (1 + is_trained) * probed * heard**2 * max(angles, shape.modes),
        f"the prior's tables for {shape.modes:,} --modes and {shape.fixed_slots} --fixed-slots",
    )


def check_training(
    shape: SounderShape, batch_size: int, users: int, subcarriers: int, band: int
) -> None:
    """Refuse a training on that many `users` of the site, each known on `subcarriers`."""
    check_entries(
        2 * users * subcarriers * shape.antennas,
        f"{users:,} --train-samples of {shape.antennas:,} --antennas on {subcarriers} subcarriers",
    )
    angles, slots = (
        angle_count(shape.antennas, shape.array_rows),
        range(shape.fixed_slots, shape.slots + 1),
    )
    each = sum(sample_entries(shape, angles, slot, band) for slot in slots)
    check_entries(batch_size * each, f"a --batch-size of {batch_size} over {shape.slots} --slots")
