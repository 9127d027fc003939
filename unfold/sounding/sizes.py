"""The memory that a sounder takes, and the sizes that are refused for it."""

from unfold.sounding.settings import SounderShape


def sample_entries(
    shape: SounderShape, angles: int, slots: int, subcarriers: int = 1, probed: int = 1
) -> int:
    """Of one sample's largest arrays after that many slots, with probes for `probed` subcarriers."""
    users, size = shape.users, shape.users * slots
    by_angle = probed * size**2 + subcarriers * (users**2 + size) + users * shape.hidden
    return angles * by_angle + users * (subcarriers * size**2 + probed * shape.modes)
