"""Blends: polynomials of the invariants that serve as further inputs of the energy.

They give functions of the principal stretches λ, or of the isochoric ones λ̄, without any
eigenvalues. Each is zero at rest, as are the inputs that it is made of.
"""

from functools import cache

from hyperkrig.mechanics.polynomials import Polynomial, variables
from hyperkrig.models.inputs import I1, I1_BAR, I2, I2_BAR, LOG_J, J

_Y = variables(6)


@cache
def ridge(s: float) -> Polynomial:
    """Return the mixture x of Ī1 − 3 and Ī2 − 3 with Σ ln(λ̄² + s) = ln(1 + x / `ridge_knee(s)`) + const.

    Any Σ λ̄^α with |α| < 2 is a positive mixture of these logarithms over s. A function of x is a
    ridge function in the plane of Ī1 and Ī2, which gives the name.
    """
    return _Y[I1_BAR] * (s / (1 + s)) + _Y[I2_BAR] * (1 / (1 + s))


def ridge_knee(s: float) -> float:
    """Return the value of `ridge(s)` at which the slope of its logarithm has halved."""
    return (1 + s) ** 2 / s


@cache
def power_sum(alpha: int) -> Polynomial:
    """Return Σ λ̄^α − 3 for an even α, by Newton's identities."""
    first, second = (_Y[I1_BAR], _Y[I2_BAR])[:: 1 if alpha > 0 else -1]
    sums = [second, 0 * first, first]  # For α = −2, 0 and 2, or their opposites.
    for _ in range(abs(alpha) // 2 - 1):
        earlier, last, newest = sums[-3:]
        sums.append((first + 3) * (newest + 3) - (second + 3) * (last + 3) + earlier)
    return sums[-1]


def _invariants_of_power(alpha: int) -> tuple[Polynomial, Polynomial, Polynomial]:
    """Return the three invariants of U^α, for α = 2, 4, 8 and so on."""
    lines, areas, volume = _Y[I1] + 3, _Y[I2] + 3, (_Y[J] + 1) * (_Y[J] + 1)
    for _ in range(alpha.bit_length() - 2):
        lines, areas = lines * lines - 2 * areas, areas * areas - 2 * lines * volume
        volume = volume * volume
    return lines, areas, volume


@cache
def plain_power_sum(alpha: int) -> Polynomial:
    """Return Σ λ^α − 3, for α = 2, 4, 8 and so on."""
    return _invariants_of_power(alpha)[0] - 3


@cache
def hill(alpha: int) -> Polynomial:
    """Return Σ λ^α − 3 − α ln J, a term of Hill's foam with a Poisson's ratio of zero."""
    return plain_power_sum(alpha) - _Y[LOG_J] * alpha


@cache
def plain_ridge(alpha: int, s: int) -> Polynomial:
    """Return the x for which Σ ln(λ^α + s) = ln(1 + x) + const."""
    lines, areas, volume = _invariants_of_power(alpha)
    return ((lines - 3) * s**2 + (areas - 3) * s + (volume - 1)) * (1 + s) ** -3


def less_volume(j: int, part: float) -> Polynomial:
    """Return input j, I1 or I2, less `part` of what the change of volume adds to it to first order.

    The walls of a foam's cell respond to such a mixture: they stretch with the lines and areas, and
    bend as the cell shrinks.
    """
    return _Y[j] - _Y[J] * (part * (2 if j == I1 else 4))


@cache
def green() -> Polynomial:
    """Return 2 tr Ē², for the isochoric Green strain Ē. Near rest it equals Ī1 − 3."""
    return 0.5 * power_sum(4) - _Y[I1_BAR]


@cache
def fung(fibre: int) -> Polynomial:
    """Return 2 tr Ē² + 3/2 (Ī4 − 1)²: the Q of Fung's exp Q, in which the fibre strain counts four times."""
    y = variables(fibre + 1)[fibre]
    return green() + 1.5 * y * y
