"""Refining the flexible prior's noise model from the residuals of a fit.

Both functions return `observed` with other noise. They judge by the subset `fitted`, for which the
fit gave the values `predicted`.
"""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from hyperkrig.mechanics.tensors import Array
from hyperkrig.training.observations import LinearObservations, StressObservations

_COARSE_CELL = 0.25
"""The share of the largest strain within which correlated measurements count as one."""


def with_heteroscedasticity[T: LinearObservations](observed: T, fitted: T, predicted: Array) -> T:
    """Let the noise grow with the stress, if the residuals clearly say that it does.

    The variance is proportional to 1 + (stress / knee)², with the stress over its RMS. The knee is
    chosen by the profile likelihood, and a finite one must lower −2 log likelihood by 6.
    """
    counts = fitted.used.sum(axis=1) * fitted.weight
    squares = ((predicted - fitted.values) ** 2).sum(axis=1) * fitted.weight

    def scale(of: T, knee: float) -> Array:
        return np.sqrt(1 + (of.values**2).sum(axis=1) / (of.used.sum(axis=1) * knee**2))

    def cost(knee: float) -> float:
        s = scale(fitted, knee)
        total = counts.sum() * np.log((squares / s**2).sum() + 1e-300) + 2 * counts @ np.log(s)
        return float(total + 6 * np.isfinite(knee))

    knee = min((np.inf, 1.0, 0.3, 0.1), key=cost)
    return replace(observed, noise_scale=scale(observed, knee) / np.hypot(1, 1 / knee))


def with_correlation(
    observed: StressObservations, fitted: StressObservations, predicted: Array
) -> StressObservations:
    """Give crowded states less weight, if the residuals of nearest neighbours are correlated.

    Then the residual is not noise but something that no energy follows, such as buckling, and two
    hundred states along a path say little more than ten. Counted in full, they would be fitted by
    large terms that cancel on the paths and nowhere else. The mean cosine between neighbours'
    residuals must exceed 0.3 by two standard errors.
    """
    errors = np.einsum("nr,nrj->nj", predicted - fitted.values, fitted.directions)
    errors /= np.maximum(np.linalg.norm(errors, axis=1, keepdims=True), 1e-300)
    states = fitted.C.reshape(-1, 9)
    nearest = KDTree(states).query(states, k=2)[1]
    other = np.where(nearest[:, 0] == np.arange(len(states)), nearest[:, 1], nearest[:, 0])
    cosine = np.average(np.sum(errors * errors[other], axis=1), weights=fitted.weight)
    correlated = cosine > 0.3 + 2 / np.sqrt(fitted.weight.sum())
    return observed.pooled(_COARSE_CELL) if correlated else observed
