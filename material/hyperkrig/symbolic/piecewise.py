"""Polynomials and piecewise polynomials, evaluated in any `Algebra`."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval

from hyperkrig.mechanics.polynomials import Monomial, Polynomial
from hyperkrig.mechanics.tensors import Array
from hyperkrig.symbolic.algebra import Algebra, Scalar, pairwise_sum
from hyperkrig.symbolic.jets import preaccumulated

_ROUNDING = 200 * np.finfo(float).eps
"""The relative rounding error that the coefficients of a spline's piece may carry."""
_NEGLIGIBLE = 2e-10
"""The largest relative change that `shortened` may make, even where rounding allows more."""


@dataclass(frozen=True)
class Piecewise:
    """Polynomials that join with two continuous derivatives, so a knot may count for either piece."""

    knots: Array
    """The rising points at which pieces meet, (pieces − 1,)."""
    origins: Array
    """The point about which each piece is expanded, (pieces,)."""
    coefficients: Array
    """The coefficients (powers, pieces), in rising powers of the distance from the origin."""

    @classmethod
    def fade(
        cls, low: float, high: float, below: float, above: float, extent: float
    ) -> "Piecewise":
        """Return `kernels.splines.fade` divided by `extent`, as five pieces."""
        pieces: list[list[float]] = [
            [low - below / 2, 0, 0, 0, 0],
            [low, 1, 0, -(below**-2), -(below**-3) / 2],
            [0, 1, 0, 0, 0],
            [high, 1, 0, -(above**-2), above**-3 / 2],
            [high + above / 2, 0, 0, 0, 0],
        ]
        knots, origins = [low - below, low, high, high + above], [low, low, 0, high, high]
        return cls(np.array(knots), np.array(origins), np.transpose(pieces) / extent)

    def shortened(self) -> "Piecewise":
        """Return the same function with fewer pieces, where it is one parabola.

        Neighbouring pieces are merged if they equal, to rounding, the parabola of the piece at 0. A
        law that is linear in an invariant gives a whole table of such pieces.
        """
        rest = np.searchsorted(self.knots, 0.0, side="right")
        parabola = self.coefficients[:, rest] * (np.arange(len(self.coefficients)) < 3)
        h = np.diff(self.knots)
        y = self.knots[:-1] + h * np.linspace(0, 1, 9)[:, None]
        own, other = (
            np.array([polyval(y - origin, polyder(c, k), tensor=False) for k in range(3)])
            for origin, c in (
                (self.origins[1:-1], self.coefficients[:, 1:-1]),
                (self.origins[rest], parabola),
            )
        )
        f, slope, curvature = np.abs(own).max(axis=1)
        rounding = _ROUNDING * (f / h**2 + slope / h + curvature)
        allowed = np.minimum(rounding, _NEGLIGIBLE * (slope + curvature)) * h ** np.c_[[2, 1, 0]]
        same = np.pad((np.abs(own - other).max(axis=1) <= allowed).all(axis=0), 1)
        kept = np.concatenate([[True], ~(same[1:] & same[:-1])])
        return Piecewise(
            self.knots[kept[1:]],
            np.where(same, self.origins[rest], self.origins)[kept],
            np.where(same, parabola[:, None], self.coefficients)[:, kept],
        )

    def __call__[T: Scalar](self, algebra: Algebra[T], x: T) -> T:
        """Return the value at x, by a table look-up and Horner's rule."""

        def horner(arguments: Sequence[T]) -> T:
            [y] = arguments
            columns = [(-self.origins).tolist(), *self.coefficients[::-1].tolist()]
            shift, value, *lower = algebra.lookup(y, self.knots.tolist(), *columns)
            t = y + shift
            for coefficient in lower:
                value = value * t + coefficient
            return value

        return preaccumulated(horner, [x])


def evaluate[T: Scalar](p: Polynomial, x: Sequence[T]) -> T:
    """Return the value at x of a polynomial that is not constant, by Horner's rule."""
    own = p.renamed(p.variables)
    return preaccumulated(lambda x: cast(T, _horner(own.terms, x)), [x[i] for i in p.variables])


def _horner[T: Scalar](terms: dict[Monomial, float], x: Sequence[T]) -> T | float:
    """Return the sum of the terms, with each one's first variable factored out recursively."""
    groups: dict[int, dict[Monomial, float]] = defaultdict(dict)
    for monomial, coefficient in terms.items():
        if monomial:
            groups[monomial[0]][monomial[1:]] = coefficient
    constant = float(terms.get((), 0.0))
    if not groups:
        return constant
    return pairwise_sum([x[i] * _horner(group, x) for i, group in groups.items()]) + constant
