"""Time and memory of the unfolded MiLAC over a band, beside a narrowband call."""

import tracemalloc

import numpy as np

import unfold
from benchmarks.common import bundled_case, print_table
from benchmarks.speed import alone_us
from milac.support.threads import limited_threads

BANDS = (16, 64, 512)
ROUNDS = 5


def main() -> None:
    model, rows = unfold.load(), []
    for gain in ("deepmimo", "physical"):
        narrow = bundled_case(50, gain=gain).H
        for band in BANDS:
            H = bundled_case(50, gain=gain, band=band).H[:, None]
            with limited_threads(1):  # in turns, so that both meet the same load
                turns = [[alone_us(model.solve, x, 1) for x in (H, narrow)] for _ in range(ROUNDS)]
            wide_us, narrow_us = np.min(turns, 0)
            tracemalloc.start()  # Numba's arrays count too
            model.solve(H[0])
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            rows.append(
                {
                    "Gain": f"`{gain}`",
                    "Subcarriers": band,
                    "Median (µs)": f"{np.median(wide_us):,.0f}",
                    "Slowest (µs)": f"{wide_us.max():,.0f}",
                    "Narrowband calls": f"{np.median(wide_us) / np.median(narrow_us):.1f}",
                    "Peak memory (kB)": f"{peak / 1e3:,.0f}",
                }
            )
    print_table("A single call on one thread, for 50 bundled test draws", rows)


if __name__ == "__main__":
    main()
