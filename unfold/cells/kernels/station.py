"""A station's work before and after its single cell is solved. Station n reads row n alone."""

import math

import numpy as np

from classical.cells.rounds import LEAST_STATIC, STEPS
from classical.cells.station import OFF_SHARE
from classical.minorisers import TINY
from classical.reduced.kernels.objective import BUDGET, STATIC, set_priority
from classical.reduced.problem import ABSOLUTE_LOADING, RELATIVE_LOADING
from classical.vector.compiling import allocating, kernel, subroutine
from classical.vector.lanes import LANES
from classical.vector.planar import (
    DENSE,
    HEIGHT,
    LOWER_LEFT,
    UPPER_HALF,
    adjoint_product,
    backward,
    combine,
    entry,
    factorise,
    forward,
    load_adjoint,
    new_planes,
    padded,
    product,
    scale_row,
    set_entry,
)
from unfold.cells.kernels.powers import power_at, shrink
from unfold.cells.kernels.pricing import Memory, Site, Weights, advise, local_features, steps_of

FIRST_PRICE, FIRST_NOISE, FIRST_STATIC, PRICE, DAMPING, NOISE, LOG_STATIC, LOG_BUDGET = range(
    len(STEPS.names)
)


@subroutine
def _own_mean(steps: np.ndarray, users: int, step: int) -> float:
    total = 0.0
    for k in range(users):
        total += steps[k, step]
    return math.exp(total / users)


@allocating
def _room(rows: int, columns: int) -> np.ndarray:
    return new_planes(2, padded(rows, HEIGHT), padded(columns, LANES))


@subroutine
def _load_view(site: Site, H: np.ndarray, n: int, out: np.ndarray) -> None:
    """The adjoint of station n's channels, with its own users first."""
    for u in range(site.everyone):
        user = (u + n * site.users) % site.everyone
        for i in range(site.antennas):
            set_entry(out, i, u, H[n, user, i].conjugate())


@subroutine
def _loaded_root(A: np.ndarray, side: int, loading: float) -> None:
    for i in range(side):
        A[0, i, i] = A[0, i, i] * (1 + RELATIVE_LOADING) + loading
    factorise(A, side)


@subroutine
def _reduce(site: Site, own: Memory, H: np.ndarray, n: int, view: np.ndarray) -> None:
    """`Station.of`."""
    adjoint, everyone = own.adjoint[n], site.everyone
    if site.basis == site.antennas:
        _load_view(site, H, n, adjoint)
    else:
        _load_view(site, H, n, view)
        adjoint_product(view, view, adjoint, (everyone, site.antennas, everyone), UPPER_HALF)
        _loaded_root(adjoint, everyone, ABSOLUTE_LOADING)
        for i in range(everyone):
            for j in range(i):
                set_entry(adjoint, i, j, 0j)
    load_adjoint(adjoint, own.G[n], site.basis, everyone)


@subroutine
def _first_terms(site: Site, own: Memory, n: int, steps: np.ndarray, row: np.ndarray) -> None:
    """`row` is the objective's."""
    users, top = site.users, 0.0
    for u in range(site.everyone):
        top = max(top, own.priorities[n, u]) if u < users else top
        price = site.usual_price * own.priorities[n, u]
        own.prices[n, u] = price * math.exp(steps[u, FIRST_PRICE])
    for k in range(users):
        own.noise[n, k] = math.exp(steps[k, FIRST_NOISE])
        set_priority(row, users, k, own.priorities[n, k] / top if top > 0 else 1.0)
    row[STATIC] = site.static_w * (top + LEAST_STATIC) * _own_mean(steps, users, FIRST_STATIC)


@subroutine
def _next_terms(
    site: Site,
    own: Memory,
    n: int,
    steps: np.ndarray,
    advised: np.ndarray,
    noise: np.ndarray,
    row: np.ndarray,
) -> None:
    """`row` has the advised static power."""
    users, total = site.users, 0.0
    for u in range(site.everyone):
        kept = 1 / (1 + math.exp(-steps[u, DAMPING]))
        price = advised[u] + kept * (own.prices[n, u] - advised[u])
        own.prices[n, u] = price * math.exp(steps[u, PRICE])
    for k in range(users):
        outside = max(noise[k] - own.interference[n, k], 1.0)
        own.noise[n, k], total = outside * math.exp(steps[k, NOISE]), total + own.p[n, k]
    raised = (own.charged[n] + TINY) / (total + TINY)
    row[STATIC] *= _own_mean(steps, users, LOG_STATIC)
    row[BUDGET] = site.budget * raised * _own_mean(steps, users, LOG_BUDGET)


