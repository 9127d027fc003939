"""The buildings and other objects of a DeepMIMO v4 scene, read without unpickling."""

import json
from pathlib import Path
from typing import NamedTuple

import numpy as np

from data.download import scenario_folder
from data.scenario import Scenario
from data.settings import BUNDLED_SCENARIO
from milac.formats import read_array


class SceneObject(NamedTuple):
    label: str  # DeepMIMO's category, such as buildings, terrain or vegetation
    faces: list[np.ndarray]  # [corners, 3] metres each


def read_geometry(scenario: Scenario) -> list[SceneObject]:
    """The objects of the chosen scene, as hulls or as meshes. Empty if it stores none."""
    folder = _scene_folder(scenario)
    listing = folder / "objects.json"
    if not listing.is_file():
        return []
    try:
        entries = json.loads(listing.read_bytes())
        if entries == []:
            return []
        vertices = _vertices(folder)
        return [
            SceneObject(str(entry["label"]), [vertices[face] for face in faces if len(face) >= 3])
            for entry, faces in zip(entries, _face_indices(folder, entries), strict=True)
        ]
    except Exception as error:  # JSON, NumPy and zip each have their own ways to fail
        raise ValueError(f"the geometry in {folder} cannot be read: {error}") from error


def _scene_folder(scenario: Scenario) -> Path:
    folder = scenario_folder(scenario.settings.scenario or BUNDLED_SCENARIO)
    if scenario.rays.scenes > 1:
        return sorted(path for path in folder.iterdir() if path.is_dir())[scenario.settings.scene]
    return next(path.parent for form in ("", "*/") for path in folder.glob(f"{form}params.json"))


def _vertices(folder: Path) -> np.ndarray:
    paths = [folder / f"vertices{ending}" for ending in (".npz", ".mat", ".npy")]
    path = next((path for path in paths if path.exists()), paths[0])
    vertices = read_array(path, None if path.suffix == ".npy" else "vertices")
    if vertices.shape[1:] != (3,) or not np.isfinite(vertices).all():
        raise ValueError(f"{path.name} must hold finite rows of x, y and z")
    return vertices.astype(float)


def _face_indices(folder: Path, entries: list[dict]) -> list:
    """Each object's faces, as rows of the vertices."""
    if not (folder / "faces.npz").exists():
        return [entry["face_vertex_idxs"] for entry in entries]
    with np.load(folder / "faces.npz", allow_pickle=False) as meshes:
        return [meshes[entry["mesh_key"]] for entry in entries]
