"""A MiLAC over a band: an iteration loads the powers, and takes a conjugate gradient step on F.

The price of power is Dinkelbach's, and the step's length minimises the weighted MSE along it.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from classical.admission import Attempts
from classical.band import network
from classical.band.link import BandLink, meeting_floors
from classical.band.loading import Loading, first_loading, gain_slopes, reloaded
from classical.minorisers import TINY
from classical.objective import Objective
from classical.outer import choose, take
from classical.schedules import MAX_LOG_STEP, Steps, bounded
from milac.arrays import abs2, diagonal

# With all at zero: the exact line search, Polak and Ribiere's conjugacy, and plain water-filling.
STEPS = Steps(("log_step", "conjugacy", "momentum", "power_step", "log_stiffness"), 4)
LEAST_STIFFNESS = 1e-4  # of the highest
CONTESTED = 0.1  # the share of a user's gain that another's beam must reach, for a new start
MUTED = 2.0**-100  # times its priority
CALM_ITERATIONS = 3
FLOOR_CHECKS = 5  # iterations between exact solves for the floors


class Search(NamedTuple):
    """How hard to look. Each start runs `screening` iterations, and the best one runs the rest."""

    schedule: Tensor | np.ndarray  # [iterations, steps, features]
    tolerance: float
    screening: int
    muted: np.ndarray  # [starts, K] users, by rank, who begin without power
    starts: int  # at most. One that mutes a user whom nobody disturbs is skipped, if positive
    is_lossless: bool  # F must have orthonormal columns


class State(NamedTuple):
    F: Tensor  # lifted
    Z: Tensor  # [samples, M, K, K] H F
    p: Tensor
    worth: Tensor
    level: Tensor
    gradient: Tensor  # of the last iteration, as are the next two
    direction: Tensor
    square: Tensor


class Kept(NamedTuple):
    """The best feasible point so far."""

    F: Tensor
    p: Tensor
    depth: Tensor


def starts(H: Tensor, objective: Objective, search: Search) -> tuple[Tensor, State]:
    """The sample of each start, and the starts: dominant directions with water-filled powers."""
    V = network.dominant_directions(H)
    overlaps = abs2(H @ V[:, None]).mean(1)
    g, has_floor = diagonal(overlaps), objective.floors > 0
    is_on = first_loading(g, objective, 1).p[:, 0] > 0
    reach = overlaps / (g[..., None] + TINY) * (1 - torch.eye(g.shape[1], device=g.device))
    is_contested = is_on & ((reach + reach.mT > CONTESTED) & is_on[:, None]).any(-1)
    ranks = (objective.priorities * g).argsort(dim=-1, descending=True, stable=True).argsort(-1)
    muted = torch.as_tensor(search.muted, device=H.device)[:, ranks].transpose(0, 1)
    wanted = (is_contested[:, None] | ~muted).all(-1) | (search.starts == 0)
    wanted &= wanted.cumsum(1) <= (search.starts or len(search.muted))
    sample, variant = wanted.nonzero(as_tuple=True)

    own, quiet = objective.take(sample), muted[sample, variant]
    loading = first_loading(
        g[sample],
        replace(own, priorities=own.priorities * torch.where(quiet, MUTED, 1.0)),
        H.shape[1],
    )
    p = loading.p[:, 0]
    F = network.lifted(V[sample], search.is_lossless)
    F = F @ network.orthonormaliser(F, p / (1 + g[sample] * p * ~has_floor[sample]))
    Z = H[sample] @ F[:, None, : H.shape[-1]]
    return sample, State(F, Z, *loading, 0 * F, 0 * F, 1 + 0 * loading.level)


def iterated(H: Tensor, g: Tensor, objective: Objective, now: State, rule: Tensor) -> State:
    """One iteration for H [samples, M, K, N] with gains g, and the steps `rule` @ features."""
    F, Z, alpha, antennas = now.F, now.Z, objective.alpha, H.shape[-1]
    gains = abs2(Z)
    link = BandLink.of_milac(gains, now.p, alpha)
    rate, load = objective.rate(link.rates), link.p.sum(-1) / objective.budget
    quiet = (link.signal / link.noise).log1p().sum((1, 2)) / (
        link.signal.log1p().sum((1, 2)) + TINY
    )
    features = torch.stack([1 + 0 * rate, rate / (rate + 4), load / (1 + load), 1 - quiet], 1)
    steps = (features[:, None] * rule).sum(-1).clamp(-MAX_LOG_STEP, MAX_LOG_STEP)
    log_step, conjugacy, momentum, power_step, log_stiffness = steps.T

    loading = reloaded(
        gains, link, objective, Loading(*now[2:5]), bounded(power_step)[:, None, None]
    )
    link = BandLink.of_milac(gains, loading.p, alpha)
    of_signal, harm = gain_slopes(link, loading, alpha)
    pull = torch.einsum("smkn,smkj->snj", H.conj(), (torch.diag_embed(of_signal) - harm) * Z)
    pull = torch.nn.functional.pad(pull / H.shape[1], (0, 0, 0, F.shape[-1]))
    stiffness = link.p + log_stiffness.exp()[:, None] * (harm * g[..., None]).sum(2).mean(1)
    stiffness = stiffness + LEAST_STIFFNESS * stiffness.amax(-1, keepdim=True) + TINY**0.5

    gradient = network.along(F, pull / stiffness[:, None], stiffness)
    square = network.inner(gradient, gradient, stiffness) + TINY
    ribiere = ((square - network.inner(gradient, now.gradient, stiffness)) / now.square).clamp(0, 2)
    carried = (bounded(conjugacy) * ribiere + bounded(momentum) - 1)[:, None, None]
    direction = gradient + carried * network.along(F, now.direction, stiffness)
    heard, lengths = H @ direction[:, None, :antennas], abs2(direction).sum(1)
    curvature = (harm * abs2(heard)).sum((2, 3)).mean(1) + (lengths * link.p).sum(-1)
    step = log_step.exp() * network.inner(gradient, direction, stiffness) / (curvature + TINY)
    step = (step * (1 + step**2 * lengths.sum(-1) / 4).rsqrt())[:, None, None]

    F, Z = F + step * direction, Z + step[..., None] * heard
    T = network.orthonormaliser(F, stiffness)
    return State(F @ T, Z @ T[:, None], *loading, gradient, direction, square)


def _valued(now: State, objective: Objective) -> tuple[Tensor, Tensor]:
    """Powers that meet the floors, and their value."""
    link = BandLink.of_milac(abs2(now.Z), now.p, objective.alpha)
    if not objective.floors.any():
        return now.p, link.utility(objective)
    factors, value = meeting_floors(link, objective)
    return now.p * factors[:, None], value


def run(H: Tensor, objective: Objective, search: Search) -> tuple[Attempts, Tensor]:
    """The best iterate under all of `objective`'s floors, and the values on the way.

    The schedule may have an axis of samples after its first.
    """
    schedule, count = torch.as_tensor(search.schedule, device=H.device), len(H)
    screening, period = (
        min(search.screening, len(schedule)),
        FLOOR_CHECKS if objective.floors.any() else 1,
    )
    sample, now = starts(H, objective, search)
    H, g, objective = H[sample], abs2(H).sum(-1)[sample], objective.take(sample)
    best = last = torch.full_like(now.level, -torch.inf)
    calm = depth = torch.zeros_like(sample)
    kept, values = Kept(now.F, 0 * now.p, depth), []
    for done, rule in enumerate(schedule, 1):
        running = calm < CALM_ITERATIONS
        if not running.any():
            break
        now = iterated(H, g, objective, now, rule[sample] if rule.ndim == 3 else rule)
        depth = depth + running
        if done % period and done not in (screening, len(schedule)):
            continue
        p, value = _valued(now, objective)
        taken = running & (value > best)
        kept, best = choose(taken, Kept(now.F, p, depth), kept), torch.where(taken, value, best)
        is_calm = (value - last).abs() < period * search.tolerance * value.abs() + TINY
        calm, last = torch.where((is_calm & (done > screening)) | ~running, calm + 1, 0), value
        if done <= screening:
            top = value.new_zeros(count).scatter_reduce(
                0, sample, value, "amax", include_self=False
            )
        values.append(top if done <= screening else value)
        if done == screening:
            rows = torch.arange(len(sample), device=H.device)
            rows = torch.where(value < top[sample], len(sample), rows)
            won = rows.new_zeros(count).scatter_reduce(0, sample, rows, "amin", include_self=False)
            now, kept, objective = take(now, won), take(kept, won), objective.take(won)
            H, g, sample, best, last, calm, depth = (
                x[won] for x in (H, g, sample, best, last, calm, depth)
            )
    return Attempts(kept._replace(depth=depth), best, now.p.mean(1)), torch.stack(values, 1)
