"""The strain that is left at zero stress after unloading, in the data and in the model."""

from collections.abc import Iterator

import numpy as np

from hyperkrig.display import Line, percent
from hyperkrig.experiments.data import Data
from hyperkrig.mechanics.tensors import Array, Indices, cauchy_green
from hyperkrig.models.model import Model
from hyperkrig.report.following import Followed
from hyperkrig.report.history import History
from hyperkrig.report.scores import HELD_OUT, TRAINING, Score

_UNLOADED = 0.03
"""An unloading that ends below this share of its first stress has reached zero stress."""
_MISSED, _MISSED_SHARE = 0.03, 0.4
"""A set is missed if the model's falls short by this share of the largest strain, and by this of itself."""


def on_permanent_set(model: Model, scores: list[Score]) -> Iterator[Line]:
    """Yield a warning on the test whose set the model misses most, if it misses any."""
    missed = []
    for score in (own for own in scores if own.role in (TRAINING, HELD_OUT) and not own.is_table):
        for history in (History(score.data[rows]) for rows in score.tests):
            sets = [(_set(history.strain[r], history.stress[r]), r) for r in history.unloadings]
            measured, rows = max(sets, key=lambda own: own[0], default=(0.0, np.arange(0)))
            if measured > _MISSED * history.peak:
                predicted = _predicted_set(model, history, rows)
                if measured - predicted > max(_MISSED * history.peak, _MISSED_SHARE * measured):
                    missed.append((measured - predicted, measured, predicted, score.name))
    if missed:
        _, measured, predicted, name = max(missed)
        left = f"only {percent(predicted)}" if predicted > 1e-3 else "none"
        yield (
            False,
            f"A permanent set that the model cannot follow: {name} keeps a strain of {percent(measured)} "
            f"at zero stress, and the model {left}. The model always returns to its first shape, so it "
            "is too stiff near the end of an unloading.",
        )


def _set(strain: Array, stress: Array) -> float:
    """Return the size of the strain at which an unloading reaches zero stress, or 0 if it does not."""
    x, y = np.sign(strain[0]) * strain, np.sign(strain[0]) * stress
    if y[0] <= 0 or y.min() > _UNLOADED * y[0]:
        return 0.0
    if y.min() > 0:  # The last rows are extended to zero. A slack specimen's stay just above it.
        last = int(np.argmax(y <= _UNLOADED * y[0]))
        before = int(np.flatnonzero(y[:last] > 2 * _UNLOADED * y[0])[-1])
    else:
        last = int(np.argmax(y <= 0))
        before = last - 1
    return max(float(x[last] - y[last] * (x[before] - x[last]) / (y[before] - y[last])), 0.0)


def _predicted_set(model: Model, history: History, unloading: Indices) -> float:
    """Return the model's set in one unloading, which is continued to rest at its mean rate."""
    done = history.data[: unloading[-1] + 1]
    probe = History(done + _to_rest(history, unloading))
    stress = Followed.of(model, [probe.data], deviations=False).predicted[:, history.component]
    return _set(probe.strain[unloading[0] :], stress[unloading[0] :])


def _to_rest(history: History, unloading: Indices) -> Data:
    """Return rows that lead from the end of an unloading to the undeformed state."""
    share = np.linspace(1, 0, 21)[1:]
    rest, x = history.data[np.full(len(share), unloading[-1])], history.strain[unloading]
    volume = np.linalg.det(rest.F) ** share
    rest.F = np.eye(3) + share[:, None, None] * (rest.F - np.eye(3))
    rest.F *= np.cbrt(volume / np.linalg.det(rest.F))[:, None, None]
    rest.C = cauchy_green(rest.F)
    rest.time += (1 - share) * abs(x[-1]) / np.ptp(x) * np.ptp(history.data.time[unloading])
    return rest
