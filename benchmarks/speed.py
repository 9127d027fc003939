"""Time and memory of the solvers, from H to W, in one run. Keep the machine otherwise idle."""

import argparse
import subprocess
import sys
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
from benchmarks.common import Case, bundled_case, print_table, reference_baseline
from classical import Limits
from classical.convex.sca_subproblem import subproblem
from classical.etas import PAPER_ETAS
from classical.ideal.dinkelbach import as_published
from evaluation.timing import seconds
from milac.support.threads import limited_threads

BATCH = 10_000


def median_us(call: Callable[[], Any], repeats: int) -> float:
    call()
    return float(np.median([seconds(call) for _ in range(repeats)]) * 1e6)


def alone_us(solve: Callable[[np.ndarray], Any], H: np.ndarray, passes: int) -> np.ndarray:
    solve(H[0])
    return np.array([seconds(partial(solve, one)) for _ in range(passes) for one in H]) * 1e6


def repeated(H: np.ndarray, samples: int) -> np.ndarray:
    return H[np.arange(samples) % len(H)]


def limits_at_equal_ee(case: Case, target: float) -> Limits:
    """The quickest stopping rule whose mean EE is within 1e-5 of `target`, or else the best one."""
    trials = []
    for tolerance in 10.0 ** -np.arange(2, 8):
        for pgd_steps in (1, 2, 5, 50, None):
            limits = Limits(tolerance=tolerance, pgd_steps=pgd_steps)
            solve = partial(as_published, case.H, case.system, limits=limits)
            shortfall = max(0.0, 1 - 1e-5 - solve().ee.mean() / target)
            trials.append((shortfall, median_us(solve, 5), limits))
    return min(trials, key=lambda trial: trial[:2])[2]


def head_to_head(case: Case, model: unfold.UnfoldedSolver) -> None:
    H, system, _ = case
    limits = limits_at_equal_ee(case, model.solve(H, system).ee.mean())
    equal = f"at equal EE (tolerance {limits.tolerance:g}, {limits.pgd_steps or 'all'} PGD steps)"
    contestants: list[tuple[str, Any, int, int]] = [  # with the batch size and the passes alone
        ("unfolded, compiled", model.solve, BATCH, 50),
        ("tuned, compiled", model.tuned().solve, BATCH, 50),
        ("untrained, compiled", model.untrained().solve, BATCH, 50),
        ("unfolded, eager PyTorch", model, 1000, 1),
        ("Dinkelbach, compiled", as_published, len(H), 1),
        (f"Dinkelbach, compiled, {equal}", partial(as_published, limits=limits), 1000, 1),
    ]
    rows = []
    for label, solver, size, passes in contestants:
        solve = partial(solver, system=system)
        batch_us = median_us(partial(solve, repeated(H, size)), 7 if passes > 1 else 1) / size
        rows.append((label, solve(H).ee.mean() / 1e6, batch_us, alone_us(solve, H, passes)))
    if baseline := reference_baseline():
        setting, designs = (system.power_dbm, system.dac_bits), []
        times = alone_us(lambda one: designs.append(baseline.dinkelbach(one, *setting)), H, 1)
        ee = baseline.score_milac(H, *zip(*designs[1:], strict=True), *setting)[0].mean()
        rows.append(("`baseline.dinkelbach` (NumPy, cut at 50 PGD steps)", ee, times.mean(), times))
    table = []
    for label, ee, batch_us, alone in rows:
        row = {"Solver": label, "EE (Mbit/J)": f"{ee:.2f}", "In a batch (µs)": f"{batch_us:,.1f}"}
        row["Alone, median (µs)"] = f"{np.median(alone):,.1f}"
        row["Alone, 99th (µs)"] = f"{np.percentile(alone, 99):,.1f}"
        if baseline:  # means, on both sides
            row["Speed-up, batch"] = f"{rows[-1][2] / batch_us:,.0f}"
            row["Speed-up, alone"] = f"{rows[-1][2] / alone.mean():,.0f}"
        table.append(row)
    print_table("One thread, on the bundled scenario", table)


