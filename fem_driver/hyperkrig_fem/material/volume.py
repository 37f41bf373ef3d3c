"""Whether a form gives a bulk stiffness to a model that has none."""

from collections.abc import Iterable
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
import ufl
from ufl import classes
from ufl.core.expr import Expr

from hyperkrig_fem.material.state import QuadratureState, states_in, without_states
from hyperkrig_fem.runtime.expressions import cell_integrals, cells_under, fold

UNHELD = (
    "This model is incompressible, so it has no bulk stiffness, and the form adds none on its "
    "cells: the body would swell or shrink freely. Add a pressure, as psi - p * (det(F) - 1) in a "
    "mixed space, or a penalty on det(F); or train the model with a bulk_modulus."
)


def needs_holding(state: QuadratureState) -> bool:
    """In plane stress the material solves for its own pressure."""
    points = state.points
    return points.model.incompressible and not (points.plane_stress and points.incompressible)


def is_held(state: QuadratureState, residuals: Iterable[ufl.Form]) -> bool:
    """Whether the residuals have a further stress wherever they have the material's. Collective."""
    mesh = state.points.mesh
    used, held = (cells_under(ufl.Form([]), [], mesh) for _ in range(2))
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
                    held[own] |= covered[own]
            if fold(without_states(integral.integrand()), _factors).stress:
                held |= covered
    return not mesh.comm.allreduce(bool(np.any(used & ~held)), MPI.LOR)


def has_stress(form: ufl.Form, state: QuadratureState) -> bool:
    """Whether a residual without materials, on the same mesh, has a stress in it."""
    return state.points.mesh.ufl_domain() in form.ufl_domains() and any(
        fold(integral.integrand(), _factors).stress for integral in cell_integrals(form)
    )


class _Factors(NamedTuple):
    """What the terms of an expression hold."""

    test_gradient: bool
    function: bool
    stress: bool
    """A term with both, as a pressure or a penalty has. Loads, springs and inertia have none."""


def _factors(node: Expr, below: list[_Factors]) -> _Factors:
    gradient = isinstance(node, classes.Grad) and isinstance(node.ufl_operands[0], ufl.Argument)
    meet = isinstance(node, classes.Product | classes.Division | classes.Conditional) and any(
        a.test_gradient and b.function for a in below for b in below if a is not b
    )
    return _Factors(
        gradient or any(part.test_gradient for part in below),
        isinstance(node, ufl.Coefficient) or any(part.function for part in below),
        meet or any(part.stress for part in below),
    )
