"""Fitting a corner to the start of a curve: no stress up to some strain, and a steady rise from there."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hyperkrig.experiments.cleaning.series import Series, least_squares
from hyperkrig.mechanics.tensors import Array

_ROUNDINGS = np.array([0, 0.05, 0.1, 0.15, 0.2, 0.25])
"""The widths of the corner that are tried, as shares of its strain. A wider one leaves no flat part."""
_CLEARLY = 12
"""One fit is clearly better than another if χ² is lower by this: about 3.5 standard deviations."""
_LOADED = 0.001, 0.02
"""A corner is sought where the stress passes each of these shares of its peak, beyond the noise."""
_LATEST = 0.7
"""A rounded corner must end within this share of the fitted strain, or it is just a steepening curve."""
_WINDOW = 3
"""The fit reaches to this multiple of the corner's strain, so that a cubic can follow the curve."""
_LEAST_SIGNAL = 100
"""Under noise it goes on until the rise, over the noise of their mean, is this large."""
_MOST_POINTS = 120
"""More rows than this are averaged in groups, for speed."""
_SHAPES = np.geomspace(1.2, 30, 40)[:, None]
"""The exponents of the smooth toes with which a corner is compared."""


@dataclass(frozen=True)
class Corner:
    """The fit y = y₀ + a₁ u + a₂ u² + a₃ u³, with u = w ln(1 + exp((x − s)/w)), or max(x − s, 0)."""

    strain: float
    """s, where the rise would meet y₀ if the corner were sharp."""
    width: float
    """w."""
    slope: float
    """a₁, the stiffness just after the corner."""
    secant: float
    """The mean stiffness over the fitted rows after the corner."""
    sharp: bool
    """Whether the rows rule out any rounding."""
    before: Series
    """The rows before the corner, less the fit."""
    noise: float
    """The standard deviation of one row about the fit."""


def corners(curve: Series) -> Iterator[Corner]:
    """Yield the corners that fit the start of a curve clearly better than a smooth start does.

    The curve is sorted by strain. They are fits of one start at several scales, the finest first.
    """
    coarse = curve.binned(_MOST_POINTS)
    rise = coarse.y - coarse.y[:2].mean()
    noise = curve.noise(0) * np.sqrt(len(coarse) / len(curve))
    tried = max(curve.x[0], 0)
    for share in _LOADED:
        idle = np.flatnonzero(rise[: rise.argmax()] <= share * rise.max() + 2 * noise)
        if not len(idle) or (guess := coarse.x[idle[-1]]) <= tried:
            continue
        if corner := _fit(_window(curve, tried := guess, _WINDOW)):
            # A curve that stiffens a lot is loaded long before it passes this share of its peak.
            if corner.strain < 0.7 * guess:
                corner = _fit(_window(curve, corner.strain, _WINDOW)) or corner
            close_up = _fit(_window(curve, corner.strain, _WINDOW / 2))
            yield close_up if close_up and close_up.sharp else corner


