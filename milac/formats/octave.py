"""The text that Octave's `save` writes by default, whatever the file is called."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from milac.formats.contents import Node, Numbers, Unread, cells, in_memory, records, sparse
from milac.formats.text import decoded

_START = re.compile(r"^[#%] name: (.*?)\s*\n[#%] type: (?:global )?(.*?)\s*$", re.M)
_KEYWORD = re.compile(r"^[#%] (\w+): *(.*?)\s*$", re.M)
_NUMBERS = re.compile(
    r"(sparse |float |u?int\d+ )?(complex |bool )?(diagonal )?(matrix|scalar)|bool"
)
_RANGES = ("range", "double_range")


def is_octave(text: str) -> bool:
    return bool(_START.search(text))


@contextmanager
def open_octave(path: Path) -> Iterator[Node]:
    pieces = _START.split(decoded(path.read_bytes()))
    blocks = zip(pieces[1::3], pieces[2::3], pieces[3::3], strict=True)
    yield {name: _node(kind, body, blocks) for name, kind, body in blocks}


def _node(kind: str, body: str, blocks: Iterator[tuple[str, str, str]]) -> Node:
    """One value. The members of a cell or struct are the blocks that follow its own."""

    def members(count: int) -> list[tuple[str, Node]]:
        following = (next(blocks) for _ in range(count))
        return [(name, _node(inner, text, blocks)) for name, inner, text in following]

    keywords = dict(_KEYWORD.findall(body))
    if kind in ("struct", "scalar struct", "class"):
        fields = dict(members(int(keywords["length"])))
        return records(fields) if kind == "struct" else fields
    if kind == "lazy_index":  # what `find` returns
        return members(1)[0][1]
    if not (kind in ("cell", *_RANGES) or _NUMBERS.fullmatch(kind)):
        is_matrix = "matrix" in kind and "null" not in kind
        return Unread(f"a {kind}; save full() of it", is_container=False) if is_matrix else None

    words = re.sub(r"^[#%].*|[(),]", " ", body, flags=re.M).split()
    axes = int(keywords.get("ndims", 0))
    shape = tuple(map(int, words[:axes] or [keywords.get(key, 1) for key in ("rows", "columns")]))
    if kind == "cell":
        return cells([node for _, node in members(math.prod(shape))], shape)
    values = np.array(["nan" if word == "NA" else word for word in words[axes:]], float)
    if kind in _RANGES:
        return stored_range(*values[:3])
    if "sparse" in kind:
        return _sparse(kind, values, shape, int(keywords["nnz"]))
    array = values.view(complex) if "complex" in kind else values
    if "diagonal" in kind:
        return sparse(shape, lambda: (array, np.diag_indices(min(shape))))
    array = array.astype(bool) if "bool" in kind else array
    return in_memory(array.reshape(shape, order="F" if axes else "C"), from_matlab=True)


def stored_range(base: float, limit: float, increment: float) -> Node:
    """The row base:increment:limit. With an increment of 0, Octave stores the length as `limit`."""
    steps = (limit - base) / increment if increment else limit - 1
    if not math.isfinite(steps):
        return None
    count = max(math.floor(steps + 1e-10) + 1, 0)  # 0.3 / 0.1 falls just short of 3
    return Numbers((1, count), lambda: base + increment * np.arange(count)[None], from_matlab=True)


def _sparse(kind: str, values: np.ndarray, shape: tuple[int, ...], count: int) -> Node:
    """From a line for each entry: its row and column, from 1, and its value."""
    lines = values.reshape(count, 4 if "complex" in kind else 3)
    numbers = lines[:, 2] + 1j * lines[:, 3] if "complex" in kind else lines[:, 2]
    places = tuple(lines[:, :2].T.astype(int) - 1)
    return sparse(shape, lambda: (numbers, places), is_logical="bool" in kind)
