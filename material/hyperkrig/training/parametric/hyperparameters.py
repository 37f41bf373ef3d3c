"""Empirical Bayes for the parametric prior: the fibre angle, the sizes θ, and the families' ranking."""

from dataclasses import dataclass

import numpy as np

from hyperkrig.mechanics.symmetry import Symmetry
from hyperkrig.mechanics.tensors import Array
from hyperkrig.models.posterior import ERROR_KINDS
from hyperkrig.models.stability import check_states
from hyperkrig.training.fibre_angle import FibrePair, best_fibre_pair
from hyperkrig.training.parametric.curves import LabCurves
from hyperkrig.training.parametric.discrepancy import Discrepancy
from hyperkrig.training.parametric.energy_terms import MaterialFamily
from hyperkrig.training.parametric.marginal_likelihood import WHOLE_CURVE, ResidualCovariance
from hyperkrig.training.parametric.materials.catalogue import inputs_for
from hyperkrig.training.parametric.model_averaging import RankedFamily, rank
from hyperkrig.training.parametric.prior import WeightPrior

_POOR = 0.08
"""The share of the stress, put down to the tests' errors, above which those errors lose their caps."""
_ROUGH_ERRORS = {
    "specimen": 0.01,
    "gain": 0.02,
    "offset": 0.01,
    "toe": 0.02,
    "relative noise": 0.03,
    "absolute noise": 0.01,
}
"""The relative standard deviation of each kind of error, before any has been estimated."""
_POROUS = 0.02, 0.7
"""Below the first |ln J| a material is solid, and above the second porous. Between, both are tried."""


@dataclass(frozen=True)
class EmpiricalBayes:
    """Everything that is fixed at its most probable value before the posterior is formed."""

    prior: WeightPrior
    pair: FibrePair | None
    """The fibre families at ± θ among the inputs, if the symmetry admits any."""
    discrepancy: Discrepancy
    from_free: Array
    tails: Array
    """The two matrices of `Discrepancy.relative_to`, for the stress of the best family."""
    covariance: ResidualCovariance
    theta: Array
    whitener: Array
    """`covariance.whitener(theta)`."""
    ranking: list[RankedFamily]
    """The families under that covariance, the most probable first."""
    general_theta: Array | None
    """None, unless the tests confirm each other. Then `theta` has no errors but noise, and this is
    the estimate that allowed for all kinds."""
    is_refit: bool
    """Whether an earlier fit came before this one, and gave the curves their lateral stretches."""

    @classmethod
    def of(
        cls,
        curves: LabCurves,
        symmetry: Symmetry,
        incompressible: bool,
        last: "EmpiricalBayes | None",
        large_errors: bool,
    ) -> "EmpiricalBayes":
        """Alternate between fitting the families under a covariance, and θ about the best of them.

        `last` is the result for the same curves with slightly different lateral stretches, if there
        is one, and gives the start.

        The errors that shift a whole curve are at first capped at their usual sizes, so that the
        material explains what it can. With `large_errors` and several runs, the second round lifts
        the caps if the first left a poor fit, or if the data are all tensors.
        """
        prior, whitener, pair = _choose_inputs(curves, symmetry, incompressible, last)
        observed, discrepancy, families = prior.observed, Discrepancy.around(prior), prior.families
        if last and last.best.has_struts:
            # The lateral stretches are now those of struts. To first order, any family fits there.
            families = [family for family in families if family.has_struts]
        ranking, theta = rank(prior, families, whitener), last.theta if last else None
        large_errors, capped = large_errors and len(curves.specimens.runs) > 1, WHOLE_CURVE
        for number in range(2 if large_errors or not last else 1):
            family, posterior = ranking[0].family, ranking[0].posterior
            stress = prior.stress_at_checks(family, posterior.mode)
            from_free, tails = discrepancy.relative_to(stress)
            by_term = prior.responses(family) * posterior.mode
            errors = observed.error_covariances(by_term.sum(axis=2))
            covariance = ResidualCovariance(
                discrepancy_names=discrepancy.names,
                discrepancy=discrepancy.design_matrix @ from_free,
                log_variances=discrepancy.log_variances,
                errors=np.array([errors[kind] for kind in ERROR_KINDS]),
                known=errors["specimen"] * curves.specimens.scatter**2,
            )
            # What a term gives is also its derivative by the logarithm of its weight.
            residual = observed.vector - by_term[observed.used].sum(axis=1)
            linearised = by_term[observed.used] * posterior.spread
            theta = covariance.most_probable(theta, residual, linearised, capped)
            whitener = covariance.whitener(theta)
            ranking = rank(prior, families, whitener)
            if large_errors and number == 0:
                mean_errors = covariance.of_errors(theta) @ whitener.T @ whitener @ residual
                poor = np.linalg.norm(mean_errors) > _POOR * np.linalg.norm(observed.values)
                capped = () if poor or not observed.is_curve.any() else capped
        assert theta is not None
        general = None
        if prior.tested.cross_checked:
            simpler = covariance.noise_only(theta, residual, linearised)
            if simpler is not None:
                general, theta, whitener = theta, simpler, covariance.whitener(simpler)
                ranking = rank(prior, families, whitener)
        scaled = discrepancy, from_free, tails
        return cls(prior, pair, *scaled, covariance, theta, whitener, ranking, general, bool(last))

    @property
    def best(self) -> MaterialFamily:
        """The most probable family."""
        return self.ranking[0].family


def _choose_inputs(
    curves: LabCurves, symmetry: Symmetry, incompressible: bool, last: EmpiricalBayes | None
) -> tuple[WeightPrior, Array, FibrePair | None]:
    """Decide whether the material is porous, and find the angle of any pair of fibre families.

    Both are judged by the best family's probability under `_ROUGH_ERRORS`. Return the prior for the
    inputs chosen, the whitener for those errors, and the pair.
    """
    others = check_states.all_modes(curves.data.C, symmetry.frames(), incompressible)

    def prior_with(pair: FibrePair | None, porous: bool, step: int = 1) -> WeightPrior:
        inputs = inputs_for(symmetry, incompressible, pair.tensors if pair else [])
        return WeightPrior.of(curves, others[::-step], inputs, incompressible, porous)

    # The change of shape can have an energy of its own only while the volume changes little.
    swelling = np.abs(np.log(np.linalg.det(curves.data.F))).max()
    choices = [True] if swelling > _POROUS[1] else [False, True]
    if last or incompressible or swelling < _POROUS[0]:
        choices = [last.prior.tested.porous if last else False]
    priors = [prior_with(None, porous) for porous in choices]
    prior = priors[0]
    errors = prior.observed.error_covariances(prior.observed.values)
    covariance = np.sum([_ROUGH_ERRORS[kind] ** 2 * own for kind, own in errors.items()], axis=0)
    whitener = np.linalg.inv(np.linalg.cholesky(covariance))
    if len(priors) > 1:
        prior = min(priors, key=lambda own: rank(own, own.families, whitener)[0].cost)

    def cost(pair: FibrePair) -> float:
        """Score a pair cheaply, with a fifth of the check states and three of the families."""
        own, struts = prior_with(pair, prior.tested.porous, 5), bool(last and last.best.has_struts)
        families = [f for f in own.families if f.has_pair and f.has_struts == struts]
        return rank(own, families[:3], whitener)[0].cost

    pair = last.pair if last else best_fibre_pair(symmetry, cost)
    if pair and last and last.best.has_pair:
        pair = pair.refined(cost, step=4, least=0.05, calls=8)
    return prior_with(pair, prior.tested.porous) if pair else prior, whitener, pair
