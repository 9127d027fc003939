"""Which classical solver runs: the first in one table that accepts all of a problem's features."""

from collections.abc import Callable, Mapping, Set
from dataclasses import replace
from functools import partial
from typing import Any

from classical.cells import central
from classical.cells.single import as_one_cell
from classical.general import solving as general
from classical.general.iteration import General
from classical.ideal import best
from classical.iterating import Search
from classical.networks import tuning
from classical.outer import Limits
from classical.policies import Constants
from classical.precoders.digital import solve as digital
from classical.precoders.digital_milac import solve as digital_milac
from classical.precoders.hybrid import solve as hybrid
from classical.waking import waking
from milac import Design, Problem, System
from milac.architectures import MILAC
from milac.arrays import Array
from milac.checking import DEMANDS, Checked, checked_problem
from milac.circuit.parts import Part
from milac.scoring import ARRAYS

GENERAL = "general"  # the route of a problem that no other accepts
LIMITS, SCREENING = Limits(tolerance=1e-4, rounds=5), 150  # under floors, starts overtake late
IDEAL = DEMANDS | ARRAYS  # what every solver for ideal parts accepts
CELLS = frozenset({"cells", "priorities", "min_rates", "amplifier", "own amplifier"})

ROUTES: dict[str, tuple[Callable[..., Design], Set[str]]] = {
    "best_known": (best.solve, IDEAL),
    "digital_milac": (digital_milac, IDEAL | {"digital-milac"}),
    "digital": (digital, IDEAL | {"digital"}),
    "hybrid_fc": (hybrid, IDEAL | {"hybrid-fc"}),
    "hybrid_sc": (hybrid, IDEAL | {"hybrid-sc"}),
    "tune": (tuning.solve, DEMANDS | {"parts", "own array"}),
    "cells": (central.solve, CELLS | {"digital"}),
}
_ACCEPTED = {name: accepted for name, (_, accepted) in ROUTES.items()}


def _candidates(routes: Mapping[str, Set[str]], features: Set[str]) -> dict[str, Set[str]]:
    """A route for several cells takes no problem without them."""
    return {name: own for name, own in routes.items() if "cells" in features or "cells" not in own}


def first_route(routes: Mapping[str, Set[str]], features: Set[str]) -> str:
    """`routes` has the features that each accepts."""
    return next((n for n, own in _candidates(routes, features).items() if features <= own), GENERAL)


def explanation(routes: Mapping[str, Set[str]], features: Set[str]) -> str:
    lines = []
    for name, accepted in _candidates(routes, features).items():
        if features <= accepted:
            break
        lines.append(f"{name} does not accept: {', '.join(sorted(features - accepted))}.")
    return "\n".join([*lines, f"{first_route(routes, features)} runs."])


def checked_of(problem: Problem) -> Checked:
    if not isinstance(problem, Problem):
        raise ValueError(f"this takes a milac.Problem, not a {type(problem).__name__}")
    return problem.checked


def explain(problem: Problem) -> str:
    """The route that `solve` takes, after a line for each faster one with what it lacks."""
    return explanation(_ACCEPTED, checked_of(problem).features)


@waking
def routed(problem: Checked, fast: bool = True, **options: Any) -> Design:
    """`options` go to the fast solver, and their `limits` to the general one too."""
    if problem.cells == 1:
        return as_one_cell(partial(routed, fast=fast, **options), problem)
    if problem.cells and not fast:
        raise ValueError(
            "fast=False does not combine with cells, whose one solver runs on the model"
        )
    if (name := first_route(_ACCEPTED if fast else {}, problem.features)) != GENERAL:
        return replace(ROUTES[name][0](problem, **options), route=name)
    count, tolerance = (options.get("limits") or LIMITS).without_rounds
    search = Search(General(), Constants(General.steps, count), range(count), tolerance)
    search = search._replace(screening=SCREENING, threads=options.get("threads"), hops=fast)
    nearest = partial(routed, **options) if fast else None
    design = general.solved(problem, search, nearest)
    return replace(design, route=GENERAL)


def solve(problem: Problem, *, fast: bool = True) -> Design:
    """The best design that the classical solvers find. `design.route` names the one that ran.

    The general solver takes what no fast one accepts, and starts from their designs for the nearest
    built-in problem. `fast=False` switches them all off, so that it runs from plain starts.
    """
    return routed(checked_of(problem), fast)


def tune(
    H: Array,
    system: System | None = None,
    parts: Part | None = None,
    wiring: Any = "star",
    weight: Any = 0.0,
    *,
    control_bits: int | None = None,
    priorities: Any = None,
    min_rates: Any = None,
    coupling: Array = None,
    limits: Limits | None = None,
    threads: int | None = None,
) -> Design:
    """The capacitances and stream powers with the highest EE, by L-BFGS from six starts.

    H is [K, N], [samples, K, N] or [samples, subcarriers, K, N]; over a band, `analog` has an axis
    of subcarriers too. `parts` is a `milac.Varactor` (the default) or a `milac.FiniteQ`. `wiring`
    is "full", "stem", "star", a boolean matrix or a saved file. `control_bits` puts each part on
    2^bits levels, and scales its drive power by bits / 4. `coupling` is the array's [N, N]
    scattering matrix, and `analog` then holds the antennas' currents.
    """
    hardware: dict[str, Any] = {"parts": parts, "control_bits": control_bits}
    hardware["wiring"] = "star" if wiring is None else wiring
    problem = checked_problem(H, system, weight, MILAC, priorities, min_rates, coupling, **hardware)
    return routed(problem, limits=limits, threads=threads)
