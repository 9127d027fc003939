"""Trace a bundled scenario: Sionna RT on its Munich scene, converted by deepmimo.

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
from typing import Any, NamedTuple

import deepmimo
import mitsuba
import numpy as np
import sionna.rt as rt
from deepmimo.exporters.sionna_exporter import export_paths, sionna_exporter
from tqdm import tqdm


class Layout(NamedTuple):
    stations_m: list[list[float]]  # by rising x, which is how the converter numbers them
    reach_m: float
    spacing_m: float
    paths_kept: int


LAYOUTS = {
    1: Layout([[8.5, 21.0, 55.0]], 240.0, 3.0, 10),
    # Above the roofs around one square, so that the cells overlap.
    3: Layout([[-30.0, 150.0, 35.0], [45.0, 0.0, 40.0], [135.0, 145.0, 35.0]], 200.0, 5.0, 6),
}
USER_HEIGHT_M = 1.5
RECEIVERS_PER_CALL = 100
TRACING = {
    "max_depth": 5,
    "diffraction": True,
    "refraction": False,
    "samples_per_src": 100_000,
    "seed": 0,
}


def outdoor_grid(scene: Any, centre_m: np.ndarray, reach_m: float, spacing_m: float) -> np.ndarray:
    """Grid points [receivers, 3] around `centre_m` that have open sky above them."""
    axis = np.arange(-reach_m, reach_m + spacing_m / 2, spacing_m)
    x, y = (part.ravel() for part in np.meshgrid(axis, axis))
    points = np.stack([x + centre_m[0], y + centre_m[1], 0 * x + USER_HEIGHT_M], 1)
    upward = mitsuba.Ray3f(mitsuba.Point3f(points.T), mitsuba.Vector3f(0, 0, 1))
    return points[~scene.mi_scene.ray_test(upward).numpy()]


def strongest_paths(paths: dict[str, np.ndarray], count: int) -> dict[str, np.ndarray]:
    """Keep each link's strongest paths; the converter would keep the first ones found."""
    order = np.argsort(-abs(paths["a"][:, 0, :, 0]), axis=-1)[..., :count]
    kept = dict(paths)
    for name in ("tau", "phi_r", "phi_t", "theta_r", "theta_t"):
        kept[name] = np.take_along_axis(paths[name], order, -1)
    kept["a"] = np.take_along_axis(paths["a"], order[:, None, :, None], -1)
    kept["interactions"] = np.take_along_axis(paths["interactions"], order[None], -1)
    # Channels need no interaction points, which would triple the scenario's size.
    kept["vertices"] = np.full((*kept["interactions"].shape, 3), np.nan, np.float32)
    return kept


def trace(scene: Any, points: np.ndarray, paths_kept: int) -> list[dict[str, np.ndarray]]:
    solver, batches = rt.PathSolver(), []
    for first in tqdm(range(0, len(points), RECEIVERS_PER_CALL), desc="tracing"):
        for name in list(scene.receivers):
            scene.remove(name)
        for index, point in enumerate(points[first : first + RECEIVERS_PER_CALL]):
            scene.add(rt.Receiver(f"user-{index}", position=point.tolist()))
        batches.append(strongest_paths(export_paths(solver(scene, **TRACING))[0], paths_kept))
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


def print_coverage(gains: np.ndarray) -> None:
    """From the summed path gains [receivers, stations]."""
    best = gains.max(1)
    percentiles = np.percentile(10 * np.log10(best[best > 0]), [5, 50, 95]).round(1)
    print(f"{(best > 0).sum()} of {len(best)} have a path; gains (5, 50, 95%): {percentiles} dB")
    print(f"receivers by strongest station: {np.bincount(gains[best > 0].argmax(1))}")
    print(f"receivers by stations in reach, from none: {np.bincount((gains > 0).sum(1))}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, required=True, help="a new folder, in lower case")
    parser.add_argument("--stations", type=int, choices=LAYOUTS, default=1)
    parser.add_argument("--reach-m", type=float, help="default: as in the bundled scenario")
    parser.add_argument("--spacing-m", type=float, help="default: as in the bundled scenario")
    arguments = parser.parse_args()
    if arguments.out.exists():
        parser.error(f"{arguments.out} already exists")

    scene = rt.load_scene(rt.scene.munich)
    scene.frequency = 3.5e9
    scene.tx_array = scene.rx_array = rt.PlanarArray(
        num_rows=1, num_cols=1, pattern="iso", polarization="V"
    )
    layout = LAYOUTS[arguments.stations]
    for index, position in enumerate(layout.stations_m):
        scene.add(rt.Transmitter(f"base-station-{index}", position=position))
    grid_m = arguments.reach_m or layout.reach_m, arguments.spacing_m or layout.spacing_m
    points = outdoor_grid(scene, np.mean(layout.stations_m, 0), *grid_m)
    batches = trace(scene, points, layout.paths_kept)
    print_coverage(np.concatenate([(abs(batch["a"]) ** 2).sum((1, 3, 4)) for batch in batches]))
    convert(scene, batches, arguments.out.resolve())


if __name__ == "__main__":
    main()
