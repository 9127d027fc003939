"""The shape of a network, and how it is trained."""

from dataclasses import dataclass
from typing import Literal

from milac.amplifiers.settings import AmplifierSettings
from milac.support.options import check_fields, option
from milac.support.running import RunSettings

MAX_LAYERS = 1024  # beyond it, use the classical solver
# With --problem, as every layer runs the whole model.
PROBLEM_DEFAULTS = {"layers": 180, "steps": 100, "batch_size": 32, "validation_samples": 64}
AMPLIFIER_DEFAULTS = PROBLEM_DEFAULTS | {"layers": 40}
BOARD_DEFAULTS = PROBLEM_DEFAULTS | {"layers": 160, "steps": 300, "batch_size": 16}
# With --cells, a layer is a round.
CELL_DEFAULTS = {"layers": 3, "batch_size": 16, "learning_rate": 0.01, "validation_samples": 32}


@dataclass(frozen=True, kw_only=True)
class NetworkSettings:
    layers: int = option(20, "most layers that a channel runs through", low=1, high=MAX_LAYERS)
    start: Literal["water-filling", "paper", "learned"] = option(
        "water-filling", "the starting point; a learned one is for many users, or for --parts"
    )
    candidates: int = option(10, "most starts that water-filling tries", low=1, high=10)
    hidden: int = option(12, "width of the step predictor; 0 learns scalars only", low=0, high=256)
    keep_best: bool = option(True, "return the best iterate, not the last")
    tolerance: float = option(
        3e-5, "stop when two layers in a row raise the utility by less; 0 never", low=0, high=1
    )

    def __post_init__(self) -> None:
        check_fields(self)


@dataclass(frozen=True, kw_only=True)
class TrainingSettings(AmplifierSettings):
    steps: int = option(300, "optimiser steps", low=1, high=10**8)
    batch_size: int = option(128, "channels in a step, on each device", low=1, high=1 << 16)
    learning_rate: float = option(0.03, "Adam's peak learning rate", above=0, high=10)
    loss: Literal["unsupervised", "supervised"] = option(
        "unsupervised", "maximise log utility, or approach the cached ground truth"
    )
    teacher: Literal["best", "dinkelbach"] = option("best", "the solver that gives ground truth")
    mixture: Literal["wide", "fixed"] = option(
        "wide", "vary K, N, gains, budget, bits and static power, or train on the given ones only"
    )
    tradeoff: bool = option(True, "train on SE-EE weights too, not on EE alone")
    architecture: Literal["milac", "digital-milac"] = option(
        "milac", "the architecture whose layers are trained"
    )
    problem: str | None = option(
        None, "FILE.py:NAME; train the general layers on the Problem that NAME(H, system) returns"
    )
    base: str | None = option(
        None,
        "weights that supply the layers which this run does not train (default: the shipped ones)",
    )
    train_samples: int = option(8192, "training channels", low=1, high=10**7)
    validation_samples: int = option(256, "validation channels", low=1, high=10**6)
    validate_every: int = option(50, "steps between validations and checkpoints", low=1)
    seed: int = option(0, "seed of the draws and the initial weights", low=0, high=2**32 - 1)
    accelerator: Literal["auto", "cpu", "cuda"] = option("auto", "kind of device")
    devices: int | None = option(None, "devices on each node (default: all)", low=1, high=1024)
    nodes: int = option(1, "machines; more than one device in all trains with DDP", low=1)


@dataclass(frozen=True, kw_only=True)
class WiringSettings:
    choose_wiring: bool = option(False, "train no layers, but search for OUT/wiring.npz")
    part_budget: int | None = option(
        None, "most parts in the wiring (default: as many as raise the EE)", low=1
    )
    wiring_samples: int | None = option(
        None, "training channels of the search (default: up to 128)", low=1, high=10**6
    )

    def __post_init__(self) -> None:
        check_fields(self)
        for name in ("part_budget", "wiring_samples"):
            if getattr(self, name) is not None and not self.choose_wiring:
                raise ValueError(f"--{name.replace('_', '-')} applies only with --choose-wiring")


@dataclass(frozen=True, kw_only=True)
class TrainingRunSettings(RunSettings):
    """No part of a run's identity, so they may change on resuming."""

    # A step is many small products, and threads that share a core with others wait at each one.
    threads: int = option(1, "CPU threads of each training process", low=1, high=1024)
    seeds: int = option(1, "replicas to train, from --seed up, into OUT/seed-N", low=1, high=1000)
