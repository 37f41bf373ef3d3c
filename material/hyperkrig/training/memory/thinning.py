"""Replacing a history of many rows by fewer that follow it, with less noise."""

import heapq

import numpy as np
from scipy.linalg import solveh_banded

from hyperkrig.experiments.data import Data
from hyperkrig.mechanics.tensors import Array, Indices, cauchy_green


def thinned_history(data: Data, most: int) -> Data:
    """Return at most so many rows of one history: the knots of a linear spline fitted to all of it."""
    if len(data) <= most:
        return data
    timed = np.isfinite(data.time).all()
    t = data.time if timed else np.arange(float(len(data)))
    t = t + np.arange(len(t)) * 1e-12 * max(np.ptp(t), 1e-12)  # Rows may share a time.
    strain, stress = (data.F - np.eye(3)).reshape(-1, 9), data.stress.reshape(-1, 9)
    complete = ~np.isnan(stress).any(axis=0)
    signals = np.hstack(
        [x / max(np.abs(x).max(initial=0), 1e-300) for x in (strain, stress[:, complete])]
    )
    knots = _knots(t, signals[:, np.ptp(signals, axis=0) > 0], most)
    own = data[knots]
    own.stress.reshape(-1, 9)[:, complete] = _spline_fit(t, knots, stress[:, complete])
    # Only noise is taken out of the strain. So a smooth history keeps its states, and its volumes.
    if _roughness(t, strain) > 1e-4 * np.abs(strain).max():
        F = np.eye(3) + _spline_fit(t, knots, strain).reshape(-1, 3, 3)
        volume = _spline_fit(t, knots, np.linalg.det(data.F)[:, None])[:, 0]
        own.F = F * np.cbrt(volume / np.linalg.det(F))[:, None, None]
        own.C = cauchy_green(own.F)
    return own


def _roughness(t: Array, values: Array) -> float:
    """Return the median distance of a row from the straight line between its neighbours."""
    share = ((t[1:-1] - t[:-2]) / (t[2:] - t[:-2]))[:, None]
    return float(
        np.median(
            np.abs(values[1:-1] - values[:-2] - share * (values[2:] - values[:-2])).max(axis=1)
        )
    )


def _knots(t: Array, signals: Array, count: int) -> Indices:
    """Choose rows as Ramer, Douglas and Peucker do: cut the piece that is furthest from straight, in turn.

    A piece counts by its largest bend beyond what noise gives, and a little by its length. So corners and the
    starts of holds get knots, and straight ramps get some too.
    """
    noise = 5 * _roughness(t, signals)

    def piece(a: int, b: int) -> tuple[float, int, int, int]:
        rise = signals[b] - signals[a]
        chord = signals[a] + ((t[a + 1 : b] - t[a]) / (t[b] - t[a]))[:, None] * rise
        bend = np.abs(signals[a + 1 : b] - chord).max(axis=1)
        excess = max(bend.max() - noise, 0)
        cut = a + 1 + int(bend.argmax()) if excess else (a + b) // 2
        return -(excess + 0.1 * np.abs(rise).max() ** 2 + 0.01 * (b - a) / len(t)), a, cut, b

    knots, pieces = [0, len(t) - 1], [piece(0, len(t) - 1)]
    while len(knots) < count:
        _, a, cut, b = heapq.heappop(pieces)
        knots.append(cut)
        for ends in ((a, cut), (cut, b)):
            if ends[1] - ends[0] > 1:
                heapq.heappush(pieces, piece(*ends))
    return np.sort(knots)


def _spline_fit(t: Array, knots: Indices, values: Array) -> Array:
    """Return the values at the knots of the least-squares linear spline through the columns of `values`."""
    piece = np.minimum(np.searchsorted(knots, np.arange(len(t)), side="right") - 1, len(knots) - 2)
    right = (t - t[knots][piece]) / np.diff(t[knots])[piece]
    band, sums = np.zeros((2, len(knots))), np.zeros((len(knots), values.shape[1]))
    np.add.at(band[0], piece + 1, right * (1 - right))
    for knot, hat in ((piece, 1 - right), (piece + 1, right)):
        np.add.at(band[1], knot, hat**2)
        np.add.at(sums, knot, hat[:, None] * values)
    return solveh_banded(band, sums)
