"""Calibrate a board without a Python link to it: write the settings, then fit the readings."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from classical.calibration import tables
from classical.calibration.checks import usable_beacons
from classical.calibration.fitting import check_size
from classical.calibration.twins import calibration_settings, fit_board
from data.coupling import read_coupling
from milac import Board, System
from milac.arrays import MAX_ANTENNAS, MAX_USERS
from milac.circuit.boards.beacons import USUAL_ANGLES_DEG, plane_waves
from milac.circuit.settings import BOARD_SETTINGS, PartSettings
from milac.formats import read_array
from milac.support.command import flag, parse_settings, refuse_changed, run_command, say
from milac.support.options import check_fields, option
from milac.support.storage import read_arrays, write_arrays
from milac.support.subcommands import Subcommand, Subcommands

BOARD, BEACONS, TWIN = "board.npz", "beacons.npz", "twin.npz"
SETTINGS, READINGS = "settings.csv", "readings.csv"
_PLANNING = ("users", "antennas", "settings", "seed", "carrier_hz")
_FITTING = ("readings", "coupling")


@dataclass(frozen=True, kw_only=True)
class CalibrationSettings:
    step: Literal["settings", "fit"] = option("settings", "what the subcommand sets")
    out: str | None = option(None, "the calibration's folder")
    users: int | None = option(None, "K of a crossbar (default: 4)", low=1, high=MAX_USERS)
    antennas: int | None = option(None, "its N (default: 64)", low=1, high=MAX_ANTENNAS)
    carrier_hz: float | None = option(None, "default: a saved board's, or 3.5e9", above=0)
    settings: int = option(32, "settings of the parts to measure at", low=2)
    seed: int = option(0, "seed of those settings", low=0, high=2**32 - 1)
    beacons: str | None = option(None, "file with the beacons' channels, [beacons, N]")
    beacon_angles: tuple[float, ...] = option(
        (),
        "or their angles in degrees from the broadside of a row at half a wavelength, where each "
        "has unit amplitude (default: -45,-15,15,45)",
        low=-90,
        high=90,
    )
    readings: str | None = option(None, f"file of the readings (default: OUT/{READINGS})")
    coupling: str | None = option(None, "Touchstone file of the array, if its antennas couple")

    def __post_init__(self) -> None:
        check_fields(self)
        if not self.out:
            raise ValueError("give the calibration's folder as --out")
        if self.beacons and self.beacon_angles:
            raise ValueError("give --beacons or --beacon-angles, not both")

    @property
    def folder(self) -> Path:
        return Path(str(self.out)).expanduser()

    def chosen_beacons(self, antennas: int) -> np.ndarray:
        if self.beacons:
            return read_array(Path(self.beacons).expanduser())
        return plane_waves(antennas, self.beacon_angles or USUAL_ANGLES_DEG)


GROUPS = {"calibration": CalibrationSettings, "board and parts": PartSettings}
SUBCOMMANDS = Subcommands(
    {
        "settings": Subcommand(
            f"Write the biases to measure at as {SETTINGS}, and an empty {READINGS}.",
            "settings --board crossbar --antennas 16 --out lab",
            (*BOARD_SETTINGS, "parts", "part_table", "control_bits", *_PLANNING),
        ),
        "fit": Subcommand(
            f"Fit a digital twin to the readings, and save it as {TWIN}.",
            "fit --out lab",
            _FITTING,
            {"step": "fit"},
        ),
    },
    ("out", "beacons", "beacon_angles"),
)


def _write_settings(asked: CalibrationSettings, parts: PartSettings) -> None:
    refuse_changed(asked, _FITTING, "belongs to the command fit")
    if not parts.board:
        raise ValueError("give the board as --board: crossbar, a Touchstone file or a saved board")
    board = parts.chosen_board(asked.users or 4, asked.antennas or 64)
    for name in (name for name in ("users", "antennas") if getattr(asked, name)):
        if (own := getattr(board, name)) != getattr(asked, name):
            raise ValueError(f"{flag(name)} differs from the board's {own}; leave it out")
    board = board.at_carrier(System(carrier_hz=asked.carrier_hz) if asked.carrier_hz else None)
    beacons = usable_beacons(asked.chosen_beacons(board.antennas), board)
    check_size(board, asked.settings * len(beacons) * board.users)
    own = {"control_bits": parts.control_bits, "seed": asked.seed}
    capacitance, folder = calibration_settings(board, asked.settings, **own), asked.folder
    for name in (name for name in (READINGS, SETTINGS, BOARD, BEACONS) if (folder / name).exists()):
        raise ValueError(f"{folder} already holds {name}; choose another --out")
    board.save(folder / BOARD)
    write_arrays(folder / BEACONS, {"beacons": beacons})
    tables.write_settings(folder / SETTINGS, board, capacitance)
    tables.write_empty_readings(folder / READINGS, (asked.settings, len(beacons), board.users))
    say(
        f"wrote {folder / SETTINGS}; fill in {READINGS}, and run milac-calibrate fit --out {folder}"
    )


def _fit(asked: CalibrationSettings, parts: PartSettings) -> None:
    for group, names in ((asked, _PLANNING), (parts, [*vars(parts)][::-1])):
        refuse_changed(group, names, "belongs to the command settings")
    if not ((folder := asked.folder) / BOARD).is_file():
        raise ValueError(f"{folder} holds no {BOARD}; run milac-calibrate settings first")
    board = Board.load(folder / BOARD).at_carrier()
    if asked.beacons or asked.beacon_angles:
        beacons = np.atleast_2d(asked.chosen_beacons(board.antennas))
    else:
        beacons = read_arrays(folder / BEACONS).get("beacons", np.empty((0, 0)))
    capacitance = tables.read_settings(folder / SETTINGS, board)
    file = Path(asked.readings).expanduser() if asked.readings else folder / READINGS
    readings = tables.read_readings(file, len(capacitance), len(beacons), board.users)
    hertz = board.parts.carrier_hz or 0.0
    S = (
        read_coupling(Path(asked.coupling).expanduser(), board.antennas, hertz)
        if asked.coupling
        else None
    )
    twin = fit_board(board, capacitance, readings, beacons, coupling=S)
    twin.save(folder / TWIN)
    print(twin.calibration)
    say(f"wrote {folder / TWIN}; give it to milac-evaluate or milac-train as --board")


def main(arguments: Sequence[str] | None = None) -> int:
    def command() -> None:
        asked, parts = parse_settings(__doc__, GROUPS, arguments, subcommands=SUBCOMMANDS)
        (_fit if asked.step == "fit" else _write_settings)(asked, parts)

    return run_command(command)


if __name__ == "__main__":
    sys.exit(main())
