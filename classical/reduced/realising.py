"""A MiLAC's design as its network builds it, with the floors that rounding took given back."""

from dataclasses import replace

import torch
from torch import Tensor

from classical.admission import Attempts, admitted
from classical.comparing import better, floors_held
from classical.objective import Objective
from classical.outer import take
from classical.power_control import Gains, meeting_floors, thresholds
from classical.reduced.problem import stream_beams
from milac import Design, System, score
from milac.arrays import aligned
from milac.circuit.orthonormal import for_topology

BREADTH = 70  # sets of floors of each size: all, up to eight users


def realised(design: Design, objective: Objective, system: System) -> Design:
    """A narrowband batch for `system.topology`. With N < 2 K, a stem has to change its beams."""
    if system.topology == "full":
        return design
    built = for_topology(design, system)
    is_lost = floors_held(design, objective) & ~floors_held(built, objective)
    return with_floors_restored(built, objective, system) if is_lost.any() else built


def with_floors_restored(design: Design, objective: Objective, system: System) -> Design:
    """The same beams of a NumPy batch, with the powers that meet as many floors as they allow."""
    H, W = (torch.from_numpy(aligned(each)) for each in (design.H, design.W))
    p, objective = torch.tensor(design.p), objective.in_torch(len(H))
    F = stream_beams(W, p)
    heard = Gains.of_milac(H @ F, objective.alpha)

    def attempt(sample: Tensor, own: Objective) -> Attempts:
        powers, value = meeting_floors(take(heard, sample), own, p[sample])
        return Attempts(powers, value, powers)

    shares = thresholds(objective.floors, heard.beta) / (heard.own * objective.budget[:, None])
    s = admitted(attempt, objective, shares, BREADTH).sqrt()
    restored = score(H, F * s[:, None], s.square(), system).numpy()
    return better(design, replace(design, **restored.arrays()), objective)
