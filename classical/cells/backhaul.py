"""All that passes between stations. Nothing else in a round reads another station's row."""

import math
from typing import Any, NamedTuple

import numpy as np

from milac import Design, System
from milac.arrays import Array, like, namespace
from milac.cells import MOST_ROUNDS, ROUNDS, in_network_order, picked, views
from milac.power import energy_efficiency


class Report(NamedTuple):
    """What each station broadcasts in a round, in the order of its own view. All are real."""

    interference: Array  # [stations, C K] that it adds to each user's unit noise
    signal: Array  # [stations, K] at its own users
    watts: Array  # [stations, 1] that it draws
    needs: Array  # [stations, K] watts for a minimum rate over unit noise; [stations, 0] if none


class Broadcast(NamedTuple):
    """What each station learns from all reports, in the order of its own view."""

    noise: Array  # [stations, C K] with all interference
    signal: Array  # [stations, C K]
    watts: Array  # [stations, 1] of the network
    needs: Array  # [stations, C K], or [stations, 0]


class Backhaul:
    """Joins each run of C stations into a network, and counts the numbers that they send."""

    def __init__(self, cells: int) -> None:
        self.cells, self.sent = cells, 0  # in one network

    def exchange(self, report: Report) -> Broadcast:
        self.sent += self.cells * sum(each.shape[1] for each in report)
        return summed(report, self.cells)


def checked_rounds(rounds: Any) -> int:
    rounds = ROUNDS if rounds is None else rounds
    if isinstance(rounds, bool) or not isinstance(rounds, int | np.integer):
        raise ValueError(f"rounds must be a whole number, not {rounds!r}")
    if not 0 <= rounds <= MOST_ROUNDS:
        raise ValueError(f"rounds must lie between 0 and {MOST_ROUNDS:,}, not {rounds}")
    return int(rounds)


def summed(report: Report, cells: int) -> Broadcast:
    stations, users = report.signal.shape
    order, networks = views(cells, users), stations // cells

    def told(values: Array) -> Array:
        if not values.shape[1]:
            return values
        return picked(values.reshape(networks, -1), order).reshape(stations, -1)

    noise = 1 + in_network_order(report.interference.reshape(networks, cells, -1)).sum(1)
    watts = report.watts.reshape(networks, cells)
    watts = (watts.sum(1)[:, None] + 0 * watts).reshape(stations, 1)
    return Broadcast(told(noise), told(report.signal), watts, told(report.needs))


def told_ee(told: Broadcast, cells: int, priorities: Array, system: System) -> Array:
    """[networks] in bit/J, for `priorities` [networks, C K]. No station acts on it."""
    nats = namespace(told.noise).log1p(told.signal[::cells] / told.noise[::cells])
    se = (priorities * nats).sum(-1) / math.log(2)
    return energy_efficiency(se, told.watts[::cells, 0], system)


def with_counts(design: Design, rounds: int, sent: int) -> Design:
    """A batch that knows its rounds, and how many numbers were sent in them."""
    counts = (like(np.full(len(design.p), each), design.p) for each in (rounds, sent))
    design.rounds, design.exchanged = counts
    return design
