"""How much of the MiLAC's lead survives an OFDM band, and what a baseband before it is worth."""

from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import brentq

from benchmarks.common import GAINS, LAYERED, Gain, print_table, share
from benchmarks.sections import ARCHITECTURES, bundled_study, designs_of, run_sections
from evaluation.experiments import claims, link
from evaluation.methods import choose_methods
from evaluation.study import Study
from milac import Design, System

SUBCARRIERS, DRAWS, LINK_DRAWS = 16, 16, 4  # few, as a hybrid takes about 0.3 s a channel
LABELS = ARCHITECTURES | {"best": "MiLAC", "dinkelbach": "MiLAC", "digital-milac": "Digital-MiLAC"}


def _study(gain: Gain, out: Path, **asked: Any) -> Study:
    return bundled_study(gain, out, band=SUBCARRIERS, samples=DRAWS, **asked)


def against_claims(out: Path) -> None:
    table: dict[str, dict[str, str]] = {}
    point = {"claim_bandwidths_hz": (System.bandwidth_hz,), "claim_powers_dbm": (System.power_dbm,)}
    for gain, label in GAINS.items():
        claims.run_claims(study := _study(gain, out, band_claims=True, **point), ())
        for row in study.report.summary["band_claims"]["power_dbm"]:
            cells = table.setdefault(row["method"], {"Architecture": LABELS[row["method"]]})
            values = (row[f"{kind}_mbit_per_j"] for kind in ("claimed", "delivered", "band"))
            cells[label] = ", ".join(f"{each:.0f}" for each in values)
    print_table(
        f"Mean EE in Mbit/J on {DRAWS} draws of {SUBCARRIERS} subcarriers. Each cell has a design "
        "for the middle subcarrier, that design over the band, and a design for the band.",
        [*table.values()],
    )


def solvers(out: Path) -> None:
    rows = []
    for gain, label in GAINS.items():
        for truth, suffix in (("best", ""), ("digital-milac", "-digital-milac")):
            best, *designs = designs_of(
                _study(gain, out), truth, *(name + suffix for name in LAYERED)
            ).values()
            shares = (share(design.ee, best.ee) for design in designs)
            row = {"Channels": label, "Architecture": LABELS[truth]}
            rows.append(row | dict(zip(LAYERED.values(), shares, strict=True)))
    print_table("Mean EE (and the worst draw) in % of the classical solver's.", rows)


def break_even_w(hybrid: Design, plain: Design) -> float:
    """The baseband power at which these hybrid designs have the mean EE of the plain MiLAC's.

    A design for that power would do a little better, so this errs on the low side.
    """

    def lead(watts: float) -> float:
        kept = hybrid.total_power / (hybrid.total_power + watts)
        return float(np.mean(hybrid.ee * kept - plain.ee))

    return float(brentq(lead, 0, 1e3)) if lead(0) > 0 else 0.0


def baseband(out: Path) -> None:
    row = {}
    for gain, label in GAINS.items():
        plain, hybrid = designs_of(_study(gain, out), "best", "digital-milac").values()
        row[label] = f"{1e3 * break_even_w(hybrid, plain):.0f}"
    print_table("The baseband power in mW at which those designs tie with the MiLAC's.", [row])


def simulated_link(out: Path) -> None:
    for gain in GAINS:
        study = _study(gain, out, link_bits=(1, 4), link_samples=LINK_DRAWS)
        link.simulate_links(study, choose_methods(("unfolded", "digital-milac"), study.model))


if __name__ == "__main__":
    sections = {"claims": against_claims, "solvers": solvers, "baseband": baseband}
    run_sections(__doc__, sections | {"link": simulated_link}, Path("runs/band"))
