"""Quintic Hermite splines, and the "fade": a smooth clamp that makes a function level off."""

from typing import NamedTuple

import numpy as np

from hyperkrig.kernels.lanes import WIDTH, Lanes, Rows, gather, greatest, least, numbers
from hyperkrig.kernels.runtime import stage
from hyperkrig.mechanics.tensors import Array, Indices

_DROPPED_BITS = 47
"""A number's key in `Splines.guesses` is what remains of its 64 bits without so many: the sign, the
exponent and five bits of the mantissa."""


def fade[T: (Array, Lanes)](
    y: T, low: float, high: float, below: float, above: float
) -> tuple[T, T, T]:
    """Return z, z′ and z″ of a twice differentiable clamp of y.

    z is y on [low, high], and levels off to a constant over the distances `below` and `above`.
    """
    u = least(greatest((y - high) * (1 / above), 0.0), 1.0)
    v = least(greatest((low - y) * (1 / below), 0.0), 1.0)
    w = u + v
    z = least(greatest(y, low), high) + (above * u - below * v) * (1 - w * w * (1 - w * 0.5))
    return z, 1 - w * w * (3 - 2 * w), 6 * (w - 1) * (u * (1 / above) - v * (1 / below))


def hermite_pieces(knots: Array, data: Array) -> tuple[Array, Array]:
    """Return the quintics that match value, slope and curvature at the knots, with quadratics beyond.

    From knots (k, ...) and data (k, 3, ...) come each piece's origin (k + 1, ...) and its
    coefficients in rising order (6, k + 1, ...).
    """
    f, slope, half = data[:, 0], data[:, 1], data[:, 2] / 2
    h = np.diff(knots, axis=0)
    a = (f[1:] - f[:-1] - h * (slope[:-1] + h * half[:-1])) / h**3
    b = (slope[1:] - slope[:-1] - 2 * h * half[:-1]) / h**2
    c = (half[1:] - half[:-1]) / h
    higher = [10 * a - 4 * b + c, (7 * b - 15 * a - 2 * c) / h, (6 * a - 3 * b + c) / h**2]
    zero = np.zeros_like(f[:1])
    coefficients = [np.concatenate([term[:1], term]) for term in (f, slope, half)]
    coefficients += [np.concatenate([zero, term, zero]) for term in higher]
    return np.concatenate([knots[:1], knots]), np.array(coefficients)


class Splines(NamedTuple):
    """Several piecewise quintics, laid out for the kernel."""

    pieces: Array
    """A row for each piece: where it ends, its origin, and its coefficients in rising order."""
    guesses: Indices
    """For each spline and each key (a number's leading bits), the first piece that the number can
    be in. It replaces a binary search."""

    @classmethod
    def through(cls, knots: Array, data: Array) -> "Splines":
        """Return the splines with these knots (splines, k) and data (splines, k, 3).

        The data are the value, the slope and the curvature at each knot.
        """
        origins, coefficients = hermite_pieces(knots.T, data.transpose(1, 2, 0))
        ends = np.concatenate([knots.T, np.full((1, len(knots)), np.nan)])  # Nothing is ≥ NaN.
        pieces = np.concatenate([[ends, origins], coefficients]).T.reshape(-1, 8).copy()
        # Positive numbers rise with their bits and negative ones fall, so count the knots that a
        # key has passed from each end.
        keys, half = (knots.view(np.uint64) >> _DROPPED_BITS).astype(int), 2 ** (63 - _DROPPED_BITS)
        guesses = np.empty((len(knots), 2 * half), dtype=np.uint16)
        for j, key in enumerate(keys):
            passed = np.bincount(key, minlength=2 * half)
            guesses[j, half:] = j * len(ends) + passed[half:].sum() - passed[half:].cumsum()
            guesses[j, :half] = (
                j * len(ends) + passed.cumsum()[:half] - passed[:half] + passed[half:].sum()
            )
        return cls(pieces, guesses)


@stage
def evaluate_spline(
    splines: Splines, j: int, y: Rows, picks: Indices
) -> tuple[Lanes, Lanes, Lanes]:
    """Return the value, slope and curvature of spline j at y[j]. `picks` is scratch memory."""
    pieces, x = splines.pieces, numbers(y, j)
    for p in range(WIDTH):
        m = np.uint64(
            splines.guesses[j, np.float64(x[p]).view(np.uint64) >> np.uint64(_DROPPED_BITS)]
        )
        m += np.uint64(x[p] >= pieces[m, 0])  # The usual step, taken without a branch.
        while x[p] >= pieces[m, 0]:
            m += np.uint64(1)
        picks[p] = m
    _, origin, a0, a1 = gather(pieces, picks, 0)
    a2, a3, a4, a5 = gather(pieces, picks, 4)
    # Horner's rule for the value, the slope and half the curvature at once.
    t = y[j] - origin
    value = a5 * t + a4
    slope, value = a5 * t + value, value * t + a3
    half, slope, value = a5 * t + slope, slope * t + value, value * t + a2
    half, slope, value = half * t + slope, slope * t + value, value * t + a1
    return value * t + a0, slope * t + value, 2 * (half * t + slope)
