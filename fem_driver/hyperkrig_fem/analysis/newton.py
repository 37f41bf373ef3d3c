"""Finding equilibrium at one load, with PETSc's Newton solver."""

from collections.abc import Callable

from petsc4py import PETSc

import numpy as np

import hyperkrig as hk
from hyperkrig_fem.analysis.damping import Damping
from hyperkrig_fem.analysis.equations import Equations
from hyperkrig_fem.analysis.linear_solver import LinearSolver
from hyperkrig_fem.analysis.stability import StabilityTest
from hyperkrig_fem.problem.structure import Structure
from hyperkrig_fem.runtime.arrays import Array
from hyperkrig_fem.runtime.errors import Inadmissible
from hyperkrig_fem.solvers.options import Defaults
from hyperkrig_fem.solvers.snes import line_search, reason_name

type PathConstraint = Callable[[Array, float], tuple[float, Array, float]]
"""Arc-length control's further equation c(x, time) = 0, scaled to order one, which makes the time an
unknown. It returns c, ∂c/∂x and ∂c/∂time."""

_BAD_OPTIONS, _NOT_CONVERGED = (56, 62, 63, 86, 92), 91
"""PETSc's error codes."""
_NESTED_CONTEXTS = 3
"""Destroying a solver drops the Python objects in it, and so their own solvers, to this depth."""
_Reason = PETSc.SNES.ConvergedReason


