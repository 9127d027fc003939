"""A board's errors from its readings: Gauss-Newton under a Gaussian prior, with a line search.

Each kind of error has a mean over the board, and a spread about it. The spreads and the noise
follow the readings by MacKay's updates of the evidence. So a kind that the board lacks fades, and
what the model lacks counts as noise.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from classical.calibration.posterior import Posterior
from classical.calibration.readings import Experiment
from milac import Board
from milac.circuit.boards.crossbar import Crossbar
from milac.circuit.parts import STATED_HZ

# Standard deviations at 3.5 GHz: of each kind's mean over the board, and of one error about that.
PRIORS = {
    "scale": (0.1, 0.05),
    "bend": (0.1, 0.01),
    "ohms": (0.5, 0.1),
    "henries": (0.1e-9, 0.02e-9),
    "stray_f": (50e-15, 10e-15),
    "stray_s": (2e-4, 2e-5),
    "feed_nepers": (0.1, 0.03),
    "feed_radians": (0.5, 0.2),
    "line_ohms": (0.1, 0.02),
    "line_length": (0.05, 0.01),
    "line_loss": (0.5, 0.0),
    "pad_f": (20e-15, 2e-15),
    "crosstalk_f": (10e-15, 1e-15),
}
REACTIVE = ("henries", "stray_f", "pad_f", "crosstalk_f")  # these shrink at a higher carrier
FAULT_PRIORS = {"stuck": 1.0, "stray_f": 2e-12, "stray_s": 0.02}  # of a suspect part
SHORTED = 30.0  # the factor on those spreads for a part that is faulty, and may be a short
CONNECTOR_F = 10e-15  # the spread at the ports, whose mismatch may far exceed a pad's
CHAIN_PRIORS = {"feed_radians": 2.0, "feed_nepers": 0.3}  # a receiver has a phase of its own
CONVICTION = 2.0  # the weight of PRIORS against the readings, in well-determined errors
OUTLYING = 3.0  # spreads; an error counts as no larger, so that a faulty part stands out
ITERATIONS, LEAST_GAIN = 30, 0.03  # the share by which the cost or the noise must still change
SHORTEST_STEP, LEAST_NOISE = 1 / 64, 1e-9
MOST_ENTRIES = 1 << 29  # of the slopes, which is 2 GB


def real_rows(values: np.ndarray, is_read: np.ndarray) -> np.ndarray:
    """[2 readings, ...] from complex values [settings, R, K, ...]."""
    return np.concatenate([values.real[is_read], values.imag[is_read]])


@dataclass
class Group:
    """Parameters with one prior. Each adds to one of its kind's errors, or if `is_mean`, to all."""

    kind: str
    places: np.ndarray
    usual: float  # standard deviation
    is_mean: bool = False
    adapts: bool = False
    is_fault: bool = False
    spread: float = field(init=False)
    values: np.ndarray = field(init=False)

    def __post_init__(self) -> None:
        self.spread, self.values = self.usual, np.zeros(1 if self.is_mean else len(self.places))


def _groups(board: Board, size: float) -> list[Group]:
    sizes, groups = board.error_sizes(), []
    for kind in (kind for kind in PRIORS if sizes.get(kind)):
        mean, each = (own * (size if kind in REACTIVE else 1) for own in PRIORS[kind])
        places: np.ndarray = np.arange(sizes[kind])
        if kind in CHAIN_PRIORS:
            groups.append(Group(kind, places[: board.users], CHAIN_PRIORS[kind]))
            places = places[board.users :]
        groups.append(Group(kind, places, mean, is_mean=True))
        groups += [Group(kind, places, each, adapts=True)] * bool(each and len(places) > 1)
    if isinstance(board.fixed, Crossbar):
        groups.append(Group("pad_f", board.fixed.port_nodes, CONNECTOR_F * size, adapts=True))
    return groups


def check_size(board: Board, readings: int) -> None:
    parameters = sum(len(group.values) for group in _groups(board, 1.0))
    if 2 * readings * parameters > MOST_ENTRIES:
        raise ValueError(
            f"{readings:,} readings for this board's {parameters:,} errors are above the limit of "
            f"{MOST_ENTRIES // (2 * parameters):,}; take fewer settings or beacons"
        )


