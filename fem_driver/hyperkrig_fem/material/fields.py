"""Result fields at the current state, with one value for each of a material's cells on this rank.

The functions in `FIELDS` do not communicate. They raise `Inadmissible` for an inverted cell.
"""

from collections.abc import Callable, Sequence
from numbers import Real

from mpi4py import MPI

import numpy as np
import ufl
from ufl.core.expr import Expr

import hyperkrig as hk
from hyperkrig_fem.material.deformation.probing import is_isochoric
from hyperkrig_fem.material.kernels import push_forward
from hyperkrig_fem.material.kinematics import compile_at
from hyperkrig_fem.material.points import QuadraturePoints
from hyperkrig_fem.runtime.arrays import Array, point
from hyperkrig_fem.runtime.cells import centres
from hyperkrig_fem.runtime.collective import warn


def _by_batches(
    points: QuadraturePoints, of_batch: Callable[[slice], Array], shape: tuple[int, ...] = ()
) -> Array:
    """Collect the cell values of all batches in one array, (cells, *shape)."""
    values = np.zeros((len(points.cells), *shape))
    for batch in points.batches():
        values[batch] = of_batch(batch)
    return values


def _deviator(sigma: Array) -> Array:
    return sigma - np.einsum("...ii", sigma)[..., None, None] * np.eye(3) / 3


def equivalent_stress(sigma: Array) -> Array:
    """Return the von Mises equivalent stress of Cauchy stresses (..., 3, 3)."""
    deviator = _deviator(sigma)
    return np.sqrt(1.5 * np.einsum("...ij,...ij", deviator, deviator))


def cauchy_at(points: QuadraturePoints, batch: slice) -> Array:
    """Return the Cauchy stress at each point of a batch, (cells, points, 3, 3)."""
    return cauchy_and_F(points, batch)[0]


def cauchy_and_F(points: QuadraturePoints, batch: slice) -> tuple[Array, Array]:
    """Return `cauchy_at`, and the deformation gradient that it was pushed forward with."""
    F, S = points.full_F(batch), points.response(batch)[2]
    return push_forward(F.reshape(-1, 3, 3), S.reshape(-1, 6)).reshape(F.shape), F


def cauchy(points: QuadraturePoints) -> Array:
    """Return each cell's mean Cauchy stress, (cells, 3, 3)."""
    _require_rotation(points, "The Cauchy stress")
    return _by_batches(points, lambda batch: points.mean(cauchy_at(points, batch)), (3, 3))


def von_mises(points: QuadraturePoints) -> Array:
    """Return each cell's mean von Mises stress."""
    return _by_batches(points, lambda b: points.mean(equivalent_stress(cauchy_at(points, b))))


def volume_ratio(points: QuadraturePoints) -> Array:
    """Return each cell's mean J = det F."""
    return _by_batches(points, lambda batch: points.mean(np.linalg.det(points.full_F(batch))))


def stretch(points: QuadraturePoints) -> Array:
    """Return each cell's mean largest principal stretch."""
    return principal_stretches(points)[:, 0]


def principal_stretches(points: QuadraturePoints) -> Array:
    """Return each cell's mean principal stretches, the largest first, (cells, 3)."""
    return _by_batches(points, lambda b: points.mean(np.linalg.svdvals(points.full_F(b))), (3,))


def green_strain(points: QuadraturePoints) -> Array:
    """Return each cell's mean Green–Lagrange strain (C − I) / 2, (cells, 3, 3)."""

    def of_batch(batch: slice) -> Array:
        F = points.full_F(batch)
        return points.mean(points.in_global_axes((F.mT @ F - np.eye(3)) / 2, batch))

    return _by_batches(points, of_batch, (3, 3))


def strain(points: QuadraturePoints) -> Array:
    """Return each cell's mean logarithmic strain ln V, where F = V R, (cells, 3, 3)."""
    _require_rotation(points, "The logarithmic strain")

    def of_batch(batch: slice) -> Array:
        directions, stretches, _ = np.linalg.svd(points.full_F(batch))
        return points.mean(directions * np.log(stretches)[..., None, :] @ directions.mT)

    return _by_batches(points, of_batch, (3, 3))


