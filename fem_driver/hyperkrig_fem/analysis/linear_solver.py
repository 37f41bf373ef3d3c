"""The linear solver of a job."""

from collections.abc import Callable

from petsc4py import PETSc

import numpy as np
from dolfinx import fem
from dolfinx import mesh as meshes

from hyperkrig_fem.analysis.equations import Equations
from hyperkrig_fem.problem.structure import Structure
from hyperkrig_fem.runtime.arrays import Array
from hyperkrig_fem.runtime.errors import OutOfMemory
from hyperkrig_fem.solvers.iterative import DIRECT, Iterative
from hyperkrig_fem.solvers.multigrid import near_null_space
from hyperkrig_fem.solvers.options import Settings, configure

_OWN_PC: Settings = {
    "ksp_rtol": 1e-5,
    "ksp_max_it": 1000,
    "ksp_gmres_restart": 100,
    "pc_gamg_reuse_interpolation": True,
    "pc_gamg_coarse_eq_limit": 1000,
}
"""For a preconditioner that the user's options choose."""
_FIRMNESS = 300
"""Of contact under an iterative solver, whose residual would be all contact if it were higher."""


def _iterating_wins(structure: Structure) -> bool:
    """MUMPS's cost goes with the largest cross-section, so it keeps thin parts for longer."""
    unknowns, case = structure.unknowns, structure.case
    if case.dimension == 2:
        return unknowns.count >= 500_000
    if case.degree == 1 and not structure.constraints:
        return unknowns.count >= 50_000
    boundary = meshes.exterior_facet_indices(unknowns.mesh.topology)
    outer = fem.locate_dofs_topological(unknowns.V, 2, boundary) < unknowns.owned
    on_surface, nodes = structure.comm.allreduce(np.array([outer.sum(), unknowns.owned]))
    return unknowns.count >= (20_000 if on_surface < 0.35 * nodes else 150_000)


class Linear:
    """All is collective.

    Attributes:
        kind: "direct" or "iterative".
        options: The defaults for the SNES's own KSP.
        operators: For the SNES.
        iterations: Of the Krylov method, since this was last set to zero.
    """

    def __init__(self, equations: Equations, say: Callable[[str], None]) -> None:
        self._equations, structure = equations, equations.structure
        self._matrix = self._flat = equations.tangent.matrix
        unknowns, asked = structure.unknowns, structure.case.solver.linear
        self._ours: Iterative | None = None
        self.iterations = 0
        definite = structure.symmetric and structure.case.control == "load"
        chosen = PETSc.Options().getString("pc_type", "")
        if chosen:
            self.kind = "direct" if chosen in ("lu", "cholesky") else "iterative"
        elif asked == "auto":
            self.kind = "iterative" if _iterating_wins(structure) else "direct"
        else:
            self.kind = asked
        self.options: Settings = DIRECT
        if self.kind == "iterative":
            equations.firmness = _FIRMNESS
            self.options = _OWN_PC | {
                "ksp_type": "cg" if definite and not structure.constraints else "gmres"
            }
        if self.kind == "iterative" and not chosen:
            spaces = [p.function_space for p in unknowns.pressures]
            self._ours = Iterative(
                unknowns.u, spaces, definite, lambda text: say(f"warning: {text}")
            )
            self.options, self._ours.strong = {}, bool(structure.contact)
        else:
            self._flat = self._matrix.convert("aij", PETSc.Mat())
            if not structure.constraints:
                self._flat.setNearNullSpace(near_null_space(unknowns.V, unknowns.u))
        self.operators = self._flat, self._flat

    def serve(self, snes: PETSc.SNES) -> None:
        """Once the SNES has read its options."""
        if self._ours:
            snes.setKSP(self._ours.as_ksp())
        self._ksp = snes.ksp

    @property
    def name(self) -> str:
        return self._ours.name if self._ours else f"{self._ksp.getType()}, {self._ksp.pc.getType()}"

    def prepare(self) -> None:
        """After the tangent has been assembled."""
        if self._flat is not self._matrix:
            self._matrix.convert("aij", self._flat)
        self._ksp.setOperators(*self.operators)

    def aim(self, iteration: int, residual: float, goal: float) -> None:
        """Choose the next tolerance from Newton's residual, whose rows of contact are scaled up."""
        if self._ours:
            state = self._equations
            norm = (
                max(state.error, residual / state.firmness) if state.structure.contact else residual
            )
            self._ours.aim(iteration, norm, goal, min(norm / residual, 1) if residual else 1)

    def count(self) -> None:
        self.iterations += self._ksp.its * (self.kind == "iterative")

    def solve(self, rhs: Array, rtol: float | None = None) -> Array:
        """NaN if it fails."""
        x, b = (PETSc.Vec().createMPI((len(rhs), None), comm=self._flat.comm) for _ in range(2))
        b.array[:] = rhs
        if self._ours and rtol:
            self._ours.demand(rtol)
        self._ksp.solve(b, x)
        self.count()
        return x.array.copy() if self._ksp.getConvergedReason() > 0 else np.full(len(rhs), np.nan)

    def negative_modes(self) -> int:
        """How many eigenvalues of the last tangent are negative. Only a direct solver can count them."""
        if self.kind != "direct":
            return 0
        symmetric, ksp = self._flat.transpose(PETSc.Mat()), PETSc.KSP().create(self._flat.comm)
        symmetric.axpy(1, self._flat)
        symmetric.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        ksp.setOptionsPrefix("inertia_")
        ksp.setOperators(symmetric)
        counting: Settings = {
            "pc_type": "cholesky",
            "mat_mumps_icntl_13": 1,
            "mat_mumps_icntl_14": 100,
        }
        configure(ksp, DIRECT | counting, set_up=True)
        count = ksp.pc.getFactorMatrix().getMumpsInfog(12)
        ksp.destroy()
        symmetric.destroy()
        return count

    def failure(self) -> str:
        if self._ksp.pc.getFailedReason() == PETSc.PC.FailedReason.FACTOR_OUTMEMORY:
            raise OutOfMemory
        advice = ' If the structure is stable, try linear = "direct".' * (self.kind != "direct")
        return f"The linear solver failed.{advice}"

    def destroy(self) -> None:
        self._flat.destroy()
