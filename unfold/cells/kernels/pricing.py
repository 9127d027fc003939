"""From a station's features to its terms: the twin of `Rounds` with a `PriceNetwork`."""

import math
from typing import NamedTuple

import numpy as np

from classical.cells.rounds import (
    IS_OWN,
    KEPT_SHARE,
    LEAST_PRICE,
    LEAST_STATIC,
    LOCAL_FEATURES,
    REACH,
)
from classical.minorisers import TINY
from classical.policies import MAX_LOG_STEP
from classical.vector.compiling import subroutine
from classical.vector.lanes import LANES, maximum, minimum, real
from classical.vector.planar import HEIGHT, product, row_product, set_span, span
from unfold.cells.kernels.powers import power_at

Layers = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]  # room for the network's values


class Site(NamedTuple):
    """The figures that all stations share, as `Station` has them."""

    users: int
    everyone: int
    antennas: int
    basis: int
    alpha: float
    budget: float
    unit_w: float
    static_w: float
    usual_price: float
    features: tuple[float, float, float]  # `system_features`


class Weights(NamedTuple):
    scalars: np.ndarray
    encoder: np.ndarray
    mixer: np.ndarray
    context: np.ndarray
    decoder: np.ndarray


class Memory(NamedTuple):
    """Each station's own, in a row. The first three are planar, and the features are padded."""

    G: np.ndarray  # [stations, 2, C K, basis]
    adjoint: np.ndarray  # of G
    R: np.ndarray  # [stations, 2, basis, basis] the adjoint of L
    priorities: np.ndarray  # [stations, C K]
    features: np.ndarray  # [stations, C K, features]
    prices: np.ndarray  # [stations, C K]
    noise: np.ndarray  # [stations, K]
    p: np.ndarray  # [stations, K]
    charged: np.ndarray  # [stations]
    interference: np.ndarray  # these three are its report
    signal: np.ndarray
    watts: np.ndarray


@subroutine
def local_features(site: Site, own: Memory, n: int, overlaps: np.ndarray) -> None:
    """`overlaps` is planar room for C K by K entries."""
    G, out, users, everyone, crowd = own.G[n], own.features[n], site.users, site.everyone, 0.0
    product(G, own.adjoint[n], overlaps, everyone, site.basis, users)
    for u in range(everyone):
        out[u, 0] = row_product(G, u, G, u).real  # until the last loop
        crowd += 1 - 1 / (1 + out[u, 0] * site.usual_price)
    for u in range(everyone):
        overlap = 0.0
        for k in range(users):
            snr = out[k, 0] * site.usual_price
            share = power_at(overlaps, u, k) / (out[u, 0] * out[k, 0] + TINY)
            overlap += 0.0 if k == u else share * snr / (1 + snr)
        out[u, 3] = math.sqrt(overlap + LEAST_PRICE)
    crowding = math.log1p(crowd / site.antennas)
    for u in range(everyone):
        out[u, 0], out[u, REACH] = 1.0, math.log1p(out[u, 0] * site.usual_price) / 5
        out[u, IS_OWN], out[u, 4], out[u, 5] = u < users, own.priorities[n, u], crowding
        out[u, 6], out[u, 7], out[u, 8] = site.features


@subroutine
def advise(
    site: Site,
    own: Memory,
    n: int,
    noise: np.ndarray,
    signal: np.ndarray,
    watts: float,
    index: int,
    prices: np.ndarray,
) -> float:
    """Fill the advised `prices` and the later features, and return the advised static power."""
    users, out, first = site.users, own.features[n], LOCAL_FEATURES
    rate, own_rate, slope, total = 0.0, 0.0, 0.0, 0.0
    for u in range(len(noise)):
        sent, nats = own.interference[n, u], math.log1p(signal[u] / noise[u])
        outside = max(noise[u] - sent, 1.0)
        prices[u] = own.priorities[n, u] * signal[u] / (noise[u] * (noise[u] + signal[u]))
        rate += own.priorities[n, u] * nats
        if u < users:
            own_rate, total = rate, total + own.p[n, u]
        slope += prices[u] * (outside if u < users else -sent)
        out[u, first], out[u, first + 1] = 1.0, 1 / index
        out[u, first + 2], out[u, first + 3] = math.log1p(sent) / 3, math.log(outside) / 3
        out[u, first + 4], out[u, first + 5] = math.log1p(signal[u]) / 5, nats / 3
        out[u, first + 6] = math.log(own.prices[n, u] / site.usual_price + LEAST_PRICE) / 5
        out[u, first + 8] = math.log(own.noise[n, u]) / 3 if u < users else 0.0
    per_watt = rate / watts + TINY
    per_unit, worth_w = max(per_watt * site.unit_w, slope / site.budget), own_rate / per_watt
    static_w = max(worth_w - site.unit_w * own.charged[n], KEPT_SHARE * worth_w)
    static_w += LEAST_STATIC * site.static_w
    lightness = math.log(static_w / (site.static_w + TINY) + TINY) / 3
    raised = math.log((own.charged[n] + TINY) / (total + TINY))
    for u in range(len(noise)):
        prices[u] *= site.alpha / per_unit
        out[u, first + 7] = math.log(prices[u] / site.usual_price + LEAST_PRICE) / 5
        out[u, first + 9], out[u, first + 10] = lightness, total / site.budget
        out[u, first + 11] = raised
    return static_w


@subroutine
def _product(X: np.ndarray, matrix: np.ndarray, out: np.ndarray) -> None:
    """For real matrices, whose rows are a multiple of HEIGHT and columns of LANES."""
    for u in range(0, len(X), HEIGHT):
        for j in range(0, matrix.shape[1], LANES):
            a = b = c = d = real(0.0)
            for i in range(len(matrix)):
                row = span(matrix, i, j)
                a, b = a + X[u, i] * row, b + X[u + 1, i] * row
                c, d = c + X[u + 2, i] * row, d + X[u + 3, i] * row
            for offset, total in enumerate((a, b, c, d)):
                set_span(out, u + offset, j, total)


@subroutine
def steps_of(
    site: Site, weights: Weights, row: int, features: np.ndarray, room: Layers, steps: np.ndarray
) -> None:
    """`PriceNetwork.values` for one station."""
    (first, second, means, shared), users, total = room, site.users, 1.0
    width, zero = first.shape[1], real(0.0)
    for u in range(users, site.everyone):
        total += features[u, REACH]
    _product(features, weights.encoder, first)
    for j in range(0, width, LANES):
        inside = outside = zero
        for u in range(site.everyone):
            value = maximum(span(first, u, j), zero)
            set_span(first, u, j, value)
            if u < users:
                inside = inside + value
            else:
                outside = outside + features[u, REACH] * value
        set_span(means, 0, j, (1 / users) * inside)
        set_span(means, 0, width + j, (1 / total) * outside)
    _product(means, weights.context, shared)
    _product(first, weights.mixer, second)
    for u in range(site.everyone):
        for j in range(0, width, LANES):
            mixed = maximum(span(second, u, j) + span(shared, 0, j), zero)
            set_span(second, u, j, span(first, u, j) + mixed)
    _product(second, weights.decoder, steps)
    for u in range(site.everyone):
        step = span(steps, u, 0) + span(weights.scalars, row, 0)
        set_span(steps, u, 0, minimum(maximum(step, -MAX_LOG_STEP), MAX_LOG_STEP))
