"""A measured stress against its strain, with estimates of the noise in both."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import stdtrit

from hyperkrig.mechanics.tensors import Array, Indices, Mask

_FALSE_ALARMS = 1e-3
"""The probability with which noise alone may pass a test for an artefact."""
_NEARBY_ROWS = 60
"""The noise at a row is estimated from this many rows, which gives it to about 15 %."""
_OUTLIER = 6
"""A residual of this many robust standard deviations is a corner or a jump, and is not noise."""
_MEDIAN_OF_NORMAL = 0.6745
"""The median of |z| for a standard normal z."""
_DIFFERENCES_PER_FREEDOM = 2.3
"""Third differences overlap, so that it takes this many to give one degree of freedom."""


@dataclass(frozen=True)
class Series:
    """The strain x and the nominal stress y of some rows, both (n,). `series[rows]` selects."""

    x: Array
    y: Array
    resolution: float = 0.0
    """The step to which the stress was rounded, or 0."""

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, rows: slice | Indices | Mask) -> "Series":
        return Series(self.x[rows], self.y[rows], self.resolution)

    def by_strain(self) -> "Series":
        """Return the rows in the order of their strain."""
        return self[np.argsort(self.x, kind="stable")]

    def binned(self, count: int) -> "Series":
        """Return the means of at most `count` groups of consecutive rows."""
        group = np.arange(len(self)) * min(count, len(self)) // len(self)
        x, y = (np.bincount(group, values) / np.bincount(group) for values in (self.x, self.y))
        return Series(x, y, self.resolution)

    @cached_property
    def jitter(self) -> float:
        """The standard deviation of the noise in the strain, for rows in the order of time.

        It is 0 unless the strain zigzags, since uneven steps in one direction are no noise.
        """
        steps = np.diff(self.x)
        steps = steps[steps != 0]
        turns = steps[1:] * steps[:-1] < 0
        zigzags = steps[1:-1][turns[1:] & turns[:-1]]
        if len(zigzags) < 2:
            return 0.0
        jitter = np.median(np.abs(np.diff(self.x, 3))) / _MEDIAN_OF_NORMAL / np.sqrt(20)
        # A rounded strain may mostly repeat, and now and then flicker by one step.
        return float(max(jitter, np.abs(zigzags).min() / 2))

    @cached_property
    def residuals(self) -> Array:
        """The third differences of the stress, (n − 3,), scaled to the size of its noise.

        They cancel the smooth part of the curve. Where the strain moves one way they are divided
        differences, which do so for uneven steps too.
        """
        if len(self) < 4:
            return np.empty(0)
        x = sliding_window_view(self.x, 4)
        steps = np.diff(x)
        one_way = (steps > 0).all(axis=1) | (steps < 0).all(axis=1)
        x = np.where(one_way[:, None], x, np.arange(4))
        weights = 1 / (x[:, :, None] - x[:, None, :] + np.eye(4)).prod(axis=2)
        weights /= np.linalg.norm(weights, axis=1, keepdims=True)
        return np.sum(weights * sliding_window_view(self.y, 4), axis=1)

    def noise(self, row: int | None = None) -> float:
        """Estimate the standard deviation of the noise in the stress, at one row or over all.

        Noise may be proportional to the stress, so it is scaled up for a row whose stress exceeds
        that of the rows around it. It is never less than the error of rounding.
        """
        rounding, near = self.resolution / np.sqrt(12), self._near(row)
        sizes, stress = np.abs(self.residuals[near]), np.abs(self.y[2:-1][near])
        if not len(sizes):
            return float(rounding)
        typical = max(np.sqrt(np.mean(stress**2)), 1e-300)
        robust = np.median(sizes) / _MEDIAN_OF_NORMAL
        sizes = sizes[sizes <= _OUTLIER * robust * np.maximum(stress / typical, 1)]
        scale = 1 if row is None else np.clip(abs(self.y[row]) / typical, 1, np.sqrt(_NEARBY_ROWS))
        return float(max(scale * np.sqrt(np.mean(sizes**2)), rounding))

    def noise_limit(self, row: int | None = None, trials: int = 1) -> float:
        """Return the largest error of one stress that noise explains, in any of `trials` rows.

        It is wide where few rows show the noise.
        """
        freedom = 1 + len(self.residuals[self._near(row)]) / _DIFFERENCES_PER_FREEDOM
        return self.noise(row) * student(freedom, trials)

    def _near(self, row: int | None) -> slice:
        """Return the residuals that show the noise at a row."""
        if row is None:
            return slice(None)
        first = max(min(row - _NEARBY_ROWS // 2, len(self.residuals) - _NEARBY_ROWS), 0)
        return slice(first, first + _NEARBY_ROWS)


def student(freedom: float, trials: int = 1) -> float:
    """Return how many estimated standard deviations noise may reach in any of `trials` (Student's t)."""
    return float(stdtrit(freedom, 1 - _FALSE_ALARMS / trials / 2))


def resolution(readings: Array) -> float:
    """Return the step of the grid to which readings were rounded, or 0 if they show none.

    Readings that rise evenly lie on a grid too, so it counts only if several of them repeat.
    """
    values, counts = np.unique(readings.astype(np.float32), return_counts=True)
    if len(values) < 3 or np.sum(counts > 1) < 2:
        return 0.0
    gaps = np.diff(values)
    steps = gaps / gaps.min()
    return float(gaps.min()) if np.median(np.abs(steps - steps.round())) < 0.01 else 0.0


def least_squares(designs: Array, y: Array) -> tuple[Array, Array]:
    """Fit y (n,) by each of many designs (..., n, k). Return the weights and the squared misfits."""
    normal = designs.mT @ designs
    ridge = (1e-13 * normal + 1e-300) * np.eye(designs.shape[-1])
    weights = np.linalg.solve(normal + ridge, designs.mT @ y[:, None])
    return weights[..., 0], np.sum(((designs @ weights)[..., 0] - y) ** 2, axis=-1)
