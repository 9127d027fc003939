"""The antenna array: how its elements couple, and what they do to the channel."""

import numpy as np

from milac.arrays import Array


class AntennaArray:
    """Isolated, matched elements. A subclass replaces what differs, and is given as `coupling`."""

    def scattering(self, antennas: int, carrier_hz: float) -> np.ndarray | None:
        """S [N, N] for 50 ohms, which is held over a band; None for no coupling."""
        return None

    def channels(self, H: Array, frequencies_hz: Array) -> Array:
        """What the users receive from each element, from the tensor H [samples, M, K, N].

        Patterns, feed losses and dead elements belong here. `frequencies_hz` is a tensor [M].
        """
        return H
