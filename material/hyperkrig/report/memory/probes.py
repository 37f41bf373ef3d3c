"""Histories that nobody ran, made from the model's own tests, in which its band is read."""

import numpy as np

from hyperkrig.experiments.data import Data, joined
from hyperkrig.mechanics.tensors import Array, Indices
from hyperkrig.models.model import Model
from hyperkrig.report.history import History

_ROWS = 45
"""The most rows of a probe's loading."""


def furthest(model: Model) -> History | None:
    """Return the training history with the largest strain, or None if there are only DMA tables."""
    return max(History.all_of(model.data), key=lambda history: history.peak, default=None)


def first_loading(history: History) -> Indices:
    """Return some of the rows at which the strain is at a new high, up to its largest."""
    x = history.strain * np.sign(history.strain[np.abs(history.strain).argmax()])
    rows = np.flatnonzero(np.diff(np.maximum.accumulate(x.clip(0)), prepend=0) > 0)
    return rows[np.unique(np.searchsorted(x[rows], np.linspace(0, x[rows[-1]], _ROWS)))]


def replayed(history: History, rows: Indices, time: Array | float) -> Data:
    """Return these rows of a history, after a row at rest at time zero. A time of NaN is relaxed."""
    probe = history.data[np.append(rows[0], rows)]
    probe.F[0] = probe.C[0] = np.eye(3)
    probe.time = np.append(0 * np.ravel(time)[0], time + np.zeros(len(rows)))
    return probe


def ramp(history: History, rate: float) -> Data:
    """Return the first loading of a history at another strain per second. With NaN it is relaxed."""
    rows = first_loading(history)
    return replayed(history, rows, np.abs(history.strain[rows]) / rate)


def relaxation(history: History, times: Array) -> Data:
    """Return a sudden step to a history's largest strain, which is held. Its last rows are at these times."""
    rows = first_loading(history)
    rise = np.abs(history.strain[rows]) / history.peak * times[0] / 10
    return replayed(history, np.append(rows, np.full(len(times), rows[-1])), np.append(rise, times))


def growing_cycles(history: History) -> Data:
    """Return relaxed cycles to a third, two thirds and all of a history's largest strain."""
    rows = first_loading(history)
    tops = (rows[: max(len(rows) * k // 3, 1)] for k in (1, 2, 3))
    return joined([replayed(history, top, np.nan)[::way] for top in tops for way in (1, -1)])
