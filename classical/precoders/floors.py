"""Digital and hybrid designs under priorities and rate floors.

Steps on the beams alternate with power control, whose prices q carry the floors' multipliers.
Every iterate gets the powers that meet the floors exactly, and a run keeps its best iterate.
"""

import math
import warnings
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from classical.admission import Attempts, admitted
from classical.comparing import or_unasked
from classical.demands import Demands
from classical.minorisers import TINY
from classical.objective import Objective
from classical.outer import Limits, choose, joined, take
from classical.power_control import Gains, Powers, balanced, meeting_floors, thresholds
from classical.precoders import multistart
from classical.precoders.iteration import Iteration, Precoder, Starts
from classical.precoders.steering import Beams, DigitalSteering, Steering
from classical.reduced.floors import muted_sets
from classical.reduced.problem import gains
from classical.reduced.starts import opening_power
from milac import Design, System
from milac.arrays import Array, checked_channels

# Iterations, and how many of the starts on a set of floors go on after them.
HEATS = ((8, 3), (24, 1))
TRIAL_ITERATIONS = 120  # further ones, for a set whose floors are still missed
ROUGH = Limits(tolerance=1e-3, rounds=4, iterations=6)
MOST_MUTED = 8  # starts that each hold one user at its floor
FILLINGS, STEERINGS = 3, 2  # of a start: without interference, and with it
DAMPING, LEAST_DAMPING = 0.8, 0.15
CALM_ITERATIONS, STALE_ITERATIONS = 5, 60
SHORT_TOLERANCE = 1e-3  # a run that misses its floors stops once it gains less than this
HOPELESS = -1e20  # no power meets the floors with these beams
CHUNK_ENTRIES = 2**17  # of H, that are solved together


class Run(NamedTuple):
    """The present iterate and the best one. It is flat, so that `take` applies."""

    analog: Tensor
    effective: Tensor
    form: Tensor
    directions: Tensor
    velocity: Tensor
    boost: Tensor
    p: Tensor
    q: Tensor
    mu: Tensor
    best_analog: Tensor
    best_baseband: Tensor
    best: Tensor  # as `meeting_floors` values it
    last: Tensor
    calm: Tensor  # iterations since the value last moved
    stale: Tensor  # iterations since the best value last rose
    depth: Tensor
    damping: Tensor  # [samples, 1] of power control
    floors: Tensor  # those that it enforces

    @classmethod
    def at(cls, beams: Beams, powers: Powers, heard: Gains, objective: Objective) -> "Run":
        p, value = meeting_floors(heard, objective, powers.p)
        value, zeros = value.nan_to_num(-torch.inf), torch.zeros_like(value, dtype=torch.long)
        baseband = beams.directions * p.sqrt()[:, None]
        progress = value, value, zeros, zeros, zeros, torch.full_like(p[:, :1], DAMPING)
        return cls(*beams, *powers, beams.analog, baseband, *progress, objective.floors)

    @property
    def beams(self) -> Beams:
        return Beams(*self[: len(Beams._fields)])

    @property
    def powers(self) -> Powers:
        return Powers(self.p, self.q, self.mu)


def _stepped(
    steering: Steering, H: Tensor, objective: Objective, run: Run, tolerance: float
) -> Run:
    beams = steering.moved(H, run.beams, run.powers, objective.alpha)
    heard = beams.gains(objective.alpha)
    powers = balanced(heard, objective, run.powers, run.damping, run.damping)
    new = Run.at(beams, powers, heard, objective)
    value = new.last
    allowed = torch.where(value >= 0, tolerance * value, SHORT_TOLERANCE * (-1 - value))
    is_calm = ((value - run.last).abs() <= allowed) & (value > HOPELESS)
    kept = new._replace(best_analog=run.best_analog, best_baseband=run.best_baseband, best=run.best)
    new = choose(value > run.best, new, kept)
    # Phases and prices can chase each other in a cycle, which shorter steps end.
    fell = (value >= 0) & (value < run.last - allowed)
    damping = run.damping * torch.where(fell, 0.8, 1.03)[:, None]
    return new._replace(
        calm=(run.calm + 1) * is_calm,
        stale=(run.stale + 1) * ((value >= 0) & (value <= run.best + allowed)),
        depth=run.depth + 1,
        damping=damping.clamp(LEAST_DAMPING, DAMPING),
    )


