"""The text that Octave's `save` writes by default, whatever the file is called."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from milac.formats.contents import Node, Unread, cells, in_memory, records
from milac.formats.text import decoded

_START = re.compile(r"^[#%] name: (.*?)\s*\n[#%] type: (?:global )?(.*?)\s*$", re.M)
_KEYWORD = re.compile(r"^[#%] (\w+): *(.*?)\s*$", re.M)
_NUMBERS = re.compile(r"(float |u?int\d+ )?(complex )?(matrix|scalar)")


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
    if "bool" in kind or not (kind == "cell" or _NUMBERS.fullmatch(kind)):
        is_matrix = "matrix" in kind and "bool" not in kind and "null" not in kind
        return Unread(f"a {kind}; save full() of it", is_container=False) if is_matrix else None

    words = re.sub(r"^[#%].*|[(),]", " ", body, flags=re.M).split()
    axes = int(keywords.get("ndims", 0))
    shape = tuple(map(int, words[:axes] or [keywords.get(key, 1) for key in ("rows", "columns")]))
    if kind == "cell":
        return cells([node for _, node in members(math.prod(shape))], shape)
    values = np.array(["nan" if word == "NA" else word for word in words[axes:]], float)
    array = values.view(complex) if "complex" in kind else values
    return in_memory(array.reshape(shape, order="F" if axes else "C"), from_matlab=True)
