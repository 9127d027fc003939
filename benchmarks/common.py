"""The channels that benchmarks run on, and their tables."""

import argparse
import importlib.util
import multiprocessing
import os
import sys
import time
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

import unfold
from data import ChannelSettings, open_channels
from milac import System

REFERENCE_CASES = ("default", "low-budget", "one-bit", "many-users", "strong", "crowded")
TIMED_ROUNDS, SLOW_S = 5, 0.01
Gain = Literal["deepmimo", "physical"]
GAINS: dict[Gain, str] = {"deepmimo": "Paper's gain", "physical": "Physical gain"}
LAYERED = {"unfolded": "Unfolded", "tuned": "Fixed steps", "untrained": "Untrained"}


class Case(NamedTuple):
    H: np.ndarray
    system: System
    stored: dict[str, np.ndarray]  # a reference file's results


def asked_sections(
    description: str | None, sections: Collection[str], out: Path, **flags: dict[str, Any]
) -> argparse.Namespace:
    """The `sections` that the command line names, or all, their folder `out`, and the `flags`."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("sections", nargs="*", help=f"from {', '.join(sections)} (default: all)")
    parser.add_argument("--out", type=Path, default=out, help="for figures and trainings")
    for name, form in flags.items():
        parser.add_argument(f"--{name}", **form)
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(sections):
        parser.error(f"unknown sections: {', '.join(sorted(unknown))}")
    arguments.sections = arguments.sections or [*sections]
    return arguments


def reference_folder() -> Path | None:
    folder = os.environ.get("MILAC_REFERENCE_DIR")
    return Path(folder) / "reference" if folder else None


def reference_case(name: str) -> Case | None:
    if (folder := reference_folder()) is None:
        return None
    stored = dict(np.load(folder / "cases" / f"{name}.npz"))
    system = System(power_dbm=stored["power_dbm"], dac_bits=stored["dac_bits"])
    return Case(stored["H"].astype(complex), system, stored)


def reference_module(*names: str) -> Any:
    """The last of these independent scorers, after those that it imports; None without them."""
    if (folder := reference_folder()) is None:
        return None
    sys.dont_write_bytecode = True
    for name in names:
        spec = importlib.util.spec_from_file_location(name, folder / f"{name}.py")
        assert spec is not None and spec.loader is not None
        sys.modules[name] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(sys.modules[name])
    return sys.modules[names[-1]]


def reference_baseline() -> Any:
    """The independent scorer and NumPy solver, where they are present."""
    return reference_module("baseline")


def bundled_case(
    samples: int,
    users: int = 4,
    antennas: int = 64,
    gain: Any = "deepmimo",
    split: Any = "test",
    band: int | None = None,
    carrier_phase: Any = "auto",
    **system: Any,
) -> Case:
    """Users of the bundled scenario."""
    sizes: dict[str, Any] = {"users": users, "antennas": antennas, "band": band}
    source = open_channels(ChannelSettings(**sizes, gain=gain, carrier_phase=carrier_phase))
    return Case(source.draw(samples, split), System(**system), {})


def layered(model: unfold.UnfoldedSolver) -> dict[str, unfold.UnfoldedSolver]:
    """A trained solver and its two baselines, under their labels."""
    return dict(zip(LAYERED.values(), (model, model.tuned(), model.untrained()), strict=True))


def cpu_seconds(call: Callable[[np.ndarray], Any], H: np.ndarray) -> float:
    """On a busy machine, the wall clock would count against the longer calls alone."""
    start = time.process_time()
    call(H)
    return time.process_time() - start


def _with_peak_gib(call: Callable[[], Any]) -> tuple[Any, float]:
    import resource  # which Windows lacks

    result, unit = call(), 1 if sys.platform == "darwin" else 1024
    return result, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 2**30


def in_own_process(call: Callable[[], Any]) -> tuple[Any, float]:
    """Its result, and the peak memory of that whole process in GiB."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(_with_peak_gib, (call,))


def fastest_us(calls: Sequence[Callable[..., Any]], H: np.ndarray) -> np.ndarray:
    """[channels, calls] the processor time of the fastest single call.

    The calls take turns on each channel, so that all meet the same load. A slow one runs once.
    """
    channels = [each[None] if H.ndim == 4 else each for each in H]
    fastest = np.full((len(channels), len(calls)), np.inf)
    for _ in range(TIMED_ROUNDS):
        for row, channel in zip(fastest, channels, strict=True):
            for index, call in enumerate(calls):
                if SLOW_S < row[index] < np.inf:
                    continue
                for _ in range(2):  # the first fills the processor's caches
                    row[index] = min(row[index], cpu_seconds(call, channel))
                    if row[index] > SLOW_S:
                        break
    return 1e6 * fastest


def share(values: np.ndarray, reference: np.ndarray) -> str:
    """The mean in % of the reference's, with the worst channel in brackets."""
    mean, worst = 100 * values.mean() / reference.mean(), 100 * (values / reference).min()
    digits = 1 if round(worst, 1) <= round(mean, 2) else 2  # the worst never rounds above the mean
    return f"{mean:.2f} ({worst:.{digits}f})"


def rounded(value: float | np.floating[Any]) -> str:
    """Two significant digits, as a ratio of times has no more."""
    value = float(f"{value:.2g}")
    return f"{value:,.0f}" if value >= 10 else f"{value:#.2g}"


def print_figure(caption: str, file: Path) -> None:
    print(f"\n{caption}\n\n![{caption}]({file})", flush=True)


def print_table(title: str, rows: Sequence[Mapping[str, Any]]) -> None:
    """As Markdown, which `benchmarks.results` copies into the docs."""
    columns = [*dict.fromkeys(name for row in rows for name in row)]
    lines = [columns, ["---"] * len(columns), *([row.get(c, "") for c in columns] for row in rows)]
    print(f"\n{title}\n")
    print("\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines), flush=True)
