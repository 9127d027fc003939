"""The slowest classical call on one channel, over the median for its problem, at K = 4."""

import argparse
from functools import partial

import numpy as np

from benchmarks.common import bundled_case, cpu_seconds, print_table
from benchmarks.laws import FLOOR, SOLVERS, UNFOLDED, flat
from milac.support.threads import limited_threads

PROBLEMS = {
    "plain": (False, None),
    "floors": (False, FLOOR),
    "flat band": (True, None),
    "flat band, floors": (True, FLOOR),
}
CLASSICAL = [name for name, solver in SOLVERS.items() if solver.allowance < UNFOLDED]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--solvers", nargs="+", choices=CLASSICAL, default=CLASSICAL)
    parser.add_argument("--samples", type=int, default=30)
    parser.add_argument("--split", default="test", choices=("test", "train"))
    parser.add_argument("--antennas", type=int, default=8)
    parser.add_argument("--gain", default="physical", choices=("physical", "deepmimo"))
    arguments = parser.parse_args()
    setting = arguments.antennas, arguments.gain, arguments.split
    H, system, _ = bundled_case(arguments.samples, 4, *setting)
    rows = []
    for name in arguments.solvers:
        solver, row = SOLVERS[name], {"Solver": name}
        for problem, (is_band, floor) in PROBLEMS.items():
            if (is_band and not solver.takes_band) or (floor and not solver.takes_demands):
                continue
            solve = partial(solver.solve, system=system, **({"min_rates": floor} if floor else {}))
            channels = (flat(H) if is_band else H)[:, None]
            with limited_threads(1):
                solve(channels[0])
                seconds = [cpu_seconds(solve, each) for each in channels]
            median = np.median(seconds)
            row[problem] = f"{max(seconds) / median:.1f} ({1e3 * median:.3g} ms)"
        rows.append(row)
    print_table("The slowest call over the median, which is in brackets", rows)


if __name__ == "__main__":
    main()
