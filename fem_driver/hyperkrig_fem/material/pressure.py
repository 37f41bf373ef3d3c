"""The share of the Cauchy stress that a script's own pressure carries."""

from numbers import Real

from mpi4py import MPI

import numpy as np
import ufl
from ufl.algorithms import extract_coefficients
from ufl.core.expr import Expr

import hyperkrig as hk
from hyperkrig_fem.material.kinematics import compile_at
from hyperkrig_fem.material.points import QuadraturePoints
from hyperkrig_fem.runtime.arrays import Array
from hyperkrig_fem.runtime.collective import warn


def with_pressure(
    points: QuadraturePoints, stress: Array, pressure: Expr | float | None
) -> tuple[str, Array]:
    """The name and the values of the whole stress, from the material's own in each cell. Collective."""
    if points.plane_stress:
        if pressure is not None:
            raise hk.InputError("In plane stress the material finds its own pressure. Give none.")
        return "cauchy", stress
    deviator = stress - np.einsum("nii->n", stress)[:, None, None] * np.eye(3) / 3
    isochoric = _is_isochoric(points)
    if pressure is not None:
        own = deviator if isochoric else stress
        return "cauchy", own - _means(points, pressure)[:, None, None] * np.eye(3)
    if not (isochoric or points.incompressible or points.model.incompressible):
        return "cauchy", stress
    warn(
        points.mesh.comm,
        "This is only the deviator of the Cauchy stress: the form holds the volume, and the material "
        'does not know its pressure. Write cell_field("cauchy", pressure=p), for ψ − p (J − 1).',
        UserWarning,
    )
    return "cauchy_deviator", deviator


def _means(points: QuadraturePoints, pressure: Expr | float) -> Array:
    if not isinstance(pressure, Real) and getattr(pressure, "ufl_shape", None) != ():
        raise hk.InputError("pressure must be a number, a scalar function or a UFL scalar.")
    if isinstance(pressure, Real) or not ufl.domain.extract_domains(pressure):
        return np.full(len(points.cells), float(pressure))
    values = compile_at(pressure, points.mesh, points.reference, "pressure")
    return points.mean(values.eval(points.mesh, points.cells))


def _is_isochoric(points: QuadraturePoints) -> bool:
    """Whether F has its volume divided out, so that the material's mean stress does no work.

    Such an F has det F = 1 at any state, and no other has at a random one.
    """
    arrays = [f.x.array for f in extract_coefficients(points.deformation)]
    if not arrays:
        return False
    saved, random = [array.copy() for array in arrays], np.random.default_rng(0)
    size = points.mesh.h(points.mesh.topology.dim, points.cells[:8]).min(initial=np.inf)
    try:
        for array in arrays:
            array += 1e-4 * size * random.normal(size=array.shape) if len(points.cells) else 0
        error = np.abs(np.linalg.det(points.F(slice(8))) - 1).max(initial=0)
    finally:
        for array, values in zip(arrays, saved, strict=True):
            array[:] = values
    return points.mesh.comm.allreduce(bool(error < 1e-10), MPI.LAND)
