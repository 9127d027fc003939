"""Algorithm 3: the weighted-sum SE-EE tradeoff by successive convex approximation."""

import time
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from classical.ideal.dinkelbach import dinkelbach
from classical.minorisers import TINY, fraction_minoriser
from classical.objective import Objective
from classical.outer import Limits
from classical.power_control import Gains, meeting_floors, thresholds
from classical.reduced import updates
from classical.reduced.problem import (
    Point,
    beamformer,
    gram_root,
    milac_objective,
    reduced_point,
    standing,
)
from classical.reduced.projection import projection
from classical.reduced.realising import realised
from classical.waking import waking
from milac import Design, System, score
from milac.architectures import MILAC
from milac.arrays import Array, checked_channels
from milac.checking import Checked, checked_problem
from milac.demands import Demands, checked_etas, with_demands
from milac.design import concatenate, stack
from milac.scoring import behind_the_array
from milac.support.notices import warn_caller

MAX_USERS = 16  # an interior-point step costs O(K^6)
MAX_PASSES = 4
OFF_SHARE = 1e-8  # of the sum rate; below it a user has u = 0, which no iteration can undo


class Climb(NamedTuple):
    """Where SCA ended for one channel and eta."""

    point: Point
    rates: Tensor  # [1, K]
    total_power: Tensor  # [1]
    history: list[float]
    stop_reason: str
    floors: Tensor  # [1, K] those that it keeps

    def utility(self, objective: Objective) -> float:
        return float(objective.utility(self.rates, self.total_power))


def _convex_step(G: Tensor, objective: Objective, point: Point) -> Point | str:
    """Refresh both minorisers at `point` and maximise them: a feasible point, or why not."""
    # CVXPY takes a second to import.
    from classical.convex.sca_subproblem import FloorCones, Surrogate, subproblem

    bound, total_power, utility, _ = standing(G, objective, point)
    rate, alpha = objective.rate(bound.rates), objective.alpha
    c, d = fraction_minoriser(rate, total_power)
    ee, p_sum = rate / total_power, point.s.square().sum()

    # The users that are on, in an orthonormal basis of their channels.
    on = (bound.rates[0] > OFF_SHARE * rate) | (objective.floors[0] > 0)
    basis = torch.linalg.qr(G[0, on].mH).Q
    root, z = G[0, on] @ basis * p_sum.sqrt(), bound.z[0, on, None]
    V = basis.mH @ (point.Y * point.s)[0][:, on] / p_sum.sqrt()
    pull = torch.diag((bound.omega * bound.u).conj()[0, on])
    surrogate = Surrogate(
        incumbent=V.numpy(),
        slope=(2 * alpha / rate * root.mH @ (pull - z * (root @ V))).numpy(),
        curvature=((alpha * z / rate).sqrt() * root).numpy(),
        tangent=(float(c * rate.sqrt() / ee), float(d * total_power / ee)),
        shares=(
            float(objective.se_worth * rate / utility),
            float(objective.ee_worth * ee / utility),
        ),
        static=float(objective.static / total_power),
        budget=float(objective.budget / p_sum),
    )
    if has_floors := bool(objective.floors.any()):
        t = thresholds(objective.floors[0, on], 1 - alpha).sqrt()
        scale = torch.where(t > 0, 1 / (root @ V).diagonal(), 0)
        cones = scale[:, None] * root, t, t * scale.abs() / alpha.sqrt(), (t == 0).double()
        surrogate = surrogate._replace(floors=FloorCones(*(each.numpy() for each in cones)))
    solution = subproblem(int(on.sum()), has_floors).solve(surrogate)
    if isinstance(solution, str):
        return solution

    # The solver meets the constraints only to its tolerance.
    V, p = map(torch.from_numpy, solution)
    amplitudes = p.clamp(min=1e-12).sqrt()
    Y, s = torch.zeros_like(point.Y), torch.zeros_like(point.s)
    Y[0][:, on], s[0, on] = basis @ V / amplitudes, amplitudes * p_sum.sqrt()
    Y, s = projection(Y), updates.within_budget(s, objective.budget)
    if not has_floors:
        return Point(Y, s)
    p, value = meeting_floors(Gains.of_milac(G @ Y, alpha), objective, s.square())
    return Point(Y, p.sqrt()) if value >= 0 else "solve inaccurate"


def ascend(G: Tensor, objective: Objective, point: Point, limits: Limits) -> Climb:
    """SCA for one channel G [1, K, K]. A solve that fails or loses utility keeps the incumbent.

    `point` must meet the objective's floors, and every iterate then does.
    """
    now = standing(G, objective, point)
    history, reason = [float(now.utility)], "iteration limit"
    for _ in range(limits.iterations):
        is_heard = objective.rate(now.bound.rates) > TINY**0.5
        moved = _convex_step(G, objective, point) if is_heard else point
        if isinstance(moved, str):
            history.append(history[-1])
            reason = moved
            break
        reached = standing(G, objective, moved)
        utility = float(reached.utility)
        if utility > history[-1]:
            point, now = moved, reached
        history.append(max(utility, history[-1]))
        if history[-1] - history[-2] <= limits.tolerance * history[-2]:
            reason = "converged"
            break
    return Climb(point, now.bound.rates, now.total_power, history, reason, objective.floors)


