"""Finding a curve's branches, its failure, its preload and its slack.

Each takes the strain x and the nominal stress y of one run. Those of one branch are in the order of
loading, with the sign that makes both positive.
"""

from itertools import pairwise

import numpy as np
from numpy.polynomial import Polynomial

from hyperkrig.mechanics.tensors import Array, Indices

_FEWEST = 3


def noise(y: Array) -> float:
    """The standard deviation of single readings, from differences that a smooth curve hardly has."""
    return float(np.median(np.abs(np.diff(y, 3))) / 0.6745 / np.sqrt(20)) if len(y) > 5 else 0.0


def branches(x: Array) -> list[Indices]:
    """The rows between turning points of x, also cut where x passes rest. Empty if in no order."""
    least = 0.04 * np.ptp(x) + 6 * noise(x)
    turns, extreme, rising = [0], 0, 0.0
    for i, value in enumerate(x.tolist()):
        change = value - x[extreme]
        if rising * change > 0:
            extreme = i
        elif abs(change) > least:
            turns += [extreme] * bool(rising)
            extreme, rising = i, np.sign(change)
    pieces = [np.arange(a, b + 1) for a, b in zip(turns, [*turns[1:], len(x) - 1], strict=True)]
    ordered = [piece for piece in pieces if len(piece) > _FEWEST]
    if len(pieces) > 1 and sum(map(len, ordered)) < 0.9 * len(x):
        return []
    sides = (piece[sign * x[piece] >= 0] for piece in pieces for sign in (1, -1))
    return [rows for rows in sides if len(rows) > 1 and np.abs(x[rows]).max() > least]


def loop(x: Array, y: Array, back_x: Array, back_y: Array) -> float:
    """The share of the work of loading that unloading does not give back, where both were measured."""
    grid = np.linspace(max(x.min(), back_x.min()), min(x.max(), back_x.max()), 200)
    there, back = (np.interp(grid, *_rising(*pair)) for pair in ((x, y), (back_x, back_y)))
    return float(np.sum(there - back) / max(np.abs(there).sum(), 1e-300))


def failure(x: Array, y: Array) -> int:
    """How many rows come before the specimen fails: all, unless the stress falls steeply at the end."""
    peak = int(y.argmax())
    around = noise(y[max(peak - 30, 0) : peak + 1])
    fallen = np.flatnonzero(y[peak:] < 0.95 * y[peak] - 6 * around) + peak
    if peak < _FEWEST or not len(fallen) or fallen[-1] < len(y) - 1 or y[peak] <= 0:
        return len(y)
    steep = (y[peak] - y[fallen]) * x[peak] > 0.7 * y[peak] * (x[fallen] - x[peak])
    return peak + 1 if steep.any() or y[-1] < 0.5 * y[peak] else len(y)


def preload(x: Array, y: Array) -> float:
    """The stress at rest, or 0 if that is noise or too small to bend the modulus."""
    x, y = _rising(x, y)
    at_rest, first = x <= 1e-4 * x[-1], slice(max(7, len(x) // 15))
    dense = len(x) >= 50 and x[0] < 0.01 * min(x[-1], 1)
    if len(x) < 4 or not (at_rest.any() or dense):
        return 0.0
    offset, doubt = float(np.mean(y[at_rest])) if at_rest.any() else 0.0, noise(y[first])
    if dense and (not at_rest.any() or doubt > 1e-3 * abs(offset)):
        count = int(np.clip(np.searchsorted(x, 0.05 * min(x[-1], 1)), 7, None))
        fitted = float(Polynomial.fit(x[:count], y[:count], 2)(0))
        if not at_rest.any() or abs(fitted - offset) < 3 * doubt:
            offset, doubt = fitted, doubt * min(3 / np.sqrt(count), 1)
    rise = abs(np.interp(0.1 * min(x[-1], 1), x, y) - offset)
    return offset if abs(offset) > max(4 * doubt, 0.03 * rise, 1e-4 * np.abs(y).max()) else 0.0


def slack(x: Array, y: Array) -> float:
    """The strain at which a specimen that bore nothing at first takes up the load; or 0.

    The soft toe of a tissue is no slack: it goes on stiffening, whereas slack ends in a corner.
    """
    x, y = _rising(x, y)
    return _cornered_start(x, y) or _rounded_start(x, y)


def _cornered_start(x: Array, y: Array) -> float:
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
    doubt, x, y = noise(y[:count]), x[:count], y[:count]

    def fitted(start: float, degree: int) -> tuple[float, Array]:
        design = (np.maximum(x - start, 0) / (x[-1] - start))[:, None] ** np.arange(1, degree + 1)
        weights = np.linalg.lstsq(design, y)[0]
        return float(np.sum((design @ weights - y) ** 2)), weights

    starts = np.linspace(0, x[loaded + 1], 40)
    for _ in range(3):
        start = float(min(starts, key=lambda start: fitted(start, 3)[0]))
        starts = np.linspace(-1, 1, 21) * (starts[1] - starts[0]) + start
    cornered, weights = fitted(start, 3)
    clear = fitted(0, 3 if softens else 6)[0] > 1.05 * cornered + 30 * doubt**2
    straight = weights[0] > 0.6 * weights.sum()
    return start if clear and straight and start > max(x[1], 0.003 * min(x[-1], 1)) * 0.99 else 0.0


def _rounded_start(x: Array, y: Array) -> float:
    """Where the steepest tangent meets zero, if the curve is soft at first and softens again after."""
    if len(x) < 100:
        return 0.0
    count = min(len(x) // 3, 100)
    at, mean = (np.array([part.mean() for part in np.array_split(v, count)]) for v in (x, y))
    if not (np.diff(at) > 0).all() or at[0] > 0.02 * at[-1]:
        return 0.0
    slope, doubt = np.gradient(mean, at), 3 * noise(y) * np.sqrt(count / len(x))
    least = slope - doubt / np.gradient(at)
    steepest = int(least[: max(int((mean > 0.5 * mean.max()).argmax()), 1)].argmax())
    later, least = slope[2 * steepest : 4 * steepest + 1], least[steepest]
    if steepest < 2 or not len(later) or mean[steepest] > 0.25 * mean.max():
        return 0.0
    start = float(at[steepest] - mean[steepest] / slope[steepest]) if least > 0 else 0.0
    idle = start > 0 and abs(np.interp(start, at, mean)) + doubt < 0.3 * start * least
    return start if idle and later.mean() < 0.9 * least else 0.0


def permanent_set(x: Array, y: Array) -> float:
    """The strain at which a specimen that was loaded before is free of stress; or 0."""
    x, y = _rising(x, y)
    bearing = len(y) - int((y[::-1] <= 0).argmax()) if y.min() <= 0 else 0
    near = slice(bearing, bearing + max(3, len(x) // 20))
    if len(np.unique(x[near])) < 3 or (bearing and y.min() > -4 * noise(y) - 0.01 * y.max()):
        return 0.0
    slope, offset = np.polyfit(x[near], y[near], 1)
    start = float(-offset / slope) if slope > 0 else 0.0
    return start if start > 0.01 * x[-1] and abs(x[bearing] - start) < 0.05 * x[-1] else 0.0


def _rising(x: Array, y: Array) -> tuple[Array, Array]:
    order = np.argsort(x, kind="stable")
    return x[order], y[order]
