"""`unfold.unrolling` on lanes. A lane takes the next start as soon as its own has stopped."""

from typing import NamedTuple

import numpy as np

from classical.minorisers import TINY
from classical.reduced.kernels import updates
from classical.reduced.kernels.objective import (
    BUDGET,
    EE_WORTH,
    SE_WORTH,
    balanced_power,
    utility,
)
from classical.reduced.kernels.selection import append_candidate_sets, rank_users
from classical.reduced.kernels.starts import paper_start, water_filling_start
from classical.vector.compiling import subroutine
from classical.vector.lanes import LANES, where
from classical.vector.linalg import copy_where
from classical.vector.transfer import (
    get_matrix,
    get_vector,
    move_matrix,
    move_vector,
    put_matrix,
    put_vector,
)
from classical.vector.views import new_matrix, new_vector, open_scratch
from unfold.kernels.layer import STEPS, layer, new_room
from unfold.unrolling import CALM_DIP, CALM_LAYERS, DECISIVE_LEAD

# Columns of `Tasks.outcome`.
OUTCOMES = 5
UTILITY, RATE, POWER, DEPTH, WINNER = range(OUTCOMES)


class Parameters(NamedTuple):
    """A network's parameters and settings."""

    scalars: np.ndarray
    encoder: np.ndarray
    decoder: np.ndarray
    candidates: int  # 0 stands for the paper's start
    keep_best: bool
    tolerance: float


class Tasks(NamedTuple):
    """Objectives on reduced channels, and room for the best point of each."""

    channel: np.ndarray  # [tasks] row of gram and G
    objective: np.ndarray  # [tasks, ...] rows of `Objective.table()`
    Y: np.ndarray
    s: np.ndarray
    outcome: np.ndarray  # [tasks, OUTCOMES]
    lead: np.ndarray  # [tasks]


class Starts(NamedTuple):
    """Room for the starts of some tasks."""

    owners: np.ndarray  # [starts] task
    recipes: np.ndarray  # [starts, K + 2]
    ranked: np.ndarray  # [K]


@subroutine
def _list_starts(
    gram: np.ndarray, tasks: Tasks, first: int, last: int, candidates: int, starts: Starts
) -> int:
    """Fill `starts`, and return their number."""
    (owners, recipes, ranked), count = starts, 0
    for task in range(first, last):
        tasks.outcome[task, UTILITY] = -1.0
        row, before, objective = tasks.channel[task], count, tasks.objective[task]
        rank_users(gram, row, objective, ranked)
        budget = objective[BUDGET]
        low, lead = min(budget, balanced_power(objective)), tasks.lead[task]
        at_low = objective[EE_WORTH] > 0 and lead < DECISIVE_LEAD
        at_high = objective[SE_WORTH] > 0 and lead > -DECISIVE_LEAD
        for wanted, guess in ((at_low, low), (at_high and not (at_low and low == budget), budget)):
            if wanted:
                count = append_candidate_sets(
                    gram, row, ranked, objective, guess, candidates, recipes, count
                )
        count = max(count, before + 1)
        for start in range(before, count):
            owners[start] = task
    return count


@subroutine
def unroll(
    gram: np.ndarray,
    G: np.ndarray,
    tasks: Tasks,
    first: int,
    last: int,
    parameters: Parameters,
    starts: Starts,
    scratch: np.ndarray,
) -> None:
    """Solve tasks[first:last]."""
    scalars, encoder, decoder, candidates, keep_best, tolerance = parameters
    channel, objective, Y, s, outcome, _ = tasks
    count, (owners, recipes, _) = _list_starts(gram, tasks, first, last, candidates, starts), starts
    users = G.shape[1]
    open_scratch(scratch)
    state, fresh = updates.new_state(scratch, users), updates.new_state(scratch, users)
    room, recipe = new_room(scratch, users, len(encoder)), new_vector(scratch, users + 2)
    kept_Y, kept_s = new_matrix(scratch, users), new_vector(scratch, users)
    kept, lanes = new_vector(scratch, 3), new_vector(scratch, 6)
    now, before, depth, calm, start, gain = 0, 1, 2, 3, 4, 5
    for lane in range(LANES):
        lanes[start, lane] = -1.0

    waiting, running = 0, 0
    while running or waiting < count:
        loaded = waiting
        for lane in range(LANES):
            if lanes[start, lane] < 0 and waiting < count:
                place = waiting % LANES
                if place == 0:
                    for ahead in range(min(LANES, count - waiting)):
                        task = owners[waiting + ahead]
                        put_matrix(G, channel[task], fresh.G, ahead)
                        put_vector(objective, task, fresh.objective, ahead)
                        put_vector(recipes, waiting + ahead, recipe, ahead)
                    if candidates:
                        water_filling_start(fresh, recipe)
                    else:
                        paper_start(fresh)
                move_vector(fresh.objective, place, state.objective, lane)
                move_matrix(fresh.G, place, state.G, lane)
                move_matrix(fresh.Y, place, state.Y, lane)
                move_matrix(fresh.Y, place, state.last_Y, lane)
                move_vector(fresh.s, place, state.s, lane)
                move_vector(fresh.s, place, state.last_s, lane)
                lanes[start, lane], lanes[depth, lane], lanes[calm, lane] = waiting, 0.0, 0.0
                kept[UTILITY, lane] = -1.0
                waiting, running = waiting + 1, running + 1
        if waiting > loaded:
            updates.load_overlaps(state.G, room.overlaps)

        rate, power = updates.measure(state)
        reached = utility(state.objective, rate, power)
        lanes[before], lanes[now] = where(lanes[depth] > 0.0, lanes[now], reached), reached
        taken = reached > (kept[UTILITY] if keep_best else reached - reached - 1.0)
        lanes[gain] = reached - kept[UTILITY]
        copy_where(taken, state.Y, state.s, kept_Y, kept_s)
        kept[UTILITY] = where(taken, reached, kept[UTILITY])
        kept[RATE], kept[POWER] = where(taken, rate, kept[RATE]), where(taken, power, kept[POWER])

        for lane in range(LANES):
            if lanes[start, lane] < 0:
                continue
            index, task = int(lanes[depth, lane]), owners[int(lanes[start, lane])]
            margin = tolerance * lanes[now, lane]
            is_calm = -CALM_DIP * margin < lanes[gain, lane] < margin
            lanes[calm, lane] = lanes[calm, lane] + 1.0 if is_calm and index > 0 else 0.0
            if index < len(scalars) and lanes[calm, lane] < CALM_LAYERS:
                for column in range(STEPS):
                    room.scalars[column, lane] = scalars[index, column]
                lanes[depth, lane] = index + 1.0
                continue
            lead = kept[UTILITY, lane] - outcome[task, UTILITY]
            if lead > 0 or (lead == 0 and lanes[start, lane] < outcome[task, WINNER]):
                get_matrix(kept_Y, lane, Y, task)
                get_vector(kept_s, lane, s, task)
                get_vector(kept, lane, outcome, task)
                outcome[task, DEPTH], outcome[task, WINNER] = index, lanes[start, lane]
            lanes[start, lane], running = -1.0, running - 1
        if running:
            progress = (reached - lanes[before]) / (reached + TINY)
            layer(state, room, encoder, decoder, rate, power, progress)
