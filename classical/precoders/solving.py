"""Digital and hybrid beamforming for any shape of H, and any demands."""

from functools import partial
from typing import NamedTuple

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
from milac import Design
from milac.checking import Checked
from milac.demands import Demands

BAND_LIMITS = Limits(tolerance=1e-4, rounds=5)


class Transmitter(NamedTuple):
    """An architecture's iterations: plain, under demands, and over a band."""

    iteration: Wmmse
    steering: Steering
    family: QuasiNewton
    limits: Limits  # for one subcarrier, unless the caller gives others


def solve(problem: Checked, transmitter: Transmitter, limits: Limits | None) -> Design:
    """A batch, with or without subcarriers."""
    (iteration, steering, family, own_limits), (users, antennas) = transmitter, problem.H.shape[-2:]
    system, eta = problem.system, problem.eta
    if (demands := problem.demands) is not None:
        floors.warn_of_ceiling(demands, system, family.architecture.chains(system, users, antennas))
    narrowband = partial(floors.designed, iteration, steering, system, limits or own_limits)

    def solved(H: np.ndarray, demands: Demands | None) -> Design:
        if H.ndim == 4 and H.shape[1] == 1:
            return band.one_subcarrier(solved(H[:, 0], demands))
        if H.ndim == 4:
            own = problem._replace(H=H, demands=demands)
            search = band.converging_search(family, users, system, limits or BAND_LIMITS)
            return band.solved(own, search._replace(narrowband=narrowband))
        if demands is None or not demands.are_uneven:
            return multistart.solve(iteration, H, system, eta, limits or own_limits, demands)
        static_w = family.architecture.static_power(system, users, antennas).total
        plain = Objective.of(system, static_w, torch.from_numpy(H)).with_demands(demands)
        return at_etas(partial(narrowband, H), plain, eta)

    return in_standard_form(solved, problem.H, demands, system)
