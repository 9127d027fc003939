"""A function or class of a user's, from its address FILE.py:NAME."""

import importlib.util
import re
import sys
from pathlib import Path
from typing import Any


def imported(address: str, flag: str, kind: str) -> tuple[Any, Path]:
    """Run the file. Returns what it calls NAME, and its path."""
    file, _, name = address.rpartition(":")
    path = Path(file).expanduser()
    spec = importlib.util.spec_from_file_location(re.sub(r"\W", "_", path.stem), path)
    if not path.is_file() or spec is None or spec.loader is None:
        raise ValueError(f"{flag} {address}: {path} is not a Python file")
    module = importlib.util.module_from_spec(spec)
    sys.modules.setdefault(spec.name, module)  # dataclasses in the file look themselves up there
    spec.loader.exec_module(module)
    if not name.isidentifier() or not callable(found := getattr(module, name, None)):
        raise ValueError(f"{flag} {address}: {path} has no {kind} {name!r}")
    return found, path
