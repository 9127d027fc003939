"""The most efficient MiLAC design, with a bound that no design exceeds."""

import math
import time
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import torch

from classical.convex.boxes import Instance
from classical.convex.branching import Incumbent, Tree
from classical.convex.sca import check_users
from classical.ideal.best import best_known
from classical.power_control import thresholds
from classical.reduced.problem import beamformer, gram_root, milac_objective
from classical.reduced.realising import with_floors_restored
from milac import Design, System, score
from milac.arrays import Array, adjoint, checked_channels, to_numpy
from milac.circuit.orthonormal import for_topology
from milac.demands import Demands, checked_demands, with_demands
from milac.design import concatenate
from milac.system import checked_system

DEFAULT_GAP = 1e-3
DEFAULT_SECONDS = 60.0
LEAST_GAP = 1e-6  # ten times the tolerance of a solve
SLACK = 1e-9  # relative, on the floors and the bound, for the rounding in a design's scores
INCUMBENT_TOLERANCE = 1e-6  # admits a design that was stored in single precision


@dataclass(frozen=True, eq=False)
class Proof:
    """What `certify` found. `...` is empty for one channel and [samples] for a batch."""

    design: Design

    @property
    def bound(self) -> Array:
        """[...] bit/J. No design meeting as many minimum rates has a higher `priority_ee`."""
        return self.design.bound

    @property
    def is_closed(self) -> Array:
        """[...] whether it is within the gap of the bound, and no design meets more `min_rates`."""
        return self.design.is_closed

    @property
    def gap(self) -> Array:
        """[...] the share by which the bound exceeds the design."""
        reached = self.design.priority_ee
        return (self.bound - reached) / reached.clip(min=1e-300)


def certify(
    H: Array,
    system: System | None = None,
    gap: float = DEFAULT_GAP,
    *,
    priorities: Any = None,
    min_rates: Any = None,
    time_limit: float = DEFAULT_SECONDS,
    incumbent: Design | None = None,
) -> Proof:
    """Branch and bound on the EE with priorities, for H [K, N] or [samples, K, N].

    The design meets as many minimum rates as possible, and the bound holds for every design that
    meets at least that many, whichever they are. The search starts from `incumbent`, or else from
    `best_known`. After `time_limit` CPU seconds on a channel it leaves that gap open.
    """
    options = {"priorities": priorities, "min_rates": min_rates, "incumbent": incumbent}
    return Proof(certified(H, system, gap, time_limit=time_limit, **options))


def certified(
    H: Array,
    system: System | None = None,
    gap: float = DEFAULT_GAP,
    *,
    priorities: Any = None,
    min_rates: Any = None,
    time_limit: float = DEFAULT_SECONDS,
    incumbent: Any = None,
) -> Design:
    """`certify` as a solver for the workers and the cache: it sets `bound` and `is_closed`."""
    system, channels = checked_system(system), checked_channels(H)
    check_users(channels.shape[1], "certify")
    if system.sleep_share is not None:
        raise ValueError("certify does not take sleep_share: its bound is for a fixed static power")
    if not (isinstance(gap, Real) and LEAST_GAP <= gap < math.inf):
        raise ValueError(f"gap must be a share of at least {LEAST_GAP:g}, not {gap!r}")
    if not (isinstance(time_limit, Real) and time_limit >= 0):
        raise ValueError(f"time_limit must be at least 0 seconds, not {time_limit!r}")
    # Without an incumbent, `best_known` warns of floors that the DACs forbid.
    warns_for = None if incumbent is None else system
    demands = checked_demands(priorities, min_rates, channels.shape, warns_for)
    if incumbent is None:
        start = best_known(channels, system, priorities=priorities, min_rates=min_rates, threads=1)
        start = score(channels, start.W, start.p, system)
    else:
        start = _checked_incumbent(incumbent, channels, system)
    parts = [
        _proved(start[i : i + 1], system, demands and demands.take([i]), gap, time_limit)
        for i in range(len(channels))
    ]
    return concatenate(parts).like(H)


