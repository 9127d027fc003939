"""HDF5: plain, or as MATLAB's v7.3 and Octave write it, with the axes listed backwards."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from milac.formats.contents import (
    Deferred,
    Node,
    Numbers,
    Unread,
    cells,
    imported,
    in_memory,
    records,
)
from milac.formats.matlab import NUMBER_CLASSES, SPARSE, other_class

_COMPLEX_FIELDS = (("real", "imag"), ("re", "im"), ("r", "i"))


def has_signature(head: bytes) -> bool:
    return any(head.startswith(b"\x89HDF\r\n\x1a\n", offset) for offset in (0, 512, 1024, 2048))


@contextmanager
def open_hdf5(path: Path) -> Iterator[Node]:
    with path.open("rb") as start:
        from_matlab = start.read(6) == b"MATLAB"
    with imported("h5py").File(path) as file:
        yield _members(file, from_matlab)


def _members(group: Any, from_matlab: bool) -> dict[str, Node]:
    def opened(name: str) -> Node:
        if isinstance(group.get(name, getlink=True), imported("h5py").ExternalLink):
            return Unread("a link to another file; give that file", is_container=False)
        return _node(group[name], from_matlab) if group.get(name) is not None else None

    names = [name for name in group if name not in ("#refs#", "#subsystem#")]
    return {name: Deferred(cache(partial(opened, name))) for name in names}


def _node(item: Any, from_matlab: bool) -> Node:
    h5py = imported("h5py")
    kind = np.bytes_(item.attrs.get("MATLAB_class", "")).decode()
    from_matlab = from_matlab or bool(kind)
    if "MATLAB_sparse" in item.attrs:
        return SPARSE
    if kind and kind not in {*NUMBER_CLASSES, "cell", "struct", "canonical empty"}:
        return other_class(kind)
    if item.attrs.get("MATLAB_empty"):
        return in_memory(np.empty((0, 0)), from_matlab)
    if isinstance(item, h5py.Group):
        if "OCTAVE_NEW_FORMAT" in item.attrs:
            return _octave_value(item)
        if kind == "struct" and all(map(_is_field_of_an_array, item.values())):
            return records({name: _node(field, from_matlab) for name, field in item.items()})
        return _members(item, from_matlab)
    if not isinstance(item, h5py.Dataset) or item.shape is None:
        return None
    if h5py.check_ref_dtype(item.dtype):  # a cell, or one field of a struct array
        items = [_node(item.file[ref], from_matlab) if ref else None for ref in np.ravel(item[()])]
        return cells(items, item.shape[::-1])
    return _dataset(item, from_matlab)


def _is_field_of_an_array(item: Any) -> bool:
    return getattr(item, "dtype", None) == "O" and "MATLAB_class" not in item.attrs


def _octave_value(group: Any) -> Node:
    kind = np.bytes_(group["type"][()]).decode()
    if "string" in kind or "bool" in kind:
        return None
    if kind == "cell" or "sparse" in kind or kind == "struct":
        return Unread(f"an Octave {kind} in HDF5; save it again with `save -v7`")
    return _node(group["value"], from_matlab=True)


def _dataset(dataset: Any, from_matlab: bool) -> Node:
    fields = dataset.dtype.names or ()
    is_complex = tuple(field.lower() for field in fields) in _COMPLEX_FIELDS
    if fields and not is_complex:
        return Unread(f"a table with the fields {', '.join(fields)}", is_container=False)
    if not is_complex and dataset.dtype.kind not in "iufc":
        return None

    def load() -> np.ndarray:
        stored = dataset[()]
        array = np.asarray(stored[fields[0]] + 1j * stored[fields[1]] if fields else stored)
        return array.T if from_matlab else array

    return Numbers(dataset.shape[::-1] if from_matlab else dataset.shape, load, from_matlab)
