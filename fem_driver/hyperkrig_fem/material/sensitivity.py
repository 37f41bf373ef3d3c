"""The sensitivity of sums over a material's quadrature points to its model's uncertain weights.

The weights are whitened: independent, with unit posterior variance, as in `Model.sensitivity`. So
the norm of a sum's sensitivity is its standard deviation.
"""

from collections.abc import Callable

import numpy as np

import hyperkrig as hk
from hyperkrig_fem.material.moduli import shear_modulus_sensitivity
from hyperkrig_fem.material.plane_stress import strain_completion
from hyperkrig_fem.material.points import QuadraturePoints
from hyperkrig_fem.runtime.arrays import PAIRS, Array
from hyperkrig_fem.runtime.collective import together

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
"""The Gauss rule on [−1, 1] for the work along a strain path."""


def of_stress(points: QuadraturePoints, strains: Callable[[slice], Array], count: int) -> Array:
    """Return the sensitivities of `count` sums of S : δE, (count, model's weights). Collective.

    `strains(batch)` gives δE times the integration weight, (cells, points, count, 6). In plane
    stress its out-of-plane components are filled in here. In the mixed formulation a seventh
    component follows, the variation of the pressure.
    """

    def of_batch(model: hk.Model, batch: slice) -> Array:
        inputs, dE = points.inputs(batch), strains(batch)
        if points.plane_stress:
            dE = dE @ strain_completion(model, inputs, points.incompressible).mT
        if not (mixed := points.mixed):
            return inputs.evaluate(model.sensitivity, dE)
        C = points.body_C(batch)
        dE, by_augmentation = mixed.variations(C, inputs.C, batch, dE[..., :6], dE[..., 6])
        # The augmentation is a multiple of the model's shear modulus, and changes with it.
        of_augmentation = shear_modulus_sensitivity(model)
        through_modulus = np.outer(by_augmentation.sum(axis=(0, 1)), of_augmentation)
        return inputs.evaluate(model.sensitivity, dE) + through_modulus

    return _summed(points, of_batch, count)


def of_energy(points: QuadraturePoints, weights: Array) -> Array:
    """Return the sensitivity of the sum of ψ times `weights` (cells, points), as one row. Collective.

    A model gives sensitivities only of stresses, so ψ is taken as ∫ S : dE along the straight line
    from rest to C.
    """
    i, j = np.array(PAIRS).T

    def of_batch(model: hk.Model, batch: slice) -> Array:
        inputs = points.inputs(batch)
        change = inputs.C - np.eye(3)
        E = weights[batch, :, None] * change[..., i, j] * np.where(i == j, 0.5, 1)
        path = (inputs.with_C(np.eye(3) + (1 + x) / 2 * change) for x in _NODES)
        along = [at.evaluate(model.sensitivity, E[..., None, :]) for at in path]
        return np.tensordot(_WEIGHTS / 2, along, 1)

    return _summed(points, of_batch, 1)


def _summed(
    points: QuadraturePoints, of_batch: Callable[[hk.Model, slice], Array], count: int
) -> Array:
    """Add up `count` sensitivities over all batches and ranks. Collective."""
    model, comm = points.model, points.mesh.comm
    assert isinstance(model, hk.Model)
    with together(comm):
        total = model.sensitivity(np.eye(3), np.zeros((count, 6)))  # Zeros of the right shape.
        for batch in points.batches():
            total += of_batch(model, batch)
    return comm.allreduce(total)
