"""What the transmitter draws in all."""

from milac.arrays import Array


class PowerModel:
    """The paper's: the amplifiers and the static power. A subclass replaces `total`."""

    def total(self, amplifiers_w: Array, static_w: float, se: Array) -> Array:
        """Watts [samples], from tensors of the amplifiers' draw and the sum rate in bit/s/Hz."""
        return amplifiers_w + static_w