def _continued(
    steering: Steering,
    H: Tensor,
    objective: Objective,
    run: Run,
    limits: Limits,
    iterations: int,
    until_met: bool = False,
) -> Run:
    """Up to `iterations` more for each row, which leaves the batch once it has settled."""
    final, active = Run(*(part.clone() for part in run)), torch.arange(len(H))
    for index in range(iterations + 1):
        done = (run.calm >= CALM_ITERATIONS) | (run.depth >= limits.rounds * limits.iterations)
        done |= run.stale >= STALE_ITERATIONS
        done |= (index == iterations) | (until_met & (run.best >= 0))
        if until_met and index >= TRIAL_ITERATIONS // 4:
            done |= run.best < HOPELESS
        if done.any():
            for whole, part in zip(final, run, strict=True):
                whole[active[done]] = part[done]
            run, objective, H, active = (
                take(run, ~done),
                objective.take(~done),
                H[~done],
                active[~done],
            )
        if not len(active):
            break
        run = _stepped(steering, H, objective, run, limits.tolerance / 10)
    return final


def _opening(H: Tensor, objective: Objective) -> tuple[Tensor, Powers]:
    """A digital precoder W near its optimum, and its powers."""
    alpha, zeros = objective.alpha, 0 * objective.floors
    beams = Beams.of(Precoder.at(H, H.mH)).along(H.mH)
    heard = beams.gains(alpha)
    apart = heard._replace(cross=0 * heard.cross)
    guess = torch.where(objective.ee_worth > 0, opening_power(objective), objective.budget)
    strongest = (objective.priorities * apart.own).amax(-1)
    powers = Powers(zeros, zeros, strongest / (1 + strongest * guess) + TINY)
    for _ in range(FILLINGS):
        powers = balanced(apart, objective, powers)
    for _ in range(STEERINGS):
        beams = DigitalSteering().steered(beams, powers.q, alpha)
        powers = balanced(beams.gains(alpha), objective, powers)
    return beams.directions * powers.p.sqrt()[:, None], powers


def _floor_free(
    iteration: Iteration, starts: Starts, objective: Objective, limits: Limits
) -> Precoder:
    """The design that ignores the floors. It is only a start unless it nearly meets them."""
    rough, *_ = multistart.best_run(iteration, starts, objective, ROUGH)
    rates = iteration.link(rough, objective).bound(objective).rates
    is_near = (rates >= objective.floors / 2).all(-1)
    if is_near.any():
        sample, state = starts
        chosen = is_near[sample]
        fine, *_ = multistart.best_run(
            iteration, (sample[chosen], take(state, chosen)), objective, limits
        )
        rough = Precoder(*(a.index_put((is_near,), b) for a, b in zip(rough, fine, strict=True)))
    return rough


def _resumed(free: Precoder, objective: Objective) -> Run:
    """From the design without floors, with the prices of its dual uplink."""
    beams = Beams.of(free)
    p, beams = beams.lengths().clamp(min=0), beams.along(beams.directions)
    heard = beams.gains(objective.alpha)
    need = p / heard.noise(p)
    coupling = torch.eye(p.shape[1]) - need[..., None] * heard.cross.mT
    q = torch.linalg.solve_ex(coupling, need).result.nan_to_num().clamp(min=0)
    x = heard.own * need
    slopes = (1 - heard.beta) * heard.own / ((1 + x) * (1 + heard.beta * x))
    mu = (objective.priorities * slopes / (heard.noise(p) * heard.cost(q))).amax(-1) + TINY
    return Run.at(beams, Powers(p, q, mu), heard, objective)


def _starts(steering: Steering, H: Tensor, objective: Objective, free: Precoder) -> list[Run]:
    """Two users that compete have an optimum for either's lead, so each is muted in turn."""
    order = (objective.priorities * gains(H)).argsort(dim=-1, descending=True, stable=True)
    muted = torch.from_numpy(muted_sets(H.shape[1])[: MOST_MUTED + 1])[:, order.argsort(-1)]
    rows = torch.arange(len(H)).repeat(len(muted))
    each = objective.take(rows)
    W, powers = _opening(H[rows], replace(each, priorities=each.priorities * ~muted.flatten(0, 1)))
    runs = [_resumed(free, objective)]
    for variant in steering.variants(H[rows], W, each):
        beams = steering.steered(variant, powers.q, each.alpha)
        runs.append(Run.at(beams, powers, beams.gains(each.alpha), each))
    return runs


