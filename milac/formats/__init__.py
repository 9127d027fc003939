"""The one reader of channels, demands, wirings, arrays' matrices and amplifiers. A file's content
tells its format, and nothing is unpickled."""

import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

import numpy as np

from milac.formats import foreign, hdf5, matlab, numpy_files, octave, tables, text, torch_files
from milac.formats.choice import StoredArray, choose
from milac.formats.contents import Entries, Node, Refusal, Text, entries
from milac.formats.matrices import multiport_in
from milac.formats.multiport import Multiport
from milac.formats.touchstone import is_touchstone, read_touchstone, starts_as_touchstone

__all__ = [
    "StoredArray",
    "is_text_file",
    "is_touchstone_file",
    "open_columns",
    "open_entries",
    "read_array",
    "read_cells",
    "read_multiport",
    "read_stored",
    "read_touchstone_file",
]

Reader = Callable[[Path], AbstractContextManager[Node]]
HEAD_BYTES = 4096
_BY_SUFFIX: dict[str, Reader] = {
    ".npy": numpy_files.open_npy,
    ".npz": numpy_files.open_npz,
    ".pt": torch_files.open_torch,
    ".pth": torch_files.open_torch,
    ".mat": matlab.open_matlab,
    ".h5": hdf5.open_hdf5,
    ".hdf5": hdf5.open_hdf5,
}


def read_array(path: Path, variable: str | None = None) -> np.ndarray:
    """The array named `variable`, or the only one in the file, with MATLAB's axis order kept."""
    return read_stored(path, variable).array


def read_stored(
    path: Path, variable: str | None = None, imaginary: str | None = None
) -> StoredArray:
    """As `read_array`, with where the array came from. `imaginary` names its imaginary part."""
    if path.is_dir():
        raise ValueError(f"{path} {foreign.what_folder_is(path)}")
    with _opened(path) as contents:
        return choose(contents, variable, imaginary)


def read_multiport(
    path: Path, ports: int, carrier_hz: float, kind: str | None = None, variable: str | None = None
) -> Multiport:
    """A Touchstone file, or the matrices with that many ports in a file of arrays.

    Only Touchstone says whether they are S, Z or Y, so any other file needs their `kind`.
    """
    with _refusals(path):
        if not is_touchstone(path, _head(path)):
            with _reader(path)(path) as contents:
                if kind not in ("S", "Z", "Y"):
                    raise Refusal(
                        "it is not a Touchstone file, so say what it holds with --coupling-kind: "
                        "S (scattering), Z (impedances in ohms) or Y (admittances in siemens)"
                    )
                return multiport_in(contents, ports, kind, variable, carrier_hz)
        found = _touchstone(path)
        if variable is not None:
            raise Refusal("a Touchstone file has no variables; leave out --coupling-variable")
        if kind not in (None, found.kind):
            raise Refusal(f"it holds {found.kind} parameters; leave out --coupling-kind {kind}")
        return found


def is_touchstone_file(path: Path) -> bool:
    return path.is_file() and is_touchstone(path, _head(path))


def read_touchstone_file(path: Path) -> Multiport:
    with _refusals(path):
        return _touchstone(path)


def _touchstone(path: Path) -> Multiport:
    try:
        return read_touchstone(path)
    except Refusal as refusal:
        raise Refusal(f"it cannot be read as Touchstone: {refusal}") from None


def is_text_file(path: Path) -> bool:
    with _refusals(path):
        return _reader(path) is tables.open_text


def read_cells(path: Path) -> text.Rows:
    """A table's cells as text, for one that holds words or may have gaps."""
    with _refusals(path):
        if _reader(path) is not tables.open_text:
            raise Refusal("it must be CSV or text")
        return text.split_at_marks(text.lines_of(path))


@contextmanager
def open_entries(path: Path, columns: Sequence[str] = ()) -> Iterator[Entries]:
    """All that a file holds, by name. Load it within the block, and raise only `Refusal` there.

    A table is split into its named rows or columns if one resembles any of `columns`.
    """
    with _opened(path) as contents:
        node = contents.settings(columns) if isinstance(contents, Text) else contents
        yield entries(node, everything=True)


@contextmanager
def open_columns(path: Path) -> Iterator[Entries]:
    """As `open_entries`, for a table whose columns are one series each, under any names."""
    with _opened(path) as contents:
        node = tables.columns_of(path) if isinstance(contents, Text) else contents
        yield entries(node, everything=True)


@contextmanager
def _opened(path: Path) -> Iterator[Node]:
    with _refusals(path), _reader(path)(path) as contents:
        yield contents


@contextmanager
def _refusals(path: Path) -> Iterator[None]:
    """Whatever goes wrong with the file is a ValueError that names it."""
    if path.is_dir():
        raise ValueError(f"{path} is a folder; give one file")
    if not path.is_file():
        raise ValueError(f"the file {path} does not exist")
    try:
        yield
    except Refusal as refusal:
        raise ValueError(f"{path}: {refusal}") from None
    except PermissionError as error:
        raise ValueError(f"{path} cannot be read: {error.strerror}") from None
    except ImportError as error:
        raise ValueError(f"{path} needs a module that fails to import: {error}") from error
    except (MemoryError, Warning):  # a warning is raised under -W error
        raise
    except Exception as error:  # each library has its own ways to fail on a damaged file
        raise ValueError(f"{path} is damaged or not a {path.suffix} file of numbers") from error


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(HEAD_BYTES)


def _reader(path: Path) -> Reader:
    if not (head := _head(path)):
        raise Refusal("it is damaged or was never written: it has 0 bytes")
    if head.startswith(b"\x93NUMPY"):
        return numpy_files.open_npy
    if hdf5.has_signature(head):
        return hdf5.open_hdf5
    if head.startswith(b"MATLAB") and head[126:128] in (b"IM", b"MI"):
        return matlab.open_matlab
    if head.startswith(torch_files.LEGACY_SIGNATURE):
        return torch_files.open_torch
    if head.startswith(b"PK\x03\x04"):
        return _archive_reader(path)
    if reason := foreign.what_file_is(path, head):
        raise Refusal(reason)
    suffix, start = path.suffix.lower(), text.decoded(head)
    if starts_as_touchstone(start):
        raise Refusal("it is a Touchstone file; give an array's as --coupling")
    if octave.is_octave(start):
        return octave.open_octave
    is_ascii_mat = suffix == ".mat" and not start.startswith("MATLAB")  # from save -ascii
    if text.is_text(start) and (suffix not in _BY_SUFFIX or is_ascii_mat):
        return tables.open_text
    if suffix not in _BY_SUFFIX:
        raise Refusal("it is not a .npy, .npz, .pt, .mat, HDF5 or text file")
    return _BY_SUFFIX[suffix]


def _archive_reader(path: Path) -> Reader:
    with zipfile.ZipFile(path) as archive:
        members = archive.namelist()
    if any(member.endswith("/data.pkl") for member in members):
        return torch_files.open_torch
    if path.suffix.lower() == ".npz" or all(member.endswith(".npy") for member in members):
        return numpy_files.open_npz
    raise Refusal(foreign.what_archive_is(members))
