"""Digital and hybrid beamforming for H [samples, subcarriers, K, N]."""

from collections.abc import Callable
from typing import Any

import numpy as np

from classical.band import quasi_newton, solving
from classical.band.quasi_newton import QuasiNewton
from classical.demands import checked_demands
from classical.outer import Limits
from classical.precoders.floors import warn_of_ceiling
from milac import Design, System

LIMITS = Limits(tolerance=1e-4, rounds=5)


def solve(
    family: QuasiNewton,
    narrowband: Callable[[np.ndarray], Design],
    H: np.ndarray,
    system: System,
    eta: Any,
    limits: Limits | None,
    priorities: Any,
    min_rates: Any,
) -> Design:
    """A single subcarrier goes to the `narrowband` solver, which has the same options."""
    if H.shape[1] == 1:
        return solving.one_subcarrier(narrowband(H[:, 0]))
    users, antennas = H.shape[2:]
    if (demands := checked_demands(priorities, min_rates, H.shape)) is not None:
        warn_of_ceiling(demands, system, family.architecture.chains(system, users, antennas))
    search = solving.converging_search(quasi_newton.STEPS, users, system, limits or LIMITS)
    return solving.solved(family, H, system, eta, demands, search)
