"""The ray matrices of one base station in a DeepMIMO v4 folder.

`deepmimo.load` lower-cases paths, may prompt, and unpickles what it reads. So the matrices are
read here, and `data.scenario` hands them to a `deepmimo.Dataset`.
"""

import json
from pathlib import Path
from typing import NamedTuple

import numpy as np

from data.settings import ChannelSettings
from milac.formats import foreign, read_array

PATH_MATRICES = ("aoa_az", "aoa_el", "aod_az", "aod_el", "delay", "phase", "power")
MAX_PATHS = 25  # as deepmimo.load keeps


class Rays(NamedTuple):
    matrices: dict[str, np.ndarray]  # [receivers, paths] each, and rx_pos [receivers, 3]
    tx_pos: np.ndarray  # [3] metres
    carrier_hz: float | None
    base_stations: int
    scenes: int
    exact_delay: np.ndarray  # [receivers, paths] seconds, in the precision of the files
    interactions: np.ndarray | None  # [receivers, paths] DeepMIMO's codes, if stored; 0 for none
    tracer: str

    @property
    def frequency_hz(self) -> float | None:
        """The frequency of the ray tracing, if the scenario states a valid one."""
        try:
            stated = float(self.carrier_hz or 0)
        except (TypeError, ValueError):
            return None
        return stated if 0 < stated < np.inf else None


def read_rays(folder: Path, settings: ChannelSettings) -> Rays:
    params_file = _params_file(folder)
    content = params_file.read_bytes()
    if reason := foreign.what_content_is(content):
        raise ValueError(f"{params_file}: {reason}")
    try:
        params = json.loads(content)
        sets = sorted(params["txrx_sets"].values(), key=lambda entry: entry["id"])
        stations = [(s["id"], i) for s in sets if s["is_tx"] for i in range(s["num_points"])]
        receivers = {s["id"]: not s["is_tx"] for s in sets if s["is_rx"]}
        tracing = params.get("rt_params", {})
        carrier_hz, tracer = tracing.get("frequency"), str(tracing.get("raytracer_name"))
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise ValueError(f"{params_file} is damaged or not DeepMIMO v4: {error!r}") from None

    scenes = _scene_count(params_file)
    _check_index("--scene", settings.scene, scenes, "scenes")
    _check_index("--base-station", settings.base_station, len(stations), "base stations")
    if scenes > 1:
        subfolders = sorted(path for path in folder.iterdir() if path.is_dir())
        if subfolders and len(subfolders) < scenes:
            raise ValueError(f"{folder} has {len(subfolders)} of its {scenes} scene folders")
        if not subfolders:  # the folder of one scene
            scenes = 1
            _check_index("--scene", settings.scene, scenes, "scenes")
        folder = subfolders[settings.scene] if subfolders else folder
    else:
        folder = params_file.parent
    chosen = [set_id for set_id, is_users in receivers.items() if is_users]
    if settings.receiver_set is not None:
        chosen = [settings.receiver_set]
    if not chosen or chosen[0] not in receivers:
        raise ValueError(f"give --receiver-set as one of the scenario's sets: {[*receivers]}")

    tx_set, tx_index = stations[settings.base_station]
    suffixes = [f"t{tx_set:03}_tx{tx_index:03}_r{set_id:03}" for set_id in chosen]
    parts = [_read_receiver_set(folder, suffix) for suffix in suffixes]
    stored = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    matrices = {name: matrix.astype("f4") for name, matrix in stored.items()}
    tx_pos = _read_matrix(folder, "tx_pos", suffixes[0]).ravel()[:3].astype("f4")
    delay, codes = stored["delay"].astype(float), _read_interactions(folder, suffixes, parts)
    return Rays(matrices, tx_pos, carrier_hz, len(stations), scenes, delay, codes, tracer)


def _check_index(flag: str, index: int, count: int, what: str) -> None:
    if index >= count:
        raise ValueError(f"{flag} {index} is out of range: there are {count} {what}, from 0")


def _scene_count(params_file: Path) -> int:
    try:
        return int(json.loads(params_file.read_bytes())["scene"]["num_scenes"])
    except (ValueError, KeyError, TypeError):
        return 1


def _params_file(folder: Path) -> Path:
    if (folder / "params.json").is_file():
        return folder / "params.json"
    nested = sorted(folder.glob("*/params.json"))
    if len(nested) == 1 or (nested and _scene_count(nested[0]) > 1):
        return nested[0]
    if nested:
        raise ValueError(f"{folder} holds several scenarios; give one, such as {nested[0].parent}")
    if any(folder.glob("*params.mat")) or any(folder.glob("*.CIR.mat")):
        raise ValueError(
            f"{folder} is a DeepMIMO v2 or v3 scenario, and only v4 can be read: fetch its v4 "
            "release by name, or save its channels and give them with --channels"
        )
    if advice := foreign.export_in(folder):
        raise ValueError(f"{folder} {advice}")
    raise ValueError(f"{folder} is not a DeepMIMO v4 scenario: it has no params.json")


def _read_receiver_set(folder: Path, suffix: str) -> dict[str, np.ndarray]:
    positions = _read_matrix(folder, "rx_pos", suffix)
    paths = {name: _read_paths(folder, name, suffix, len(positions)) for name in PATH_MATRICES}
    return {"rx_pos": positions} | paths


def _read_interactions(
    folder: Path, suffixes: list[str], parts: list[dict[str, np.ndarray]]
) -> np.ndarray | None:
    """Channels do not need them, so a scenario may lack them."""
    sets = zip(suffixes, (len(part["rx_pos"]) for part in parts), strict=True)
    try:
        return np.concatenate([_read_paths(folder, "inter", *each) for each in sets])
    except ValueError:
        return None


def _read_paths(folder: Path, name: str, suffix: str, receivers: int) -> np.ndarray:
    matrix = _read_matrix(folder, name, suffix)[:, :MAX_PATHS]
    if len(matrix) != receivers:
        raise ValueError(
            f"{name}_{suffix} in {folder} has {len(matrix)} receivers, not {receivers}"
        )
    return np.pad(matrix, ((0, 0), (0, MAX_PATHS - matrix.shape[1])), constant_values=np.nan)


def _read_matrix(folder: Path, name: str, suffix: str) -> np.ndarray:
    paths = [folder / f"{name}_{suffix}{ending}" for ending in (".mat", ".npz", ".npy")]
    path = next((path for path in paths if path.exists()), None)
    if path is None:
        raise ValueError(f"the scenario {folder} is incomplete: {paths[1].name} is missing")
    matrix = np.atleast_2d(read_array(path, name if path.suffix != ".npy" else None))
    return matrix if matrix.dtype == np.float64 else matrix.astype("f4")
