"""MATLAB's .mat up to v7, through SciPy. v7.3 is HDF5."""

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
    sparse,
)

NUMBER_CLASSES = {"double", "single"} | {f"{u}int{b}" for u in ("", "u") for b in (8, 16, 32, 64)}
_PLAIN_CLASSES = {"char", "string", "datetime", "duration", "categorical"}
_PLAIN_CLASSES |= {"function", "function_handle"}


def other_class(name: str) -> Node:
    """A value that is no array, cell or struct. An object may hold the channels."""
    if name in _PLAIN_CLASSES:
        return None
    return Unread(f"a MATLAB object ({name}); save its numbers as an array")


@contextmanager
def open_matlab(path: Path) -> Iterator[Node]:
    io = imported("scipy.io")

    def load(name: str) -> Any:
        return io.loadmat(path, variable_names=[name])[name]

    def logical(name: str) -> np.ndarray:
        value = load(name)  # listed as logical even if it is sparse
        return np.asarray(value if isinstance(value, np.ndarray) else value.toarray(), bool)

    def opened(name: str) -> Node:
        return _node(load(name))

    try:
        listed = io.whosmat(path)
    except TypeError:  # SciPy cannot list a file with an object in it, but can load it
        yield {name: _node(v) for name, v in io.loadmat(path).items() if not name.startswith("__")}
        return
    found: dict[str, Node] = {}
    for name, shape, kind in listed:
        if name.startswith("__"):  # the workspace of function handles
            continue
        if kind in NUMBER_CLASSES:
            found[name] = Numbers(shape, partial(load, name), from_matlab=True)
        elif kind == "sparse":
            found[name] = sparse(shape, partial(load, name))
        elif kind == "logical":
            found[name] = Numbers(shape, partial(logical, name), from_matlab=True, is_setting=True)
        elif kind in ("cell", "struct"):
            found[name] = Deferred(cache(partial(opened, name)))
        else:
            found[name] = other_class(kind)
    yield found


def _node(value: Any) -> Node:
    kinds = imported("scipy.io.matlab")
    if value is None or isinstance(value, kinds.MatlabFunction):
        return None
    if not isinstance(value, np.ndarray):
        return sparse(value.shape, lambda: value)
    if isinstance(value, kinds.MatlabOpaque):
        name = value[0]["_Class" if "_Class" in value.dtype.names else "s2"]
        return other_class(name.decode() if isinstance(name, bytes) else str(name))
    if value.dtype.names:
        fields = value.dtype.names
        records: list[Node] = [{f: _node(item[f]) for f in fields} for item in value.ravel("F")]
        return records[0] if len(records) == 1 else cells(records, value.shape)
    if value.dtype.hasobject:
        return cells([_node(item) for item in value.ravel("F")], value.shape)
    return in_memory(value, from_matlab=True) if value.dtype.kind in "biufc" else None
