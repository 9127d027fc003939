"""The headline figures of docs/speed.md, on test users of the bundled scenario."""

from functools import partial
from typing import Any

import numpy as np

import classical
import unfold
from benchmarks.common import bundled_case, layered, print_table, share
from benchmarks.speed import alone_us
from classical.ideal.dinkelbach import as_published
from milac.support.threads import limited_threads

CASES: dict[str, dict[str, Any]] = {
    "The paper's setting": {},
    "Physical gain": {"gain": "physical"},
    "Physical gain, N = 8, 6 bits": {"gain": "physical", "antennas": 8, "dac_bits": 6},
}


def main() -> None:
    solvers: dict[str, Any] = {
        name.title(): model.solve for name, model in layered(unfold.load()).items()
    }
    solvers["The paper's solver"] = as_published
    rows = []
    for name, changes in CASES.items():
        H, system, _ = bundled_case(200, **changes)
        best = classical.best_known(H, system).ee
        quality, times = {"": f"{name}: EE"}, {"": "Time (µs)"}
        with limited_threads(1):
            for label, solver in solvers.items():
                solve = partial(solver, system=system)
                quality[label] = share(solve(H).ee, best)
                times[label] = f"{np.median(alone_us(solve, H, 2)):,.0f}"
        rows += [quality, times]
    print_table("Mean EE in % of the best known (worst channel); median time alone", rows)


if __name__ == "__main__":
    main()
