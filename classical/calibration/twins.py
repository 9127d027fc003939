"""`calibrate`, and its two halves for a laboratory that measures in between."""

import math
from collections.abc import Callable
from dataclasses import replace
from numbers import Integral

import numpy as np

from classical.calibration.checks import listed, usable_beacons, usable_readings
from classical.calibration.faults import find_faults, named_faults
from classical.calibration.fitting import Fit, check_size
from classical.calibration.readings import Experiment
from milac import Board, System
from milac.arrays import Array, abs2, to_numpy
from milac.circuit.boards.board import Calibration
from milac.circuit.boards.errors import BuiltParts
from milac.circuit.coupling import checked_coupling
from milac.circuit.network import Z0
from milac.circuit.parts import checked_bits
from milac.support.notices import warn_caller
from milac.support.overrides import refuse_overrides

SPREADS = (0.15, 0.5)  # of the controls times Z0 about their resonance, from setting to setting
LEAST_SETTINGS, HELD_OUT = 2, 8  # one setting in so many is held out
FIRST_SETTINGS = 56  # more would only slow the first steps, and the search for faults
USUAL_GAINS_DB = (-10.0, 3.0)  # of the readings over the drawing's; any more is the bench's
POOR_DB = -15.0
PROBES, PROBED_SETTINGS = 4, 8


class CalibrationWarning(UserWarning):
    """A twin is poor, or some of its parts are faulty."""


def _at_carrier(board: Board, system: System | None) -> Board:
    if not isinstance(board, Board):
        raise ValueError(f"board must be a milac.Board, not {board!r}")
    refuse_overrides(board, "which a calibration would ignore")
    own = board.at_carrier(system)
    own.check_band(np.array([own.parts.carrier_hz]))
    return own


def calibration_settings(
    board: Board,
    settings: int = 32,
    *,
    system: System | None = None,
    control_bits: int | None = None,
    seed: int = 0,
) -> np.ndarray:
    """Capacitances [settings, K + N, K + N]: random, and near the parts' resonance.

    There the board passes the beacons, and each part still counts. More settings begin with the
    same ones. `control_bits` puts them on the parts' levels.
    """
    board, bits = _at_carrier(board, system), checked_bits(control_bits)
    if (
        isinstance(settings, bool)
        or not isinstance(settings, Integral)
        or settings < LEAST_SETTINGS
    ):
        raise ValueError(f"settings must be a whole number, 2 or more, not {settings!r}")
    check_size(board, int(settings) * board.users)
    part, law, rows = board.parts, board.parts.law, []
    middle = np.clip(law.offset, law.lowest, law.highest)
    for index in range(settings):
        random = np.random.default_rng([seed, 13, index])
        spread = np.exp(random.uniform(*np.log(SPREADS))) / Z0
        rows.append(random.normal(middle, spread, len(board.layout.slots)))
    controls = np.clip(rows, law.lowest, law.highest)
    if bits:
        levels = np.sort(part.levels(bits)).clip(law.lowest, law.highest)
        controls = levels[np.searchsorted((levels[1:] + levels[:-1]) / 2, controls)]
    return np.asarray(board.layout.matrix(part.capacitance(controls)))


def calibrate(
    measure: Callable[[np.ndarray], Array],
    board: Board,
    beacons: Array,
    settings: int = 32,
    *,
    system: System | None = None,
    coupling: Array = None,
    control_bits: int | None = None,
    seed: int = 0,
) -> Board:
    """A digital twin of a built board, whose `calibration` tells how well it fits.

    `measure` is called once, with capacitances [settings, K + N, K + N]. It returns what the K
    chains receive of each beacon, [settings, R, K]: beacons F plus noise, for the beacons' channels
    [R, N]. A reading that is not finite counts as missing.
    """
    if not callable(measure):
        raise ValueError(f"measure must be a function of the capacitances, not {measure!r}")
    experiment = _experiment(board, beacons, system, coupling)
    capacitance = calibration_settings(
        board, settings, system=system, control_bits=control_bits, seed=seed
    )
    check_size(experiment.board, len(capacitance) * len(experiment.beacons) * board.users)
    return _twin(experiment, capacitance, measure(capacitance.copy()))


def fit_board(
    board: Board,
    capacitance: Array,
    readings: Array,
    beacons: Array,
    *,
    system: System | None = None,
    coupling: Array = None,
) -> Board:
    """`calibrate`, for readings [settings, R, K] that were taken at those capacitances."""
    return _twin(_experiment(board, beacons, system, coupling), to_numpy(capacitance), readings)


def _experiment(board: Board, beacons: Array, system: System | None, coupling: Array) -> Experiment:
    """Still without its settings."""
    board = _at_carrier(board, system)
    S = None if coupling is None else checked_coupling(coupling, board.antennas)
    return Experiment(
        replace(board, calibration=None), np.empty(0), usable_beacons(beacons, board), S
    )


