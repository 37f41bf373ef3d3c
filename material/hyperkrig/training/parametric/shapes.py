"""Shapes: the functions of one input from which energy terms and the discrepancy are built.

A shape is given by its slope and its curvature, and `tabulate` integrates it. All are finite for
every y, and the input y is zero at rest.
"""

from collections.abc import Callable

import numpy as np

from hyperkrig.mechanics.tensors import Array

_GAUSS = np.polynomial.legendre.leggauss(12)

type Shape = Callable[[Array], tuple[Array, Array]]
"""A function from y to the slope and the curvature there, both with the shape of y."""


def line(y: Array) -> tuple[Array, Array]:
    """The shape whose slope is one."""
    return np.ones_like(y), np.zeros_like(y)


def parabola(y: Array) -> tuple[Array, Array]:
    """The shape whose slope is y."""
    return y, np.ones_like(y)


def ramp(power: float, end: float) -> Shape:
    """Return the shape whose slope is ± (y / end)^power between rest and `end`, with the sign of `end`.

    It is zero on the other side of rest, and rises only gently beyond `end`.
    """

    def shape(y: Array) -> tuple[Array, Array]:
        u = np.clip(y / end, 0, 1)
        rise, rate = _continuation(y / end, power)
        rate = rate * u ** (power - 1) * np.heaviside(y / end, 0.5)
        return np.sign(end) * u**power * rise, rate / abs(end)

    return shape


def exponential(rate: float, end: float) -> Shape:
    """Return the shape whose slope is exp(rate y / end) as far as `end`, and rises gently beyond."""

    def shape(y: Array) -> tuple[Array, Array]:
        slope, (rise, rising) = np.exp(rate * np.minimum(y / end, 1)), _continuation(y / end, rate)
        return slope * rise, slope * rising / end

    return shape


def _continuation(u: Array, rate: float) -> tuple[Array, Array]:
    """Return the factor that continues a slope beyond u = 1, and the derivative of that factor.

    It is 1 up to there. It starts to rise at `rate`, and over about a quarter in u that falls to 1.5
    at most. So it has no pole: a steep term that the data hardly see must not take over beyond them.
    """
    v, gentle, length = np.maximum(u - 1, 0), min(rate, 1.5), 0.25
    fading = np.exp(-v / length)
    rise = 1 + gentle * v + (rate - gentle) * length * (1 - fading)
    return rise, gentle + (rate - gentle) * fading


def decay(power: float, knee: float) -> Shape:
    """Return the shape whose slope is (1 + y / knee)^−power, and is constant below y = −0.75 knee."""

    def shape(y: Array) -> tuple[Array, Array]:
        u = np.maximum(1 + y / knee, 0.25)
        return u**-power, -power / knee * u ** (-power - 1) * (u > 0.25)

    return shape


def eased(power: float, end: float) -> Shape:
    """Return the shape whose slope is one as far as `end`, and from twice that falls as y^−power.

    It never falls faster, which would cost the term its stability.
    """

    def shape(y: Array) -> tuple[Array, Array]:
        u = np.maximum(y, 0) / (2 * (3 + end))
        slope = (1 + u**8) ** (-power / 8)
        return slope, -power * u**7 / (1 + u**8) * slope / (2 * (3 + end))

    return shape


def spring(power: float) -> Shape:
    """Return the shape whose slope is 1 − λ^−power in tension, for y = λ² − 1, and zero in compression.

    A linear spring has the power one.
    """

    def shape(y: Array) -> tuple[Array, Array]:
        square = 1 + np.maximum(y, 0)
        rest = square ** (-power / 2)
        return 1 - rest, power / 2 * rest / square * np.heaviside(y, 0.5)

    return shape


def recruited(onset: float, squared: bool) -> Shape:
    """Return the shape of fibres that go taut near `onset`, and whose stress is then linear in the strain.

    The input is that strain, or if `squared` its square, as Ī1 − 3 is.
    """

    def shape(y: Array) -> tuple[Array, Array]:
        u = np.maximum(y / onset, 1e-9) ** (0.5 if squared else 1)
        stress, stiffness = np.expm1(np.log1p(u**8) / 8), u**7 * (1 + u**8) ** (-7 / 8)
        if squared:
            return stress / u, (stiffness - stress / u) / (2 * onset * u**2)
        return stress, stiffness / onset

    return shape


def strut(end: float) -> Shape:
    """Return a shape that is a parabola from rest towards `end`, where its slope levels off.

    That is a member which buckles if `end` is negative, or yields if it is positive. It is zero on
    the other side of rest.
    """

    def shape(y: Array) -> tuple[Array, Array]:
        u = np.maximum(y / end, 0)
        size = (1 + u**4) ** -0.25
        return end * u * size, size**5 * np.heaviside(y / end, 0.5)

    return shape


def bump(knee: float, centre: float, width: float, at_rest: bool) -> Shape:
    """Return the shape whose slope is a Gaussian in asinh(y / knee), with this `centre` and `width`.

    Unless it may have a slope `at_rest`, that Gaussian is multiplied by y.
    """

    def shape(y: Array) -> tuple[Array, Array]:
        u = (np.arcsinh(y / knee) - centre) / width
        f = np.exp(-u * u / 2)
        slope = -f * u / (width * np.hypot(y, knee))
        return (f, slope) if at_rest else (y * f, f + y * slope)

    return shape


def beyond(end: float) -> Shape:
    """Return a shape whose slope is zero up to `end`, and reaches one at 1.25 times that."""
    rising = ramp(2, end / 4)
    return lambda y: rising(y - end)


def tabulate(shape: Shape, knots: Array) -> Array:
    """Return the value, slope and curvature (knots, 3). The value is zero at rest, by Gauss quadrature."""
    nodes, weights = _GAUSS
    half = np.diff(knots)[:, None] / 2
    areas = (half * shape(knots[:-1, None] + half * (1 + nodes))[0]) @ weights
    rest = int(np.abs(knots).argmin())
    value = np.concatenate([-np.cumsum(areas[:rest][::-1])[::-1], [0], np.cumsum(areas[rest:])])
    slope, curvature = (np.array(part) for part in shape(knots))
    curvature[[0, -1]] = np.maximum(curvature[[0, -1]], 0)  # The ends go on as parabolas.
    return np.column_stack([value, slope, curvature])
