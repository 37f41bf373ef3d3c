"""One step, by PETSc's Newton solver."""

from collections.abc import Callable

from petsc4py import PETSc

import numpy as np

import hyperkrig as hk
from hyperkrig_fem.analysis.equations import Equations
from hyperkrig_fem.analysis.linear_solver import Linear
from hyperkrig_fem.problem.structure import Structure
from hyperkrig_fem.runtime.arrays import Array
from hyperkrig_fem.runtime.errors import Inadmissible
from hyperkrig_fem.solvers.options import Defaults
from hyperkrig_fem.solvers.snes import line_search, reason_name

type Path = Callable[[Array, float], tuple[float, Array, float]]
"""One more equation, of order one, which makes the time an unknown. From the unknowns and the
time, it gives its value and its derivatives by them."""

_BAD_OPTIONS, _NOT_CONVERGED = (56, 62, 63, 86, 92), 91
"""PETSc's error codes."""
_Reason = PETSc.SNES.ConvergedReason


class Newton:
    """Everything here is collective.

    Attributes:
        time: Of the last solve.
        force: The norm of the largest internal forces so far, which the tolerance is relative to.
        last_slope: The unknowns' derivative by time, at the last tangent of a solve along a path.
    """

    def __init__(
        self, structure: Structure, stop: Callable[[], bool], say: Callable[[str], None] = print
    ) -> None:
        self._structure, self._stop = structure, stop
        self.equations = Equations(structure)
        self.time = self.force = 0.0
        self.last_slope = np.zeros(structure.unknowns.size)
        self._path: Path | None = None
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
            self.linear = Linear(self.equations, say)
            self.snes.setFunction(self._residual, self._b)
            self.snes.setJacobian(self._jacobian, *self.linear.operators)
            self.snes.setTolerances(max_it=structure.case.solver.iterations)
            # Backtracking on the residual crawls in bending. Full steps and cutbacks do better.
            self._defaults.add({"snes_linesearch_type": "none", **self.linear.options})
            self.snes.setFromOptions()
            self.linear.serve(self.snes)
            self.snes.setTolerances(stol=0)
            self.snes.setConvergenceTest(self._converged)
            self.snes.setLineSearchPreCheck(self._complete)
        except PETSc.Error as error:
            self._defaults.remove()
            raise self._bad_options(error) from None
        special = structure.contact or structure.enclosures or structure.case.control != "load"
        plain = self.snes.getType() == "newtonls" and line_search(self.snes) in ("none", "basic")
        if special and not plain:
            self.close()
            raise hk.InputError(
                f"{structure.case.path}: obstacles, arc-length control and enclosed incompressible "
                "bodies need full Newton steps. Remove snes_type and snes_linesearch_type."
            )

    def solve(
        self, x: Array, time: float, path: Path | None = None, predicted: bool = False
    ) -> str:
        """Find equilibrium from a guess. Returns why not, or nothing: then the unknowns hold it.

        A predicted guess needs no iteration if it is as good as rounding allows.
        """
        self.time, self._path, self._predicted, self._refusal = time, path, predicted, ""
        self._x.array[:] = x
        PETSc.garbage_cleanup(self._structure.comm)
        try:
            self.equations.land(self._x.array, time)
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

    def accept(self) -> None:
        """Make the last solution the start of the next step."""
        self.force = max(self.force, self.equations.force)
        self.equations.accept(self.time)

    def slope(self, x: Array, time: float) -> Array:
        """The derivative by time of a state in equilibrium."""
        self.equations.evaluate(x, time)
        self._jacobian()
        self.last_slope = -self.linear.solve(self.equations.rate(), 1e-6)
        return self.last_slope

    def _residual(self, _: PETSc.SNES, x: PETSc.Vec, b: PETSc.Vec) -> None:
        try:
            if self._stop():
                raise Inadmissible("The job was told to stop.")
            b.array[:], self._refusal = self.equations.evaluate(x.array_r, self.time), ""
        except Inadmissible as error:
            self._refusal = str(error)
            b.set(np.inf)

    def _jacobian(self, *_: object) -> None:
        self.equations.linearise()
        self.linear.prepare()

    def _complete(self, x: PETSc.Vec, backwards: PETSc.Vec) -> bool:
        """Add to the solved step what the matrix does not hold."""
        step, change, dot = -backwards.array, 0.0, self._structure.unknowns.dot
        self.linear.count()
        if self._path:
            value, by_x, by_time = self._path(x.array_r, self.time)
            self.last_slope = slope = -self.linear.solve(self.equations.rate())
            with np.errstate(all="ignore"):
                change = float(-np.divide(value + dot(by_x, step), by_time + dot(by_x, slope)))
                step += change * slope
        self.equations.take(step, change)
        backwards.array[:], self.time = -step, self.time + change
        return True

    def _converged(self, snes: PETSc.SNES, iteration: int, norms: tuple[float, ...]) -> int:
        """Every measure is relative: to the forces, to the unknowns, or to their rounding errors."""
        state, settings, given = self.equations, self._structure.case.solver, PETSc.Options()
        self._errors = [*self._errors[:iteration], state.error]
        force, (size, step, residual) = max(self.force, state.force), norms
        goal = given.getReal("snes_atol", settings.tolerance * force)
        self.linear.aim(iteration, residual, max(goal, state.rounding))
        on_path = not self._path or abs(self._path(self._x.array_r, self.time)[0]) < 1e-10
        if state.in_place and on_path:
            if not iteration:
                exact = state.error <= self._predicted * state.rounding and not self._path
                return _Reason.CONVERGED_FNORM_ABS if exact else _Reason.ITERATING
            if state.error <= goal:
                return _Reason.CONVERGED_FNORM_ABS
            if state.error <= given.getReal("snes_rtol", 0) * self._errors[0]:
                return _Reason.CONVERGED_FNORM_RELATIVE
            stuck = state.error > self._errors[-2] / 2 and state.error < 1e-3 * force
            if state.error <= state.rounding * (1e5 if stuck else 1):
                return _Reason.CONVERGED_FNORM_ABS
            small = step <= given.getReal("snes_stol", settings.tolerance / 10) * size
            if small and not self._structure.contact:  # There a step of zero may still move λ.
                return _Reason.CONVERGED_SNORM_RELATIVE
        return _Reason.DIVERGED_MAX_IT if iteration >= snes.max_it else _Reason.ITERATING

    def _bad_options(self, error: Exception) -> hk.InputError:
        reason = str(error).splitlines()[-1].partition("] ")[2]
        return hk.InputError(f"{self._structure.case.path}: PETSc refused its options: {reason}")

    def close(self) -> None:
        self._defaults.remove()
        for part in (self.snes, self.linear, self.equations.tangent, self._b, self._x):
            part.destroy()
