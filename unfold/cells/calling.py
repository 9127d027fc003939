"""The rounds between cells in PyTorch, around a model's layers for single cells."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from classical.cells.backhaul import Backhaul
from classical.cells.rounds import design_after
from classical.cells.station import Station, network_objective
from classical.objective import Objective
from milac import Design
from milac.arrays import Array, is_tensor, to_numpy
from milac.checking import Checked
from milac.scoring import model_of

Narrowband = Callable[[Array, Objective], Design]


def in_torch(problem: Checked, layers: Any, rounds: int, narrowband: Narrowband) -> Design:
    """Differentiable if H is a tensor. Otherwise the single cells are still solved in a kernel."""
    is_traced = is_tensor(problem.H)
    traced = problem if is_traced else problem.traced()

    def solve(H: Tensor, objective: Objective) -> Design:
        return narrowband(H if is_traced else to_numpy(H), objective).like(H)

    with torch.set_grad_enabled(is_traced and torch.is_grad_enabled()):
        model, backhaul = model_of(traced, problem.architecture), Backhaul(problem.cells)
        station = Station.of(traced.H, network_objective(traced), model)
        plans = layers.iteration.plans(station, layers.policy, solve, backhaul, rounds)
        return design_after(traced, station, plans, backhaul).like(problem.given)
