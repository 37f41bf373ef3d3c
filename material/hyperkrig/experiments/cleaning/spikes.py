"""Spikes: a few readings that jump away from the curve and come back."""

import numpy as np

from hyperkrig.experiments.cleaning.run import Run
from hyperkrig.experiments.cleaning.series import Series
from hyperkrig.mechanics.tensors import Array, Indices, Mask

_FEWEST_ROWS = 12
"""In a shorter curve, one row may be all that shows a real peak."""
_WIDEST = 3
"""The most consecutive rows of one spike."""
_SMALLEST = 0.02
"""A jump below this share of the largest stress does no harm."""
_TREND_ROWS = 3
"""The rows on each side of a spike that show how fast the curve itself changes."""


def without_spikes(run: Run, rows: Indices, spared: Mask | None = None) -> Indices:
    """Return those rows that have no spike in any component of the stress, or that are `spared`."""
    if "spikes" in run.keep:
        return rows
    found = np.any([spikes(run.series(rows, 1, c)) for c in run.components], axis=0)
    if spared is not None:
        found &= ~spared
    if found.any():
        run.note(
            f"the stress jumps and comes back at {run.describe(run.x[rows[found.argmax()]])}. "
            f"Left out {found.sum()} such rows; `keep spikes` keeps them."
        )
    return rows[~found]


def spikes(curve: Series) -> Mask:
    """Mark the rows that stand out from both neighbours by more than the curve's trend and noise explain.

    A real peak, as where a foam's cells buckle, is reached at the slope of the rows before it.
    """
    found = np.zeros(len(curve), dtype=bool)
    if len(curve) < _FEWEST_ROWS:
        return found
    height = np.zeros(len(curve))
    for width in range(1, _WIDEST + 1):
        heights = _heights(curve, width)
        for offset in range(width):
            part = height[_TREND_ROWS + offset :][: len(heights)]
            np.maximum(part, heights, out=part)
    largest = np.sort(np.abs(curve.y))[-_WIDEST - 1]
    suspects = np.flatnonzero(height > max(_SMALLEST * largest, 4 * curve.noise()))
    others = curve[np.setdiff1d(np.arange(len(curve)), suspects)]
    for row, place in zip(suspects, suspects - np.arange(len(suspects)), strict=True):
        found[row] = height[row] > others.noise_limit(place, trials=len(curve))
    return found


def _heights(curve: Series, width: int) -> Array:
    """Return how far each group of `width` rows, from row `_TREND_ROWS` on, stands out from both sides."""
    x, y = curve.x, curve.y
    first = np.arange(_TREND_ROWS, len(y) - width)
    inside = first[:, None] + np.arange(width)
    above, below = [], []
    for edge, way in ((first, -1), (first + width - 1, 1)):
        near, far = edge + way, np.clip(edge + way * (1 + _TREND_ROWS), 0, len(y) - 1)
        span = np.abs(x[far] - x[near])
        reach = np.abs(x[edge] - x[near]) / np.where(span > 0, span, np.inf)
        trend = 1.5 * np.abs(y[far] - y[near]) * np.clip(reach, 1 / _TREND_ROWS, _TREND_ROWS)
        above.append(y[inside].min(axis=1) - y[near] - trend)
        below.append(y[near] - y[inside].max(axis=1) - trend)
    # Where the strain turns or jumps, the stress has a reason to do so too.
    ends = np.sort([x[first - 1], x[first + width]], axis=0)
    beyond = np.maximum(ends[0] - x[inside].min(axis=1), x[inside].max(axis=1) - ends[1])
    return np.maximum(np.min(above, axis=0), np.min(below, axis=0)) * (beyond <= 5 * curve.jitter)