def _window(curve: Series, corner: float, multiple: float) -> Series:
    """Return the rows that show a corner near this strain, and little of the curve's later shape."""
    x, count = curve.x, np.arange(1, len(curve) + 1)
    at = int(np.searchsorted(x, corner, side="right"))
    coarse = curve.binned(_MOST_POINTS // 3)
    rise = np.interp(x, coarse.x, coarse.y) - coarse.y[0]
    clear = np.append(rise * np.sqrt(count) > _LEAST_SIGNAL * curve.noise(0), True)
    end = max(multiple * corner, x[min(at + int(clear[at:].argmax()), len(x) - 1)])
    if at < len(x):  # The secant from the origin peaks where a foam reaches its plateau.
        end = min(end, x[at + (rise[at:] / x[at:]).argmax()])
    return curve[: max(int(np.searchsorted(x, end, side="right")), at + 5, 7)]


def _fit(window: Series) -> Corner | None:
    """Fit the simplest corner that the rows allow, and return it if it clearly beats every smooth start."""
    points = window.binned(_MOST_POINTS)
    if len(points) < 7:
        return None
    end = points.x[-1]
    x, y = points.x / end, points.y
    smooth = _smooth_misfit(x, y)
    # Averaging lessens the noise, but not the steps that rounding leaves in a slow rise.
    floor = max(window.resolution / 3, 1e-4 * np.ptp(y))
    variance = max(window.noise() ** 2 * len(points) / len(window), floor**2)
    if smooth <= _CLEARLY * variance:
        return None
    fits = {degree: _best_corners(x, y, degree) for degree in (2, 3)}
    least = fits[3][2].min()
    variance = max(variance, least / (len(x) - 5))
    allowed = least + _CLEARLY * variance
    degree = 2 if fits[2][2].min() < least + _CLEARLY / 2 * variance else 3
    starts, weights, misfits = fits[degree]
    best = 0 if misfits[0] < misfits.min() + _CLEARLY / 2 * variance else int(misfits.argmin())
    start, width = starts[best], _ROUNDINGS[best] * starts[best]
    if smooth < allowed:
        return None
    before = window[window.x < (start - 2 * width) * end]
    fitted = _design(before.x / end, np.array(start), np.array(width), degree) @ weights[best]
    return Corner(
        strain=float(start * end),
        width=float(width * end),
        slope=float(weights[best, 1] / end),
        secant=float(weights[best, 1:] @ (1 - start) ** np.arange(degree) / end),
        sharp=bool(np.inf > misfits[1:].min() > misfits[0] + _CLEARLY * variance),
        before=Series(before.x, before.y - fitted, before.resolution),
        noise=float(np.sqrt(variance * len(window) / len(points))),
    )


def _design(x: Array, start: Array, width: Array, degree: int) -> Array:
    """Return the powers of u, (..., n, degree + 1), for corners of any one shape."""
    width = np.maximum(width, 1e-9)[..., None]
    u = width * np.logaddexp(0, (x - start[..., None]) / width)
    return np.stack([np.ones_like(u), u, u * u, u * u * u][: degree + 1], axis=-1)


def _best_corners(x: Array, y: Array, degree: int) -> tuple[Array, Array, Array]:
    """Return the best corner's strain, weights and squared misfit for each rounding, by refining a grid."""
    each = np.arange(len(_ROUNDINGS))
    lowest, highest = max(x[0], 0), x[-degree - 2]
    starts = np.tile(np.linspace(lowest, highest, 21), (len(each), 1))
    step = starts[0, 1] - starts[0, 0]
    for _ in range(5):
        weights, misfits = least_squares(
            _design(x, starts, _ROUNDINGS[:, None] * starts, degree), y
        )
        best = each, misfits.argmin(axis=1)
        found, step = starts[best], step / 4
        starts = np.clip(found[:, None] + step * np.arange(-3, 4), lowest, highest)
    late = (_ROUNDINGS > 0) & (found * (1 + 2 * _ROUNDINGS) > _LATEST)
    return found, weights[best], np.where(late, np.inf, misfits[best])


def _smooth_misfit(x: Array, y: Array) -> float:
    """Return the least squared misfit of a start that has no corner, and does not fall at first.

    It is a line plus a power, an exponential that grows or decays, or a square and a cube.
    """
    x, k, least = np.maximum(x, 0), _SHAPES, np.inf
    bends = np.concatenate([x**k, (np.expm1(k * x) - k * x) / np.exp(k), np.expm1(-k * x) + k * x])
    for terms in ([bends], [x**2, x**3]):
        weights, sloped = least_squares(np.stack(np.broadcast_arrays(1.0, x, *terms), axis=-1), y)
        flat = least_squares(np.stack(np.broadcast_arrays(1.0, *terms), axis=-1), y)[1]
        least = min(least, np.where(weights[..., 1] >= 0, sloped, flat).min())
    return float(least)
