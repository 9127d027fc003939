"""One run of the tuning from an opening, in the kernel or in PyTorch, on NumPy arrays."""

from typing import NamedTuple

import numpy as np
import torch

from classical.band import ascent
from classical.band import solving as band
from classical.band.network import flattened
from classical.band.search import Search, run
from classical.comparing import Narrowband
from classical.networks.kernels import tuning as compiled
from classical.networks.layout import Layout
from classical.networks.network import RealNetwork
from classical.networks.starts import Opening, first_controls, water_level
from classical.objective import Objective
from classical.reduced.floors import muted_sets
from classical.reduced.kernels.objective import ALPHA, rows_for, user_columns
from classical.vector.compiling import run_in_chunks
from milac import System
from milac.arrays import abs2, diagonal
from milac.circuit.lossy import band_frequencies
from milac.circuit.network import Z0
from milac.circuit.parts import Part

IDEAL_STEPS = ascent.STEPS.constant(15)
IDEAL_TOLERANCE, IDEAL_SCREENING = 1e-3, 3


def has_kernel(H: np.ndarray, table: np.ndarray) -> bool:
    return H.shape[1] == 1 and not user_columns(table, "floors").any()


class Bench(NamedTuple):
    """What stays the same while a batch is tuned."""

    layout: Layout
    part: Part
    system: System
    threads: int | None = None
    is_eager: bool = False
    narrowband: Narrowband | None = None  # seeds the ideal design; it is for a full network
    tries_lower_budgets: bool = True  # see `classical.networks.opening`
    compiled_search: Search | None = None  # a longer one, where the kernel makes that cheap

    def effort(self, search: Search, H: np.ndarray, table: np.ndarray) -> Search:
        return (self.compiled_search if has_kernel(H, table) else None) or search

    def family(self, subcarriers: int, opening: Opening) -> RealNetwork:
        frequencies = torch.from_numpy(band_frequencies(self.system, subcarriers))
        return RealNetwork(self.layout, self.part, frequencies, opening)


class Tuned(NamedTuple):
    x: np.ndarray  # [samples, parts] controls times Z0
    p: np.ndarray  # [samples, M, K]
    F: np.ndarray  # [samples, M, N, K]
    depth: np.ndarray
    value: np.ndarray  # as in `classical.band.link.meeting_floors`
    needs: np.ndarray


def _objective(table: np.ndarray, samples: int) -> Objective:
    return Objective.from_table(torch.tensor(table).expand(samples, -1))


def opening_at(
    H: np.ndarray,
    table: np.ndarray,
    F: np.ndarray,
    p: np.ndarray,
    x: np.ndarray,
    is_free: np.ndarray,
) -> Opening:
    """From a design with F [samples, 1 or M, N, K] and p [samples, M, K]."""
    g, priorities = abs2(diagonal(H @ F)).mean(1), user_columns(table, "priorities")
    return Opening(x, p, water_level(g, p.mean(1), priorities, table[:, ALPHA, None]), is_free)


def resumed(H: np.ndarray, table: np.ndarray, found: Tuned) -> Opening:
    """The one start at `found`, which may be for a single subcarrier."""
    p, is_free = np.broadcast_to(found.p, H.shape[:3]), np.ones(found.x.shape, bool)
    return opening_at(H, table, found.F, p, found.x[:, None], is_free)


def ideal_opening(H: np.ndarray, table: np.ndarray, bench: Bench, starts: int) -> Opening:
    """From a lossless network's design for the same objectives."""
    muted = muted_sets(H.shape[2])
    search = Search(IDEAL_STEPS, IDEAL_TOLERANCE, IDEAL_SCREENING, muted, len(muted), False)
    if user_columns(table, "floors").any():
        family, batch, objective = ascent.Ascent(), torch.tensor(H), _objective(table, len(H))
        seeds = None
        if bench.narrowband is not None:
            seed = bench.narrowband(flattened(batch), objective).like(batch)
            seeds = family.seeded(batch, objective, search, seed)
        best = run(family, batch, objective, search, seeds).best
        F, p = best.F[:, : H.shape[3]].numpy(), best.p.numpy()
    else:
        ideal = band.compiled_design(
            H, table, bench.system, search, bench.threads, bench.narrowband
        )
        F, p = ideal.analog, abs2(diagonal(ideal.baseband))
    x = first_controls(F, p.mean(1), bench.layout, bench.part.law, starts)
    return opening_at(H, table, F[:, None], p, x, np.ones(x.shape[::2], bool))


def ascended(
    H: np.ndarray,
    table: np.ndarray,
    bench: Bench,
    opening: Opening,
    search: Search,
    seed: Opening | None = None,
) -> Tuned:
    """For H [samples, M, K, N] and a table of objectives, under all its floors.

    Over a band, the result is never below the one start of `seed`.
    """
    (samples, subcarriers, users, antennas), layout = H.shape, bench.layout
    if bench.is_eager or not has_kernel(H, table):
        family = bench.family(subcarriers, opening)
        problem = torch.tensor(H), _objective(table, samples), search
        with torch.no_grad():
            seeds = seed and bench.family(subcarriers, seed).starts(*problem)[1]
            best, value, layers, needs, _ = run(family, *problem, seeds)
            analog = family.analog(best.x, best.fixed)
        return Tuned(*(each.numpy() for each in (best.x, best.p, analog, layers, value, needs)))

    ohms, offset, loss, lowest, highest = bench.part.law
    law = np.array([ohms / Z0, offset * Z0, loss, lowest * Z0, highest * Z0])
    fixed = (law, *layout[2:], layout.table_size, *search[:3])
    x, p = np.empty((samples, len(layout.slots))), np.empty((samples, 1, users))
    F, depth = np.empty((samples, 1, antennas, users), complex), np.empty(samples, np.int64)
    values, given = np.empty(samples), [np.ascontiguousarray(each) for each in opening]

    def tune(part: slice) -> None:
        arrays = (each[part] for each in (*given, x, p, F, depth, values))
        compiled.tune(H[part], rows_for(table, part), *fixed, *arrays)

    run_in_chunks(tune, samples, bench.threads, least=2)
    return Tuned(x, p, F, depth, values, p[:, 0])
