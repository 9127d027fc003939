"""Digital and hybrid designs under priorities and rate floors.

Steps on the beams alternate with power control, whose prices q carry the floors' multipliers.
Every iterate gets the powers that meet the floors exactly, and a run keeps its best iterate.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from classical.admission import Attempts, admitted
from classical.comparing import or_unasked
from classical.iterating import Iteration, Runs, Search, run
from classical.minorisers import TINY
from classical.objective import Objective
from classical.outer import Limits, State, joined, take
from classical.policies import Policy, Steps
from classical.power_control import Gains, Powers, balanced, meeting_floors, thresholds
from classical.precoders import multistart
from classical.precoders.iteration import Precoder, Starts, Wmmse
from classical.precoders.steering import Beams, DigitalSteering, Steering
from classical.reduced.floors import muted_sets
from classical.reduced.problem import gains
from classical.reduced.starts import first_power
from milac import Design, System
from milac.arrays import Array, checked_channels
from milac.demands import Demands
from milac.support.notices import warn_caller

# Iterations, and how many of the starts on a set of floors go on after them.
HEATS = ((8, 3), (24, 1))
TRIAL_ITERATIONS = 120  # further ones, for a set whose floors are still missed
ROUGH = Limits(tolerance=1e-3, rounds=4, iterations=6)
MOST_MUTED = 8  # starts that each hold one user at its floor
FILLINGS, STEERINGS = 3, 2  # of a start: without interference, and with it
DAMPING, LEAST_DAMPING = 0.8, 0.15  # full steps of power control can cycle
CALM_ITERATIONS, STALE_ITERATIONS = 5, 60  # a dropped step on the phases looks calm
SHORT_TOLERANCE = 1e-3  # a run that misses its floors stops once it gains less than this
HOPELESS = -1e20  # no power meets the floors with these beams
CHUNK_ENTRIES = 2**17  # of H, that are solved together


class Steered(NamedTuple):
    beams: Beams
    powers: Powers
    heard: Gains
    damping: Tensor  # [samples, 1] of power control
    floors: Tensor  # those that it enforces


class Alternation(Iteration):
    """A step on the beams, and one of power control. It sets its own steps."""

    steps, patience = Steps((), 1), CALM_ITERATIONS

    def __init__(self, steering: Steering) -> None:
        super().__init__()
        self.steering = steering

    def step(
        self, H: Tensor, objective: Objective, now: State, policy: Policy, index: int
    ) -> State:
        beams = self.steering.moved(H, now.beams, now.powers, objective.alpha)
        heard = beams.gains(objective.alpha)
        powers = balanced(heard, objective, now.powers, now.damping, now.damping)
        return now._replace(beams=beams, powers=powers, heard=heard)

    def valued(self, H: Tensor, objective: Objective, runs: Runs) -> tuple[State, Tensor]:
        return _offer(runs.now, objective)

    def calmed(self, runs: Runs, value: Tensor, objective: Objective, tolerance: float) -> Runs:
        allowed = torch.where(value >= 0, tolerance * value, SHORT_TOLERANCE * (-1 - value))
        calm = (runs.calm + 1) * (((value - runs.last).abs() <= allowed) & (value > HOPELESS))
        stale = (runs.stale + 1) * ((runs.best >= 0) & (value <= runs.best * (1 + tolerance)))
        calm = torch.where((calm < CALM_ITERATIONS) & (stale >= STALE_ITERATIONS), torch.inf, calm)
        # Phases and prices can chase each other in a cycle, which shorter steps end.
        fell = (value >= 0) & (value < runs.last - allowed)
        damping = runs.now.damping * torch.where(fell, 0.8, 1.03)[:, None]
        now = runs.now._replace(damping=damping.clamp(LEAST_DAMPING, DAMPING))
        return runs._replace(now=now, calm=calm.nan_to_num(0, torch.inf), stale=stale)


def _offer(now: Steered, objective: Objective) -> tuple[tuple[Tensor, Tensor], Tensor]:
    """The analog part and the baseband that meets the floors exactly, and their value."""
    p, value = meeting_floors(now.heard, objective, now.powers.p)
    baseband = now.beams.directions * p.sqrt()[:, None]
    return (now.beams.analog, baseband), value.nan_to_num(-torch.inf)


def _opened(sample: Tensor, beams: Beams, powers: Powers, objective: Objective) -> Runs:
    damping = torch.full_like(powers.p[:, :1], DAMPING)
    now = Steered(beams, powers, beams.gains(objective.alpha), damping, objective.floors)
    runs = Runs.at(sample, now, *_offer(now, objective))
    return runs._replace(last=runs.best)


def _opening(H: Tensor, objective: Objective) -> tuple[Tensor, Powers]:
    """A digital precoder W near its optimum, and its powers."""
    alpha, zeros = objective.alpha, 0 * objective.floors
    beams = Beams.of(Precoder.at(H, H.mH)).along(H.mH)
    heard = beams.gains(alpha)
    apart = heard._replace(cross=0 * heard.cross)
    guess = first_power(objective)
    strongest = (objective.priorities * apart.own).amax(-1)
    powers = Powers(zeros, zeros, strongest / (1 + strongest * guess) + TINY)
    for _ in range(FILLINGS):
        powers = balanced(apart, objective, powers)
    for _ in range(STEERINGS):
        beams = DigitalSteering().steered(beams, powers.q, alpha)
        powers = balanced(beams.gains(alpha), objective, powers)
    return beams.directions * powers.p.sqrt()[:, None], powers


def _floor_free(iteration: Wmmse, starts: Starts, objective: Objective, limits: Limits) -> Precoder:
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


def _resumed(free: Precoder, objective: Objective) -> Runs:
    """From the design without floors, with the prices of its dual uplink."""
    beams = Beams.of(free)
    p, beams = beams.lengths().clamp(min=0), beams.along(beams.directions)
    heard = beams.gains(objective.alpha)
    need = p / heard.noise(p)
    balance = torch.eye(p.shape[1]) - need[..., None] * heard.cross.mT
    q = torch.linalg.solve_ex(balance, need).result.nan_to_num().clamp(min=0)
    x = heard.own * need
    slopes = (1 - heard.beta) * heard.own / ((1 + x) * (1 + heard.beta * x))
    mu = (objective.priorities * slopes / (heard.noise(p) * heard.cost(q))).amax(-1) + TINY
    return _opened(torch.arange(len(p)), beams, Powers(p, q, mu), objective)


def _starts(steering: Steering, H: Tensor, objective: Objective, free: Precoder) -> list[Runs]:
    """Two users that compete have an optimum for either's lead, so each is muted in turn."""
    order = (objective.priorities * gains(H)).argsort(dim=-1, descending=True, stable=True)
    muted = torch.from_numpy(muted_sets(H.shape[1])[: MOST_MUTED + 1])[:, order.argsort(-1)]
    rows = torch.arange(len(H)).repeat(len(muted))
    each = objective.take(rows)
    W, powers = _opening(H[rows], replace(each, priorities=each.priorities * ~muted.flatten(0, 1)))
    runs = [_resumed(free, objective)]
    for variant in steering.variants(H[rows], W, each):
        beams = steering.steered(variant, powers.q, each.alpha)
        runs.append(_opened(rows, beams, powers, each))
    return runs


