"""A model's predictions along whole histories and for DMA tables, row by row."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hyperkrig.experiments.data import Data, joined
from hyperkrig.mechanics.tensors import Array, Indices, cauchy_green, to_voigt
from hyperkrig.models.material import States
from hyperkrig.models.memory.model import MemoryModel
from hyperkrig.models.memory.response import Gauges
from hyperkrig.models.model import Model, deviation, is_isochoric
from hyperkrig.training.memory.observations import HistoryObservations

LOSS = 9
"""The column of a DMA table's loss, after the nine of the stress."""


@dataclass(frozen=True)
class Followed:
    """Tests that a model has followed, each from a virgin specimen. The arrays are (rows, 10)."""

    data: Data
    """The tests' rows, with the lateral stretches that the model has in them."""
    tests: list[Indices]
    """The rows of each test."""
    measured: Array
    predicted: Array
    deviation: Array

    @classmethod
    def of(cls, model: Model, tests: Sequence[Data], deviations: bool = True) -> "Followed":
        """Follow histories or DMA tables. Without `deviations`, those are left at zero."""
        observed, data = HistoryObservations.of(tests, model, is_isochoric(model)), joined(tests)
        gauges, firsts = observed.gauges, np.cumsum([0, *map(len, tests)])
        data.F = gauges.path.F[gauges.path.rows]
        data.C = cauchy_green(data.F)
        arrays, at = np.zeros((3, len(data), LOSS + 1)), firsts[observed.test] + observed.row
        arrays[0, at, observed.component] = observed.values
        for k in range(1 + deviations):
            arrays[1 + k, at, observed.component] = _readings(model, gauges, bool(k))
        return cls(data, np.split(np.arange(len(data)), firsts[1:-1]), *arrays)

    def band(self, rows: slice = slice(None)) -> float:
        """Return the half-width of the 95 % band over some rows, relative to the stress."""
        size = max(np.linalg.norm(self.predicted[rows]), 1e-300)
        return float(1.96 * np.linalg.norm(self.deviation[rows]) / size)


def _readings(model: Model, gauges: Gauges, deviations: bool) -> Array:
    """Return what the gauges read, or the standard deviations. An elastic model has no loss."""
    if isinstance(model, MemoryModel):
        return model.along(gauges, deviations)
    C, operator = cauchy_green(gauges.path.F[gauges.state]), gauges.operator
    if gauges.omega is not None:
        operator = operator * (gauges.omega >= 0)[:, None]
    if deviations:
        return deviation(model, States.of(model.symmetry, C), operator[:, None])[:, 0]
    return np.sum(operator * to_voigt(model.stress(C)), axis=1)
