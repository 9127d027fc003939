"""This checkout beside another, in one run: EE on the reference cases, and the unfolded times."""

import argparse
import json
import os
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import REFERENCE_CASES, print_table, reference_folder

# It uses only the released interface, so that it runs in any checkout.
WORKER = """
import json, sys, time
from functools import partial
import numpy as np
import classical, data, milac, unfold

model = unfold.load()
SOLVERS = {
    "unfolded": model.solve,
    "untrained": model.untrained().solve,
    "eta 0.5": lambda H, system: model.solve(H, system, 0.5),
    "sca": lambda H, system: classical.sca(H[:1, :4], system),
    "hybrid-fc": lambda H, system: classical.hybrid(H[:8], system, "fc"),
    "hybrid-sc": lambda H, system: classical.hybrid(H[:8], system, "sc"),
    **{name: getattr(classical, name) for name in ("dinkelbach", "digital", "mrt", "rzf")},
    "best_known": lambda H, system: classical.best_known(H[:8], system),
}

def quality(file):
    stored = np.load(file)
    system = milac.System(power_dbm=stored["power_dbm"], dac_bits=stored["dac_bits"])
    return {name: solve(stored["H"], system).ee.mean() for name, solve in SOLVERS.items()}

S, RATED = milac.dipole_coupling(16), milac.Varactor(max_volts=0.55)
CALLS = {
    "floors": lambda H, **rest: model.solve(H, min_rates=1.0, **rest),
    "priorities": lambda H, **rest: model.solve(H, priorities=[1, 2, 3, 4], **rest),
    "digital-milac": lambda H, **rest: model.solve(H, architecture="digital-milac", **rest),
    "tune": model.tune,
    "tune floors": partial(model.tune, min_rates=1.0),
    "tune floors over a band": partial(model.tune, min_rates=1.0),
    "coupled": lambda H, **rest: model.solve(H, coupling=S, **rest),
    "tune coupled": partial(model.tune, coupling=S),
    "tune rated": partial(model.tune, parts=RATED),
    "tune rated floors": partial(model.tune, parts=RATED, min_rates=0.5),
    "tune all over a band": lambda H, **rest: model.tune(
        H, parts=RATED, coupling=milac.dipole_coupling(H.shape[-1]), min_rates=1.0, **rest
    ),
    "classical coupled": partial(classical.tune, coupling=S),
    "classical rated": partial(classical.tune, parts=RATED),
    "digital": lambda H, **_: classical.digital(H),
    "hybrid-fc": lambda H, **_: classical.hybrid(H, kind="fc"),
    "hybrid-sc": lambda H, **_: classical.hybrid(H, kind="sc"),
}
# Checkouts without the setting take the stored phases, and both must have the same channels.
PHASE = {"carrier_phase": "stored"} if hasattr(data.ChannelSettings, "carrier_phase") else {}
drawn = {}
def speed(users, antennas, gain, samples, call):
    key, solve = (users, antennas, gain, call), CALLS.get(call, model.solve)
    if key not in drawn:
        band = {"band": 16} if call.endswith("band") else {}
        settings = data.ChannelSettings(users=users, antennas=antennas, gain=gain, **band, **PHASE)
        drawn[key] = data.open_channels(settings).draw(samples)
    H, times = drawn[key], []
    for one in (*(H[:, None] if H.ndim == 4 else H), H):
        start = time.perf_counter()
        design = solve(one, threads=1)
        times.append(1e6 * (time.perf_counter() - start))
    return [np.median(times[:-1]), times[-1] / len(H), design.ee.mean()]

def timed(call, options, system, sizes, samples):
    '''The median and mean of single calls in seconds, the mean EE, and the floors met.'''
    if (key := json.dumps([sizes, samples])) not in drawn:
        settings = data.ChannelSettings(gain="physical", **sizes, **PHASE)
        drawn[key] = data.open_channels(settings).draw(samples)
    H, system, times, designs = drawn[key], milac.System(**system), [], []
    options |= {"parts": getattr(milac, options["parts"])()} if "parts" in options else {}
    for one in H[:, None] if H.ndim == 4 else H:
        start = time.perf_counter()
        designs.append(getattr(model, call)(one, system, threads=1, **options))
        times.append(time.perf_counter() - start)
    met = int(sum(each.meets_floor.sum() for each in designs))
    return [np.median(times), np.mean(times), np.mean([each.ee for each in designs]), met]

def first_calls():
    '''CPU seconds, for each problem that every release has.'''
    H, seconds = 10 * np.random.default_rng(0).normal(size=(2, 3, 8, 32)).view(complex), {}
    few = H[:, 0, :4]
    for name, call in {
        "Plain": lambda: model.solve(few),
        "Minimum rates": lambda: model.solve(few, min_rates=4.9),
        "Many users": lambda: model.solve(H[:, 0]),
        "A band": lambda: model.solve(H[:, :, :4]),
        "`tune`": lambda: model.tune(few),
        "Classical": lambda: (classical.dinkelbach(few), classical.best_known(few)),
    }.items():
        start = time.process_time()
        call()
        seconds[name] = time.process_time() - start
    return seconds

for line in sys.stdin:
    name, *arguments = json.loads(line)
    print(json.dumps(globals()[name](*arguments)), flush=True)
"""
GENERAL_CALLS = (
    *("tune coupled", "tune rated", "tune rated floors"),
    *("classical coupled", "classical rated"),
)
# K, N, gain, channels and the call, with the rounds that each gets.
SIZES = {
    (4, 64, "deepmimo", 1000, "plain"): 25,
    (4, 64, "physical", 1000, "plain"): 25,
    (16, 64, "physical", 50, "plain"): 25,
    (32, 128, "physical", 20, "plain"): 25,
    (64, 256, "physical", 8, "plain"): 9,
    **{(4, 64, "physical", 100, call): 25 for call in ("floors", "priorities", "band")},
    (4, 64, "physical", 20, "tune"): 15,
    **{(4, antennas, "physical", 50, "tune floors"): 3 for antennas in (8, 64)},
    (4, 64, "physical", 20, "tune floors over a band"): 3,
    (4, 64, "physical", 3, "digital-milac"): 9,
    (4, 16, "physical", 100, "coupled"): 25,
    **{(4, 64, "physical", 20, call): 3 for call in ("digital", "hybrid-fc", "hybrid-sc")},
    **{(4, 16, "physical", 8, call): 1 for call in GENERAL_CALLS},
    (4, 64, "physical", 5, "tune all over a band"): 1,
}