def threads(case: Case, model: unfold.UnfoldedSolver) -> None:
    """Virtual cores may share a real one, so independent work shows what the machine allows."""
    H, matrix = repeated(case.H, 2 * BATCH), np.ones((160, 160))

    def products(count: int) -> None:
        with ThreadPoolExecutor(count) as pool:
            [*pool.map(lambda _: [(matrix @ matrix).shape for _ in range(100)], range(4))]

    solves = [partial(model.solve, H, case.system, threads=count) for count in (1, 2)]
    controls = [partial(products, count) for count in (1, 2)]
    calls: list[Callable[[], object]] = [*solves, *controls]
    times = np.array([[seconds(call) for call in calls] for _ in range(41)])
    one, two = np.median(times[:, :2], 0) * 1e6 / len(H)
    row = {"One (µs)": f"{one:.2f}", "Two (µs)": f"{two:.2f}"}
    for name, gains in (
        ("Gain", times[:, 0] / times[:, 1]),
        ("BLAS gain", times[:, 2] / times[:, 3]),
    ):
        row[f"{name}: median (quartiles)"] = "{:.2f} ({:.2f}, {:.2f})".format(
            *np.percentile(gains, [50, 25, 75])
        )
    print_table(f"Threads, for each of {len(H):,} channels", [row])


def boundary(case: Case, model: unfold.UnfoldedSolver) -> None:
    H, etas = case.H[:10], np.array(PAPER_ETAS)
    fast = alone_us(partial(model.solve, system=case.system, weight=etas), H, 20).mean()
    classical.sca(H[0], case.system, 0.5, limits=Limits(iterations=1))
    problems = [subproblem(users) for users in range(1, H.shape[1] + 1)]
    earlier = sum(problem.clarabel_seconds for problem in problems)
    slow = [seconds(partial(classical.boundary, one, case.system)) for one in H]
    inside = sum(problem.clarabel_seconds for problem in problems) - earlier
    row = {
        "SCA, mean (s)": f"{np.mean(slow):.1f}",
        "SCA, slowest (s)": f"{max(slow):.1f}",
        "Of the mean, in Clarabel (s)": f"{inside / len(H):.2f}",
        "Unfolded, mean (µs)": f"{fast:.0f}",
        "Speed-up": f"{np.mean(slow) * 1e6 / fast:,.0f}",
    }
    print_table(f"A 21-point boundary, on {len(H)} channels", [row])


def growth(model: unfold.UnfoldedSolver) -> None:
    rows = []
    sizes = [(users, 64) for users in (1, 2, 4, 6, 8, 12, 16)] + [(4, n) for n in (8, 256, 1024)]
    for users, antennas in sizes:
        row: dict[str, Any] = {"K": users, "N": antennas}
        for gain in ("deepmimo", "physical"):
            H = bundled_case(400, users, antennas, gain).H
            median, worst = np.percentile(alone_us(model.solve, H, 1), [50, 99])
            row[f"`{gain}`: in a batch"] = f"{median_us(partial(model.solve, H), 3) / len(H):.1f}"
            row[f"`{gain}`: alone (99th)"] = f"{median:,.0f} ({worst:,.0f})"
        rows.append(row)
    print_table("Microseconds of the unfolded solver, at each --gain", rows)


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
    print_table("One iteration for one channel, in PyTorch batches of 16", rows)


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
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--most", type=int, default=10**6, help="largest batch; 8 kB a channel")
    most, model = parser.parse_args().most, unfold.load()
    case = bundled_case(200)
    with limited_threads(1), torch.no_grad():
        head_to_head(case, model)
        threads(case, model)
        boundary(case, model)
        growth(model)
        iteration_growth()
    help_time()
    if sys.platform == "linux":
        memory(case, most)


if __name__ == "__main__":
    main()
