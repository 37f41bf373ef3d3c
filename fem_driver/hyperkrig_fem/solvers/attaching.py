"""Attaching a material to the solver that a script brings."""

from petsc4py import PETSc

from dolfinx import fem
from dolfinx.fem.petsc import NewtonSolverNonlinearProblem, NonlinearProblem

import hyperkrig as hk
from hyperkrig_fem.assembly.fusing import fuse_in_place
from hyperkrig_fem.material import verdict, volume
from hyperkrig_fem.material.origins import origins_in
from hyperkrig_fem.material.state import QuadratureState
from hyperkrig_fem.solvers.snes import Hooks

type Problem = NonlinearProblem | NewtonSolverNonlinearProblem | PETSc.SNES


def attach(problem: Problem, state: QuadratureState, strict: bool) -> None:
    """Collective."""
    if isinstance(problem, NewtonSolverNonlinearProblem):
        states = _adopt(state, [problem.L, problem.a])
        _join(vars(problem).setdefault("hyperkrig_states", []), states)
        problem.__class__ = _extended(type(problem), _Refreshing)
        return
    if isinstance(problem, NonlinearProblem):
        states = _adopt(state, [problem.F, problem.J, getattr(problem, "preconditioner", None)])
        problem.__class__, snes = _extended(type(problem), _Checking), problem.solver
    elif isinstance(problem, PETSc.SNES):
        if verdict.is_unheld(state):
            raise hk.InputError(volume.UNHELD)
        states, snes = [state], problem
    else:
        raise hk.InputError(
            "attach takes a NonlinearProblem or a NewtonSolverNonlinearProblem of dolfinx.fem.petsc, "
            f"or a PETSc.SNES, not a {type(problem).__name__}. In a Newton loop of your own, call "
            "material.update() before each assembly."
        )
    hooks = Hooks.of(snes)
    hooks.install(snes)
    hooks.strict = strict
    _join(hooks.states, states)
    if problem is snes:
        state.cover(None)
        hooks.listen(snes)


def _adopt(state: QuadratureState, forms: list[object]) -> list[QuadratureState]:
    """Check and fuse a problem's forms. Returns every material in them, so that none is forgotten."""
    found, states = list(origins_in(forms)), [state]
    for _, origin in found:
        _join(states, origin.states)
    residuals = [origin.form for form, origin in found if form.rank == 1]
    for each in states:
        if volume.needs_holding(each) and not volume.is_held(each, residuals):
            raise hk.InputError(volume.UNHELD)
        each.cover([origin for _, origin in found])
    for form, origin in found:
        fuse_in_place(form, origin)
    return states


def _join(states: list[QuadratureState], more: list[QuadratureState]) -> None:
    states += [state for state in more if not any(state is known for known in states)]


def _extended(base: type, mixin: type) -> type:
    """A wrapper kept on the instance would tie it into a cycle, so its class is extended instead."""
    return base if issubclass(base, mixin) else type(base.__name__, (mixin, base), {})


class _Checking:
    solver: PETSc.SNES

    def solve(self, *args: object, **kwargs: object) -> object:
        hooks = Hooks.of(self.solver)
        hooks.install(self.solver)
        result = super().solve(*args, **kwargs)  # type: ignore[misc]
        hooks.conclude(self.solver)
        return result


class _Refreshing:
    """A `NewtonSolver` keeps the methods that it found, but they look the forms up at each call."""

    hyperkrig_states: list[QuadratureState]

    @property
    def _L(self) -> fem.Form:
        for state in self.hyperkrig_states:
            state.update()
        return vars(self)["_L"]

    @property
    def _a(self) -> fem.Form:
        for state in self.hyperkrig_states:
            if state.has_moved():
                state.update()
        return vars(self)["_a"]
