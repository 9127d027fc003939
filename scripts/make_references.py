"""Write tests/references: test users of the bundled scenario, and the best results on them.

    python -m scripts.make_references [cases fairness wideband varactors]

EE is in Mbit/J. `ee_bound` is a bound proven by `classical.certify`, within 0.1% of `ee_best`.
Every other EE is that of a design, so a better solver may exceed it.
"""

import argparse
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import classical
import unfold
from classical import Limits
from data import ChannelSettings, open_channels
from milac import Design, System
from milac.support.storage import write_arrays

FOLDER = Path(__file__).parents[1] / "tests" / "references"
SEED, POOL = 7, 64
LONG = Limits(tolerance=1e-7, rounds=40)
PROOF_SECONDS, MOST_PROVEN_USERS = 120, 4
BUDGETS_W = np.linspace(0.1, 1, 10)

Results = dict[str, Any]


def hardest(system: System, samples: int, users: int = 4, **settings: Any) -> np.ndarray:
    """Of POOL draws, those where one plain layer falls shortest. Most need no more than a start.

    They are rounded to the single precision that is stored, before anything is solved.
    """
    source = open_channels(ChannelSettings(users=users, carrier_phase="stored", **settings))
    H = source.draw(POOL, "test", SEED).astype(np.complex64).astype(complex)
    first, last = (
        unfold.UnfoldedSolver().untrained(layers=layers, tolerance=0).solve(H, system).ee
        for layers in (1, 200)
    )
    return H[np.argsort(first / last)[:samples]]


def highest_ee(*designs: Design) -> np.ndarray:
    return np.max([design.priority_ee for design in designs], 0) / 1e6


def proven(H: np.ndarray, system: System, **demands: Any) -> Results:
    proof = classical.certify(H, system, time_limit=PROOF_SECONDS, **demands)
    if not proof.is_closed.all():
        raise RuntimeError(f"the proofs of channels {np.flatnonzero(~proof.is_closed)} are open")
    return {
        "ee_best": highest_ee(proof.design),
        "ee_bound": proof.bound / 1e6,
        "floors_met": proof.design.meets_floor.sum(-1),
    }


def narrowband(H: np.ndarray, system: System, has_hybrids: bool = False) -> Results:
    """`ee_dinkelbach` is the paper's solver, cut off at 50 PGD steps."""
    paper = classical.dinkelbach(H, system, limits=Limits(pgd_steps=50))
    found = {
        "ee_dinkelbach": highest_ee(paper),
        "ee_digital": highest_ee(classical.digital(H, system, limits=LONG)),
    }
    if has_hybrids:
        found["ee_hybrid_fc"] = highest_ee(classical.hybrid(H, system, "fc", limits=LONG))
        found["ee_hybrid_sc"] = highest_ee(classical.hybrid(H, system, "sc", limits=LONG))
    if H.shape[1] > MOST_PROVEN_USERS:
        return found | {"ee_best": highest_ee(classical.best_known(H, system))}
    return found | proven(H, system)


def fairness(H: np.ndarray, system: System, min_rate: float = 0.0) -> Results:
    """Without floors, priorities are random. `least_power_w` is rounded up to one of BUDGETS_W."""
    random = np.random.default_rng(SEED)
    priorities = np.ones(H.shape[:2]) if min_rate else 10 ** random.uniform(-0.5, 0.5, H.shape[:2])
    least_w = np.full(len(H), np.inf if min_rate else 0.0)
    for watts in BUDGETS_W[::-1] if min_rate else ():
        limited = System(power_dbm=30 + 10 * np.log10(watts), dac_bits=system.dac_bits)
        least_w[classical.best_known(H, limited, min_rates=min_rate).meets_floor.all(-1)] = watts
    found = proven(H, system, priorities=priorities, min_rates=min_rate)
    return found | {"min_rate": min_rate, "priorities": priorities, "least_power_w": least_w}


def wideband(H: np.ndarray, system: System) -> Results:
    model = unfold.load()
    plain = classical.best_known(H, system), classical.dinkelbach(H, system, limits=LONG)
    mixing = (
        classical.digital_milac(H, system, limits=LONG),
        model.solve(H, system, architecture="digital-milac"),
    )
    return {
        "ee_milac": highest_ee(*plain, model.solve(H, system)),
        "ee_digital_milac": highest_ee(*mixing),
    }


def varactors(H: np.ndarray, system: System) -> Results:
    tuners = partial(classical.tune, limits=LONG), classical.tune, unfold.load().tune
    return {
        f"ee_{wiring}": highest_ee(*(tune(H, system, wiring=wiring) for tune in tuners))
        for wiring in ("star", "stem")
    }


STRONG, CROWDED = {"gain": "physical"}, {"gain": "physical", "antennas": 8}
# kind: {name: (solver, channels, system)}
REFERENCES: dict[str, dict[str, tuple[Callable[..., Results], dict[str, Any], System]]] = {
    "cases": {
        "default": (narrowband, {"samples": 4}, System()),
        "low-budget": (narrowband, {"samples": 3}, System(power_dbm=10)),
        "one-bit": (narrowband, {"samples": 3}, System(dac_bits=1)),
        "many-users": (narrowband, {"samples": 2, "users": 12}, System()),
        "strong": (narrowband, {"samples": 5, **STRONG}, System()),
        "crowded": (
            partial(narrowband, has_hybrids=True),
            {"samples": 5, **CROWDED},
            System(dac_bits=6),
        ),
    },
    "fairness": {
        "floors-default": (partial(fairness, min_rate=0.1), {"samples": 6}, System()),
        "floors-strong": (partial(fairness, min_rate=2.0), {"samples": 4, **STRONG}, System()),
        "floors-crowded": (
            partial(fairness, min_rate=1.0),
            {"samples": 4, **CROWDED},
            System(dac_bits=6),
        ),
        "priorities": (fairness, {"samples": 4, **CROWDED}, System(dac_bits=6)),
    },
    "wideband": {
        "default": (wideband, {"samples": 4, "antennas": 16, "band": 8}, System()),
        "strong": (wideband, {"samples": 4, "antennas": 16, "band": 8, **STRONG}, System()),
    },
    "varactors": {
        "default": (varactors, {"samples": 6}, System()),
        "strong": (varactors, {"samples": 6, **STRONG}, System()),
    },
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", help=f"of {', '.join(REFERENCES)} (default: all)")
    kinds = parser.parse_args().kinds or [*REFERENCES]
    if unknown := set(kinds) - set(REFERENCES):
        parser.error(f"{', '.join(sorted(unknown))} is not one of {', '.join(REFERENCES)}")
    for kind in kinds:
        for name, (solve, channels, system) in REFERENCES[kind].items():
            H, path = hardest(system, **channels), FOLDER / kind / f"{name}.npz"
            setting = {"power_dbm": system.power_dbm, "dac_bits": system.dac_bits}
            write_arrays(path, {"H": H.astype(np.complex64), **setting, **solve(H, system)})
            print(path.relative_to(FOLDER), flush=True)


if __name__ == "__main__":
    main()
