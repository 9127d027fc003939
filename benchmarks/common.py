"""The channels that benchmarks run on, and their tables."""

import argparse
import importlib.util
import os
import sys
import time
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import unfold
from data import ChannelSettings, open_channels
from milac import System

REFERENCE_CASES = ("default", "low-budget", "one-bit", "many-users", "strong", "crowded")


class Case(NamedTuple):
    H: np.ndarray
    system: System
    stored: dict[str, np.ndarray]  # a reference file's results


def asked_sections(
    description: str | None, sections: Collection[str], out: Path
) -> tuple[list[str], Path]:
    """Those that the command line names, or all, and the folder for their output."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("sections", nargs="*", help=f"from {', '.join(sections)} (default: all)")
    parser.add_argument("--out", type=Path, default=out, help="for figures and trainings")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(sections):
        parser.error(f"unknown sections: {', '.join(sorted(unknown))}")
    return arguments.sections or [*sections], arguments.out


def reference_folder() -> Path | None:
    folder = os.environ.get("MILAC_REFERENCE_DIR")
    return Path(folder) / "reference" if folder else None


def reference_case(name: str) -> Case | None:
    if (folder := reference_folder()) is None:
        return None
    stored = dict(np.load(folder / "cases" / f"{name}.npz"))
    system = System(power_dbm=stored["power_dbm"], dac_bits=stored["dac_bits"])
    return Case(stored["H"].astype(complex), system, stored)


def reference_baseline() -> Any:
    """The independent scorer and NumPy solver, where they are present."""
    if (folder := reference_folder()) is None:
        return None
    sys.dont_write_bytecode = True
    spec = importlib.util.spec_from_file_location("baseline", folder / "baseline.py")
    assert spec is not None and spec.loader is not None
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def measured_channels(**settings: Any) -> ChannelSettings:
    """The bundled scenario, with the phases that the figures in the docs were measured on."""
    return ChannelSettings(carrier_phase="stored", **settings)


def bundled_case(
    samples: int,
    users: int = 4,
    antennas: int = 64,
    gain: Any = "deepmimo",
    split: Any = "test",
    **system: Any,
) -> Case:
    """Users of the bundled scenario."""
    source = open_channels(measured_channels(users=users, antennas=antennas, gain=gain))
    return Case(source.draw(samples, split), System(**system), {})


def layered(model: unfold.UnfoldedSolver) -> dict[str, unfold.UnfoldedSolver]:
    """A trained solver and its two controls."""
    return {"unfolded": model, "tuned": model.tuned(), "untrained": model.untrained()}


def cpu_seconds(call: Callable[[np.ndarray], Any], H: np.ndarray) -> float:
    """On a busy machine, the wall clock would count against the longer calls alone."""
    start = time.process_time()
    call(H)
    return time.process_time() - start


def share(values: np.ndarray, reference: np.ndarray) -> str:
    """The mean in % of the reference's, with the worst channel in brackets."""
    return f"{100 * values.mean() / reference.mean():.3f} ({100 * (values / reference).min():.1f})"


def print_table(title: str, rows: Sequence[Mapping[str, Any]]) -> None:
    """As Markdown, ready for the docs."""
    columns = [*dict.fromkeys(name for row in rows for name in row)]
    lines = [columns, ["---"] * len(columns), *([row.get(c, "") for c in columns] for row in rows)]
    print(f"\n{title}\n")
    print("\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines), flush=True)
