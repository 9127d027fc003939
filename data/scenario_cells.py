"""Channels from several base stations of a DeepMIMO v4 scenario to the same receivers."""

import copy
from dataclasses import replace
from typing import Any, NoReturn, Self

import numpy as np

from data.cells import CellPool
from data.phases import with_carrier_phase
from data.sampling import Split, in_split_by_squares
from data.scenario import Scenario
from data.settings import BUNDLED_CELLS, ChannelSettings
from data.source import Places
from milac import System
from milac.support.storage import fingerprint

SAME_PLACE_M = 0.01


class ScenarioCells(CellPool):
    """`settings.cells` stations from `base_station` on. The summed path gain picks a user's."""

    def __init__(self, settings: ChannelSettings, system: System) -> None:
        self.settings, self.stations = settings, _open_stations(settings, system)
        first = self.stations[0]
        self.name, self.carrier_hz = first.name, first.carrier_hz
        self.restored_gain_db = first.restored_gain_db
        self.fingerprint = fingerprint(*self.stations)
        self._set_size(first.antennas)
        self._positions = _common_positions(self.stations)
        self._assign(np.stack([station.path_power for station in self.stations], 1))
        self.carrier_phase = self._settle_phases()

    def _settle_phases(self) -> str:
        """One tracer wrote all stations, so one without direct paths follows the others."""
        findings = (station.carrier_phase for station in self.stations)
        known = next((finding for finding in findings if finding != "unknown"), "unknown")
        for station in self.stations:
            station.rays, station.carrier_phase = with_carrier_phase(
                station.rays, self.settings.carrier_phase, self.name, known
            )
        return self.stations[0].carrier_phase

    @property
    def _chosen(self) -> str:
        first = self.settings.base_station
        return f"{first} to {first + self.cell_count - 1}" if self.cell_count > 1 else str(first)

    @property
    def label(self) -> str:
        count = self.stations[0].rays.base_stations
        if count == self.cell_count:
            return self.name
        plural = "s" * (self.cell_count > 1)
        return f"{self.name} (base station{plural} {self._chosen} of 0 to {count - 1})"

    def members(self, split: Split) -> np.ndarray:
        if self.settings.area_m is None:
            return super().members(split)
        # The squares of all receivers count, so that no choice of stations moves one.
        is_inside = in_split_by_squares(self._positions, self.settings.area_m, split)
        return np.flatnonzero(is_inside & self.valid)

    def nearest(self, users: int, antennas: int) -> Self:
        twin = copy.copy(self)
        twin.stations = [station.nearest(users, antennas) for station in self.stations]
        twin.users = min(users, *self.cell_sizes("train"))
        twin.antennas = twin.stations[0].antennas
        return twin

    def user_channels(self, indices: np.ndarray) -> np.ndarray:
        indices = self._checked_indices(indices)
        rows = np.zeros((*indices.shape, self.cell_count, self.antennas), complex)
        for cell, station in enumerate(self.stations):
            has_path = station.valid[indices]
            rows[..., cell, :][has_path] = station.user_channels(indices[has_path])
        return rows

    def places(self, samples: int | None = None, split: Split = "test", seed: int = 0) -> Places:
        stations = np.array([station.rays.tx_pos[:2] for station in self.stations], float)
        return Places(stations, self._positions[self.draw_indices(samples, split, seed)])

    def draw_moving(self, *arguments: Any, **named: Any) -> NoReturn:
        raise ValueError("moving users (--speeds-kmh) do not combine with --cells")

    def describe(self) -> dict[str, Any]:
        """A scenario's facts, with each user's gain from its own station."""
        first, served = self.stations[0], zip(self.stations, self.cell_members("all"), strict=True)
        gains = np.concatenate([station.user_gains(own) for station, own in served if len(own)])
        facts = first.facts(gains) | self._cell_facts()
        return facts | {"base_station": f"{self._chosen} (from 0) of {first.rays.base_stations}"}


def _open_stations(settings: ChannelSettings, system: System) -> list[Scenario]:
    """With the phases as stored."""
    assert settings.cells
    name, start = settings.scenario or BUNDLED_CELLS, settings.base_station
    single = replace(settings, cells=None, scenario=name, carrier_phase="stored")
    first = Scenario(single, system)
    if start + settings.cells > (count := first.rays.base_stations):
        raise ValueError(
            f"--cells {settings.cells}{f' from --base-station {start}' if start else ''} needs "
            f"{start + settings.cells} base stations, and {first.name} has {count}; lower it, or "
            "give another --scenario or a --channel-model"
        )
    others = range(start + 1, start + settings.cells)
    return [first, *(Scenario(replace(single, base_station=index), system) for index in others)]


def _common_positions(stations: list[Scenario]) -> np.ndarray:
    """[receivers, 2] metres. DeepMIMO stores each station's copy, with the rows in one order."""
    first, *others = (station.rays.matrices["rx_pos"].astype(float) for station in stations)
    for station, own in zip(stations[1:], others, strict=True):
        if len(own) != len(first):
            cause = f"it has {len(own)} receivers, not {len(first)}"
        elif moved := int((abs(own - first) > SAME_PLACE_M).any(1).sum()):
            cause = f"{moved} of its {len(own)} receivers are elsewhere"
        else:
            continue
        raise ValueError(
            f"--cells needs the same receivers in the same order for all stations, but "
            f"{station.label} differs from station {stations[0].settings.base_station}: {cause}"
        )
    return first[:, :2]
