"""What `--problem` asks of an evaluation: its methods, each of which is scored by that problem."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np
import torch

import classical
from classical.comparing import either
from classical.general.nearest import stock_part
from classical.minorisers import TINY
from evaluation.methods import Method, built_in
from evaluation.settings import EvaluationSettings
from milac import AntennaArray, Design, Problem
from milac.architectures import rescored
from milac.arrays import to_numpy
from milac.circuit.settings import PartSettings
from milac.own_problem import OwnProblem
from milac.support.command import refuse_changed, suggestion
from unfold.network import UnfoldedSolver

REFERENCE = "classical"
LAYERED = {"unfolded": "Unfolded", "untrained": "Untrained layers", "tuned": "Fixed steps"}
POWER_FACTORS = 10 ** (np.arange(-20, 21) / 10)  # in steps of 1 dB
COMBINES = (
    *("problem", "methods", "checkpoint", "samples", "seed", "split", "reference", "sweep"),
    *("priorities", "min_rates", "demands", "design_format"),
)


def check_combination(evaluation: EvaluationSettings, parts: PartSettings) -> None:
    others = [name for name in vars(evaluation) if name not in COMBINES]
    refuse_changed(evaluation, others, "does not combine with --problem")
    refuse_changed(parts, [*vars(parts)], "does not combine with --problem; state it there")
    if evaluation.reference not in ("best", "none"):
        raise ValueError(f"--reference {evaluation.reference} does not combine with --problem")


def utility_of(problem: Problem, design: Design) -> np.ndarray:
    """[samples] of a batch that the problem has scored."""
    weights = np.ones_like(design.p) if design.priorities is None else design.priorities
    given = design.rates, design.total_power, weights / weights.max(-1, keepdims=True)
    return to_numpy(problem.checked.utility.value(*map(torch.tensor, given)))


def ignoring(problem: Problem, is_rescaled: bool = False) -> Design:
    """The classical design for the stock stages, as it fares on the problem's own.

    It keeps to a part's rating, as a design beyond that is no rival. If `is_rescaled`, it takes the
    best of POWER_FACTORS on all of its powers that keeps the limits, as its author would try.
    """
    checked, own = problem.checked, problem.coupling
    part, system = checked.part, checked.system
    stock = replace(
        problem,
        parts=part and replace(stock_part(part), max_volts=part.max_volts),  # type: ignore[type-var]
        coupling=None if isinstance(own, AntennaArray) else own,
        amplifier=None,
        power_model=None,
        utility=None,
        error_covariance=None,
    )
    best = problem.score(design := classical.solve(stock))
    if not is_rescaled:
        return best

    most = system.budget_w / (system.alpha * design.p.sum(-1) + TINY)
    for factor in POWER_FACTORS:
        other = problem.score(rescored(design, design.H, system, np.minimum(factor, most)))
        more = other.meets_floor.sum(-1) - best.meets_floor.sum(-1)
        is_better = more + (utility_of(problem, other) > utility_of(problem, best)) > 0
        if part and part.max_volts:
            is_better &= other.peak_volts.max((1, 2)) <= part.max_volts
        best = either(best, other, is_better)
    return best


def problem_methods(stated: OwnProblem, model: UnfoldedSolver) -> dict[str, Method]:
    """The baselines of the layers change the general ones alone, so that all share one start."""
    known, methods = built_in(model), {}
    for name, label in LAYERED.items():
        twin = copy.deepcopy(model)
        twin.general = cast(UnfoldedSolver, known[name].model).general
        methods[name] = known[name]._replace(label=label, problem=stated).with_model(twin)
    for name, label, like, solve in (
        (REFERENCE, "Classical", "best", classical.solve),
        ("unaware", "For the stock model", "dinkelbach", ignoring),
        ("rescaled", "For the stock model, rescaled", "mrt", partial(ignoring, is_rescaled=True)),
    ):
        look, own = known[like], partial(stated.solved_by, solve)
        method = Method(name, label, look.colour, look.marker, own, problem=stated)
        methods[name] = method._replace(is_reference=name == REFERENCE)
    return methods


def chosen_methods(stated: OwnProblem, names: Sequence[str], model: UnfoldedSolver) -> list[Method]:
    known = problem_methods(stated, model)
    for name in names:
        if name not in known:
            raise ValueError(
                f"with --problem, --methods takes {', '.join(known)}, and not {name!r}"
                + suggestion(name, [*known])
            )
    return [known[name] for name in dict.fromkeys(names or known)]
