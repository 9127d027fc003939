"""Seeded random combinations of options, none of which may give an infeasible design."""

import argparse
import sys
import time
import warnings
from collections import Counter
from dataclasses import replace
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

import classical
import milac
import unfold
from benchmarks.common import print_table
from milac import Design, FiniteQ, System, Varactor
from milac.architectures import architecture_of, rescored
from milac.circuit.lossy import tuned_network
from milac.circuit.parts import Part
from milac.circuit.ratings import with_peak_volts
from milac.circuit.wirings import checked_wiring
from milac.support.threads import limited_threads

SLACK = 1e-6  # relative, on each limit
CONDITIONS = ("independent", "correlated", "ill-conditioned", "twins", "dark user")
STARTS = ("near", "other channels", "other budget", "other options")
# How often each is drawn. The slow ones come less often.
SOLVERS = {
    "model.solve": 8,
    "model.tune": 8,
    "model.forward": 1,
    "dinkelbach": 2,
    "best_known": 3,
    "digital_milac": 1,
    "tune": 1,
    "digital": 1,
    "hybrid-fc": 0.5,
    "hybrid-sc": 0.5,
}
_model = cache(unfold.load)


class Combination(NamedTuple):
    solver: str
    H: np.ndarray  # [samples, K, N] or [samples, subcarriers, K, N]
    system: System
    options: dict[str, Any]
    start: str | None = None  # one of STARTS

    def __str__(self) -> str:
        shown = {n: "given" if np.ndim(v) > 1 else v for n, v in self.options.items()}
        own = {n: v for n, v in vars(self.system).items() if v != getattr(System, n)}
        return f"{self.solver} on {list(self.H.shape)}, {own}, {shown}, start: {self.start}"


def channels(random: np.random.Generator, shape: tuple[int, ...], condition: str) -> np.ndarray:
    """H [samples, subcarriers, K, N] in one of CONDITIONS, with gains of -10 to 50 dB."""

    def fading(*size: int) -> np.ndarray:
        return random.normal(size=(*size, 2)).view(complex)[..., 0] / np.sqrt(2)

    samples, _, users, antennas = shape
    H = fading(samples, 1, users, antennas) + 0.4 * fading(*shape)
    if condition == "correlated":
        H = 0.2 * H + fading(samples, 1, 1, antennas)
    elif condition == "ill-conditioned":
        left, values, right = np.linalg.svd(H, full_matrices=False)
        H = left * (values * np.logspace(0, -random.uniform(1, 5), users))[..., None, :] @ right
    elif condition == "twins":
        H[:, :, -1] = H[:, :, 0]
    elif condition == "dark user" and users > 1:
        H[:, :, -1] = 0
    lowest_db = random.uniform(-10, 20)
    return np.asarray(H * 10 ** (random.uniform(lowest_db, 50, (samples, 1, users, 1)) / 20))


def combination(seed: int) -> Combination:
    random = np.random.default_rng(seed)

    def pick(*choices: Any) -> Any:
        return choices[random.integers(len(choices))]

    shares = np.array([*SOLVERS.values()])
    solver = str(random.choice([*SOLVERS], p=shares / shares.sum()))
    users = pick(1, 2, 3, 4, 4, 4, 5, *((6, 8, 12) if solver == "model.solve" else (6,)))
    antennas, band = pick(users, users, users + 1, 2 * users, 16), pick(0, 0, 0, 0, 1, 3)
    H = channels(random, (2, band or 1, users, antennas), pick(*CONDITIONS))
    figures = {"power_dbm": pick(0, 10, 20, 30, 30, 45), "dac_bits": pick(1, 3, 4, 4, 8)}
    options = {
        "weight": pick(None, None, None, 0.5, 1.0),
        "priorities": pick(None, None, random.uniform(0.2, 4, users).round(1)),
        "min_rates": pick(None, None, 0.1, 1.0, 1.5, random.uniform(0, 3, users).round(1)),
        "coupling": pick(*[None] * 5, milac.dipole_coupling(antennas, pick(0.25, 0.5))),
    }
    if solver.endswith("tune"):
        rated = Varactor(max_volts=pick(0.2, 0.55, 1.0))
        options["parts"] = pick(Varactor(), Varactor(ohms=2.5), FiniteQ(), rated, rated)
        options["wiring"] = pick("star", "star", "stem", "full")
        options["control_bits"] = pick(None, None, None, 2, 5)
    elif solver.startswith("hybrid"):
        figures["shifter_loss_db"] = pick(0, 3)
    elif solver not in ("digital", "model.forward"):
        figures["topology"] = pick("full", "full", "stem")
    if solver == "model.solve":
        options["architecture"] = pick(None, None, None, "digital-milac")
    start = pick(None, None, *STARTS) if solver in ("model.solve", "model.tune") else None
    options = {name: value for name, value in options.items() if value is not None}
    return Combination(solver, H if band else H[:, 0], System(**figures), options, start)


