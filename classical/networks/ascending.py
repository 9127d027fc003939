"""The runs of a tuning from its openings, in the kernel or in PyTorch."""

from functools import partial
from typing import NamedTuple

import numpy as np
import torch

from classical.band import ascent
from classical.band.compiled import MilacBatch
from classical.band.kernels.circuit import laws
from classical.band.kernels.tuning import Analog, Starts, tuned_from
from classical.band.search import best_runs
from classical.comparing import Narrowband
from classical.iterating import Search
from classical.networks.starts import Opening, first_controls, water_level
from classical.objective import Objective
from classical.outer import mapped, take
from classical.policies import Constants
from classical.reduced.floors import muted_sets
from classical.reduced.kernels.objective import ALPHA, BUDGET, SE_WORTH, rows_for, user_columns
from milac import System
from milac.arrays import Array, abs2, diagonal, is_tensor, like, namespace, to_numpy
from milac.checking import Checked
from milac.circuit.layout import Layout
from milac.circuit.lossy import band_frequencies
from milac.circuit.parts import Part
from milac.circuit.tunable import PartNetwork

# Rough, as the parts' losses move the optimum far more than further iterations would.
IDEAL = Search(ascent.Ascent(), Constants(ascent.STEPS, 15), range(15), 1e-3, screening=3)

# With more power the ideal design serves more users, and a sparse network may fail to part them.
# So for EE, tunings start under each of these limits on the amplifiers' draw, in static powers.
# None depends on the budget, and so no budget has a luckier start than a higher one.
OPENING_DRAWS = (100.0, 0.5, 0.1)
BINDING = 0.99  # of a limit or the budget: a tuning that spends more goes on under the budget


class Bench(NamedTuple):
    """What stays the same while a batch is tuned."""

    layout: Layout
    part: Part
    system: System
    threads: int | None = None
    narrowband: Narrowband | None = None  # seeds the ideal design; it is for a full network
    opening_draws: tuple[float, ...] = OPENING_DRAWS
    is_patient: bool = False  # a run that used all its layers goes on, whatever it spends

    @classmethod
    def of(cls, problem: Checked, threads: int | None) -> "Bench":
        assert problem.layout and problem.part
        return cls(problem.layout, problem.part, problem.system, threads)

    def bound(self, search: Search, subcarriers: int, opening: Opening) -> Search:
        """With its `Tuning` on this bench."""
        network = PartNetwork(self.layout, self.part, band_frequencies(self.system, subcarriers))
        own = {"network": network, "layout": self.layout, "part": network.part, "opening": opening}
        return search._replace(iteration=search.iteration.bound(**own, bounds=self.part.law.bounds))


class Tuned(NamedTuple):
    """Arrays of the same kind as H."""

    x: Array  # [samples, parts] controls times Z0
    p: Array  # [samples, M, K]
    F: Array  # [samples, M, N, K]
    depth: Array
    value: Array  # as in `classical.band.link.meeting_floors`
    needs: Array


def opening_at(
    H: Array, table: np.ndarray, F: Array, p: Array, x: Array, is_free: np.ndarray
) -> Opening:
    """From a design with F [samples, 1 or M, N, K] and p [samples, M, K]."""
    F, p, x, table = (like(each, H) for each in (F, p, x, table))
    g, priorities = abs2(diagonal(H @ F)).mean(1), user_columns(table, "priorities")
    level = water_level(g, p.mean(1), priorities, table[:, ALPHA, None])
    return Opening(x, namespace(H).broadcast_to(p, H.shape[:3]), level, is_free)


def resumed(H: Array, table: np.ndarray, found: Tuned) -> Opening:
    """The one start at `found`, which may be for a single subcarrier or a higher budget."""
    p, is_free = like(found.p, H), np.ones(found.x.shape, bool)
    excess = (p.mean(1).sum(-1) / like(table[:, BUDGET], H)).clip(min=1)[:, None, None]
    return opening_at(H, table, found.F, p / excess, found.x[:, None], is_free)


def ideal_batch(H: np.ndarray, bench: Bench) -> MilacBatch:
    """The rough solver of a lossless network, for H [samples, M, K, N]."""
    muted = muted_sets(H.shape[2])
    search = IDEAL._replace(muted=muted, starts=len(muted), narrowband=bench.narrowband)
    return MilacBatch(H, bench.system, search, bench.threads)


def ideal_opening(H: Array, table: np.ndarray, bench: Bench, starts: int) -> Opening:
    """From a lossless network's design for the same objectives."""
    batch = ideal_batch(H := to_numpy(H), bench)
    F, D, *_ = batch.attempt(table, batch.seeds(Objective.from_table(table))[1]).state
    p = abs2(diagonal(D))
    x = first_controls(F, p.mean(1), bench.layout, bench.part.law, starts)
    opening = opening_at(H, table, F[:, None], p, x, np.ones(x.shape[::2], bool))
    return opening._replace(is_first=True)


