"""What `--problem`, `--amplifier` and `--board` ask: methods that solve a `Problem`."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from operator import attrgetter
from typing import Any

import numpy as np

import classical
from classical.comparing import either
from classical.general.nearest import stock_part, with_susceptances
from classical.minorisers import TINY
from evaluation.demands import Asked
from evaluation.methods import REAL_PARTS, Method, built_in
from evaluation.report.statistics import Utility, ratios
from evaluation.settings import LINK_SETTINGS, WITH_ANY_PROBLEM, EvaluationSettings
from evaluation.study import Setting
from milac import AntennaArray, Design, MeasuredPart, Problem
from milac.architectures import rescored
from milac.circuit.settings import PartSettings
from milac.own_problem import FlaggedProblem, OwnProblem
from milac.scoring import utility_values
from milac.support.command import refuse_changed, suggestion
from unfold.network import UnfoldedSolver
from unfold.routes import ON_THE_MODEL

REFERENCE = "classical"
LAYERED = {"unfolded": "Unfolded", "untrained": "Untrained layers", "tuned": "Fixed steps"}
POWER_FACTORS = 10 ** (np.arange(-20, 21) / 10)  # in steps of 1 dB
BACK_OFFS = 50  # at most; one is enough behind linear amplifiers
RIVALS = ("digital", "hybrid-fc", "hybrid-sc", "digital-milac")  # which the flags also take
COMBINES = (*WITH_ANY_PROBLEM, "problem", "presence", *LINK_SETTINGS)
# Where the flags state the whole problem, its designs can also be rescored and exported.
_WITH_FLAGS = ("estimation_error_db", "part_tolerance", "export_circuit", "circuit_samples")


def refused_settings(evaluation: EvaluationSettings, parts: PartSettings) -> list[str]:
    """The names of those that its `stating_flag` does not take."""
    if evaluation.problem:
        return [name for name in (*vars(evaluation), *vars(parts)) if name not in COMBINES]
    return [name for name in vars(evaluation) if name not in (*COMBINES, *_WITH_FLAGS)]


def stated_problem(evaluation: EvaluationSettings, parts: PartSettings) -> OwnProblem | None:
    """Raise for what does not combine with it."""
    if not (flag := evaluation.stating_flag(parts)):
        return None
    others = [name for name in refused_settings(evaluation, parts) if name in vars(evaluation)]
    refuse_changed(evaluation, others, f"does not combine with {flag}")
    if evaluation.reference not in ("best", "none"):
        raise ValueError(f"--reference {evaluation.reference} does not combine with {flag}")
    if not evaluation.problem:
        return FlaggedProblem()
    refuse_changed(parts, [*vars(parts)], "does not combine with --problem; state it there")
    return OwnProblem(evaluation.problem)


def own_utility(problem: Problem, solve: Callable[[Problem], Design]) -> Utility | None:
    """What the problem maximises, unless that is the EE. `solve` gives a weight's references."""
    if not (eta := problem.checked.eta):
        return partial(utility_values, problem.checked) if "utility" in problem.features else None
    best_ee, best_se = (solve(replace(problem, weight=end)) for end in (0.0, 1.0))

    def blended(design: Design) -> np.ndarray:
        se = ratios(*(each.priority_ee * each.total_power for each in (design, best_se)))
        return np.asarray(eta * se + (1 - eta) * ratios(design.priority_ee, best_ee.priority_ee))

    return blended


def stated_utility(method: Method, H: np.ndarray, setting: Setting, asked: Asked) -> Utility | None:
    """`own_utility` of the method's problem, if it has one."""
    if method.problem is None:
        return None
    problem = method.problem(H, setting.system, **asked | setting.options(method))
    return own_utility(problem, classical.solve)


def _lumped_wiring(problem: Problem) -> Any:
    if not (board := problem.checked.board):
        return problem.wiring
    if not board.fixed.is_placed:
        raise ValueError(
            "the methods unaware and rescaled need to know what each part of the board joins; say "
            "that in its table of ports, or leave them out of --methods"
        )
    return board.layout.wiring


