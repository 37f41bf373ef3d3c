"""Empirical Bayes for the parametric prior: the fibre angle, the sizes θ, and the families' ranking."""

from dataclasses import dataclass

import numpy as np

from hyperkrig.mechanics.symmetry import Symmetry
from hyperkrig.mechanics.tensors import Array
from hyperkrig.models.stability import check_states
from hyperkrig.training import constants
from hyperkrig.training.fibre_angle import FibrePair, best_fibre_pair
from hyperkrig.training.parametric.curves import LabCurves
from hyperkrig.training.parametric.discrepancy import Discrepancy
from hyperkrig.training.parametric.energy_terms import MaterialFamily
from hyperkrig.training.parametric.likelihood import ResidualCovariance
from hyperkrig.training.parametric.model_averaging import RankedFamily, rank
from hyperkrig.training.parametric.prior import WeightPrior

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

    @classmethod
    def of(
        cls,
        curves: LabCurves,
        symmetry: Symmetry,
        incompressible: bool,
        last: "EmpiricalBayes | None" = None,
    ) -> "EmpiricalBayes":
        """Alternate between fitting the families under a covariance, and θ about the best of them.

        `last` is the result for the same curves with slightly different lateral stretches, if there
        is one, and gives the start.
        """
        prior, whitener, pair = _choose_inputs(curves, symmetry, incompressible, last)
        observed, discrepancy, families = prior.observed, Discrepancy.around(prior), prior.families
        if last and last.best.has_struts:
            # The lateral stretches are now those of struts. To first order, any family fits there.
            families = [family for family in families if family.has_struts]
        ranking, theta = rank(prior, families, whitener), None
        for _ in range(2):
            family, posterior = ranking[0].family, ranking[0].posterior
            from_free, tails = discrepancy.relative_to(
                prior.stress_at_checks(family, posterior.mode)
            )
            # What a term gives is also its derivative by the logarithm of its weight.
            by_term = prior.responses(family) * posterior.mode
            expected = by_term.sum(axis=2)
            covariance = ResidualCovariance.of(curves, observed, expected, discrepancy, from_free)
            theta = covariance.most_probable(
                theta, observed.vector, by_term[observed.used], posterior
            )
            whitener = covariance.whitener(theta)
            ranking = rank(prior, families, whitener)
        assert theta is not None
        return cls(prior, pair, discrepancy, from_free, tails, covariance, theta, whitener, ranking)

    @property
    def best(self) -> MaterialFamily:
        """The most probable family."""
        return self.ranking[0].family


def _choose_inputs(
    curves: LabCurves, symmetry: Symmetry, incompressible: bool, last: EmpiricalBayes | None
) -> tuple[WeightPrior, Array, FibrePair | None]:
    """Decide whether the material is porous, and find the angle of any pair of fibre families.

    Both are judged by the best family's probability, with every error at the size `ROUGH`. Return the
    prior for the inputs chosen, the whitener for those errors, and the pair.
    """
    others = check_states.all_modes(curves.data.C, symmetry.frames(), incompressible)

    def prior_with(pair: FibrePair | None, porous: bool, step: int = 1) -> WeightPrior:
        tensors = pair.tensors if pair else []
        return WeightPrior.of(curves, others[::-step], symmetry, incompressible, porous, tensors)

    # The change of shape can have an energy of its own only while the volume changes little.
    swelling = np.abs(np.log(np.linalg.det(curves.data.F))).max()
    choices = [True] if swelling > _POROUS[1] else [False, True]
    if last or incompressible or swelling < _POROUS[0]:
        choices = [last.prior.tested.porous if last else False]
    priors = [prior_with(None, porous) for porous in choices]
    prior = priors[0]
    errors = prior.observed.error_covariances(prior.observed.values)
    covariance = constants.ROUGH**2 * np.sum(list(errors.values()), axis=0)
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