@kernel
def stated(
    site: Site,
    weights: Weights,
    own: Memory,
    H: np.ndarray,
    noise: np.ndarray,
    signal: np.ndarray,
    watts: np.ndarray,
    index: int,
    whitened: np.ndarray,
    table: np.ndarray,
) -> None:
    """Fill each station's single cell for round `index`: its channels, and its objective.

    H [stations, C K, N] is read in round 0, and the broadcast in the others.
    """
    users, everyone, basis, width = site.users, site.everyone, site.basis, len(weights.mixer)
    rows, layer = padded(everyone, HEIGHT), min(max(index, 1), len(weights.scalars)) - 1
    hidden = np.zeros((rows, width)), np.zeros((rows, width))
    room = hidden[0], hidden[1], np.zeros((HEIGHT, 2 * width)), np.zeros((HEIGHT, width))
    steps, advised = np.empty((rows, LANES)), np.empty(everyone)
    view = _room(site.antennas if index == 0 else 0, everyone)
    priced, columns = _room(everyone, basis), _room(everyone, users)
    form = UPPER_HALF | (LOWER_LEFT if basis < site.antennas else DENSE)
    for n in range(len(H)):
        if index == 0:
            _reduce(site, own, H, n, view)
            local_features(site, own, n, columns)
            steps_of(site, weights, layer, own.features[n], room, steps)
            _first_terms(site, own, n, steps, table[n])
        else:
            told = noise[n], signal[n], watts[n, 0]
            table[n, STATIC] = advise(site, own, n, told[0], told[1], told[2], index, advised)
            steps_of(site, weights, layer, own.features[n], room, steps)
            _next_terms(site, own, n, steps, advised, noise[n], table[n])
        for u in range(users, everyone):
            combine(priced, u, 0.0, complex(own.prices[n, u]), own.G[n], u)
        adjoint_product(own.G[n], priced, own.R[n], (basis, everyone, basis), form)
        _loaded_root(own.R[n], basis, 1.0)
        load_adjoint(own.G[n], columns, users, basis)
        forward(own.R[n], columns, basis, users)
        for k in range(users):
            factor = 1 / math.sqrt(own.noise[n, k])
            for i in range(basis):
                whitened[n, k, i] = factor * entry(columns, i, k).conjugate()


@subroutine
def _report(site: Site, own: Memory, n: int, Z: np.ndarray) -> None:
    """For the planar Z = H W."""
    alpha, total, leaked = site.alpha, 0.0, 0.0
    for u in range(site.everyone):
        sent = 0.0
        for k in range(site.users):
            gain = alpha * power_at(Z, u, k)
            sent += (1 - alpha) * gain if k == u else gain
            if k == u:
                own.signal[n, k], total = alpha * gain, total + own.p[n, k]
        own.interference[n, u] = sent
        leaked += own.prices[n, u] * sent if u >= site.users else 0.0
    own.charged[n], own.watts[n, 0] = total + leaked / alpha, site.unit_w * total + site.static_w


@kernel
def answered(
    site: Site, own: Memory, H: np.ndarray, beams: np.ndarray, p: np.ndarray, W: np.ndarray
) -> None:
    """From the single cells' `beams` and `p` to the reports, and to W unless that has no rows."""
    users, everyone, antennas, basis = site.users, site.everyone, site.antennas, site.basis
    gram, M, spare = _room(users, users), _room(users, users), _room(users, users)
    V, Z, dominant = _room(basis, users), _room(everyone, users), np.empty(users)
    is_lifted = len(W) > 0 and basis < antennas
    view = _room(antennas if is_lifted else 0, everyone)
    sent = _room(antennas, users) if is_lifted else V
    for n in range(len(H)):
        top = 0.0
        for k in range(users):
            top = max(top, p[n, k])
        for k in range(users):
            is_on = p[n, k] > OFF_SHARE * top
            own.p[n, k] = p[n, k] if is_on else 0.0
            for i in range(basis):
                set_entry(V, i, k, beams[n, i, k] if is_on else 0j)
        backward(own.R[n], V, basis, users)
        adjoint_product(V, V, gram, (users, basis, users), DENSE)
        for k in range(users):
            dominant[k] = 0.0
            for j in range(users):
                dominant[k] += math.sqrt(power_at(gram, k, j))
        least, total = shrink(gram, dominant, M, spare), shrink(gram, own.p[n], M, spare)
        factor = site.budget / max(min(least, total), site.budget)
        for k in range(users):
            own.p[n, k] = factor * (dominant[k] if least <= total else own.p[n, k])
        for i in range(basis if factor < 1 else 0):
            scale_row(V, i, math.sqrt(factor))
        if is_lifted:
            backward(own.adjoint[n], V, basis, users)
            _load_view(site, H, n, view)
            product(view, V, sent, antennas, basis, users)
            adjoint_product(view, sent, Z, (everyone, antennas, users), DENSE)
        else:
            product(own.G[n], V, Z, everyone, basis, users)
        _report(site, own, n, Z)
        for i in range(antennas if len(W) else 0):
            for k in range(users):
                W[n, i, k] = entry(sent, i, k)
