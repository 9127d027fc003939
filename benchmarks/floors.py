"""The MiLAC's solvers on the reference files with floors, and what floors cost in time."""

from functools import partial
from typing import Any

import numpy as np

import classical
import unfold
from benchmarks.common import layered, print_table, reference_folder
from benchmarks.speed import alone_us
from milac import System
from milac.support.threads import limited_threads

FILES = ("floors-default", "floors-strong", "floors-crowded", "priorities")


def main() -> None:
    if (folder := reference_folder()) is None:
        raise SystemExit("set MILAC_REFERENCE_DIR")
    model, rows = unfold.load(), []
    solvers: dict[str, Any] = {name: each.solve for name, each in layered(model).items()}
    solvers |= {"`dinkelbach`": classical.dinkelbach, "`best_known`": classical.best_known}
    for name in FILES:
        stored = np.load(folder / "fairness" / f"{name}.npz")
        H, system = stored["H"].astype(complex), System(dac_bits=stored["dac_bits"])
        within, floor = np.isfinite(stored["ee_best"]), float(stored["min_rate"])
        row = {"File": f"{name} ({stored['floors_met'].sum()})"}
        for label, solve in solvers.items():
            design = solve(H, system, priorities=stored["priorities"], min_rates=floor)
            ee = (design.priority_ee * design.meets_floor.all(-1))[within].mean() / 1e6
            share = 100 * ee / stored["ee_best"][within].mean()
            row[label] = f"{share:.2f} ({design.meets_floor.sum()})"
        asked: dict[str, Any] = {"min_rates": floor} if floor else {"priorities": [1, 1, 2, 4]}
        calls = [partial(model.solve, system=system, **each) for each in (asked, {})]
        with limited_threads(1):
            times = np.min([[alone_us(call, H, 1) for call in calls] for _ in range(15)], 0)
        row["Unfolded alone, with and without (µs)"] = "{:.0f}, {:.0f}".format(*np.median(times, 1))
        rows.append(row)
    print_table(
        "Mean EE in % of the optimum where all minimum rates are in reach (rates met)", rows
    )


if __name__ == "__main__":
    main()
