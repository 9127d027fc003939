"""Sleeping chains: what they gain, how near the search comes to trying every set, and its time."""

from functools import partial
from itertools import combinations

import numpy as np

import classical
import unfold
from benchmarks.common import bundled_case, print_table, rounded, share
from evaluation.timing import timings
from milac import System, static_power
from milac.power import sleep_saving

SAMPLES, ASLEEP = 200, System(sleep_share=0.1)


def exhaustive(H: np.ndarray) -> np.ndarray:
    """[samples] the best EE over all sets of users, each with the static power of its chains."""
    found, (users, antennas) = [], H.shape[1:]
    for count in range(1, users + 1):
        whole, own = (static_power(ASLEEP, each, antennas).total for each in (users, count))
        system = System(site_w=whole - own - (users - count) * sleep_saving(ASLEEP))
        for chosen in combinations(range(users), count):
            found.append(classical.best_known(H[:, chosen], system).ee)
    return np.asarray(np.max(found, 0))


def main() -> None:
    model, rows = unfold.load(), []
    for users, antennas, gain in ((4, 64, "deepmimo"), (4, 64, "physical"), (6, 8, "physical")):
        H = bundled_case(SAMPLES, users, antennas, gain).H
        design, best = model.solve(H, ASLEEP), exhaustive(H)
        plain, marked, asleep = (
            timings(partial(model.solve, threads=1, **options), H)
            for options in ({}, {"present": np.arange(users) > 0}, {"system": ASLEEP})
        )
        row = {"K, N, gain": f"{users}, {antennas}, {gain}"}
        row["Chains awake"] = f"{(design.p > 0).sum(1).mean():.2f}"
        row["EE over all awake"] = f"{design.ee.mean() / model.solve(H).ee.mean():.2f}"
        row["% of the best set (worst)"] = share(design.ee, best)
        for label, own in (("`present`", marked), ("sleep", asleep)):
            row[f"Time with {label}"] = rounded(own["alone_us"] / plain["alone_us"])
        rows.append(row)
    print_table(
        f"`model.solve` with `sleep_share=0.1`, on {SAMPLES} draws. Times are of single calls, "
        "over a plain call's.",
        rows,
    )


if __name__ == "__main__":
    main()
