"""torch.save's files: a tensor, or dicts and lists of them."""

import pickle
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from milac.arrays import is_tensor, to_numpy
from milac.formats.contents import Node, Numbers, Refusal, imported

LEGACY_SIGNATURE = b"\x80\x02\x8a\x0al\xfc\x9cF\xf9 j\xa8P\x19"


@contextmanager
def open_torch(path: Path) -> Iterator[Node]:
    torch = imported("torch")
    try:
        stored = torch.load(path, "cpu", weights_only=True, mmap=zipfile.is_zipfile(path))
    except pickle.UnpicklingError as error:
        if not (culprit := re.search(r"GLOBAL (\S+)", str(error))):
            raise
        raise Refusal(
            f"it holds a pickle of Python objects ({culprit[1]}), which is never opened; "
            "save tensors alone"
        ) from None
    yield _node(stored)


def _node(value: Any) -> Node:
    if isinstance(value, dict):
        return {str(key): _node(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_node(item) for item in value]
    if is_tensor(value):
        is_logical = value.dtype == imported("torch").bool
        return Numbers(tuple(value.shape), lambda: _array(value), is_setting=is_logical)
    if isinstance(value, int | float):
        return Numbers((), lambda: np.array(value), is_setting=True)
    return None


def _array(tensor: Any) -> np.ndarray:
    """NumPy has no bfloat16 and no complex32."""
    tensor = tensor.to_dense()
    if tensor.is_complex() and tensor.itemsize < 8:
        tensor = tensor.cfloat()
    elif tensor.is_floating_point() and tensor.itemsize < 4:
        tensor = tensor.float()
    return to_numpy(tensor)
