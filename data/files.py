"""Channels from a user's file: one matrix, a batch, or a pool of users."""

import warnings
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from data.axes import arranged, named_order
from data.cells import CellPool
from data.convention import Convention
from data.orders import evident_order, other_orders
from data.sampling import Split, split_indices
from data.settings import ChannelSettings, check_rows
from data.source import ChannelSource, UserPool
from milac.arrays import abs2, check_size, check_values
from milac.formats import StoredArray, read_stored
from milac.support.command import say
from milac.support.storage import fingerprint

# A watt gives an SNR of -40 dB at this median gain, and path losses put raw gains under it.
RAW_GAIN = 1e-4


_say_once = cache(say)  # a sweep opens its file again at each point


class _File(ChannelSource):
    axes: str
    origin = ""  # the array's name and stored order
    cells = 1  # base stations in the file, where one of them was picked

    def __init__(self, array: np.ndarray, path: Path, settings: ChannelSettings) -> None:
        self.array, self.name, self.settings = array, path.name, settings
        check_rows(settings, array.shape[-1])
        self.fingerprint = fingerprint(array)
        if settings.conjugate:
            self.array = array.conj()
        if settings.noise_dbm is not None:
            self.array = self.array / np.sqrt(10 ** (settings.noise_dbm / 10 - 3))
        check_values(self.array if array.ndim > 2 else self.array[:, None])
        self._gains = abs2(self.array).sum(-1)
        self._gains = self._gains.mean(1) if settings.band else self._gains
        self._gains = self._gains.max(1) if settings.cells else self._gains
        if not self._gains.any():
            warnings.warn(f"all channels in {path} are zero", stacklevel=1)
        elif settings.noise_dbm is None and np.median(self._gains[self._gains > 0]) < RAW_GAIN:
            warnings.warn(
                f"the gains in {path} look raw (the largest is "
                f"{10 * np.log10(self._gains.max()):.0f} dB), but H must have unit noise "
                "variance; give the noise power with --noise-dbm (the paper's is -89)",
                stacklevel=1,
            )

    @property
    def label(self) -> str:
        station = f" (base station {self.settings.base_station} of 0 to {self.cells - 1})"
        return self.name + station * (self.cells > 1)

    def _check_length(self, flag: str, wanted: int | None, found: int) -> None:
        if wanted not in (None, found):
            raise ValueError(f"{flag} {wanted} does not match the {found} that it holds")

    def describe(self) -> dict[str, Any]:
        axes = self.axes.replace(", ", ", subcarriers, ", 1) if self.settings.band else self.axes
        axes = axes.replace(", ", ", cells, ", 1) if self.settings.cells else axes
        read_as = f"{list(self.array.shape)} ({axes}){self.origin}"
        if self.convention:
            read_as += f"; {self.convention.statement}"
        cells = {"cells": self.settings.cells} if self.settings.cells else {}
        return {"file": self.name, "read_as": read_as} | cells


class FileBatch(_File):
    """Whole channel matrices, in the file's order. The seed picks training channels only."""

    axes = "samples, users, antennas"

    def __init__(self, array: np.ndarray, path: Path, settings: ChannelSettings) -> None:
        self.users, self.antennas = array.shape[-2] // (settings.cells or 1), array.shape[-1]
        check_size(self.users, self.antennas)
        self._check_length("--users", settings.users, self.users)
        self._check_length("--antennas", settings.antennas, self.antennas)
        super().__init__(array, path, settings)
        dark = np.flatnonzero(~self._gains.any(-1))
        if 0 < len(dark) < len(array):
            warnings.warn(
                f"{path}: {len(dark)} of its {len(array)} samples are all zero (the first is "
                f"sample {dark[0]}, from 0); each counts in the means with an EE of 0",
                stacklevel=1,
            )

    def draw(self, samples: int | None = None, split: Split = "test", seed: int = 0) -> np.ndarray:
        """At most `samples` of the split's channels."""
        indices = split_indices(len(self.array), split)
        if split == "train":
            indices = np.random.default_rng(seed).permutation(indices)
        indices = indices[:samples]
        if not len(indices):
            raise ValueError(f"{self.name} has too few channels for a {split} split; it takes 3")
        return np.asarray(self.array[indices])


