"""The linear solver of a job."""

from collections.abc import Callable

from petsc4py import PETSc

import numpy as np
from dolfinx import fem
from dolfinx import mesh as meshes

from hyperkrig_fem.analysis.equations import Equations
from hyperkrig_fem.problem.structure import Structure
from hyperkrig_fem.runtime.arrays import Array
from hyperkrig_fem.solvers.direct import (
    DIRECT,
    factorisation_failure,
    negative_pivots,
    with_retries,
)
from hyperkrig_fem.solvers.iterative import IterativeSolver
from hyperkrig_fem.solvers.multigrid import near_null_space
from hyperkrig_fem.solvers.options import Settings

_WITH_USERS_PC: Settings = {
    "ksp_rtol": 1e-5,
    "ksp_max_it": 1000,
    "ksp_gmres_restart": 100,
    "pc_gamg_reuse_interpolation": True,
    "pc_gamg_coarse_eq_limit": 1000,
}
"""The defaults that go with a preconditioner which the user's options choose."""
_FACTOR_OPTIONS = (
    "pc_",
    "mat_",
    "ksp_reuse",
    "snes_lag",
    "snes_type",
    "snes_fd",
    "snes_mf",
    "inertia_",
)
"""How the PETSc options begin that bear on which matrix is factorised, and how."""
_ITERATIVE_PENALTY = 300
"""Contact's penalty factor under an iterative solver. A higher one would swamp the rest of its residual."""


def _iterating_wins(structure: Structure) -> bool:
    """Whether the iterative solver should be faster than MUMPS.

    MUMPS's cost grows with the largest cross-section, so it wins for longer on slender parts and shells,
    which have many of their nodes on the surface.
    """
    unknowns, case = structure.unknowns, structure.case
    if case.dimension == 2:
        return unknowns.count >= 500_000
    if case.degree == 1 and not structure.constraints:
        return unknowns.count >= 50_000
    boundary = meshes.exterior_facet_indices(unknowns.mesh.topology)
    outer = fem.locate_dofs_topological(unknowns.V, 2, boundary) < unknowns.owned
    on_surface, nodes = structure.comm.allreduce(np.array([outer.sum(), unknowns.owned]))
    return unknowns.count >= (20_000 if on_surface < 0.35 * nodes else 150_000)


def _factors_can_give_inertia(structure: Structure) -> bool:
    """Whether Newton's method can solve with the L D Lᵀ factors that the stability test needs.

    With a pressure the test takes another matrix. On several ranks it does without ScaLAPACK, which
    would slow every solve. The user's options may choose other factors, or keep old ones.
    """
    if structure.comm.size > 1 or structure.constraints or not structure.symmetric:
        return False
    return not any(name.lower().startswith(_FACTOR_OPTIONS) for name in PETSc.Options().getAll())


