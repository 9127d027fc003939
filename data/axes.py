"""Named axes of a stored array, and the array rearranged by them."""

from typing import NamedTuple

import numpy as np

from data.sampling import spread_evenly
from data.settings import ChannelSettings
from milac.formats import StoredArray

NAMES = ("samples", "users", "antennas", "pool", "subcarriers", "cells", "parts", "time", "1")
_SHORT = {"s": "samples", "k": "users", "n": "antennas", "sample": "samples", "symbols": "time"}
_SHORT |= dict.fromkeys(("cell", "station", "stations", "bs"), "cells")
_BATCH = ("samples", "subcarriers", "users", "antennas")
_POOL = ("pool", "subcarriers", "antennas")


class Order(NamedTuple):
    """A name for each axis of `shape`, to which the stored array can be reshaped."""

    names: tuple[str, ...]
    shape: tuple[int, ...]
    stacked: int = 0  # how many leading axes run over cells or list items

    def __str__(self) -> str:
        return ",".join(self.names)

    def length(self, name: str) -> int:
        return self.shape[self.names.index(name)] if name in self.names else 1

    @property
    def has_columns(self) -> bool:
        """Whether a user's channel is stored as a column vector."""
        after = self.names[self.names.index("antennas") + 1 :]
        is_lone_vector = len(self.names) - self.stacked == 2 and after == ("1",)
        return is_lone_vector or "users" in after or "pool" in after


def named_order(stored: StoredArray, text: str) -> Order:
    """The order that --axes gives."""
    names, shape = _parsed(text), stored.array.shape
    if "parts" in names and len(names) == len(shape) + 1:
        index = names.index("parts")
        if not (stored.from_matlab and shape[index : index + 1] == (2,)):
            shape = _split_for_parts(shape, index)
    if stored.from_matlab:  # MATLAB drops trailing axes of length one
        shape += (1,) * (len(names) - len(shape))
    if len(shape) > len(names) == sum(length > 1 for length in shape):
        rest = iter(names)  # axes of length one need no name
        names = tuple(next(rest) if length > 1 else "1" for length in shape)
    if len(names) != len(shape):
        raise ValueError(f"--axes names {len(names)} axes, but its shape is {list(shape)}")
    return Order(names, shape, stored.stacked)


def arranged(array: np.ndarray, order: Order, settings: ChannelSettings) -> np.ndarray:
    """`array` as a batch [samples, K, N] or as a pool of users [pool, N], on one subcarrier.

    With `settings.band`, that many subcarriers stay, as the second axis. Of several cells, it is
    what `settings.base_station` sees; with `settings.cells`, all stay, as the second axis.
    """
    if settings.cells:
        if fault := cells_fault(order, settings):
            raise ValueError(f"read as {order}, {fault}")
        return np.stack([_seen_by(b, array, order, settings) for b in range(settings.cells)], 1)
    if settings.base_station >= (cells := order.length("cells")):
        raise ValueError(
            f"--base-station counts from 0, and read as {order} it has {cells} base stations"
            if "cells" in order.names
            else "--base-station needs an axis of base stations; name it `cells` in --axes"
        )
    return _seen_by(settings.base_station, array, order, settings)


def cells_fault(order: Order, settings: ChannelSettings) -> str:
    """Why `order` does not hold the links from `settings.cells` stations to all users, if so."""
    cells, users = settings.cells or 1, order.length("users")
    if "cells" not in order.names and cells > 1:
        return f"it has no axis of stations for --cells {cells}; name it `cells` in --axes"
    if order.length("cells") != cells:
        return f"it has {order.length('cells')} base stations, not the {cells} of --cells"
    if "pool" in order.names or users == cells * (settings.users or users // cells):
        return ""
    wanted = f"{cells} x {settings.users} of --users" if settings.users else f"multiple of {cells}"
    return (
        f"it has {users} users, not {'the' if settings.users else 'a'} {wanted}. --cells {cells} "
        "needs the cross links too: the rows from every station to the users of all cells, "
        "[samples, C, C K, N]. Of a file with each station's own users only, --base-station reads "
        "one cell"
    )


def _seen_by(
    station: int, array: np.ndarray, order: Order, settings: ChannelSettings
) -> np.ndarray:
    band = over_the_band(array, order, station)
    index, count = settings.subcarrier, band.shape[1]
    if settings.band:
        if settings.band > count:
            raise ValueError(
                f"--band {settings.band} is more than the {count} subcarriers that it has when "
                f"read as {order}; lower it, or name their axis with --axes"
            )
        return band[:, spread_evenly(settings.band, count)]
    if index is not None and "subcarriers" not in order.names:
        raise ValueError("--subcarrier needs a subcarriers axis; name it with --axes")
    if (index is None and count > 1) or (index or 0) >= count:
        raise ValueError(
            f"read as {order}, it has {count} subcarriers: give --subcarrier, 0 to {count - 1}, "
            f"or --band {count} for them all"
        )
    return band[:, index or 0]


def over_the_band(array: np.ndarray, order: Order, station: int = 0) -> np.ndarray:
    """`array` as [samples, subcarriers, K, N] or as [pool, subcarriers, N], at the first time."""
    for name, length in zip(order.names, order.shape, strict=True):
        if name == "1" and length != 1:
            raise ValueError(
                f"--axes marks an axis of length {length} as 1; users have one antenna"
            )
    array = array.reshape(order.shape)
    for name, index in (("time", 0), ("cells", station)):
        if name in order.names:
            array = array[(*[slice(None)] * order.names.index(name), slice(index, index + 1))]
    kept = _POOL if "pool" in order.names else _BATCH
    present = [order.names.index(name) for name in (*kept, "parts") if name in order.names]
    array = np.moveaxis(array, present, range(len(present)))
    shape = [order.length(name) for name in kept]
    if "parts" not in order.names:
        return array.reshape(shape)
    if np.iscomplexobj(array):
        raise ValueError("--axes names parts, but the numbers are complex already")
    if order.length("parts") != 2:
        raise ValueError(f"parts (real, imaginary) needs an axis of 2, not {order.length('parts')}")
    parts = array.reshape(*shape, 2)
    return parts[..., 0] + 1j * parts[..., 1]


def _parsed(text: str) -> tuple[str, ...]:
    words = text.lower().strip("[]() ").replace(",", " ").split()
    names = tuple(_SHORT.get(word, word) for word in words)
    distinct = [name for name in names if name != "1"]
    if not set(names) <= set(NAMES) or len(set(distinct)) < len(distinct):
        raise ValueError(f"--axes {text} must name each axis once, from: {', '.join(NAMES)}")
    if "antennas" not in names or ("pool" in names and {"users", "samples"} & set(names)):
        raise ValueError(f"--axes {text} needs antennas, with either pool or users and samples")
    return names


def _split_for_parts(shape: tuple[int, ...], index: int) -> tuple[int, ...]:
    """Parts that share an axis: in turn along the last one, or as the halves of the next."""
    axis = min(index, len(shape) - 1)
    half, is_odd = divmod(shape[axis], 2)
    if is_odd:
        raise ValueError(f"an axis of {shape[axis]} cannot be halved into real and imaginary parts")
    return (*shape[:axis], *((2, half) if axis == index else (half, 2)), *shape[axis + 1 :])
