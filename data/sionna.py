"""Sionna's frequency responses with several time steps, whose axes no common order describes."""

from collections.abc import Iterator

import numpy as np

from data.axes import Order

_AXES = (
    "batch",  # Sionna RT has none
    "receivers",
    "receive antennas",
    "transmitters",
    "transmit antennas",
    "time steps",
    "subcarriers",
)
LINK_ADVICE = (
    "Of the four axes before it, keep one for the users and one for the base station's antennas, "
    "with K <= N: for a downlink, save h[..., :, :1, :1, :, :1, :]"
)


def has_time_steps(array: np.ndarray) -> bool:
    has_the_axes = array.ndim in (len(_AXES) - 1, len(_AXES))
    return has_the_axes and np.iscomplexobj(array) and array.shape[-2] > 1


def time_advice(shape: tuple[int, ...]) -> str:
    return (
        f"If it is Sionna's frequency response [{', '.join(_AXES[-len(shape) :])}], the axis of "
        f"{shape[-2]} is time (OFDM symbols). Save one step, h[..., :1, :], or name that axis "
        "`time` in --axes, which keeps the first"
    )


def orders(shape: tuple[int, ...]) -> Iterator[Order]:
    """The base station sends, or receives; the users are the one long axis of the other side.

    Several transmitters of a downlink are cells.
    """
    batch, links = ("samples",) * (len(shape) - 6), shape[-6:-2]
    for antennas, far_side in ((3, (0, 1)), (1, (2, 3))):
        users = max(far_side, key=lambda axis: links[axis])
        for kind in ("users",) if batch else ("pool", "users"):
            named = {antennas: "antennas", users: kind}
            named |= {2: "cells"} if antennas == 3 and links[2] > 1 else {}
            if all(axis in named or length == 1 for axis, length in enumerate(links)):
                names = (named.get(axis, "1") for axis in range(len(links)))
                yield Order((*batch, *names, "time", "subcarriers"), shape)
