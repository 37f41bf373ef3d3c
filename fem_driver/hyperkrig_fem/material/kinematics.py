"""The deformation gradient and other UFL expressions, prepared for evaluation at points."""

from collections.abc import Iterable

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import EntityMap, Mesh
from ufl.algorithms.analysis import extract_coefficients, extract_constants, extract_type
from ufl.classes import FormArgument, GeometricQuantity, Grad, NablaGrad, Variable, Zero
from ufl.core.expr import Expr

import hyperkrig as hk
from hyperkrig_fem.compat.forms import mesh_of_domain, shared_constant
from hyperkrig_fem.compat.submeshes import SubmeshExpression, cell_map, count_cells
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


def meshes_in(expressions: Iterable[Expr]) -> list[Mesh]:
    """Return the meshes on which expressions vary, in the same order on all ranks."""
    domains = {
        domain
        for expression in expressions
        for kind in (FormArgument, GeometricQuantity)
        for part in extract_type(expression, kind)
        for domain in ufl.domain.extract_domains(part)
    }
    return [mesh_of_domain(domain) for domain in ufl.domain.sort_domains(domains)]


def mesh_of(deformation: Expr) -> Mesh:
    """Return the mesh of an F or a C: that of its displacement, and not that of a submesh's field.

    The meshes of its constants count only if nothing in it varies.
    """
    gradients = extract_type(deformation, Grad) | extract_type(deformation, NablaGrad)
    meshes = meshes_in(gradients) or meshes_in([deformation])
    if not meshes:
        return mesh_of_domain(ufl.domain.extract_domains(deformation)[0])
    return max(meshes, key=count_cells)


def entity_maps(mesh: Mesh, others: Iterable[Mesh], name: str) -> list[EntityMap]:
    """Return the maps from a mesh to its submeshes or its parent among `others`. Collective.

    Any other mesh raises `InputError`, whose message starts with `name`.
    """
    maps = []
    for other in others:
        if other.ufl_domain() == mesh.ufl_domain():
            continue
        if other.topology.dim != mesh.topology.dim:
            raise hk.InputError(
                f"{name} has a field on a mesh of dimension {other.topology.dim}, and the material's "
                f"cells have dimension {mesh.topology.dim}. Interpolate it onto the material's mesh."
            )
        if (found := cell_map(mesh, other)) is None:
            raise hk.InputError(
                f"{name} has a field on another mesh, which is neither a submesh nor the parent of "
                "the material's mesh. Interpolate it onto that."
            )
        maps.append(found)
    return maps


def compile_at(expression: Expr, mesh: Mesh, points: Array, name: str) -> fem.Expression:
    """Compile an expression for evaluation at reference points of the mesh's cells. Collective.

    Its functions may also be on the mesh's parent, or on a submesh, outside which they are zero. Its
    constants may belong to any mesh. `name` is for the error messages.
    """
    foreign = [c for c in extract_constants(expression) if c.ufl_domain() != mesh.ufl_domain()]
    shared = {constant: shared_constant(constant, mesh) for constant in foreign}
    moved = ufl.replace(expression, shared) if shared else expression
    for part in (mesh.geometry.x, *(f.x.array for f in extract_coefficients(moved))):
        if part.dtype != np.float64:
            raise hk.InputError(
                f"{name} or its mesh is {part.dtype}; hyperkrig needs real numbers in double "
                "precision. Make the mesh and the functions with dtype=np.float64."
            )
    if entity_maps(mesh, meshes_in([moved]), name):
        return SubmeshExpression(moved, points, mesh)
    return fem.Expression(moved, points, comm=mesh.comm)


def compile_form(form: ufl.Form) -> fem.Form:
    """Compile a form, with the entity maps that its fields on submeshes need. Collective."""
    mesh = mesh_of_domain(form.integrals()[0].ufl_domain())
    others = meshes_in([*form.coefficients(), *form.arguments()])
    return fem.form(form, entity_maps=entity_maps(mesh, others, "The form"))
