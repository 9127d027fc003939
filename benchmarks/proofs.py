"""How often and how fast `classical.certify` closes its gap: python -m benchmarks.proofs."""

import argparse
import sys
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

import classical
from benchmarks.common import Case, bundled_case, print_table, reference_case, reference_folder
from milac import System

CASES = ("default", "strong", "crowded")
FAIR_CASES = ("floors-default", "floors-strong", "floors-crowded", "priorities")
EIGHT_USERS = "eight-users"


def _cases(names: list[str]) -> Iterator[tuple[str, Case]]:
    folder = reference_folder()
    for name in names:
        if name == EIGHT_USERS:
            yield name, bundled_case(10, users=8)
        elif folder is None:
            print(f"{name} is skipped, since MILAC_REFERENCE_DIR is not set")
        elif name in FAIR_CASES:
            stored = dict(np.load(folder / "fairness" / f"{name}.npz"))
            system = System(power_dbm=stored["power_dbm"], dac_bits=stored["dac_bits"])
            yield name, Case(stored["H"].astype(complex), system, stored)
        elif case := reference_case(name):
            yield name, case


def _row(name: str, case: Case, samples: int | None, time_limit: float) -> dict[str, Any]:
    H, system, gap = case.H[:samples], case.system, 1e-2 if name == EIGHT_USERS else 1e-3
    stored = {key: value[:samples] if value.ndim else value for key, value in case.stored.items()}
    demands: dict[str, Any] = {
        "priorities": stored.get("priorities"),
        "min_rates": stored.get("min_rate"),
    }
    known = classical.best_known(H, system, threads=1, **demands)
    started = time.process_time()
    proof = classical.certify(H, system, gap, time_limit=time_limit, **demands)
    seconds = (time.process_time() - started) / len(H)
    best = np.fmax(proof.design.priority_ee, 1e6 * stored.get("ee_best", 0))
    return {
        "case": name,
        "gap": f"{gap:.1%}",
        "closed": f"{proof.is_closed.sum()} of {len(H)}",
        "widest gap": f"{proof.gap.max():.2%}",
        "CPU s, mean (most)": f"{seconds:.2f} ({proof.design.seconds.max():.1f})",
        "solves, mean": f"{proof.design.iterations.mean():.0f}",
        "failed solves": proof.design.failed_solves.sum(),
        "bounds under a known design": (proof.bound < best).sum(),
        "`best_known`, % of bound": f"{100 * known.priority_ee.mean() / proof.bound.mean():.2f}",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    names = [*CASES, EIGHT_USERS, *FAIR_CASES]
    parser.add_argument("--cases", nargs="+", choices=names, default=names)
    parser.add_argument("--samples", type=int, help="the first channels of each (default: all)")
    parser.add_argument("--time-limit", type=float, default=15.0, help="CPU seconds a channel")
    options = parser.parse_args()
    rows = []
    for name, case in _cases(options.cases):
        rows.append(_row(name, case, options.samples, options.time_limit))
        print(*rows[-1].values(), sep=" | ", file=sys.stderr)  # the table takes minutes
    print_table("classical.certify on one thread", rows)


if __name__ == "__main__":
    main()