def fibre_stretch(points: QuadraturePoints) -> Array:
    """Return each cell's mean stretch along the fibre, or along the first of several axes."""
    _require_fibres(points)
    return _by_batches(
        points, lambda batch: points.mean(np.linalg.norm(_deformed_fibre(points, batch), axis=-1))
    )


def fibre_stress(points: QuadraturePoints) -> Array:
    """Return each cell's mean normal Cauchy stress along the deformed fibre, or first axis."""
    _require_fibres(points)

    def of_batch(batch: slice) -> Array:
        a, sigma = _deformed_fibre(points, batch), cauchy_at(points, batch)
        return points.mean(np.einsum("...i,...ij,...j", a, sigma, a) / np.vecdot(a, a))

    return _by_batches(points, of_batch)


def _deformed_fibre(points: QuadraturePoints, batch: slice) -> Array:
    """Return F a for the unit vector a along the material's first axis, (cells, points, 3)."""
    axes = np.asarray(points.model.symmetry.frames(points.fibres.at(batch)))
    return (points.full_F(batch) @ axes[..., 0, :, None])[..., 0]


def _require_fibres(points: QuadraturePoints) -> None:
    if not points.model.symmetry.fibre_shape:
        raise hk.InputError("This material is isotropic, so it has no fibre stress or stretch.")


def _require_rotation(points: QuadraturePoints, field: str) -> None:
    if not points.tensors.has_rotation:
        raise hk.InputError(
            f"{field} needs F, and this material was given a C that is not written as F.T * F. "
            'Give it F, or use "von_mises", "stretch" or "green_strain", which need no rotation.'
        )


def energy(points: QuadraturePoints) -> Array:
    """Return each cell's mean stored energy density. In the mixed formulation it is that of C̄."""
    model = points.model

    def of_batch(batch: slice) -> Array:
        inputs = points.inputs(batch)
        psi = inputs.respond(model)[0] if model.has_memory else inputs.evaluate(model.energy)
        return points.mean(psi)

    return _by_batches(points, of_batch)


def dissipated_energy(points: QuadraturePoints) -> Array:
    """Return each cell's mean energy dissipated so far, per unit of reference volume."""
    return _of_internal(points, points.model.dissipated_energy)


def softening(points: QuadraturePoints) -> Array:
    """Return each cell's mean share of the relaxed stiffness at rest that Mullins softening has taken."""
    return _of_internal(points, points.model.softening)


def _of_internal(points: QuadraturePoints, read: Callable[[Array], Array]) -> Array:
    """Return the cell means of a function of the model's internal variables at the current unknowns."""
    return _by_batches(points, lambda b: points.mean(read(points.inputs(b).advanced(points.model))))


def outside(points: QuadraturePoints) -> Array:
    """Return the fraction of each cell's points outside the training data: zero for a closed-form law."""
    if not isinstance(model := points.model, hk.Model):
        return np.zeros(len(points.cells))
    inside = model.in_domain
    return _by_batches(points, lambda batch: (~points.inputs(batch).evaluate(inside)).mean(axis=1))


def uncertainty(points: QuadraturePoints) -> Array:
    """Return the norm of `stress_std` at each cell's most strained point: zero for a closed-form law."""
    if not isinstance(model := points.model, hk.Model):
        return np.zeros(len(points.cells))

    def of_batch(batch: slice) -> Array:
        inputs = points.inputs(batch)
        most_strained = ((inputs.C - np.eye(3)) ** 2).sum(axis=(2, 3)).argmax(axis=1)
        return np.linalg.norm(inputs.select(most_strained).evaluate(model.stress_std), axis=(1, 2))

    return _by_batches(points, of_batch)