def solved(case: Combination) -> Design:
    owner, _, name = case.solver.rpartition(".")
    if name.startswith("hybrid"):
        return classical.hybrid(case.H, case.system, "fc" if "fc" in name else "sc", **case.options)
    solve = partial(getattr(_model() if owner else classical, name), **case.options)
    if case.start:
        solve = partial(solve, start=solved(_earlier(case)))
    design: Design = solve(case.H, case.system)
    return design.numpy()


def _earlier(case: Combination) -> Combination:
    """The call that gives the start."""
    H, system, options = case.H, case.system, case.options
    if case.start == "other budget":
        system = replace(system, power_dbm=system.power_dbm + 12)
    if case.start == "other options":  # without any limit, and for the highest SE
        kept = {n: v for n, v in options.items() if n in ("wiring", "architecture", "control_bits")}
        options = kept | {"weight": 1.0}
    H = np.roll(H, 1, 0) if case.start == "other channels" else 0.98 * H
    return Combination(case.solver, H, system, options)


def faults(case: Combination, design: Design) -> list[str]:
    """Each rule that the design breaks."""
    system = case.system
    rules: dict[str, Any] = architecture_of(design.architecture).verdicts(design, system)
    scored = rescored(design, case.H, system, np.ones(len(case.H)))
    rules["the EE is the scorer's"] = np.isclose(design.ee, scored.ee, 1e-5, 1e-3)
    rules["the rates are the scorer's"] = np.isclose(design.rates, scored.rates, 1e-5, 1e-7)
    if part := case.options.get("parts"):
        rules |= _rules_of_parts(case, design, part.at(system.carrier_hz))
    elif system.topology == "stem":
        F, D = architecture_of(design.architecture).factors(milac.architectures.uncoupled(design))
        passed = F @ D if F.ndim == D.ndim else F[:, None] @ D
        sent, fed = ((abs(each) ** 2).sum(-2) for each in (passed, D))
        rules["a stem passes all power"] = np.isclose(sent, fed, 1e-5, 1e-12)
    return [rule for rule, holds in rules.items() if not np.all(holds)]


def _rules_of_parts(case: Combination, design: Design, part: Part) -> dict[str, Any]:
    tuned_network(design, case.system, part)  # raises unless the capacitances give F
    is_fitted, bits = design.capacitance != 0, case.options.get("control_bits")
    control, law = part.control(design.capacitance[is_fitted]), part.law
    margin = SLACK * (law.highest - law.lowest)
    volts = with_peak_volts(design, case.system, part).peak_volts
    off_level = abs(control[:, None] - part.levels(bits)).min(1) if bits else 0
    return {
        "the wiring holds": is_fitted == checked_wiring(case.options["wiring"], *case.H.shape[-2:]),
        "the parts are in range": (law.lowest - margin <= control)
        & (control <= law.highest + margin),
        "the parts are on their levels": off_level <= margin,
        "the peaks are as stated": np.isclose(design.peak_volts, volts, 1e-5, 1e-9),
        "the rating holds": volts <= (part.max_volts or np.inf) * (1 + SLACK),
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=2000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    drawn, failed, seconds = Counter[str](), Counter[str](), dict.fromkeys(SOLVERS, 0.0)
    for seed in range(arguments.first, arguments.first + arguments.count):
        case, begun = combination(seed), time.process_time()
        try:
            with limited_threads(1):
                found = faults(case, solved(case))
        except Exception as error:  # each combination is valid, so this is a fault too
            found = [repr(error)]
        drawn[case.solver] += 1
        failed[case.solver] += bool(found)
        seconds[case.solver] += time.process_time() - begun
        if found:
            print(f"seed {seed}: {case}: broken: {'; '.join(found)}", flush=True)
    rows = [
        {"Solver": name, "Drawn": drawn[name], "Faulty": failed[name], "CPU (s)": round(spent)}
        for name, spent in seconds.items()
    ]
    print_table("Combinations with a fault", rows)
    return int(failed.total() > 0)


if __name__ == "__main__":
    sys.exit(main())
