"""Functions of the principal stretches, as polynomials of the invariants that need no eigenvalues."""

from functools import cache

from hyperkrig.mechanics.polynomials import Polynomial, variables
from hyperkrig.models.inputs import I1, I1_BAR, I2, I2_BAR, J

_Y = variables(6)


@cache
def ridge(s: float) -> Polynomial:
    """The x for which Σ ln(λ̄² + s) = ln(1 + x / `ridge_knee(s)`) + a constant.

    Any Σ λ̄^α with |α| < 2 is a positive mixture of these logarithms over s.
    """
    return _Y[I1_BAR] * (s / (1 + s)) + _Y[I2_BAR] * (1 / (1 + s))


def ridge_knee(s: float) -> float:
    return (1 + s) ** 2 / s


@cache
def power_sum(alpha: int) -> Polynomial:
    """Σ λ̄^α − 3, for α = ± 2, ± 4, ± 8 and so on."""
    rising, falling = _Y[I1_BAR], _Y[I2_BAR]
    for _ in range(abs(alpha).bit_length() - 2):
        rising, falling = rising * (rising + 6) - 2 * falling, falling * (falling + 6) - 2 * rising
    return rising if alpha > 0 else falling


def _plain_powers(alpha: int) -> tuple[Polynomial, Polynomial, Polynomial]:
    """The three invariants of U^α, for α = 2, 4, 8 and so on."""
    lines, areas, volume = _Y[I1] + 3, _Y[I2] + 3, (_Y[J] + 1) * (_Y[J] + 1)
    for _ in range(alpha.bit_length() - 2):
        lines, areas, volume = (
            lines * lines - 2 * areas,
            areas * areas - 2 * lines * volume,
            volume * volume,
        )
    return lines, areas, volume


@cache
def plain_power_sum(alpha: int) -> Polynomial:
    """Σ λ^α − 3."""
    return _plain_powers(alpha)[0] - 3


@cache
def plain_ridge(alpha: int, s: int) -> Polynomial:
    """The x for which Σ ln(λ^α + s) = ln(1 + x) + a constant."""
    lines, areas, volume = _plain_powers(alpha)
    return ((lines - 3) * s**2 + (areas - 3) * s + (volume - 1)) * (1 + s) ** -3


def relieved(j: int, part: float) -> Polynomial:
    """I1 or I2, less this part of what the change of volume alone would add to it.

    The walls of a cell answer to such a mixture: they stretch with the lines and areas, and bend as
    the cell shrinks.
    """
    return _Y[j] - _Y[J] * (part * (2 if j == I1 else 4))


@cache
def green() -> Polynomial:
    """2 tr Ē², which is Ī1 − 3 near rest."""
    return 0.5 * power_sum(4) - _Y[I1_BAR]


@cache
def fung(fibre: int) -> Polynomial:
    """2 tr Ē² + 3/2 (Ī4 − 1)²: the Q of Fung's exp Q, for a fibre that counts four times."""
    y = variables(fibre + 1)[fibre]
    return green() + 1.5 * y * y
