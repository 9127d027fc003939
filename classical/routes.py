"""Which classical solver runs: the first in one table that accepts all of a problem's features."""

from collections.abc import Callable, Sequence, Set
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from classical.band.solving import converging_search
from classical.general import solving as general
from classical.general.iteration import General
from classical.general.nearest import nearest_designs
from classical.ideal.best import best_known
from classical.networks.tuning import tune
from classical.outer import Limits
from classical.policies import Table
from classical.precoders.digital import digital
from classical.precoders.digital_milac import digital_milac
from classical.precoders.hybrid import hybrid_fc, hybrid_sc
from milac import Design, Problem
from milac.arrays import is_tensor, like
from milac.scoring import channel_of, presented

GENERAL = "general"
LIMITS, SCREENING = Limits(tolerance=1e-4, rounds=5), 150  # under floors, starts overtake late
# Every fast solver takes these. An array only changes the channel that it sees.
COMMON = frozenset({"band", "priorities", "min_rates", "coupling", "own array"})


class Route(NamedTuple):
    name: str
    solve: Callable[..., Design]  # (H, system, weight=..., and the keywords of COMMON)
    takes: Set[str] = frozenset()  # beside COMMON

    def lacks(self, problem: Problem) -> list[str]:
        return sorted(problem.features - COMMON - self.takes)

    def accepts(self, problem: Problem) -> bool:
        return not self.lacks(problem)


ROUTES = (
    Route("best_known", best_known),
    Route("digital_milac", digital_milac, {"digital-milac"}),
    Route("digital", digital, {"digital"}),
    Route("hybrid_fc", hybrid_fc, {"hybrid-fc"}),
    Route("hybrid_sc", hybrid_sc, {"hybrid-sc"}),
    Route("tune", tune, {"parts", "max_volts"}),
)


def route_of(routes: Sequence[Route], problem: Problem) -> Route | None:
    """The first that accepts it. None leaves it to the general solver."""
    if not isinstance(problem, Problem):
        raise ValueError(f"this takes a milac.Problem, not a {type(problem).__name__}")
    return next((each for each in routes if each.accepts(problem)), None)


def explanation(routes: Sequence[Route], problem: Problem) -> str:
    chosen = route_of(routes, problem)
    passed = routes[: routes.index(chosen)] if chosen else routes
    lines = [f"{each.name} does not accept: {', '.join(each.lacks(problem))}." for each in passed]
    return "\n".join([*lines, f"{chosen.name if chosen else GENERAL} runs."])


def explain(problem: Problem) -> str:
    """The route that `solve` takes, after a line for each faster one with what it lacks."""
    return explanation(ROUTES, problem)


def by_fast(route: Route, problem: Problem, is_traced: bool = False) -> Design:
    checked = problem.checked
    H = problem.H.reshape(checked.H.shape) if is_traced and is_tensor(problem.H) else checked.H
    asked: dict[str, Any] = checked.demands._asdict() if checked.demands else {}
    if "own array" in problem.features:
        H = like(channel_of(checked, None, H).H, H).reshape(H.shape)
    if checked.S is not None:
        asked["coupling"] = checked.S
    if checked.layout:
        asked |= {"parts": checked.part, "wiring": checked.wiring}
        asked |= {"control_bits": checked.bits} if checked.bits else {}
    return presented(
        checked, route.solve(H, checked.system, weight=checked.eta, **asked), problem.H
    )


def solve(problem: Problem, *, fast: bool = True) -> Design:
    """The best design that the classical solvers find. `design.route` names the one that ran.

    The general solver takes what no fast one accepts, and starts from their designs for the nearest
    stock problem. `fast=False` switches them all off, so that it runs from plain starts.
    """
    if route := route_of(ROUTES if fast else (), problem):
        return replace(by_fast(route, problem), route=route.name)
    checked = problem.checked
    search = converging_search(General(), 1, checked.system, LIMITS)
    search = search._replace(policy=Table(General.steps, len(search.layers)), screening=SCREENING)
    nearest = partial(nearest_designs, checked, solve) if fast else None
    design = replace(general.solved(checked, search, nearest), route=GENERAL)
    return presented(checked, design, problem.H)
