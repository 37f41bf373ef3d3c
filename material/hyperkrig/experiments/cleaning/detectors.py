"""Detecting the artefacts of a measured curve. Nothing here changes the data.

Each function takes the strain x and the nominal stress y of one run, both (n,).

`spikes`, `holds`, `snap_back` and `branches` take the whole run in the order of time. `hysteresis`,
`failure`, `preload`, `slack` and `permanent_set` take one branch of it, with the sign that makes
its strain and stress positive.

The thresholds are empirical. Most are a share of the curve's range plus a multiple of its `noise`.
"""

from itertools import pairwise

import numpy as np
from numpy.polynomial import Polynomial
from scipy import ndimage

from hyperkrig.mechanics.tensors import Array, Indices, Mask

_FEWEST_ROWS = 3
"""A branch, or a loading that ends in failure, must have more rows than this."""
_DENSE_ROWS = 50
"""In a curve with fewer rows than this, spikes and holds cannot be told from the material."""


def noise(y: Array) -> float:
    """Estimate the standard deviation of the noise in a smooth series; 0 for five values or fewer.

    Third differences cancel the smooth part, and have 20 times the variance of white noise. Their
    median size over 0.6745 is a robust estimate of their standard deviation.
    """
    return float(np.median(np.abs(np.diff(y, 3))) / 0.6745 / np.sqrt(20)) if len(y) > 5 else 0.0


def spikes(x: Array, y: Array) -> Mask:
    """Mark the spikes: one or two stresses far from the running median, at an undisturbed strain."""
    if len(y) < _DENSE_ROWS:
        return np.zeros(len(y), dtype=bool)
    smooth_y, smooth_x = (ndimage.median_filter(v, 5, mode="nearest") for v in (y, x))
    change = ndimage.morphological_gradient(smooth_y, 7)
    far = np.abs(y - smooth_y) > 8 * noise(y) + 0.03 * np.abs(smooth_y).max() + 3 * change
    return far & (np.abs(x - smooth_x) < 0.02 * np.ptp(x))


