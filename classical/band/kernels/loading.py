"""`classical.band.link` and `loading` for one channel.

Subcarriers are padded with silent ones to a multiple of LANES. Stream j at user k on subcarrier m
is entry [j, k * padded + m] of Z and of the gains.
"""

from typing import NamedTuple

import numpy as np

from classical.band.loading import LEVEL_STEPS, MOST_LEVEL
from classical.minorisers import TINY
from classical.power_control import PRICE_RANGE
from classical.reduced.kernels.objective import ALPHA, BUDGET, price, priority, total_power
from classical.vector.compiling import subroutine
from classical.vector.elementary import log1p
from classical.vector.lanes import LANES, abs2, lane_sum, maximum, minimum, real, where
from classical.vector.planar import load, set_span, span


class Link(NamedTuple):
    """Room for one channel's link. The matrices are [K, padded subcarriers]."""

    subcarriers: int
    gains: np.ndarray
    signal: np.ndarray
    noise: np.ndarray
    cost: np.ndarray
    bottom: np.ndarray
    loads: np.ndarray  # [K]


@subroutine
def load_gains(link: Link, Z: np.ndarray) -> None:
    for j in range(len(link.loads)):
        for at in range(0, Z.shape[2], LANES):
            set_span(link.gains, j, at, abs2(load(Z, j, at)))


@subroutine
def listen(link: Link, p: np.ndarray, alpha: float) -> float:
    """Set `loads`, `signal` and `noise`. Returns sum(p)."""
    (users, width), p_sum = p.shape, 0.0
    for k in range(users):
        total = real(0.0)
        for m in range(0, width, LANES):
            total += span(p, k, m)
        link.loads[k] = lane_sum(total) / link.subcarriers
        p_sum += link.loads[k]
    for k in range(users):
        for m in range(0, width, LANES):
            noise = real(1.0)
            for j in range(users):
                sent = alpha * (1 - alpha) * link.loads[j] + alpha**2 * (j != k) * span(p, j, m)
                noise += span(link.gains, j, k * width + m) * sent
            set_span(link.noise, k, m, noise)
            set_span(
                link.signal, k, m, alpha**2 * span(link.gains, k, k * width + m) * span(p, k, m)
            )
    return p_sum


@subroutine
def measure(link: Link, objective: np.ndarray) -> tuple[float, float]:
    """R, and the share of the rates that is left after interference and distortion."""
    (users, width), rate, plain, quiet = link.signal.shape, real(0.0), real(0.0), real(0.0)
    for k in range(users):
        for m in range(0, width, LANES):
            own = log1p(span(link.signal, k, m) / span(link.noise, k, m))
            rate, plain = rate + priority(objective, users, k) * own, plain + own
            quiet += log1p(span(link.signal, k, m))
    return lane_sum(rate) / link.subcarriers, lane_sum(plain) / (lane_sum(quiet) + TINY)


@subroutine
def _price_harm(link: Link, worth: np.ndarray, objective: np.ndarray) -> float:
    """Set `cost` to its inverse, and `bottom`. Returns the level at which all would be dry."""
    (users, width), alpha, dry = link.signal.shape, objective[ALPHA], np.inf
    harm = link.bottom
    for k in range(users):
        for m in range(0, width, LANES):
            signal, noise = span(link.signal, k, m), span(link.noise, k, m)
            set_span(harm, k, m, worth[k] * signal / (noise * (noise + signal)))
    for j in range(users):
        everyone = real(0.0)
        for m in range(0, width, LANES):
            others = real(0.0)
            for k in range(users):
                each = span(harm, k, m) * span(link.gains, j, k * width + m)
                everyone, others = everyone + each, others + (j != k) * 1.0 * each
            set_span(link.cost, j, m, 1.0 + alpha**2 * others)
        distortion = alpha * (1 - alpha) * lane_sum(everyone) / link.subcarriers
        for m in range(0, width, LANES):
            set_span(link.cost, j, m, 1.0 / (span(link.cost, j, m) + distortion))
    for k in range(users):
        lowest = real(np.inf)
        for m in range(0, width, LANES):
            bottom = span(link.noise, k, m) / (alpha**2 * span(link.gains, k, k * width + m) + TINY)
            set_span(link.bottom, k, m, bottom)
            lowest = minimum(lowest, bottom / span(link.cost, k, m))
        set_span(link.signal, k, 0, lowest)
        for lane in range(LANES):
            dry = min(dry, link.signal[k, lane] / (priority(objective, users, k) + TINY))
    return dry


@subroutine
def reload(
    link: Link,
    objective: np.ndarray,
    p: np.ndarray,
    worth: np.ndarray,
    level: float,
    rate: float,
    p_sum: float,
    step: float,
) -> float:
    """Move p and `worth` for a link that has listened, and is used up. Returns the new level."""
    (users, width), budget = p.shape, objective[BUDGET]
    dry = _price_harm(link, worth, objective)
    spent = total_power(objective, min(p_sum, budget))
    highest = 1 / (objective[ALPHA] * price(objective, rate, spent) + 1 / MOST_LEVEL)
    for _ in range(LEVEL_STEPS):
        total, slope = real(0.0), real(0.0)
        for k in range(users):
            for m in range(0, width, LANES):
                top = priority(objective, users, k) * level * span(link.cost, k, m)
                total += maximum(top - span(link.bottom, k, m), 0.0)
                slope += where(top > span(link.bottom, k, m), top, 0.0)
        left = budget - lane_sum(total) / link.subcarriers
        change = 1 + left / (lane_sum(slope) / link.subcarriers + TINY)
        level = min(max(level * min(max(change, 1 / PRICE_RANGE), PRICE_RANGE), dry / 2), highest)
    total = real(0.0)
    for k in range(users):
        worth[k] = priority(objective, users, k) * level
        for m in range(0, width, LANES):
            target = maximum(worth[k] * span(link.cost, k, m) - span(link.bottom, k, m), 0.0)
            moved = maximum(span(p, k, m) + step * (target - span(p, k, m)), 0.25 * target)
            set_span(p, k, m, moved)
            total += moved
    scale = 1 / max(lane_sum(total) / (link.subcarriers * budget), 1.0)
    for k in range(users):
        for m in range(0, width, LANES):
            set_span(p, k, m, scale * span(p, k, m))
    return level
