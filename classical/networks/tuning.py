"""EE over the capacitances of a network of real parts, and over the stream powers."""

import warnings
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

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
from classical.networks.ascending import IDEAL, Bench, Tuned, ascended, opening_at, resumed
from classical.networks.limiting import SHARPNESSES
from classical.networks.network import RealNetwork
from classical.networks.refining import onward_search, refined
from classical.networks.rounding import REPAIR_ITERATIONS, on_levels
from classical.networks.starts import KINDS, Opening
from classical.objective import Objective
from classical.outer import Limits
from classical.reduced.kernels.objective import objective_table
from classical.restarting import problem_of, restarted
from classical.standard_form import idle_twins, in_standard_form
from milac import Design, System
from milac.architectures import TunedMilac
from milac.arrays import (
    Array,
    abs2,
    checked_channels,
    like,
    shaped_channels,
    to_numpy,
    with_subcarriers,
)
from milac.circuit.coupling import checked_coupling
from milac.circuit.layout import checked_layout
from milac.circuit.network import Z0
from milac.circuit.parts import Part, checked_bits, checked_part
from milac.circuit.ratings import RatingWarning, rating_notice, with_peak_volts
from milac.demands import Demands, checked_demands
from milac.support.overrides import with_fields
from milac.system import checked_system

LIMITS, EAGER_LIMITS = Limits(tolerance=3e-5, rounds=15), Limits(tolerance=3e-4, rounds=3)
ROUGH = Limits(tolerance=1e-3, rounds=10, iterations=10, pgd_steps=5)  # for the ideal start
SCREENING = 100  # iterations, as starts overtake each other late
MOST_SHIFT = 0.1  # of a user's share of the power, from a warm start's channels to the new ones
# A tuning whose shares are this far from an ideal MiLAC's gets this share of the usual drift.
MOST_MISMATCH, SHORT_PATIENCE = 0.2, 0.25


def checked_bench(
    H: Array,
    system: System | None,
    parts: Part | None,
    wiring: Any,
    threads: int | None,
    coupling: Array = None,
) -> Bench:
    system, (users, antennas) = checked_system(system), shaped_channels(H, band=True).shape[-2:]
    layout = checked_layout(wiring, users, antennas, system, coupling is not None)
    S = None if coupling is None else checked_coupling(coupling, antennas)
    return Bench(layout, checked_part(parts, system.carrier_hz), system, threads, coupling=S)


def _on_levels(
    H: np.ndarray, table: np.ndarray, bench: Bench, found: Tuned, bits: int, search: Search
) -> Tuned:
    repair = search._replace(layers=search.layers[:REPAIR_ITERATIONS], screening=1)
    bench, depth = (
        bench._replace(sharpness=SHARPNESSES[1]) if bench.part.max_volts else bench,
        found.depth,
    )

    def repaired(x: np.ndarray, is_free: np.ndarray) -> np.ndarray:
        nonlocal found
        opening = opening_at(H, table, found.F, found.p, x[:, None], is_free)
        found = ascended(H, table, bench, opening, repair)
        return np.asarray(found.x)

    x = on_levels(found.x, bench.layout, bench.part, bits, repaired)
    return found._replace(x=x, depth=depth)


def tuned(
    H: Array,
    bench: Bench,
    search: Search,
    bits: int | None,
    eta: Any,
    demands: Demands | None,
    start: Design | None = None,
) -> Design:
    """`tune` with any search, for a checked batch. A tensor gives a differentiable design."""
    tuner, system = _Tuner(bench, search, checked_bits(bits)), bench.system

    def cold(H: Array, eta: Any, demands: Demands | None) -> Design:
        def solve(H: Array, demands: Demands | None) -> Design:
            return at_etas(or_unasked(partial(tuner.anew, H)), tuner.objective(H, demands), eta)

        return in_standard_form(solve, H, demands, system, bench.layout.treats_streams_alike)

    S = None if bench.coupling is None else bench.coupling.tobytes()
    problem = problem_of(system, eta, bench.part.signature(), bench.layout.ends.tobytes(), bits, S)
    if start is None:
        design = cold(H, eta, demands)
    else:
        warm, plain = partial(tuner.onward, H, start), tuner.objective(H, demands)
        patience = tuner.patience(H, start, plain)
        checks = patience, problem, tuner.is_within_rating if bench.part.max_volts else None
        design = restarted(cold, warm, H, plain, eta, demands, start, *checks)
    design.coupling, design.solved_for = bench.coupling, problem
    design = with_peak_volts(design, system, bench.part, bench.layout.ends)
    if notice := rating_notice(design, bench.part, bench.layout.ends):
        warnings.warn(notice, RatingWarning, stacklevel=3)
    return design


