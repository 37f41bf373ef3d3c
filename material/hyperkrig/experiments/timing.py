"""The times of a test that ran at a constant rate of strain."""

import numpy as np
from scipy.optimize import isotonic_regression

from hyperkrig.errors import InputError
from hyperkrig.experiments.cleaning import holds, rates
from hyperkrig.experiments.cleaning.cycles import turning_points
from hyperkrig.experiments.cleaning.run import Run
from hyperkrig.experiments.cleaning.series import Series
from hyperkrig.experiments.data import Data
from hyperkrig.experiments.histories import histories
from hyperkrig.mechanics.tensors import Array

_SAME_RATE = 1.2
"""A stated rate agrees with a column of time if their ratio is below this."""
_LONGEST_PAUSE = 0.05
"""A hold with less than this share of the rows is the machine's pause at a reversal."""


def times_at_rate(curve: Data, rate: float) -> Array:
    """Return the times of a curve's rows: the path of its strain over the rate, for each specimen.

    If the curve has times already, they are checked against the rate and returned.
    """
    if np.isfinite(curve.time).any():
        _require_rate(curve[np.isfinite(curve.time)], rate)
        return curve.time
    time = np.empty(len(curve))
    for rows in histories(curve):
        run = Run("", curve[rows], ())
        _refuse_holds(run)
        strain = run.test.amount(run.data.F)
        # A curve that starts a little late came from rest. One that starts far out continues another.
        lead = abs(strain[0]) if abs(strain[0]) < np.abs(strain).max() / 2 else 0.0
        time[rows] = (lead + path_length(run.x)) / rate
    return time


def path_length(x: Array) -> Array:
    """Return how far a strain has travelled at each row. Each branch is made monotonic, against noise."""
    least_reversal = min(10 * Series(x, x).jitter, 0.2 * np.ptp(x))
    turns, path = turning_points(x, least_reversal), np.zeros(len(x))
    for first, last in zip(turns, [*turns[1:], len(x) - 1], strict=True):
        branch = x[first : last + 1] * (1 if x[last] >= x[first] else -1)
        fit = isotonic_regression(branch)
        # Rows that the fit pools share one value. That value belongs to the middle of them.
        middles = (fit.blocks[:-1] + fit.blocks[1:] - 1) / 2
        smooth = np.interp(np.arange(len(branch)), middles, fit.x[fit.blocks[:-1]])
        travel = smooth if least_reversal else branch
        path[first : last + 1] = path[first] + travel - travel[0]
    return path


def _require_rate(curve: Data, rate: float) -> None:
    found = rates.strain_rate(path_length(Run("", curve, ()).x), curve.time)
    if not 1 / _SAME_RATE < found / rate < _SAME_RATE:
        shown = f"{found:.3g} per second" if np.isfinite(found) else "no rate"
        raise InputError(
            f"`rate` is {rate:g}, but its column of time gives {shown}. Leave `rate` out, or skip "
            "that column with `columns`."
        )


def _refuse_holds(run: Run) -> None:
    """Refuse a curve in which the strain stands still, since no rate says for how long."""
    rows = np.arange(len(run.x))
    found = holds.find_holds(run, rows) if run.components and len(rows) > 3 else []
    held = [hold for hold in found if hold.relaxes and len(hold.rows) >= 8]
    if sum(len(hold.rows) for hold in held) > _LONGEST_PAUSE * len(rows) or not np.ptp(run.x):
        raise InputError(
            f"the strain is held at {run.describe(held[0].strain if held else run.x[0])}, and `rate` "
            "does not say for how long. Give the file a column of time."
        )
