"""Wrappers of a SNES's callbacks, which update the materials at each state that the solver tries."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from petsc4py import PETSc

import numpy as np
from dolfinx.fem import petsc

import hyperkrig as hk
from hyperkrig_fem.compat.solvers import unlock
from hyperkrig_fem.material.checks import solution
from hyperkrig_fem.material.checks.history import SolveHistory
from hyperkrig_fem.material.state import QuadratureState
from hyperkrig_fem.runtime.errors import Inadmissible, SolveError

_REASONS = {
    code: name for name, code in vars(PETSc.SNES.ConvergedReason).items() if name.startswith("DIV")
}
_LINE_SEARCH_FAILED = PETSc.SNES.ConvergedReason.DIVERGED_LINE_SEARCH
_BACKTRACKING = ("bt", "secant", "l2")
"""The line searches that shorten a step whose residual is infinite."""


def reason_name(reason: int) -> str:
    """Return PETSc's name for a reason of divergence, or else the number."""
    return _REASONS.get(reason, str(reason))


@dataclass(frozen=True)
class _Callback:
    """A SNES callback with its extra arguments, as petsc4py's `getFunction` and the like return it."""

    function: Callable[..., float | None]
    args: tuple[object, ...]
    kwargs: dict[str, object]

    def __call__(self, *first: object) -> float | None:
        return self.function(*first, *self.args, **self.kwargs)


