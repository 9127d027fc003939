"""Hybrid beamforming W = F_RF F_BB, fully connected or sub-connected (Section VI-A)."""

from typing import Any, Literal

import numpy as np
from torch import Tensor

from classical.band.transmitters import HybridBand
from classical.outer import Limits
from classical.precoders import multistart, solving
from classical.precoders.hybrid_iteration import HybridWmmse
from classical.precoders.hybrid_steering import HybridSteering
from classical.waking import waking
from milac import Design, System
from milac.architectures import HYBRID_FC, HYBRID_SC, Hybrid
from milac.arrays import Array
from milac.checking import Checked, checked_problem
from milac.power import hybrid_chains
from milac.scoring import behind_the_array

KINDS = {"fc": HYBRID_FC, "sc": HYBRID_SC}
# Spare chains let a fully connected F_RF creep on for little gain, so it keeps the paper's
# tolerance.
DEFAULT_LIMITS = {"fc": Limits(rounds=60, iterations=60), "sc": multistart.CONVERGED}
ROUGH = Limits(tolerance=1e-3, rounds=3, iterations=8)  # for a start over a band


def hybrid(
    H: Array,
    system: System | None = None,
    kind: Literal["fc", "sc"] = "fc",
    weight: Any = 0.0,
    *,
    limits: Limits | None = None,
    priorities: Any = None,
    min_rates: Any = None,
    coupling: Array = None,
) -> Design:
    """Quantisation-aware Dinkelbach-WMMSE with `system.rf_chains` chains, for H [..., K, N].

    `weight`, `priorities` and `min_rates` are as in `digital`. The design's `analog` and
    `baseband` hold F_RF and F_BB, and alpha p_k is the power that stream k and its share of the
    distortion radiate; with `system.shifter_loss_db`, what they take from the amplifiers.
    """
    if kind not in tuple(KINDS):
        raise ValueError(f'kind must be "fc" or "sc", not {kind!r}')
    problem = checked_problem(H, system, weight, KINDS[kind], priorities, min_rates, coupling)
    return solve(problem, limits)


@waking
@behind_the_array
def solve(problem: Checked, limits: Limits | None = None) -> Design:
    H, system, architecture = problem.H, problem.system, problem.architecture
    assert isinstance(architecture, Hybrid)
    chains = hybrid_chains(system, *H.shape[-2:])
    if not system.shifter_loss_db:
        return _solved(problem, architecture, chains, limits)
    # The loss is the same on every path, so it may as well weaken the channel.
    amplitude, lossless = architecture.path_loss(system, chains) ** -0.5, _Lossless(architecture)
    lossless.is_fully_connected = architecture.is_fully_connected
    # Where all chains agree, they win back the combiners' part of that loss.
    lossless.most_gain = chains if architecture.is_fully_connected else 1
    design = _solved(problem._replace(H=H * amplitude), lossless, chains, limits)
    design.H = np.broadcast_to(H[:, None], design.H.shape) if np.ndim(problem.eta) else H
    design.W, design.baseband = design.W * amplitude, design.baseband * amplitude
    design.architecture = architecture
    return design


class _Lossless(Hybrid):
    """Its amplifiers stand before the shifters, but its paths lose nothing."""

    def path_loss(self, system: System, chains: int) -> float:
        return 1.0


def _solved(problem: Checked, architecture: Hybrid, chains: int, limits: Limits | None) -> Design:
    system, antennas = problem.system, problem.H.shape[-1]
    amplifies_last = not system.shifter_loss_db
    iteration = HybridWmmse(architecture, antennas, chains, amplifies_last)

    def first_analog(flat: Tensor) -> Tensor:
        return multistart.solve(iteration, flat, system, 0.0, ROUGH).analog

    family = HybridBand(architecture, iteration.wiring > 0, first_analog, amplifies_last)
    own_limits = DEFAULT_LIMITS["fc" if architecture.is_fully_connected else "sc"]
    transmitter = solving.Transmitter(iteration, HybridSteering(iteration), family, own_limits)
    return solving.solve(problem, transmitter, limits)


@HYBRID_FC.solved_by
def hybrid_fc(H: Array, system: System | None = None, weight: Any = 0.0, **demands: Any) -> Design:
    return hybrid(H, system, "fc", weight, **demands)


@HYBRID_SC.solved_by
def hybrid_sc(H: Array, system: System | None = None, weight: Any = 0.0, **demands: Any) -> Design:
    return hybrid(H, system, "sc", weight, **demands)
