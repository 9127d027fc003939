"""The best design that many starts and a long polish can find: the ground truth."""

from typing import Any, Literal

from classical.band import ascent
from classical.band import solving as band
from classical.comparing import better, or_unasked
from classical.etas import chosen_eta
from classical.ideal.dinkelbach import Dinkelbach, on_one_subcarrier
from classical.objective import Objective
from classical.outer import Limits
from classical.reduced import floors, searching
from classical.reduced.realising import realised
from classical.waking import waking
from milac import Design, System
from milac.architectures import MILAC
from milac.arrays import Array, checked_channels
from milac.checking import Checked, checked_problem
from milac.scoring import behind_the_array

LONG = Limits(tolerance=1e-6)  # with floors, or over a band


def best_known(
    H: Array,
    system: System | None = None,
    *,
    maximise: Literal["ee", "se"] = "ee",
    weight: Any = None,
    priorities: Any = None,
    min_rates: Any = None,
    threads: int | None = None,
    coupling: Array = None,
) -> Design:
    """The highest EE, or SE, found for H [K, N] or [samples, K, N]; never below `dinkelbach`'s.

    The starts are that solver's design, and water-filling with each kind of beams for each set
    of users. Above six users, the sets come from a local search. With minimum rates, each subset of
    them gets a start for each set of users held at their minimum. `classical.certify` proves how
    good it is. H [samples, subcarriers, K, N] gets those starts too.
    """
    eta = chosen_eta(maximise, weight)
    problem = checked_problem(H, system, eta, MILAC, priorities, min_rates, coupling)
    return solve(problem, threads)


@waking
@behind_the_array
def solve(problem: Checked, threads: int | None = None) -> Design:
    system, users = problem.system, problem.H.shape[-2]

    def narrowband(H: Array, objective: Objective) -> Design:
        H = checked_channels(H)
        return or_unasked(lambda each: best_design(H, each, system, threads))(
            objective.in_torch(len(H))
        )

    if "band" not in problem.features:
        return on_one_subcarrier(narrowband, problem)
    # Under floors every start runs once for each set of them, which makes it dear.
    is_thorough = "min_rates" not in problem.features
    search = band.converging_search(ascent.Ascent(), users, system, LONG, is_thorough)
    search = search._replace(starts=0, narrowband=narrowband)
    return band.solved(problem, search, threads)


def best_design(H: Array, objective: Objective, system: System, threads: int | None) -> Design:
    first = Dinkelbach(system, threads=threads).unrealised(H, objective)
    found = []
    if not objective.floors.any():
        found.append(searching.searched(first, objective, system, searching.THOROUGH, threads))
    if objective.has_uneven_demands():
        search = floors.converging_search(H.shape[1], *LONG.without_rounds, True)
        found.append(floors.compiled_design(H, objective.table().numpy(), system, search, threads))
    design, *others = (realised(each, objective, system) for each in (*found, first))
    for other in others:
        design = better(design, other, objective, lead=1e-9)
    return design
