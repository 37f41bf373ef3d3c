"""Results for each of a material's cells on this rank."""

from collections.abc import Callable

from mpi4py import MPI

import numpy as np

import hyperkrig as hk
from hyperkrig_fem.material.packing import pushed_forward
from hyperkrig_fem.material.points import QuadraturePoints
from hyperkrig_fem.runtime.arrays import Array, point
from hyperkrig_fem.runtime.cells import centres


def _by_parts(
    points: QuadraturePoints, work: Callable[[slice], Array | float], shape: tuple[int, ...] = ()
) -> Array:
    values = np.zeros((len(points.cells), *shape))
    for part in points.parts():
        values[part] = work(part)
    return values


def equivalent(sigma: Array) -> Array:
    """The von Mises stress."""
    deviator = sigma - np.einsum("...ii", sigma)[..., None, None] * np.eye(3) / 3
    return np.sqrt(1.5 * np.einsum("...ij,...ij", deviator, deviator))


def cauchy_at(points: QuadraturePoints, part: slice) -> Array:
    F = points.whole_F(part)
    return pushed_forward(F.reshape(-1, 3, 3), points.respond(part)[2].reshape(-1, 6)).reshape(
        F.shape
    )


def cauchy(points: QuadraturePoints) -> Array:
    return _by_parts(points, lambda part: points.mean(cauchy_at(points, part)), (3, 3))


def von_mises(points: QuadraturePoints) -> Array:
    return _by_parts(points, lambda part: points.mean(equivalent(cauchy_at(points, part))))


def volume_ratio(points: QuadraturePoints) -> Array:
    return _by_parts(points, lambda part: points.mean(np.linalg.det(points.whole_F(part))))


def energy(points: QuadraturePoints) -> Array:
    model = points.model
    return _by_parts(
        points,
        lambda part: points.mean(model.energy(points.C(part), fibres=points.fibres.at(part))),
    )


def outside(points: QuadraturePoints) -> Array:
    def work(part: slice) -> Array | float:
        if not isinstance(points.model, hk.Model):
            return 0
        return (~points.model.in_domain(points.C(part), fibres=points.fibres.at(part))).mean(axis=1)

    return _by_parts(points, work)


def uncertainty(points: QuadraturePoints) -> Array:
    def work(part: slice) -> Array | float:
        if not isinstance(points.model, hk.Model):
            return 0
        C, fibres = points.C(part), points.fibres.at(part)
        worst = np.arange(len(C)), ((C - np.eye(3)) ** 2).sum(axis=(2, 3)).argmax(axis=1)
        fibres = fibres[worst] if fibres is not None and fibres.ndim > 2 else fibres
        return np.linalg.norm(points.model.stress_std(C[worst], fibres=fibres), axis=(1, 2))

    return _by_parts(points, work)


def ellipticity(points: QuadraturePoints) -> Array:
    def work(part: slice) -> Array:
        C, fibres = points.C(part), points.fibres.at(part)
        return points.model.ellipticity(C, fibres=fibres, incompressible=points.incompressible).min(
            axis=1
        )

    return _by_parts(points, work)


FIELDS = {
    "cauchy": cauchy,
    "von_mises": von_mises,
    "J": volume_ratio,
    "energy": energy,
    "outside": outside,
    "uncertainty": uncertainty,
    "ellipticity": ellipticity,
}


def locate_largest(points: QuadraturePoints, values: Array) -> tuple[float, str]:
    """The largest value of a field on any rank, and the centre of its cell. Collective."""
    own = (-np.inf, "")
    if len(values):
        own = float(values.max()), point(centres(points.mesh, points.cells[[values.argmax()]])[0])
    return points.mesh.comm.allreduce(own, op=MPI.MAX)
