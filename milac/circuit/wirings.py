"""Which pairs of ports have a part: a symmetric boolean matrix, with the shunts on its diagonal."""

import os
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from milac.arrays import to_numpy
from milac.circuit.network import wiring as ideal_wiring
from milac.support.storage import read_arrays, write_arrays

NAMES = ("full", "stem", "star")


def checked_wiring(wiring: Any, users: int, antennas: int) -> np.ndarray:
    """[K + N, K + N] from a name, a matrix, an .npy or .npz file of one, or `save_wiring`'s file.

    A star joins each stream to every port, gives every port a shunt, and joins no two antennas.
    """
    ports = users + antennas
    if isinstance(wiring, str) and wiring in NAMES:
        if wiring != "star":
            return ideal_wiring(users, antennas, "stem" if wiring == "stem" else "full")
        is_stream = np.arange(ports) < users
        return np.asarray(is_stream | is_stream[:, None] | np.eye(ports, dtype=bool))
    if isinstance(wiring, str | os.PathLike):
        wiring = _read(Path(wiring).expanduser(), users, antennas)
    matrix = np.asarray(to_numpy(wiring))
    if matrix.dtype.kind not in "biuf" or not ((matrix == 0) | (matrix == 1)).all():
        raise ValueError(f"wiring must be {', '.join(NAMES)}, a file or a boolean matrix")
    if matrix.shape != (ports, ports):
        raise ValueError(
            f"wiring must be [K + N, K + N] = [{ports}, {ports}], not {list(matrix.shape)}"
        )
    if (matrix != matrix.T).any():
        raise ValueError("wiring must be symmetric: a part joins its two ports both ways")
    if not matrix[:users, users:].any():
        raise ValueError("wiring joins no stream to an antenna; the stream ports come first")
    return matrix.astype(bool)


def _read(path: Path, users: int, antennas: int) -> np.ndarray:
    if not path.is_file():
        raise ValueError(
            f"wiring {str(path)!r} is none of {', '.join(NAMES)}, and no such file exists"
        )
    stored = _arrays(path)
    if "format_version" not in stored:
        if "wiring" not in stored and len(stored) != 1:
            raise ValueError(f"{path} holds {sorted(stored)}; name the matrix 'wiring'")
        return stored["wiring"] if "wiring" in stored else next(iter(stored.values()))
    stored = read_arrays(path)
    if not {"wiring", "users"} <= stored.keys():
        raise ValueError(f"{path} holds no wiring")
    found = int(stored["users"]), len(stored["wiring"]) - int(stored["users"])
    if found != (users, antennas):
        raise ValueError(f"{path} is a wiring for K, N = {found}, not for {(users, antennas)}")
    return stored["wiring"]


def _arrays(path: Path) -> dict[str, np.ndarray]:
    try:
        with path.open("rb") as file:
            stored = np.load(file)
            return {"wiring": stored} if isinstance(stored, np.ndarray) else dict(stored)
    except (OSError, ValueError, EOFError, zipfile.BadZipFile) as error:
        raise ValueError(f"{path} is damaged, or no .npy or .npz file of a wiring") from error


def save_wiring(path: str | os.PathLike[str], wiring: Any, users: int) -> None:
    """Write a boolean matrix as an .npz file that `wiring` takes, and that knows its K."""
    if np.ndim(wiring) != 2 or not 0 < users < len(wiring):
        raise ValueError("save_wiring takes a boolean matrix [K + N, K + N], and its K")
    matrix = checked_wiring(wiring, users, len(wiring) - users)
    write_arrays(Path(path).expanduser(), {"wiring": matrix, "users": np.array(users)})


def part_count(wiring: np.ndarray) -> int:
    return int(np.count_nonzero(np.triu(wiring)))