def ascended(
    H: Array,
    table: np.ndarray,
    bench: Bench,
    opening: Opening,
    search: Search,
    seed: Opening | None = None,
) -> Tuned:
    """For H [samples, M, K, N] and a table of objectives, under all its floors.

    The result is never below the one start of `seed`.
    """
    (samples, subcarriers, *_), layout = H.shape, bench.layout
    if is_tensor(H) or not search.is_compiled:
        batch = H if is_tensor(H) else torch.tensor(H)
        problem = batch, Objective.from_table(table).in_torch(samples)
        with torch.set_grad_enabled(is_tensor(H) and torch.is_grad_enabled()):
            bound = partial(bench.bound, search, subcarriers)
            seeds = seed and bound(seed).iteration.starts(*problem, search)[1]
            search = bound(opening)
            runs = best_runs(*problem, search, seeds)
            (x, _, p), F = runs.kept[:3], search.iteration.analog(runs.kept.x, runs.kept.fixed)
        return Tuned(*(like(v, H) for v in (x, p, F, runs.depth, runs.best, runs.now.p.mean(1))))

    law, frequencies = bench.part.law, band_frequencies(bench.system, subcarriers)
    bounds, table_of_laws = law.bounds, laws(bench.part, frequencies)
    analog = Analog(
        layout.slots,
        layout.table_size,
        *bounds,
        table_of_laws,
        layout.hub,
        layout.leaves,
        layout.width,
    )
    openings = [opening] if seed is None else [seed, opening]
    shaped = [search.iteration._shaped(each, layout, bench.part) for each in openings]
    sample, starts = _starts(table, openings, *map(np.hstack, zip(*shaped, strict=True)))
    found = tuned_from(H, table, analog, search, sample, starts, opening.is_free, bench.threads)
    return Tuned(*found[:-1])


def _starts(
    table: np.ndarray, openings: list[Opening], x: np.ndarray, scales: np.ndarray
) -> tuple[np.ndarray, Starts]:
    """The kernel's rows, with their samples. Of two openings, the first is the seed."""
    samples, count, parts = x.shape
    sample, place = np.divmod(np.arange(samples * count), count)
    is_seed = (place == 0) & (len(openings) > 1)
    first, last = openings[0], openings[-1]
    p = np.where(is_seed[:, None, None], first.p[sample], last.p[sample])
    level = np.where(is_seed, first.level[sample], last.level[sample])
    worth = user_columns(table, "priorities")[sample % len(table)] * level[:, None]
    rows = x.reshape(-1, parts), scales.reshape(-1, parts), p, worth
    x, scales, p, worth = map(np.ascontiguousarray, rows)
    no_mixing, ones = np.empty((len(x), 0, 0), complex), np.ones(len(x))
    return sample, Starts(x, scales, no_mixing, p, p, worth, level, ones, is_seed)


def continued(
    H: Array, table: np.ndarray, bench: Bench, search: Search, rows: np.ndarray, found: Tuned
) -> Tuned:
    """The second half of the layers once more, from `found` for those rows of the batch."""
    problem = H[rows], rows_for(table, rows)
    rest = search._replace(layers=search.layers[len(search.layers) // 2 :], screening=1)
    return ascended(*problem, bench, resumed(*problem, found), rest)


def opened(H: Array, table: np.ndarray, bench: Bench, search: Search) -> Tuned:
    """The best tuning for H [samples, M, K, N] and a table of objectives, under all its floors."""

    def from_ideal(own: np.ndarray, seed: Opening | None = None) -> Tuned:
        return ascended(H, own, bench, ideal_opening(H, own, bench, search.starts), search, seed)

    if H.shape[1] > 1:
        flat = MilacBatch(to_numpy(H), bench.system, IDEAL, bench.threads).flattened()[:, None]
        seed = resumed(H, table, opened(flat, table, bench, search))
        return from_ideal(table, seed)

    def from_draw(draw: float) -> Tuned:
        limited = Objective.from_table(table.copy())
        limited.budget[:] = draw * limited.balanced_power
        first, least = from_ideal(limited.table()), np.minimum(limited.budget, table[:, BUDGET])
        is_held = to_numpy(first.p).mean(1).sum(-1) > BINDING * least
        # Else a lower budget would have more layers, and could win by them.
        is_held |= bench.is_patient & (to_numpy(first.depth) == len(search.layers))
        if not len(rows := np.flatnonzero(is_held | to_numpy(first.value < 0))):
            return first
        last = continued(H, table, bench, search, rows, take(first, rows))
        return with_rows(first, rows, last)._replace(depth=first.depth)

    if table[0, SE_WORTH] > 0:
        return from_ideal(table)
    return best_of([*map(from_draw, bench.opening_draws)])


def best_of(found: list[Tuned]) -> Tuned:
    """For each sample."""
    if len(found) == 1:
        return found[0]
    winner = np.argmax([to_numpy(each.value) for each in found], 0)
    return _picked(found, winner * len(winner) + np.arange(len(winner)))


def with_rows(whole: Tuned, rows: np.ndarray, part: Tuned) -> Tuned:
    source = np.arange(len(whole.x))
    source[rows] = len(whole.x) + np.arange(len(rows))
    return _picked([whole, part], source)


def _picked(batches: list[Tuned], rows: np.ndarray) -> Tuned:
    """Those rows of the batches laid end to end."""
    xp = namespace(batches[0].x)
    picked: Tuned = mapped(lambda *parts: xp.concatenate(parts)[rows], *batches)
    return picked
