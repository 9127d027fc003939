"""The learned channel estimator: its EE beside the baselines, its time and its memory."""

import tempfile
import timeit
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any, cast

import numpy as np
import torch

import train
import unfold
from benchmarks.common import (
    GAINS,
    bundled_case,
    in_own_process,
    print_figure,
    print_table,
    rounded,
)
from benchmarks.sections import evaluated, run_sections, trained
from classical.sounding.angles import steering_rows
from classical.sounding.listening import Listener
from classical.sounding.pursuit import omp
from classical.sounding.sparse_bayes import Belief, Evidence
from data import ChannelSettings, open_channels
from evaluation.pilots.contestants import CONTESTANTS
from milac import Problem, System, Uplink, score
from milac.arrays import abs2

# Fig. 7 of Sohrabi, Jiang, Cui and Yu, "Active Sensing for Communications by Learning"
# (arXiv 2112.04075), with the channels of their published code.
ANTENNAS, PATHS, PILOTS, WIDEST_DEGREES = 64, 3, 7, 60
PUBLISHED_DB = {"Perfect": 18.05, "OMP, random probes": 8.80, "Adaptive": 14.26}
UNIT_NOISE = System(pilot_dbm=30, pilot_samples=1)
TRAINING_USERS, TEST_USERS = 200_000, 10_000
DRAWS, OVERHEAD_DRAWS = 1000, 100
ESTIMATORS = "unfolded,tuned,untrained,gmm,sbl,omp,gmm+probes"
# Each is at one of the limits of `unfold.sounding.sizes`.
LARGEST_TRAININGS = (
    "--slots 32 --fixed-slots 32 --modes 8192 --batch-size 4",
    "--slots 16 --batch-size 310",
    "--slots 1 --antennas 2720 --modes 4 --batch-size 4",
    "--slots 1 --antennas 8192 --modes 4 --batch-size 4 --train-samples 64",
)


def _shares(flags: str, out: Path) -> list[dict[str, Any]]:
    return list(evaluated(f"pilots {flags} --samples {DRAWS}", out)["pilots"])


def estimators(out: Path) -> None:
    table: dict[str, dict[str, str]] = {}
    rows = []
    for gain, label in GAINS.items():
        rows += (own := _shares(f"--slots 2 --gain {gain} --methods {ESTIMATORS}", out / gain))
        for row in own:
            cells = table.setdefault(row["method"], {"Method": CONTESTANTS[row["method"]].label})
            cells[f"{label}, 1 slot" if row["slots"] == 1 else f"{label}, 2"] = (
                f"{row['percent']:.1f}"
            )
    print_table(
        f"Mean EE of {DRAWS:,} draws in % of perfect knowledge, before the pilots' overhead. The "
        f"widest 95% interval is ±{max(row['percent_ci95'] for row in rows):.1f}.",
        [*table.values()],
    )


def unseen(out: Path) -> None:
    """By default a test user may stand 3 m from a training user."""
    run = trained("pilots 1 --area-m 30", out / "squares")
    flags = f"--pilot-slots 1 --area-m 30 --sounder {run} --methods unfolded,tuned,untrained,gmm"
    rows = _shares(flags, out / "unseen")
    print_table(
        "The same for one slot at the paper's gain, trained anew with `--area-m 30`.",
        [{CONTESTANTS[row["method"]].label: f"{row['percent']:.1f}" for row in rows}],
    )


def min_rates(out: Path) -> None:
    flags = "--pilot-slots 3 --min-rates 1 --gain physical --methods unfolded,tuned,untrained,sbl"
    print_table(
        f"Minimum rates from three slots and the check, on {DRAWS:,} draws at physical gain.",
        [
            {
                "Method": CONTESTANTS[row["method"]].label,
                "Confirmed rates that hold (%)": f"{100 * row['promises_kept']:.1f}",
                "Rates met (% of perfect knowledge)": f"{100 * row['floors_of_perfect']:.1f}",
            }
            for row in _shares(flags, out / "min-rates")
        ],
    )


def overhead(out: Path) -> None:
    flags = f"pilots --methods unfolded,sweep,digital,hybrid-sc --samples {OVERHEAD_DRAWS}"
    evaluated(flags, out / "overhead")
    print_figure(
        f"EE after the pilots' overhead, on {OVERHEAD_DRAWS} draws at the paper's gain.",
        out / "overhead" / "figures" / "net_ee_vs_block.png",
    )


def _seconds(sounder: unfold.Sounder, H: np.ndarray) -> list[float]:
    """Of the sounder and of `solve`. The pilots are recorded first, so `hear` takes no time."""
    uplink, heard = Uplink(H[None]), []

    def record(probes: np.ndarray) -> np.ndarray:
        heard.append(uplink(probes))
        return heard[-1]

    def sounded() -> None:
        answers = iter(heard)
        sounder.solve(lambda _: next(answers), 1)

    sounder.solve(record, 1)
    calls = sounded, lambda: sounder.model.solve(H)
    return [min(timeit.repeat(call, number=3, repeat=4)) / 3 for call in calls]


def speed(out: Path) -> None:
    row = {}
    for gain, label in GAINS.items():
        sounder = unfold.load_sounder(gain=gain)
        own, plain = np.median([_seconds(sounder, H) for H in bundled_case(200, gain=gain).H], 0)
        row[label] = rounded(own / plain)
    print_table("The median time from two slots of pilots to the design, in plain calls.", [row])


