"""Each term of the power model, in watts (the paper's Sections II-C and VI-A)."""

from typing import NamedTuple

from milac.arrays import Array
from milac.support.moved import moved_names
from milac.system import System, Topology

STATED_BITS = 4  # the resolution at which System states its drive powers


class StaticPower(NamedTuple):
    """The signal-independent columns of the paper's power table."""

    rf_and_dac: float
    phase_shifters: float
    network: float
    common: float

    @property
    def total(self) -> float:
        return sum(self)


def rf_chain_power(system: System) -> float:
    """P_RF = 2 P_LP + 2 P_M + P_H."""
    return 2 * system.low_pass_w + 2 * system.mixer_w + system.hybrid_buffer_w


def dac_pair_power(system: System) -> float:
    """P_DAC,pair = 2 (1.5e-5 2^b + 9e-12 f_s b)."""
    rate_hz = system.sampling_rate_hz or system.bandwidth_hz
    return 2 * (1.5e-5 * 2.0**system.dac_bits + 9e-12 * rate_hz * system.dac_bits)


def sleep_saving(system: System) -> float:
    """Of one RF chain with its DACs, while it is idle."""
    share = 1.0 if system.sleep_share is None else system.sleep_share
    return (1 - share) * (rf_chain_power(system) + dac_pair_power(system))


def admittance_count(users: int, antennas: int, topology: Topology = "full") -> int:
    """(N + K)(N + K + 1) / 2 tunable admittances, or K (2 N + 1) in a stem."""
    if topology == "stem":
        return users * (2 * antennas + 1)
    return (users + antennas) * (users + antennas + 1) // 2


def drive_power(system: System) -> float:
    """Of one admittance."""
    drive_w = system.stem_drive_w if system.topology == "stem" else system.drive_w
    return drive_w * system.drive_power_scale


def network_power(system: System, users: int, antennas: int) -> float:
    """The drive circuits of a MiLAC's admittances."""
    return admittance_count(users, antennas, system.topology) * drive_power(system)


def hybrid_chains(system: System, users: int, antennas: int) -> int:
    chains = system.rf_chains or users
    if not users <= chains <= antennas:
        raise ValueError(f"rf_chains = {chains} must lie between K = {users} and N = {antennas}")
    return chains


def transmit_power(p: Array, system: System) -> Array:
    """P_tx = alpha sum_k p_k [...], what the amplifiers deliver for stream powers p [..., K]."""
    return system.alpha * p.sum(-1)


def total_power(transmit_w: Array, static_w: float, system: System) -> Array:
    """P_tot = P_tx / eta_PA + P_static."""
    return transmit_w / system.pa_efficiency + static_w


def energy_efficiency(se: Array, total_w: Array, system: System) -> Array:
    """EE = B R / P_tot in bit/J."""
    return system.bandwidth_hz * se / total_w


__getattr__ = moved_names(__name__)
