"""Setting the weights that a fit does not need to zero, so that evaluation skips their functions."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import solve_triangular

from hyperkrig.mechanics.tensors import Array, Indices
from hyperkrig.models.inputs import LOG_J
from hyperkrig.training.flexible.basis_functions import FUNCTIONS
from hyperkrig.training.flexible.model_selection import Candidate
from hyperkrig.training.observations import LinearObservations

TOLERANCE = 3e-9
"""The relative stress error that pruning may add, beyond half a posterior standard deviation."""


def pruned(fit: Candidate, observed: LinearObservations) -> tuple[Array, Array]:
    """Return the mean and covariance factor of the basis's weights, given that needless ones are zero."""
    basis, to_basis = fit.prior.basis(fit.truncated.exponents), fit.truncated.to_basis

    def squares(mean: Array) -> float:
        return observed.sum_of_squares(observed.predict(basis, to_basis @ mean))

    most = 4 * squares(fit.regression.mean) + observed.count * (10 * TOLERANCE) ** 2
    mean, factor = _dropped(fit, observed.count, lambda mean: True)
    if squares(mean) > most:  # With hardly any noise, rounding can spoil a step. So check each.
        mean, factor = _dropped(fit, observed.count, lambda mean: squares(mean) <= most)
    return to_basis @ mean, to_basis @ factor


def _dropped(fit: Candidate, count: float, accept: Callable[[Array], bool]) -> tuple[Array, Array]:
    """Condition the posterior of the free weights on one group after another being zero.

    First whole inputs are tried, then the monomials in up to 80 groups, each from the smallest up. A
    group goes if χ² rises by at most half the remaining budget, and `accept` passes the new mean.
    `count` is the number of independent observations.
    """
    mean, factor = fit.regression.mean.copy(), fit.regression.factor.copy()
    budget = 0.25 + count * (TOLERANCE / fit.regression.noise) ** 2
    kept = np.ones(len(mean), dtype=bool)
    owners = np.array([max(weight.functions) // FUNCTIONS for weight in fit.prior.single_weights])

    def drop(group: Indices, allowed: float) -> float:
        """Drop the group if χ² rises by at most `allowed`. Return that rise, or 0 if it stays."""
        Q, R = np.linalg.qr(factor[group].T)
        white = solve_triangular(R, mean[group], trans="T")
        if not white @ white <= allowed:
            return 0.0
        moved = factor @ Q
        after = (mean - moved @ white) * kept
        after[group] = 0
        if not accept(after):
            return 0.0
        mean[:] -= moved @ white
        factor[:] -= moved @ Q.T
        kept[group] = False
        return float(white @ white)

    inputs = [np.flatnonzero(owners == j) for j in np.unique(owners) if j != LOG_J]
    monomials = len(owners) + np.argsort(np.abs(mean[len(owners) :]))
    joint = np.array_split(monomials, min(len(monomials), 80))
    for group in [*sorted(inputs, key=lambda group: np.abs(mean[group]).max()), *joint]:
        budget -= drop(group, budget / 2)
    return mean * kept, factor * kept[:, None]