def least_distortion(alpha: Any, chains: int) -> Any:
    """Distortion's least share of a signal that is spread over `chains` DACs (Cauchy-Schwarz)."""
    return (1 - alpha) / (alpha * chains + 1 - alpha)


def _served(
    steering: Steering, free: Precoder, objective: Objective, limits: Limits, most_gain: float
) -> Runs:
    """The best run on each channel, with as many floors as it can meet."""
    H, (_, chains, users), most = free.H, free.baseband.shape, limits.rounds * limits.iterations
    iteration = Alternation(steering)

    def continued(H: Tensor, own: Objective, runs: Runs, count: int, until: Any = None) -> Runs:
        layers = range(min(count, most - int(runs.depth.min())))
        search = Search(iteration, Policy(iteration.steps, count), layers, limits.tolerance / 10)
        return run(search, H, own, runs, until=until)

    def is_decided(runs: Runs, done: int) -> Tensor:
        return (runs.best >= 0) | ((done >= TRIAL_ITERATIONS // 4) & (runs.best < HOPELESS))

    def attempt(sample: Tensor, own: Objective) -> Attempts:
        channels, sets = H[sample], len(sample)
        runs = joined(_starts(steering, channels, own, take(free, sample)))
        for iterations, survivors in HEATS:
            runs = continued(channels, own, runs, iterations)
            ranked = runs.best.view(-1, sets).argsort(dim=0, descending=True, stable=True)
            runs = take(runs, (ranked[:survivors] * sets + torch.arange(sets)).flatten())
        runs = continued(channels, own, runs, TRIAL_ITERATIONS, is_decided)
        return Attempts(runs, runs.best, runs.now.powers.p)

    alpha = objective.alpha[:, None]
    beta = least_distortion(alpha, chains)
    signal = (1 - beta) * thresholds(objective.floors, beta)
    shares = signal / ((alpha * most_gain * gains(H) + TINY) * objective.budget[:, None])
    runs = admitted(attempt, objective, shares, math.comb(8, 4) if users <= 8 else 16)
    held = replace(objective, floors=runs.now.floors)
    runs = runs._replace(sample=torch.arange(len(H)))
    return continued(H, held, runs, most, lambda runs, _: runs.depth >= most)


def warn_of_ceiling(demands: Demands, system: System, chains: int) -> None:
    highest, beta = demands.min_rates.max(), least_distortion(system.alpha, chains)
    if beta and highest >= -math.log2(beta):
        warn_caller(
            f"a minimum rate of {highest:g} bit/s/Hz is above what {system.dac_bits}-bit DACs "
            f"allow: spread over {chains} chains, their distortion keeps a user under "
            f"{-math.log2(beta):.2f} bit/s/Hz at any power, so that rate is not met; lower it, or "
            "raise dac_bits"
        )


@torch.no_grad()
def designed(
    iteration: Wmmse,
    steering: Steering,
    system: System,
    limits: Limits,
    H: Array,
    objective: Objective,
) -> Design:
    """A `Narrowband` solver, given the first four. `iteration` gives the start without floors."""
    channels = torch.from_numpy(checked_channels(H))
    _, users, antennas = channels.shape

    def part(rows: Tensor, objective: Objective) -> Runs:
        starts = iteration.starts(channels[rows], objective)
        free = _floor_free(iteration, starts, objective, limits)
        return _served(steering, free, objective, limits, iteration.architecture.most_gain)

    def solve(objective: Objective) -> Design:
        if not objective.has_uneven_demands():
            starts = iteration.starts(channels, objective)
            state, progress = multistart.best_run(iteration, starts, objective, limits)
            return progress.record(iteration.score(state, system).numpy(), system, 0.5)
        chunks = torch.arange(len(channels)).split(max(1, CHUNK_ENTRIES // (users**2 * antennas)))
        runs = joined([part(rows, objective.take(rows)) for rows in chunks])
        state = Precoder.at(channels, runs.kept[1])._replace(analog=runs.kept[0])
        design, calm = iteration.score(state, system).numpy(), runs.calm.numpy()
        design.iterations = runs.depth.numpy()
        reasons = [np.isinf(calm), calm >= CALM_ITERATIONS], ["stalled", "converged"]
        design.stop_reason = np.select(*reasons, "iteration limit")
        return design

    return or_unasked(solve)(objective)