class FilePool(_File, UserPool):
    axes = "pool, antennas"

    def __init__(self, array: np.ndarray, path: Path, settings: ChannelSettings) -> None:
        self._check_length("--antennas", settings.antennas, array.shape[-1])
        super().__init__(array, path, settings)
        self._set_size(array.shape[-1])
        self.valid = self._gains > 0

    def user_channels(self, indices: np.ndarray) -> np.ndarray:
        return np.asarray(self.array[indices])


class FileCellPool(CellPool, FilePool):
    """A pool [pool, C, N]. The gain ||h||^2 picks a user's station."""

    def __init__(self, array: np.ndarray, path: Path, settings: ChannelSettings) -> None:
        super().__init__(array, path, settings)
        self._assign(abs2(self.array).sum(-1))

    def describe(self) -> dict[str, Any]:
        return super().describe() | self._cell_facts()


def open_file(path: Path, settings: ChannelSettings) -> ChannelSource:
    stored = read_stored(path, settings.variable, settings.imaginary)
    shape = list(stored.array.shape)
    doubts: list[str] = []
    order = None
    try:
        if stored.array.size == 0:
            raise ValueError(f"it is empty: its shape is {shape}")
        if axes := settings.axes or stored.axes:
            order = named_order(stored, axes)
        else:
            order, doubts = evident_order(stored, settings)
        array = np.array(arranged(stored.array, order, settings), complex, order="C")
        pool = FileCellPool if settings.cells else FilePool
        source = (pool if "pool" in order.names else FileBatch)(array, path, settings)
    except ValueError as error:
        advice = other_orders(stored, order, settings) if settings.axes else ""
        raise ValueError(f"{path}: {error}{advice}") from None

    if stored.name or shape != list(array.shape) or settings.axes:
        source.origin = f", from {stored.name or 'the stored'} {shape} as {order}"
    if settings.cells:
        doubts += [] if "pool" in order.names else _doubts_of_cells(source.array)
    elif (cells := order.length("cells")) > 1:
        source.cells = cells
        source.origin += f", base station {settings.base_station}"
        _say_once(
            f"{path} has {cells} base stations; using station {settings.base_station}, without "
            "the others' interference. --base-station picks another, and "
            f"--cells {cells} takes all with their cross links"
        )
    if array.any() and not array.imag.any():
        doubts.append(_real_valued(stored))
    if order.has_columns or settings.conjugate:
        source.convention = Convention(order.has_columns, settings.conjugate)
        if settings.conjugate:
            _say_once(f"{path}: {source.convention.statement}")
        else:
            doubts.append(
                f"{source.convention.statement}. If your model is y = h^H w, add --conjugate: "
                "the EE would look the same, but this W would not deliver it"
            )
    for doubt in (*stored.doubts, *doubts):
        warnings.warn(f"{path}: {doubt}", stacklevel=1)
    return source


def _doubts_of_cells(H: np.ndarray) -> list[str]:
    """Whether H [samples, C, C K, N] may lack cross links, or order its users otherwise."""
    gains, (cells, users) = abs2(H).sum(-1), H.shape[1:3]
    is_own = np.arange(cells)[:, None] == np.arange(users) // (users // cells)
    if cells == 1 or not gains.any():
        return []
    if not gains[:, ~is_own].any():
        return [f"all cross links between its {cells} cells are zero, so no station interferes"]
    best = gains.max(1)
    served, reached = int(((gains[:, is_own] == best) & (best > 0)).sum()), int((best > 0).sum())
    if served / reached > (1 + 1 / cells) / 2:  # halfway between chance and all
        return []
    return [
        f"only {served} of its {reached} users are strongest at their own station. --cells {cells} "
        f"takes the {users} users of a sample for those of all cells, {users // cells} for each "
        "station in turn. If they are each station's own users, the cross links are missing, and "
        "--base-station reads one cell. If they are in no order, name their axis `pool` in --axes"
    ]


def _real_valued(stored: StoredArray) -> str:
    return (
        f"{stored.name or 'H'} is real-valued. If its imaginary part is elsewhere, name that "
        "array with --imaginary, or that axis as `parts` in --axes"
    )
