"""Time and memory of the solvers, from H to W, in one run. Keep the machine otherwise idle."""

import subprocess
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
import torch

import classical
import unfold
from benchmarks.common import (
    GAINS,
    Case,
    asked_sections,
    bundled_case,
    cpu_seconds,
    fastest_us,
    layered,
    print_table,
    reference_baseline,
    rounded,
)
from classical import Limits
from classical.convex.sca_subproblem import subproblem
from classical.etas import PAPER_ETAS
from classical.ideal.dinkelbach import as_published
from evaluation.timing import seconds
from milac.support.threads import limited_threads

BATCH, DRAWS, ROUNDS = 10_000, 100, 3


def median_us(call: Callable[[], Any], repeats: int) -> float:
    call()
    return float(np.median([seconds(call) for _ in range(repeats)]) * 1e6)


def alone_us(solve: Callable[[np.ndarray], Any], H: np.ndarray, passes: int) -> np.ndarray:
    solve(H[0])
    return np.array([seconds(partial(solve, one)) for _ in range(passes) for one in H]) * 1e6


def repeated(H: np.ndarray, samples: int) -> np.ndarray:
    return H[np.arange(samples) % len(H)]


def limits_at_equal_ee(case: Case, target: float) -> Limits:
    """The quickest stopping rule within 1e-5 of the mean EE `target`, or of the converged EE."""
    target, trials = min(target, as_published(case.H, case.system).ee.mean()), []
    for tolerance in 10.0 ** -np.arange(2, 8):
        for pgd_steps in (1, 2, 5, 50, None):
            limits = Limits(tolerance=tolerance, pgd_steps=pgd_steps)
            start, ee = time.process_time(), as_published(*case[:2], limits=limits).ee.mean()
            trials.append((max(0.0, 1 - 1e-5 - ee / target), time.process_time() - start, limits))
    return min(trials, key=lambda trial: trial[:2])[2]


def _times_us(case: Case, model: unfold.UnfoldedSolver) -> dict[str, tuple[float, ...]]:
    """Each solver's mean EE, its median time alone, and its time for a channel of a batch.

    The solvers take turns, so that all meet the same load, and each keeps its best round.
    """
    H, system, _ = case
    limits = limits_at_equal_ee(case, model.solve(H, system).ee.mean())
    solvers: dict[str, tuple[Any, int]] = {  # with the size of a batch
        **{label: (each.solve, 10 * len(H)) for label, each in layered(model).items()},
        "Unfolded, in PyTorch": (model, 10 * len(H)),
        "Paper's solver": (as_published, len(H)),
        "Paper's solver, stopped early": (partial(as_published, limits=limits), len(H)),
    }
    calls: list[Any] = [partial(solve, system=system) for solve, _ in solvers.values()]
    batches = [repeated(H, size) for _, size in solvers.values()]
    ee = [float(call(H).ee.mean()) for call in calls]
    turns = [
        [cpu_seconds(call, each) / len(each) for call, each in zip(calls, batches, strict=True)]
        for _ in range(ROUNDS)
    ]
    labels, together = [*solvers], [*1e6 * np.min(turns, 0)]
    if not (baseline := reference_baseline()):
        alone = fastest_us(calls, H)
    else:
        setting, designs = (system.power_dbm, system.dac_bits), {}

        def plain_numpy(one: np.ndarray) -> None:
            designs[one.tobytes()] = baseline.dinkelbach(one, *setting)

        alone = fastest_us([*calls, plain_numpy], H)
        W, p = zip(*(designs[one.tobytes()] for one in H), strict=True)
        ee.append(1e6 * baseline.score_milac(H, W, p, *setting)[0].mean())
        labels, together = [*labels, "NumPy baseline"], [*together, alone[:, -1].mean()]
    return dict(zip(labels, zip(ee, np.median(alone, 0), together, strict=True), strict=True))


def head_to_head(model: unfold.UnfoldedSolver) -> None:
    for gain, name in GAINS.items():
        found = _times_us(bundled_case(DRAWS, gain=gain), model)
        ee, alone, batch = found["Unfolded"]
        rows = [
            {"Solver": label, "Mean EE (%)": f"{100 * own[0] / ee:.3f}"}
            | {"Single call": rounded(own[1] / alone), "In a batch": rounded(own[2] / batch)}
            for label, own in found.items()
        ]
        print_table(
            f"{name}, {DRAWS} draws. EE and times are relative to the unfolded solver, which took "
            f"{rounded(alone)} µs for a single call and {rounded(batch)} µs a channel in a batch.",
            rows,
        )


def threads(case: Case, model: unfold.UnfoldedSolver) -> None:
    """Virtual cores may share a real one, so independent work shows what the machine allows."""
    H, matrix = repeated(case.H, 2 * BATCH), np.ones((160, 160))

    def products(count: int) -> None:
        with ThreadPoolExecutor(count) as pool:
            [*pool.map(lambda _: [(matrix @ matrix).shape for _ in range(100)], range(4))]

    solves = [partial(model.solve, H, case.system, threads=count) for count in (1, 2)]
    independent = [partial(products, count) for count in (1, 2)]
    calls: list[Callable[[], object]] = [*solves, *independent]
    times = np.array([[seconds(call) for call in calls] for _ in range(41)])
    gains = np.median(times[:, ::2] / times[:, 1::2], 0)
    row = dict(zip(("Unfolded", "Independent matrix products"), map(rounded, gains), strict=True))
    print_table(f"The speed-up from a second thread, on {len(H):,} channels.", [row])


