"""The steps of a fit under the flexible prior: model selection, pruning and extrapolation."""

import numpy as np

from hyperkrig.experiments.data import Data
from hyperkrig.mechanics.tensors import Array
from hyperkrig.models.inputs import Inputs
from hyperkrig.models.posterior import FactorBlock, NoiseParameters, Posterior, stacked
from hyperkrig.progress import track
from hyperkrig.training.energy_fit import EnergyFit, hyperparameter_record
from hyperkrig.training.flexible import noise
from hyperkrig.training.flexible.extrapolation import InteriorFit, extrapolated
from hyperkrig.training.flexible.model_selection import Candidate, with_extra_inputs
from hyperkrig.training.flexible.pruning import TOLERANCE, pruned

_NOTABLE = 1e-3
"""The relative noise above which the residuals are tested for correlation between neighbours."""
_CLEAN = 1e-4
"""The relative noise below which data count as computed rather than measured."""
_ROUNDS = (0.3, 0.6, 1.0, 1.0)
"""The share of the joint part's monomials in each round. The last round's hyperparameters pick them."""


def fit_flexible(
    data: Data, inputs: Inputs, incompressible: bool, surveyed: Array, progress: bool
) -> EnergyFit:
    """Fit the energy under the flexible prior.

    The first two rounds compare choices of inputs, and the others refine the best. Only the last
    round uses all the observations. `surveyed` are the states C that the model will keep, around
    which its stability will be surveyed.
    """
    for i, share in enumerate(track(_ROUNDS, "Training", progress), start=1):
        if i == 1:
            first, pair = with_extra_inputs(data, inputs, incompressible, share)
            observed, fits = first.observations, first.fits
        used = observed if i == len(_ROUNDS) else observed[first.tuning]
        if i > 1:
            fits = [Candidate.fit(last.prior, used, share, last) for last in fits]
        best = min(fits, key=lambda fit: fit.cost)
        fits = fits if i == 1 else [best]
        if i < len(_ROUNDS):
            predicted = best.predict(used)
            observed = noise.with_heteroscedasticity(observed, used, predicted)
            if i == 1 and best.regression.noise > _NOTABLE:
                observed = noise.with_correlation(observed, used, predicted)
    prior, sigma, unit = best.prior, best.regression.noise, first.unit

    factor = best.truncated.to_basis @ best.regression.factor
    mean, pruned_factor = pruned(best, observed)
    # For clean data a stable fit is sought among the functions that are kept, so that it stays fast.
    freedom = pruned_factor if sigma < _CLEAN else factor
    interior = InteriorFit(prior, best.truncated.exponents, mean, factor, freedom, sigma)
    basis, mean, tails, reach = extrapolated(interior, observed, observed[first.tuning], surveyed)

    # True noise also shows in the part of the stress that no energy gives. A residual that does not
    # show there is the error of the basis, and belongs in the model's uncertainty.
    squares, components = first.remainder
    is_noise = components and squares > 0.1 * components * (sigma * unit) ** 2
    misfit = unit * float(np.hypot(0.0 if is_noise else sigma, TOLERANCE))
    blocks = {FactorBlock.WEIGHTS: unit * factor, FactorBlock.TAILS: unit * tails}
    posterior = Posterior(unit * mean, *stacked(blocks), NoiseParameters(sigma * unit), misfit)
    info = {
        "reach": reach,
        "prior": "flexible",
        "families": pair and pair.info,
        "noise": sigma * unit,
        "stress_rms": unit,
        "tension_only": prior.tension_only,
        "joint": prior.joint.tolist(),
        "hyperparameters": hyperparameter_record(prior.names, best.regression.theta),
    }
    return EnergyFit(prior.inputs, basis, posterior, info)
