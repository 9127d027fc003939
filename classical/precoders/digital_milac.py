"""The digital-MiLAC hybrid: a K x K baseband precoder on each subcarrier, before the network."""

from typing import Any

import numpy as np

from classical.band import quasi_newton, solving
from classical.band.search import Search
from classical.band.transmitters import DigitalMilacBand
from classical.demands import Demands, checked_demands
from classical.outer import Limits
from classical.precoders.floors import warn_of_ceiling
from classical.reduced.dinkelbach import Dinkelbach
from classical.standard_form import in_standard_form
from milac import Design, System
from milac.architectures import DIGITAL_MILAC
from milac.arrays import Array, checked_channels, shaped_channels
from milac.system import checked_system

LIMITS = Limits(tolerance=1e-4, rounds=5)
SCREENING, RANDOM_TURNS = 40, 2


def searched(
    family: DigitalMilacBand,
    H: Array,
    system: System,
    eta: Any,
    asked: tuple[Any, Any],
    search: Search,
) -> Design:
    """For any shape of H, and `asked` as (priorities, min_rates)."""
    channels = checked_channels(H, band=True)
    demands, is_narrow = checked_demands(asked[0], asked[1], channels.shape), channels.ndim == 3
    if demands is not None:
        warn_of_ceiling(demands, system, channels.shape[-2])

    def solve(H: np.ndarray, demands: Demands | None) -> Design:
        design = solving.solved(
            family, H[:, None] if is_narrow else H, system, eta, demands, search
        )
        return solving.without_subcarriers(design) if is_narrow else design

    return in_standard_form(solve, channels, demands, system).like(H)


@DIGITAL_MILAC.solved_by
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
    system, users = checked_system(system), shaped_channels(H, band=True).shape[-2]
    search = solving.converging_search(quasi_newton.STEPS, users, system, limits or LIMITS)
    family, asked = (
        DigitalMilacBand(RANDOM_TURNS).seeded_by(Dinkelbach(system)),
        (priorities, min_rates),
    )
    return searched(family, H, system, weight, asked, search._replace(screening=SCREENING))
