"""The paper's solver for a MiLAC: Dinkelbach, WMMSE and projected gradient descent."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np
import torch
from torch import Tensor

from classical.band import ascent
from classical.band import solving as band
from classical.comparing import Narrowband, better, or_unasked, utility_of
from classical.etas import at_etas, chosen_eta
from classical.minorisers import TINY, rate_minoriser
from classical.objective import Objective
from classical.outer import Limits, Progress, Scheme, dinkelbach_rounds
from classical.reduced import floors, searching, updates
from classical.reduced.kernels import dinkelbach as compiled
from classical.reduced.kernels.designs import design_from, new_results, solve_in_chunks
from classical.reduced.kernels.objective import EE_WORTH, SE_WORTH, objective_table, rows_for
from classical.reduced.problem import Point, beamformer, gram_root, milac_objective
from classical.reduced.realising import realised
from classical.reduced.starts import paper_start
from classical.vector.lanes import LANES
from classical.vector.views import new_scratch
from classical.waking import waking
from milac import Design, System, score
from milac.architectures import MILAC
from milac.arrays import Array, checked_channels
from milac.checking import Checked, checked_problem
from milac.circuit.orthonormal import for_topology
from milac.demands import with_demands
from milac.scoring import behind_the_array

RESTART_GAIN = 1e-3  # a smaller lead is the same optimum, more finely polished


class _State(NamedTuple):
    G: Tensor
    Y: Tensor
    s: Tensor
    was_cut: Tensor  # [samples] whether a Y-subproblem was left unsolved


def _measure(state: _State, objective: Objective) -> tuple[Tensor, Tensor]:
    bound = rate_minoriser(state.G @ state.Y * state.s[:, None], objective.alpha)
    return bound.rates, state.s.square().sum(-1)


def wmmse_iteration(
    state: _State, objective: Objective, gamma: Tensor, pgd_steps: int | None
) -> _State:
    """One pass of Algorithm 1: receivers and weights, p, then PGD on Y until it stands still.

    Without a limit, PGD has Nesterov's momentum, dropped whenever it points uphill. That has the
    same minimiser, and never ends above the value that it started from.
    """
    G, Y, s, was_cut = state
    Z = G @ Y
    bound = rate_minoriser(Z * s[:, None], objective.alpha).prioritised(objective.priorities)
    a, b = updates.power_coefficients(Z, bound, gamma)
    s = updates.budgeted_amplitudes(a, b, objective.budget, updates.EXACT_NEWTON_STEPS)
    step = 1 / updates.lipschitz(G, s, bound)
    ahead, streak, moving = Y, torch.zeros_like(step), torch.ones_like(was_cut)
    for _ in range(pgd_steps or updates.MOST_PGD_STEPS):
        moved = updates.pgd_step(ahead, updates.gradient(G, G @ ahead, s, bound), step)
        descent, stride = moved - ahead, moved - Y
        Y = torch.where(moving[:, None, None], moved, Y)
        moving &= torch.linalg.matrix_norm(descent) >= updates.PGD_TOLERANCE
        if not moving.any():
            break
        if pgd_steps is None:
            streak = (streak + 1) * ((descent.conj() * stride).real.sum((1, 2)) > 0)
        ahead = Y + (streak / (streak + 3))[:, None, None] * stride
    return _State(G, Y, s, was_cut | moving)


def dinkelbach(
    H: Array,
    system: System | None = None,
    *,
    maximise: Literal["ee", "se"] = "ee",
    weight: Any = None,
    priorities: Any = None,
    min_rates: Any = None,
    limits: Limits | None = None,
    backend: Literal["compiled", "torch"] = "compiled",
    threads: int | None = None,
    restarts: bool | None = None,
    coupling: Array = None,
) -> Design:
    """Algorithms 1 and 2 from the paper's start, for H [K, N] or [samples, K, N].

    `history` holds the EE in bit/J after each round, or the SE for maximise="se", which is
    Algorithm 1 at price zero. Both backends take the same steps. Each Y-subproblem is solved to
    convergence; where `limits.pgd_steps` cuts one short, the stop reason is "PGD step limit".

    The paper's start can end far under the optimum, on the wrong set of users. So `restarts` tries
    other sets, and one that gains over 0.1% is the last round. That is the default, unless
    `limits` cuts the run short. `restarts=False` is the paper's solver as published.

    `weight` is eta, in place of `maximise`. With minimum rates or priorities the iteration is that
    of `classical.reduced.splitting`, and for H [samples, subcarriers, K, N] that of
    `classical.band.ascent`. Both update the price each time, and have no rounds.
    """
    limits, eta = limits or Limits(), chosen_eta(maximise, weight)
    if backend not in ("compiled", "torch"):
        raise ValueError(f'backend must be "compiled" or "torch", not {backend!r}')
    if restarts not in (None, True, False):
        raise ValueError(f"restarts must be True, False or None, not {restarts!r}")
    restarts = not limits.cuts_short if restarts is None else restarts
    problem = checked_problem(H, system, eta, MILAC, priorities, min_rates, coupling, is_lazy=True)
    solver = Dinkelbach(problem.system, limits, backend == "torch", threads, restarts)
    return _solve(problem, solver, weight is None)


@waking
@behind_the_array
def _solve(problem: Checked, solver: "Dinkelbach", is_an_end: bool) -> Design:
    H, system, demands, limits = problem.H, problem.system, problem.demands, solver.limits
    solver = replace(solver, system=system)
    splits = demands is not None and demands.are_uneven
    if splits and limits.pgd_steps:
        raise ValueError(
            "limits.pgd_steps does not combine with min_rates or priorities: no PGD runs"
        )
    if "band" in problem.features:
        search = band.converging_search(ascent.Ascent(), H.shape[-2], system, limits)._replace(
            narrowband=solver if solver.restarts else None, is_compiled=not solver.is_eager
        )
        return band.solved(problem, search, solver.threads)
    if is_an_end and not (solver.is_eager or splits or solver.restarts or H.ndim == 4):
        table = objective_table(system, H.shape[1], H.shape[2], demands, problem.eta == 0)
        design = compiled_rounds(H, table, system, limits, solver.threads)
        return with_demands(for_topology(design, system), demands)
    return on_one_subcarrier(solver, problem)


def on_one_subcarrier(solve: Narrowband, problem: Checked) -> Design:
    """For H [samples, K, N], or with a single subcarrier, which the design then has too."""
    H, demands = problem.H, problem.demands
    narrow = checked_channels(H[:, 0] if H.ndim == 4 else H)
    plain = milac_objective(torch.from_numpy(narrow), problem.system).with_demands(demands)
    design = with_demands(at_etas(partial(solve, narrow), plain, problem.eta), demands)
    return band.one_subcarrier(design) if H.ndim == 4 else design


def as_published(H: Array, system: System | None = None, **options: Any) -> Design:
    """`dinkelbach` from the paper's start alone: the baseline for speed."""
    return dinkelbach(H, system, restarts=False, **options)


