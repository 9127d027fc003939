"""Algorithms 1 and 2 on lanes. A lane takes the next channel as soon as its own has stopped."""

import numpy as np

from classical.reduced.kernels import updates
from classical.reduced.kernels.designs import ITERATIONS, finish_design
from classical.reduced.kernels.objective import ALPHA, EE_WORTH, price, row_of, utility
from classical.reduced.kernels.reduction import SPARE_MATRICES, reduce_channel
from classical.reduced.kernels.starts import paper_start
from classical.reduced.updates import EXACT_NEWTON_STEPS, MOST_PGD_STEPS, PGD_TOLERANCE
from classical.vector.compiling import kernel, subroutine
from classical.vector.lanes import LANES, Real, abs2, any_lane, conj, real, where
from classical.vector.linalg import lower_product, sum_of_squares
from classical.vector.transfer import (
    get_matrix,
    get_vector,
    move_matrix,
    move_vector,
    put_matrix,
    put_vector,
)
from classical.vector.views import Matrix, new_matrix, new_vector, open_scratch, size


@subroutine
def _wmmse_iteration(
    state: updates.State, Y: Matrix, gamma: Real, moving: Real, pgd_steps: int
) -> Real:
    """Returns 1 in the lanes whose Y-subproblem is unsolved. `pgd_steps` is 0 for no limit.

    `Y` is room for the iterate, while `state.Y` runs ahead of it.
    """
    updates.power_coefficients(state, gamma)
    updates.budgeted_amplitudes(state, EXACT_NEWTON_STEPS)
    step_size, streak, users = 1.0 / updates.lipschitz(state), real(0.0), size(state.s)
    for i in range(users):
        for j in range(users):
            Y[i, j] = state.Y[i, j]
    for _ in range(pgd_steps or MOST_PGD_STEPS):
        updates.pgd_step(state, step_size, real(0.0))
        length, agreement = real(0.0), real(0.0)
        for i in range(users):
            for j in range(users):
                descent, stride = state.Y[i, j] - state.last_Y[i, j], state.Y[i, j] - Y[i, j]
                Y[i, j] = where(moving > 0.0, state.Y[i, j], Y[i, j])
                state.X[i, j] = stride
                length += abs2(descent)
                agreement += real(conj(descent) * stride)
        moving = where(length < PGD_TOLERANCE**2, 0.0, moving)
        if not any_lane(moving > 0.0):
            break
        if not pgd_steps:
            streak = where(agreement > 0.0, streak + 1.0, 0.0)
        momentum = moving * streak / (streak + 3.0)
        for i in range(users):
            for j in range(users):
                state.Y[i, j] = Y[i, j] + momentum * state.X[i, j]
        lower_product(state.G, state.Y, state.Z)
    for i in range(users):
        for j in range(users):
            state.Y[i, j] = Y[i, j]
    return moving


@kernel
def solve(
    H: np.ndarray,
    objectives: np.ndarray,
    bandwidth_hz: float,
    tolerance: float,
    most_iterations: int,
    pgd_steps: int,
    W: np.ndarray,
    scores: np.ndarray,
    rounds: np.ndarray,
    converged: np.ndarray,
    was_cut: np.ndarray,
    history: np.ndarray,
    scratch: np.ndarray,
) -> bool:
    """`classical.outer.dinkelbach_rounds` for a MiLAC. False if a channel is unusable."""
    count, users = H.shape[:2]
    gram = np.empty((count, users, users), np.complex128)
    G, s = np.empty_like(gram), np.empty((1, users))
    Y = np.zeros((1 + SPARE_MATRICES, users, users), np.complex128)
    for n in range(count):
        if not reduce_channel(H, n, gram, G, n):
            return False
    open_scratch(scratch)
    state, fresh = updates.new_state(scratch, users), updates.new_state(scratch, users)
    lanes, settled_Y = new_vector(scratch, 6), new_matrix(scratch, users)
    gamma, busy, value, fresh_price, inner, unsolved = 0, 1, 2, 3, 4, 5
    channel, within, previous = np.full(LANES, -1), np.zeros(LANES, np.int64), np.empty(LANES)

    waiting = 0
    while True:
        for lane in range(LANES):
            if channel[lane] < 0 and waiting < count:
                if waiting % LANES == 0:
                    for place in range(LANES):
                        n = min(waiting + place, count - 1)
                        put_matrix(G, n, fresh.G, place)
                        put_vector(objectives, row_of(objectives, n), fresh.objective, place)
                    paper_start(fresh)
                move_vector(fresh.objective, waiting % LANES, state.objective, lane)
                move_matrix(fresh.G, waiting % LANES, state.G, lane)
                move_matrix(fresh.Y, waiting % LANES, state.Y, lane)
                move_vector(fresh.s, waiting % LANES, state.s, lane)
                channel[lane], within[lane], lanes[busy, lane] = waiting, -1, 1.0
                rounds[waiting], scores[waiting, ITERATIONS] = 0, 0
                waiting += 1
        if channel.max() < 0:
            return True

        rate, power = updates.measure(state)
        lanes[value] = utility(state.objective, rate, power)
        lanes[fresh_price] = price(state.objective, rate, power)
        transmit = state.objective[ALPHA] * sum_of_squares(state.s)
        lanes[inner] = users - rate + lanes[gamma] * transmit
        for lane in range(LANES):
            n = channel[lane]
            if n < 0:
                continue
            within[lane] += 1
            reached, now = lanes[value, lane], lanes[inner, lane]
            objective = objectives[row_of(objectives, n)]
            if within[lane] > 0:
                scores[n, ITERATIONS] += 1
                was_cut[n] |= lanes[unsolved, lane] > 0
                is_settled = abs(now - previous[lane]) <= tolerance * abs(now)
                if not is_settled and within[lane] < most_iterations:
                    previous[lane] = now
                    continue
                before = history[n, rounds[n]]
                rounds[n] += 1
                converged[n] = abs(reached - before) <= tolerance * before
                converged[n] |= objective[EE_WORTH] == 0 and within[lane] < most_iterations
                if converged[n] or rounds[n] == history.shape[1] - 1:
                    get_matrix(state.Y, lane, Y, 0)
                    get_vector(state.s, lane, s, 0)
                    finish_design(H, n, gram, G, n, Y, s, 0, objective, bandwidth_hz, W, scores, n)
                    channel[lane], lanes[busy, lane] = -1, 0.0
            history[n, rounds[n]], lanes[gamma, lane] = reached, lanes[fresh_price, lane]
            within[lane], previous[lane] = 0, np.inf
        lanes[unsolved] = _wmmse_iteration(state, settled_Y, lanes[gamma], lanes[busy], pgd_steps)
