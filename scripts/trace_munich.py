"""Trace the bundled scenario: Sionna RT on its Munich scene, converted by deepmimo.

The stored phases lack the carrier's, as all of Sionna RT's do; `data.phases` adds it on loading.

Needs `pip install sionna-rt deepmimo`, best in an environment of its own. Where Sionna aborts on
the system's LLVM, install LLVM 19 and point DRJIT_LIBLLVM_PATH at its libLLVM shared library.
"""

import argparse
import contextlib
import json
import shutil
import tempfile
from pathlib import Path
from typing import Any

import deepmimo
import mitsuba
import numpy as np
import sionna.rt as rt
from deepmimo.exporters.sionna_exporter import export_paths, sionna_exporter
from tqdm import tqdm

BASE_STATION_M = [8.5, 21.0, 55.0]
USER_HEIGHT_M = 1.5
PATHS_KEPT = 10
RECEIVERS_PER_CALL = 100
TRACING = {
    "max_depth": 5,
    "diffraction": True,
    "refraction": False,
    "samples_per_src": 100_000,
    "seed": 0,
}


def outdoor_grid(scene: Any, reach_m: float, spacing_m: float) -> np.ndarray:
    """Grid points [receivers, 3] around the base station that have open sky above them."""
    axis = np.arange(-reach_m, reach_m + spacing_m / 2, spacing_m)
    x, y = (part.ravel() for part in np.meshgrid(axis, axis))
    points = np.stack([x + BASE_STATION_M[0], y + BASE_STATION_M[1], 0 * x + USER_HEIGHT_M], 1)
    upward = mitsuba.Ray3f(mitsuba.Point3f(points.T), mitsuba.Vector3f(0, 0, 1))
    return points[~scene.mi_scene.ray_test(upward).numpy()]


def strongest_paths(paths: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Keep each receiver's strongest paths; the converter would keep the first ones found."""
    order = np.argsort(-abs(paths["a"][:, 0, :, 0]), axis=-1)[..., :PATHS_KEPT]
    kept = dict(paths)
    for name in ("tau", "phi_r", "phi_t", "theta_r", "theta_t"):
        kept[name] = np.take_along_axis(paths[name], order, -1)
    kept["a"] = np.take_along_axis(paths["a"], order[:, None, :, None], -1)
    kept["interactions"] = np.take_along_axis(paths["interactions"], order[None], -1)
    # Channels need no interaction points, which would triple the scenario's size.
    kept["vertices"] = np.full((*kept["interactions"].shape, 3), np.nan, np.float32)
    return kept


def trace(scene: Any, points: np.ndarray) -> list[dict[str, np.ndarray]]:
    solver, batches = rt.PathSolver(), []
    for first in tqdm(range(0, len(points), RECEIVERS_PER_CALL), desc="tracing"):
        for name in list(scene.receivers):
            scene.remove(name)
        for index, point in enumerate(points[first : first + RECEIVERS_PER_CALL]):
            scene.add(rt.Receiver(f"user-{index}", position=point.tolist()))
        batches.append(strongest_paths(export_paths(solver(scene, **TRACING))[0]))
    return batches


def convert(scene: Any, batches: list[dict[str, np.ndarray]], out: Path) -> None:
    """Write the DeepMIMO v4 folder, without the building geometry."""
    with tempfile.TemporaryDirectory() as work, contextlib.chdir(work):
        sionna_exporter(scene, batches, TRACING, "traced")
        name = deepmimo.convert("traced", scenario_name=out.name, overwrite=True, vis_scene=False)
        shutil.copytree(deepmimo.get_scenario_folder(name), out)
    (out / "objects.json").write_text("[]")
    np.savez_compressed(out / "vertices.npz", vertices=np.zeros((0, 3), np.float32))
    params = json.loads((out / "params.json").read_text())
    params["scene"] = {"num_scenes": 1, "n_objects": 0}
    (out / "params.json").write_text(json.dumps(params, indent=1))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, required=True, help="a new folder, in lower case")
    parser.add_argument("--reach-m", type=float, default=240.0)
    parser.add_argument("--spacing-m", type=float, default=3.0)
    arguments = parser.parse_args()
    if arguments.out.exists():
        parser.error(f"{arguments.out} already exists")

    scene = rt.load_scene(rt.scene.munich)
    scene.frequency = 3.5e9
    scene.tx_array = scene.rx_array = rt.PlanarArray(
        num_rows=1, num_cols=1, pattern="iso", polarization="V"
    )
    scene.add(rt.Transmitter("base-station", position=BASE_STATION_M))
    batches = trace(scene, outdoor_grid(scene, arguments.reach_m, arguments.spacing_m))
    gains = np.concatenate([(abs(batch["a"]) ** 2).sum((1, 2, 3, 4)) for batch in batches])
    percentiles = np.percentile(10 * np.log10(gains[gains > 0]), [5, 50, 95]).round(1)
    print(f"{(gains > 0).sum()} of {len(gains)} have a path; gains (5, 50, 95%): {percentiles} dB")
    convert(scene, batches, arguments.out.resolve())


if __name__ == "__main__":
    main()
