"""How sums over a material's points change with its model's doubts."""

from collections.abc import Callable

import numpy as np

import hyperkrig as hk
from hyperkrig_fem.material import plane_stress
from hyperkrig_fem.material.points import QuadraturePoints
from hyperkrig_fem.runtime.arrays import PAIRS, Array
from hyperkrig_fem.runtime.collective import together

_PATH = np.polynomial.legendre.leggauss(8)


def of_stress(points: QuadraturePoints, strains: Callable[[slice], Array], count: int) -> Array:
    """Of `count` sums of S : δE, (count, doubts). Collective.

    `strains` gives their weighted δE in some of the cells, (cells, points, count, 6), as the
    model sees them. In plane stress, those across the sheet are filled in here.
    """

    def work(model: hk.Model, part: slice) -> Array:
        C, fibres, given = points.C(part), points.fibres.at(part), strains(part)
        if points.plane_stress:
            given = given @ plane_stress.completion(model, C, fibres, points.incompressible).mT
        return model.sensitivity(C, given, fibres=fibres)

    return _summed(points, work, count)


def of_energy(points: QuadraturePoints, weights: Array) -> Array:
    """Of the sum of ψ with these weights, (cells, points): the work along a line from rest. Collective."""
    i, j = np.array(PAIRS).T

    def work(model: hk.Model, part: slice) -> Array:
        change, fibres = points.C(part) - np.eye(3), points.fibres.at(part)
        strains = (weights[part, :, None] * change[..., i, j] * np.where(i == j, 0.5, 1))[
            ..., None, :
        ]
        states = (np.eye(3) + (1 + x) / 2 * change for x in _PATH[0])
        along = [model.sensitivity(C, strains, fibres=fibres) for C in states]
        return np.tensordot(_PATH[1] / 2, along, 1)

    return _summed(points, work, 1)


def _summed(
    points: QuadraturePoints, work: Callable[[hk.Model, slice], Array], count: int
) -> Array:
    model, comm = points.model, points.mesh.comm
    assert isinstance(model, hk.Model)
    with together(comm):
        total = model.sensitivity(np.eye(3), np.zeros((count, 6)))
        for part in points.parts():
            total += work(model, part)
    return comm.allreduce(total)
