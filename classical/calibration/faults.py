"""Parts that no longer follow their bias: found by the evidence, and then fitted as constants."""

import math

import numpy as np

from classical.calibration.fitting import FAULT_PRIORS, Fit, real_rows
from classical.calibration.readings import Experiment
from milac import Board
from milac.circuit.boards.errors import BuiltParts
from milac.circuit.network import Z0

ROUNDS, MOST_SUSPECTS = 4, 8  # the latter in a round
DOUBT = 4.0  # nats against a fault in any part at all
NEAR_THE_BEST = 0.3  # of its evidence: a weaker suspect may be a neighbour of the real one
LOST = 0.6  # the share of its tuning that a faulty part lacks at least
IN_RANGE = 0.5  # the share by which a stuck part may miss the nearest value in its range
SWAMPING = 2.0  # a constant admittance times Z0, beside which no tuning would show


def _evidence(fit: Fit, experiment: Experiment, readings: np.ndarray) -> np.ndarray:
    """[parts] in nats, for a fault in each one alone, by the linearised model."""
    is_read, units = np.isfinite(readings), fit.fault_spreads()
    slopes = dict(experiment.with_errors(fit.errors()).slopes(units))
    S = np.stack([real_rows(slopes[kind], is_read) for kind in FAULT_PRIORS], -1).astype(float)
    weighted = fit.posterior.unexplained(S.reshape(len(S), -1)).reshape(S.shape)
    precision = np.eye(S.shape[-1]) + S.transpose(1, 2, 0) @ weighted.swapaxes(0, 1)
    pull = np.tensordot(
        fit.posterior.linearised(fit.residual(experiment, readings), fit.z), weighted, 1
    )
    gained = (pull * np.linalg.solve(precision, pull[..., None])[..., 0]).sum(-1)
    return np.asarray(gained - np.linalg.slogdet(precision)[1]) / 2


def find_faults(fit: Fit, experiment: Experiment, readings: np.ndarray) -> None:
    """After `fit.run`. The fit ends with each faulty part as wholly stuck."""
    for _ in range(ROUNDS):
        evidence = _evidence(fit, experiment, readings)
        evidence[fit.suspects] = 0
        least = max(DOUBT + math.log(len(evidence)), NEAR_THE_BEST * evidence.max())
        suspects = [
            part for part in (-evidence).argsort()[:MOST_SUSPECTS] if evidence[part] > least
        ]
        if not suspects:
            break
        for part in suspects:
            fit.suspect(part)
        fit.run(experiment, readings)
    if fit.suspects:
        errors, omega = fit.errors(), fit.board.parts.omega
        is_swamped = Z0 * abs(errors["stray_s"] + 1j * omega * errors["stray_f"]) > SWAMPING
        fit.settle([n for n in fit.suspects if errors["stuck"][n] > LOST or is_swamped[n]])
        fit.run(experiment, readings)


def named_faults(twin: Board) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The stuck parts, which keep a value within their range, and the dead ones, far outside it."""
    hertz, farads, names = twin.parts.carrier_hz, twin.parts.capacitances(), twin.part_names
    built, is_faulty = BuiltParts(twin.parts, twin.errors), twin.errors.get("stuck", 0) == 1
    drawn = twin.parts.admittance(farads, hertz) - built.shunt(hertz)
    held = built.admittance(np.full(len(names), farads[0]), hertz) - built.shunt(hertz)
    is_dead = abs(held[:, None] / drawn - 1).min(1) > IN_RANGE
    stuck, dead = (np.flatnonzero(is_faulty & each) for each in (~is_dead, is_dead))
    return tuple(names[n] for n in stuck), tuple(names[n] for n in dead)
