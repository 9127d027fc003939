"""The DAC under the additive quantisation noise model."""

import math

LLOYD_MAX_DISTORTION = {1: 0.3634, 2: 0.1175, 3: 0.03454, 4: 0.009497, 5: 0.002499}


def distortion_factor(bits: int) -> float:
    """beta: tabulated up to 5 bits, (pi sqrt(3) / 2) 2^(-2b) above."""
    return LLOYD_MAX_DISTORTION.get(bits, math.pi * math.sqrt(3) / 2 * 4.0**-bits)
