"""The posterior of ψ = energy terms + model discrepancy, as a mean and a covariance factor.

`ParametricPosterior.of` averages over the families and conditions the discrepancy. `corrected` makes
up for lateral stretches that are not linear in the weights. `stabilised` conditions the mean on strong
ellipticity, and adds the uncertainty of a new specimen.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hyperkrig.mechanics.tensors import Array
from hyperkrig.models.basis import Basis
from hyperkrig.models.posterior import FactorBlock, NoiseParameters, Posterior, stacked
from hyperkrig.models.stability import check_states
from hyperkrig.models.stability.conditioning import Stabiliser
from hyperkrig.training.energy_fit import EnergyFit, hyperparameter_record
from hyperkrig.training.parametric import new_specimen
from hyperkrig.training.parametric.hyperparameters import EmpiricalBayes
from hyperkrig.training.parametric.model_averaging import Mixture, exact_law

_FURTHEST = 30.0
"""How many posterior standard deviations the mean may move for the sake of stability."""
_BEYOND, _WITHIN, _NEGLIGIBLE = 1.15, 3.0, 0.002
"""The factors by which the residual may grow, for stability beyond the data and within them; and a
relative residual that is always allowed."""


@dataclass(frozen=True)
class ParametricPosterior:
    """The posterior of the weights of a basis that holds both the terms and the discrepancy."""

    tuned: EmpiricalBayes
    mixture: Mixture
    basis: Basis
    design: Array
    """(m, functions): the design matrix of the basis."""
    mean: Array
    gain: Array
    """(functions, m): the change of the mean with the observed values, through the discrepancy alone."""
    blocks: dict[FactorBlock, Array]
    """The blocks of the covariance factor so far."""
    of_terms: Array
    of_discrepancy: Array
    """The weights of the basis for each of the mixture's terms, and for each of the discrepancy's free
    weights at its prior standard deviation."""

    @classmethod
    def of(cls, tuned: EmpiricalBayes) -> "ParametricPosterior":
        """Form the posterior for these hyperparameters."""
        prior, covariance, theta = tuned.prior, tuned.covariance, tuned.theta
        mixture = Mixture.of(prior, tuned.ranking)
        exact = exact_law(prior, tuned.ranking, covariance.scale)
        basis, to_basis = tuned.discrepancy.basis_with(mixture.terms, list(exact))
        of_mixture, of_exact, of_discrepancy = to_basis
        design, values = prior.observed.design_matrix(basis), prior.observed.vector
        white = tuned.whitener @ design

        # Given the terms' weights, the discrepancy is an ordinary Gaussian process on the residual.
        # With its prior factor `free` and A = white · free, its mean is free Aᵀ times the whitened
        # residual, and its covariance is free (I − Aᵀ A) freeᵀ. The whitener includes it, so ‖A‖ ≤ 1.
        # That mean is linear in the terms' weights, so each member is corrected by its own.
        free = of_discrepancy @ tuned.from_free * np.sqrt(covariance.weight_variances(theta))
        gain = free @ (white @ free).T
        mean, members = of_mixture @ mixture.mean, of_mixture @ mixture.factor
        mean += gain @ (tuned.whitener @ values - white @ mean)
        _, singular, Vt = np.linalg.svd(white @ free, full_matrices=False)
        lost = 1 - np.sqrt(np.maximum(1 - singular**2, 1e-12))
        if exact:
            mean = of_exact @ np.array(list(exact.values()))

        at_rest = tuned.discrepancy.at_small_strain(tuned.from_free)  # `stabilised` scales it.
        blocks = {
            FactorBlock.MEMBERS: members - gain @ (white @ members),
            FactorBlock.DISCREPANCY: free - (free @ Vt.T * lost) @ Vt,
            FactorBlock.TAILS: of_discrepancy @ tuned.tails,
            FactorBlock.SPECIMEN: of_discrepancy @ at_rest,
        }
        return cls(
            tuned, mixture, basis, design, mean, gain @ tuned.whitener, blocks, of_mixture, free
        )

    def mean_only(self) -> EnergyFit:
        """Return the mean as it stands, before it is made stable, with no uncertainty."""
        return EnergyFit(self.tuned.prior.inputs, self.basis, Posterior.certain(self.mean), {})

    def corrected(self, predict: Callable[[EnergyFit], Array]) -> "ParametricPosterior":
        """Let the discrepancy make up for the error of linearising the lateral stretches.

        `predict` gives the stresses (n, 9) of a material in the tests, with its own lateral stretches.
        Four fixed-point steps take the difference from the linear prediction out of the values.
        """
        observed, result = self.tuned.prior.observed, self
        for _ in range(4):
            true = observed.projection @ predict(result.mean_only())[..., None]
            missed = true[observed.used][:, 0] - self.design @ result.mean
            result = replace(self, mean=self.mean - self.gain @ missed)
        return result

    def stabilised(self, surveyed: Array) -> EnergyFit:
        """Return the final fit, whose mean is as stable as the data allow.

        `surveyed` are the states C that the model will keep, around which its stability is surveyed.
        """
        tuned, prior, weights = self.tuned, self.tuned.prior, self._stable_mean(surveyed)
        observed, specimens = prior.observed, prior.curves.specimens
        departure = new_specimen.departure(tuned)
        overall, at_rest = new_specimen.scatters(tuned, departure)
        of_specimen = [overall * weights, at_rest * self.blocks[FactorBlock.SPECIMEN]]
        blocks = self.blocks | {
            FactorBlock.SPECIMEN: np.column_stack(of_specimen),
            # The true material need not be as stable as its model, so the move is uncertain too.
            FactorBlock.STABILISATION: (weights - self.mean)[:, None],
        }
        variances, fitted = tuned.covariance.noise_variances(tuned.theta), self.design @ weights
        offsets = prior.curves.disagreement(observed, fitted)
        between = np.linalg.norm([*offsets.values()]) / max(len(offsets) - 1, 1) ** 0.5
        scatter = float(np.hypot(specimens.scatter, between))
        errors = tuned.covariance.error_variances(tuned.theta)
        noise = NoiseParameters(float(np.sqrt(variances.mean())), scatter, errors)
        # Tensors are computed, so what they leave beyond their noise is the basis's own misfit.
        excess = (fitted - observed.vector) ** 2 - variances
        misfit = max(float(np.mean(excess * ~observed.is_curve[observed.measurement])), 0) ** 0.5
        posterior = Posterior(weights, *stacked(blocks), noise, misfit, self.mixture.probabilities)
        info: dict[str, object] = {
            "prior": "forms",
            "forms": self.mixture.families,
            "families": tuned.pair.info if tuned.pair and tuned.best.has_pair else None,
            "noise": noise.std,
            "scatter": noise.scatter,
            "repeats": specimens.repeats,
            "specimens": prior.curves.repeats,
            "disagreement": offsets,
            "readings": len(observed),
            "departure": departure,
            "stress_rms": observed.rms,
            "tension_only": bool(prior.inputs.fibres) and not tuned.best.has_struts,
            "joint": [],
            "reach": 1.0,
            "hyperparameters": hyperparameter_record(tuned.covariance.names, tuned.theta),
        }
        return EnergyFit(prior.inputs, self.basis, posterior, info)

    def _stable_mean(self, surveyed: Array) -> Array:
        """Return the most probable weights that are strongly elliptic, over as much as the data allow.

        It tries all the surveyed states, then those near the data's strains, and then only the data's.
        If the data forbid even that, as those of a buckling lattice do, the mean stays as it is.
        """
        prior, covariance = self.tuned.prior, self.tuned.covariance
        errors = covariance.of_errors(self.tuned.theta) + np.diag(
            (_NEGLIGIBLE * covariance.scale) ** 2
        )
        values = prior.observed.vector
        missed = np.linalg.norm(self.design @ self.mean - values)

        def fits_data(leeway: float, weights: Array) -> bool:
            """Allow the residual to grow by the factor `leeway`, if the tests' errors explain the change."""
            change = self.design @ (weights - self.mean)
            most = max(leeway * missed, _NEGLIGIBLE * np.linalg.norm(values))
            small = np.linalg.norm(self.design @ weights - values) <= most
            return bool(small and change @ np.linalg.solve(errors, change) <= 10 + len(change))

        # The other blocks only widen the uncertainty, and give the mean no freedom.
        factor = np.hstack([self.blocks[FactorBlock.MEMBERS], self.blocks[FactorBlock.DISCREPANCY]])
        unbounded, isochoric = np.full(len(self.mean), -np.inf), prior.tested.incompressible
        parts = prior.inputs, self.basis, self.mean, factor, unbounded, isochoric
        search = Stabiliser(*parts, partial(fits_data, _BEYOND), _FURTHEST)
        if search.enforce_on_survey(surveyed):
            return search.weights
        if prior.observed.is_curve.any():  # A computed cell may truly buckle.
            search.fits_data = partial(fits_data, _WITHIN)
        inside = check_states.among(prior.observed.C, np.random.default_rng(0))
        stable = search.enforce_on_survey(surveyed, near=True) or search.enforce(inside)
        return search.weights if stable else self.mean
