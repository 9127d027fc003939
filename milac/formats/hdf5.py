"""HDF5: plain, or as MATLAB's v7.3 and Octave write it, with the axes listed backwards."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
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
    sparse,
)
from milac.formats.matlab import NUMBER_CLASSES, other_class
from milac.formats.octave import stored_range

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
    members: dict[str, Node] = {name: Deferred(cache(partial(opened, name))) for name in names}
    return members if from_matlab else _attributes(group) | members


def _attributes(group: Any) -> dict[str, Node]:
    def setting(name: str) -> Node:
        try:
            value = np.asarray(group.attrs[name])
        except (OSError, TypeError):  # a type that NumPy lacks must not shut the file
            return None
        return replace(in_memory(value), is_setting=True) if value.dtype.kind in "biuf" else None

    return {name: Deferred(partial(setting, name)) for name in group.attrs}


def _node(item: Any, from_matlab: bool) -> Node:
    h5py = imported("h5py")
    kind = np.bytes_(item.attrs.get("MATLAB_class", "")).decode()
    from_matlab = from_matlab or bool(kind)
    if "MATLAB_sparse" in item.attrs:
        shape = int(item.attrs["MATLAB_sparse"]), len(item["jc"]) - 1
        return sparse(shape, partial(_compressed, item, "ir", "jc"), kind == "logical")
    if kind and kind not in {*NUMBER_CLASSES, "logical", "cell", "struct", "canonical empty"}:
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
    return _dataset(item, from_matlab, is_logical=kind == "logical")


def _compressed(group: Any, rows: str, starts: str) -> tuple[np.ndarray, ...]:
    """A sparse matrix's values, their rows, and where each column starts among them."""
    bounds = np.ravel(group[starts]).astype(int)
    if not bounds[-1]:  # MATLAB leaves the other two out
        return np.zeros(0), np.zeros(0, int), bounds
    values, places = (_values(group[name]).ravel()[: bounds[-1]] for name in ("data", rows))
    return values, places.astype(int), bounds


def _is_field_of_an_array(item: Any) -> bool:
    return getattr(item, "dtype", None) == "O" and "MATLAB_class" not in item.attrs


def _octave_value(group: Any) -> Node:
    kind = np.bytes_(group["type"][()]).decode()
    if "string" in kind:
        return None
    if kind in ("cell", "struct"):
        return Unread(f"an Octave {kind} in HDF5; save it again with `save -v7`")
    value = group["value"]
    if "range" in kind:
        return stored_range(*(value[()][field] for field in ("base", "limit", "increment")))
    if "sparse" in kind:
        shape = int(value["nr"][()]), int(value["nc"][()])
        return sparse(shape, partial(_compressed, value, "ridx", "cidx"), "bool" in kind)
    if "bool" in kind:
        return _dataset(value, from_matlab=True, is_logical=True)
    return _node(value, from_matlab=True)


def _dataset(dataset: Any, from_matlab: bool, is_logical: bool) -> Node:
    fields = dataset.dtype.names or ()
    is_complex = tuple(field.lower() for field in fields) in _COMPLEX_FIELDS
    if fields and not is_complex:
        return Unread(f"a table with the fields {', '.join(fields)}", is_container=False)
    if not is_complex and dataset.dtype.kind not in "biufc":
        return None
    return Numbers(
        dataset.shape[::-1] if from_matlab else dataset.shape,
        lambda: _values(dataset).T if from_matlab else _values(dataset),
        from_matlab,
        is_setting=is_logical or dataset.dtype.kind == "b",
    )


def _values(dataset: Any) -> np.ndarray:
    stored, fields = dataset[()], dataset.dtype.names
    return np.asarray(stored[fields[0]] + 1j * stored[fields[1]] if fields else stored)
