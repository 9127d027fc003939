"""Files that are whole or absent, and a cache of computed arrays."""

import contextlib
import csv
import hashlib
import json
import os
import uuid
import warnings
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, is_dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np

ARRAYS_FORMAT = 1


@contextlib.contextmanager
def atomic_file(path: Path) -> Iterator[IO[bytes]]:
    """A binary file that takes `path`'s place only once it is complete."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex}.partial")
    try:
        with partial.open("w+b") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def stamped(name: str | Path) -> tuple[Path, int]:
    """A file and when it was changed, as the key for a cache of what it holds."""
    path = Path(name).expanduser()
    return (path.resolve(), path.stat().st_mtime_ns) if path.exists() else (path, 0)


def write_text(path: Path, text: str) -> None:
    with atomic_file(path) as file:
        file.write(text.encode(errors="backslashreplace"))


def write_json(path: Path, content: Any) -> None:
    write_text(path, json.dumps(content, indent=1, allow_nan=False) + "\n")


def write_csv(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    """Write rows under the union of their keys. Text never opens as a spreadsheet formula."""

    def cell(value: Any) -> Any:
        is_formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{value}" if is_formula else value

    columns = list(dict.fromkeys(name for row in rows for name in row))
    with (
        atomic_file(path) as file,
        open(file.fileno(), "w", encoding="utf-8", newline="", closefd=False) as text,
    ):
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(map(cell, columns))
        writer.writerows([cell(row.get(name)) for name in columns] for row in rows)


def write_arrays(path: Path, arrays: Mapping[str, Any]) -> None:
    with atomic_file(path) as file:
        np.savez(file, allow_pickle=False, format_version=ARRAYS_FORMAT, **arrays)


def read_arrays(path: Path) -> dict[str, np.ndarray]:
    try:
        with path.open("rb") as file, np.load(file) as stored:
            arrays = dict(stored)
        version = int(arrays.pop("format_version"))
    except (OSError, ValueError, KeyError, EOFError, TypeError, zipfile.BadZipFile) as error:
        raise ValueError(f"{path} is damaged or was not written by milac-unfold") from error
    check_version(path, version, ARRAYS_FORMAT)
    return arrays


def check_version(path: Path, found: Any, newest: int) -> None:
    if not isinstance(found, int) or not 1 <= found <= newest:
        raise ValueError(
            f"{path} has format version {found!r}, and this release reads up to {newest}: "
            "upgrade milac-unfold"
        )


def fingerprint(*parts: Any) -> str:
    """A hash of arrays, bytes, dataclasses, JSON values and all that has a `fingerprint`.

    They may be nested in lists and tuples.
    """
    digest = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            digest.update(f"{part.dtype}{part.shape}".encode())
            digest.update(np.ascontiguousarray(part).data)
        elif isinstance(part, bytes):
            digest.update(hashlib.sha256(part).digest())
        elif isinstance(own := getattr(part, "fingerprint", None), str):
            digest.update(own.encode())
        elif isinstance(part, list | tuple):
            digest.update(fingerprint(*part).encode())
        else:
            plain = asdict(part) if is_dataclass(part) and not isinstance(part, type) else part
            digest.update(json.dumps(plain, sort_keys=True).encode() + b"\0")
    return digest.hexdigest()[:32]


def cache_folder() -> Path:
    """MILAC_CACHE_DIR, or milac-unfold in the user's cache folder."""
    base = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    return Path(os.environ.get("MILAC_CACHE_DIR") or base / "milac-unfold")


def read_cached(key: str) -> dict[str, np.ndarray] | None:
    """The entry under `key`, or None if it is missing or damaged."""
    try:
        return read_arrays(cache_folder() / f"{key}.npz")
    except ValueError:
        return None


def write_cached(key: str, arrays: Mapping[str, Any]) -> None:
    try:
        write_arrays(cache_folder() / f"{key}.npz", arrays)
    except OSError as error:
        warnings.warn(
            f"cannot write to the cache {cache_folder()} ({error.strerror}), so results will be "
            "computed again; set MILAC_CACHE_DIR",
            stacklevel=1,
        )
