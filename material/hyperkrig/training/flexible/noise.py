"""What the residuals of a fit say about the noise."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from hyperkrig.mechanics.tensors import Array
from hyperkrig.training.observations import Rows

_COARSE_CELL = 0.25


def with_scatter(rows: Rows, fitted: Rows, predicted: Array) -> Rows:
    """Let the noise grow with the stress, if the residuals clearly say so."""
    counts = fitted.used.sum(axis=1) * fitted.share
    squares = ((predicted - fitted.values) ** 2).sum(axis=1) * fitted.share

    def scatter(of: Rows, knee: float) -> Array:
        return np.sqrt(1 + (of.values**2).sum(axis=1) / (of.used.sum(axis=1) * knee**2))

    def cost(knee: float) -> float:
        s = scatter(fitted, knee)
        total = counts.sum() * np.log((squares / s**2).sum() + 1e-300) + 2 * counts @ np.log(s)
        return float(total + 6 * np.isfinite(knee))

    knee = min((np.inf, 1.0, 0.3, 0.1), key=cost)
    return replace(rows, scatter=scatter(rows, knee) / np.hypot(1, 1 / knee))


def with_pooling(rows: Rows, fitted: Rows, predicted: Array) -> Rows:
    """Pool states coarsely if neighbours err alike.

    Then the residual is not noise but something that no energy follows, such as buckling, and two
    hundred rows along a path say little more than ten. Counted in full, they would be fitted by
    large terms that cancel on the paths and nowhere else.
    """
    errors = np.einsum("nr,nrj->nj", predicted - fitted.values, fitted.directions)
    errors /= np.maximum(np.linalg.norm(errors, axis=1, keepdims=True), 1e-300)
    states = fitted.C.reshape(-1, 9)
    nearest = KDTree(states).query(states, k=2)[1]
    other = np.where(nearest[:, 0] == np.arange(len(states)), nearest[:, 1], nearest[:, 0])
    agreement = np.average(np.sum(errors * errors[other], axis=1), weights=fitted.share)
    return rows.pooled(_COARSE_CELL) if agreement > 0.3 + 2 / np.sqrt(fitted.share.sum()) else rows
