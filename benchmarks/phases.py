"""What the carrier's phase changes: the mean EE, and each shipped solver's share of the truth."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import classical
import unfold
from benchmarks.common import print_table
from data import ChannelSettings, open_channels
from milac import Design
from milac.circuit.ratings import without_rating_warning

Solve = Callable[[np.ndarray], Design]


def cases() -> dict[str, tuple[Solve, Solve, int, dict[str, Any]]]:
    """The learned solver, its ground truth, the number of channels, and their settings."""
    model, best = unfold.load(), classical.best_known
    floors = partial(model.solve, min_rates=0.5), partial(best, min_rates=0.5)
    baseband = partial(model.solve, architecture="digital-milac"), classical.digital_milac
    return {
        "The paper's problem": (model.solve, best, 2000, {}),
        "Minimum rates of 0.5": (*floors, 200, {}),
        "12 users": (model.solve, best, 100, {"users": 12}),
        "16 subcarriers": (model.solve, best, 50, {"band": 16}),
        "Digital-MiLAC": (*baseband, 50, {"band": 16}),
        "A star of varactors": (model.tune, classical.tune, 500, {}),
        "MLP": (unfold.load_black_box("mlp").solve, best, 2000, {}),
        "GNN": (unfold.load_black_box("gnn").solve, best, 2000, {}),
    }


def main() -> None:
    rows = []
    for name, (learned, truth, samples, settings) in cases().items():
        for gain in ("deepmimo", "physical"):
            row, means = {"Problem": name, "Gain": gain}, []
            for phase in ("stored", "auto"):
                asked: dict[str, Any] = settings | {"gain": gain, "carrier_phase": phase}
                H = open_channels(ChannelSettings(**asked)).draw(samples)
                with without_rating_warning():
                    design, best = learned(H), truth(H)
                is_level = design.meets_floor.sum(-1) >= best.meets_floor.sum(-1)
                means.append(best.ee.mean())
                row[f"Share, {phase} (%)"] = (
                    f"{100 * (design.ee * is_level).mean() / means[-1]:.2f}"
                )
            rows.append(row | {"The truth's EE (%)": f"{100 * (means[1] / means[0] - 1):+.1f}"})
    print_table("With the stored phases, and with the carrier's", rows)


if __name__ == "__main__":
    main()
