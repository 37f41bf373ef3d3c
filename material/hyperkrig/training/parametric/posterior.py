"""The posterior of ψ = energy terms + model discrepancy, as a mean and a covariance factor.

`ParametricPosterior.of` averages over the families and conditions the discrepancy. `corrected` makes
up for lateral stretches that are not linear in the weights. `stabilised` conditions the mean on strong
ellipticity, and adds the uncertainty of a new specimen.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hyperkrig.mechanics.tensors import Array
from hyperkrig.models.basis import Basis
from hyperkrig.models.inputs import I1_BAR
from hyperkrig.models.posterior import FactorBlock, NoiseParameters, Posterior, stacked
from hyperkrig.models.stability import check_states
from hyperkrig.models.stability.conditioning import Stabiliser
from hyperkrig.training.energy_fit import EnergyFit, hyperparameter_record
from hyperkrig.training.parametric.hyperparameters import EmpiricalBayes
from hyperkrig.training.parametric.marginal_likelihood import WHOLE_CURVE
from hyperkrig.training.parametric.model_averaging import Mixture, closest_fit, exact_law

_USUAL_SCATTER = 0.01
"""The relative scatter between specimens that is presumed beside what the data show."""
_FOLLOW = 0.02
"""The relative size of the further discrepancy that lets the mean follow a single curve."""
_UNTESTED = 0.15
"""The relative uncertainty of each slope of a material with fibres or pores, where no test fixes it."""
_SHARPER = 10.0
"""How much more precise than they are the tests are taken to be, once they confirm each other, when
the uncertainty in untested modes is conditioned on them. Else their noise would count twice."""
_HIDDEN_GAIN, _HIDDEN_FACTOR = 0.04, 2.5
"""For fibres, once the lateral stretches have been solved for: a further error of gain on uniaxial
tests, and a factor on the uncertainty in untested modes."""
_FURTHEST = 30.0
"""How many posterior standard deviations the mean may move for the sake of stability."""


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

    @classmethod
    def of(cls, tuned: EmpiricalBayes) -> "ParametricPosterior":
        """Form the posterior for these hyperparameters."""
        prior, covariance, theta = tuned.prior, tuned.covariance, tuned.theta
        mixture = Mixture.of(prior, tuned.ranking)
        exact = exact_law(prior, tuned.ranking, covariance.scale)
        stress = prior.stress_at_checks(tuned.best, tuned.ranking[0].posterior.mode)
        dependent, share = prior.mode_dependence(stress)
        basis, to_basis = tuned.discrepancy.basis_with(mixture.terms, list(exact), list(dependent))
        of_mixture, of_exact, of_dependent, of_discrepancy = to_basis
        design, values = prior.observed.design_matrix(basis), prior.observed.vector
        white = tuned.whitener @ design

        # Given the terms' weights, the discrepancy is an ordinary Gaussian process on the residual.
        # With its prior factor `free` and A = white · free, its mean is free Aᵀ times the whitened
        # residual, and its covariance is free (I − Aᵀ A) freeᵀ. The whitener includes it, so ‖A‖ ≤ 1.
        # That mean is linear in the terms' weights, so each member is corrected by its own.
        unit_free = of_discrepancy @ tuned.from_free
        free = unit_free * np.sqrt(covariance.weight_variances(theta))
        gain = free @ (white @ free).T
        mean, members = of_mixture @ mixture.mean, of_mixture @ mixture.factor
        mean += gain @ (tuned.whitener @ values - white @ mean)
        _, singular, Vt = np.linalg.svd(white @ free, full_matrices=False)
        lost = 1 - np.sqrt(np.maximum(1 - singular**2, 1e-12))

        smooth = tuned.discrepancy.smooth_factor(tuned.from_free, I1_BAR if dependent else None)
        if len(prior.curves.specimens.runs) == 1:
            # The errors of gain and offset kept a single curve from deciding too much. But it is all
            # that is known of the material, so a second regression without them lets the mean follow it.
            follow = _FOLLOW * of_discrepancy @ smooth
            seen, noise = design @ follow, covariance.of_errors(theta, without=WHOLE_CURVE)
            mean += follow @ seen.T @ np.linalg.solve(seen @ seen.T + noise, values - design @ mean)
        if exact:
            mean = of_exact @ np.array(list(exact.values()))

        # A mode-dependent term can hide on the tested curves, if the slope by Ī1 cancels it there.
        # So the two are uncertain together. With fibres or pores, every slope is uncertain.
        slopes = (share if dependent else _UNTESTED) * (of_discrepancy @ smooth)
        untested = np.hstack([of_dependent * list(dependent.values()), slopes])
        blocks = {
            FactorBlock.MEMBERS: members - gain @ (white @ members),
            FactorBlock.DISCREPANCY: free - (free @ Vt.T * lost) @ Vt,
            FactorBlock.UNTESTED: _left_by_tests(untested, tuned, design, unit_free),
            FactorBlock.TAILS: of_discrepancy @ tuned.tails,
        }
        return cls(tuned, mixture, basis, design, mean, gain @ tuned.whitener, blocks)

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
        tuned, observed = self.tuned, self.tuned.prior.observed
        weights = self._stable_mean(surveyed)
        variances = tuned.covariance.noise_variances(tuned.theta)
        blocks = self.blocks | {
            FactorBlock.SPECIMEN: self._new_specimen_std * weights[:, None],
            # The true material need not be as stable as its model, so the move is uncertain too.
            FactorBlock.STABILISATION: (weights - self.mean)[:, None],
        }
        # Tensors err alike at every stress, so what they leave beyond their noise is an absolute
        # misfit. For curves it is a share of the stress, and `_departure` has it.
        excess = (self.design @ weights - observed.vector) ** 2 - variances
        tensors = ~observed.is_curve[observed.measurement]
        misfit = float(np.sqrt(np.maximum(np.mean(excess * tensors), 0)))
        specimens = tuned.prior.curves.specimens
        # A disagreement between tests counts as scatter only if it is well above the usual one.
        scatter = self._scatter if self._scatter > 2 * _USUAL_SCATTER else specimens.scatter
        errors = tuned.covariance.error_variances(tuned.theta)
        noise = NoiseParameters(float(np.sqrt(variances.mean())), scatter, errors)
        posterior = Posterior(weights, *stacked(blocks), noise, misfit, self.mixture.probabilities)
        info: dict[str, object] = {
            "prior": "forms",
            "forms": self.mixture.families,
            "families": tuned.pair.info if tuned.pair and tuned.best.has_pair else None,
            "noise": noise.std,
            "scatter": scatter,
            "repeats": specimens.repeats,
            "readings": len(observed),
            "departure": self._departure,
            "stress_rms": observed.rms,
            "tension_only": bool(tuned.prior.inputs.fibres) and not tuned.best.has_struts,
            "joint": [],
            "reach": 1.0,
            "hyperparameters": hyperparameter_record(tuned.covariance.names, tuned.theta),
        }
        return EnergyFit(tuned.prior.inputs, self.basis, posterior, info)

    def _stable_mean(self, surveyed: Array) -> Array:
        """Return the most probable weights that are strongly elliptic, over as much as the data allow.

        It tries all the surveyed states, then those near the data's strains, and then only the data's.
        """
        prior, covariance = self.tuned.prior, self.tuned.covariance
        errors = covariance.of_errors(self.tuned.theta) + np.diag((0.002 * covariance.scale) ** 2)
        missed = np.linalg.norm(self.design @ self.mean - prior.observed.vector)
        most = max(1.5 * missed, 0.002 * np.linalg.norm(prior.observed.vector))

        def fits_data(weights: Array) -> bool:
            """Allow a change at the data of 1.5 times the residual, or 0.2 %, if their errors explain it."""
            change = self.design @ (weights - self.mean)
            small = np.linalg.norm(change) <= most
            return bool(small and change @ np.linalg.solve(errors, change) <= 10 + len(change))

        # The other blocks only widen the uncertainty, and give the mean no freedom.
        factor = np.hstack([self.blocks[FactorBlock.MEMBERS], self.blocks[FactorBlock.DISCREPANCY]])
        unbounded, isochoric = np.full(len(self.mean), -np.inf), prior.tested.incompressible
        search = Stabiliser(
            prior.inputs, self.basis, self.mean, factor, unbounded, isochoric, fits_data, _FURTHEST
        )
        if not any(search.enforce_on_survey(surveyed, near) for near in (False, True)):
            search.enforce(check_states.among(prior.observed.C, np.random.default_rng(0)))
        return search.weights

    @cached_property
    def _scatter(self) -> float:
        """The relative scatter between repeats of one test, and between tests that differ by a factor."""
        theta = self.tuned.theta[self.tuned.covariance.names.index(("specimen", -1))]
        return float(np.hypot(self.tuned.prior.curves.specimens.scatter, np.exp(theta / 2)))

    @property
    def _new_specimen_std(self) -> float:
        """The standard deviation of a factor on the whole energy, for a specimen that was not tested.

        It differs from the tested ones by their scatter, and departs from the terms in its own way.
        Tests that confirm each other rule out the latter, as far as the noise in three modes can tell.
        """
        tuned = self.tuned
        if tuned.general_theta is None:
            return float(np.linalg.norm([self._scatter, _USUAL_SCATTER, self._departure]))
        of_one_mode = np.sqrt(3) * tuned.covariance.standard_error(tuned.theta)
        return float(np.hypot(self._scatter, of_one_mode))

    @cached_property
    def _departure(self) -> float:
        """The relative RMS error, beyond the noise, of the closest fit by the best family's terms."""
        tuned, scale = self.tuned, self.tuned.covariance.scale
        misfit = closest_fit(tuned.prior, tuned.best, scale)[1]
        noise = np.mean(tuned.covariance.noise_variances(tuned.theta) / scale**2)
        return float(np.sqrt(max(misfit**2 - noise, 0)))


