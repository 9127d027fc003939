"""EE over the capacitances of a network of real parts, and over the stream powers."""

from functools import partial
from typing import NamedTuple

import numpy as np

from classical.admission import Attempts, admitted
from classical.band import solving as band
from classical.band.compiled import MilacBatch
from classical.band.link import least_shares
from classical.band.search import BREADTH, amplitudes
from classical.comparing import or_unasked
from classical.etas import at_etas
from classical.ideal.dinkelbach import Dinkelbach
from classical.iterating import Search
from classical.minorisers import TINY
from classical.networks.ascending import (
    IDEAL,
    Bench,
    Tuned,
    ascended,
    continued,
    opened,
    opening_at,
    resumed,
)
from classical.networks.iteration import Tuning
from classical.networks.rounding import REPAIR_ITERATIONS, on_levels
from classical.networks.stalling import or_again, run_on
from classical.networks.starts import KINDS, Opening
from classical.objective import Objective
from classical.outer import Limits
from classical.reduced.kernels.objective import problem_table
from classical.restarting import SHORT_PATIENCE, WARM_LAYERS, restarted, signature_of
from classical.standard_form import idle_twins, in_standard_form
from milac import Design
from milac.architectures import TunedMilac
from milac.arrays import Array, abs2, like, to_numpy, with_subcarriers
from milac.checking import Checked
from milac.circuit.network import Z0
from milac.circuit.ratings import RatingWarning, rating_notice, with_peak_volts
from milac.demands import Demands
from milac.scoring import behind_the_array
from milac.support.moved import moved_names
from milac.support.notices import warn_caller
from milac.support.overrides import with_fields

LIMITS = Limits(tolerance=3e-5, rounds=15)
ROUGH = Limits(tolerance=1e-3, rounds=10, iterations=10, pgd_steps=5)  # for the ideal start
SCREENING = 100  # iterations, as starts overtake each other late
FLOORED_WARM_LAYERS = 3 * WARM_LAYERS  # a weak user's null is slow to follow its channel
MOST_SHIFT = 0.1  # of a user's share of the power, from a warm start's channels to the new ones
MOST_MISMATCH = 0.2  # a tuning whose shares are this far from an ideal MiLAC's gets less patience


@behind_the_array
def solve(problem: Checked, limits: Limits | None = None, threads: int | None = None) -> Design:
    """To convergence, from six starts."""
    return tuned(problem, *_converging(Bench.of(problem, threads), limits or LIMITS))


def _converging(bench: Bench, limits: Limits) -> tuple[Bench, Search]:
    layout, part, system, threads = bench[:4]
    ideal = Dinkelbach(with_fields(system, topology="full"), ROUGH, threads=threads)
    search = band.converging_search(Tuning(), 1, system, limits)
    search = search._replace(starts=len(KINDS), screening=SCREENING)
    return Bench(layout, part, system, threads, ideal), search


def _on_levels(
    H: np.ndarray, table: np.ndarray, bench: Bench, found: Tuned, bits: int, search: Search
) -> Tuned:
    repair = search._replace(layers=search.layers[:REPAIR_ITERATIONS], screening=1)
    depth = found.depth

    def repaired(x: np.ndarray, is_free: np.ndarray) -> np.ndarray:
        nonlocal found
        opening = opening_at(H, table, found.F, found.p, x[:, None], is_free)
        found = ascended(H, table, bench, opening, repair)
        return np.asarray(found.x)

    x = on_levels(found.x, bench.layout, bench.part, bits, repaired)
    return found._replace(x=x, depth=depth)


def tuned(problem: Checked, bench: Bench, search: Search) -> Design:
    """A batch, with any search."""
    tuner, system, key = _Tuner(bench, search, problem.bits), bench.system, signature_of(problem)

    def cold(own: Checked) -> Design:
        def solve(H: Array, demands: Demands | None) -> Design:
            plain = Objective.from_table(problem_table(own._replace(demands=demands)))
            return at_etas(or_unasked(partial(tuner.anew, H)), plain, own.eta)

        return in_standard_form(
            solve, own.H, own.demands, system, bench.layout.treats_streams_alike
        )

    if (start := problem.start) is None:
        design = cold(problem)
    else:
        patience = tuner.patience(problem.H, start, Objective.from_table(problem_table(problem)))
        design = restarted(problem, cold, partial(tuner.onward, problem.H, start), key, patience)
    design.solved_for = key
    design = with_peak_volts(design, system, bench.part, bench.layout.ends)
    if notice := rating_notice(design, bench.part, bench.layout.ends):
        warn_caller(notice, RatingWarning)
    return design