def _checked_incumbent(incumbent: Any, H: np.ndarray, system: System) -> Design:
    """Scored on H, whatever it claims."""
    if not isinstance(incumbent, Design):
        raise ValueError(f"incumbent must be a milac.Design, not {type(incumbent).__name__}")
    W = np.array(to_numpy(incumbent.W), complex, ndmin=3)
    p = np.array(to_numpy(incumbent.p), float, ndmin=2)
    if W.shape != adjoint(H).shape or p.shape != H.shape[:2]:
        raise ValueError(f"incumbent has W {list(W.shape)}, which does not fit H {list(H.shape)}")
    if not (np.isfinite(W).all() and np.isfinite(p).all() and (p >= 0).all()):
        raise ValueError("incumbent must have a finite W, and finite powers of at least 0")
    norm = np.linalg.norm(W / np.sqrt(p.clip(min=1e-200))[:, None], 2, (1, 2)).clip(min=1)
    spent = (system.alpha * p.sum(-1) / system.budget_w).clip(min=1)
    if (excess := np.maximum(norm, spent) - 1).max() > INCUMBENT_TOLERANCE:
        raise ValueError(
            f"incumbent is not a passive MiLAC within the budget on channel {excess.argmax()}"
        )
    W, p = W / (norm * np.sqrt(spent))[:, None, None], p / spent[:, None]
    return for_topology(score(H, W, p, system), system)


def _floors_met(design: Design) -> int:
    return 0 if design.min_rates is None else int(design.meets_floor[design.min_rates > 0].sum())


def _proved(
    start: Design, system: System, demands: Demands | None, gap: float, time_limit: float
) -> Design:
    """For a batch of one."""
    started, H = time.thread_time(), torch.tensor(start.H)
    G, objective = gram_root(H), milac_objective(H, system).with_demands(demands)
    asked = demands or Demands(np.ones_like(start.p), np.zeros_like(start.p))
    floors = torch.tensor(asked.min_rates[0] * math.log(2) * (1 - SLACK))
    problem = Instance(
        G=G[0].numpy(),
        beta=system.beta,
        budget=float(objective.budget),
        static=float(objective.static),
        per_watt=system.alpha / system.pa_efficiency,
        priorities=objective.priorities[0].numpy(),
        floors=thresholds(floors, 1 - objective.alpha).sqrt().numpy(),
    )
    to_bits = system.bandwidth_hz / math.log(2) * asked.priorities.max()
    design = with_demands(start, demands)

    def standing() -> Incumbent:
        return Incumbent(_floors_met(design), float(design.priority_ee[0] / to_bits))

    def keeps_its_floors() -> bool:
        """Take the search's design as it is built. If that loses floors, search among as few."""
        nonlocal design
        if (point := search.best.point) is not None:
            found = score(H, beamformer(H, G, point), point.s.square(), system).numpy()
            found = with_floors_restored(for_topology(found, system), objective, system)
            found = with_demands(found, demands)
            design = max(design, found, key=lambda each: (_floors_met(each), each.priority_ee[0]))
        if _floors_met(design) >= search.best.floors_met:
            return True
        search.best, search.most_counted = standing(), _floors_met(design)
        return False

    search = Tree(problem, objective, standing(), started + time_limit)
    has_most_floors, most_floors = search.most_floors(), search.best.floors_met
    keeps_its_floors()
    bound = search.bound(gap - 10 * SLACK)
    if not keeps_its_floors():
        bound = search.bound(gap - 10 * SLACK)
        keeps_its_floors()
    bound *= to_bits * (1 + SLACK)
    # A channel of zeros leaves a bound of the order of the Gram matrix's loading.
    bound = bound if start.H[0, problem.priorities > 0].any() else 0.0
    is_closed = (
        has_most_floors
        and _floors_met(design) >= most_floors
        and bound <= (1 + gap) * design.priority_ee[0]
    )
    # With N < 2 K, a stem may not realise the design that closed the gap.
    is_found = has_most_floors and bound <= (1 + gap) * search.best.efficiency * to_bits
    reason = "time limit" if search.seconds_left <= 0 else "solve inaccurate"
    reason = "topology" if is_found else reason
    design.bound, design.is_closed = np.array([bound]), np.array([is_closed])
    design.stop_reason = np.array(["converged" if is_closed else reason])
    design.iterations = np.array([search.solves])
    design.failed_solves = np.array([search.failed_solves])
    design.seconds = np.array([time.thread_time() - started])
    return design
