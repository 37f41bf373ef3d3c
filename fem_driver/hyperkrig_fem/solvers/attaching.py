"""Attaching a material to a script's solver, so that the solver keeps the material's state up to date."""

from petsc4py import PETSc

import ufl
from dolfinx import fem
from dolfinx.fem.petsc import NewtonSolverNonlinearProblem, NonlinearProblem

import hyperkrig as hk
from hyperkrig_fem.assembly.fusing import fuse_in_place
from hyperkrig_fem.compat.solvers import around_solve, before_assembly
from hyperkrig_fem.material.checks import volume
from hyperkrig_fem.material.checks.history import SolveHistory
from hyperkrig_fem.material.checks.origins import origins_in, residual_source
from hyperkrig_fem.material.state import QuadratureState
from hyperkrig_fem.solvers.snes import SnesHooks

type Problem = NonlinearProblem | NewtonSolverNonlinearProblem | PETSc.SNES


def attach(problem: Problem, state: QuadratureState, raise_on_divergence: bool) -> None:
    """Make the problem's solver update this state, and any other in the problem's forms. Collective.

    A bare SNES does not show its forms, so each of its materials must be attached separately.
    """
    if isinstance(problem, NewtonSolverNonlinearProblem):
        for each in _prepare_forms(state, [problem.L, problem.a]):
            each.steps.attached = True
            before_assembly(problem, each.begin_step, each.require_fresh)
        return
    if isinstance(problem, NonlinearProblem):
        forms = [problem.F, problem.J, getattr(problem, "preconditioner", None)]
        states, snes = _prepare_forms(state, forms), problem.solver
        hooks = SnesHooks.of(snes)
        hooks.history = hooks.history or _history_of(problem)
        around_solve(problem, hooks.before_solve, hooks.check_result)
    elif isinstance(problem, PETSc.SNES):
        if volume.lacks_constraint(state):
            raise hk.InputError(volume.UNCONSTRAINED)
        states, snes, hooks = [state], problem, SnesHooks.of(problem)
    else:
        raise hk.InputError(
            "attach takes a NonlinearProblem or a NewtonSolverNonlinearProblem of dolfinx.fem.petsc, "
            f"or a PETSc.SNES, not a {type(problem).__name__}. After a Newton loop of your own, "
            "call material.check()."
        )
    hooks.install(snes)
    hooks.raise_on_divergence = raise_on_divergence
    _add_new(hooks.states, states)
    for each in states:
        each.steps.attached = True
    if problem is snes:
        hooks.monitor_bare(snes)


def _history_of(problem: NonlinearProblem) -> SolveHistory:
    """Return an empty record of the problem's solves."""
    unknowns, residuals = blocks_of(problem)
    return SolveHistory(unknowns, [form for form in residuals if form is not None])


def blocks_of(problem: NonlinearProblem) -> tuple[list[fem.Function], list[ufl.Form | None]]:
    """Return a problem's unknowns, and the UFL of their residuals where it is known."""
    unknowns, residuals = (
        list(x) if isinstance(x, list | tuple) else [x] for x in (problem.u, problem.F)
    )
    return unknowns, [residual_source(form) for form in residuals]


def _prepare_forms(state: QuadratureState, forms: list[object]) -> list[QuadratureState]:
    """Check a problem's volume constraints and fuse its forms. Return `state` and all others in them."""
    found, states = list(origins_in(forms)), [state]
    for _, origin in found:
        _add_new(states, origin.states)
    residuals = [origin.form for form, origin in found if form.rank == 1]
    for each in states:
        if volume.needs_constraint(each) and not volume.is_constrained(each, residuals):
            raise hk.InputError(volume.UNCONSTRAINED)
    for form, origin in found:
        fuse_in_place(form, origin)
    return states


def _add_new(states: list[QuadratureState], more: list[QuadratureState]) -> None:
    """Append those states that the list does not have yet."""
    states += [state for state in more if not any(state is known for known in states)]
