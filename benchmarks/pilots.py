"""A sounder's time beside a plain call, its hand-over and memory, and a published setting."""

import multiprocessing
import resource
import sys
import tempfile
import timeit
from collections.abc import Callable
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any, cast

import numpy as np
import torch

import train
import unfold
from benchmarks.common import asked_sections, bundled_case, print_table
from classical.sounding.angles import steering_rows
from classical.sounding.listening import Listener
from classical.sounding.pursuit import omp
from classical.sounding.sparse_bayes import Belief, Evidence
from data import ChannelSettings, open_channels
from milac import Problem, System, Uplink, score
from milac.arrays import abs2
from milac.support.threads import limited_threads

# Fig. 7 of Sohrabi, Jiang, Cui and Yu, "Active Sensing for Communications by Learning"
# (arXiv 2112.04075), with the channels of their published code.
ANTENNAS, PATHS, PILOTS, WIDEST_DEGREES = 64, 3, 7, 60
PUBLISHED_DB = {"Perfect": 18.05, "OMP, random probes": 8.80, "Adaptive": 14.26}
UNIT_NOISE = System(pilot_dbm=30, pilot_samples=1)
TRAINING_USERS, TEST_USERS = 200_000, 10_000
# Each is at one of the limits of `unfold.sounding.sizes`.
LARGEST_TRAININGS = (
    "--slots 32 --fixed-slots 32 --modes 8192 --batch-size 4",
    "--slots 16 --batch-size 310",
    "--slots 1 --antennas 2720 --modes 4 --batch-size 4",
    "--slots 1 --antennas 8192 --modes 4 --batch-size 4 --train-samples 64",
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
    rows = []
    for gain in ("deepmimo", "physical"):
        sounder = unfold.load_sounder(gain=gain)
        own, plain = np.median([_seconds(sounder, H) for H in bundled_case(200, gain=gain).H], 0)
        rows.append({"Gain": gain, "µs": f"{1e6 * own:.0f}", "Over `solve`": f"{own / plain:.1f}"})
    print_table("From two slots' pilots to the design, for one channel: medians", rows)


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


def _peak_gib(call: Callable[[], None]) -> float:
    call()
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 2**30


def memory(out: Path) -> None:
    calls = {f"{n} samples in PyTorch": partial(_estimate_in_torch, n) for n in (1, 2000)}
    calls |= {f"`train.py {each}`": partial(_train_one_step, each) for each in LARGEST_TRAININGS}
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        rows = [{"Call": n, "GiB": f"{pool.apply(_peak_gib, (c,)):.2f}"} for n, c in calls.items()]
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
    train.main(
        [*flags.split(), "--channels", str(file), "--resume", "--out", str(out / "one-chain")]
    )
    H, sounder = three_paths(TEST_USERS, 1), unfold.load_sounder(out / "one-chain")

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
    print_table(f"Mean beamforming gain in dB, from {PILOTS} pilots on one chain", rows)


SECTIONS = {"speed": speed, "handover": handover, "memory": memory, "literature": literature}


def main() -> None:
    names, out = asked_sections(__doc__, SECTIONS, Path("runs/pilots"))
    with limited_threads(1):
        for name in names:
            SECTIONS[name](out)


if __name__ == "__main__":
    main()
