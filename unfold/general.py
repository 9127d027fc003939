"""A `Problem` for the unfolded solver: which layers accept it, and the general ones."""

from collections.abc import Callable
from functools import partial
from typing import Any

import torch

import classical
from classical.general import solving
from classical.general.nearest import nearest_designs
from classical.iterating import Search
from classical.routes import GENERAL, Route, by_fast, route_of
from milac import Design, Problem
from milac.arrays import is_tensor
from milac.scoring import presented

Solve = Callable[..., Design]  # with the arguments of `UnfoldedSolver.forward`


def routes(solve: Solve) -> tuple[Route, ...]:
    """The sets of layers that have kernels. `UnfoldedSolver.route` picks among the first's four."""
    return (
        Route("paper, many, floors or band", solve),
        Route("digital_milac", partial(solve, architecture="digital-milac"), {"digital-milac"}),
        Route("parts", solve, {"parts", "max_volts"}),
    )


def fast_design(solve: Solve, problem: Problem) -> Design:
    """For a stock problem. The digital and hybrid transmitters have only classical solvers."""
    route = route_of(routes(solve), problem)
    return by_fast(route, problem, False) if route else classical.solve(problem)


def design_for(
    problem: Problem, search: Callable[[], Search], fast: Solve, traced: Solve | None
) -> Design:
    """By `traced` layers in PyTorch, if they are given. The general layers' starts are `fast`."""
    if route := route_of(routes(traced or fast), problem):
        return by_fast(route, problem, traced is not None)
    checked, H = problem.checked, problem.H if traced and is_tensor(problem.H) else None
    nearest = partial(nearest_designs, checked, partial(fast_design, fast))
    with torch.set_grad_enabled(traced is not None and torch.is_grad_enabled()):
        design: Any = solving.solved(checked, search(), nearest, H)
    design.route = GENERAL
    return presented(checked, design, problem.H)
