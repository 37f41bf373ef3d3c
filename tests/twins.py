"""Twins, which are closed-form laws in plain UFL, and small problems to compare materials with them on."""

from itertools import count

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import NonlinearProblem

PREFIXES = count()  # DOLFINx leaves a problem's options behind, for the next one with its prefix.
OPTIONS = {
    "snes_linesearch_type": "none",
    "snes_atol": 1e-8,
    "snes_rtol": 1e-8,
    "snes_stol": 1e-8,
    "ksp_type": "preonly",
    "pc_type": "lu",
    "pc_factor_mat_solver_type": "mumps",
}


def full(F):
    """Return F as 3 × 3. A 2 × 2 one is plane strain."""
    return (
        F
        if F.ufl_shape == (3, 3)
        else ufl.as_matrix([[F[0, 0], F[0, 1], 0], [F[1, 0], F[1, 1], 0], [0, 0, 1]])
    )


def mooney_rivlin(F):
    C, J = full(F).T * full(F), ufl.det(F)
    I1, I2 = ufl.tr(C), (ufl.tr(C) ** 2 - ufl.tr(C * C)) / 2
    return (J - 1) ** 2 - 3.6 * ufl.ln(J) + 0.2 * (I1 - 3) + 0.8 * (I2 - 3)


def neo_hooke(F, mu, kappa):
    J = ufl.det(F)
    return mu / 2 * (J ** (-2 / 3) * ufl.inner(full(F), full(F)) - 3) + kappa / 4 * (
        J**2 - 1 - 2 * ufl.ln(J)
    )


def exponential_fibre(F, a):
    J, I4 = ufl.det(F), ufl.dot(F * a, F * a) / ufl.dot(a, a)
    return (
        (ufl.inner(F, F) - 3) / 2
        - ufl.ln(J)
        + 5 * (J - 1) ** 2
        + (ufl.exp(3 * (I4 - 1) ** 2) - 1) / 3
    )


def block(cell, counts=(4, 2, 2), size=(2.0, 1.0, 1.0), **options):
    """Return a rectangle or a box with one corner at the origin, distributed over all ranks."""
    kind = mesh.to_type(cell)
    if cell in ("triangle", "quadrilateral"):
        return mesh.create_rectangle(
            MPI.COMM_WORLD, [(0, 0), size[:2]], counts[:2], kind, **options
        )
    return mesh.create_box(MPI.COMM_WORLD, [(0, 0, 0), size], counts, kind, **options)


class Cantilever:
    """A block clamped at x = 0, under a body force."""

    def __init__(self, domain, degree=1):
        self.mesh, d = domain, domain.geometry.dim
        self.V = fem.functionspace(domain, ("Lagrange", degree, (d,)))
        self.u, self.v = fem.Function(self.V), ufl.TestFunction(self.V)
        self.F = ufl.variable(ufl.Identity(d) + ufl.grad(self.u))
        self.dx = ufl.Measure("dx", domain, metadata={"quadrature_degree": 2 * degree})
        self.load = fem.Constant(domain, np.zeros(d))
        self.bcs = [
            fem.dirichletbc(
                np.zeros(d), fem.locate_dofs_geometrical(self.V, lambda x: x[0] < 1e-9), self.V
            )
        ]

    def residual(self, P):
        """Return the virtual work of a first Piola–Kirchhoff stress, less that of the body force."""
        return (ufl.inner(P, ufl.grad(self.v)) - ufl.dot(self.load, self.v)) * self.dx

    def problem(self, residual, **options):
        """Set the displacement to zero, and return a problem with a direct solver and these options."""
        self.u.x.array[:] = 0
        return NonlinearProblem(
            residual,
            self.u,
            bcs=self.bcs,
            petsc_options_prefix=f"test{next(PREFIXES)}_",
            petsc_options=OPTIONS | options,
        )


def difference(a, b):
    """Return the largest difference of two distributed arrays, relative to the second. NaN stays NaN."""
    largest = [np.max(MPI.COMM_WORLD.allgather(np.abs(x).max(initial=0))) for x in (a - b, b)]
    return largest[0] / largest[1]