def _covariance(sounder: unfold.Sounder, H: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The posterior mean [samples, K, N] of a sounder's last layer, and its covariance."""
    seen, step = [], sounder.layers.iteration.step

    def recorded(evidence: Evidence, *rest: Any) -> Belief:
        seen.append((evidence, belief := step(evidence, *rest)))
        return cast(Belief, belief)

    sounder.layers.iteration.step = recorded
    sounder.estimate(Uplink(H), len(H))
    (evidence, belief), D = seen[-1], sounder.D
    weighed = D.mH * belief.spectrum[:, :, None]
    cross = (weighed @ evidence.Phi).cdouble()
    C = (weighed @ D).cdouble() - cross @ belief.inverse[:, 0].cdouble() @ cross.mH
    values, vectors = torch.linalg.eigh(C * evidence.scale[..., None])
    C = vectors * values.clamp(min=0)[..., None, :] @ vectors.mH
    return (belief.mean[:, 0] @ D * evidence.scale.sqrt()).numpy(), C.numpy()


def handover(out: Path) -> None:
    """The sounder's factor on each row of its estimate, against its whole `error_covariance`."""
    rows: list[dict[str, str]] = []
    gains: Any = "deepmimo", "physical"
    for gain, slots in product(gains, (1, 2)):
        H, system = open_channels(ChannelSettings(gain=gain)).draw(100, "test"), System()
        sounder, twin = (unfold.load_sounder(gain=gain, slots=slots) for _ in range(2))
        model, trusted = sounder.model, sounder.estimate(Uplink(H), len(H))
        mean, C = _covariance(twin, H)
        given = {"Factor": Problem(trusted), "Covariance": Problem(mean, error_covariance=C)}
        row, seconds = {"Gain": gain, "Slots": str(slots)}, []
        for name, problem in given.items():
            design = model.solve(problem)
            ee = score(H, design.W, design.p, system).ee.mean() / model.solve(H).ee.mean()
            row[f"{name} (%)"] = f"{100 * ee:.1f}"
            seconds.append(min(timeit.repeat(partial(model.solve, problem), number=1, repeat=2)))
        rows.append(row | {"Time, over the factor's": f"{seconds[1] / seconds[0]:.0f}"})
    print_table("The EE on the true channel, against perfect knowledge; times of a batch", rows)


def _estimate_in_torch(samples: int) -> None:
    """A coupling, even one of zero, rules the kernel out."""
    H, S = bundled_case(samples).H, np.zeros((ANTENNAS, ANTENNAS))
    unfold.load_sounder().estimate(Uplink(H), samples, coupling=S)


def _train_one_step(flags: str) -> None:
    with tempfile.TemporaryDirectory() as out:
        train.main([*f"{flags} --steps 1 --validation-samples 4 --workers 1 --out".split(), out])


def memory(out: Path) -> None:
    calls = {f"{n} samples in PyTorch": partial(_estimate_in_torch, n) for n in (1, 2000)}
    calls |= {f"`train.py {each}`": partial(_train_one_step, each) for each in LARGEST_TRAININGS}
    rows = [{"Call": name, "GiB": f"{in_own_process(call)[1]:.2f}"} for name, call in calls.items()]
    print_table("The peak memory of a whole process", rows)


def three_paths(count: int, seed: int) -> np.ndarray:
    """[count, 1, N] with a mean gain of N, and unit noise on each pilot."""
    random = np.random.default_rng(seed)
    sines = np.sin(np.radians(random.uniform(-WIDEST_DEGREES, WIDEST_DEGREES, (count, PATHS, 1))))
    gains = random.normal(size=(count, 1, PATHS, 2)).view(complex)[..., 0] / np.sqrt(2 * PATHS)
    return np.asarray(gains @ np.exp(1j * np.pi * sines * np.arange(ANTENNAS)))


def literature(out: Path) -> None:
    """At a budget this low, a lone user's EE is proportional to its beamforming gain."""
    out.mkdir(parents=True, exist_ok=True)
    np.save(file := out / "three-paths.npy", three_paths(TRAINING_USERS, 0).astype(np.complex64))
    flags = f"--slots {PILOTS} --pilot-dbm 30 --pilot-samples 1 --power-dbm 0 --modes 1 --layers 1"
    flags += f" --train-samples {TRAINING_USERS} --batch-size 128 --steps 1500 --learning-rate 0.04"
    sounder = unfold.load_sounder(trained(f"{flags} --channels {file}", out / "one-chain"))
    H = three_paths(TEST_USERS, 1)

    listener = Listener(Uplink(H, UNIT_NOISE), len(H), 1, 1.0)
    random = torch.randn(
        PILOTS, 1, 1, ANTENNAS, 1, dtype=torch.cfloat, generator=torch.manual_seed(0)
    )
    first, *others = (listener(probes / probes.norm()) for probes in random)
    for pilots in others:
        first = first.then(pilots)
    estimates = (
        H,
        omp(first, steering_rows(ANTENNAS, 1, 4), PATHS)[:, 0].numpy(),
        sounder.estimate(Uplink(H, UNIT_NOISE), len(H), UNIT_NOISE),
    )
    rows = []
    for (name, published), seen in zip(PUBLISHED_DB.items(), estimates, strict=True):
        gain = (abs2((H * seen.conj()).sum(-1)) / abs2(seen).sum(-1)).mean()
        rows.append({"Method": name, "Here": f"{10 * np.log10(gain):.2f}", "Published": published})
    print_table(f"Mean beamforming gain in dB, from {PILOTS} pilots on one chain.", rows)


def main() -> None:
    sections = (estimators, unseen, min_rates, overhead, speed, handover, memory, literature)
    run_sections(__doc__, {each.__name__: each for each in sections}, Path("runs/pilots"))


if __name__ == "__main__":
    main()