class Newton:
    """Newton's method on a structure's equations. Every method is collective.

    Attributes:
        stop: Returns whether the job has been told to stop.
        force: The norm of the largest internal forces so far, which the tolerance is relative to.
        first_iterate: The unknowns after the first iteration of the last solve.
        last_slope: The unknowns' derivative by time, at the last tangent of a constrained solve.
    """

    def __init__(
        self, structure: Structure, stop: Callable[[], bool], say: Callable[[str], None] = print
    ) -> None:
        self.structure, self.stop = structure, stop
        self.equations = Equations(structure)
        self.state, self.force = self.equations.state, 0.0
        self.first_iterate = self.last_slope = np.zeros(structure.unknowns.size)
        self._constraint: PathConstraint | None = None
        self._refusal, self._predicted, self._errors = "", False, [0.0]
        # The command line and PETSC_OPTIONS come first, then the case file, then the defaults.
        self._defaults = Defaults()
        self._defaults.add({k.lstrip("-"): v for k, v in structure.case.solver.petsc.items()})
        self.snes = PETSc.SNES().create(structure.comm)
        self._x, self._b = (
            PETSc.Vec().createMPI((structure.unknowns.size, None), comm=structure.comm)
            for _ in range(2)
        )
        try:
            self.linear = LinearSolver(self.equations, say)
            self.stability = StabilityTest(self.equations, self.linear)
            self.snes.setFunction(self._residual, self._b)
            self.snes.setJacobian(self.linearise, *self.linear.operators)
            self.snes.setTolerances(max_it=structure.case.solver.iterations)
            # Backtracking on the residual crawls in bending. Full steps and cutbacks do better.
            self._defaults.add({"snes_linesearch_type": "none", **self.linear.options})
            self.snes.setFromOptions()
            self.linear.attach(self.snes)
            self.snes.setTolerances(stol=0)
            self.snes.setConvergenceTest(self._converged)
            self.snes.setLineSearchPreCheck(self._complete)
        except PETSc.Error as error:
            self._defaults.remove()
            raise self._bad_options(error) from None
        except BaseException:
            self._defaults.remove()
            raise
        special = structure.contact or structure.enclosures or structure.case.control != "load"
        plain = self.snes.getType() == "newtonls" and line_search(self.snes) in ("none", "basic")
        if special and not plain:
            self.close()
            raise hk.InputError(
                f"{structure.case.path}: obstacles, arc-length control and enclosed incompressible "
                "bodies need full Newton steps. Remove snes_type and snes_linesearch_type."
            )

    def solve(
        self,
        x: Array,
        time: float,
        constraint: PathConstraint | None = None,
        predicted: bool = False,
    ) -> str:
        """Find equilibrium from a guess. Return why that failed, or "" with the solution in the state.

        A guess that is `predicted` from earlier steps needs no iteration if it is as good as rounding allows.
        """
        self.state.time, self._constraint = time, constraint
        self._predicted, self._refusal = predicted, ""
        self._x.array[:] = self.first_iterate = x
        self._destroy_dropped()
        try:
            self.equations.bring_into_contact(self._x.array, time)
            self.snes.solve(None, self._x)
        except Inadmissible as error:
            return str(error)
        except PETSc.Error as error:
            if error.ierr in _BAD_OPTIONS:
                raise self._bad_options(error) from None
            if error.ierr != _NOT_CONVERGED:  # It may be this rank's alone, so no cutback is safe.
                raise error.__cause__ or error from None
        reason = self.snes.getConvergedReason()
        if reason == _Reason.DIVERGED_LINEAR_SOLVE:
            return self.linear.failure()
        # After a failed line search, PETSc may call a step "small" by an earlier solve's norms.
        if reason <= 0 or self._refusal:
            return self._refusal or f"Newton diverged ({reason_name(reason)})."
        return ""

    def relax(self, x: Array, time: float) -> str:
        """Find equilibrium as `solve` does, but by many damped steps, which can cross a snap."""
        tangent, most = self.equations.tangent, self.snes.max_it
        tangent.damping, self.snes.max_it = Damping(self.structure.unknowns), Damping.ITERATIONS
        failure = self.solve(x, time)
        tangent.damping, self.snes.max_it = None, most
        if not failure:
            self.linearise()
        return failure

    def accept(self) -> None:
        """Commit the last solution, and let its forces count for the tolerance."""
        self.force = max(self.force, self.equations.force)
        self.state.commit()

    def slope(self, x: Array, time: float) -> Array:
        """Return the derivative of the unknowns by the time, at a state in equilibrium."""
        self.equations.evaluate(x, time)
        self.linearise()
        self.last_slope = -self.linear.solve(self.equations.rate(), 1e-6)
        return self.last_slope

    def _residual(self, _: PETSc.SNES, x: PETSc.Vec, b: PETSc.Vec) -> None:
        try:
            if self.stop():
                raise Inadmissible("The job was told to stop.")
            b.array[:], self._refusal = self.equations.evaluate(x.array_r, self.state.time), ""
        except Inadmissible as error:
            self._refusal = str(error)
            b.set(np.inf)

    def linearise(self, *_: object) -> None:
        """Assemble the tangent at the last evaluation, for the linear solver."""
        self.equations.linearise()
        self.linear.prepare()

    def _complete(self, x: PETSc.Vec, backwards: PETSc.Vec) -> bool:
        """Complete SNES's solved step with the path constraint, and the contributions' own variables."""
        step, change, dot = -backwards.array, 0.0, self.structure.unknowns.dot
        self.linear.count_iterations()
        if self._constraint:
            value, by_x, by_time = self._constraint(x.array_r, self.state.time)
            self.last_slope = slope = -self.linear.solve(self.equations.rate())
            with np.errstate(all="ignore"):
                change = float(-np.divide(value + dot(by_x, step), by_time + dot(by_x, slope)))
                step += change * slope
        self.equations.complete_step(step, change)
        if damping := self.equations.tangent.damping:
            damping.adapt(step, nearly_converged=self.equations.error < 1e-6 * self.equations.force)
        if not self.snes.getIterationNumber():
            self.first_iterate = x.array_r + step
        backwards.array[:], self.state.time = -step, self.state.time + change
        return True

    def _converged(self, snes: PETSc.SNES, iteration: int, norms: tuple[float, ...]) -> int:
        """Test for convergence relative to the forces, the unknowns or rounding, and so in any units."""
        equations, settings, given = self.equations, self.structure.case.solver, PETSc.Options()
        error, rounding, constraint = equations.error, equations.rounding, self._constraint
        self._errors = [*self._errors[:iteration], error]
        force, (size, step, residual) = max(self.force, equations.force), norms
        goal = given.getReal("snes_atol", settings.tolerance * force)
        self.linear.adapt_tolerance(iteration, residual, max(goal, rounding))
        on_path = not constraint or abs(constraint(self._x.array_r, self.state.time)[0]) < 1e-10
        if self.structure.supports.in_place and on_path:
            if not iteration:
                exact = error <= (rounding if self._predicted else 0) and not constraint
                return _Reason.CONVERGED_FNORM_ABS if exact else _Reason.ITERATING
            if error <= goal:
                return _Reason.CONVERGED_FNORM_ABS
            if error <= given.getReal("snes_rtol", 0) * self._errors[0]:
                return _Reason.CONVERGED_FNORM_RELATIVE
            # A small error that no longer falls may be rounding that the estimate has missed.
            stagnates = self._errors[-2] / 2 < error < 1e-3 * force
            if error <= rounding * (1e5 if stagnates else 1):
                return _Reason.CONVERGED_FNORM_ABS
            small = step <= given.getReal("snes_stol", settings.tolerance / 10) * size
            if small and not self.structure.contact:  # There a zero step may move multipliers.
                return _Reason.CONVERGED_SNORM_RELATIVE
        return _Reason.DIVERGED_MAX_IT if iteration >= snes.max_it else _Reason.ITERATING

    def _bad_options(self, error: Exception) -> hk.InputError:
        reason = str(error).splitlines()[-1].partition("] ")[2]
        return hk.InputError(f"{self.structure.case.path}: PETSc refused its options: {reason}")

    def close(self) -> None:
        """Take its options out of PETSc's database, and destroy its PETSc objects."""
        self._defaults.remove()
        for part in (
            self.snes,
            self.stability,
            self.linear,
            self.equations.tangent,
            self._b,
            self._x,
        ):
            part.destroy()
        for _ in range(_NESTED_CONTEXTS):
            self._destroy_dropped()

    def _destroy_dropped(self) -> None:
        """Destroy the PETSc objects that Python has dropped, which in parallel wait for all ranks."""
        for comm in (self.structure.comm, self.structure.unknowns.mesh.comm):
            PETSc.garbage_cleanup(comm)
