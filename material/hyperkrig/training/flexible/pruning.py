"""Dropping what a fit does not need, so that evaluation skips it."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import solve_triangular

from hyperkrig.mechanics.tensors import Array, Indices
from hyperkrig.models.inputs import LOG_J
from hyperkrig.training.flexible.basis_functions import FUNCTIONS
from hyperkrig.training.flexible.marginal_likelihood import Fit
from hyperkrig.training.flexible.prior import Prior, Space
from hyperkrig.training.observations import Rows

TOLERANCE = 3e-9
"""The relative stress error that pruning may add, beyond half a posterior deviation."""


def pruned(space: Space, prior: Prior, fit: Fit, rows: Rows) -> tuple[Array, Array]:
    """The posterior's mean and factor, given that the needless weights are zero."""
    basis = space.basis(prior.exponents)

    def squares(mean: Array) -> float:
        return rows.squares(rows.predict(basis, prior.tie @ mean))

    most = 4 * squares(fit.mean) + rows.count * (10 * TOLERANCE) ** 2
    mean, factor = _dropped(space, fit, rows.count, lambda mean: True)
    if squares(mean) > most:  # With hardly any noise, rounding can spoil a step. So check each.
        mean, factor = _dropped(space, fit, rows.count, lambda mean: squares(mean) <= most)
    return prior.tie @ mean, prior.tie @ factor


def _dropped(
    space: Space, fit: Fit, rows: float, fits: Callable[[Array], bool]
) -> tuple[Array, Array]:
    """First whole inputs go, then joint terms from the smallest up, while the rise of χ² fits a budget."""
    mean, factor = fit.mean.copy(), fit.factor.copy()
    budget = 0.25 + rows * (TOLERANCE / fit.noise) ** 2
    kept = np.ones(len(mean), dtype=bool)
    singles = len(space.single_terms)
    owners = np.array([max(term.functions) // FUNCTIONS for term in space.single_terms])

    def drop(group: Indices, allowed: float) -> float:
        Q, R = np.linalg.qr(factor[group].T)
        white = solve_triangular(R, mean[group], trans="T")
        if not white @ white <= allowed:
            return 0.0
        moved = factor @ Q
        after = (mean - moved @ white) * kept
        after[group] = 0
        if not fits(after):
            return 0.0
        mean[:] -= moved @ white
        factor[:] -= moved @ Q.T
        kept[group] = False
        return float(white @ white)

    inputs = [np.flatnonzero(owners == j) for j in np.unique(owners) if j != LOG_J]
    joint = np.array_split(
        singles + np.argsort(np.abs(mean[singles:])), min(len(mean) - singles, 80)
    )
    for group in [*sorted(inputs, key=lambda group: np.abs(mean[group]).max()), *joint]:
        budget -= drop(group, budget / 2)
    return mean * kept, factor * kept[:, None]
