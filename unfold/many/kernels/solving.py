"""`unfold.many.layers.ManyUsers.designed`, from H to W."""

import math

import numpy as np

from classical.reduced.kernels.designs import EE, ITERATIONS, SE, TOTAL_POWER
from classical.reduced.kernels.objective import ALPHA, row_length, row_of, total_power
from classical.reduced.problem import ABSOLUTE_LOADING, RELATIVE_LOADING
from classical.vector.compiling import allocating, kernel, subroutine
from classical.vector.lanes import LANES
from classical.vector.planar import (
    HEIGHT,
    LOWER_LEFT,
    cholesky,
    combine,
    entry,
    load_adjoint,
    new_planes,
    padded,
    product,
    row_product,
    set_entry,
    square_product,
)
from classical.vector.views import scratch_length
from milac.arrays import MAX_GAIN
from unfold.many.kernels.layers import GAIN, IS_ON, KEPT_P, ROWS, P, Q, Room, unroll
from unfold.many.kernels.proposer import Proposal, propose


@subroutine
def _load_gram(H: np.ndarray, rows: np.ndarray, gram: np.ndarray) -> bool:
    """Set `rows` to conj(H), and the Gram matrix. False if H is not finite or too large."""
    for k in range(len(H)):
        for n in range(H.shape[1]):
            rows[0, k, n], rows[1, k, n] = H[k, n].real, -H[k, n].imag
        for j in range(k + 1):
            overlap = row_product(rows, k, rows, j)
            set_entry(gram, j, k, overlap.conjugate())
            set_entry(gram, k, j, overlap)
        if not gram[0, k, k] <= MAX_GAIN:
            return False
    return True


@subroutine
def _strongest_first(gram: np.ndarray, proposal: Proposal) -> None:
    """An insertion sort, which keeps equals in their order."""
    users, p, q = proposal.users, proposal.p, proposal.q
    for placed in range(1, len(users)):
        for i in range(placed, 0, -1):
            if gram[0, users[i - 1], users[i - 1]] >= gram[0, users[i], users[i]]:
                break
            users[i - 1], users[i] = users[i], users[i - 1]
            p[i - 1], p[i] = p[i], p[i - 1]
            q[i - 1], q[i] = q[i], q[i - 1]


@allocating
def _new_room(
    gram: np.ndarray, proposal: Proposal, objective: np.ndarray
) -> tuple[Room, np.ndarray]:
    """For the proposed users alone, with G^-1."""
    side = len(proposal.users)
    m = new_planes(26, padded(side, HEIGHT), padded(side, LANES))
    users = new_planes(1, ROWS, padded(side, LANES))[0]
    room = Room(
        side,
        objective,
        users,
        m[:2],
        m[2:4],
        m[4:6],
        m[6:8],
        m[8:10],
        m[10:12],
        m[12:14],
        m[14:16],
        m[16:18],
        m[18:20],
        m[20:22],
        m[22:24],
    )
    for i in range(side):
        for j in range(side):
            set_entry(room.G_adjoint, i, j, entry(gram, proposal.users[i], proposal.users[j]))
        room.G_adjoint[0, i, i] += RELATIVE_LOADING * room.G_adjoint[0, i, i] + ABSOLUTE_LOADING
        users[P, i], users[Q, i], users[GAIN, i] = (
            proposal.p[i],
            proposal.q[i],
            room.G_adjoint[0, i, i],
        )
        users[IS_ON, i] = 1.0
    cholesky(room.G_adjoint, m[24:], side)
    load_adjoint(room.G_adjoint, room.G, side, side)
    return room, m[24:]


@allocating
def _finish(
    room: Room,
    inverse: np.ndarray,
    served: np.ndarray,
    rows: np.ndarray,
    gram: np.ndarray,
    W: np.ndarray,
    scores: np.ndarray,
) -> float:
    """W = H^H G^-H Y diag(s), with p and the SINRs from the Gram matrix. Returns the rate."""
    (antennas, users), side, alpha, mix = W.shape, room.side, room.objective[ALPHA], room.A
    square_product(inverse, room.kept, mix, side, True, LOWER_LEFT)
    for j in range(side):
        amplitude = math.sqrt(room.users[KEPT_P, j])
        for i in range(side):
            set_entry(room.B, j, i, entry(mix, i, j) * amplitude)
    height = padded(side, HEIGHT)
    own_rows, beams = new_planes(2, height, rows.shape[2]), new_planes(2, height, rows.shape[2])
    own_gram, heard = new_planes(2, height, gram.shape[2]), new_planes(2, height, gram.shape[2])
    for i in range(side):
        combine(own_rows, i, 0.0, 1 + 0j, rows, served[i])
        for k in range(users):
            set_entry(own_gram, i, k, entry(gram, k, served[i]))
    product(room.B, own_rows, beams, side, side, antennas)
    product(room.B, own_gram, heard, side, side, users)
    for n in range(antennas):
        for k in range(users):
            W[n, k] = 0j
        for j in range(side):
            W[n, served[j]] = entry(beams, j, n)
    rate = 0.0
    for k in range(2 * users):
        scores[k] = 0.0
    for i, k in enumerate(served):
        own, interference = 0.0, 0.0
        for j in range(side):
            power = alpha * (heard[0, j, k] ** 2 + heard[1, j, k] ** 2)
            own, interference = (power, interference) if j == i else (own, interference + power)
        scores[k] = room.users[KEPT_P, i]
        scores[users + k] = alpha * own / (interference + (1 - alpha) * own + 1)
        rate += math.log1p(scores[users + k])
    return rate


@kernel
def solve(
    H: np.ndarray,
    objectives: np.ndarray,
    bandwidth_hz: float,
    encoder: np.ndarray,
    decoder: np.ndarray,
    table: np.ndarray,
    tolerance: float,
    W: np.ndarray,
    scores: np.ndarray,
) -> bool:
    """Fill W and scores, for objectives without demands. False if a channel is unusable."""
    _, users, antennas = H.shape
    rows = new_planes(2, users, padded(antennas, LANES))
    gram = new_planes(2, users, padded(users, LANES))
    scratch = np.empty(scratch_length(0, row_length(users) + 2 * users))
    for n in range(len(H)):
        if not _load_gram(H[n], rows, gram):
            return False
        objective, p_sum = objectives[row_of(objectives, n)], 0.0
        proposal = propose(gram, users, objective, encoder, decoder, scratch)
        _strongest_first(gram, proposal)
        room, inverse = _new_room(gram, proposal, objective)
        scores[n, ITERATIONS] = unroll(room, proposal.mu, table, tolerance)
        scores[n, SE] = _finish(
            room, inverse, proposal.users, rows, gram, W[n], scores[n]
        ) / math.log(2)
        for k in range(users):
            p_sum += scores[n, k]
        scores[n, TOTAL_POWER] = total_power(objective, p_sum)
        scores[n, EE] = bandwidth_hz * scores[n, SE] / scores[n, TOTAL_POWER]
    return True
