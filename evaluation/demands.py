"""An evaluation's priorities and floors, from its flags or from a file."""

import warnings
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from classical.demands import Demands, checked_demands
from data import ChannelSource
from data.files import FileBatch
from data.sampling import Split, split_indices
from data.source import DEFAULT_SAMPLES
from evaluation.settings import EvaluationSettings
from milac import System
from milac.formats import read_array

Asked = dict[str, np.ndarray]  # a solver's keywords that are set, each [samples, K]


def asked_of(source: ChannelSource, settings: EvaluationSettings, split: Split) -> Asked:
    """The demands on the channels that `settings` draws from the split."""
    given = settings.options(source.users)
    if not given and settings.demands is None:
        return {}
    if isinstance(source, FileBatch):  # a row belongs to a channel of the file, in any split
        total = len(source.array)
        rows = split_indices(total, split)[: settings.samples]
    else:
        total = settings.samples or DEFAULT_SAMPLES
        rows = np.arange(total)
    for name, values in read_demands(settings.demands).items():
        if name in given:
            raise ValueError(f"{name} is in --demands {settings.demands} and is set; give one")
        takes_first = settings.samples and not isinstance(source, FileBatch) and values.ndim == 2
        given[name] = values[:total] if takes_first else values
    shape = (total, source.users, source.antennas)
    try:
        demands: Any = checked_demands(given.get("priorities"), given.get("min_rates"), shape)
    except ValueError as error:
        if settings.demands is None:
            raise
        raise ValueError(f"--demands {settings.demands}: {error}") from None
    return {name: np.broadcast_to(getattr(demands, name), shape[:2])[rows] for name in given}


def read_demands(file: str | None) -> dict[str, np.ndarray]:
    """Those of the arrays `priorities` and `min_rates` that the file holds."""
    if file is None:
        return {}
    path = Path(file).expanduser()
    return _read(path, path.stat().st_mtime_ns if path.exists() else 0)


@lru_cache(maxsize=1)
def _read(path: Path, _modified: int) -> dict[str, np.ndarray]:
    found, listing = {}, ""
    for name in Demands._fields:
        try:
            values = read_array(path, name)
        except ValueError as error:
            _, is_absent, listing = str(error).partition("is not among its numeric arrays: ")
            if not is_absent:
                raise ValueError(f"--demands: {error}".replace("--variable ", "")) from None
        else:
            found[name] = values.reshape(()) if values.size == 1 else values  # MATLAB's is [1, 1]
    if not found:
        raise ValueError(
            f"--demands {path} must hold [samples, K] arrays named priorities or min_rates, as a "
            f".npz, .mat, .pt or HDF5 file can; its arrays are: {listing}"
        )
    return found


def at(asked: Asked, index: Any) -> Asked:
    """The demands on H[index]."""
    return {name: values[index] for name, values in asked.items()}


def ceiling_notice(asked: Asked, system: System) -> str | None:
    """What the solvers would say of a floor that the DACs forbid."""
    if "min_rates" not in asked:
        return None
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        checked_demands(None, asked["min_rates"].max(), (1, 1, 1), system)
    return str(said[0].message) if said else None
