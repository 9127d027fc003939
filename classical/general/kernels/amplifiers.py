"""The amplifiers' stage: `MemorylessAmplifier`'s gain, distortion and draw, with their slopes."""

import math
from typing import NamedTuple

import numpy as np

from classical.vector.compiling import inlined, subroutine
from milac.amplifiers.bussgang import LOADS_PER_UNIT, LOWEST_LOAD

# Rows of a table [6, K]: the gain on power and the watts, then their slopes in the input's log.
CURVES = 6
GAIN, DISTORTION, DRAW, GAIN_SLOPE, DISTORTION_SLOPE, DRAW_SLOPE = range(CURVES)


class Amplifiers(NamedTuple):
    """Without splines, they are linear."""

    splines: np.ndarray  # [4, intervals, 4]: the gain's two parts, and `Tables`' other curves
    peak_w: float  # of each
    passed: float  # the isolator's factor on power


@inlined
def _looked_up(spline: np.ndarray, place: float) -> tuple[float, float]:
    """With the slope in the logarithm of the load."""
    held = min(place, len(spline)) if place > 0 else 0.0
    row = spline[min(int(held), len(spline) - 1)]
    offset = held - min(int(held), len(spline) - 1)
    value = ((row[0] * offset + row[1]) * offset + row[2]) * offset + row[3]
    slope = (3 * row[0] * offset + 2 * row[1]) * offset + row[2]
    return value, slope * LOADS_PER_UNIT * (held == place)


@subroutine
def amplify(own: Amplifiers, efficiency: float, input_w: float, out: np.ndarray, k: int) -> None:
    """Fill column k of `out`. `efficiency` is that of linear ones."""
    if not len(own.splines):
        out[GAIN, k], out[DISTORTION, k], out[DRAW, k] = 1.0, 0.0, input_w / efficiency
        out[GAIN_SLOPE, k], out[DISTORTION_SLOPE, k], out[DRAW_SLOPE, k] = 0.0, 0.0, out[DRAW, k]
        return
    load = input_w / own.peak_w
    place, share = (math.log(load) - LOWEST_LOAD) * LOADS_PER_UNIT, load / (1 + load)
    a, a_slope = _looked_up(own.splines[0], place)
    b, b_slope = _looked_up(own.splines[1], place)
    out[GAIN, k] = own.passed * (a * a + b * b) / (1 + load)
    rise = 2 * own.passed * (a * a_slope + b * b_slope) / (1 + load)
    out[GAIN_SLOPE, k] = rise - share * out[GAIN, k]
    scaled, slope = _looked_up(own.splines[2], place)
    unit = own.passed * own.peak_w * share * (scaled >= 0)
    out[DISTORTION, k] = unit * scaled
    out[DISTORTION_SLOPE, k] = unit * (slope + scaled / (1 + load))
    log_supply, slope = _looked_up(own.splines[3], place)
    out[DRAW, k] = own.peak_w * math.exp(log_supply)
    out[DRAW_SLOPE, k] = slope * out[DRAW, k]
