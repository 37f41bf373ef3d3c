"""Callbacks in DOLFINx's nonlinear problems, which offer none, and a repair of PETSc's vector locks.

The callbacks are stored in an attribute of the problem, and called by a mixin that is put into its
class. They must not refer to the problem: see `_add_mixin`.
"""

import ctypes
from collections.abc import Callable

from petsc4py import PETSc

from dolfinx import fem
from dolfinx.fem.petsc import NewtonSolverNonlinearProblem, NonlinearProblem

type AssemblyHook = Callable[[], object]
type SolveHook = Callable[[PETSc.SNES], None]


def around_solve(problem: NonlinearProblem, before: SolveHook, after: SolveHook) -> None:
    """Call `before(snes)` and `after(snes)` around each `problem.solve()`, in place of earlier hooks.

    A SNES monitor would not do for `after`. It cannot tell that a solve has diverged, an error in
    it surfaces as a `PETSc.Error`, and it runs before `solve` copies the solution to the unknowns.
    """
    problem.hyperkrig_hooks = before, after
    _add_mixin(problem, _SolveHooks)


def before_assembly(
    problem: NewtonSolverNonlinearProblem, residual: AssemblyHook, jacobian: AssemblyHook
) -> None:
    """Call `residual()` before the solver's use of the residual form, and `jacobian()` before the Jacobian's.

    Hooks add up, but the same pair is added only once.
    """
    hooks = vars(problem).setdefault("hyperkrig_hooks", [])
    if (residual, jacobian) not in hooks:
        hooks.append((residual, jacobian))
    _add_mixin(problem, _AssemblyHooks)


def _add_mixin(problem: object, mixin: type) -> None:
    """Swap the problem's class for a subclass with this mixin, unless it has it already.

    A wrapper of a bound method, stored on the instance, would be simpler but is a reference cycle.
    Each rank's garbage collector would then free the PETSc objects at a time of its own, though
    destroying them is collective.
    """
    if not isinstance(problem, mixin):
        problem.__class__ = type(type(problem).__name__, (mixin, type(problem)), {})


class _SolveHooks:
    """The mixin of `around_solve`."""

    solver: PETSc.SNES
    hyperkrig_hooks: tuple[SolveHook, SolveHook]

    def solve(self, *args: object, **kwargs: object) -> object:
        before, after = self.hyperkrig_hooks
        before(self.solver)
        result = super().solve(*args, **kwargs)  # type: ignore[misc]
        after(self.solver)
        return result


class _AssemblyHooks:
    """The mixin of `before_assembly`.

    Overriding the methods `F` and `J` would come too late for a `NewtonSolver` that exists already,
    since it keeps the bound methods. But these read the private `_L` and `_a` at each call, so
    properties of those names intercept them. The public `L` is the script's, as for a reaction, and
    calls no hook.
    """

    hyperkrig_hooks: list[tuple[AssemblyHook, AssemblyHook]]

    @property
    def L(self) -> fem.Form:
        return vars(self)["_L"]

    @property
    def _L(self) -> fem.Form:
        for residual, _ in self.hyperkrig_hooks:
            residual()
        return vars(self)["_L"]

    @property
    def _a(self) -> fem.Form:
        for _, jacobian in self.hyperkrig_hooks:
            jacobian()
        return vars(self)["_a"]


def unlock(x: PETSc.Vec) -> None:
    """Release one read lock on x, if it has any. Call it before raising from a SNES callback.

    PETSc locks x against writing during a callback, and an error skips the unlocking, so the script
    could not solve with x again. petsc4py does not wrap the locks, hence ctypes.
    """
    library = ctypes.CDLL(PETSc.__file__)
    handle, locks = ctypes.c_void_p(x.handle), ctypes.c_int64()
    if hasattr(library, "VecLockGet"):
        error = library.VecLockGet(handle, ctypes.byref(locks))
        if not error and locks.value > 0:
            library.VecLockReadPop(handle)
