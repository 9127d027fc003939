"""What the start, the learning and each addition buy, over three training seeds."""

import argparse
from pathlib import Path
from typing import Any

import numpy as np

import classical
import unfold
from benchmarks.common import bundled_case, print_table
from classical.caching import Request, solve_cached
from data import ChannelSettings
from milac import System
from milac.support.running import RunSettings
from milac.support.threads import limited_threads
from milac.support.workers import Workers
from unfold.settings import NetworkSettings, TrainingSettings
from unfold.training.run import train

SEEDS = (0, 1, 2)
PLAIN: dict[str, Any] = {"candidates": 1, "keep_best": False, "tolerance": 0}
TRAININGS: dict[str, dict[str, Any]] = {
    "paper": {**PLAIN, "start": "paper", "hidden": 0},
    "scalars": {**PLAIN, "hidden": 0},
    "full": {},
}
# (row, the training whose weights it uses, settings changed after training)
ROWS: list[tuple[str, str, dict[str, Any]]] = [
    ("The paper's start, learned scalars", "paper", {}),
    ("Water-filling start", "scalars", {}),
    ("+ steps predicted from features", "full", PLAIN),
    ("+ candidate starts", "full", {"keep_best": False, "tolerance": 0}),
    ("+ best iterate and early stop", "full", {}),
]


def trained(name: str, seed: int, out: Path) -> unfold.UnfoldedSolver:
    settings = TrainingSettings(seed=seed, validate_every=300, validation_samples=16)
    run = RunSettings(out=str(out / f"{name}-{seed}"), resume=True, workers=1)
    with limited_threads(1):
        train(ChannelSettings(), System(), NetworkSettings(**TRAININGS[name]), settings, run)
    return unfold.load(run.folder / "last.ckpt")  # model.pt may hold the untrained state


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("runs/ablation"), help="for the trainings")
    out = parser.parse_args().out
    models = {name: [trained(name, seed, out) for seed in SEEDS] for name in TRAININGS}
    cases = {
        "Paper's gain": bundled_case(1000),
        "Physical gain": bundled_case(1000, gain="physical"),
        "N = 8, 6 bits": bundled_case(1000, antennas=8, gain="physical", dac_bits=6),
    }
    requests = [Request(classical.best_known, *case[:2]) for case in cases.values()]
    truths = solve_cached(requests, Workers(), "ground truth")

    rows = []
    for label, training, changes in ROWS:
        variants, row = [model.variant(**changes) for model in models[training]], {"Network": label}
        for (name, (H, system, _)), truth in zip(cases.items(), truths, strict=True):
            designs = [variant.solve(H, system) for variant in variants]
            shares = [100 * design.ee.mean() / truth.ee.mean() for design in designs]
            untrained = 100 * variants[0].untrained().solve(H, system).ee.mean() / truth.ee.mean()
            row[name] = f"{untrained:.2f}, {np.mean(shares):.2f} ({np.std(shares, ddof=1):.2f})"
        rows.append(row)
    print_table(
        "Mean EE of 1,000 draws in % of the best known, untrained and trained, with the standard "
        f"deviation over {len(SEEDS)} seeds of 300 steps. The last column has physical gain.",
        rows,
    )


if __name__ == "__main__":
    main()