class _Tuner(NamedTuple):
    """H is a batch, with or without subcarriers, and an objective has NumPy fields."""

    bench: Bench
    search: Search
    bits: int | None

    @property
    def architecture(self) -> TunedMilac:
        return TunedMilac.of(len(self.bench.layout.slots), self.bits)

    def objective(self, H: Array, demands: Demands | None) -> Objective:
        system, (users, antennas) = self.bench.system, H.shape[-2:]
        table = objective_table(system, users, antennas, demands, True, self.architecture)
        return Objective.from_table(table)

    def _under_all_floors(self, H: Array, table: np.ndarray, start: Opening | None = None) -> Tuned:
        bench, search, bits = self
        found = refined(H, table, bench, search, start)
        return _on_levels(H, table, bench, found, bits, search) if bits else found

    def anew(self, H: Array, objective: Objective) -> Design:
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
        return self._design(
            H, admitted(attempt, whole, least_shares(to_numpy(wide), whole), BREADTH)
        )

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
        return np.where(mismatch < MOST_MISMATCH, 1.0, SHORT_PATIENCE) * (shift < MOST_SHIFT)

    def onward(self, H: np.ndarray, start: Design, objective: Objective) -> Design:
        """From an earlier tuning alone, under all floors."""
        (first, second), table = self.bench.layout.ends, objective.table()
        capacitance = start.capacitance[:, first, second]
        if not (capacitance.all() and np.isfinite(capacitance.sum())):
            raise ValueError("start lacks parts of this wiring; it was tuned for another")
        wide, F, D = map(with_subcarriers, (H, start.analog, start.baseband))
        part, p = self.bench.part, abs2(D).sum(-1)
        x = Z0 * part.control(capacitance).clip(part.law.lowest, part.law.highest)
        opening = resumed(wide, table, Tuned(x, p, F, None, None, None))
        design = self._design(H, self._under_all_floors(wide, table, opening))
        design.stop_reason = onward_search(self.search).stop_reasons(design.iterations)
        return design

    def is_within_rating(self, design: Design) -> np.ndarray:
        """[samples]. A run that cannot meet its floors under the limit ends above it."""
        bench, behind = self.bench, replace(design, coupling=self.bench.coupling)
        peaks = with_peak_volts(behind, bench.system, bench.part, bench.layout.ends).peak_volts
        return np.asarray(peaks.max((1, 2)) <= bench.part.max_volts)

    def _design(self, H: Array, found: Tuned) -> Design:
        bench, is_band = self.bench, H.ndim == 4
        s = np.sqrt(found.p) if isinstance(found.p, np.ndarray) else amplitudes(found.p)
        F, D = found.F, s[..., None] * like(np.eye(H.shape[-2], dtype=complex), H)
        analog, baseband = (F, D) if is_band else (F[:, 0], D[:, 0])
        design = self.architecture.score(H, analog, baseband, bench.system, is_band)
        design.capacitance = bench.layout.matrix(bench.part.capacitance(found.x / Z0))
        effort = bench.effort(self.search, with_subcarriers(H))
        design.iterations, design.stop_reason = found.depth, effort.stop_reasons(found.depth)
        return design


def tune(
    H: Array,
    system: System | None = None,
    parts: Part | None = None,
    wiring: Any = "star",
    weight: Any = 0.0,
    *,
    control_bits: int | None = None,
    priorities: Any = None,
    min_rates: Any = None,
    coupling: Array = None,
    limits: Limits | None = None,
    threads: int | None = None,
) -> Design:
    """The capacitances and stream powers with the highest EE, by L-BFGS from six starts.

    H is [K, N], [samples, K, N] or [samples, subcarriers, K, N]; over a band, `analog` has an axis
    of subcarriers too. `parts` is a `milac.Varactor` (the default) or a `milac.FiniteQ`. `wiring`
    is "full", "stem", "star", a boolean matrix or a saved file. `control_bits` puts each part on
    2^bits levels, and scales its drive power by bits / 4. `coupling` is the array's [N, N]
    scattering matrix, and `analog` then holds the antennas' currents.
    """
    bench = checked_bench(H, system, parts, wiring, threads, coupling)
    ideal = Dinkelbach(with_fields(bench.system, topology="full"), ROUGH, threads=threads)
    converging = partial(band.converging_search, RealNetwork(), 1, bench.system)
    search = converging(limits or EAGER_LIMITS)._replace(starts=len(KINDS))
    longer = converging(limits or LIMITS)._replace(starts=len(KINDS), screening=SCREENING)
    bench = bench._replace(narrowband=ideal, compiled_search=longer)
    channels = checked_channels(H, band=True)
    demands = checked_demands(priorities, min_rates, channels.shape, bench.system)
    return tuned(channels, bench, search, control_bits, weight, demands).like(H)
