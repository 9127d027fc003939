"""Channels from a DeepMIMO v4 scenario, computed by the deepmimo package."""

import contextlib
import copy
import io
import warnings
from dataclasses import replace
from typing import Any, Self

import numpy as np

from data.download import quiet_deepmimo, scenario_folder
from data.phases import with_carrier_phase
from data.rays import PATH_MATRICES, read_rays
from data.sampling import Split, in_split_by_squares, spread_evenly
from data.settings import (
    BUNDLED_CELLS,
    BUNDLED_SCENARIO,
    DEFAULT_ANTENNAS,
    ChannelSettings,
    check_entries,
    check_one_cell,
    check_rows,
)
from data.source import UserPool
from milac import System
from milac.support.storage import fingerprint
from milac.system import LIGHT_M_PER_S

ENTRIES_PER_CALL = 1 << 17  # bounds deepmimo's [users, N, paths] array responses


class Scenario(UserPool):
    """The users of one base station, on one subcarrier or a band, scaled to unit noise variance."""

    def __init__(self, settings: ChannelSettings, system: System) -> None:
        check_one_cell(settings, "Scenario")
        self.settings, self.system = settings, system
        self._set_size(settings.antennas or DEFAULT_ANTENNAS)
        check_rows(settings, self.antennas)
        size = settings.subcarriers
        self.subcarrier = size // 2 if settings.subcarrier is None else settings.subcarrier
        if self.subcarrier >= size:
            raise ValueError(f"--subcarrier {self.subcarrier} is out of range: 0 to {size - 1}")
        if (settings.band or 0) > size:
            raise ValueError(
                f"--band {settings.band} is more than the {size} of --subcarriers; raise that too, "
                "which under --gain deepmimo costs every user 3 dB a doubling"
            )
        if settings.gain == "physical":
            self.restored_gain_db = 10 * float(np.log10(size))

        folder = scenario_folder(settings.scenario or BUNDLED_SCENARIO)
        self.name, self.rays = folder.name, read_rays(folder, settings)
        self.fingerprint = fingerprint(*self.rays.matrices.values())
        self.path_power = self._power_within_symbol()
        self.valid = self.path_power > 0
        name = self.name if self.name == BUNDLED_CELLS else self.label
        self.rays, self.carrier_phase = with_carrier_phase(self.rays, settings.carrier_phase, name)

    @property
    def label(self) -> str:
        if (count := self.rays.base_stations) == 1:
            return self.name
        return f"{self.name} (base station {self.settings.base_station} of 0 to {count - 1})"

    @property
    def carrier_hz(self) -> float | None:
        """The frequency of the ray tracing, if the scenario states one."""
        return self.rays.frequency_hz

    def _power_within_symbol(self) -> np.ndarray:
        """Each receiver's summed path gain, without the late paths that deepmimo drops."""
        matrices = self.rays.matrices
        power = np.nan_to_num(10 ** (matrices["power"].astype(float) / 10))
        if any(np.isnan(matrices[name][power > 0]).any() for name in PATH_MATRICES):
            raise ValueError(f"{self.name} is damaged: a path has power but no angle or delay")
        symbol_s = self.settings.subcarriers / self.system.bandwidth_hz
        late = (matrices["delay"] >= symbol_s) & (power > 0)
        kept, total = (power * ~late).sum(1), power.sum(1)
        advice = f"the OFDM symbol of {symbol_s * 1e6:.3g} us; raise --subcarriers to keep them"
        if self.settings.gain == "deepmimo":
            advice += (
                ". Under --gain deepmimo each doubling costs every user 3 dB; "
                "under --gain physical it costs nothing"
            )
        if not total.any():
            raise ValueError(f"all channels of {self.label} are zero: no receiver has a path")
        if not kept.any():
            raise ValueError(
                f"all channels of {self.label} are zero: the paths are later than {advice}"
            )
        if weakened := int((kept < 0.99 * total).sum()):
            warnings.warn(
                f"{weakened} users of {self.label} lose over 1% of their power in paths later "
                f"than {advice}",
                stacklevel=1,
            )
        return np.asarray(kept)

    def members(self, split: Split) -> np.ndarray:
        if self.settings.area_m is None:
            return super().members(split)
        valid = np.flatnonzero(self.valid)
        positions = self.rays.matrices["rx_pos"][valid, :2].astype(float)
        return valid[in_split_by_squares(positions, self.settings.area_m, split)]

    def nearest(self, users: int, antennas: int) -> Self:
        twin = copy.copy(self)
        twin.antennas = -(-antennas // self.settings.array_rows) * self.settings.array_rows
        twin.users = min(users, len(self.members("train")))
        return twin

    def user_channels(self, indices: np.ndarray) -> np.ndarray:
        indices, band = self._checked_indices(indices), self.settings.band
        rows = self._channels(indices.ravel(), self._subcarriers())
        return rows.reshape(*indices.shape, *rows.shape[1 if band else 2 :])

    def _subcarriers(self) -> np.ndarray:
        band, size = self.settings.band, self.settings.subcarriers
        return spread_evenly(band, size) if band else np.array([self.subcarrier])

    def draw_moving(
        self,
        speed: float,
        times: Any,
        samples: int | None = None,
        split: Split = "test",
        seed: int = 0,
    ) -> np.ndarray:
        """`draw`'s channels at each of `times` in seconds: [times, samples, ..., K, N].

        Each user keeps a random level heading at `speed` in m/s. Its paths turn at their Doppler
        shifts, and keep their angles, delays and powers, which holds over some wavelengths.
        """
        times = np.asarray(times, float)
        if times.ndim != 1 or not len(times) or not np.isfinite(times).all():
            raise ValueError("times must be a list of finite numbers of seconds")
        if not 0 <= speed < LIGHT_M_PER_S:
            raise ValueError(f"speed must be in m/s, and 0 or more, not {speed!r}")
        drawn = self.draw_indices(samples, split, seed)
        users, band, subcarriers = drawn.ravel(), self.settings.band, self._subcarriers()
        heading = np.random.default_rng([seed, 2**31]).uniform(0, 2 * np.pi, (len(users), 1))
        zenith, azimuth = (np.deg2rad(self.rays.matrices[n][users]) for n in ("aoa_el", "aoa_az"))
        most_hz = speed * (self.carrier_hz or self.system.carrier_hz) / LIGHT_M_PER_S
        shifts = np.nan_to_num(most_hz * np.sin(zenith) * np.cos(azimuth - heading))
        check_entries(len(times) * shifts.shape[0] * (band or 1) * self.antennas, "moving users")
        H = np.stack([self._channels(users, subcarriers, shifts, time) for time in times])
        H = H.reshape(len(times), *drawn.shape, *H.shape[2:]).swapaxes(2, 3)
        return np.ascontiguousarray(H if band else H[:, :, 0])

    def with_band(self, subcarriers: int) -> Self:
        twin = copy.copy(self)
        twin.settings = replace(self.settings, band=min(subcarriers, self.settings.subcarriers))
        return twin

    def _channels(
        self,
        indices: np.ndarray,
        subcarriers: np.ndarray,
        shifts: np.ndarray | None = None,
        time: float = 0.0,
    ) -> np.ndarray:
        """At `time`, with each path's Doppler shift [len(indices), paths] in hertz."""
        check_entries(len(indices) * len(subcarriers) * self.antennas, "the users' channels")
        channels = np.empty((len(indices), len(subcarriers), self.antennas), complex)
        step = max(1, ENTRIES_PER_CALL // (self.antennas * -(-len(subcarriers) // 8)))
        for first in range(0, len(indices), step):
            part = slice(first, first + step)
            own = None if shifts is None else shifts[part]
            channels[part] = self._raw_channels(indices[part], subcarriers, own, time)
        channels *= 10 ** ((self.restored_gain_db - self.system.noise_dbm + 30) / 20)
        return channels

    def _raw_channels(
        self, indices: np.ndarray, subcarriers: np.ndarray, shifts: np.ndarray | None, time: float
    ) -> np.ndarray:
        rows = self.settings.array_rows
        with quiet_deepmimo() as (deepmimo, _), contextlib.redirect_stderr(io.StringIO()):
            subset = {name: matrix[indices] for name, matrix in self.rays.matrices.items()}
            dataset = deepmimo.Dataset(
                {**subset, "tx_pos": self.rays.tx_pos[None], "scene": deepmimo.Scene()}
            )
            parameters = deepmimo.ChannelParameters()
            parameters.bs_antenna.shape = np.array([self.antennas // rows, rows])
            parameters.bs_antenna.spacing = self.settings.spacing
            parameters.ofdm.subcarriers = self.settings.subcarriers
            parameters.ofdm.selected_subcarriers = subcarriers
            parameters.ofdm.bandwidth = self.system.bandwidth_hz
            if shifts is not None:
                dataset.doppler, parameters.doppler = shifts, True
            return np.asarray(dataset.compute_channels(parameters, times=time)[:, 0]).swapaxes(1, 2)

    def path_gains_db(self) -> np.ndarray:
        """[receivers] summed over paths; NaN without one."""
        return np.asarray(10 * np.log10(np.where(self.valid, self.path_power, np.nan)))

    def gain_percentiles_db(self) -> list[float]:
        """The 5th, 50th and 95th percentile of 10 log10 ||h_k||^2 over all valid users."""
        return _percentiles_db(self.user_gains(self.members("all")))

    def user_gains(self, indices: np.ndarray) -> np.ndarray:
        """||h_k||^2 of the receivers `indices` [count], on one subcarrier."""
        parts = np.array_split(indices, -(-len(indices) * self.antennas // ENTRIES_PER_CALL))
        one = np.array([self.subcarrier])
        return np.concatenate([(abs(self._channels(part, one)) ** 2).sum((1, 2)) for part in parts])

    def describe(self) -> dict[str, Any]:
        return self.facts(self.user_gains(self.members("all")))

    def facts(self, gains: np.ndarray) -> dict[str, Any]:
        """`describe` for valid users with these `user_gains`."""
        rays, settings = self.rays, self.settings
        chosen = f"{settings.band}, spread evenly," if settings.band else self.subcarrier
        return {
            "scenario": self.name,
            "valid_users": len(gains),
            "receivers": len(self.valid),
            "base_station": f"{settings.base_station} (from 0) of {rays.base_stations}",
            "scene": f"{settings.scene} (from 0) of {rays.scenes}",
            "carrier_hz": rays.carrier_hz,
            "carrier_phase": self.carrier_phase,
            "subcarrier": f"{chosen} of {settings.subcarriers}",
            "gain": settings.gain,
            "noise_dbm": self.system.noise_dbm,
            "gain_percentiles_db": [round(value, 2) for value in _percentiles_db(gains)],
        }


def _percentiles_db(gains: np.ndarray) -> list[float]:
    return [float(value) for value in 10 * np.log10(np.percentile(gains, [5, 50, 95]))]
