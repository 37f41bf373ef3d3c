"""The logarithm and the exponential of `Lanes`, to rounding error. The C library's are not vectorised."""

import math

from hyperkrig.kernels.lanes import Lanes, filled, nearest_power_of_two, split_exponent
from hyperkrig.kernels.runtime import stage

_LN2 = math.log(2)
# The coefficients of each series, falling, in pairs of an odd and an even power.
_ODD_RECIPROCALS = tuple((1 / (n + 2), 1 / n) for n in range(21, 0, -4))
_FACTORIAL_RECIPROCALS = tuple(
    (1 / math.factorial(n + 1), 1 / math.factorial(n)) for n in range(12, -1, -2)
)


@stage
def _series(pairs: tuple[tuple[float, float], ...], x: Lanes) -> Lanes:
    """Return a polynomial by Horner's rule in x², so that only half of the steps wait for each other."""
    total, square = filled(0), x * x
    for odd, even in pairs:
        total = total * square + (odd * x + even)
    return total


@stage
def log(x: Lanes) -> Lanes:
    """Return ln x. With x = m 2^k, ln m is the series of 2 artanh s in s = (m − 1) / (m + 1)."""
    m, k = split_exponent(x)
    s = (m - 1) / (m + 1)
    return 2 * s * _series(_ODD_RECIPROCALS, s * s) + k * _LN2


@stage
def exp(x: Lanes) -> Lanes:
    """Return exp x, as 2^k times the Taylor series of exp(x − k ln 2)."""
    power, k = nearest_power_of_two(x * (1 / _LN2))
    return power * _series(_FACTORIAL_RECIPROCALS, x - k * _LN2)


@stage
def inverse_cube_root(x: Lanes) -> Lanes:
    """Return x^(−1/3). Short series give three digits, and two steps of third order the rest."""
    m, k = split_exponent(x)
    t = m - 1
    exponent = (k + t * (1.4427 + t * (0.45 * t - 0.745))) * (-1 / 3)
    power, whole = nearest_power_of_two(exponent)
    t = exponent - whole
    y = power * (1 + t * (0.6931 + t * (0.2426 + t * 0.0558)))
    for _ in range(2):
        h = 1 - x * y * (y * y)
        y += y * h * (1 / 3 + h * (2 / 9))
    return y
