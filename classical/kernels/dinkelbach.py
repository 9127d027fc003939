"""Algorithms 1 and 2 on lanes. A lane takes the next channel as soon as its own has stopped."""

import numpy as np

from classical.kernels import steps
from classical.kernels.compiling import kernel, step
from classical.kernels.designs import ITERATIONS, finish_design
from classical.kernels.lanes import LANES, Real, abs2, any_lane, real, where
from classical.kernels.linalg import lower_product, sum_of_squares
from classical.kernels.reduction import SPARE_MATRICES, reduce_channel
from classical.kernels.starts import paper_start
from classical.kernels.transfer import get_matrix, get_vector, move_matrix, move_vector, put_matrix
from classical.kernels.views import new_vector, open_scratch, size
from classical.steps import PGD_TOLERANCE


@step
def _wmmse_iteration(state: steps.State, gamma: Real, moving: Real, pgd_steps: int) -> None:
    steps.power_coefficients(state, gamma)
    steps.budgeted_amplitudes(state)
    step_size = 1.0 / steps.lipschitz(state)
    for _ in range(pgd_steps):
        steps.pgd_step(state, step_size, real(0.0))
        change = real(0.0)
        for i in range(size(state.s)):
            for j in range(size(state.s)):
                state.Y[i, j] = where(moving > 0.0, state.Y[i, j], state.last_Y[i, j])
                change += abs2(state.Y[i, j] - state.last_Y[i, j])
        moving = where(change < PGD_TOLERANCE**2, 0.0, moving)
        if not any_lane(moving > 0.0):
            break
        lower_product(state.G, state.Y, state.Z)


@kernel
def solve(
    H: np.ndarray,
    hardware: np.ndarray,
    for_ee: bool,
    tolerance: float,
    most_iterations: int,
    pgd_steps: int,
    W: np.ndarray,
    scores: np.ndarray,
    rounds: np.ndarray,
    converged: np.ndarray,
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
    state, fresh = steps.new_state(scratch, users), steps.new_state(scratch, users)
    for field in range(4):
        state.objective[field] = fresh.objective[field] = real(hardware[field])
    state.objective[steps.SE_WEIGHT] = real(0.0 if for_ee else 1.0)
    state.objective[steps.EE_WEIGHT] = real(1.0 if for_ee else 0.0)
    lanes = new_vector(scratch, 5)
    gamma, busy, utility, fresh_price, inner = 0, 1, 2, 3, 4
    channel, within, previous = np.full(LANES, -1), np.zeros(LANES, np.int64), np.empty(LANES)

    waiting = 0
    while True:
        for lane in range(LANES):
            if channel[lane] < 0 and waiting < count:
                if waiting % LANES == 0:
                    for place in range(LANES):
                        put_matrix(G, min(waiting + place, count - 1), fresh.G, place)
                    paper_start(fresh)
                move_matrix(fresh.G, waiting % LANES, state.G, lane)
                move_matrix(fresh.Y, waiting % LANES, state.Y, lane)
                move_vector(fresh.s, waiting % LANES, state.s, lane)
                channel[lane], within[lane], lanes[busy, lane] = waiting, -1, 1.0
                rounds[waiting], scores[waiting, ITERATIONS] = 0, 0
                waiting += 1
        if channel.max() < 0:
            return True

        rate, power = steps.measure(state)
        lanes[utility] = steps.utility(state.objective, rate, power)
        lanes[fresh_price] = steps.price(state.objective, rate, power)
        transmit = hardware[steps.ALPHA] * sum_of_squares(state.s)
        lanes[inner] = users - rate + lanes[gamma] * transmit
        for lane in range(LANES):
            n = channel[lane]
            if n < 0:
                continue
            within[lane] += 1
            reached, value = lanes[utility, lane], lanes[inner, lane]
            if within[lane] > 0:
                scores[n, ITERATIONS] += 1
                is_settled = abs(value - previous[lane]) <= tolerance * abs(value)
                if not is_settled and within[lane] < most_iterations:
                    previous[lane] = value
                    continue
                before = history[n, rounds[n]]
                rounds[n] += 1
                converged[n] = abs(reached - before) <= tolerance * before
                converged[n] |= not for_ee and within[lane] < most_iterations
                if converged[n] or rounds[n] == history.shape[1] - 1:
                    get_matrix(state.Y, lane, Y, 0)
                    get_vector(state.s, lane, s, 0)
                    finish_design(H, n, gram, G, n, Y, s, 0, hardware, W, scores, n)
                    channel[lane], lanes[busy, lane] = -1, 0.0
            history[n, rounds[n]], lanes[gamma, lane] = reached, lanes[fresh_price, lane]
            within[lane], previous[lane] = 0, np.inf
        _wmmse_iteration(state, lanes[gamma], lanes[busy], pgd_steps)
