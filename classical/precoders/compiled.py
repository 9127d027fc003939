"""The Python side of the kernel for `DigitalWmmse` and `HybridWmmse`."""

from typing import Any

import numpy as np
import torch

from classical.objective import Objective
from classical.outer import Limits, Progress, joined, take
from classical.precoders.iteration import Precoder, Wmmse
from classical.precoders.kernels.precoding import LINK_ROWS, Array, Precoding
from classical.precoders.kernels.rounds import Starts, run_each
from classical.vector.compiling import run_in_chunks
from classical.vector.planar import from_planes, to_planes, zero_planes

ENTRIES = 1 << 16  # of H, that are packed together


def _array(iteration: Any, state: Precoder, objectives: np.ndarray) -> Array:
    (_, users, antennas), chains = state.H.shape, state.baseband.shape[1]
    is_hybrid = bool(state.analog.shape[1])
    wiring = iteration.wiring.numpy().T if is_hybrid else np.empty((0, antennas))
    side = chains if is_hybrid else users
    return Array(
        users,
        chains,
        antennas,
        is_hybrid and bool(iteration.sums_chains),
        to_planes(wiring)[0],
        zero_planes(users, antennas),
        np.empty(objectives.shape[1]),
        np.empty((3, users)),
        zero_planes(1, chains)[0],
        zero_planes(users, chains),
        zero_planes(chains * is_hybrid, users),
        zero_planes(side, side),
        zero_planes(*wiring.shape),
    )


def _rounds(
    iteration: Wmmse, state: Precoder, objectives: np.ndarray, limits: Limits
) -> tuple[Precoder, Progress]:
    array, count = _array(iteration, state, objectives), len(objectives)
    is_hybrid, H = bool(len(array.wiring)), to_planes(state.H.numpy(force=True))
    F, B, last_F, last_B = (
        to_planes((each.mH if each.shape[1] else each).numpy(force=True))
        for each in (state.analog, state.baseband, state.last_analog, state.last_baseband)
    )
    E, form = (to_planes(each.numpy(force=True)) for each in (state.effective, state.form))
    link = np.zeros((count, *zero_planes(LINK_ROWS, array.users).shape[1:]))
    now = Precoding(F, B, E if is_hybrid else H, form, link)
    counts, history = np.zeros((2, count), np.int64), np.zeros((count, limits.rounds + 1))
    progress = Progress(counts[0], counts[1], np.zeros(count, bool), history)
    paces = state.streak.numpy().copy(), state.boost.numpy().copy()
    spare = Precoding(*(np.zeros((2, *each.shape[1:])) for each in now))
    starts = Starts(H, objectives, now, last_F, last_B, *paces, *progress)
    run_each(array, starts, spare, (float(limits.tolerance), int(limits.iterations)))

    def unpacked(planes: np.ndarray, like: torch.Tensor, is_adjoint: bool = True) -> torch.Tensor:
        if not like.shape[1]:
            return like
        found = torch.from_numpy(from_planes(planes, *(like.mT if is_adjoint else like).shape[1:]))
        return found.mH.resolve_conj().contiguous() if is_adjoint else found

    found = Precoder(
        state.H,
        unpacked(F, state.analog),
        unpacked(B, state.baseband),
        unpacked(E, state.effective, False),
        unpacked(form, state.form, False),
        unpacked(last_F, state.analog),
        unpacked(last_B, state.baseband),
        *map(torch.from_numpy, paces),
    )
    return found, progress


def compiled_rounds(
    iteration: Wmmse, state: Precoder, objective: Objective, limits: Limits
) -> tuple[Precoder, Progress]:
    """`classical.outer.dinkelbach_rounds`, for the stock objective."""
    table, size = objective.table().numpy(), max(1, ENTRIES // state.H[0].numel())

    def work(part: slice) -> list[tuple[Precoder, Progress]]:
        cuts = (slice(n, min(n + size, part.stop)) for n in range(part.start, part.stop, size))
        return [_rounds(iteration, take(state, cut), table[cut], limits) for cut in cuts]

    parts = run_in_chunks(work, len(table), None, least=16)
    found: tuple[Precoder, Progress] = joined([each for part in parts for each in part])
    return found
