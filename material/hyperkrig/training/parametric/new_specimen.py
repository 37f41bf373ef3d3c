"""How a new specimen may differ from the material that was learned. The band is a prediction for one."""

import numpy as np

from hyperkrig.mechanics.tensors import Array
from hyperkrig.models.narrowing import narrowed
from hyperkrig.training import constants
from hyperkrig.training.parametric.hyperparameters import EmpiricalBayes
from hyperkrig.training.parametric.model_averaging import closest_fit


def scatters(tuned: EmpiricalBayes, departure: float) -> tuple[float, float]:
    """Return the relative standard deviations of its whole stress, and further of its modulus at rest."""
    unchecked, values = _unchecked(tuned), tuned.prior.observed.vector
    stated = np.sqrt(tuned.covariance.stated.sum() / (values @ values))
    shown = max(tuned.prior.curves.specimens.scatter, float(stated))
    parts = unchecked * constants.SPECIMEN, shown, constants.DEPARTURE * departure
    # A machine whose readings scatter by some absolute amount cannot find its zero any better.
    absolute = np.sqrt(tuned.covariance.error_variances(tuned.theta)["absolute noise"])
    at_rest = unchecked * constants.SMALL_STRAIN * absolute
    return float(np.linalg.norm(parts)), min(at_rest, constants.SMALL_STRAIN_MOST)


def departure(tuned: EmpiricalBayes) -> float:
    """Return the relative misfit of the best family's terms alone, beyond what noise could give."""
    scale = tuned.covariance.scale
    of_noise = np.mean(tuned.covariance.noise_variances(tuned.theta) / scale**2)
    of_noise *= 1 + 2 * np.sqrt(2 / len(scale))  # Two standard deviations of a mean square.
    return float(np.sqrt(max(closest_fit(tuned.prior, tuned.best, scale)[1] ** 2 - of_noise, 0)))


def _unchecked(tuned: EmpiricalBayes) -> float:
    """Return the share of the usual scatter between specimens that the tests could not have shown.

    It is the posterior over the prior standard deviation of the contrast between their factors that the
    data fix best. Three modes of an isotropic material fix one well.
    """
    observed, best = tuned.prior.observed, tuned.ranking[0]
    if len(np.unique(observed.specimens, axis=0)) < 3:  # Two can agree by chance.
        return 1.0
    by_term: Array = tuned.prior.responses(best.family)[observed.used] * best.posterior.mode
    by_weight = tuned.whitener @ by_term @ np.linalg.cholesky(best.posterior.prior)
    shares = (observed.specimens * observed.is_curve[:, None])[observed.measurement]
    by_specimen = tuned.whitener @ (observed.vector[:, None] * shares)
    precision = np.linalg.norm(narrowed(by_specimen.T, by_weight.T), ord=2)
    return float(1 / np.hypot(1, constants.SPECIMEN * precision))
