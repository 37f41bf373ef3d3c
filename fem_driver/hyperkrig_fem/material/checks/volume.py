"""Whether a script's forms constrain the volume of an incompressible model, which has no bulk stiffness.

A constraint cannot be recognised as such in UFL. So any further stress on the material's cells
counts as one here, and `solution.py` checks afterwards that the volume has in fact been kept.
"""

from collections.abc import Iterable
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
import ufl
from ufl import classes
from ufl.core.expr import Expr

from hyperkrig_fem.material.state import QuadratureState, states_in, without_states
from hyperkrig_fem.runtime.expressions import cell_integrals, cells_under, fold

UNCONSTRAINED = (
    "This model is incompressible, so it has no bulk stiffness, and the form adds none on its "
    "cells: the body would swell or shrink freely. Add a pressure, as psi - p * (J - 1) + "
    "1.5 * mu * (J - 1)**2 in a mixed space, with J = det(F) and the shear modulus mu; without the "
    "last term, mixed elements buckle too early in compression. Or add a penalty on det(F), or train "
    "the model with a bulk_modulus."
)


def needs_constraint(state: QuadratureState) -> bool:
    """Return whether the script must constrain the volume. In plane stress the material can do so itself."""
    points = state.points
    return points.model.incompressible and not (points.plane_stress and points.incompressible)


def lacks_constraint(state: QuadratureState) -> bool:
    """Return whether residuals were compiled with this material, and none gives it a needed constraint."""
    missing = state.constrained is False and not state.constrained_elsewhere
    return missing and needs_constraint(state)


def is_constrained(state: QuadratureState, residuals: Iterable[ufl.Form]) -> bool:
    """Return whether the residuals have a further stress in each cell that has this material's. Collective.

    The further stress is a compressible material's, or a term of the script's own.
    """
    mesh = state.points.mesh
    cells = mesh.topology.index_map(mesh.topology.dim)
    used, constrained = np.zeros((2, cells.size_local + cells.num_ghosts), dtype=bool)
    for form in residuals:
        for integral in cell_integrals(form):
            if integral.ufl_domain() != mesh.ufl_domain():
                continue
            covered = cells_under(form, integral.subdomain_id(), mesh)
            for other in states_in(integral.integrand()):
                own = other.points.cells
                if other is state:
                    used[own] |= covered[own]
                elif not other.points.model.incompressible:
                    constrained[own] |= covered[own]
            if fold(without_states(integral.integrand()), _factors).stress:
                constrained |= covered
    return not mesh.comm.allreduce(bool(np.any(used & ~constrained)), MPI.LOR)


def has_stress(form: ufl.Form, state: QuadratureState) -> bool:
    """Return whether a linear form on the material's mesh has a stress term: see `_Factors.stress`."""
    same_mesh = state.points.mesh.ufl_domain() in form.ufl_domains()
    return same_mesh and any(fold(i.integrand(), _factors).stress for i in cell_integrals(form))


class _Factors(NamedTuple):
    """Which kinds of factor occur in an expression."""

    test_gradient: bool
    function: bool
    stress: bool
    """Whether a test function's gradient multiplies a function, as in the term of a pressure or a penalty.

    Loads, springs and inertia have no such term.
    """


def _factors(node: Expr, operands: list[_Factors]) -> _Factors:
    """Return a node's factors from those of its operands. It is a rule for `fold`."""
    gradient = isinstance(node, classes.Grad) and isinstance(node.ufl_operands[0], ufl.Argument)
    multiplied = isinstance(node, classes.Product | classes.Division | classes.Conditional) and any(
        a.test_gradient and b.function for a in operands for b in operands if a is not b
    )
    gradient = gradient or any(part.test_gradient for part in operands)
    function = isinstance(node, ufl.Coefficient) or any(part.function for part in operands)
    return _Factors(gradient, function, multiplied or any(part.stress for part in operands))
