"""Accelerated ascent to a stationary point: the paper's steps with adaptive length and momentum."""

import numpy as np

from classical.reduced.kernels import updates
from classical.reduced.kernels.objective import price, utility
from classical.reduced.kernels.starts import water_filling_start
from classical.reduced.updates import NEWTON_STEPS
from classical.vector.compiling import kernel
from classical.vector.lanes import LANES, any_lane, maximum, minimum, real, where
from classical.vector.linalg import copy_where
from classical.vector.transfer import get_matrix, get_vector, put_matrix, put_vector
from classical.vector.views import new_matrix, new_vector, open_scratch

PATIENCE = 25  # iterations over which progress is judged
MAX_BOOST = 30.0


@kernel
def start_points(
    G: np.ndarray,
    objectives: np.ndarray,
    recipes: np.ndarray,
    Y: np.ndarray,
    s: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """Fill Y and s with the water-filling start of each recipe."""
    open_scratch(scratch)
    count, users = s.shape
    state = updates.new_state(scratch, users)
    recipe = new_vector(scratch, users + 2)
    for first in range(0, count, LANES):
        for lane in range(LANES):
            row = min(first + lane, count - 1)
            put_matrix(G, row, state.G, lane)
            put_vector(objectives, row, state.objective, lane)
            put_vector(recipes, row, recipe, lane)
        water_filling_start(state, recipe)
        for lane in range(min(LANES, count - first)):
            get_matrix(state.Y, lane, Y, first + lane)
            get_vector(state.s, lane, s, first + lane)


@kernel
def polish(
    G: np.ndarray,
    objectives: np.ndarray,
    Y: np.ndarray,
    s: np.ndarray,
    utilities: np.ndarray,
    iterations: np.ndarray,
    limit: int,
    tolerance: float,
    scratch: np.ndarray,
) -> None:
    """Improve each (Y, s) in place until PATIENCE iterations gain less than `tolerance`.

    A step that loses utility is undone, and the next is shorter and without momentum. The
    shortest is the paper's, which cannot lose.
    """
    open_scratch(scratch)
    count, users = s.shape
    state, overlaps = updates.new_state(scratch, users), new_vector(scratch, users * users)
    best_Y, best_s = new_matrix(scratch, users), new_vector(scratch, users)
    report = new_vector(scratch, 2)
    for first in range(0, count, LANES):
        for lane in range(LANES):
            row = min(first + lane, count - 1)
            put_matrix(G, row, state.G, lane)
            put_matrix(Y, row, state.Y, lane)
            put_vector(s, row, state.s, lane)
            put_vector(objectives, row, state.objective, lane)
        updates.load_overlaps(state.G, overlaps)
        best, judged = real(-1.0), real(-1.0)
        boost, streak, running, spent = real(1.0), real(-1.0), real(1.0), real(0.0)
        for iteration in range(limit + 1):
            rate, power = updates.measure(state)
            reached = where(running > 0.0, utility(state.objective, rate, power), best)
            copy_where(reached > best, state.Y, state.s, best_Y, best_s)
            lost = reached < best
            best = maximum(reached, best)
            if any_lane(lost):
                copy_where(lost, best_Y, best_s, state.Y, state.s)
                rate, power = updates.measure(state)
            if iteration % PATIENCE == 0:
                running = where(best > judged * (1.0 + tolerance), running, 0.0)
                judged = best
            if iteration == limit or not any_lane(running > 0.0):
                break
            spent += running
            boost = where(lost, maximum(0.6 * boost, 1.0), minimum(1.03 * boost, MAX_BOOST))
            streak = where(lost, 0.0, streak + 1.0)
            momentum = streak / (streak + 3.0)

            updates.power_coefficients(state, price(state.objective, rate, power))
            for k in range(users):
                updates.relax_coefficient(state, k, 1.0 + 0.5 * momentum * state.sinr[k], real(0.0))
            updates.budgeted_amplitudes(state, NEWTON_STEPS)
            updates.refresh_minoriser(state)
            step_size = boost / updates.lipschitz_bound(state, overlaps)
            updates.pgd_step(state, step_size, momentum)
        report[0], report[1] = best, spent
        for lane in range(min(LANES, count - first)):
            get_matrix(best_Y, lane, Y, first + lane)
            get_vector(best_s, lane, s, first + lane)
            utilities[first + lane] = report[0, lane]
            iterations[first + lane] = report[1, lane]
