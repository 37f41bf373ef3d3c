"""A comparison of a script's strain rates and elapsed time with those of its model's tests."""

from mpi4py import MPI

import numpy as np

from hyperkrig_fem.material.points import QuadraturePoints
from hyperkrig_fem.runtime.arrays import Array
from hyperkrig_fem.runtime.collective import reduced

_FAR = 10.0
"""The factor beyond the tested times from which a history counts as untested."""
_LEAST_CHANGE = 1e-3
"""A step that changes the strain by a smaller share of its peak is no sign of a fast rate."""


class TimeScales:
    """The elapsed time and the strain of a history, as of its last commit."""

    def __init__(self, points: QuadraturePoints) -> None:
        self._points, self._elapsed, self._peak = points, 0.0, 0.0
        self._strain: Array = np.zeros(())

    def commit(self, strain: Array) -> None:
        """Take note of the step of `points.dt` that has led to this strain."""
        self._elapsed += self._points.dt
        self._strain, self._peak = strain, max(self._peak, np.abs(strain).max(initial=0))

    def untested(self, strain: Array) -> str | None:
        """Return a message if the step of `points.dt` to this strain is far from the tests. Collective.

        The step's time scale is the time that its fastest point would take to reach the peak strain.
        """
        points = self._points
        shortest, longest = getattr(points.model, "tested_times", (0.0, np.inf))
        tested = f"but the model's tests show only times from {shortest:.3g} to {longest:.3g} s."
        advice = "Check that dt is in seconds, and see the bands of model.curve_std at such times."
        if (elapsed := self._elapsed + points.dt) > _FAR * longest:
            return f"The history has lasted {elapsed:.3g} s, {tested} {advice}"
        own = np.abs(strain).max(initial=self._peak), np.abs(strain - self._strain).max(initial=0)
        peak, change = reduced(points.mesh.comm, own, MPI.MAX)
        if change > _LEAST_CHANGE * peak and (scale := points.dt * peak / change) < shortest / _FAR:
            return (
                f"At this step's rate the whole strain would take {scale:.3g} s, {tested} {advice}"
            )
        return None
