"""What `--cells` compares: the rounds, the centralised solver, and the baselines."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

import classical
from classical import cell_baselines
from evaluation.methods import Method, built_in
from evaluation.own_problem import REFERENCE, layered_methods
from evaluation.study import Setting
from milac import Design, Problem, System
from milac.own_problem import FlaggedProblem
from unfold.network import UnfoldedSolver

LABELS = {"unfolded": "Learned rounds", "untrained": "Untrained rounds", "tuned": "Fixed steps"}
WMMSE = "wmmse"


# The cache knows a solver by its name, so each has a function of its own.
def centralised(H: np.ndarray, system: System, **flags: Any) -> Design:
    return classical.solve(Problem(H, system, **flags))


def digital(H: np.ndarray, system: System, **flags: Any) -> Design:
    return centralised(H, system, architecture="digital", **flags)


def alone(H: np.ndarray, system: System, **flags: Any) -> Design:
    return cell_baselines.alone(Problem(H, system, **flags))


def selfish(H: np.ndarray, system: System, **flags: Any) -> Design:
    return cell_baselines.selfish(Problem(H, system, **flags))


def at_best_price(H: np.ndarray, system: System, **flags: Any) -> Design:
    """The price is chosen on these very channels, which favours it."""
    problem = Problem(H, system, **flags)
    return cell_baselines.constant_price(problem, cell_baselines.best_price(problem))


def wmmse(H: np.ndarray, system: System, rounds: int, **flags: Any) -> Design:
    return cell_baselines.wmmse(Problem(H, system, **flags), rounds)


def cell_methods(model: UnfoldedSolver, rounds: int) -> dict[str, Method]:
    """The untrained rounds and the fixed steps keep the model's layers for a single cell."""
    known, stated = built_in(model), FlaggedProblem()
    methods = {
        name: each._replace(label=LABELS[name], rounds=rounds).with_model(each.model)
        for name, each in layered_methods(stated, model, ["cells"]).items()
        if each.model
    }
    for name, label, like, solve in (
        (REFERENCE, "Centralised", "best", centralised),
        ("alone", "Each station alone", "dinkelbach", alone),
        ("selfish", "Others as noise", "published", selfish),
        ("price", "Best constant price", "mrt", at_best_price),
        (WMMSE, "Distributed WMMSE", "rzf", partial(wmmse, rounds=rounds)),
        ("digital", "Digital, centralised", "digital", digital),
    ):
        look, is_cached = known[like], name not in ("price", WMMSE)
        own = FlaggedProblem(str(look.architecture))
        method = Method(name, label, look.colour, look.marker, solve, is_cached, problem=own)
        methods[name] = method._replace(
            architecture=look.architecture,
            is_reference=name == REFERENCE,
        )
    methods[WMMSE] = methods[WMMSE]._replace(rounds=rounds, refuses=cell_baselines.REFUSED_BY_WMMSE)
    return methods


def left_out(known: dict[str, Method], settings: Sequence[Setting]) -> list[str]:
    """The methods that do not take one of the settings, or take long to size their amplifiers."""
    refused = [name for name in known if any(each.obstacle_to(known[name]) for each in settings)]
    return refused + ["digital"] * any(each.lacks_size for each in settings)
