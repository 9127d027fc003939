"""Several cells: every station's model, with each user's interference added up over the stations.

H is [samples, C, C K, N], where H[:, b, u] is the row from station b to user u, and station b
serves the users b K to b K + K - 1. A station's own view of it has its own users first.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from milac import power
from milac.arrays import (
    Array,
    abs2,
    aligned,
    check_size,
    check_values,
    copied,
    is_tensor,
    like,
    namespace,
    numeric,
)
from milac.design import Design
from milac.model import Model, Reception
from milac.stages.channel import Channel

ROUNDS, MOST_ROUNDS = 2, 1000  # of exchange between the stations; the first is the default


def checked_cells(H: Array, cells: Any) -> np.ndarray:
    """H as complex128 [samples, C, C K, N], fully checked."""
    if isinstance(cells, bool) or not isinstance(cells, int | np.integer) or cells < 1:
        raise ValueError(f"cells must be a whole number from 1, not {cells!r}")
    channels = numeric(H)
    if channels.ndim not in (3, 4) or channels.shape[-3] != cells or channels.size == 0:
        raise ValueError(
            f"with cells={cells}, H must be [{cells}, {cells} K, N] or [samples, {cells}, "
            f"{cells} K, N], with a row from every station to every user, and not of shape "
            f"{list(channels.shape)}" + "; a band does not combine with cells" * (channels.ndim > 4)
        )
    if channels.shape[-2] % cells:
        raise ValueError(
            f"H has {channels.shape[-2]} users, which {cells} cells cannot share equally; each "
            "station needs a row for every user of all cells"
        )
    check_size(channels.shape[-2] // cells, channels.shape[-1])
    check_values(batch := channels if channels.ndim == 4 else channels[None])
    return aligned(batch)


@lru_cache(maxsize=16)
def views(cells: int, users: int) -> np.ndarray:
    """[C, C K] the network's users in the order of each station's view, for K = `users`."""
    return (np.arange(cells * users) + users * np.arange(cells)[:, None]) % (cells * users)


def picked(values: Array, order: np.ndarray) -> Array:
    """values[:, order], which NumPy would not lay out row by row."""
    return values[:, order] if is_tensor(values) else values.take(order, 1)


def own_first(values: Array) -> Array:
    """[samples, C, C K, ...] as each station sees them."""
    cells, everyone = values.shape[1:3]
    order = views(cells, everyone // cells) + everyone * np.arange(cells)[:, None]
    return picked(values.reshape(len(values), cells * everyone, *values.shape[3:]), order)


def in_network_order(values: Array) -> Array:
    """The inverse of `own_first`."""
    cells, everyone = values.shape[1:3]
    order = views(cells, everyone // cells).argsort() + everyone * np.arange(cells)[:, None]
    return picked(values.reshape(len(values), cells * everyone, *values.shape[3:]), order)


def at_station(model: Model, H: Array, beams: Array, s: Array) -> Reception:
    """Of W = `beams` diag(s), for a station's view H [..., C K, N]. `cross` is [..., 1, C K, K].

    A MiLAC's beams are its F. A digital array has none, and sends W.
    """
    channel, amplitudes = Channel(H[..., None, :, :]), s[..., None, None, :] + 0j
    if not model.architecture.is_ideal_milac:
        return model.received(channel, None, beams[..., None, :, :] * amplitudes)
    D = amplitudes * like(np.eye(s.shape[-1]), s)
    return model.received(channel, beams[..., None, :, :], D)


def beams_of(W: Array, p: Array) -> tuple[Array, Array]:
    """The beams and the amplitudes s = sqrt(p). An idle stream has no beam, and a finite slope."""
    s = namespace(p).where(p > 0, p, 1) ** 0.5
    return W * ((p > 0) / s)[..., None, :], s * (p > 0)


class Cells(NamedTuple):
    """The network as a `Model` of one transmitter with C K streams. Its H are the views."""

    station: Model
    cells: int

    @property
    def is_linear(self) -> bool:
        return self.station.is_linear

    def received(self, channel: Channel, beams: Array, s: Array) -> Reception:
        """For `beams` [samples, C, N, K] and s [samples, C, K]."""
        each, (samples, _, users) = at_station(self.station, channel.H, beams, s), s.shape
        everyone = self.cells * users
        cross = in_network_order(each.cross[:, :, 0]).swapaxes(1, 2)
        return Reception(
            each.signal.reshape(samples, 1, everyone),
            cross.reshape(samples, 1, everyone, everyone),
            each.p.reshape(samples, everyone),
            each.amplifiers_w.sum(-1),
        )

    def total_w(self, reception: Reception, se: Array) -> Array:
        return reception.amplifiers_w + self.cells * self.station.static_w

    def design(self, H: Array, W: Array, p: Array) -> Design:
        """On H in the network's order. Its EE is all bits over all joules."""
        station = self.station
        if not station.architecture.is_ideal_milac:
            p = abs2(W).sum(-2)
        found = self.received(Channel(own_first(H)), *beams_of(W, p))
        total_w = self.total_w(found, se := found.nats.sum(-1) / math.log(2))
        ee, sinr = power.energy_efficiency(se, total_w, station.system), found.sinr[:, 0]
        own = None if station.is_stock else station.amplifier
        scores = ee, se, sinr, total_w, copied(H)
        return Design(copied(W), copied(p), *scores, station.architecture, amplifier=own)
