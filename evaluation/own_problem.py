"""What `--problem` asks of an evaluation: its methods, each of which is scored by that problem."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

import classical
from classical.general.nearest import stock_part
from evaluation.methods import Method, built_in
from evaluation.settings import EvaluationSettings
from milac import AntennaArray, Design, Problem, System
from milac.circuit.settings import PartSettings
from milac.own_problem import OwnProblem
from milac.support.command import refuse_changed, suggestion
from unfold.network import UnfoldedSolver

REFERENCE = "classical"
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


def ignoring(problem: Problem) -> Design:
    """The classical design for the stock stages, as it fares on the problem's own.

    It keeps to a part's rating, as a design beyond that is no rival.
    """
    part, own = problem.checked.part, problem.coupling
    stock = replace(
        problem,
        parts=part and replace(stock_part(part), max_volts=part.max_volts),  # type: ignore[type-var]
        coupling=None if isinstance(own, AntennaArray) else own,
        amplifier=None,
        power_model=None,
        utility=None,
        error_covariance=None,
    )
    return problem.score(classical.solve(stock))


def _design(
    stated: OwnProblem,
    solve: Callable[[Problem], Design],
    H: np.ndarray,
    system: System,
    **flags: Any,
) -> Design:
    if H.ndim == 2:  # the user's function is promised a batch
        return _design(stated, solve, H[None], system, **flags)[0]
    return solve(stated(H, system, **flags))


def problem_methods(address: str, model: UnfoldedSolver) -> dict[str, Method]:
    stated, known = OwnProblem(address), built_in(model)

    def method(name: str, label: str, like: str, solve: Callable[[Problem], Design]) -> Method:
        look, own = known[like], partial(_design, stated, solve)
        return Method(name, label, look.colour, look.marker, own, is_learned=look.is_learned)

    methods = (
        method("unfolded", "Unfolded", "unfolded", model.solve),
        method("untrained", "Untrained layers", "untrained", model.untrained().solve),
        method("tuned", "Fixed steps", "tuned", model.tuned().solve),
        method(REFERENCE, "Classical", "best", classical.solve),
        method("unaware", "For the stock model", "dinkelbach", ignoring),
    )
    return {each.name: each for each in methods}


def chosen_methods(evaluation: EvaluationSettings, model: UnfoldedSolver) -> list[Method]:
    assert evaluation.problem is not None
    known = problem_methods(evaluation.problem, model)
    for name in evaluation.methods:
        if name not in known:
            raise ValueError(
                f"with --problem, --methods takes {', '.join(known)}, and not {name!r}"
                + suggestion(name, [*known])
            )
    return [known[name] for name in dict.fromkeys(evaluation.methods or known)]
