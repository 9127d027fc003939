"""One numeric array from a NumPy, torch or MATLAB file. Nothing is unpickled."""

import math
import pickle
import zipfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from data.settings import check_entries
from milac.arrays import is_tensor, to_numpy

_MATLAB_NUMBERS = {"double", "single"} | {f"{u}int{b}" for u in ("", "u") for b in (8, 16, 32, 64)}


class _Refusal(ValueError):
    """A message of ours, which passes through the handler for the libraries' faults."""


def read_array(path: Path, variable: str | None = None) -> np.ndarray:
    """The array named `variable`, or the only one in the file, with MATLAB's axis order kept."""
    readers: dict[str, Callable[[Path, str | None], np.ndarray]] = {
        ".npy": _read_npy,
        ".npz": _read_npz,
        ".pt": _read_torch,
        ".pth": _read_torch,
        ".mat": _read_matlab,
    }
    if not path.is_file():
        raise ValueError(f"the file {path} does not exist")
    if path.suffix.lower() not in readers:
        raise ValueError(f"{path} is not a .npy, .npz, .pt or .mat file")
    try:
        array = readers[path.suffix.lower()](path, variable)
    except _Refusal as refusal:
        raise ValueError(f"{path}: {refusal}") from None
    except pickle.UnpicklingError:
        raise ValueError(f"{path} is damaged or holds Python objects; save a tensor") from None
    except Exception as error:  # each library has its own ways to fail on a damaged file
        raise ValueError(f"{path} is damaged or not a {path.suffix} file of numbers") from error
    if array.dtype.kind not in "iufc":
        raise ValueError(f"{path} holds {array.dtype}, not real or complex numbers")
    return array


def _choose(shapes: Mapping[str, tuple[int, ...]], variable: str | None) -> str:
    listing = ", ".join(f"{name} {list(shape)}" for name, shape in shapes.items()) or "none"
    if variable is None:
        # Scalars and vectors saved beside the channels cannot be mistaken for them.
        matrices = [name for name, shape in shapes.items() if sum(n > 1 for n in shape) > 1]
        candidates = matrices or list(shapes)
        if len(candidates) != 1:
            raise _Refusal(f"name the channels with --variable; its numeric arrays are: {listing}")
        variable = candidates[0]
    elif variable not in shapes:
        raise _Refusal(f"--variable {variable} is not among its numeric arrays: {listing}")
    try:
        check_entries(math.prod(shapes[variable]), variable)
    except ValueError as error:
        raise _Refusal(error) from None
    return variable


def _header_shape(file: Any) -> tuple[int, ...]:
    is_first = np.lib.format.read_magic(file) == (1, 0)
    read = np.lib.format.read_array_header_1_0 if is_first else np.lib.format.read_array_header_2_0
    return tuple(read(file)[0])


def _read_npy(path: Path, variable: str | None) -> np.ndarray:
    with path.open("rb") as file:
        _choose({"the array": _header_shape(file)}, variable)
    return np.asarray(np.load(path, mmap_mode="r"))


def _read_npz(path: Path, variable: str | None) -> np.ndarray:
    with zipfile.ZipFile(path) as archive:
        shapes = {}
        for member in archive.namelist():
            with archive.open(member) as file:
                shapes[member.removesuffix(".npy")] = _header_shape(file)
        with archive.open(_choose(shapes, variable) + ".npy") as file:
            return np.lib.format.read_array(file, allow_pickle=False)


def _read_torch(path: Path, variable: str | None) -> np.ndarray:
    import torch

    stored = torch.load(path, "cpu", weights_only=True, mmap=zipfile.is_zipfile(path))
    named = stored if isinstance(stored, dict) else {"the tensor": stored}
    tensors = {str(name): value for name, value in named.items() if is_tensor(value)}
    tensor = tensors[_choose({name: tuple(t.shape) for name, t in tensors.items()}, variable)]
    return to_numpy(tensor.float() if tensor.dtype == torch.bfloat16 else tensor)


def _read_matlab(path: Path, variable: str | None) -> np.ndarray:
    import h5py
    import scipy.io

    if not h5py.is_hdf5(path):
        found = scipy.io.whosmat(path)
        name = _choose({n: shape for n, shape, kind in found if kind in _MATLAB_NUMBERS}, variable)
        return np.asarray(scipy.io.loadmat(path, variable_names=[name])[name])
    with h5py.File(path) as file:
        shapes = {
            name: item.shape[::-1]  # v7.3 is HDF5, which lists MATLAB's axes backwards
            for name, item in file.items()
            if isinstance(item, h5py.Dataset)
            and np.bytes_(item.attrs.get("MATLAB_class", "double")).decode() in _MATLAB_NUMBERS
        }
        dataset = file[_choose(shapes, variable)]
        if dataset.attrs.get("MATLAB_empty"):
            raise _Refusal("the array is empty")
        array = dataset[()]
    return np.asarray(array["real"] + 1j * array["imag"] if array.dtype.names else array).T
