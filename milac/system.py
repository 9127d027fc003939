"""The hardware figures of the paper's Table I."""

import math
from dataclasses import dataclass
from typing import Any, Literal

from milac.quantiser import distortion_factor
from milac.support.options import check_fields, option

Topology = Literal["full", "stem"]

LIGHT_M_PER_S = 299_792_458.0
THERMAL_NOISE_DBM_PER_HZ = -174.0
# Made at run time, so that no literal is this same object: see `System.is_carrier_given`.
# A subclass of float would mark it too, but YAML and torch.load refuse to carry one.
DEFAULT_CARRIER_HZ = float("3.5e9")


@dataclass(frozen=True, kw_only=True)
class System:
    """A transmitter's budget and hardware. K and N come from the channel."""

    power_dbm: float = option(30.0, "transmit power budget", low=-100, high=100)
    dac_bits: int = option(4, "DAC resolution", low=1, high=32)
    ideal_dacs: bool = option(False, "leave out the quantisation noise, but not the DAC power")
    carrier_hz: float = option(
        DEFAULT_CARRIER_HZ, "carrier frequency; a scenario's own replaces the default", above=0
    )
    bandwidth_hz: float = option(100e6, "bandwidth", low=1, high=1e12)
    sampling_rate_hz: float | None = option(None, "DAC rate (default: the bandwidth)", above=0)
    noise_figure_db: float = option(5.0, "receiver noise figure", low=0, high=100)
    pa_efficiency: float = option(0.27, "drain efficiency of the amplifiers", low=1e-6, high=1)
    low_pass_w: float = option(14e-3, "power of one low-pass filter", low=0)
    mixer_w: float = option(0.3e-3, "power of one mixer", low=0)
    hybrid_buffer_w: float = option(3e-3, "power of one 90-degree hybrid with buffer", low=0)
    oscillator_w: float = option(22.5e-3, "power of the local oscillator", low=0)
    phase_shifter_w: float = option(21.6e-3, "power of one phase shifter", low=0)
    drive_w: float = option(35e-6, "drive power of one admittance, fully connected", low=0)
    topology: Topology = option("full", "the MiLAC is fully connected or stem-connected")
    stem_drive_w: float = option(35e-6, "drive power of one admittance in a stem", low=0)
    drive_power_scale: float = option(1.0, "factor on the drive power", low=0)
    baseband_w: float = option(0.0, "power of the digital-MiLAC hybrid's baseband", low=0)
    rf_chains: int | None = option(None, "RF chains of the hybrids (default: K)", low=1)
    shifter_loss_db: float = option(
        0.0,
        "loss of a phase shifter, behind a hybrid's amplifiers",
        low=0,
        high=100,
    )
    site_w: float = option(0.0, "power of the rest of the site, for every architecture", low=0)
    sleep_share: float | None = option(
        None,
        "let an idle RF chain and its DACs sleep, at this share of their power; 0 is off",
        low=0,
        high=1,
    )
    pilot_dbm: float = option(23.0, "a user's pilot power", low=-100, high=100)
    pilot_samples: int = option(16, "length of a user's pilot in one slot", low=1, high=10**9)

    def __post_init__(self) -> None:
        check_fields(self)

    def __getstate__(self) -> dict[str, Any]:
        """A pickle or a copy holds a carrier that was not given as None."""
        return vars(self) | {"carrier_hz": self.carrier_hz if self.is_carrier_given else None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, carrier_hz=state["carrier_hz"] or DEFAULT_CARRIER_HZ)

    @property
    def is_carrier_given(self) -> bool:
        """Whether `carrier_hz` was chosen, even at the default's value.

        `replace`, copies and pickles keep this. It takes no part in equality, since no solver
        reads it: apply `data.with_carrier` before a system becomes the key of a cache.
        """
        return self.carrier_hz is not DEFAULT_CARRIER_HZ

    @property
    def beta(self) -> float:
        """Distortion variance of a DAC with unit-power input."""
        own = type(self)
        follows_alpha = own.alpha is not System.alpha and own.beta is System.beta
        return 1 - self.alpha if follows_alpha else self._table_beta()

    def _table_beta(self) -> float:
        return 0.0 if self.ideal_dacs else distortion_factor(self.dac_bits)

    @property
    def alpha(self) -> float:
        """Quantisation gain, 1 - beta. A subclass may replace either, and the other follows."""
        return 1 - (self._table_beta() if type(self).beta is System.beta else self.beta)

    @property
    def budget_w(self) -> float:
        """P_max in watts, the limit on the power after quantisation."""
        return 10 ** (self.power_dbm / 10 - 3)

    @property
    def pilot_noise(self) -> float:
        """The variance of the noise on a chain's measurement of a user in one slot."""
        return 1 / (10 ** (self.pilot_dbm / 10 - 3) * self.pilot_samples)

    @property
    def noise_dbm(self) -> float:
        """Receiver noise over the whole band."""
        return THERMAL_NOISE_DBM_PER_HZ + 10 * math.log10(self.bandwidth_hz) + self.noise_figure_db


_DEFAULT = System()


def checked_system(system: System | None) -> System:
    """`system`, or the paper's defaults for None."""
    if system is None:
        return _DEFAULT
    if not isinstance(system, System):
        raise ValueError(f"system must be a milac.System, not {type(system).__name__}")
    if type(system) is not System and abs(system.alpha + system.beta - 1) > 1e-9:
        raise ValueError(
            f"{type(system).__name__} replaces alpha and beta, which must add up to one"
        )
    return system
