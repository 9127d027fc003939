"""Algorithm 2, the Dinkelbach loop that all four architectures share."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from classical.objective import Objective
from milac import Design, System
from milac.arrays import Array, namespace, to_numpy
from milac.support.options import check_fields, option

MOST_ITERATIONS = 100_000  # each has a row in a table of steps

State = Any  # a NamedTuple of tensors or of states, each with samples along its first axis


@dataclass(frozen=True, kw_only=True)
class Limits:
    """When the loops stop."""

    tolerance: float = option(1e-5, "relative change that ends either loop", low=0, high=1)
    rounds: int = option(30, "most Dinkelbach rounds", low=1, high=10_000)
    iterations: int = option(200, "most WMMSE iterations in a round", low=1, high=10**7)
    pgd_steps: int | None = option(
        None, "cut each Y-subproblem off after this many plain PGD steps", low=1, high=10**7
    )

    def __post_init__(self) -> None:
        check_fields(self)

    @property
    def cuts_short(self) -> bool:
        """Whether a run gets fewer steps than by default."""
        is_brief = self.rounds < Limits.rounds or self.iterations < Limits.iterations
        return is_brief or self.pgd_steps is not None

    @property
    def without_rounds(self) -> tuple[int, float]:
        """The iterations and tolerance of a solver that updates the price each time.

        An iteration gains less than a round, and so is held to a finer tolerance.
        """
        return min(self.rounds * self.iterations, MOST_ITERATIONS), self.tolerance / 100


class Scheme(NamedTuple):
    """An architecture's part of the loop."""

    measure: Callable[[State, Objective], tuple[Tensor, Tensor]]  # rates in nats, and sum(p)
    update: Callable[[State, Objective, Tensor], State]  # one WMMSE iteration at a price


class Progress(NamedTuple):
    iterations: np.ndarray  # [samples]
    rounds: np.ndarray  # [samples]
    converged: np.ndarray  # [samples]
    history: np.ndarray  # [samples, rounds + 1] utility, in nats and watts

    def record(self, design: Design, system: System, eta: float, was_cut: Any = False) -> Design:
        """`design` with this progress. The history is EE at eta = 0, SE at 1, else utility.

        `was_cut` [samples] is whether the limit on PGD steps left any subproblem unsolved.
        """
        design.iterations, design.rounds = self.iterations, self.rounds
        settled = np.where(was_cut, "PGD step limit", "converged")
        design.stop_reason = np.where(self.converged, settled, "round limit")
        steps = np.minimum(np.arange(self.rounds.max() + 1), self.rounds[:, None])
        unit = {0.0: system.bandwidth_hz / math.log(2), 1.0: 1 / math.log(2)}.get(eta, 1.0)
        design.history = np.take_along_axis(self.history, steps, 1) * unit
        return design


def mapped(change: Callable[..., Array], *states: State) -> State:
    """`change` on the tensors that stand at the same place in each of the states."""
    if not isinstance(states[0], tuple):
        return None if states[0] is None else change(*states)
    parts = (mapped(change, *each) for each in zip(*states, strict=True))
    return getattr(states[0], "_make", tuple)(parts)


def take(state: State, index: Any) -> State:
    return mapped(lambda value: value[index], state)


def joined(states: Sequence[State]) -> State:
    return mapped(lambda *parts: namespace(parts[0]).concatenate(parts), *states)


def highest(sample: Array, values: Array, count: int = 1) -> np.ndarray:
    """The rows of each sample's `count` highest values, by sample. Ties go to the earlier row."""
    order = np.lexsort((-to_numpy(values), owners := to_numpy(sample)))
    owners = owners[order]
    return np.asarray(order[np.arange(len(order)) - owners.searchsorted(owners) < count])


def choose(chosen: Tensor, state: State, other: State) -> State:
    """`state` for the `chosen` samples, and `other` for the rest."""

    def chosen_of(a: Tensor, b: Tensor) -> Tensor:
        return a if a is b else torch.where(chosen.view(-1, *[1] * (a.dim() - 1)), a, b)

    return mapped(chosen_of, state, other)


@torch.no_grad()
def dinkelbach_rounds(
    scheme: Scheme, state: State, objective: Objective, users: int, limits: Limits
) -> tuple[State, Progress]:
    """Iterate each sample at its own pace, dropping it from the batch once it has stopped.

    A round holds the price fixed until the WMMSE objective K - R + gamma P_tx settles. At price
    zero there is nothing to update, so one round is all.
    """

    def standing() -> tuple[Tensor, Tensor, Tensor, Tensor]:
        rates, p_sum = scheme.measure(state, objective)
        total = objective.total_power(p_sum)
        price = objective.tangent_at(rates, p_sum).price
        return objective.rate(rates), p_sum, objective.utility(rates, total), price

    *_, utility, gamma = standing()
    final = type(state)(*(value.clone() for value in state))
    active = torch.arange(len(utility), device=utility.device)
    iterations, rounds, within = (torch.zeros_like(active) for _ in range(3))
    converged = torch.zeros_like(active, dtype=torch.bool)
    history = utility[:, None].repeat(1, limits.rounds + 1)
    previous = torch.full_like(utility, torch.inf)
    while len(active):
        state = scheme.update(state, objective, gamma)
        rate, p_sum, utility, fresh_price = standing()
        inner = users - rate + gamma * objective.alpha * p_sum
        iterations[active] += 1
        within += 1
        ended = (inner - previous).abs() <= limits.tolerance * inner.abs()
        ended |= within >= limits.iterations
        previous = torch.where(ended, torch.inf, inner)
        if not ended.any():
            continue
        before = history[active, rounds[active]]
        rounds[active] += ended
        history[active, rounds[active]] = torch.where(ended, utility, before)
        settled = ((utility - before).abs() <= limits.tolerance * before) | (
            (objective.ee_worth == 0) & (within < limits.iterations)
        )
        gamma, within = torch.where(ended, fresh_price, gamma), within * ~ended
        done = ended & (settled | (rounds[active] >= limits.rounds))
        if done.any():
            converged[active[done]] = settled[done]
            for whole, part in zip(final, state, strict=True):
                whole[active[done]] = part[done]
            state, objective = take(state, ~done), objective.take(~done)
            active, gamma, previous, within = (x[~done] for x in (active, gamma, previous, within))
    return final, Progress(*(x.cpu().numpy() for x in (iterations, rounds, converged, history)))
