"""The flexible prior's basis functions of one input, tabulated as splines.

There are four kinds, in this order: powers, integrals of cosines, powers that act in tension only,
and tails. The first three fade to constants beyond the range in which the fit is trusted. The tails
are zero within that range, and carry the energy beyond it.
"""

from dataclasses import dataclass

import numpy as np

from hyperkrig.kernels.splines import fade
from hyperkrig.mechanics.tensors import Array

POWERS = np.arange(1, 13)
"""The exponents of the power series."""
COSINES = np.arange(1, 15)
"""How many half-periods each cosine has over the range of the data and a tenth to either side."""
TENSION_POWERS = np.arange(2, 12)
"""The exponents of the powers that are zero for a negative input, which is a shortened fibre."""
TAILS = slice(len(POWERS) + len(COSINES) + len(TENSION_POWERS), None)
"""Where the four tails stand: slope and curvature below the trusted range, then those above it."""
FUNCTIONS = TAILS.start + 4
"""The number of functions of each input. Function f of input j has the weight FUNCTIONS j + f."""
_INNER, _OUTER, _FADING = 64, 14, 10
"""The knots over the data's range; and on each side, from there to the end of the trusted range, and
over the fade."""


@dataclass(frozen=True)
class InputRange:
    """The range [low, high] of one input that the data cover. It includes rest, at 0."""

    low: float
    high: float

    @property
    def extent(self) -> float:
        """The largest magnitude in the range, by which the input is scaled."""
        return max(self.high, -self.low)

    def fade_beyond(self, low: float, high: float) -> Array:
        """Return a row of `Energy.fades`, for a fit that is trusted as far as [low, high].

        The trusted range exceeds the data's by 5 % at least, and the fade takes half as far again.
        """
        low, high = min(low, 1.05 * self.low), max(high, 1.05 * self.high)
        return np.array([low, high, -low / 2, high / 2, self.extent])

    def tabulate(self, fades: Array) -> tuple[Array, Array]:
        """Return the knots, and the value, slope and curvature (knots, 3, FUNCTIONS) of every function.

        Within the data's range neither depends on `fades`, so fitted weights hold for any trusted
        range.
        """
        low, high, below, above, extent = fades
        left, right = self._knots(self.low, low, -below), self._knots(self.high, high, above)
        y = np.concatenate([left[::-1], [0.0], right])
        z, slope, curvature = (part[:, None] for part in fade(y, low, high, below, above))
        x = z / extent
        series = [x**POWERS, POWERS * x ** (POWERS - 1) / extent]
        series.append(POWERS * (POWERS - 1) * x ** np.maximum(POWERS - 2, 0) / extent**2)
        tension = np.array(series)[..., TENSION_POWERS - 1] * np.heaviside(z, 0.5)
        f, df, ddf = np.concatenate([series, self._cosines(z), tension], axis=2)
        faded = [f, df * slope, ddf * slope**2 + df * curvature]

        # A tail is what the fade takes away from a line or a parabola through the edge.
        tails = []
        for edge, side in ((low, y < low), (high, y > high)):
            a, b, db, ddb = y - edge, z[:, 0] - edge, slope[:, 0], curvature[:, 0]
            tails.append(side * np.array([a - b, 1 - db, -ddb]))
            tails.append(side * np.array([(a * a - b * b) / 2, a - b * db, 1 - db * db - b * ddb]))
        return y, np.concatenate([faded, np.stack(tails, axis=2)], axis=2).swapaxes(0, 1)

    @property
    def _knee(self) -> float:
        """The scale c for which knots and cosines are evenly spaced in asinh(y / c).

        That makes them finer near rest, and logarithmic far from it.
        """
        return min(0.3 * self.extent, 1.5)

    def _knots(self, end: float, reach: float, width: float) -> Array:
        """Return one side's knots from rest outwards: to the data's `end`, to `reach`, and `width`
        further.

        The first is very close to rest, to follow a fibre that switches on.
        """
        lower, upper = np.arcsinh(np.array([-self.low, self.high]) / self._knee)
        count = int(np.clip(round(_INNER * lower / (lower + upper)), 1, _INNER - 1))
        count = count if end < 0 else _INNER - count
        inner = self._knee * np.sinh(np.linspace(0, np.arcsinh(end / self._knee), count + 1))
        outer = np.geomspace(end, reach, _OUTER + 1)
        fading = np.linspace(reach, reach + width, _FADING + 1)
        return np.concatenate([inner[1:2] / 16, inner[1:], outer[1:], fading[1:]])

    def _cosines(self, z: Array) -> Array:
        """Return the value, slope and curvature (3, knots, COSINES) of functions with cosine slopes.

        Value and slope are shifted to vanish at rest, and the values come from Gauss quadrature.
        """
        start, stop = np.arcsinh(np.array([self.low, self.high]) / self._knee)
        start, length = start - 0.1 * (stop - start), 1.2 * (stop - start)

        def position(y: Array) -> Array:
            return np.clip((np.arcsinh(y / self._knee) - start) / length, 0, 1)

        def slope(y: Array) -> Array:
            cosines = np.cos(np.pi * COSINES * position(y))
            return (cosines - np.cos(np.pi * COSINES * start / length)) / self.extent

        rule = zip(*np.polynomial.legendre.leggauss(8), strict=True)
        half = np.diff(z, axis=0) / 2
        areas = sum(w * half * slope(z[:-1] + half * (1 + x)) for x, w in rule)
        value = np.concatenate([np.zeros((1, len(COSINES))), np.cumsum(areas, axis=0)])
        rate = np.pi * COSINES / (length * np.hypot(z, self._knee) * self.extent)
        curvature = -rate * np.sin(np.pi * COSINES * position(z))
        return np.array([value - value[np.abs(z).argmin()], slope(z), curvature])
