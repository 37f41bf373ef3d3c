"""The logarithm and the exponential of `Lanes`, to rounding error. The C library's are not vectorised."""

import math

from hyperkrig.kernels.lanes import Lanes, filled, nearest_power_of_two, split_exponent
from hyperkrig.kernels.runtime import stage

_LN2 = math.log(2)
_ODD_RECIPROCALS = tuple(1 / n for n in range(21, 0, -2))
_FACTORIAL_RECIPROCALS = tuple(1 / math.factorial(n) for n in range(13, -1, -1))


@stage
def log(x: Lanes) -> Lanes:
    """Return ln x. With x = m 2^k, ln m is the series of 2 artanh s in s = (m − 1) / (m + 1)."""
    m, k = split_exponent(x)
    s = (m - 1) / (m + 1)
    total, square = filled(0), s * s
    for coefficient in _ODD_RECIPROCALS:
        total = total * square + coefficient
    return 2 * s * total + k * _LN2


@stage
def exp(x: Lanes) -> Lanes:
    """Return exp x, as 2^k times the Taylor series of exp(x − k ln 2)."""
    power, k = nearest_power_of_two(x * (1 / _LN2))
    total, rest = filled(0), x - k * _LN2
    for coefficient in _FACTORIAL_RECIPROCALS:
        total = total * rest + coefficient
    return power * total
