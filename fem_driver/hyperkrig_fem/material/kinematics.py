"""The deformation gradient and other UFL expressions, prepared for evaluation at points."""

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh
from ufl.algorithms.analysis import extract_coefficients, extract_constants, extract_type
from ufl.classes import GeometricQuantity, Variable, Zero
from ufl.core.expr import Expr

import hyperkrig as hk
from hyperkrig_fem.compat.forms import mesh_of_domain, shared_constant
from hyperkrig_fem.runtime.arrays import PAIRS, Array


def embedded(F: Expr, third: Expr | float = 1) -> Expr:
    """Return a 2 × 2 UFL tensor as 3 × 3, with `third` as its last diagonal entry. A 3 × 3 one stays."""
    if F.ufl_shape == (3, 3):
        return F
    return ufl.as_matrix([[F[0, 0], F[0, 1], 0], [F[1, 0], F[1, 1], 0], [0, 0, third]])


def strain_variation(F: Expr, u: fem.Function, v: Expr) -> list[Expr]:
    """Return δE for a change v of the displacement u, in Voigt form with engineering shears."""
    C = embedded(F).T * embedded(F)
    strain = ufl.as_vector([C[i, j] / (1 + (i == j)) for i, j in PAIRS])
    return list(ufl.algorithms.expand_derivatives(ufl.derivative(strain, u, v)))


def is_axisymmetric(F: Expr) -> bool:
    """Return whether F is written as an axisymmetric one is: 3 × 3, with literal zeros beside F33."""
    while isinstance(F, Variable):
        F = F.ufl_operands[0]
    off_diagonal = (F[place] for place in ((0, 2), (1, 2), (2, 0), (2, 1)))
    return F.ufl_shape == (3, 3) and all(isinstance(entry, Zero) for entry in off_diagonal)


def mesh_of(expression: Expr, name: str) -> Mesh | None:
    """Return the mesh on which an expression varies, or None if it refers to no mesh.

    The meshes of its constants count only if nothing in it varies. `name` is for the error message.
    """
    varying = [*extract_coefficients(expression), *extract_type(expression, GeometricQuantity)]
    domains = {d for part in varying for d in ufl.domain.extract_domains(part)}
    if len(domains) > 1:
        raise hk.InputError(
            f"{name} contains functions of {len(domains)} meshes. Interpolate them onto one, or use "
            "hyperkrig_fem.formula with the form's entity_maps."
        )
    domain = next(iter(domains or ufl.domain.extract_domains(expression)), None)
    return None if domain is None else mesh_of_domain(domain)


def compile_at(expression: Expr, mesh: Mesh, points: Array, name: str) -> fem.Expression:
    """Compile an expression for evaluation at reference points of the mesh's cells. Collective.

    Its functions must be on this mesh, but its constants may belong to any, such as the parent of a
    submesh. `name` is for the error messages.
    """
    foreign = [c for c in extract_constants(expression) if c.ufl_domain() != mesh.ufl_domain()]
    shared = {constant: shared_constant(constant, mesh) for constant in foreign}
    moved = ufl.replace(expression, shared) if shared else expression
    own = mesh_of(moved, name)
    if own is not None and own.ufl_domain() != mesh.ufl_domain():
        raise hk.InputError(f"{name} is on another mesh than F. Interpolate it onto F's mesh.")
    for part in (mesh.geometry.x, *(f.x.array for f in extract_coefficients(moved))):
        if part.dtype != np.float64:
            raise hk.InputError(
                f"{name} or its mesh is {part.dtype}; hyperkrig needs real numbers in double "
                "precision. Make the mesh and the functions with dtype=np.float64."
            )
    return fem.Expression(moved, points, comm=mesh.comm)
