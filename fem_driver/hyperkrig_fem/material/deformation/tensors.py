"""The tensors that a material works with, in UFL, from the F or the C that it was given."""

from dataclasses import dataclass

import ufl
from dolfinx.mesh import Mesh
from ufl.core.expr import Expr

from hyperkrig_fem.material.deformation.factoring import cholesky_factor, written_factor
from hyperkrig_fem.material.kinematics import embedded


@dataclass(frozen=True, eq=False)
class DeformationTensors:
    """A material's deformation, in the reference axes in which its model is evaluated.

    Those are the global axes, except in a membrane. There they are two tangents and the normal, so
    that a membrane is an ordinary sheet in plane stress.
    """

    C: Expr
    """The C in which the material's energy and stress are expanded: 3 × 3, or 2 × 2 in a plane."""
    factor: Expr
    """A 3 × 3 tensor whose square is C. In a plane, its third column is the unit normal."""
    has_rotation: bool
    """Whether `factor` is the deformation gradient. Otherwise the two differ by an unknown rotation."""
    F: Expr | None
    """The script's own deformation gradient, with which P = F S, if it is known."""
    basis: Expr | None
    """A membrane's two tangents and its normal, as rows."""

    @classmethod
    def of(cls, given: Expr, is_C: bool, surface: Mesh | None) -> "DeformationTensors":
        """Return the tensors for a given F or C. `surface` is the mesh, if it is a membrane's."""
        basis = None if surface is None else surface_basis(surface)
        tangents = None if basis is None else ufl.as_tensor([basis[0, :], basis[1, :]]).T
        if not is_C:
            in_plane = given if tangents is None else given * tangents
            return cls(in_plane.T * in_plane, _completed(in_plane), True, given, basis)
        # With only one of each pair of shears, ufl.diff(psi, C) would not be symmetric.
        C = ufl.sym(given) if tangents is None else tangents.T * ufl.sym(given) * tangents
        if not (written := written_factor(given)):
            return cls(C, embedded(cholesky_factor(C)), False, None, basis)
        scale, F = written
        scaled = F if scale == 1 else ufl.sqrt(scale) * F
        factor = _completed(scaled if tangents is None else scaled * tangents)
        return cls(C, factor, True, F if scale == 1 else None, basis)

    def in_global_axes(self, S: Expr) -> Expr:
        """Return a tensor with the shape of `C` in the global axes. A membrane's becomes 3 × 3."""
        return S if self.basis is None else self.basis.T * embedded(S, 0) * self.basis


def is_surface(mesh: Mesh) -> bool:
    """Return whether the mesh is a surface in 3D."""
    return (mesh.topology.dim, mesh.geometry.dim) == (2, 3)


def surface_basis(mesh: Mesh) -> Expr:
    """Return right-handed orthonormal axes on a surface as rows: two tangents, then the normal.

    They follow each cell's own numbering. No result depends on that, so cells may face either way.
    """
    J = ufl.Jacobian(mesh)
    first, normal = _unit(J[:, 0]), _unit(ufl.cross(J[:, 0], J[:, 1]))
    return ufl.as_matrix(
        [[v[i] for i in range(3)] for v in (first, ufl.cross(normal, first), normal)]
    )


def _completed(F: Expr) -> Expr:
    """Return F as 3 × 3. The images of a membrane's two tangents get their unit normal as a third."""
    if F.ufl_shape != (3, 2):
        return embedded(F)
    normal = _unit(ufl.cross(F[:, 0], F[:, 1]))
    return ufl.as_matrix([[F[i, 0], F[i, 1], normal[i]] for i in range(3)])


def _unit(vector: Expr) -> Expr:
    return vector / ufl.sqrt(ufl.dot(vector, vector))