def least_distortion(alpha: Any, chains: int) -> Any:
    """Distortion's least share of a signal that is spread over `chains` DACs (Cauchy-Schwarz)."""
    return (1 - alpha) / (alpha * chains + 1 - alpha)


def _served(steering: Steering, free: Precoder, objective: Objective, limits: Limits) -> Run:
    """The best run on each channel, with as many floors as it can meet."""
    H, (_, chains, users) = free.H, free.baseband.shape

    def attempt(sample: Tensor, enforced: Tensor) -> Attempts:
        own = objective.take(sample)
        own, channels = replace(own, floors=own.floors * enforced), H[sample]
        run, sets = joined(_starts(steering, channels, own, take(free, sample))), len(sample)
        for iterations, survivors in HEATS:
            rows = torch.arange(len(run.best)) % sets
            run = _continued(steering, channels[rows], own.take(rows), run, limits, iterations)
            ranked = run.best.view(-1, sets).argsort(dim=0, descending=True, stable=True)
            run = take(run, (ranked[:survivors] * sets + torch.arange(sets)).flatten())
        run = _continued(steering, channels, own, run, limits, TRIAL_ITERATIONS, until_met=True)
        return Attempts(run, run.best, run.p)

    alpha = objective.alpha[:, None]
    beta = least_distortion(alpha, chains)
    signal = (1 - beta) * thresholds(objective.floors, beta)
    shares = signal / ((alpha * gains(H) + TINY) * objective.budget[:, None])
    run = admitted(attempt, shares, math.comb(8, 4) if users <= 8 else 16).state
    most = limits.rounds * limits.iterations
    return _continued(steering, H, replace(objective, floors=run.floors), run, limits, most)


def warn_of_ceiling(demands: Demands, system: System, chains: int) -> None:
    highest, beta = demands.min_rates.max(), least_distortion(system.alpha, chains)
    if beta and highest >= -math.log2(beta):
        warnings.warn(
            f"a floor of {highest:g} bit/s/Hz is above what {system.dac_bits}-bit DACs allow: "
            f"spread over {chains} chains, their distortion keeps a user under "
            f"{-math.log2(beta):.2f} bit/s/Hz at any power, so that floor is not met; lower it, "
            "or raise dac_bits",
            stacklevel=4,
        )


@torch.no_grad()
def designed(
    iteration: Iteration,
    steering: Steering,
    system: System,
    limits: Limits,
    H: Array,
    objective: Objective,
) -> Design:
    """A `Narrowband` solver, given the first four. `iteration` gives the start without floors."""
    channels = torch.from_numpy(checked_channels(H))
    _, users, antennas = channels.shape

    def part(rows: Tensor, objective: Objective) -> Run:
        starts = iteration.starts(channels[rows], objective)
        return _served(
            steering, _floor_free(iteration, starts, objective, limits), objective, limits
        )

    def solve(objective: Objective) -> Design:
        if not objective.has_uneven_demands():
            starts = iteration.starts(channels, objective)
            state, progress, _ = multistart.best_run(iteration, starts, objective, limits)
            return progress.record(iteration.score(state, system).numpy(), system, 0.5)
        chunks = torch.arange(len(channels)).split(max(1, CHUNK_ENTRIES // (users**2 * antennas)))
        run = joined([part(rows, objective.take(rows)) for rows in chunks])
        state = Precoder.at(channels, run.best_baseband)._replace(analog=run.best_analog)
        design = iteration.score(state, system).numpy()
        design.iterations = run.depth.numpy()
        is_calm = run.calm.numpy() >= CALM_ITERATIONS
        design.stop_reason = np.select(
            [is_calm, run.stale.numpy() >= STALE_ITERATIONS],
            ["converged", "stalled"],
            "iteration limit",
        )
        return design

    return or_unasked(solve)(objective)
