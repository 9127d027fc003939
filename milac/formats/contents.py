"""What a file holds, as one kind of tree for all formats, and its arrays under dotted names.

A dict stands for a struct, a group or the file; a list for a cell, a struct array or a list; and
None for what holds no numbers, such as text.
"""

import importlib
import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from milac.support.limits import check_entries


class Refusal(ValueError):
    """A message of ours, which passes through the handler for the libraries' faults."""


@dataclass(frozen=True)
class Numbers:
    """An array whose shape is known before it is loaded."""

    shape: tuple[int, ...]
    load: Callable[[], np.ndarray]
    from_matlab: bool = False  # where samples tend to come last, and last axes of 1 are dropped
    stacked: int = 0  # how many leading axes run over cells or list items
    is_setting: bool = False  # logical values, Python's numbers and attributes are never channels
    is_sparse: bool = False
    axes: str = ""  # as --axes would name them, where the file does

    @property
    def is_matrix(self) -> bool:
        return sum(length > 1 for length in self.shape) > 1


@dataclass(frozen=True)
class Unread:
    """Something that is not read, and that may be the channels."""

    what: str
    is_container: bool = True  # then no array beside it is picked unasked
    is_matrix = False


@dataclass(frozen=True)
class Deferred:
    """A cell or struct that is costly to open, and is left shut if --variable points elsewhere."""

    open: Callable[[], "Node"]


@dataclass(frozen=True)
class Text(Deferred):
    """A table, which opens as channels. `settings` opens it with logical values too: as the rows
    or columns that it names, if a name resembles one of those given, or else as one matrix."""

    settings: Callable[[Sequence[str]], "Node"]


Node: TypeAlias = "Numbers | Unread | Deferred | dict[str, Node] | list[Node] | None"
Entries = dict[str, Numbers | Unread]
NO_NUMBERS = Unread("not an array of numbers", is_container=False)


def warn(message: str) -> None:
    warnings.warn(message, stacklevel=1)


def imported(module: str) -> Any:
    """A reader's library. A broken installation must not pass for a damaged file."""
    try:
        return importlib.import_module(module)
    except Exception as error:  # a binary built for another NumPy raises ValueError
        raise Refusal(
            f"reading it needs {module}, which fails to import ({error}); reinstall that package"
        ) from error


def in_memory(array: np.ndarray, from_matlab: bool = False) -> Numbers:
    return Numbers(array.shape, lambda: array, from_matlab, is_setting=array.dtype == bool)


def sparse(shape: tuple[int, ...], load: Callable[[], Any], is_logical: bool = False) -> Numbers:
    """MATLAB's kind of matrix. `load` gives any first argument of SciPy's `csc_array`."""

    def dense() -> np.ndarray:
        return np.asarray(imported("scipy.sparse").csc_array(load(), shape=shape).toarray())

    return Numbers(shape, dense, from_matlab=True, is_setting=is_logical, is_sparse=True)


def loaded(entry: Numbers | Unread, name: str) -> np.ndarray:
    if isinstance(entry, Unread):
        raise Refusal(f"{name or 'it'} is {entry.what}")
    check_entries(math.prod(entry.shape), name or "the array", Refusal)
    return entry.load()


def cells(items: list[Node], shape: tuple[int, ...]) -> Node:
    """MATLAB's cell of `shape` as nested lists, without its axes of 1. `items` is column-major."""
    grid = np.empty(len(items), object)
    for index, item in enumerate(items):
        grid[index] = item
    return list(np.atleast_1d(grid.reshape(shape, order="F").squeeze()).tolist())


def records(fields: dict[str, Any]) -> Node:
    """A struct array that is stored as a cell for each field, as a cell of structs."""

    def record(values: tuple[Any, ...], depth: int) -> Node:
        if not depth:
            return dict(zip(fields, values, strict=True))
        return [record(inner, depth - 1) for inner in zip(*values, strict=True)]

    return record(tuple(fields.values()), min(map(_depth, fields.values()), default=0))


def _depth(node: Node) -> int:
    return 1 + min(map(_depth, node), default=0) if isinstance(node, list) else 0


def entries(node: Node, everything: bool = False) -> Entries:
    """What may be channels under `node`, by dotted name; `node` itself has the empty name.

    With `everything`, no name is left out, whatever it holds.
    """
    if isinstance(node, Deferred):
        return entries(node.open(), everything)
    if isinstance(node, dict):
        return {
            f"{key}.{name}" if name else key: entry
            for key, child in node.items()
            for name, entry in entries(child, everything).items()
        }
    if isinstance(node, list):
        items = [entries(item, everything) for item in node or [None]]
        names = dict.fromkeys(name for item in items for name in item)
        stacks = {name: _stacked([item.get(name) for item in items]) for name in names}
        return {name: stack or NO_NUMBERS for name, stack in stacks.items() if stack or everything}
    if everything:
        return {"": node or NO_NUMBERS}
    return {} if node is None or (isinstance(node, Numbers) and node.is_setting) else {"": node}


def spread(node: Node) -> Node:
    """With each cell of unlike items as a struct, whose fields are the items' numbers."""
    if isinstance(node, Deferred):
        return spread(node.open())
    if isinstance(node, list) and any(isinstance(each, Unread) for each in entries(node).values()):
        node = {str(index): item for index, item in enumerate(node)}
    return {key: spread(child) for key, child in node.items()} if isinstance(node, dict) else node


def find(node: Node, name: str) -> Node:
    """The part of `node` at a dotted name. A number picks from a cell; a field runs over it."""
    if isinstance(node, Deferred):
        return find(node.open(), name)
    if not name or isinstance(node, Unread):
        return node
    if isinstance(node, dict):
        keys = [key for key in node if f"{name}.".startswith((f"{key}.", f"{key}/"))]
        key = max(keys, key=len, default=None)  # a key may have dots of its own
        return None if key is None else find(node[key], name[len(key) + 1 :])
    if isinstance(node, list):
        first, _, rest = name.partition(".")
        if first.isdecimal():
            return find(node[int(first)], rest) if int(first) < len(node) else None
        return [find(item, name) for item in node]
    return None


def _stacked(items: list[Numbers | Unread | None]) -> Numbers | Unread | None:
    """Arrays of one shape as one array, with a new first axis."""
    unread = next((item for item in items if isinstance(item, Unread)), None)
    if unread or len(items) == 1:
        return unread or items[0]
    arrays = [item for item in items if isinstance(item, Numbers)]
    if len(arrays) == len(items) and len({array.shape for array in arrays}) == 1:
        return replace(
            arrays[0],
            shape=(len(arrays), *arrays[0].shape),
            load=lambda: np.stack([array.load() for array in arrays]),
            stacked=arrays[0].stacked + 1,
        )
    larger = [array for array in arrays if math.prod(array.shape) > 1]
    if len(larger) < 2 and not any(array.is_matrix for array in larger):
        return None  # a cell of assorted settings
    shapes = list(dict.fromkeys(str(list(array.shape)) for array in arrays))
    return Unread(
        f"a cell or list of {len(items)} unlike items, with shapes such as "
        f"{' and '.join(shapes[:2])}; add .0 to its name for the first item"
    )
