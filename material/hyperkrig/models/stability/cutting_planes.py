"""Stability as linear inequalities on the weights, and the least change that satisfies them."""

import numpy as np

from hyperkrig.mechanics.tensors import Array, to_voigt
from hyperkrig.models.basis import Basis
from hyperkrig.models.inputs import Inputs
from hyperkrig.symbolic.jets import Jet

_SLACK = 1e-3


def stiffness_rows(inputs: Inputs, basis: Basis, F: Array, dF: Array) -> Array:
    """d²/ds² of each function of the basis along F + s dF, in material axes."""
    path = (to_voigt(x).T for x in (F.mT @ F, F.mT @ dF + dF.mT @ F, 2 * dF.mT @ dF))
    y = inputs.of([Jet(c, dc[None], ddc[None, None]) for c, dc, ddc in zip(*path, strict=True)])
    return basis.curvatures(
        np.array([x.value for x in y]),
        np.array([x.gradient[0] for x in y]).T,
        np.array([x.hessian[0, 0] for x in y]).T,
    )


def shortest(G: Array, h: Array) -> Array:
    """The shortest ξ with G ξ ≥ h, by Newton's method on a penalty that is made ever stiffer.

    The slack that remains keeps nearly parallel cuts from making the problem singular.
    """
    gram, multipliers = G @ G.T, np.zeros(len(G))  # ξ = Gᵀ multipliers
    for slack in np.geomspace(1, _SLACK, 5):
        for _ in range(15):
            short = h - gram @ multipliers
            active, target = short > 0, np.zeros(len(G))
            matrix = gram[np.ix_(active, active)] + slack**2 * np.eye(active.sum())
            target[active] = np.linalg.solve(matrix, h[active])
            step, lengths = target - multipliers, 0.7 ** np.arange(30)
            change = gram @ step
            if np.array_equal(short > change, active):
                multipliers = target
                break
            penalty = np.sum(np.maximum(short - lengths[:, None] * change, 0) ** 2, axis=1)
            cost = (
                lengths * (2 * multipliers + lengths[:, None] * step).dot(change)
                + penalty / slack**2
            )
            multipliers = multipliers + lengths[cost.argmin()] * step
    return G.T @ multipliers