def _trace(
    H: Tensor, system: System, etas: list[float], limits: Limits, demands: Demands | None
) -> list[Design]:
    """The design at each eta, for one channel H [1, K, N]."""
    G, plain = gram_root(H), milac_objective(H, system).with_demands(demands)
    pool: list[Climb] = []
    spent, failures = dict.fromkeys(etas, 0), dict.fromkeys(etas, 0)
    own: dict[float, Climb] = {}

    def references() -> Tensor:
        ends = [max(ascent.utility(end) for ascent in pool) for end in (plain.for_se(), plain)]
        return torch.tensor(ends, dtype=torch.double)[:, None]

    def overtakes(ascent: Climb, eta: float, ends: Tensor) -> bool:
        objective = plain.at_eta(eta, *ends)
        return ascent.utility(objective) > own[eta].utility(objective) * (1 + limits.tolerance)

    def run(eta: float, start: Climb, ends: Tensor) -> Climb:
        objective = replace(plain.at_eta(eta, *ends), floors=start.floors)
        found = ascend(G, objective, start.point, limits)
        pool.append(found)
        spent[eta] += len(found.history) - 1
        failures[eta] += found.stop_reason.startswith("solve")
        if eta not in own or overtakes(found, eta, ends):
            own[eta] = found
        return found

    def leader(eta: float, ends: Tensor) -> Climb:
        objective = plain.at_eta(eta, *ends)
        return max(pool, key=lambda ascent: ascent.utility(objective))

    started = time.perf_counter()
    asked = demands._asdict() if demands else {}
    efficient, fastest = (dinkelbach(H, system, weight=end, **asked) for end in (0.0, 1.0))
    for pair in ((efficient, fastest), (fastest, efficient)):
        end = max(pair, key=lambda each: int(each.meets_floor.sum()))  # more floors come first
        point = reduced_point(H, G, end.W, end.p)
        bound, total_power, *_ = standing(G, plain, point)
        pool.append(
            Climb(point, bound.rates, total_power, [], "converged", plain.floors * end.meets_floor)
        )

    # Users that are off stay off, and the utility can peak twice, so the first passes walk the
    # grid from each end, every eta starting from its neighbour.
    grid = sorted(set(etas))
    for start, order in ((pool[0], grid), (pool[1], grid[::-1])):
        ends = references()
        for eta in order:
            start = run(eta, start, ends)
    for _ in range(MAX_PASSES - 2):  # recalibrate until the references and the winners stand
        moved = not torch.allclose(references(), ends, rtol=limits.tolerance, atol=0)
        if not moved and not any(overtakes(leader(eta, ends), eta, ends) for eta in grid):
            break
        ends = references()
        for eta in grid:
            run(eta, leader(eta, ends), ends)

    designs, ends = [], references()
    for eta in etas:
        point = leader(eta, ends).point
        design = score(H, beamformer(H, G, point), point.s.square(), system).numpy()
        design = realised(design, plain.at_eta(eta, *ends), system)
        design.iterations, design.failed_solves = np.array([spent[eta]]), np.array([failures[eta]])
        design.stop_reason = np.array([own[eta].stop_reason])
        design.history = np.array([own[eta].history])
        design.seconds = np.array([time.perf_counter() - started])
        designs.append(design)
    return designs


def check_users(users: int, solver: str = "SCA") -> None:
    if users > MAX_USERS:
        raise ValueError(f"{solver} takes at most {MAX_USERS} users, not K = {users}")


@MILAC.solved_by
def sca(
    H: Array,
    system: System | None = None,
    weight: Any = 0.5,
    *,
    priorities: Any = None,
    min_rates: Any = None,
    limits: Limits | None = None,
    coupling: Array = None,
) -> Design:
    """Maximise eta R / R_ref + (1 - eta) EE / EE_ref for H [K, N] or [samples, K, N].

    `weight` is eta: 0 is EE and 1 is SE. A list adds an axis after the samples, and its weights
    warm-start each other. The references start at Algorithms 1 and 2's results and rise to the
    best that any weight attains. For one weight, `history` is the utility after each solve of
    the best ascent. Of `limits`, the tolerance and the iterations apply.

    R weighs the rates by `priorities`. Of `min_rates`, each ascent keeps those that its
    start from `dinkelbach` meets.
    """
    problem = checked_problem(H, system, weight, MILAC, priorities, min_rates, coupling)
    return _solve(problem, limits)


@waking
@behind_the_array
def _solve(problem: Checked, limits: Limits | None) -> Design:
    system, demands, channels = problem.system, problem.demands, checked_channels(problem.H)
    etas = checked_etas(problem.eta)
    check_users(channels.shape[1])
    first = demands.take([0])._asdict() if demands else {}
    dinkelbach(channels[0], system, limits=Limits(rounds=1, iterations=1), **first)  # warm-up
    parts = []
    for index, channel in enumerate(torch.from_numpy(channels)):
        own = demands and demands.take([index])
        designs = _trace(channel[None], system, etas.tolist(), limits or Limits(), own)
        is_list = np.ndim(problem.eta) > 0
        parts.append(
            stack([replace(each, history=None) for each in designs]) if is_list else designs[0]
        )
    design = concatenate(parts)
    if failed := int(design.failed_solves.sum()):
        warn_caller(
            f"{failed} of {design.iterations.sum()} SCA solves failed or were inaccurate, and kept "
            "their incumbent; see the design's failed_solves"
        )
    return with_demands(design, demands)
