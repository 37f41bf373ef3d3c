"""Plane stress: the out-of-plane strains are solved for at each point, and statically condensed.

The unknowns are E33, 2 E23 and 2 E13, and the equations S33 = S23 = S13 = 0. The shears matter
where a fibre leaves the plane. An incompressible sheet has one more unknown, the Lagrange
multiplier of ln J = 0, which is minus the pressure.
"""

import numpy as np

import hyperkrig as hk
from hyperkrig_fem.material.inputs import ModelInputs
from hyperkrig_fem.runtime.arrays import PAIRS, VOIGT, Array
from hyperkrig_fem.runtime.errors import Inadmissible

_OUT_OF_PLANE = [2, 3, 4]
"""The Voigt components 33, 23 and 13."""
_WITH_MULTIPLIER = [*_OUT_OF_PLANE, 6]
"""The same, and the multiplier's place in the results of `_with_constraint`."""
_ROW, _COLUMN = np.array(PAIRS).T


def condense(
    model: hk.Material, inputs: ModelInputs, incompressible: bool
) -> tuple[Array, Array, Array]:
    """Return ψ, S (..., 6) and the condensed D (..., 6, 6) in plane stress, by Newton's method.

    The out-of-plane components of `inputs.C` are overwritten with the solution. If none is found,
    this raises `Inadmissible`.
    """
    C, unknown = inputs.C, _WITH_MULTIPLIER if incompressible else _OUT_OF_PLANE
    area = C[..., 0, 0] * C[..., 1, 1] - C[..., 0, 1] ** 2
    # The first guess keeps the volume, or nearly so.
    C[..., 2, 2] = area ** (-1.0 if incompressible else -0.8)
    multiplier = np.zeros((*C.shape[:-2], 1))
    for _ in range(40):
        psi, S, D = inputs.respond(model)
        if incompressible:
            S, D = _with_constraint(C, S, D, multiplier)
        # One solve gives Newton's step, and the derivative of the solution for the condensed D.
        right = np.concatenate([S[..., unknown, None], D[..., unknown, :6]], axis=-1)
        try:
            solved = np.linalg.solve(D[..., unknown, :][..., unknown], right)
        except np.linalg.LinAlgError:
            break
        step = -solved[..., 0]
        size = np.abs(step[..., :3]).max(axis=-1, keepdims=True) / C[..., 2, 2:]
        if not np.isfinite(size).all():
            break
        # The tangent depends on the multiplier, so that must have had its first step.
        has_multiplier = not incompressible or multiplier.any() or not step.any()
        if size.max(initial=0) < 1e-7 and has_multiplier:
            # Newton's last step needs no new evaluation: what it leaves is of order size².
            update = D[..., :6, unknown] @ solved
            if inputs.internal is not None:  # Later steps inherit any error in this C.
                _advance(C, step)
            return psi, S[..., :6] - update[..., 0], D[..., :6, :6] - update[..., 1:]
        step /= np.maximum(1, size / 0.2)  # No strain moves by more than a fifth of C33.
        multiplier += step[..., 3:] if incompressible else 0
        _advance(C, step)
    raise Inadmissible(
        "No thickness gives zero stress across the sheet: the material is unstable at this strain, "
        "or is beyond its law's limit."
    )


def strain_completion(model: hk.Material, inputs: ModelInputs, incompressible: bool) -> Array:
    """Return the matrices (..., 6, 6) that complete an in-plane δE with its out-of-plane components.

    The completed δE keeps the sheet in plane stress. `inputs` must be a solution of `condense`.
    """
    _, S, D = inputs.respond(model)
    C, unknown = inputs.C, _WITH_MULTIPLIER if incompressible else _OUT_OF_PLANE
    if incompressible:
        D = _with_constraint(C, S, D, -S[..., 2:3] / np.linalg.inv(C)[..., 2, 2:])[1]
    matrices = np.zeros((*C.shape[:-2], 6, 6)) + np.eye(6)
    solved = np.linalg.solve(D[..., unknown, :][..., unknown], D[..., unknown, :6])
    matrices[..., _OUT_OF_PLANE, :] -= solved[..., :3, :]
    return matrices


def _advance(C: Array, step: Array) -> None:
    """Add a step of the out-of-plane strains to C, with C33 raised if det C would more than halve."""
    before = np.linalg.det(C)
    C[..., :2, 2] += step[..., [2, 1]]
    C[..., 2, :2] = C[..., :2, 2]
    C[..., 2, 2] += 2 * step[..., 0]
    area = C[..., 0, 0] * C[..., 1, 1] - C[..., 0, 1] ** 2
    C[..., 2, 2] += np.maximum(before / 2 - np.linalg.det(C), 0) / area


def _with_constraint(C: Array, S: Array, D: Array, multiplier: Array) -> tuple[Array, Array]:
    """Return the gradient (..., 7) and the Hessian of ψ + multiplier · ln J, by E and the multiplier."""
    inverse = np.linalg.inv(C)[..., _ROW, _COLUMN]
    i, j, k, l = _ROW[:, None], _COLUMN[:, None], _ROW, _COLUMN
    curvature = inverse[..., VOIGT[i, k]] * inverse[..., VOIGT[j, l]]
    curvature += inverse[..., VOIGT[i, l]] * inverse[..., VOIGT[j, k]]
    bordered = np.zeros((*C.shape[:-2], 7, 7))
    bordered[..., :6, :6] = D - multiplier[..., None] * curvature
    bordered[..., :6, 6] = bordered[..., 6, :6] = inverse
    log_J = np.log(np.linalg.det(C))[..., None] / 2
    return np.concatenate([S + multiplier * inverse, log_J], axis=-1), bordered