@dataclass(frozen=True)
class Dinkelbach:
    """`dinkelbach` with its options, as a `Narrowband` solver."""

    system: System
    limits: Limits = Limits()
    is_eager: bool = False
    threads: int | None = None
    restarts: bool = True

    def __call__(self, H: Array, objective: Objective) -> Design:
        H = checked_channels(H)

        def solve(each: Objective) -> Design:
            return realised(self.unrealised(H, each), each, self.system)

        return (or_unasked(solve) if self.restarts else solve)(objective.in_torch(len(H)))

    def unrealised(self, H: np.ndarray, objective: Objective) -> Design:
        """Before a stem makes its beams orthonormal."""
        system, limits, is_eager, threads = self.system, self.limits, self.is_eager, self.threads
        batch, table = torch.from_numpy(H), objective.table().numpy()
        if objective.has_uneven_demands():
            is_thorough = self.restarts and H.shape[1] <= floors.EXHAUSTIVE_USERS
            search = floors.converging_search(H.shape[1], *limits.without_rounds, is_thorough)
            design = (
                floors.eager_design(batch, objective, system, search).numpy()
                if is_eager
                else floors.compiled_design(H, table, system, search, threads)
            )
        elif is_eager:
            design = _eager_rounds(batch, objective, system, limits).numpy()
        else:
            design = compiled_rounds(H, table, system, limits, threads)
        if objective.floors.any() or not self.restarts:
            return design
        other = searching.searched(design, objective, system, searching.BRIEF, threads)
        return _with_last_round(design, better(design, other, objective, RESTART_GAIN), objective)


def _with_last_round(paper: Design, best: Design, objective: Objective) -> Design:
    """`best` with the paper's progress, and one more round where it is another design."""
    if paper.history is None:
        return best
    gain = ((utility_of(best, objective) + TINY) / (utility_of(paper, objective) + TINY)).numpy()
    has_risen = gain > 1 + RESTART_GAIN / 2
    best.rounds = paper.rounds + has_risen
    best.iterations = best.iterations + has_risen * paper.iterations
    steps = np.arange(best.rounds.max() + 1)
    held = paper.history[:, steps.clip(max=paper.history.shape[1] - 1)]
    best.history = np.where(steps > paper.rounds[:, None], held * gain[:, None], held)
    return best


def _eager_rounds(H: Tensor, objective: Objective, system: System, limits: Limits) -> Design:
    G, was_cut = gram_root(H), torch.zeros_like(objective.alpha, dtype=torch.bool)
    scheme = Scheme(_measure, partial(wmmse_iteration, pgd_steps=limits.pgd_steps))
    start = _State(G, *paper_start(G, objective), was_cut)
    (_, Y, s, was_cut), progress = dinkelbach_rounds(scheme, start, objective, H.shape[1], limits)
    design = score(H, beamformer(H, G, Point(Y, s)), s.square(), system)
    return progress.record(design, system, _end(objective.table().numpy()), was_cut.numpy())


def _end(objectives: np.ndarray) -> float:
    """The eta that `Progress.record` needs: 0 for EE, 1 for SE, and 0.5 for anything between."""
    return {(0, 1): 0.0, (1, 0): 1.0}.get((objectives[0, SE_WORTH], objectives[0, EE_WORTH]), 0.5)


def compiled_rounds(
    H: np.ndarray, objectives: np.ndarray, system: System, limits: Limits, threads: int | None
) -> Design:
    """Algorithm 2 for a table of objectives without floors."""
    samples, users, antennas = H.shape
    W, scores = new_results(samples, users, antennas)
    rounds, converged = np.empty(samples, np.int64), np.empty(samples, bool)
    history, was_cut = np.zeros((samples, limits.rounds + 1)), np.zeros(samples, bool)
    stopping = (limits.tolerance, limits.iterations, limits.pgd_steps or 0)

    def solve(channels: np.ndarray, part: slice) -> bool:
        outputs = (array[part] for array in (W, scores, rounds, converged, was_cut, history))
        problem = (channels, rows_for(objectives, part), system.bandwidth_hz)
        return bool(compiled.solve(*problem, *stopping, *outputs, new_scratch(users)))

    solve_in_chunks(solve, H, threads, least=4 * LANES)
    design = design_from(H, W, scores)
    progress = Progress(design.iterations, rounds, converged, history)
    return progress.record(design, system, _end(objectives), was_cut)