def holds(x: Array, y: Array) -> Mask:
    """Mark the holds: intervals in which the strain stands still, away from rest, as the stress relaxes.

    The strain counts as still where it moves at under 15 % of the run's mean rate. The stress must
    fall, from the first fifth of the interval to the last, by 1 % of its peak beyond the noise.
    """
    found, width = np.zeros(len(y), dtype=bool), max(9, len(y) // 40) | 1
    if len(y) < _DENSE_ROWS:
        return found
    drift = ndimage.morphological_gradient(ndimage.uniform_filter1d(x, 1 + width // 5), width)
    still = (drift < 0.15 * width * np.ptp(x) / len(x)) & (np.abs(x) > 0.05 * np.abs(x).max())
    still = ndimage.maximum_filter1d(still, width + width // 5)
    for (rows,) in ndimage.find_objects(ndimage.label(still)[0]):
        early, late = (np.median(part) for part in np.array_split(np.abs(y[rows]), 5)[::4])
        found[rows] = early - late > 0.01 * np.abs(y).max() + 4 * noise(y[rows])
    return found


def snap_back(x: Array, y: Array) -> Mask:
    """Mark the rows after a sudden break from which the strain gauge snaps back.

    The stress must drop at once to under a tenth of its peak, and the strain fall back by a tenth.
    Such rows would otherwise be taken for an unloading.
    """
    found, size = np.zeros(len(y), dtype=bool), np.abs(y)
    peak = int(size.argmax())
    after = size[peak + 1 + max(1, min(peak // 100, (len(y) - peak) // 2)) :]
    if peak >= 20 and len(after) and after.max() < 0.1 * size[peak]:
        found[peak + 1 :] = (x[peak:] * x[peak]).min() < 0.9 * x[peak] ** 2
    return found


def branches(x: Array) -> list[Indices]:
    """Split a run into its loading and unloading branches, and return the rows of each.

    The run is cut at the turning points of x, and where x changes sign. A reversal counts only if
    it exceeds 4 % of the range of x beyond the noise. The result is empty if the rows are in no
    order.
    """
    least_reversal = 0.04 * np.ptp(x) + 6 * noise(x)
    turns, extreme, direction = [0], 0, 0.0
    for i, value in enumerate(x.tolist()):
        change = value - x[extreme]
        if direction * change > 0:
            extreme = i
        elif abs(change) > least_reversal:
            if direction:
                turns.append(extreme)
            extreme, direction = i, np.sign(change)
    pieces = [np.arange(a, b + 1) for a, b in zip(turns, [*turns[1:], len(x) - 1], strict=True)]
    ordered = [piece for piece in pieces if len(piece) > _FEWEST_ROWS]
    if len(pieces) > 1 and sum(map(len, ordered)) < 0.9 * len(x):
        return []
    one_signed = (piece[sign * x[piece] >= 0] for piece in pieces for sign in (1, -1))
    return [rows for rows in one_signed if len(rows) > 1 and np.abs(x[rows]).max() > least_reversal]


def hysteresis(x: Array, y: Array, back_x: Array, back_y: Array) -> float:
    """Return the share of the work along (x, y) that is not recovered along (back_x, back_y).

    Both are integrated over the range of strain that they have in common.
    """
    grid = np.linspace(max(x.min(), back_x.min()), min(x.max(), back_x.max()), 200)
    there = np.interp(grid, *_sorted_by_strain(x, y))
    back = np.interp(grid, *_sorted_by_strain(back_x, back_y))
    return float(np.sum(there - back) / max(np.abs(there).sum(), 1e-300))


def failure(x: Array, y: Array) -> int:
    """Return the number of rows before the specimen fails, or all of them if it does not.

    It fails at the peak if the stress ends more than 5 % below it, and has fallen either steeply
    (with 0.7 of the secant modulus) or to less than half. Gentle softening belongs to the material.
    """
    peak = int(y.argmax())
    peak_noise = noise(y[max(peak - 30, 0) : peak + 1])
    fallen = np.flatnonzero(y[peak:] < 0.95 * y[peak] - 6 * peak_noise) + peak
    if peak < _FEWEST_ROWS or not len(fallen) or fallen[-1] < len(y) - 1 or y[peak] <= 0:
        return len(y)
    steep = (y[peak] - y[fallen]) * x[peak] > 0.7 * y[peak] * (x[fallen] - x[peak])
    return peak + 1 if steep.any() or y[-1] < 0.5 * y[peak] else len(y)


def preload(x: Array, y: Array) -> float:
    """Return the stress at zero strain, or 0 if it is within the noise or negligible.

    It is the mean of the rows at rest. In a dense curve, a parabola through the first rows replaces
    that if no row is at rest, or if the rows are noisy and the two agree. It is negligible below 3
    % of the rise of the stress over the first tenth of the strain, or up to a strain of 0.1.
    """
    x, y = _sorted_by_strain(x, y)
    at_rest, first = x <= 1e-4 * x[-1], slice(max(7, len(x) // 15))
    dense = len(x) >= 50 and x[0] < 0.01 * min(x[-1], 1)
    if len(x) < 4 or not (at_rest.any() or dense):
        return 0.0
    offset, uncertainty = float(np.mean(y[at_rest])) if at_rest.any() else 0.0, noise(y[first])
    if dense and (not at_rest.any() or uncertainty > 1e-3 * abs(offset)):
        count = int(np.clip(np.searchsorted(x, 0.05 * min(x[-1], 1)), 7, None))
        fitted = float(Polynomial.fit(x[:count], y[:count], 2)(0))
        if not at_rest.any() or abs(fitted - offset) < 3 * uncertainty:
            offset, uncertainty = fitted, uncertainty * min(3 / np.sqrt(count), 1)
    rise = abs(np.interp(0.1 * min(x[-1], 1), x, y) - offset)
    threshold = max(4 * uncertainty, 0.03 * rise, 1e-4 * np.abs(y).max())
    return offset if abs(offset) > threshold else 0.0


def slack(x: Array, y: Array) -> float:
    """Return the strain at which an initially slack specimen takes up the load, or 0 if it has no slack.

    The soft toe of a tissue is not slack: a toe goes on stiffening, whereas slack ends in a corner,
    which may be rounded.
    """
    x, y = _sorted_by_strain(x, y)
    return _cornered_start(x, y) or _rounded_start(x, y)


def _cornered_start(x: Array, y: Array) -> float:
    """Return the strain of a sharp corner between zero stress and a rising line, or 0 if there is none.

    A cubic in max(x − start, 0) is fitted to the early rows, and `start` is found by refining a
    grid. The corner is accepted if this fits clearly better than a smooth polynomial from the
    origin, and its linear term dominates.
    """
    loaded = int(np.flatnonzero(y <= 0.02 * y.max())[-1]) if y[0] <= 0.02 * y.max() else 0
    count = max(int(np.searchsorted(x, 2.5 * x[loaded])), loaded + 9)
    if loaded < 1 or len(x) < loaded + 7 or not 0 < x[loaded] < 0.5 * x[-1]:
        return 0.0
    # Under noise a corner passes for a smooth toe; but a toe would go on stiffening.
    ends = np.searchsorted(x, x[loaded] * np.array([1, 2.5, 6]))
    slopes = [
        np.polyfit(x[a:b], y[a:b], 1)[0]
        for a, b in pairwise(ends)
        if b - a > 10 and x[b - 1] > x[a]
    ]
    softens = len(slopes) == 2 and slopes[1] < slopes[0]
    sigma, x, y = noise(y[:count]), x[:count], y[:count]

    def fitted(start: float, degree: int) -> tuple[float, Array]:
        design = (np.maximum(x - start, 0) / (x[-1] - start))[:, None] ** np.arange(1, degree + 1)
        weights = np.linalg.lstsq(design, y)[0]
        return float(np.sum((design @ weights - y) ** 2)), weights

    starts = np.linspace(0, x[loaded + 1], 40)
    for _ in range(3):
        start = float(min(starts, key=lambda start: fitted(start, 3)[0]))
        starts = np.linspace(-1, 1, 21) * (starts[1] - starts[0]) + start
    cornered, weights = fitted(start, 3)
    clear = fitted(0, 3 if softens else 6)[0] > 1.05 * cornered + 30 * sigma**2
    straight = weights[0] > 0.6 * weights.sum()
    return start if clear and straight and start > max(x[1], 0.003 * min(x[-1], 1)) * 0.99 else 0.0


def _rounded_start(x: Array, y: Array) -> float:
    """Return the strain at which the steepest early tangent meets zero stress, or 0 if that is no slack.

    This is the usual toe compensation, on means over up to 100 bins. It applies only if the curve
    bears little load up to that strain, and softens again after its steepest part.
    """
    if len(x) < 100:
        return 0.0
    count = min(len(x) // 3, 100)
    mean_x, mean_y = (np.array([part.mean() for part in np.array_split(v, count)]) for v in (x, y))
    if not (np.diff(mean_x) > 0).all() or mean_x[0] > 0.02 * mean_x[-1]:
        return 0.0
    slope, margin = np.gradient(mean_y, mean_x), 3 * noise(y) * np.sqrt(count / len(x))
    least_slope = slope - margin / np.gradient(mean_x)
    steepest = int(least_slope[: max(int((mean_y > 0.5 * mean_y.max()).argmax()), 1)].argmax())
    later, least_slope = slope[2 * steepest : 4 * steepest + 1], least_slope[steepest]
    if steepest < 2 or not len(later) or mean_y[steepest] > 0.25 * mean_y.max():
        return 0.0
    start = float(mean_x[steepest] - mean_y[steepest] / slope[steepest]) if least_slope > 0 else 0.0
    idle = start > 0 and abs(np.interp(start, mean_x, mean_y)) + margin < 0.3 * start * least_slope
    return start if idle and later.mean() < 0.9 * least_slope else 0.0


def permanent_set(x: Array, y: Array) -> float:
    """Return the strain at which a reloaded specimen is free of stress, or 0 if that is the origin.

    It is the zero of a line through the first rows that bear load.
    """
    x, y = _sorted_by_strain(x, y)
    bearing = len(y) - int((y[::-1] <= 0).argmax()) if y.min() <= 0 else 0
    near = slice(bearing, bearing + max(3, len(x) // 20))
    if len(np.unique(x[near])) < 3 or (bearing and y.min() > -4 * noise(y) - 0.01 * y.max()):
        return 0.0
    slope, offset = np.polyfit(x[near], y[near], 1)
    start = float(-offset / slope) if slope > 0 else 0.0
    return start if start > 0.01 * x[-1] and abs(x[bearing] - start) < 0.05 * x[-1] else 0.0


def _sorted_by_strain(x: Array, y: Array) -> tuple[Array, Array]:
    order = np.argsort(x, kind="stable")
    return x[order], y[order]
