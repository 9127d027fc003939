"""NumPy's .npy and .npz."""

import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np

from milac.formats.contents import Node, Numbers, Refusal, Unread, imported

_PICKLED = "a pickle of Python objects, which is never opened; save one array of numbers"


@contextmanager
def open_npy(path: Path) -> Iterator[Node]:
    with path.open("rb") as file:
        shape, dtype = _header(file)
    node = _node(shape, dtype, lambda: np.asarray(np.load(path, mmap_mode="r")))
    if node is None:
        raise Refusal(f"it holds {dtype}, not real or complex numbers")
    yield node


@contextmanager
def open_npz(path: Path) -> Iterator[Node]:
    def load(member: str) -> np.ndarray:
        with archive.open(member) as file:
            return np.lib.format.read_array(file, allow_pickle=False)

    with zipfile.ZipFile(path) as archive:
        found: dict[str, Node] = {}
        for member in archive.namelist():
            if member.endswith(".npy"):
                with archive.open(member) as file:
                    found[member[:-4]] = _node(*_header(file), partial(load, member))
        is_sparse = {"format", "shape", "data"} <= found.keys() and found["format"] is None
        yield _sparse(path, tuple(load("shape.npy").tolist())) if is_sparse else found


def _sparse(path: Path, shape: tuple[int, ...]) -> Numbers:
    """What scipy.sparse.save_npz writes."""
    return Numbers(shape, lambda: imported("scipy.sparse").load_npz(path).toarray(), is_sparse=True)


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    is_first = np.lib.format.read_magic(file) == (1, 0)
    read = np.lib.format.read_array_header_1_0 if is_first else np.lib.format.read_array_header_2_0
    shape, _, dtype = read(file)
    return tuple(shape), dtype


def _node(shape: tuple[int, ...], dtype: np.dtype, load: Callable[[], np.ndarray]) -> Node:
    if dtype.hasobject:
        return Unread(_PICKLED, is_container=False)
    if dtype.names:
        return {
            name: _node(shape + dtype[name].shape, dtype[name].base, partial(_field, load, name))
            for name in dtype.names
        }
    return Numbers(shape, load, is_setting=dtype.kind == "b") if dtype.kind in "biufc" else None


def _field(load: Callable[[], np.ndarray], name: str) -> np.ndarray:
    return load()[name]
