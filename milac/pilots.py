"""The uplink: what the chains hear of the users' pilots, and what listening costs."""

import numpy as np

from milac import power
from milac.architectures import MILAC, seen_channels, static_power
from milac.arrays import Array, checked_channels, to_numpy
from milac.circuit.coupling import checked_coupling
from milac.design import Design, refuse_cells
from milac.system import System, checked_system

PILOT_FIGURES = ("pilot_dbm", "pilot_samples")  # of a `System`
USUAL_BLOCK = 280  # slots: the OFDM symbols of 10 ms, at 30 kHz
PASSIVE = 1 + 1e-5  # the most ||A||_2, with room for single precision


class Uplink:
    """The measurement function `hear` for known H [samples, K, N] or [samples, subcarriers, K, N].

    The network is reciprocal, and the users' pilots are orthogonal. So a slot through the passive
    probes A gives H A, plus white noise of the variance `system.pilot_noise`. Behind antennas
    with a `coupling`, H is what a MiLAC sees of it, as its network includes the matching.
    """

    def __init__(
        self, H: Array, system: System | None = None, seed: int = 0, *, coupling: Array = None
    ) -> None:
        self._H, self._random = checked_channels(H, band=True), np.random.default_rng([seed, 3])
        if coupling is not None:
            self._H = seen_channels(self._H, checked_coupling(coupling, self._H.shape[-1]), MILAC)
        self._noise, self.slots = checked_system(system).pilot_noise, 0

    def __call__(self, probes: Array) -> np.ndarray:
        """[samples, ..., users, chains] for probes [samples, N, chains].

        Over a band, probes of real parts have an axis of subcarriers too.
        """
        probes, H = to_numpy(probes), self._H
        if probes.ndim not in (3, H.ndim) or probes.shape[-2] != H.shape[-1]:
            raise ValueError(
                f"probes must be [samples, N, chains] with N = {H.shape[-1]}, "
                f"not of shape {list(probes.shape)}"
            )
        distinct = probes[:1] if (probes == probes[:1]).all() else probes
        if not (
            np.isfinite(distinct).all() and np.linalg.norm(distinct, 2, (-2, -1)).max() <= PASSIVE
        ):
            raise ValueError("the probes are not passive: their largest singular value exceeds 1")
        clean, self.slots = (
            H @ (probes if probes.ndim == H.ndim else probes[:, None]),
            self.slots + 1,
        )
        noise = self._random.normal(size=(*clean.shape, 2)).view(complex)[..., 0]
        return np.asarray(clean + noise * np.sqrt(self._noise / 2))


def net_ee(design: Design, system: System, slots: int, block: float) -> Array:
    """[...] bit/J, where `slots` of a block of `block` slots go to pilots.

    With u = 1 - slots / block, it is u B SE / (P_static + u P_amplifiers). No chain sleeps
    during the pilots, and the amplifiers are off.
    """
    refuse_cells(design, "net_ee")
    useful = max(0.0, 1 - slots / block)
    amplifiers_w = power.total_power(power.transmit_power(design.p, system), 0.0, system)
    total_w = design.total_power - (1 - useful) * amplifiers_w
    if system.sleep_share is not None or design.amplifier is not None:
        users, antennas = design.H.shape[-2:]
        awake_w = static_power(system, users, antennas, design.architecture).total
        total_w = useful * design.total_power + (1 - useful) * awake_w
    return power.energy_efficiency(useful * design.se, total_w, system)
