"""The iterative linear solver: CG or GMRES, with a preconditioner that is reused while it works well.

When a solve fails, it tries in turn a rebuilt preconditioner, then the strong smoother and GMRES,
and last a direct solve.
"""

import math
from collections.abc import Callable, Sequence

from mpi4py import MPI
from petsc4py import PETSc

import numpy as np
from dolfinx import fem

from hyperkrig_fem.runtime.arrays import Array
from hyperkrig_fem.runtime.resources import available_memory
from hyperkrig_fem.solvers.direct import direct_solver, factorisation_failure
from hyperkrig_fem.solvers.field_split import FieldSplit
from hyperkrig_fem.solvers.multigrid import Multigrid
from hyperkrig_fem.solvers.options import Settings, configure

_KRYLOV: Settings = {
    "ksp_max_it": 400,
    "ksp_gmres_restart": 100,
    "ksp_norm_type": "unpreconditioned",
}
_LOOSEST_RTOL = 1e-3
"""The loosest relative tolerance of a linear solve. Beyond it, Newton's extra iterations cost more."""
_BUILD_COST = 15
"""The cost of building the preconditioner, roughly, in Krylov iterations."""
_STIFFENING = 1.3
"""The factor by which a diagonal entry may grow before the preconditioner is rebuilt."""
_SLOW_RATE = 15
"""The Krylov iterations for each digit of accuracy above which the strong smoother is faster."""
_MOST_STALLS = 3
"""The number of failed iterative solves after which MUMPS takes over for good."""


def _diagonal(A: PETSc.Mat) -> Array:
    """Return the absolute diagonal of the displacement block, on this rank."""
    return np.abs((A.getNestSubMatrix(0, 0) if A.getType() == "nest" else A).getDiagonal().array)


