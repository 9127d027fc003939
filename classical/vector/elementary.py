"""exp and log on lanes, to double precision. The system's would run one lane at a time."""

import math

from classical.vector.compiling import inlined
from classical.vector.lanes import (
    Real,
    absolute,
    exponent,
    maximum,
    minimum,
    nearest,
    power_of_two,
    real,
    where,
)

LN2 = math.log(2)
_EXP_SERIES = tuple(1 / math.factorial(order) for order in range(12, -1, -1))
_ATANH_SERIES = tuple(2 / order for order in range(19, 0, -2))


@inlined
def exp(x: Real) -> Real:
    x = minimum(maximum(x, -700.0), 700.0)
    octaves = nearest(x * (1 / LN2))
    rest, series = x - octaves * LN2, real(0.0)
    for coefficient in _EXP_SERIES:
        series = series * rest + coefficient
    return series * power_of_two(octaves)


@inlined
def _log(x: Real, x_less_one: Real) -> Real:
    octaves = exponent(x * math.sqrt(2))
    excess = where(absolute(octaves) < 0.5, x_less_one, x * power_of_two(0.0 - octaves) - 1.0)
    ratio, series = excess / (2.0 + excess), real(0.0)
    for coefficient in _ATANH_SERIES:
        series = series * (ratio * ratio) + coefficient
    return series * ratio + octaves * LN2


@inlined
def log(x: Real) -> Real:
    return _log(x, x - 1.0)


@inlined
def log1p(x: Real) -> Real:
    return _log(1.0 + x, x)
