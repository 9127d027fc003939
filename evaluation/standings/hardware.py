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

    def system(self, base: System) -> System:
        shifter_w = self.drive_w if self.shifter_loss_db else System.phase_shifter_w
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

_BOUGHT = Figures(shifter_loss_db=8.0, part_ohms=2.5)
NAMED = {
    "paper": (
        Figures(),
        "The paper's Table I: active shifters of 21.6 mW, and lossless parts of 35 µW.",
    ),
    "bought": (
        _BOUGHT,
        "Shifters that lose 8 dB, as Analog Devices' HMC649A (3 to 6 GHz), and a star of Skyworks' "
        "SMV1231 with the 2.5 Ω of its SPICE card. Both figures are second-hand. Each part's "
        "control draws the paper's 35 µW, for want of a measured figure.",
    ),
    "bought-rated": (
        _BOUGHT._replace(max_volts=SAFE_VOLTS),
        f"The same with each varactor's peak under {SAFE_VOLTS} V, which is safe at any bias.",
    ),
}
