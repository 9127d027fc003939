"""The general solver from plain starts, on the reference cases under MILAC_REFERENCE_DIR."""

import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import classical
from benchmarks.common import asked_sections, print_table, reference_folder
from milac import Problem, System, Varactor, dipole_coupling
from milac.circuit.ratings import without_rating_warning

KINDS = ("cases", "fairness", "wideband", "varactors", "coupling")


def problems(kind: str, stored: dict[str, Any]) -> Iterator[tuple[str, dict[str, Any]]]:
    """The name of each best EE in a reference file, and the keywords of its problem."""
    if kind == "cases":
        yield from (("ee_best", {}), ("ee_digital", {"architecture": "digital"}))
    elif kind == "fairness":
        yield (
            "ee_best",
            {"min_rates": float(stored["min_rate"]), "priorities": stored["priorities"]},
        )
    elif kind == "wideband":
        yield from (("ee_milac", {}), ("ee_digital_milac", {"architecture": "digital-milac"}))
    elif kind == "varactors":
        yield from ((f"ee_{name}", {"wiring": name}) for name in ("star", "stem", "full"))
    else:
        yield "ee_coupled", {"wiring": "star", "coupling": dipole_coupling(stored["H"].shape[-1])}
        yield "ee_limited", {"parts": Varactor(max_volts=float(stored["max_volts"]))}


def row(kind: str, stored: dict[str, Any], name: str, asked: dict[str, Any]) -> dict[str, Any]:
    """A design that misses a floor within reach counts as zero."""
    figures = {n: stored[n].item() for n in ("power_dbm", "dac_bits") if n in stored}
    problem, begun = Problem(stored["H"], System(**figures), **asked), time.process_time()
    with without_rating_warning():
        design = classical.solve(problem, fast=False)
    in_reach = np.isfinite(stored[name])
    ee = (design.priority_ee * design.meets_floor.all(-1))[in_reach] / 1e6
    return {
        "Best": name,
        "Share (%)": f"{100 * ee.mean() / stored[name][in_reach].mean():.2f}",
        "CPU (s)": f"{time.process_time() - begun:.0f}",
    }


def main() -> None:
    kinds = asked_sections(__doc__, KINDS, Path()).sections
    if (folder := reference_folder()) is None:
        raise SystemExit("this needs the reference cases; set MILAC_REFERENCE_DIR")
    for kind in kinds:
        rows = []
        for file in sorted((folder / kind).glob("*.npz")):
            stored = dict(np.load(file))
            rows += [
                {"Case": file.stem} | row(kind, stored, *each) for each in problems(kind, stored)
            ]
        print_table(kind, rows)


if __name__ == "__main__":
    main()
