"""A comparison of a script's strain rates and elapsed time with those of its model's tests."""

from mpi4py import MPI

import numpy as np

import hyperkrig as hk
from hyperkrig_fem.material.points import QuadraturePoints
from hyperkrig_fem.runtime.arrays import Array
from hyperkrig_fem.runtime.collective import reduced

_FAR = 10.0
"""The factor beyond the tested times from which a history counts as untested."""
_LEAST_CHANGE = 1e-6
"""A step that changes the strain by a smaller share of its peak may be only Newton's error."""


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

        As in `tested_times`, a rate's time scale is the time for a twentieth of the tests' strain. In a
        vibration that is smaller than that, it is the time for the amplitude.
        """
        points, model = self._points, self._points.model
        assert isinstance(model, hk.Model)
        shortest, longest = getattr(model, "tested_times", (0.0, np.inf))
        tested = f"but the model's tests show only times from {shortest:.3g} to {longest:.3g} s."
        advice = "Check that dt is in seconds, and see the bands of model.curve_std at such times."
        if (elapsed := self._elapsed + points.dt) > _FAR * longest:
            return f"The history has lasted {elapsed:.3g} s, {tested} {advice}"
        own = (
            np.abs(strain).max(initial=0),
            np.abs(strain - self._strain).max(initial=0),
            self._peak,
        )
        now, change, peak = reduced(points.mesh.comm, own, MPI.MAX)
        span = np.abs(model.data.C - np.eye(3)).max() / 2 / 20
        span = min(span, peak) if now < peak else span
        if change > _LEAST_CHANGE * peak and (scale := points.dt * span / change) < shortest / _FAR:
            return f"The strain rate has a time scale of {scale:.3g} s, {tested} {advice}"
        return None
