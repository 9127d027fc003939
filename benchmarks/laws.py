"""Laws that every solver obeys, and the most by which any channel breaks each."""

import argparse
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial
from typing import Any, NamedTuple

import numpy as np

import classical
import unfold
from benchmarks.common import bundled_case, print_table
from classical.sounding.probes import sweep_probes
from evaluation.imperfections import on_the_truth
from evaluation.report.statistics import credited, floors_met
from milac import (
    Amplifier,
    Board,
    ClassB,
    Design,
    Problem,
    System,
    Uplink,
    Varactor,
    dipole_coupling,
)
from milac.architectures import architecture_of
from milac.power import sleep_saving
from milac.support.command import say
from milac.support.threads import limited_threads
from unfold.sounding.settings import SounderShape

SIZES = ((4, 8), (8, 16), (16, 64))
FLOOR, SUBCARRIERS = 1.0, 4
BUDGETS_DBM = (4.0, 9.0, 17.0, 41.0)  # beside the system's own
SINGLE_CALLS, SLEEP_SHARE, PITCH_MM = 5, 0.1, 2.0
CROSS_AMPLITUDE, NEIGHBOUR_AMPLITUDE = 0.2, 0.7
EXACT, UNFOLDED = 0.01, 0.02  # the share of a channel's EE that a solver may lose to a law
SMALL_BOARD = 0.06  # its many optima lie apart, and rounding decides which the layers reach

_model = cache(unfold.load)


class Solver(NamedTuple):
    solve: Callable[..., Design]  # (H, system, **demands)
    allowance: float = EXACT
    takes_band: bool = True
    takes_demands: bool = True
    sleep_share: float | None = None
    is_tuner: bool = False  # its parts change with the frequency, and load each other
    takes_weight: bool = True
    has_like_streams: bool = True  # on a board, one stream's line is nearer the antennas' ports


def _unfolded(H: np.ndarray, system: System, **options: Any) -> Design:
    return _model().solve(H, system, **options)


def _tuned(H: np.ndarray, system: System, **options: Any) -> Design:
    return _model().tune(H, system, **options)


@cache
def _sounder(users: int, antennas: int) -> unfold.Sounder:
    """It hears every antenna, since no law binds a design to a channel that it cannot know."""
    sweep = sweep_probes(antennas, users)
    shape = SounderShape(users=users, antennas=antennas, slots=len(sweep), modes=1)
    sounder = unfold.Sounder(shape)
    sounder.probing.forward = lambda _, slot, *rest: sweep[slot, None, None]
    return sounder


def _sounded(H: np.ndarray, system: System, **options: Any) -> Design:
    system, sounder = replace(system, pilot_dbm=100), _sounder(*H.shape[-2:])
    return on_the_truth(sounder.solve(Uplink(H, system), len(H), system, **options), H, system)


def _hybrid(kind: Any, **figures: Any) -> Callable[..., Design]:
    return lambda H, system, **asked: classical.hybrid(H, replace(system, **figures), kind, **asked)


def _rated(H: np.ndarray, system: System, **options: Any) -> Design:
    """The tuner behind coupled dipoles, and under a limit on the voltages."""
    part, S = Varactor(max_volts=1.0), dipole_coupling(H.shape[-1])
    return _tuned(H, system, parts=part, coupling=S, **options)


def _warm(H: np.ndarray, system: System, **options: Any) -> Design:
    """The tuner, from its design for channels that were a little stronger."""
    return _tuned(H, system, start=_tuned(1.01 * H, system, **options), **options)


class _Linear(Amplifier):
    """It changes nothing, but no fast solver accepts it."""


def _sleeping(H: np.ndarray, system: System, **options: Any) -> Design:
    return _model().solve(H, replace(system, sleep_share=SLEEP_SHARE), **options)


def _general(H: np.ndarray, system: System, **options: Any) -> Design:
    return classical.solve(Problem(H, system, **options), fast=False)


def _unfolded_general(H: np.ndarray, system: System, **options: Any) -> Design:
    return _model().solve(Problem(H, system, amplifier=_Linear(), **options))