def boundary(case: Case, model: unfold.UnfoldedSolver) -> None:
    H, etas = case.H[:10], np.array(PAPER_ETAS)
    fast = alone_us(partial(model.solve, system=case.system, weight=etas), H, 20).mean()
    classical.sca(H[0], case.system, 0.5, limits=Limits(iterations=1))
    problems = [subproblem(users) for users in range(1, H.shape[1] + 1)]
    earlier = sum(problem.clarabel_seconds for problem in problems)
    slow = [seconds(partial(classical.boundary, one, case.system)) for one in H]
    inside = sum(problem.clarabel_seconds for problem in problems) - earlier
    row = {"Speed-up over SCA": rounded(np.mean(slow) * 1e6 / fast)}
    row["SCA's time inside Clarabel (%)"] = f"{100 * inside / sum(slow):.0f}"
    print_table(f"A {len(etas)}-point SE-EE boundary, in the mean of {len(H)} draws.", [row])


def growth(model: unfold.UnfoldedSolver) -> None:
    """The sizes take turns, and each keeps its best round."""
    sizes = ((4, 64), (4, 1024), (6, 64), (8, 64), (16, 64), (32, 128), (64, 256))
    draws = [bundled_case(200, *size, "physical").H for size in sizes]

    def times(H: np.ndarray) -> list[float]:
        batch_us = median_us(partial(model.solve, H), 1) / len(H)
        return [*np.percentile(alone_us(model.solve, H, 1), [50, 99]), batch_us]

    found = np.min([[*map(times, draws)] for _ in range(5)], 0)
    columns = "Single call", "Its 99th percentile", "In a batch"
    rows = [
        {"K": users, "N": antennas} | dict(zip(columns, map(rounded, own), strict=True))
        for (users, antennas), own in zip(sizes, found / found[0, 0], strict=True)
    ]
    print_table("The time for a channel over the first single call's, at physical gain.", rows)


def iteration_growth() -> None:
    """The difference between 4 and 24 forced iterations leaves out the start."""
    solvers: dict[str, Any] = {
        "dinkelbach": partial(as_published, backend="torch"),
        "digital": classical.digital,
        "hybrid-fc": partial(classical.hybrid, kind="fc"),
        "hybrid-sc": partial(classical.hybrid, kind="sc"),
    }
    rows = []
    for name, solve in solvers.items():
        costs = []
        for antennas in (64, 1024):
            H, found = bundled_case(16, antennas=antennas, gain="physical").H, []
            for count in (4, 24):
                call = partial(solve, H, limits=Limits(tolerance=0, rounds=1, iterations=count))
                found.append((median_us(call, 3), call().iterations.sum()))
            costs.append((found[1][0] - found[0][0]) / (found[1][1] - found[0][1]))
        row = {
            "Solver": name,
            "N = 64 (µs)": f"{costs[0]:.0f}",
            "N = 1,024 (µs)": f"{costs[1]:.0f}",
        }
        rows.append(row | {"Growth": f"{costs[1] / costs[0]:.1f}"})
    print_table(
        "One iteration for one channel, in batches of 16. The first row is in PyTorch", rows
    )


def _resident_bytes(field: str) -> int:
    """From Linux's /proc: getrusage would carry over the parent's peak."""
    return int(Path("/proc/self/status").read_text().split(f"{field}:")[1].split()[0]) * 1024


def _large_batch(case: Case, samples: int) -> dict[str, str]:
    solve = partial(unfold.load().solve, system=case.system, threads=1)
    solve(case.H)
    H = repeated(case.H, samples)
    before, designs = _resident_bytes("VmRSS"), []
    first_us = seconds(lambda: designs.append(solve(H))) * 1e6 / samples
    output = designs[0].W.nbytes + designs[0].p.nbytes
    peak = _resident_bytes("VmHWM") - before - output
    designs.clear()
    return {
        "Channels": f"{samples:,}",
        # A virtual machine's first touch of a page can cost more than solving its channel.
        "First call (µs each)": f"{first_us:.1f}",
        "Later calls (µs each)": f"{median_us(lambda: solve(H), 3) / samples:.1f}",
        "H, W and p (MB)": f"{(H.nbytes + output) / 1e6:,.0f}",
        "Peak beyond them (MB)": f"{peak / 1e6:,.0f}",
    }


def memory(case: Case, most: int) -> None:
    rows = []
    for samples in (most // 100, most // 10, most):
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:  # a peak cannot be reset
            rows.append(fresh.submit(_large_batch, case, samples).result())
    print_table("Large batches, on one thread", rows)


def help_time() -> None:
    root = Path(__file__).parents[1]
    calls = {
        script: partial(
            subprocess.run,
            [sys.executable, root / script, "--help"],
            capture_output=True,
            check=True,
        )
        for script in ("train.py", "evaluate.py")
    }
    print_table(
        "--help (s)", [{name: f"{median_us(call, 5) / 1e6:.2f}" for name, call in calls.items()}]
    )


def main() -> None:
    model, case = unfold.load(), bundled_case(200)
    sections: dict[str, Callable[[], None]] = {
        "solvers": partial(head_to_head, model),
        "threads": partial(threads, case, model),
        "boundary": partial(boundary, case, model),
        "growth": partial(growth, model),
        "iterations": iteration_growth,
        "help": help_time,
    }
    if sys.platform == "linux":
        sections["memory"] = lambda: memory(case, asked.most)
    most = {"type": int, "default": 10**6, "help": "largest batch; 8 kB a channel"}
    asked = asked_sections(__doc__, sections, Path(), most=most)
    with limited_threads(1), torch.no_grad():
        for name in asked.sections:
            sections[name]()


if __name__ == "__main__":
    main()
