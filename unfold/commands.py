"""The subcommands of train.py."""

from milac.amplifiers.settings import AMPLIFIER_SETTINGS
from milac.circuit.settings import BOARD_SETTINGS
from milac.support.subcommands import Subcommand, Subcommands

_STEPS = ("steps", "batch_size", "learning_rate", "train_samples", "validation_samples")
_LAYERS = ("model", "layers", *_STEPS, "mixture", "base")
_HARDWARE = ("min_rates", "priorities", "band", "parts", "wiring")
_SLOW_STEPS = {
    "steps": "optimiser steps (default: 100)",
    "batch_size": "channels in a step (default: 32)",
    "validation_samples": "validation channels (default: 64)",
}
_EACH = {
    "layers": Subcommand(
        "Train unfolded layers, the built-in ones or your own.",
        "layers --model mine.py:TwoSteps --layers 4 --seeds 3 --out runs/mine",
        (*_LAYERS, "loss", "start", "architecture", *_HARDWARE),
        helps={"model": "FILE.py:CLASS for your subclass of unfold.UnfoldedSolver"},
    ),
    "problem": Subcommand(
        "Train the general layers on a milac.Problem of your own.",
        "problem changed.py:transmitter --out runs/changed",
        ("problem", *_LAYERS),
        argument="problem",
        helps={
            "model": "FILE.py:CLASS for your subclass of unfold.UnfoldedSolver",
            "layers": "most layers that a channel runs through (default: 180)",
            **_SLOW_STEPS,
        },
    ),
    "amplifier": Subcommand(
        "Train the layers for real amplifiers, over a range of sizes.",
        "amplifier doherty --out runs/doherty",
        (*AMPLIFIER_SETTINGS, *_LAYERS, *_HARDWARE),
        argument="amplifier",
        helps={
            "model": "FILE.py:CLASS for your subclass of unfold.UnfoldedSolver",
            "peak_dbm": "peak output of all amplifiers together (default: a range)",
            "layers": "most layers that a channel runs through (default: 40, or 180 with --parts)",
            **_SLOW_STEPS,
        },
    ),
    "board": Subcommand(
        "Train the start and the layers for a board.",
        "board crossbar --pitch-mm 2 --out runs/board",
        (*BOARD_SETTINGS, "part_table", *_LAYERS, "min_rates", "priorities", "band", "parts"),
        argument="board",
        helps={
            "model": "FILE.py:CLASS for your subclass of unfold.UnfoldedSolver",
            "layers": "most layers that a channel runs through (default: 160)",
            "batch_size": "channels in a step (default: 16)",
            "validation_samples": _SLOW_STEPS["validation_samples"],
        },
    ),
    "cells": Subcommand(
        "Train the rounds of prices between several cells.",
        "cells 3 --antennas 8 --out runs/cells",
        ("cells", *_LAYERS, "min_rates", "priorities", "amplifier", "peak_dbm"),
        argument="cells",
        helps={
            "model": "FILE.py:CLASS for your subclass of unfold.UnfoldedSolver",
            "layers": "rounds that are trained; later ones repeat the last (default: 3)",
            "batch_size": "networks in a step (default: 16)",
            "learning_rate": "Adam's peak learning rate (default: 0.01)",
            "validation_samples": "validation networks (default: 32)",
        },
    ),
    "pilots": Subcommand(
        "Train a channel estimator and its probes for one site.",
        "pilots 2 --gain physical --out runs/estimator",
        ("slots", "modes", "fixed_slots", "pilot_dbm", "pilot_samples", "steps", *_HARDWARE),
        argument="slots",
        helps={"steps": "optimiser steps (default: 2,000 for one slot, and fewer for more)"},
    ),
    "black-box": Subcommand(
        "Train an MLP or a GNN that maps channels straight to a design.",
        "black-box --model gnn --steps 2000 --out runs/gnn",
        ("model", "width", "depth", *_STEPS, "mixture"),
        {"model": "mlp"},
        helps={"model": "mlp (the default) or gnn"},
    ),
    "wiring": Subcommand(
        "Search for the wiring of real parts with the highest EE.",
        "wiring --parts varactor --part-budget 200 --out runs/wiring",
        ("choose_wiring", "parts", "part_budget", "wiring_samples", "control_bits", "priorities"),
        {"choose_wiring": True, "parts": "varactor"},
        helps={"parts": "the kind of real part (default: varactor)"},
    ),
}
COMMON = (
    *("out", "config", "resume", "seed", "seeds", "scenario", "channel_model", "channels"),
    *("users", "antennas", "gain", "power_dbm", "dac_bits", "workers"),
)
SHARED = (*_LAYERS, *_HARDWARE, "loss", "start", "control_bits", "pilot_dbm", "pilot_samples")
SUBCOMMANDS = Subcommands(
    _EACH, COMMON, (*SHARED, *AMPLIFIER_SETTINGS, *BOARD_SETTINGS, "part_table", "cells")
)
