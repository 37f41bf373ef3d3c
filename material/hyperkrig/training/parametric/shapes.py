"""Functions of one input, each given by its slope and its curvature. All are finite everywhere."""

from collections.abc import Callable

import numpy as np

from hyperkrig.mechanics.tensors import Array

type Shape = Callable[[Array], tuple[Array, Array]]


def line(y: Array) -> tuple[Array, Array]:
    return np.ones_like(y), np.zeros_like(y)


def parabola(y: Array) -> tuple[Array, Array]:
    return y, np.ones_like(y)


def ramp(power: float, end: float) -> Shape:
    """The slope ± (y / end)^power between rest and `end`."""

    def shape(y: Array) -> tuple[Array, Array]:
        u = np.clip(y / end, 0, 1)
        rise, rate = _further(y / end, power)
        rate = rate * u ** (power - 1) * np.heaviside(y / end, 0.5)
        return np.sign(end) * u**power * rise, rate / abs(end)

    return shape


def exponential(rate: float, end: float) -> Shape:
    """The slope exp(rate y / end), as far as `end`."""

    def shape(y: Array) -> tuple[Array, Array]:
        slope, (rise, rising) = np.exp(rate * np.minimum(y / end, 1)), _further(y / end, rate)
        return slope * rise, slope * rising / end

    return shape


def _further(u: Array, rate: float) -> tuple[Array, Array]:
    """How a slope goes on that rises at this rate at u = 1, and its derivative.

    It has no pole, and soon rises only gently: a steep term that the data hardly see must not
    take over beyond them.
    """
    v, gentle, length = np.maximum(u - 1, 0), min(rate, 1.5), 0.25
    fading = np.exp(-v / length)
    return 1 + gentle * v + (rate - gentle) * length * (1 - fading), gentle + (
        rate - gentle
    ) * fading


def decay(power: float, knee: float) -> Shape:
    """The slope (1 + y / knee)^−power."""

    def shape(y: Array) -> tuple[Array, Array]:
        u = np.maximum(1 + y / knee, 0.25)
        return u**-power, -power / knee * u ** (-power - 1) * (u > 0.25)

    return shape


def eased(power: float, end: float) -> Shape:
    """The slope one as far as `end`, from where it falls as y^−power."""

    def shape(y: Array) -> tuple[Array, Array]:
        u = np.maximum(y - end, 0) / (3 + end)
        slope = (1 + u * u) ** (-power / 2)
        return slope, -power * u / (1 + u * u) * slope / (3 + end)

    return shape


def spring(power: float) -> Shape:
    """The slope 1 − λ^−power in tension, for y = λ² − 1. A linear spring has the power one."""

    def shape(y: Array) -> tuple[Array, Array]:
        square = 1 + np.maximum(y, 0)
        rest = square ** (-power / 2)
        return 1 - rest, power / 2 * rest / square * np.heaviside(y, 0.5)

    return shape


def strut(end: float) -> Shape:
    """A parabola between rest and `end`, beyond which it buckles or yields: its slope levels off."""

    def shape(y: Array) -> tuple[Array, Array]:
        u = np.maximum(y / end, 0)
        size = (1 + u**4) ** -0.25
        return end * u * size, size**5 * np.heaviside(y / end, 0.5)

    return shape


def bump(knee: float, centre: float, width: float, at_rest: bool) -> Shape:
    """A slope that is a Gaussian in asinh(y / knee); times y, unless it may have a value at rest."""

    def shape(y: Array) -> tuple[Array, Array]:
        u = (np.arcsinh(y / knee) - centre) / width
        f = np.exp(-u * u / 2)
        slope = -f * u / (width * np.hypot(y, knee))
        return (f, slope) if at_rest else (y * f, f + y * slope)

    return shape


def beyond(end: float) -> Shape:
    """A slope that rises from nothing once y passes `end`."""
    rising = ramp(2, end / 4)
    return lambda y: rising(y - end)


def tabulate(shape: Shape, knots: Array) -> Array:
    """Value, slope and curvature (knots, 3). The value is zero at rest."""
    nodes, weights = np.polynomial.legendre.leggauss(12)
    half = np.diff(knots)[:, None] / 2
    areas = (half * shape(knots[:-1, None] + half * (1 + nodes))[0]) @ weights
    rest = int(np.abs(knots).argmin())
    value = np.concatenate([-np.cumsum(areas[:rest][::-1])[::-1], [0], np.cumsum(areas[rest:])])
    slope, curvature = (np.array(part) for part in shape(knots))
    curvature[[0, -1]] = np.maximum(curvature[[0, -1]], 0)  # The ends go on as parabolas.
    return np.column_stack([value, slope, curvature])
