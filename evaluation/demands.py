"""An evaluation's priorities and floors, from its flags or from a file."""

import warnings
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from data import ChannelSource
from data.files import FileBatch
from data.sampling import Split, split_indices
from data.source import DEFAULT_SAMPLES
from evaluation.settings import EvaluationSettings
from milac import System
from milac.demands import Demands, checked_demands, checked_present
from milac.formats import open_entries
from milac.formats.choice import listing
from milac.formats.contents import NO_NUMBERS, Refusal, loaded, warn
from milac.formats.names import located, resembles
from milac.support.storage import stamped

IN_FILES = (*Demands._fields, "present")
Asked = dict[str, np.ndarray]  # a solver's keywords that are set, each [samples, K]


def asked_of(source: ChannelSource, settings: EvaluationSettings, split: Split) -> Asked:
    """The demands on the channels that `settings` draws from the split."""
    asked = _stated(source, settings, split)
    present = asked.pop("present", True)
    return {name: each * present if name == "min_rates" else each for name, each in asked.items()}


def present_of(
    source: ChannelSource, settings: EvaluationSettings, split: Split
) -> np.ndarray | None:
    """[samples, K] the users of those channels who are there, unless all are."""
    return _stated(source, settings, split).get("present")


def _stated(source: ChannelSource, settings: EvaluationSettings, split: Split) -> Asked:
    users = source.users * (source.settings.cells or 1)
    given = settings.options(users)
    if not given and settings.demands is None and settings.presence == 1:
        return {}
    if isinstance(source, FileBatch):  # a row belongs to a channel of the file, in any split
        total = len(source.array)
        rows = split_indices(total, split)[: settings.samples]
    else:
        total = settings.samples or DEFAULT_SAMPLES
        rows = np.arange(total)
    if settings.presence < 1:  # more samples and a higher presence keep the earlier users
        draws = np.random.default_rng([settings.seed, 2**31 + 1]).random((total, users))
        given["present"] = draws < settings.presence
    for name, values in read_demands(settings.demands).items():
        if name in given:
            raise ValueError(f"{name} is in --demands {settings.demands} and is set; give one")
        takes_first = bool(settings.samples) and not isinstance(source, FileBatch)
        label = f"--demands {settings.demands}: {name}"
        given[name] = _by_sample(values, (total, users), takes_first, label)
    shape = (total, users, source.antennas)
    try:
        demands: Any = checked_demands(given.get("priorities"), given.get("min_rates"), shape)
        found = demands._asdict() if demands else {}
        if "present" in given:
            found["present"] = checked_present(given["present"], shape)
    except ValueError as error:
        if settings.demands is None:
            raise
        raise ValueError(f"--demands {settings.demands}: {error}") from None
    return {name: np.broadcast_to(found[name], shape[:2])[rows] for name in given}


def _by_sample(
    values: np.ndarray, shape: tuple[int, int], takes_first: bool, label: str
) -> np.ndarray:
    """Stored values as a number, [K] or `shape` = [samples, K] where they can be, else as they are.

    With `takes_first`, there may be more samples than are needed.
    """
    samples, users = shape
    table = values.squeeze() if values.ndim > 2 else values  # stacked from cells
    table = table[:, None] if users == table.ndim == 1 else table
    if table.ndim != 2:
        return table
    if table.shape[1] != users and len(table) == users:
        is_column = table.shape[1] == 1
        if not (is_column or table.T.shape == shape or takes_first):
            return values
        is_doubtful = samples == users if is_column else takes_first
        if is_doubtful:
            warn(f"{label} {list(table.shape)} was read with a row for each user")
        table = table.T
    return table[:samples] if takes_first and table.shape[1] == users else table


def read_demands(file: str | None) -> dict[str, np.ndarray]:
    """Those of the arrays `priorities`, `min_rates` and `present` that the file holds."""
    if file is None:
        return {}
    path = Path(file).expanduser()
    try:
        found, unused = _read(path, stamped(path))
    except ValueError as error:
        raise ValueError(f"--demands: {error}") from None
    if unused:
        warn(f"--demands {path}: read {' and '.join(found)}; not used: {unused}")
    return found


@lru_cache(maxsize=1)
def _read(path: Path, _stamp: object) -> tuple[dict[str, np.ndarray], str]:
    """The demands, and a list of the other arrays."""
    with open_entries(path, IN_FILES) as stored:
        if [*stored] == [""]:  # one bare array goes by the file's name
            stored = {path.stem: stored[""]}
        places = located(stored, IN_FILES)
        others = {name: entry for name, entry in stored.items() if name not in places.values()}
        for name in (name for name in Demands._fields if name not in places):
            if slips := [other for other in others if resembles(other, name)]:
                raise Refusal(f"{slips[0]} would not be used; did you mean {name}?")
        if not places:
            raise Refusal(
                "it must hold arrays or columns named priorities or min_rates, or present, or be "
                f"one array in a file of that name; it holds: {listing(stored)}"
            )
        found = {name: _plain(loaded(stored[place], place)) for name, place in places.items()}
    unused = {name: entry for name, entry in others.items() if entry is not NO_NUMBERS}
    return found, listing(unused) if unused else ""


def _plain(values: np.ndarray) -> np.ndarray:
    values = values.astype(float) if values.dtype == bool else values
    return values.reshape(()) if values.size == 1 else values  # MATLAB's is [1, 1]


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
