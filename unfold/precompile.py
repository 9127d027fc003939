"""Compile every kernel now, so that no later call waits. For clusters and containers."""

import argparse
import sys
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

import classical
import unfold
from classical.networks.discrete import discretised, level_spacing
from classical.vector.compiling import UNCACHED
from milac import Board, ClassB, Problem, System, Uplink
from milac.circuit.ratings import without_rating_warning
from milac.support.command import run_command, say
from unfold.sounding.settings import SounderShape


def _on_levels(H: np.ndarray) -> Any:
    design, system = unfold.load().solve(H), System()
    return discretised(design, system, 4, level_spacing(design, system, 4))


def _from_pilots(H: np.ndarray) -> Any:
    shape = SounderShape(users=H.shape[1], antennas=H.shape[2], modes=1)
    return unfold.Sounder(shape).solve(Uplink(H), len(H))


# Calls on H [1, 2, 4] that reach each problem's kernels.
CALLS: dict[str, Callable[[np.ndarray], Any]] = {
    "paper": lambda H: unfold.load().solve(H),
    "floors": lambda H: unfold.load().solve(H, min_rates=6.0),
    "many": lambda H: unfold.load().solve(np.kron(np.eye(4), H)),
    "band": lambda H: unfold.load().solve(np.stack([H, H], 1)),
    "parts": lambda H: unfold.load().tune(H),
    "boards": lambda H: unfold.load().solve(Problem(H, board=Board.crossbar(2, 4))),
    "amplifiers": lambda H: unfold.load().solve(Problem(H, amplifier=ClassB(peak_dbm=20))),
    "cells": lambda H: unfold.load().solve(Problem(H.repeat(2, 0), cells=2)),
    "stem": lambda H: unfold.load().solve(H, System(topology="stem")),
    "classical": classical.best_known,
    "baselines": classical.digital,
    "levels": _on_levels,
    "pilots": _from_pilots,
}


def precompile(problems: Sequence[str] = tuple(CALLS)) -> None:
    """The digital-MiLAC has the kernel of `parts`, and ratings have that of `amplifiers`."""
    if unknown := [name for name in problems if name not in CALLS]:
        raise ValueError(f"there is no problem {unknown[0]!r}; choose from {', '.join(CALLS)}")
    if UNCACHED:
        raise ValueError("no folder can keep the kernels; set NUMBA_CACHE_DIR to a writable one")
    H = 10 * np.random.default_rng(0).normal(size=(1, 2, 8)).view(complex)
    for name in problems:
        start = time.perf_counter()
        with without_rating_warning():
            CALLS[name](H)
        say(f"{name}: ready in {time.perf_counter() - start:.0f} s")


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", help=f"from {', '.join(CALLS)} (default: all)")
    problems = parser.parse_args(arguments).problems or [*CALLS]
    return run_command(lambda: precompile(problems))


if __name__ == "__main__":
    sys.exit(main())