def _twin(experiment: Experiment, capacitance: np.ndarray, given: Array) -> Board:
    board, farads = experiment.board, experiment.board.part_values(capacitance)
    if farads.ndim != 2 or len(farads) < LEAST_SETTINGS:
        raise ValueError("a calibration needs capacitances [settings, K + N, K + N], for 2 or more")
    readings = usable_readings(given, len(farads), len(experiment.beacons), board.users)
    check_size(board, readings.size)
    is_used = np.isfinite(readings).any((1, 2))
    experiment, readings = experiment._replace(farads=farads[is_used]), readings[is_used]
    readings = _without_the_bench(experiment, readings)
    held = max(1, len(readings) // HELD_OUT)
    fit, seen, unseen = Fit(board), slice(-held), slice(-held, None)
    first = slice(min(FIRST_SETTINGS, len(readings) - held))
    fit.run(experiment.of(first), readings[first])
    find_faults(fit, experiment.of(first), readings[first])
    if len(readings) - held > FIRST_SETTINGS:
        fit.run(experiment.of(seen), readings[seen])
    error_db, drawn_error_db = [
        _decibels(np.nanmean(abs2(readings[unseen] - own.of(unseen).readings())), readings[unseen])
        for own in (experiment.with_errors(_passive(board, fit.errors())), experiment)
    ]
    fit.run(experiment, readings)
    twin = replace(board, errors=_passive(board, fit.errors()))
    noise_db, expected_db = _decibels(2 * fit.variance, readings), _expected_db(fit, experiment)
    figures = error_db, drawn_error_db, noise_db, expected_db
    report = Calibration(len(readings), held, *figures, *named_faults(twin))
    _warn(report)
    return replace(twin, calibration=report)


def _decibels(power: Array, readings: np.ndarray) -> float:
    return 10 * math.log10((power + 1e-300) / (np.nanmean(abs2(readings)) + 1e-300))


def _without_the_bench(experiment: Experiment, readings: np.ndarray) -> np.ndarray:
    """Without a gain that is too large, or too small, to be the board's."""
    drawn = np.where(np.isfinite(readings), experiment.readings(), np.nan)
    gain_db = _decibels(np.nanmean(abs2(readings)), drawn)
    if USUAL_GAINS_DB[0] <= gain_db <= USUAL_GAINS_DB[1]:
        return readings
    warn_caller(
        f"the readings are {gain_db:+.0f} dB from what the board as drawn would pass of these "
        "beacons. That is taken for the bench's gain, so the twin does not tell the board's "
        "overall loss; scale the beacons to the readings' unit",
        CalibrationWarning,
    )
    return np.asarray(readings * 10 ** (-gain_db / 20))


def _passive(board: Board, errors: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Without the little gain that noise leaves in some feeds and parts."""
    chains, antennas = np.split(errors["feed_nepers"], [board.users])
    shared = min(chains.mean() + antennas.mean(), 0) / 2  # the readings tell only that sum
    nepers = np.concatenate([each - each.mean() + shared for each in (chains, antennas)])
    part, farads = board.parts, board.parts.capacitances()[::8, None]
    branch = part.admittance(farads, part.carrier_hz) + 1j * part.law.offset
    ohms = errors["ohms"].clip(min=-(1 / branch).real.min())
    errors = errors | {"feed_nepers": nepers.clip(max=0), "ohms": ohms}
    siemens = BuiltParts(part, errors).admittance(farads, part.carrier_hz).real
    return errors | {"stray_s": errors["stray_s"] - siemens.min(0).clip(max=0)}


def _expected_db(fit: Fit, experiment: Experiment) -> float:
    """The posterior's error in F, for waves of random phases in place of the beacons."""
    turns = np.random.default_rng(14).random((PROBES, experiment.board.antennas))
    probing = experiment.of(slice(PROBED_SETTINGS))._replace(beacons=np.exp(2j * np.pi * turns))
    predicted = probing.with_errors(fit.errors()).readings()
    slopes = fit.slopes(probing, np.ones(predicted.shape, bool))
    return _decibels(max(fit.posterior.spread(slopes), 0) / predicted.size, predicted)


def _warn(report: Calibration) -> None:
    if report.error_db > POOR_DB:
        warn_caller(
            f"the twin is poor: it misses the readings that it did not fit by "
            f"{report.error_db:.1f} dB, with a noise of {report.noise_db:.1f} dB. Check the order "
            "of the ports and the beacons' channels, or take more settings",
            CalibrationWarning,
        )
    elif report.expected_error_db > POOR_DB:
        warn_caller(
            "the twin is poor away from the beacons, which do not identify the board: it expects "
            f"an error of {report.expected_error_db:.1f} dB there. Take more beacons or settings",
            CalibrationWarning,
        )
    for kind, names in (("stuck", report.stuck), ("dead", report.dead)):
        if names:
            warn_caller(
                f"these parts seem {kind}: {listed([*names])}. The twin holds them constant",
                CalibrationWarning,
            )