class Fit:
    """It begins at the board's own errors, and keeps its state from one call to the next."""

    posterior: Posterior

    def __init__(self, board: Board) -> None:
        self.board, self.size = board, STATED_HZ / (board.parts.carrier_hz or STATED_HZ)
        self.groups, self.variance = _groups(board, self.size), math.inf
        self.suspects: list[int] = []

    def fault_spreads(self) -> dict[str, float]:
        return {n: each * (self.size if n in REACTIVE else 1) for n, each in FAULT_PRIORS.items()}

    def suspect(self, part: int) -> None:
        """Let that part be anything constant."""
        self.suspects.append(part)
        for kind, spread in self.fault_spreads().items():
            self.groups.append(Group(kind, np.array([part]), spread, is_fault=True))

    def settle(self, faulty: list[int]) -> None:
        """Those suspects are wholly stuck from now on, and the others are cleared."""
        stuck = self.board.errors.get("stuck", np.zeros(len(self.board.part_names))).copy()
        stuck[faulty], self.suspects = 1, []
        self.board = replace(self.board, errors={**self.board.errors, "stuck": stuck})
        self.groups = [
            group
            for group in self.groups
            if not group.is_fault or (group.kind != "stuck" and group.places[0] in faulty)
        ]
        for group in (group for group in self.groups if group.is_fault):
            group.spread = SHORTED * group.usual

    @property
    def z(self) -> np.ndarray:
        return np.concatenate([group.values / group.spread for group in self.groups])

    def _split(self, values: np.ndarray) -> list[np.ndarray]:
        return np.split(values, np.cumsum([len(group.values) for group in self.groups])[:-1])

    def errors(self, z: np.ndarray | None = None) -> dict[str, np.ndarray]:
        sizes, found = self.board.error_sizes(), {n: v.copy() for n, v in self.board.errors.items()}
        for group, own in zip(self.groups, self._split(self.z if z is None else z), strict=True):
            found.setdefault(group.kind, np.zeros(sizes[group.kind]))[group.places] += (
                own * group.spread
            )
        return found

    @property
    def units(self) -> Mapping[str, float]:
        return {group.kind: group.usual for group in reversed(self.groups)}

    def slopes(self, experiment: Experiment, is_read: np.ndarray) -> np.ndarray:
        """[2 readings, parameters] in z."""
        J, units = np.empty((2 * is_read.sum(), len(self.z)), np.float32), self.units
        columns = self._split(np.arange(J.shape[1]))
        for kind, slopes in experiment.with_errors(self.errors()).slopes(units):
            rows = real_rows(slopes, is_read)
            for group, at in zip(self.groups, columns, strict=True):
                if group.kind == kind:
                    own = rows if len(group.places) == rows.shape[1] else rows[:, group.places]
                    own = own.sum(1, keepdims=True) if group.is_mean else own
                    np.multiply(own, group.spread / units[kind], out=J[:, at[0] : at[-1] + 1])
        return J

    def residual(
        self, experiment: Experiment, readings: np.ndarray, z: np.ndarray | None = None
    ) -> np.ndarray:
        """[2 readings] of those that are finite."""
        predicted = experiment.with_errors(self.errors(z)).readings()
        return real_rows(readings - predicted, np.isfinite(readings))

    def _turn_chains(self, experiment: Experiment, readings: np.ndarray) -> None:
        """Gauss-Newton could not find a phase that is half a turn away."""
        predicted = experiment.with_errors(self.errors()).readings()
        chains = next(group for group in self.groups if group.kind == "feed_radians")
        chains.values += np.angle(np.nansum(readings * predicted.conj(), (0, 1)))

    def run(self, experiment: Experiment, readings: np.ndarray) -> None:
        """To convergence, on readings [settings, R, K] that are NaN where they are missing."""
        if self.variance == math.inf:
            self._turn_chains(experiment, readings)
        residual, is_read = self.residual(experiment, readings), np.isfinite(readings)
        least = LEAST_NOISE * float(np.nanmean(abs(readings) ** 2))
        self.variance = min(self.variance, float(np.mean(residual**2)) + least)
        for iteration in range(ITERATIONS):
            self.posterior = Posterior(self.slopes(experiment, is_read), self.variance)
            residual, gain = self._stepped(experiment, readings, residual)
            known, before = self.posterior.known, self.variance
            noise = float(residual @ residual) / max(len(residual) - known.sum(), 1.0)
            self.variance = noise + least
            is_calm = max(gain, abs(math.log(self.variance / before))) < LEAST_GAIN
            if is_calm or iteration == ITERATIONS - 1:
                return
            for group, own in zip(self.groups, self._split(known), strict=True):
                if group.adapts:
                    squares = np.minimum(group.values**2, (OUTLYING * group.spread) ** 2).sum()
                    squares += CONVICTION * group.usual**2
                    group.spread = math.sqrt(squares / (own.sum() + CONVICTION))

    def _stepped(
        self, experiment: Experiment, readings: np.ndarray, residual: np.ndarray
    ) -> tuple[np.ndarray, float]:
        """Move by the longest step that gains. Returns the residual, and the share gained."""
        z, variance, length = self.z, self.posterior.variance, 1.0
        step, cost = self.posterior.step(residual, z), residual @ residual + variance * z @ z
        while length >= SHORTEST_STEP:
            trial = z + length * step
            with np.errstate(all="ignore"):
                found = self.residual(experiment, readings, trial)
            if (reached := found @ found + variance * trial @ trial) < cost:
                for group, own in zip(self.groups, self._split(trial), strict=True):
                    group.values = own * group.spread
                return found, float(1 - reached / cost)
            length /= 2
        return residual, 0.0
