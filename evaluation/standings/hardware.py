"""The figures that decide the winner: the map's axes, and named sets with their sources."""

from dataclasses import replace
from itertools import product
from typing import NamedTuple

from milac import System, Varactor
from milac.circuit.ratings import SAFE_VOLTS

SYSTEM_FIGURES = ("shifter_loss_db", "phase_shifter_w", "drive_w", "site_w")  # that these set


class Figures(NamedTuple):
    shifter_loss_db: float = 0.0  # 0 is the paper's active shifter
    drive_w: float = System.drive_w  # of a MiLAC's part, and of a passive shifter
    part_ohms: float | None = None  # of a star of varactors; None is the ideal full network
    site_w: float = 0.0
    max_volts: float | None = None
    shifter_w: float | None = None  # of a passive shifter, in place of `drive_w`
    isolator_db: float = 0.0  # behind a MiLAC's amplifiers, which its network reflects into
    is_linear: bool = False  # the paper's amplifiers, whatever the run's are
    all_switch_off: bool = False  # behind real amplifiers; otherwise only a digital array does
    pitch_mm: float | None = None  # of the star as a crossbar; None has no lines

    def system(self, base: System) -> System:
        passive_w = self.drive_w if self.shifter_w is None else self.shifter_w
        shifter_w = passive_w if self.shifter_loss_db else System.phase_shifter_w
        values = self.shifter_loss_db, shifter_w, self.drive_w, self.site_w
        return replace(base, **dict(zip(SYSTEM_FIGURES, values, strict=True)))  # type: ignore[arg-type]

    @property
    def part(self) -> Varactor | None:
        if self.part_ohms is None:
            return None
        return Varactor(ohms=self.part_ohms, max_volts=self.max_volts)


SHIFTER_LOSSES_DB, DRIVES_W = (0.0, 3.0, 6.0, 8.8), (35e-6, 0.35e-3, 3.5e-3)
PART_OHMS, SITES_W = (None, 1.0, 2.5), (0.0, 1.0, 5.0)
GRID = [Figures(*each) for each in product(SHIFTER_LOSSES_DB, DRIVES_W, PART_OHMS, SITES_W)]

# One figure at a time, from the paper's.
DEPARTURES = {
    "The paper's": Figures(),
    **{f"Passive shifters, {db:g} dB": Figures(db) for db in SHIFTER_LOSSES_DB[1:]},
    **{f"{watts:g} W for the site": Figures(site_w=watts) for watts in SITES_W[1:]},
    **{f"{1e3 * watts:g} mW for each part": Figures(drive_w=watts) for watts in DRIVES_W[1:]},
}

# Typical supply currents and voltages, from the data sheets.
DAC_W = 56e-6 * 5  # a channel of the LTC1665
LEAST_SWITCHED_W, MOST_SWITCHED_W = 30e-6 * 2.8, 140e-6 * 2.75  # pSemi's PE64102 and PE64909
ISOLATOR_DB = 0.3  # ferrite isolators typically lose 0.1 to 0.4 dB
_BOUGHT = Figures(8.0, DAC_W, 2.5, shifter_w=MOST_SWITCHED_W, isolator_db=ISOLATOR_DB)
ON_A_BOARD = _BOUGHT._replace(pitch_mm=1.0)
NAMED = {
    "paper": (
        Figures(is_linear=True),
        "The paper's Table I: linear amplifiers, active shifters of 21.6 mW, and lossless parts of "
        "35 µW, which is the power of four outputs of a shift register.",
    ),
    "bought": (
        _BOUGHT,
        "A star of Skyworks' SMV1231 with the 2.5 Ω of its SPICE card, each biased by a channel of "
        "the LTC1665 DAC, whose data sheet gives 56 µA at 5 V. The shifters lose 8 dB, as Analog "
        "Devices' HMC649A does, and each draws the 385 µW of pSemi's switched capacitor PE64909, "
        "for want of a shifter's own figure. The resistance and the losses are second-hand.",
    ),
    "bought-rated": (
        _BOUGHT._replace(max_volts=SAFE_VOLTS),
        f"The same with each varactor's peak under {SAFE_VOLTS} V, which is safe at any bias.",
    ),
    "hopeful": (
        Figures(3.0, LEAST_SWITCHED_W, 1.0, isolator_db=ISOLATOR_DB),
        "Better parts on both sides: a star of 1 Ω, shifters that lose 3 dB, and for each control "
        "the 84 µW of pSemi's switched capacitor PE64102.",
    ),
}
