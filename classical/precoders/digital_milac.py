"""The digital-MiLAC hybrid: a K x K baseband precoder on each subcarrier, before the network."""

from typing import Any

from classical.band import solving
from classical.band.transmitters import DigitalMilacBand
from classical.coupling import takes_coupling
from classical.ideal.dinkelbach import Dinkelbach
from classical.iterating import Search
from classical.outer import Limits
from classical.precoders.floors import warn_of_ceiling
from classical.standard_form import in_standard_form
from milac import Design, System
from milac.architectures import DIGITAL_MILAC
from milac.arrays import Array, checked_channels, with_subcarriers
from milac.demands import Demands, checked_demands
from milac.system import checked_system

LIMITS = Limits(tolerance=1e-4, rounds=5)
SCREENING, RANDOM_TURNS = 40, 2  # a start that mixes the streams takes long to show its worth


def searched(
    H: Array,
    system: System,
    eta: Any,
    demands: Demands | None,
    search: Search,
    threads: int | None = None,
) -> Design:
    """For a checked batch, with or without subcarriers. A tensor gives a differentiable design."""
    if demands is not None:
        warn_of_ceiling(demands, system, H.shape[-2])

    def solve(H: Array, demands: Demands | None) -> Design:
        wide = with_subcarriers(H)
        design = solving.solved(wide, system, eta, demands, search, threads)
        return solving.without_subcarriers(design) if H.ndim == 3 else design

    return in_standard_form(solve, H, demands, system)


@DIGITAL_MILAC.solved_by
@takes_coupling(DIGITAL_MILAC)
def digital_milac(
    H: Array,
    system: System | None = None,
    weight: Any = 0.0,
    *,
    limits: Limits | None = None,
    priorities: Any = None,
    min_rates: Any = None,
) -> Design:
    """For H [K, N], [samples, K, N] or [samples, subcarriers, K, N], with the options of `digital`.

    `analog` is the passive F [..., N, K], and `baseband` is D [..., subcarriers, K, K].
    """
    system, channels = checked_system(system), checked_channels(H, band=True)
    demands, users = checked_demands(priorities, min_rates, channels.shape), channels.shape[-2]
    search = solving.converging_search(
        DigitalMilacBand(RANDOM_TURNS), users, system, limits or LIMITS
    )
    search = search._replace(screening=SCREENING, narrowband=Dinkelbach(system))
    return searched(channels, system, weight, demands, search).like(H)
