"""Which axis of a stored array is which. What could be read two ways is refused."""

import numpy as np

from data.settings import ChannelSettings

_NAMES = ("samples", "users", "antennas", "pool", "subcarriers", "1")
_SHORT = {"s": "samples", "k": "users", "n": "antennas", "sample": "samples"}


def arranged(array: np.ndarray, settings: ChannelSettings, from_matlab: bool) -> np.ndarray:
    """`array` as a batch [samples, K, N] or as a pool of users [pool, N]."""
    if array.size == 0:
        raise ValueError(f"it is empty: its shape is {list(array.shape)}")
    if settings.axes:
        names = _parsed(settings.axes)
        if from_matlab:  # MATLAB drops trailing axes of length one
            array = array.reshape(array.shape + (1,) * (len(names) - array.ndim))
        if len(names) != array.ndim:
            raise ValueError(
                f"--axes names {len(names)} axes, but its shape is {list(array.shape)}"
            )
    else:
        names = _evident(array.shape, settings, from_matlab)
    if settings.subcarrier is not None and "subcarriers" not in names:
        raise ValueError("--subcarrier needs a subcarriers axis; name it with --axes")

    picks = [_pick(name, length, settings) for name, length in zip(names, array.shape, strict=True)]
    array = array[tuple(picks)]
    names = [name for name in names if name not in ("1", "subcarriers")]
    order = [name for name in ("pool", "samples", "users", "antennas") if name in names]
    array = array.transpose([names.index(name) for name in order])
    if "pool" in names:
        return array
    array = array if "users" in names else array[..., None, :]
    return array if "samples" in names else array[None]


def _parsed(text: str) -> list[str]:
    parts = text.lower().strip("[]() ").replace(",", " ").split()
    names = [_SHORT.get(part, part) for part in parts]
    distinct = [name for name in names if name != "1"]
    if not set(names) <= set(_NAMES) or len(set(distinct)) < len(distinct):
        raise ValueError(f"--axes {text} must name each axis once, from: {', '.join(_NAMES)}")
    if "antennas" not in names or ("pool" in names and {"users", "samples"} & set(names)):
        raise ValueError(f"--axes {text} needs antennas, with either pool or users and samples")
    return names


def _pick(name: str, length: int, settings: ChannelSettings) -> int | slice:
    if name == "1" and length != 1:
        raise ValueError(f"--axes marks an axis of length {length} as 1; users have one antenna")
    if name == "subcarriers":
        index = settings.subcarrier
        if (index is None and length > 1) or (index or 0) >= length:
            raise ValueError(f"it holds {length} subcarriers: give --subcarrier, 0 to {length - 1}")
        return index or 0
    return 0 if name == "1" else slice(None)


def _evident(shape: tuple[int, ...], settings: ChannelSettings, from_matlab: bool) -> list[str]:
    def fits(users: int, antennas: int) -> bool:
        wanted = (settings.users or users, settings.antennas or antennas)
        return users <= antennas and wanted == (users, antennas)

    if len(shape) == 4 and shape[1] == 1:
        return ["pool", "1", "antennas", "subcarriers"]
    if len(shape) == 3 and fits(*shape[1:]) and not (from_matlab and fits(*shape[:2])):
        return ["samples", "users", "antennas"]
    if len(shape) == 2 and fits(*shape):
        return ["users", "antennas"]

    examples = {
        1: "antennas",
        2: "users,antennas or antennas,users or pool,antennas",
        3: "samples,users,antennas or users,antennas,samples",
    }.get(len(shape), "samples,users,antennas,subcarriers")
    cause = "can be read in more than one way"
    if len(shape) in (2, 3) and shape[-2] > shape[-1]:
        cause = f"has more users than antennas (K = {shape[-2]} > N = {shape[-1]}) as it stands"
    elif len(shape) in (2, 3) and not fits(*shape[-2:]):
        cause = "does not end in the given --users and --antennas"
    raise ValueError(f"its shape {list(shape)} {cause}; give the order with --axes {examples}")
