"""What `--parts` asks of an evaluation: the tuners' arguments, and a network as it is built."""

from dataclasses import replace
from typing import Any

import numpy as np

from data import ChannelSource
from evaluation.settings import EvaluationSettings
from milac import Design, Problem, System
from milac.circuit.lossy import PowerFlow, power_flow
from milac.circuit.parts import Part, checked_part
from milac.circuit.settings import PartSettings
from milac.circuit.wirings import NAMES, checked_wiring


def tuning_options(settings: PartSettings, source: ChannelSource) -> dict[str, Any]:
    """A tuner's keywords. A wiring file becomes its matrix, so a cache key has its content."""
    options = settings.options(source.users, source.antennas)
    if "wiring" in options and options["wiring"] not in NAMES:
        options["wiring"] = checked_wiring(options["wiring"], source.users, source.antennas)
    return options


def check_combination(settings: PartSettings, evaluation: EvaluationSettings) -> None:
    if settings.parts == "ideal":
        if evaluation.part_tolerance is not None:
            raise ValueError("--part-tolerance applies only with --parts varactor or finite-q")
        return
    for_ideal_parts = {
        "--paper": evaluation.paper,
        "--frontier": evaluation.frontier,
        "--band-claims": evaluation.band_claims,
        "--target-se": evaluation.target_se is not None,
        "--schedule": evaluation.schedule,
        "--admittance-bits (real parts have --control-bits)": evaluation.admittance_bits,
        f"--reference {evaluation.reference}": evaluation.reference in ("dinkelbach", "proof"),
    }
    for flag, is_asked in for_ideal_parts.items():
        if is_asked:
            raise ValueError(f"{flag} is for ideal parts, and does not combine with --parts")


def as_built(design: Design, system: System, parts: Part, tolerance: float, seed: int) -> Design:
    """A tuned batch with each capacitance off by a relative Gaussian error, within its range.

    Each channel has errors of its own. Nothing is tuned again, not even the stream powers.
    """
    part = checked_part(parts, system.carrier_hz)
    lowest, highest = part.capacitance(np.array([part.law.lowest, part.law.highest]))
    # The same directions at every tolerance, so that a sweep is smooth.
    random, built = np.random.default_rng([seed, 2**31 + 1]), design.capacitance.copy()
    for capacitance in built:
        error = np.triu(random.normal(size=capacitance.shape))
        drawn = capacitance * (1 + tolerance * (error + np.triu(error, 1).T))
        capacitance[:] = np.where(capacitance != 0, drawn.clip(lowest, highest), 0)
    wiring = "stem" if system.topology == "stem" else built[0] != 0
    around = {"coupling": design.coupling, "amplifier": design.amplifier, "board": design.board}
    problem = Problem(
        design.H, system, parts=part, wiring=None if design.board else wiring, **around
    )
    return replace(design, **problem.score(replace(design, capacitance=built)).arrays())


def flow_columns(design: Design, system: System, parts: Part) -> dict[str, np.ndarray]:
    """`power_flow` of a batch in watts, a channel at a time, as it holds (K + N)^2 K numbers."""
    flows = np.array([power_flow(design[n], system, parts) for n in range(len(design.p))])
    return {f"{name}_w": each for name, each in zip(PowerFlow._fields, flows.T, strict=True)}
