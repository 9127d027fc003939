"""How much of the MiLAC's lead survives an OFDM band, and what a baseband before it is worth.

python -m benchmarks.band [claims] [solvers] [baseband] [link] [--out DIR]

A hybrid takes about 0.3 s a channel, so there are few draws and few points.
"""

from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import brentq

from benchmarks.common import print_table, share
from benchmarks.sections import Gain, bundled_study, run_sections
from evaluation.experiments import claims, link
from evaluation.methods import choose_methods
from evaluation.study import Study
from milac import Design
from milac.support.workers import Workers

SUBCARRIERS, DRAWS, LINK_DRAWS = 16, 16, 4
BANDWIDTHS_HZ, POWERS_DBM = (10e6, 100e6, 200e6), (5.0, 15.0, 25.0)
CONTROLS = ("unfolded", "tuned", "untrained")


def _study(gain: Gain, workers: Workers, out: Path, **asked: Any) -> Study:
    return bundled_study(gain, workers, out, band=SUBCARRIERS, samples=DRAWS, **asked)


def _designs(study: Study, *names: str, **changes: Any) -> dict[str, Design]:
    methods = choose_methods(names, study.model)
    return study.run([study.setting.changed(changes)], methods, "solving")[0]


def against_claims(gain: Gain, workers: Workers, out: Path) -> None:
    points = {"claim_bandwidths_hz": BANDWIDTHS_HZ, "claim_powers_dbm": POWERS_DBM}
    study = _study(gain, workers, out, band_claims=True, **points)
    claims.run_claims(study, ())
    for name, rows in study.report.summary["band_claims"].items():
        print_table(f"{gain}: claimed / band / delivered, Mbit/J", claims.claim_table(name, rows))


def solvers(gain: Gain, workers: Workers, out: Path) -> None:
    study, rows = _study(gain, workers, out), []
    for truth, names in (
        ("best", (*CONTROLS, "dinkelbach")),
        ("digital-milac", tuple(f"{name}-digital-milac" for name in CONTROLS)),
    ):
        designs = _designs(study, truth, *names)
        cells = {name.split("-")[0]: share(designs[name].ee, designs[truth].ee) for name in names}
        rows.append({"Against": truth} | cells)
    print_table(f"{gain}: % of the mean EE (worst channel)", rows)


def break_even_w(hybrid: Design, plain: Design) -> float:
    """The baseband power at which these hybrid designs have the mean EE of the plain MiLAC's.

    A design for that power would do a little better, so this errs on the low side.
    """

    def lead(watts: float) -> float:
        kept = hybrid.total_power / (hybrid.total_power + watts)
        return float(np.mean(hybrid.ee * kept - plain.ee))

    return float(brentq(lead, 0, 1e3)) if lead(0) > 0 else 0.0


def baseband(gain: Gain, workers: Workers, out: Path) -> None:
    study, rows = _study(gain, workers, out), []
    for bandwidth in BANDWIDTHS_HZ:
        plain, hybrid = _designs(study, "best", "digital-milac", bandwidth_hz=bandwidth).values()
        rows.append(
            {
                "Bandwidth (MHz)": f"{bandwidth / 1e6:g}",
                "Gain in EE (%)": f"{100 * (hybrid.ee.mean() / plain.ee.mean() - 1):.1f}",
                "Break-even (mW)": f"{1e3 * break_even_w(hybrid, plain):.0f}",
                "MiLAC's total (mW)": f"{1e3 * plain.total_power.mean():.0f}",
            }
        )
    print_table(f"{gain}: the digital-MiLAC hybrid over the MiLAC", rows)


def simulated_link(gain: Gain, workers: Workers, out: Path) -> None:
    study = _study(gain, workers, out, link_bits=(1, 4), link_samples=LINK_DRAWS)
    link.simulate_links(study, choose_methods(("unfolded", "digital-milac"), study.model))


if __name__ == "__main__":
    sections = {"claims": against_claims, "solvers": solvers, "baseband": baseband}
    run_sections(__doc__, sections | {"link": simulated_link}, Path("runs/band"))