class IterativeSolver:
    """The iterative solver with its fallbacks. `as_ksp` wraps it as a KSP. Every solve is collective.

    Args:
        u: The displacement. It is read when the preconditioner is built.
        pressures: The space of each pressure block.
        symmetric: Whether the matrix is symmetric. Without pressures, CG is then tried first.
        say: Reports to the user that a solve has stalled.
        prefix: The prefix of the user's PETSc options.
        blocks: Converts the operator to what the preconditioner needs: a block (BAIJ) matrix, or a
            nest with one first. By default the operator is that already.

    Attributes:
        strong_smoother: Whether multigrid smooths by incomplete factors. Slow convergence sets it.
    """

    def __init__(
        self,
        u: fem.Function,
        pressures: Sequence[fem.FunctionSpace],
        symmetric: bool,
        say: Callable[[str], None],
        prefix: str | None = None,
        blocks: Callable[[PETSc.Mat], PETSc.Mat] = lambda A: A,
    ) -> None:
        self._comm, self._say, self._blocks = u.function_space.mesh.comm, say, blocks
        self._dimension, self._stalls = u.function_space.mesh.topology.dim, 0
        self._direct = direct_solver(self._comm, f"{prefix or ''}fallback_")
        self._krylov = PETSc.KSP().create(self._comm)
        self._krylov.setOptionsPrefix(prefix)
        method = "cg" if symmetric and not pressures else "gmres"
        configure(self._krylov, _KRYLOV | {"ksp_type": method, "pc_type": "none"})
        pc, self._max_iterations = self._krylov.pc, self._krylov.max_it
        self._preconditioner = FieldSplit(pc, u, pressures) if pressures else Multigrid(pc, u)
        self.strong_smoother = False
        self._fixed_tolerance = "ksp_rtol" in PETSc.Options(prefix)
        self._rtol, self._norms, self._first_rtol = 1e-8, list[float](), _LOOSEST_RTOL
        # The iterations for each digit with a fresh preconditioner, and the iterations beyond that
        # rate which reusing it has cost so far.
        self._rate = self._wasted = 0.0
        self._built, self._fell_back, self._as_aij = False, False, PETSc.Mat()
        self._diagonal = np.empty(0)

    @property
    def given_up(self) -> bool:
        """Whether MUMPS has taken over for good."""
        return self._stalls >= _MOST_STALLS

    @property
    def name(self) -> str:
        """The method and the preconditioner now in use, for a job's summary."""
        if self.given_up:
            return f"{self._direct.getType()}, {self._direct.pc.getType()}"
        return f"{self._krylov.getType()}, {self._preconditioner.name}"

    def as_ksp(self) -> PETSc.KSP:
        """Return a Python KSP whose solves this object carries out."""
        ksp = PETSc.KSP().createPython(self, self._comm)
        ksp.pc.setType("none")
        return ksp

    def set_forcing_term(
        self, iteration: int, norm: float, goal: float, share: float = 1.0
    ) -> None:
        """Set the forcing term of an inexact Newton method (Eisenstat and Walker 1996).

        The next linear solve is then no more accurate than Newton's own convergence can use.

        Args:
            iteration: Newton's iteration, from 0 in each nonlinear solve.
            norm: The norm of Newton's residual.
            goal: The norm at which Newton will stop.
            share: The ratio of `norm` to the norm of the right-hand side, if that has more in it.
        """
        self._norms = [*self._norms[:iteration], norm or math.inf]
        norm, rtol = self._norms[-1], self._first_rtol
        if iteration:
            reduction = min(norm / self._norms[-2], 1)
            rtol = reduction**2 / 2
            if iteration == 1:  # The next nonlinear solve will probably start as this one did.
                self._first_rtol = min(max(reduction / 10, 1e-6), _LOOSEST_RTOL)
        if rtol * norm < 30 * goal:  # So near the goal, solve well enough to reach it at once.
            rtol = 0.3 * goal / norm
        self._rtol = share * min(max(rtol, 1e-9), _LOOSEST_RTOL)

    def set_tolerance(self, rtol: float) -> None:
        """Set the relative tolerance of the following solves directly."""
        self._rtol = rtol

    def solve(self, outer: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        """Solve for x, with the fallbacks that the module describes. PETSc calls this for the `outer` KSP."""
        whole, factorise = outer.getOperators()[0], self.given_up
        spent = reason = 0
        A = whole if factorise else self._blocks(whole)
        while not factorise and reason <= 0 and math.isfinite(b.norm()):
            reuse = self._built and self._wasted < _BUILD_COST and not self._has_stiffened(A)
            is_cg = self._krylov.getType() == "cg"
            last_resort = self.strong_smoother and not reuse and not is_cg
            reason = self._iterate(A, b, x, reuse)
            spent += self._krylov.its
            if reason <= 0 and last_resort:
                factorise = self._stall(A, spent)
                break
            if reason <= 0:
                self._built = False
                self.strong_smoother |= not reuse
                if not reuse and is_cg:  # The matrix may not be definite.
                    self._krylov.setType("gmres")
                    self._krylov.setGMRESRestart(100)
        self._fell_back = factorise
        if factorise:
            reason = self._factorise(whole, b, x)
        outer.setIterationNumber(spent)
        outer.setConvergedReason(reason or PETSc.KSP.ConvergedReason.DIVERGED_NANORINF)

    def failure(self) -> str:
        """Return why MUMPS failed, if the last solve fell back on it: see `factorisation_failure`."""
        return factorisation_failure(self._direct) if self._fell_back else ""

    def _has_stiffened(self, A: PETSc.Mat) -> bool:
        """Return whether a node has stiffened enough, since the build, for the coarse levels to overshoot."""
        stiffened = _diagonal(A) > _STIFFENING * self._diagonal
        return self._comm.allreduce(bool(stiffened.any()), MPI.LOR)

    def _iterate(self, A: PETSc.Mat, b: PETSc.Vec, x: PETSc.Vec, reuse: bool) -> int:
        """Run the Krylov method once, with the old preconditioner or a new one. Return PETSc's reason.

        An old one gets only twice the iterations that building and using a new one should cost.
        """
        krylov = self._krylov
        rtol = krylov.rtol if self._fixed_tolerance else self._rtol
        digits, limit = -math.log10(rtol), self._max_iterations
        if reuse:
            limit = min(limit, int(2 * (self._rate * digits + _BUILD_COST)))
        else:
            self._diagonal = _diagonal(A)
            krylov.setOperators(A)
            self._preconditioner.build(A, self.strong_smoother)
            PETSc.garbage_cleanup(self._comm)  # In parallel, the old levels wait for this.
        krylov.setTolerances(rtol=rtol, max_it=limit)
        krylov.solve(b, x)
        if krylov.its and (start := b.norm()) > krylov.norm > 0:
            digits = math.log10(start / krylov.norm)
            if reuse:
                self._wasted = max(self._wasted + krylov.its - self._rate * digits, 0)
            rate = krylov.its / digits
            self._rate = rate if not reuse or not self._rate else min(self._rate, 1.2 * rate)
        self._built, self._wasted = True, self._wasted if reuse else 0.0
        if not (reuse or self.strong_smoother) and self._rate > _SLOW_RATE:
            self._built, self.strong_smoother = False, True
        return krylov.getConvergedReason()

    def _stall(self, A: PETSc.Mat, iterations: int) -> bool:
        """Report that the Krylov method has failed, and return whether MUMPS would fit in memory."""
        # The bytes of the factors, by nested dissection of a cube or a square. Slender parts need less.
        n = A.getSize()[0]
        needed = 500 * n ** (4 / 3) if self._dimension == 3 else 300 * n * math.log2(n + 1)
        start = f"The iterative solver stalled after {iterations} iterations"
        self._built = False
        if needed > available_memory(self._comm):
            self._say(f"{start}. MUMPS would need about {needed / 1e9:.0f} GB, more than is free.")
            return False
        self._stalls += 1
        duration = "from here on" if self.given_up else "for this solve"
        self._say(f"{start}, so MUMPS takes over {duration}.")
        return True

    def _factorise(self, A: PETSc.Mat, b: PETSc.Vec, x: PETSc.Vec) -> int:
        """Solve with MUMPS, factorising only if A has changed. Return PETSc's reason."""
        if (A.id, A.stateGet()) != self._direct.getAttr("factorised"):
            self._direct.setOperators(A.convert("aij", self._as_aij))
            self._direct.setAttr("factorised", (A.id, A.stateGet()))
        self._direct.solve(b, x)
        return self._direct.getConvergedReason()
