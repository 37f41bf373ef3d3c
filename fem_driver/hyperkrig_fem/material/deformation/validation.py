"""Checks that what a script gives as F or C can be a deformation of its mesh."""

import numpy as np
import ufl
from dolfinx.mesh import Mesh
from ufl.core.expr import Expr

import hyperkrig as hk
from hyperkrig_fem.material.deformation import probing
from hyperkrig_fem.material.deformation.tensors import is_surface
from hyperkrig_fem.material.kinematics import mesh_of
from hyperkrig_fem.runtime.arrays import Indices


def checked_mesh(given: Expr, is_C: bool, plane_stress: bool) -> Mesh:
    """Return the mesh of F or C, or raise `InputError` if the tensor's shape does not suit it."""
    name, example = ("C", "F.T * F") if is_C else ("F", "Identity(d) + grad(u)")
    shape = getattr(given, "ufl_shape", None)
    if shape not in ((2, 2), (3, 3)) or not ufl.domain.extract_domains(given):
        raise hk.InputError(
            f"{name} has the shape {np.shape(given) if shape is None else shape}; it must be a UFL "
            f"expression of shape (2, 2) or (3, 3) on a mesh, such as {example}."
        )
    mesh = mesh_of(given)
    if plane_stress and shape == (3, 3) and not is_surface(mesh):
        raise hk.InputError(
            f"Plane stress needs {name} of shape (2, 2), or a mesh that is a surface in 3D. This {name} "
            f"has the shape (3, 3), on cells of dimension {mesh.topology.dim} in {mesh.geometry.dim}D."
        )
    return mesh


def check_kinematics(
    given: Expr, is_C: bool, plane_stress: bool, mesh: Mesh, cells: Indices
) -> None:
    """Raise `InputError` for a tensor of the right shape that is no deformation of this mesh. Collective."""
    if is_C and not probing.is_symmetric(given, mesh, cells):
        raise hk.InputError("C is not symmetric. Give F.T * F as C=, or the gradient itself as F.")
    manifold = mesh.topology.dim < mesh.geometry.dim == given.ufl_shape[0]
    if not manifold or (plane_stress and is_surface(mesh)):
        return
    if probing.lacks_thickness(given, is_C, mesh, cells):
        kind, advice = "a curve", "Write its stretches across the curve into it."
        if is_surface(mesh):
            kind, advice = "a surface in 3D", "For a membrane, pass plane_stress=True."
        raise hk.InputError(
            f"The mesh is {kind}, so grad(u) has no derivative across it, and {'C' if is_C else 'F'} "
            f"says nothing of the thickness. {advice}"
        )
