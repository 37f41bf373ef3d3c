"""Dropping what a fit does not need, so that evaluation skips it."""

import numpy as np
from scipy.linalg import solve_triangular

from hyperkrig.models.inputs import LOG_J
from hyperkrig.tensors import Array, Indices
from hyperkrig.training.evidence import Fit
from hyperkrig.training.prior import Prior, Space
from hyperkrig.training.splines import FUNCTIONS

TOLERANCE = 3e-9
"""The relative stress error that pruning may add, beyond half a posterior deviation."""


def pruned(space: Space, prior: Prior, fit: Fit, rows: float) -> tuple[Array, Array]:
    """The posterior's mean and factor, given that the needless weights are zero.

    First whole inputs go, then joint terms from the smallest up, while the rise of χ² fits a budget.
    """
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
    return prior.tie @ (mean * kept), prior.tie @ (factor * kept[:, None])
