"""A matrix that is the sum of several forms."""

from collections.abc import Sequence

from petsc4py import PETSc

from dolfinx import fem

from hyperkrig_fem.compat.forms import add_to_matrix


def assemble_sum(A: PETSc.Mat, forms: Sequence[fem.Form], bcs: Sequence[fem.DirichletBC]) -> None:
    """Make A the sum of the forms, with zero rows and columns where `bcs` constrain. Collective."""
    A.zeroEntries()
    for form in forms:
        add_to_matrix(A, form, bcs)
    A.assemble()