def _within_rating(problem: Problem, design: Design) -> tuple[Design, Design]:
    """With less power where it exceeds the rating on the problem's hardware, and its score."""
    part, system, scored = problem.checked.part, problem.checked.system, problem.score(design)
    if not (part and part.max_volts):
        return design, scored
    for step in range(BACK_OFFS):
        if ((over := scored.peak_volts.max((-2, -1)) / part.max_volts) <= 1).all():
            break
        # An amplifier that compresses passes on only a part of each cut.
        factors = np.where(over > 1, (1 - 1e-7) / over.clip(min=1) ** (2 + step), 1)
        design = replace(rescored(design, design.H, system, factors), route=design.route)
        scored = problem.score(design)
    return design, scored


def ignoring(problem: Problem, is_rescaled: bool = False) -> Design:
    """The classical design for the stock stages, as it fares on the problem's own.

    It keeps to a part's rating, as a design beyond that is no rival. If `is_rescaled`, it takes the
    best of POWER_FACTORS on all of its powers that keeps the limits, as its author would try.
    """
    checked, own = problem.checked, problem.coupling
    part, system = checked.part, checked.system
    stock = replace(
        problem,
        board=None,
        wiring=_lumped_wiring(problem),
        parts=part and replace(stock_part(part), max_volts=part.max_volts),  # type: ignore[type-var]
        coupling=None if isinstance(own, AntennaArray) else own,
        amplifier=None,
        power_model=None,
        utility=None,
        error_covariance=None,
    )
    design = classical.solve(stock)
    if isinstance(part, MeasuredPart):  # whose capacitances have another range
        design = with_susceptances(design, stock_part(part).at(system.carrier_hz), part)
    design, best = _within_rating(problem, design)
    if not is_rescaled:
        return replace(best, route=design.route)

    utility = own_utility(problem, ignoring) or attrgetter("priority_ee")
    most = system.budget_w / (system.alpha * design.p.sum(-1) + TINY)
    for factor in POWER_FACTORS:
        other = problem.score(rescored(design, design.H, system, np.minimum(factor, most)))
        more = other.meets_floor.sum(-1) - best.meets_floor.sum(-1)
        is_better = more + (utility(other) > utility(best)) > 0
        if part and part.max_volts:
            is_better &= other.peak_volts.max((1, 2)) <= part.max_volts
        best = either(best, other, is_better)
    return replace(best, route=design.route)


def layered_methods(
    stated: OwnProblem, model: UnfoldedSolver, changed: Sequence[str]
) -> dict[str, Method]:
    """The baselines differ only in the `changed` sets of layers, so that all share one start."""
    known, methods = built_in(model), {}
    for name, label in LAYERED.items():
        twin = copy.deepcopy(model)
        for layers in changed:
            setattr(twin, layers, getattr(known[name].model, layers))
        methods[name] = known[name]._replace(label=label, problem=stated).with_model(twin)
    return methods


def problem_methods(
    stated: OwnProblem, model: UnfoldedSolver, has_parts: bool = False
) -> dict[str, Method]:
    known, methods = built_in(model), layered_methods(stated, model, ON_THE_MODEL)
    for name, label, like, solve in (
        (REFERENCE, "Classical", "best", classical.solve),
        ("unaware", "For the built-in model", "dinkelbach", ignoring),
        (
            "rescaled",
            "For the built-in model, rescaled",
            "mrt",
            partial(ignoring, is_rescaled=True),
        ),
    ):
        look, own = known[like], partial(stated.solved_by, solve)
        method = Method(name, label, look.colour, look.marker, own, problem=stated)
        methods[name] = method._replace(is_reference=name == REFERENCE)
    if has_parts:
        methods = {name: each._replace(architecture=REAL_PARTS) for name, each in methods.items()}
    for name in RIVALS if isinstance(stated, FlaggedProblem) else ():
        rival = FlaggedProblem(name)
        solve = partial(rival.solved_by, classical.solve)
        methods[name] = known[name]._replace(solve=solve, is_cached=False, problem=rival)
    return methods


def chosen_methods(
    known: dict[str, Method], setting: Setting, unusual: Sequence[str] = RIVALS
) -> list[Method]:
    """By default, all but the `unusual` ones."""
    names, flag, left_out = setting.evaluation.methods, setting.stating_flag, [*unusual]
    if setting.parts.board and not setting.part_options["board"].fixed.is_placed:
        left_out += ["unaware", "rescaled"]
    for name in names:
        if name not in known:
            raise ValueError(
                f"with {flag}, --methods takes {', '.join(known)}, and not {name!r}"
                + suggestion(name, [*known])
            )
    return [known[name] for name in dict.fromkeys(names or [n for n in known if n not in left_out])]