def ellipticity(points: QuadraturePoints) -> Array:
    """Return each cell's least `Material.ellipticity`, which is negative if strong ellipticity is lost."""

    def of_batch(batch: slice) -> Array:
        inputs, method = points.inputs(batch), points.model.ellipticity
        return inputs.evaluate(method, incompressible=points.incompressible).min(axis=1)

    return _by_batches(points, of_batch)


FIELDS = {
    "cauchy": cauchy,
    "von_mises": von_mises,
    "J": volume_ratio,
    "stretch": stretch,
    "principal_stretches": principal_stretches,
    "strain": strain,
    "green_strain": green_strain,
    "fibre_stretch": fibre_stretch,
    "fibre_stress": fibre_stress,
    "energy": energy,
    "dissipated_energy": dissipated_energy,
    "softening": softening,
    "outside": outside,
    "uncertainty": uncertainty,
    "ellipticity": ellipticity,
}
"""The fields, by the names that `cell_field` and a job's output use."""


def label(materials: Sequence[QuadraturePoints], name: str) -> str:
    """Return the name under which to show a field of these materials. Collective.

    Two fields know no history. With memory they are the relaxed material's, and a warning says so.
    """
    if name not in ("uncertainty", "ellipticity") or not any(m.model.has_memory for m in materials):
        return name
    message = f'The field "{name}" is that of the virgin, relaxed material, without its history.'
    warn(materials[0].mesh.comm, message, UserWarning)
    return f"relaxed_{name}"


def locate_largest(points: QuadraturePoints, values: Array) -> tuple[float, str]:
    """Return a field's largest value on any rank, and its cell's centre as text. Collective."""
    own = (-np.inf, "")
    if len(values):
        own = float(values.max()), point(centres(points.mesh, points.cells[[values.argmax()]])[0])
    return points.mesh.comm.allreduce(own, op=MPI.MAX)


def with_pressure(
    points: QuadraturePoints, name: str, stress: Array, pressure: Expr | float | None
) -> tuple[str, Array]:
    """Add a script's pressure to the field "cauchy" or "fibre_stress". Collective.

    Return the field's name and its values. If the script's form constrains the volume and no
    pressure is given, the mean stress is unknown: then this warns, and returns the deviator's part.
    """
    if points.plane_stress:
        if pressure is not None:
            raise hk.InputError("In plane stress the material finds its own pressure. Give none.")
        return name, stress
    identity = np.eye(3) if name == "cauchy" else np.ones(())
    # With an isochoric F the material's mean stress does no work, and is no part of the true stress.
    isochoric = is_isochoric(points.tensors.factor, points.mesh, points.cells)
    constrained = points.incompressible or points.model.incompressible
    if isochoric or (constrained and pressure is None):
        traces = _by_batches(points, lambda b: points.mean(np.linalg.trace(cauchy_at(points, b))))
        stress = stress - np.multiply.outer(traces / 3, identity)
    if pressure is not None:
        return name, stress - np.multiply.outer(_mean_pressure(points, pressure), identity)
    if not (isochoric or constrained):
        return name, stress
    warn(
        points.mesh.comm,
        "This is only the deviator of the Cauchy stress: the form constrains the volume, and the material "
        f'does not know its pressure. Write cell_field("{name}", pressure=p), for ψ − p (J − 1).',
        UserWarning,
    )
    return f"{name}_deviator", stress


def _mean_pressure(points: QuadraturePoints, pressure: Expr | float) -> Array:
    """Return the mean of a script's pressure in each cell. Collective."""
    if not isinstance(pressure, Real) and getattr(pressure, "ufl_shape", None) != ():
        raise hk.InputError("pressure must be a number, a scalar function or a UFL scalar.")
    if isinstance(pressure, Real) or not ufl.domain.extract_domains(pressure):
        return np.full(len(points.cells), float(pressure))
    values = compile_at(pressure, points.mesh, points.reference, "pressure")
    return points.mean(values.eval(points.mesh, points.cells))