class _Tuner(NamedTuple):
    """H is a batch, with or without subcarriers, and an objective has NumPy fields."""

    bench: Bench
    search: Search
    bits: int | None

    def warm_search(self, objective: Objective) -> Search:
        count = FLOORED_WARM_LAYERS if objective.has_floors() else WARM_LAYERS
        return self.search._replace(layers=self.search.layers[-count:], screening=1)

    def _under_all_floors(self, H: Array, table: np.ndarray, start: Opening | None = None) -> Tuned:
        """A `start` takes the place of all others, and gets only a few layers."""
        (bench, search, bits), objective = self, Objective.from_table(table)
        own = self.warm_search(objective) if start else search
        if start is None:
            found = opened(H, table, bench, search)
        else:
            found = ascended(H, table, bench, start, own)
        if search.solves_again and objective.has_floors():
            onward = partial(continued, H, table, bench, own)
            is_cut = to_numpy(found.depth) == len(own.layers)
            found = run_on(found, onward, is_cut & objective.floors.any(-1))
        return _on_levels(H, table, bench, found, bits, search) if bits else found

    def admitting(self, H: Array, objective: Objective) -> Design:
        """With as many floors as can be met."""
        wide = with_subcarriers(H)

        def attempt(sample: np.ndarray, own: Objective) -> Attempts:
            H = wide[sample]
            # A twin whose floor is dropped has lost its only claim.
            claims = Demands(to_numpy(own.priorities), to_numpy(own.floors))
            is_idle = idle_twins(to_numpy(H), claims)
            found = self._under_all_floors(H * like(~is_idle[:, None, :, None], H), own.table())
            return Attempts(found, found.value, found.needs)

        if not objective.has_floors():
            return self._design(H, self._under_all_floors(wide, objective.table()))
        whole = objective.for_each(len(H))
        found = admitted(attempt, whole, least_shares(to_numpy(wide), whole), BREADTH)
        return self._design(H, found)

    def anew(self, H: Array, objective: Objective) -> Design:
        design = self.admitting(H, objective)
        if self.search.solves_again and objective.has_floors():
            return or_again(H, objective, self.bench, design, self._thorough)
        return design

    def _thorough(self, H: np.ndarray, objective: Objective) -> Design:
        """The classical tuner on a small array. On a large one, all starts of the same layers."""
        bench, search, bits = self
        if bench.layout.is_crowded:
            classical = _Tuner(*_converging(bench, LIMITS), bits)
            return or_unasked(partial(classical.anew, H))(objective)
        search = search._replace(starts=len(KINDS), screening=max(1, len(search.layers) // 2))
        return _Tuner(bench, search, bits).admitting(H, objective)

    def patience(self, H: np.ndarray, start: Design, objective: Objective) -> np.ndarray:
        """[samples] for `restarted`, by how an ideal MiLAC shares its power, now and at the start.

        A tuning stays with its users, as the parts of a stream that is off lead nowhere.
        """
        bench, both = self.bench, np.concatenate([H, start.H])
        if both.ndim == 4:
            both = MilacBatch(both, bench.system, IDEAL, bench.threads).flattened()
        assert bench.narrowband is not None
        table = np.tile(objective.for_each(len(H)).table(), (2, 1))
        p = bench.narrowband(both, Objective.from_table(table)).p
        p = np.concatenate([p, start.p]).reshape(3, *start.p.shape)
        shares = p / (p.sum(-1, keepdims=True) + TINY)
        shift, mismatch = abs(shares[1:] - shares[0]).max(-1)
        is_patient = (mismatch < MOST_MISMATCH) & ~objective.floors.any(-1)
        return np.where(is_patient, 1.0, SHORT_PATIENCE) * (shift < MOST_SHIFT)

    def onward(self, H: np.ndarray, start: Design, objective: Objective) -> Design:
        """From an earlier tuning alone, under all floors."""
        (first, second), table = self.bench.layout.ends, objective.table()
        capacitance = start.capacitance[:, first, second]
        wide, F, D = map(with_subcarriers, (H, start.analog, start.baseband))
        part, p = self.bench.part, abs2(D).sum(-1)
        x = Z0 * part.control(capacitance).clip(part.law.lowest, part.law.highest)
        opening = resumed(wide, table, Tuned(x, p, F, None, None, None))
        design = self._design(H, self._under_all_floors(wide, table, opening))
        design.stop_reason = self.warm_search(objective).stop_reasons(design.iterations)
        return design

    def _design(self, H: Array, found: Tuned) -> Design:
        bench, is_band = self.bench, H.ndim == 4
        s = np.sqrt(found.p) if isinstance(found.p, np.ndarray) else amplitudes(found.p)
        F, D = found.F, s[..., None] * like(np.eye(H.shape[-2], dtype=complex), H)
        analog, baseband = (F, D) if is_band else (F[:, 0], D[:, 0])
        architecture = TunedMilac.of(len(bench.layout.slots), self.bits)
        design = architecture.score(H, analog, baseband, bench.system, is_band)
        design.capacitance = bench.layout.matrix(bench.part.capacitance(found.x / Z0))
        design.iterations, design.stop_reason = found.depth, self.search.stop_reasons(found.depth)
        return design


__getattr__ = moved_names(__name__)