class LinearSolver:
    """Solves with the tangent, by MUMPS or iteratively. Every method is collective.

    Attributes:
        kind: "direct" or "iterative".
        has_inertia: Whether its factors count the tangent's negative eigenvalues.
        options: The defaults for the SNES's own KSP.
        operators: The matrices to give the SNES.
    """

    def __init__(self, equations: Equations, say: Callable[[str], None]) -> None:
        self._equations, structure = equations, equations.structure
        self._matrix = self._operator = equations.tangent.matrix
        unknowns, asked = structure.unknowns, structure.case.solver.linear
        self._multigrid: IterativeSolver | None = None
        self._iterations = 0
        definite = structure.symmetric and structure.case.control == "load"
        chosen = PETSc.Options().getString("pc_type", "")
        if chosen:
            self.kind = "direct" if chosen in ("lu", "cholesky") else "iterative"
        elif asked == "auto":
            self.kind = "iterative" if _iterating_wins(structure) else "direct"
        else:
            self.kind = asked
        self.has_inertia = self.kind == "direct" and _factors_can_give_inertia(structure)
        self.options: Settings = DIRECT
        if self.kind == "iterative":
            structure.contact.penalty_factor = _ITERATIVE_PENALTY
            self.options = _WITH_USERS_PC | {
                "ksp_type": "cg" if definite and not structure.constraints else "gmres"
            }
        if self.kind == "iterative" and not chosen:
            spaces = [p.function_space for p in unknowns.pressures]
            self._multigrid = IterativeSolver(
                unknowns.u, spaces, definite, lambda text: say(f"warning: {text}")
            )
            self.options, self._multigrid.strong_smoother = {}, bool(structure.contact)
        else:
            self._operator = self._matrix.convert("aij", PETSc.Mat())
            if self.has_inertia:
                self._operator.setOption(PETSc.Mat.Option.SYMMETRIC, True)
                self._operator.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
            if chosen and not structure.constraints:
                self._operator.setNearNullSpace(near_null_space(unknowns.V, unknowns.u))
        self.operators = self._operator, self._operator

    def attach(self, snes: PETSc.SNES) -> None:
        """Become the linear solver of a SNES that has read its options."""
        if self._multigrid:
            snes.setKSP(self._multigrid.as_ksp())
        if self.has_inertia:
            # This is not set as a default option, since a job inside this one would inherit that.
            snes.ksp.pc.setType("cholesky")  # For MUMPS that is L D Lᵀ with pivoting.
            snes.ksp.pc.setFactorSolverType("mumps")
        self._ksp = with_retries(snes.ksp)

    @property
    def name(self) -> str:
        return (
            self._multigrid.name
            if self._multigrid
            else f"{self._ksp.getType()}, {self._ksp.pc.getType()}"
        )

    def prepare(self) -> None:
        """Take over the tangent, after it has been assembled."""
        if self._operator is not self._matrix:
            self._matrix.convert("aij", self._operator)
        self._ksp.setOperators(*self.operators)

    def adapt_tolerance(self, iteration: int, residual: float, goal: float) -> None:
        """Choose the next solve's tolerance from the norm of Newton's right-hand side, and its goal."""
        if self._multigrid:
            norm, contact = residual, self._equations.structure.contact
            if contact:  # The penalty scales up the equations of the nodes that touch.
                norm = max(self._equations.error, residual / contact.penalty_factor)
            self._multigrid.set_forcing_term(
                iteration, norm, goal, min(norm / residual, 1) if residual else 1
            )

    def count_iterations(self) -> None:
        """Add the Krylov iterations of the last solve to the count."""
        self._iterations += self._ksp.its if self.kind == "iterative" else 0

    def take_iterations(self) -> int:
        """Return the count of Krylov iterations, and start it again."""
        count, self._iterations = self._iterations, 0
        return count

    def solve(self, rhs: Array, rtol: float | None = None, counted: bool = True) -> Array:
        """Solve with the last tangent. The solution is NaN if that fails."""
        x, b = (PETSc.Vec().createMPI((len(rhs), None), comm=self._operator.comm) for _ in range(2))
        b.array[:] = rhs
        if self._multigrid and rtol:
            self._multigrid.set_tolerance(rtol)
        self._ksp.solve(b, x)
        if counted:
            self.count_iterations()
        return x.array.copy() if self._ksp.getConvergedReason() > 0 else np.full(len(rhs), np.nan)

    def negative_pivots(self) -> int | None:
        """Count the last tangent's negative eigenvalues, if it `has_inertia`. Return None if that fails."""
        return negative_pivots(self._ksp)

    def failure(self) -> str:
        """Return the message for a failed solve, or raise if memory ran out."""
        cause = self._multigrid.failure() if self._multigrid else factorisation_failure(self._ksp)
        if cause:
            return f"The linear solver failed. {cause}"
        advice = ' If the structure is stable, try linear = "direct".'
        return "The linear solver failed." + ("" if self.kind == "direct" else advice)

    def destroy(self) -> None:
        self._operator.destroy()
        self._ksp.destroy()
        self._multigrid = None
