"""The functions of one input: a power series, waves, powers in tension only, and tails."""

from dataclasses import dataclass

import numpy as np

from hyperkrig.kernels.splines import fade
from hyperkrig.mechanics.tensors import Array

POWERS = np.arange(1, 13)
WAVES = np.arange(1, 15)
TENSION_POWERS = np.arange(2, 12)
TAILS = slice(len(POWERS) + len(WAVES) + len(TENSION_POWERS), None)
"""Slope and curvature below the reach, then slope and curvature above it."""
FUNCTIONS = TAILS.start + 4
_INNER, _OUTER, _FADING = 64, 14, 10


@dataclass(frozen=True)
class Axis:
    """One input: the range [low, high] that the data cover, which includes rest at 0."""

    low: float
    high: float

    @property
    def extent(self) -> float:
        return max(self.high, -self.low)

    def fade_beyond(self, low: float, high: float) -> Array:
        """A row of `Energy.fades`, for a fit that is trusted as far as [low, high]."""
        low, high = min(low, 1.05 * self.low), max(high, 1.05 * self.high)
        return np.array([low, high, -low / 2, high / 2, self.extent])

    def tabulate(self, fades: Array) -> tuple[Array, Array]:
        """The knots, and value, slope and curvature (knots, 3, FUNCTIONS) of every function.

        Inside the data neither depends on `fades`, so weights carry over to another reach.
        """
        low, high, below, above, extent = fades
        y = np.concatenate(
            [self._knots(self.low, low, -below)[::-1], [0.0], self._knots(self.high, high, above)]
        )
        z, slope, curvature = (part[:, None] for part in fade(y, low, high, below, above))
        x = z / extent
        series = [x**POWERS, POWERS * x ** (POWERS - 1) / extent]
        series.append(POWERS * (POWERS - 1) * x ** np.maximum(POWERS - 2, 0) / extent**2)
        tension = np.array(series)[..., TENSION_POWERS - 1] * np.heaviside(z, 0.5)
        f, df, ddf = np.concatenate([series, self._waves(z), tension], axis=2)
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
        """Knots and waves are even in asinh(y / knee): finer near rest, logarithmic far from it."""
        return min(0.3 * self.extent, 1.5)

    def _knots(self, end: float, reach: float, width: float) -> Array:
        """One side's knots, from rest outwards. The first is close, to follow a fibre that switches on."""
        lower, upper = np.arcsinh(np.array([-self.low, self.high]) / self._knee)
        count = int(np.clip(round(_INNER * lower / (lower + upper)), 1, _INNER - 1))
        count = count if end < 0 else _INNER - count
        inner = self._knee * np.sinh(np.linspace(0, np.arcsinh(end / self._knee), count + 1))
        outer = np.geomspace(end, reach, _OUTER + 1)
        fading = np.linspace(reach, reach + width, _FADING + 1)
        return np.concatenate([inner[1:2] / 16, inner[1:], outer[1:], fading[1:]])

    def _waves(self, z: Array) -> Array:
        """Functions whose slopes are cosines over the range, shifted to vanish at rest."""
        start, stop = np.arcsinh(np.array([self.low, self.high]) / self._knee)
        start, length = start - 0.1 * (stop - start), 1.2 * (stop - start)

        def position(y: Array) -> Array:
            return np.clip((np.arcsinh(y / self._knee) - start) / length, 0, 1)

        def slope(y: Array) -> Array:
            waves = np.cos(np.pi * WAVES * position(y))
            return (waves - np.cos(np.pi * WAVES * start / length)) / self.extent

        nodes, weights = np.polynomial.legendre.leggauss(8)
        half = np.diff(z, axis=0) / 2
        areas = sum(
            w * half * slope(z[:-1] + half * (1 + x)) for x, w in zip(nodes, weights, strict=True)
        )
        value = np.concatenate([np.zeros((1, len(WAVES))), np.cumsum(areas, axis=0)])
        rate = np.pi * WAVES / (length * np.hypot(z, self._knee) * self.extent)
        curvature = -rate * np.sin(np.pi * WAVES * position(z))
        return np.array([value - value[np.abs(z).argmin()], slope(z), curvature])