class Checkout:
    def __init__(self, root: Path, **variables: str) -> None:
        environment = os.environ | {"PYTHONPATH": str(root.resolve()), "OMP_NUM_THREADS": "1"}
        environment |= variables
        pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        self.process = subprocess.Popen(
            [sys.executable, "-c", WORKER], cwd=root, env=environment, **pipes
        )

    def close(self) -> None:
        self.process.communicate()

    def ask(self, *request: Any) -> Any:
        assert self.process.stdin and self.process.stdout
        print(json.dumps(request), file=self.process.stdin, flush=True)
        return json.loads(self.process.stdout.readline())


def compare_quality(checkouts: list[Checkout], folder: Path) -> None:
    rows = []
    for name in REFERENCE_CASES:
        file = str((folder / "cases" / f"{name}.npz").resolve())
        ours, theirs = (checkout.ask("quality", file) for checkout in checkouts)
        rows.append({"Case": name} | {key: f"{ours[key] / theirs[key] - 1:.0e}" for key in ours})
    print_table("Relative change in the mean EE", rows)


def compare_speed(checkouts: list[Checkout]) -> None:
    """The checkouts take turns, so that both meet the same load, and rounds compare in pairs."""
    rows = []
    for size, rounds in SIZES.items():
        turns = [[each.ask("speed", *size) for each in checkouts] for _ in range(rounds)]
        ratios = np.median([np.divide(*pair) for pair in turns], 0)
        row = {"K, N, gain, call": "{0}, {1}, {2}, {4}".format(*size)}
        for column, label in enumerate(("Time alone, over the other's", "In a batch")):
            row[label] = f"{ratios[column]:.2f}"
        rows.append(row | {"EE (% of the other's)": f"{100 * ratios[2]:.3f}"})
    print_table("Calls on bundled test users, on one thread", rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path, help="a checkout of another commit")
    parser.add_argument("--speed-only", action="store_true")
    arguments = parser.parse_args()
    checkouts = [Checkout(Path(__file__).parents[1]), Checkout(arguments.other)]
    compare_speed(checkouts)
    if (folder := reference_folder()) and not arguments.speed_only:
        compare_quality(checkouts, folder)
    for checkout in checkouts:
        checkout.close()


if __name__ == "__main__":
    main()