def _left_by_tests(factor: Array, tuned: EmpiricalBayes, design: Array, unit_free: Array) -> Array:
    """Condition a further uncertainty on the tests, and return its factor. The mean does not move.

    For the prior `factor` B, and G = B as the whitened observations see it, that is a root of
    B (I + Gᵀ G)⁻¹ Bᵀ. `unit_free` takes the discrepancy's free weights to those of the basis.
    """
    prior, covariance, white = tuned.prior, tuned.covariance, tuned.whitener @ design
    if tuned.general_theta is not None:
        # The tests have confirmed the terms, and so lowered the discrepancy's floor. It is put back
        # here, and so stays only at states that no test has visited.
        floor = unit_free * np.sqrt(covariance.weight_variances(tuned.general_theta))
        factor, white = np.hstack([factor, floor]), _SHARPER * white
    G = white @ factor
    if tuned.is_refit and prior.inputs.fibres:
        # Lateral stretches that give way hide how stiff a fibre is, by more than first order tells.
        modes = prior.curves.data.mode[prior.observed.measurement]
        uniaxial = np.char.startswith(modes, "uniaxial")
        gains = _HIDDEN_GAIN**2 * covariance.unit("gain") * np.outer(uniaxial, uniaxial)
        factor = _HIDDEN_FACTOR * factor
        root = np.linalg.cholesky(covariance.matrix(tuned.theta) + gains)
        G = np.linalg.solve(root, design @ factor)
    L = np.linalg.cholesky(np.eye(G.shape[1]) + G.T @ G)
    return np.linalg.solve(L, factor.T).T
