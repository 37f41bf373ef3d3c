"""What training would learn from more data, to first order around the model.

The model's weights are mean + L ξ. Results and new observations are then both linear in ξ, so the
results' variance after the observations follows by Gaussian conditioning, whatever their values.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular

from hyperkrig.experiments.data import Data
from hyperkrig.mechanics.tensors import Array
from hyperkrig.models.energy import EnergyModel
from hyperkrig.models.inputs import Inputs
from hyperkrig.models.narrowing import narrowed
from hyperkrig.models.posterior import FactorBlock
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
        variances = {
            **noise.variances,
            "specimen": max(noise.variances.get("specimen", 0), noise.scatter**2),
        }
        covariance = np.sum(
            [variances.get(kind, 0.0) * unit for kind, unit in units.items()], axis=0
        )
        white = solve_triangular(np.linalg.cholesky(covariance), design, lower=True)
        return float(np.sum(narrowed(results, white) ** 2))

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

    @cached_property
    def _learnable(self) -> Array:
        """The covariance factor with zeros for the new specimen, about which no test can tell."""
        return self.model.posterior.factor * (self.model.posterior.columns != FactorBlock.SPECIMEN)
