"""The few directions of a posterior that hold nearly all of its uncertainty, whatever the history.

A job follows each direction with one more solve for each step, so they should be few. They are the
principal components of the stress's sensitivity along a set of standard histories.
"""

import numpy as np

from hyperkrig.mechanics.measures import stress_operator
from hyperkrig.mechanics.tensors import Array, spectral
from hyperkrig.models.memory.paths import LoadPath
from hyperkrig.models.memory.response import Gauges

_AMOUNTS = np.array([0.5, 1, 1, 1, 0.4, 0.05, 0.05, 0.6])
_SPANS = np.array([0.5, 0.5, 1, 30, 0.6, 0.35, 3, 0.55])
"""A history: load, hold, unload, wait and reload. Each is a share of the peak strain, with its time."""
_SCALES = (0.01, 0.05, 0.15, 0.4, 1.0, 1.4)
"""The peak strains, as multiples of the data's."""
_HISTORIES = 96


def standard_histories(C: Array, times: Array, isochoric: bool) -> Gauges:
    """Return gauges of the Cauchy stress along histories towards the states C, over these time scales."""
    random, paths = np.random.default_rng(0), []
    logs = spectral(np.log, C[random.integers(len(C), size=_HISTORIES)]) / 2
    for k, strain in enumerate(logs):
        F = spectral(np.exp, _SCALES[k % len(_SCALES)] * _AMOUNTS[:, None, None] * strain)
        scale = np.exp(random.uniform(*np.log(times))) if times.all() else 1.0
        paths.append(LoadPath.through(None, F, scale * np.cumsum(_SPANS), 0.1))
    path = LoadPath.joined(paths)
    operator = stress_operator(path.F[path.rows], "cauchy")
    if isochoric:
        operator[:, ::4] -= operator[:, ::4].mean(axis=1, keepdims=True)
    return Gauges(path, np.repeat(path.rows, 6), operator[:, [0, 4, 8, 5, 2, 1]].reshape(-1, 6))