class SnesHooks:
    """The wrappers of one SNES's callbacks, for all of its materials. Every method is collective.

    The SNES owns this object, which must not refer back to it. A cycle would leave PETSc's collective
    clean-up to each rank's garbage collector.

    Attributes:
        states: The materials' states to update.
        history: The record of a `NonlinearProblem`'s solves, for its error bars.
        raise_on_divergence: Whether divergence is an error.
        bare: Whether the script calls `SNES.solve` itself, so that only a callback can raise.
    """

    def __init__(self) -> None:
        self.states: list[QuadratureState] = []
        self.history: SolveHistory | None = None
        self.raise_on_divergence, self.bare = True, False
        self._inadmissible, self._last_was_inadmissible = "", False

    @classmethod
    def of(cls, snes: PETSc.SNES) -> "SnesHooks":
        """Return the hooks of a SNES, which are created at the first call."""
        if snes.getAttr("hyperkrig") is None:
            snes.setAttr("hyperkrig", cls())
        return snes.getAttr("hyperkrig")

    def install(self, snes: PETSc.SNES) -> None:
        """Wrap the callbacks that are not wrapped yet. A script may set new ones before any solve."""
        self._inadmissible = ""
        b, residual = snes.getFunction()
        A, P, jacobian = snes.getJacobian()
        if residual is None:
            raise hk.InputError("This SNES has no function yet. Attach after snes.setFunction.")
        if residual[0] != self._residual:
            snes.setFunction(self._residual, b, args=(_Callback(*residual),))
        if jacobian is not None and jacobian[0] != self._jacobian:
            snes.setJacobian(self._jacobian, A, P, args=(_Callback(*jacobian),))
        if (objective := snes.getObjective()) is not None and objective[0] != self._objective:
            snes.setObjective(self._objective, args=(_Callback(*objective),))

    def before_solve(self, snes: PETSc.SNES) -> None:
        """Wrap the callbacks, and begin the materials' time step."""
        self.install(snes)
        for state in self.states:
            state.steps.begin_solve()

    def monitor_bare(self, snes: PETSc.SNES) -> None:
        """Check the solutions of a bare SNES from a monitor, and let PETSc raise on divergence."""
        if not self.bare:
            snes.setMonitor(self._monitor)
        self.bare = True
        snes.setErrorIfNotConverged(self.raise_on_divergence)

    def check_result(self, snes: PETSc.SNES) -> None:
        """After a solve, check a converged solution, or raise for a diverged one.

        The unknowns must already contain the solution.
        """
        # After a failed line search, PETSc may call a step "small" by an earlier solve's norms.
        if self._last_was_inadmissible and snes.getConvergedReason() > 0:
            snes.setConvergedReason(_LINE_SEARCH_FAILED)
        if snes.getConvergedReason() > 0:
            self._update_moved()
            if self.history:
                self.history.record(self.states)
            for state in self.states:
                solution.check(state)
        elif self.raise_on_divergence:
            raise SolveError(
                f"Newton diverged after {snes.getIterationNumber()} iterations "
                f"({reason_name(snes.getConvergedReason())}). {self._advice(snes)}"
            )

    def _advice(self, snes: PETSc.SNES) -> str:
        """Return what the user could do about a divergence."""
        if not self._inadmissible:
            return "Try a smaller load step."
        kind = line_search(snes)
        other = "" if kind in _BACKTRACKING else ', or "snes_linesearch_type": "bt", which does'
        return (
            f"At a trial state: {self._inadmissible} The line search {kind!r} did not backtrack from it. "
            f"Try a smaller load step{other}."
        )

    def _residual(self, snes: PETSc.SNES, x: PETSc.Vec, b: PETSc.Vec, wrapped: _Callback) -> None:
        """Assemble the residual. At an inadmissible state it is infinite, so a line search can backtrack."""
        self._begin_step(snes, x)
        try:
            self._evaluate(x, wrapped, partial(wrapped, snes, x, b))
            self._last_was_inadmissible = False
        except Inadmissible as error:
            self._inadmissible, self._last_was_inadmissible = str(error), True
            b.set(np.inf)
            if self.bare and self.raise_on_divergence and line_search(snes) not in _BACKTRACKING:
                unlock(x)
                raise SolveError(self._advice(snes)) from None

    def _objective(self, snes: PETSc.SNES, x: PETSc.Vec, wrapped: _Callback) -> float | None:
        """Evaluate the script's objective function, which is infinite at an inadmissible state."""
        self._begin_step(snes, x)
        try:
            return self._evaluate(x, wrapped, partial(wrapped, snes, x))
        except Inadmissible as error:
            self._inadmissible = str(error)
            return np.inf

    def _begin_step(self, snes: PETSc.SNES, x: PETSc.Vec) -> None:
        """Begin the materials' time step, unless the script only evaluates a solve that has ended."""
        if snes.getConvergedReason() != PETSc.SNES.ConvergedReason.ITERATING:
            return
        try:
            for state in self.states:
                state.steps.begin_solve()
        except hk.InputError:
            unlock(x)
            raise

    def _evaluate(
        self, x: PETSc.Vec, wrapped: _Callback, call: Callable[[], float | None]
    ) -> float | None:
        """Run a callback with the materials updated at x.

        Only the callback knows how x, with any constraints, becomes the unknowns, so its assembly
        refreshes the materials. DOLFINx's own callback is known to just copy x, which saves the
        assembly at an inadmissible state.
        """
        if wrapped.function is petsc.assemble_residual and "u" in wrapped.kwargs:
            _assign_unknowns(x, wrapped.kwargs["u"])
            for state in self.states:
                state.update()
            return call()
        return self._assemble(call)

    def _jacobian(
        self, snes: PETSc.SNES, x: PETSc.Vec, A: PETSc.Mat, P: PETSc.Mat, wrapped: _Callback
    ) -> None:
        """Assemble the Jacobian."""
        self._assemble(partial(wrapped, snes, x, A, P))

    def _assemble(self, call: Callable[[], float | None]) -> float | None:
        """Run a callback that sets the unknowns, and raise on all ranks if one found them inadmissible.

        It runs a second time if it has left a state stale, as one that keeps C++ forms would.
        """
        for state in self.states:
            state.in_solver = True
        try:
            result = call()
        finally:
            for state in self.states:
                state.in_solver = False
        return call() if self._update_moved() else result

    def _update_moved(self) -> bool:
        """Update the states whose unknowns have moved, and return whether there were any."""
        moved = [state for state in self.states if state.has_moved()]
        for state in moved:
            state.update()
        return bool(moved)

    def _monitor(self, snes: PETSc.SNES, iteration: int, _: float) -> None:
        """Do for a bare SNES what `NonlinearProblem.solve` is made to do before and after a solve."""
        if not iteration:
            self.install(snes)
        if snes.getConvergedReason() > 0:
            try:
                self.check_result(snes)
            except Exception:
                unlock(snes.getSolution())
                raise


def has_own_callbacks(snes: PETSc.SNES) -> bool:
    """Return whether the residual callback, wrapped or not, is the script's own rather than DOLFINx's."""
    function, args, _ = snes.getFunction()[1]
    wrapped = args[0].function if args and isinstance(args[0], _Callback) else function
    return wrapped is not petsc.assemble_residual


def _assign_unknowns(x: PETSc.Vec, u: object) -> None:
    """Copy the solver's vector, which may be a line search's trial, to the unknown functions."""
    for vector in x.getNestSubVecs() if x.getType() == PETSc.Vec.Type.NEST else [x]:
        vector.ghostUpdate(PETSc.InsertMode.INSERT, PETSc.ScatterMode.FORWARD)
    petsc.assign(x, u)


def line_search(snes: PETSc.SNES) -> str:
    """Return the name of the SNES's line search."""
    if not hasattr(snes, "getLineSearch"):  # An older petsc4py.
        return PETSc.Options(snes.getOptionsPrefix()).getString("snes_linesearch_type", "bt")
    return snes.getLineSearch().getType() or "bt"
