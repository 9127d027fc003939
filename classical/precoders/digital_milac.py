"""The digital-MiLAC hybrid: a K x K baseband precoder on each subcarrier, before the network."""

from typing import Any

from classical.band import solving
from classical.band.transmitters import DigitalMilacBand
from classical.ideal.dinkelbach import Dinkelbach
from classical.iterating import Search
from classical.outer import Limits
from classical.precoders.floors import warn_of_ceiling
from classical.standard_form import in_standard_form
from classical.waking import waking
from milac import Design, System
from milac.architectures import DIGITAL_MILAC
from milac.arrays import Array, with_subcarriers
from milac.checking import Checked, checked_problem
from milac.demands import Demands
from milac.scoring import behind_the_array

LIMITS = Limits(tolerance=1e-4, rounds=5)
SCREENING, RANDOM_TURNS = 40, 2  # a start that mixes the streams takes long to show its worth


def searched(problem: Checked, search: Search, threads: int | None = None) -> Design:
    """A batch, with or without subcarriers. A tensor gives a differentiable design."""
    if problem.demands is not None:
        warn_of_ceiling(problem.demands, problem.system, problem.H.shape[-2])

    def solve(H: Array, demands: Demands | None) -> Design:
        wide = problem._replace(H=with_subcarriers(H), demands=demands)
        design = solving.solved(wide, search, threads)
        return solving.without_subcarriers(design) if H.ndim == 3 else design

    return in_standard_form(solve, problem.H, problem.demands, problem.system)


@DIGITAL_MILAC.solved_by
def digital_milac(
    H: Array,
    system: System | None = None,
    weight: Any = 0.0,
    *,
    limits: Limits | None = None,
    priorities: Any = None,
    min_rates: Any = None,
    coupling: Array = None,
) -> Design:
    """For H [K, N], [samples, K, N] or [samples, subcarriers, K, N], with the options of `digital`.

    `analog` is the passive F [..., N, K], and `baseband` is D [..., subcarriers, K, K].
    """
    problem = checked_problem(H, system, weight, DIGITAL_MILAC, priorities, min_rates, coupling)
    return solve(problem, limits)


@waking
@behind_the_array
def solve(problem: Checked, limits: Limits | None = None) -> Design:
    system, users = problem.system, problem.H.shape[-2]
    search = solving.converging_search(
        DigitalMilacBand(RANDOM_TURNS), users, system, limits or LIMITS
    )
    search = search._replace(screening=SCREENING, narrowband=Dinkelbach(system))
    return searched(problem, search)