def _amplified(solve: Callable[[Problem], Design], **hardware: Any) -> Callable[..., Design]:
    """Each class-B amplifier has 15 dBm, so that one user less leaves the others theirs."""

    def solved(H: np.ndarray, system: System, **options: Any) -> Design:
        count = H.shape[-1] if hardware.get("architecture") == "digital" else H.shape[-2]
        amplifier = ClassB(peak_dbm=15 + 10 * np.log10(count))
        return solve(Problem(H, system, amplifier=amplifier, **hardware, **options))

    return solved


def _on_board(solve: Callable[[Problem], Design]) -> Callable[..., Design]:
    """A crossbar whose lines are as many wavelengths long at any carrier."""

    def solved(H: np.ndarray, system: System, **options: Any) -> Design:
        shrink = System.carrier_hz / system.carrier_hz
        board = Board.crossbar(H.shape[-2], H.shape[-1], PITCH_MM * shrink, loss_db_per_m=0)
        return solve(Problem(H, system, board=board, **options))

    return solved


def _in_two_cells(solve: Callable[[Problem], Design]) -> Callable[..., Design]:
    """The cell, beside a weaker copy of it. Each station reaches the other's users more weakly."""

    def solved(H: np.ndarray, system: System, **asked: np.ndarray) -> Design:
        across = CROSS_AMPLITUDE * np.roll(H, 1, -1)
        both = np.stack([np.hstack([H, across]), np.hstack([across, NEIGHBOUR_AMPLITUDE * H])], 1)
        each = {name: np.tile(own, both.shape[2] // own.shape[1]) for name, own in asked.items()}
        design = solve(Problem(both, system, cells=2, **each))  # type: ignore[arg-type]
        return replace(design, p=design.p.reshape(len(H), -1))

    return solved


def _by_layers(problem: Problem) -> Design:
    return _model().solve(problem)


SOLVERS = {
    "dinkelbach": Solver(classical.dinkelbach),
    "best_known": Solver(classical.best_known),
    "sca": Solver(partial(classical.sca, weight=0.0), takes_band=False),
    "digital": Solver(classical.digital),
    "hybrid-fc": Solver(_hybrid("fc")),
    "hybrid-sc": Solver(_hybrid("sc")),
    "passive-hybrid-fc": Solver(_hybrid("fc", shifter_loss_db=3)),
    "digital-milac": Solver(classical.digital_milac),
    "mrt": Solver(classical.mrt, takes_band=False, takes_demands=False),
    "rzf": Solver(classical.rzf, takes_band=False, takes_demands=False),
    "tune": Solver(classical.tune, is_tuner=True),
    "unfolded": Solver(_unfolded, UNFOLDED),
    "unfolded-digital-milac": Solver(partial(_unfolded, architecture="digital-milac"), UNFOLDED),
    "sleeping": Solver(_sleeping, UNFOLDED, sleep_share=SLEEP_SHARE),
    "general": Solver(_general),
    "unfolded-general": Solver(_unfolded_general, UNFOLDED),
    "class-b": Solver(_amplified(classical.solve)),
    "unfolded-class-b": Solver(_amplified(_by_layers), UNFOLDED),
    "class-b-digital": Solver(_amplified(_by_layers, architecture="digital"), UNFOLDED),
    "sounder": Solver(_sounded, UNFOLDED),
    "unfolded-tune": Solver(_tuned, UNFOLDED, is_tuner=True),
    "warm-tune": Solver(_warm, UNFOLDED, is_tuner=True),
    "rated-tune": Solver(_rated, UNFOLDED, is_tuner=True),
    "board": Solver(_on_board(classical.solve), UNFOLDED, is_tuner=True, has_like_streams=False),
    "unfolded-board": Solver(
        _on_board(_by_layers), SMALL_BOARD, is_tuner=True, has_like_streams=False
    ),
    "cells": Solver(_in_two_cells(classical.solve), takes_band=False, takes_weight=False),
    "unfolded-cells": Solver(_in_two_cells(_by_layers), UNFOLDED, False, takes_weight=False),
}


@dataclass
class Trial:
    """A solver on the channels H [samples, K, N], or over a band, with the demands `asked`."""

    solver: Solver
    H: np.ndarray
    system: System
    asked: dict[str, np.ndarray] = field(default_factory=dict)  # [samples, K] each

    def solve(
        self, H: np.ndarray, system: System | None = None, users: Any = slice(None)
    ) -> Design:
        asked = {name: values[:, users] for name, values in self.asked.items()}
        return self.solver.solve(H, system or self.system, **asked)

    def with_floors(self, floors: np.ndarray) -> Design:
        return self.solver.solve(self.H, self.system, **self.asked | {"min_rates": floors})

    def with_user(self, channel: Any) -> np.ndarray:
        """H with this in place of user 1."""
        H = self.H.copy()
        H[..., 1, :] = channel
        return H

    @cached_property
    def plain(self) -> Design:
        return self.solve(self.H)

    @cached_property
    def dark(self) -> Design:
        return self.solve(self.with_user(0))


def shortfall(design: Design, due: Design) -> np.ndarray:
    """[samples] the share of `due`'s EE that is missing: all with fewer floors, none with more."""
    needed = floors_met(due)
    missing = 1 - (credited(design, needed) + 1e-9) / (due.priority_ee + 1e-9)
    return np.where(floors_met(design) > needed, 0.0, missing.clip(min=0))


def difference(design: Design, other: Design) -> np.ndarray:
    return np.maximum(shortfall(design, other), shortfall(other, design))


def flat(H: np.ndarray) -> np.ndarray:
    """Each user arrives with a delay of its own, which turns its phase and changes nothing else."""
    turns = np.outer(np.arange(SUBCARRIERS), np.arange(H.shape[1]))
    return H[:, None] * np.exp(1j * turns)[..., None]


def flat_band(trial: Trial) -> np.ndarray:
    """A flat band gives what one subcarrier gives, or more, as users may share it out."""
    # A real part's admittance changes over the band, unless that is narrow beside the carrier.
    system = replace(trial.system, carrier_hz=1e14) if trial.solver.is_tuner else trial.system
    return shortfall(trial.solve(flat(trial.H), system), trial.plain)


def dark_user(trial: Trial) -> np.ndarray:
    """A user without a channel costs the others nothing, beyond the hardware that it has."""
    (users, antennas), system = trial.H.shape[-2:], trial.system
    system = replace(system, rf_chains=system.rf_chains or users)
    static = partial(architecture_of(trial.dark.architecture).static_power, system)
    idle_w = static(users, antennas).total - static(users - 1, antennas).total
    idle_w -= sleep_saving(replace(system, sleep_share=trial.solver.sleep_share))
    others = np.arange(users) != 1
    system = replace(system, oscillator_w=system.oscillator_w + idle_w)
    return shortfall(trial.dark, trial.solve(trial.H[..., others, :], system, others))


def twin_user(trial: Trial) -> np.ndarray:
    """Nor does a user's twin, who can be left dark."""
    return shortfall(trial.solve(trial.with_user(trial.H[..., 0, :])), trial.dark)


def more_budget(trial: Trial) -> np.ndarray:
    """More budget never hurts."""
    own = trial.system.power_dbm
    designs = [
        trial.plain if dbm == own else trial.solve(trial.H, replace(trial.system, power_dbm=dbm))
        for dbm in sorted({own, *BUDGETS_DBM})
    ]
    pairs = [(high, low) for index, high in enumerate(designs) for low in designs[:index]]
    return np.max([shortfall(*pair) for pair in pairs], 0)


def order_of_users(trial: Trial) -> np.ndarray:
    """The order of the users changes nothing."""
    order = np.roll(np.arange(trial.H.shape[-2])[::-1], 2)
    return difference(trial.solve(trial.H[..., order, :], users=order), trial.plain)


def single_calls(trial: Trial) -> np.ndarray:
    """A batch gives what single calls give."""
    rows = [slice(n, n + 1) for n in range(min(SINGLE_CALLS, len(trial.H)))]
    alone = (
        replace(trial, H=trial.H[row], asked={n: v[row] for n, v in trial.asked.items()}).plain
        for row in rows
    )
    return np.hstack([difference(own, trial.plain[r]) for own, r in zip(alone, rows, strict=True)])


def slack_floors(trial: Trial) -> np.ndarray:
    """Floors that the design meets unasked change nothing."""
    floors = trial.plain.rates / 2
    unasked = replace(trial.plain, min_rates=floors)
    return shortfall(trial.with_floors(floors), unasked)


def asking_for_floors(trial: Trial) -> np.ndarray:
    """Asking for floors meets no fewer than not asking, and as many at no less EE."""
    floors = np.full_like(trial.plain.p, FLOOR)
    return shortfall(trial.with_floors(floors), replace(trial.plain, min_rates=floors))


def floors_in_reach(trial: Trial) -> np.ndarray:
    """Floors that the solver's own design for the highest SE clears are met."""
    fastest = trial.solver.solve(trial.H, trial.system, weight=1.0, **trial.asked)
    floors = np.where(fastest.rates > 0.01, 0.9 * fastest.rates, 0)
    return 1.0 - trial.with_floors(floors).meets_floor.all(-1)


LAWS = (flat_band, dark_user, twin_user, more_budget, order_of_users, single_calls)
FLOOR_LAWS = (slack_floors, asking_for_floors, floors_in_reach)
Law = Callable[[Trial], np.ndarray]


def binds(law: Law, solver: Solver) -> bool:
    """Whether the law can be put to the solver. Only ideal parts leave an idle port unheard."""
    if law is flat_band:
        return solver.takes_band
    if law is order_of_users:
        return solver.has_like_streams
    if law is floors_in_reach and not solver.takes_weight:
        return False
    if law is dark_user:
        return not solver.is_tuner
    return law not in FLOOR_LAWS or solver.takes_demands


def worst_breaches(name: str, trial: Trial, laws: Sequence[Law]) -> dict[str, str]:
    row, start = {"Solver": name}, time.process_time()
    for law in (law for law in laws if binds(law, trial.solver)):
        breach = law(trial)
        over = (breach > trial.solver.allowance).sum()
        row[law.__name__] = f"{100 * breach.max():.2f}" + (f" ({over} over)" if over else "")
    return row | {"CPU (s)": f"{time.process_time() - start:.0f}"}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--solvers", nargs="+", choices=SOLVERS, default=[*SOLVERS])
    parser.add_argument("--users", nargs="+", type=int, choices=dict(SIZES), default=dict(SIZES))
    parser.add_argument("--laws", nargs="+", choices=[law.__name__ for law in LAWS + FLOOR_LAWS])
    parser.add_argument("--samples", type=int, default=100)
    parser.add_argument("--floors", action="store_true", help="with floors, at K = 4 alone")
    parser.add_argument("--split", default="test", choices=("test", "train"))
    arguments = parser.parse_args()
    for users in (4,) if arguments.floors else arguments.users:
        size = (users, dict(SIZES)[users])
        H, system, _ = bundled_case(arguments.samples, *size, "physical", arguments.split)
        rows = []
        for name in arguments.solvers:
            trials = [(Trial(SOLVERS[name], H, system), FLOOR_LAWS if arguments.floors else LAWS)]
            if arguments.floors and SOLVERS[name].takes_demands:
                floors = {"min_rates": np.full(H.shape[:2], FLOOR)}
                trials.append((Trial(SOLVERS[name], H, system, floors), LAWS))
            row: dict[str, str] = {}
            for trial, laws in trials:
                wanted = [law for law in laws if law.__name__ in (arguments.laws or law.__name__)]
                with limited_threads(1):
                    row |= worst_breaches(name, trial, wanted)
            say(f"{name}: {row['CPU (s)']} s")
            rows.append(row)
        print_table("K, N = {}, {}: the worst channel's loss of EE in %".format(*size), rows)


if __name__ == "__main__":
    main()
