"""What a design is worth."""

from milac.arrays import Array


class Utility:
    """The EE, with the priorities. A subclass replaces `value`."""

    def value(self, rates: Array, total_w: Array, priorities: Array) -> Array:
        """[samples], from tensors of the rates [samples, K] in bit/s/Hz and the total watts.

        It must be positive, rise with each rate and not rise with the power. The highest of each
        channel's `priorities` is 1.
        """
        return (priorities * rates).sum(-1) / total_w
