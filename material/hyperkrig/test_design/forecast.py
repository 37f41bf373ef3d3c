"""What training would learn from more data, to first order around the model."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular

from hyperkrig.experiments.data import Data
from hyperkrig.experiments.specimens import Specimens
from hyperkrig.mechanics.tensors import Array
from hyperkrig.models.energy import EnergyModel
from hyperkrig.models.inputs import Inputs
from hyperkrig.models.model import is_isochoric
from hyperkrig.models.narrowing import narrowed
from hyperkrig.training.measurements import Settled
from hyperkrig.training.observations import Rows
from hyperkrig.training.parametric.curves import Readings


@dataclass(frozen=True)
class Forecast:
    model: EnergyModel

    def variance_after(self, results: Array, curve: Data) -> float:
        """The summed variance of results (k, doubts), once the model is trained on this curve too."""
        rows = self._rows(curve)
        if not self._from_forms:
            weights = np.sqrt(rows.share)[np.nonzero(rows.used)[0], None] / self._noise
            measured = weights * rows.design(self.model.basis, self._learnable)
            return float(np.sum(narrowed(results, measured) ** 2))
        measured = solve_triangular(
            np.linalg.cholesky(self._errors(curve, rows)),
            rows.design(self.model.basis, self._learnable),
            lower=True,
        )
        # Training leaves more doubt on a tested curve than its errors explain, since the material
        # may lean away from the forms. It will leave as much on this one as on those it has.
        lasting = max(self._level_variance - np.sum(narrowed(self._level(rows), measured) ** 2), 0)
        scalings = self._scalings
        by_level = results @ scalings / (scalings @ scalings + 1e-300)
        return float(np.sum(narrowed(results, measured) ** 2) + lasting * by_level @ by_level)

    def of_states(self, C: Array) -> Array:
        """(n, r, doubts), for the whole stress at each state, scaled to an error of one."""
        rows = self._rows(Data(C=C, S=0 * C))
        width = rows.used.sum(axis=1).max()
        slopes = self.model.basis.slopes(rows.y.T, rows.directions[:, :width])
        measured = slopes.reshape(-1, slopes.shape[2]) @ self._learnable
        return measured.reshape(len(C), width, -1) / self._noise

    def _rows(self, data: Data) -> Rows:
        return Rows.of(data, self._inputs, is_isochoric(self.model))

    @cached_property
    def _inputs(self) -> Inputs:
        return Inputs(self.model.symmetry, self.model.extras)

    @property
    def _noise(self) -> float:
        return max(float(self.model.info["noise"]), float(self.model.posterior.misfit), 1e-100)

    @property
    def _from_forms(self) -> bool:
        return self.model.info.get("prior") == "forms"

    def _errors(self, curve: Data, rows: Rows) -> Array:
        """The covariance of one specimen's readings, with errors as large as training found them."""
        info, run = self.model.info, np.zeros(len(curve), dtype=np.int64)
        readings = Readings(curve, run, Specimens([np.arange(len(curve))], run[:1], np.ones(1)))
        kinds = readings.errors(rows.values, rows)
        own = [np.exp(info["hyperparameters"].get(kind, -np.inf)) * kinds[kind] for kind in kinds]
        return np.sum([*own, info["scatter"] ** 2 * kinds["specimen"]], axis=0)

    def _level(self, rows: Rows) -> Array:
        """The sensitivity of a test's overall stress, over that stress."""
        posterior, design = self.model.posterior, rows.design(self.model.basis, None)
        stress = design @ posterior.mean
        return stress @ design @ posterior.factor / (stress @ stress + 1e-300)

    @cached_property
    def _level_variance(self) -> float:
        """Of the overall stress of a typical test in the model's data."""
        model = self.model
        tests = (model.data[own[:: 1 + len(own) // 40]] for own in Specimens.of(model.data).tests)
        settled = (Settled.by(model, test, is_isochoric(model)) for test in tests)
        return float(np.median([np.sum(self._level(self._rows(test)) ** 2) for test in settled]))

    @cached_property
    def _scalings(self) -> Array:
        """For each doubt that only scales the model, as that of the next specimen does: by what share."""
        mean, factor = self.model.posterior.mean, self.model.posterior.factor
        shares = mean @ factor / (mean @ mean)
        only = shares**2 * (mean @ mean) > (1 - 1e-12) * np.sum(factor**2, axis=0)
        return shares * (only & self._from_forms)

    @cached_property
    def _learnable(self) -> Array:
        return self.model.posterior.factor * (self._scalings == 0)
