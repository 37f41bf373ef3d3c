"""What training would learn from more data, to first order around the model.

The model's weights are mean + L ξ. Results and new observations are then both linear in ξ, so the
results' variance after the observations follows by Gaussian conditioning, whatever their values.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular

from hyperkrig.experiments.data import Data
from hyperkrig.experiments.specimens import Specimens
from hyperkrig.mechanics.tensors import Array
from hyperkrig.models.energy import EnergyModel
from hyperkrig.models.inputs import Inputs
from hyperkrig.models.narrowing import narrowed
from hyperkrig.models.posterior import FactorBlock
from hyperkrig.training.measurements import TractionFreeData
from hyperkrig.training.observations import LinearObservations, StressObservations


@dataclass(frozen=True)
class Forecast:
    """The effect of planned observations on one model, if they have the noise that its data had."""

    model: EnergyModel

    def variance_after(self, results: Array, planned: LinearObservations) -> float:
        """Return the summed variance of some results, once the model is trained on `planned` too.

        `results` (k, columns) is from `Model.sensitivity`. The planned values are the expected ones.
        """
        design = planned.design_matrix(self.model.basis) @ self._learnable
        if self.model.settings.prior != "parametric":
            scale = np.sqrt(planned.weight) / planned.noise_scale / self._noise
            return float(np.sum(narrowed(results, scale[planned.measurement, None] * design) ** 2))
        noise, units = self.model.noise, planned.error_covariances(planned.values)
        errors = [noise.variances.get(kind, 0.0) * unit for kind, unit in units.items()]
        covariance = np.sum([*errors, noise.scatter**2 * units["specimen"]], axis=0)
        white = solve_triangular(np.linalg.cholesky(covariance), design, lower=True)
        # Training leaves more uncertainty on a tested curve than its errors explain, since the material
        # may depart from the energy terms. It will leave as much on this curve as on those it has.
        # The excess is taken as a factor on the whole energy, like that of a new specimen.
        lasting = max(self._level_variance - np.sum(narrowed(self._level(planned), white) ** 2), 0)
        by_level = results @ self._specimen / (self._specimen @ self._specimen + 1e-300)
        return float(np.sum(narrowed(results, white) ** 2) + lasting * by_level @ by_level)

    def of_states(self, C: Array) -> Array:
        """Return how the whole stress at each state depends on ξ, over its noise, (n, r, columns)."""
        planned = self.observations(Data(C=C, S=0 * C))
        width = planned.used.sum(axis=1).max()
        response = planned.response(self.model.basis)[:, :width]
        white = response.reshape(-1, response.shape[2]) @ self._learnable
        return white.reshape(len(C), width, -1) / self._noise

    def observations(self, data: Data) -> StressObservations:
        """Return the observations that these data, of one specimen, would be for the model."""
        return StressObservations.of(data, self._inputs, self.model.settings.incompressible)

    @cached_property
    def _inputs(self) -> Inputs:
        return Inputs(self.model.symmetry, self.model.extras)

    @property
    def _noise(self) -> float:
        """The noise of one stress value. It is no less than what the basis cannot follow."""
        return max(self.model.noise.std, self.model.posterior.misfit, 1e-100)

    def _level(self, test: LinearObservations) -> Array:
        """Return how a test's level, the best-fitting factor on all its stresses, depends on ξ."""
        posterior, design = self.model.posterior, test.design_matrix(self.model.basis)
        stress = design @ posterior.mean
        return stress @ design @ posterior.factor / (stress @ stress + 1e-300)

    @cached_property
    def _level_variance(self) -> float:
        """The median variance of the level, over the tests in the model's own data."""
        model, variances = self.model, []
        for rows in Specimens.of(model.data).tests:
            some = model.data[rows[:: 1 + len(rows) // 40]]
            test = TractionFreeData.of(model, some, model.settings.incompressible)
            variances.append(np.sum(self._level(self.observations(test)) ** 2))
        return float(np.median(variances))

    @cached_property
    def _specimen(self) -> Array:
        """How the factor on the whole energy of a new specimen depends on ξ, (columns,)."""
        posterior = self.model.posterior
        shares = posterior.mean @ posterior.factor / (posterior.mean @ posterior.mean)
        return shares * (posterior.columns == FactorBlock.SPECIMEN)

    @cached_property
    def _learnable(self) -> Array:
        """The covariance factor with zeros for the new specimen, about which no test can tell."""
        return self.model.posterior.factor * (self.model.posterior.columns != FactorBlock.SPECIMEN)
