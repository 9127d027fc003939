"""Digital and hybrid beamforming for any shape of H, and any demands."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch

from classical.band import solving as band
from classical.band.quasi_newton import QuasiNewton
from classical.etas import at_etas
from classical.objective import Objective
from classical.outer import Limits
from classical.precoders import floors, multistart
from classical.precoders.iteration import Wmmse
from classical.precoders.steering import Steering
from classical.standard_form import in_standard_form
from milac import Design, System
from milac.arrays import Array, checked_channels
from milac.demands import Demands, checked_demands

BAND_LIMITS = Limits(tolerance=1e-4, rounds=5)


class Transmitter(NamedTuple):
    """An architecture's iterations: plain, under demands, and over a band."""

    iteration: Wmmse
    steering: Steering
    family: QuasiNewton
    limits: Limits  # for one subcarrier, unless the caller gives others


def solve(
    transmitter: Transmitter,
    H: Array,
    system: System,
    eta: Any,
    limits: Limits | None,
    priorities: Any,
    min_rates: Any,
) -> Design:
    """For H [K, N], [samples, K, N] or [samples, subcarriers, K, N]."""
    (iteration, steering, family, own_limits), channels = transmitter, checked_channels(H, True)
    users, antennas = channels.shape[-2:]
    if (demands := checked_demands(priorities, min_rates, channels.shape)) is not None:
        floors.warn_of_ceiling(demands, system, family.architecture.chains(system, users, antennas))
    narrowband = partial(floors.designed, iteration, steering, system, limits or own_limits)

    def solved(H: np.ndarray, demands: Demands | None) -> Design:
        if H.ndim == 4 and H.shape[1] == 1:
            return band.one_subcarrier(solved(H[:, 0], demands))
        if H.ndim == 4:
            search = band.converging_search(family, users, system, limits or BAND_LIMITS)
            return band.solved(H, system, eta, demands, search._replace(narrowband=narrowband))
        if demands is None or not demands.are_uneven:
            return multistart.solve(iteration, H, system, eta, limits or own_limits, demands)
        static_w = family.architecture.static_power(system, users, antennas).total
        plain = Objective.of(system, static_w, torch.from_numpy(H)).with_demands(demands)
        return at_etas(partial(narrowband, H), plain, eta)

    return in_standard_form(solved, channels, demands, system).like(H)
