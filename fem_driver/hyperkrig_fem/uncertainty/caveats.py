"""Warnings about what the error bar of a script's functional does not cover."""

from collections.abc import Iterator

import numpy as np
import ufl
from dolfinx.fem import petsc
from dolfinx.fem.petsc import NonlinearProblem

from hyperkrig_fem.material import fields
from hyperkrig_fem.material.checks.history import SolveHistory
from hyperkrig_fem.material.checks.misuse import has_exact_tangent
from hyperkrig_fem.material.checks.solution import farthest_outside
from hyperkrig_fem.material.checks.uncertain import has_uncertain_formula, is_uncertain
from hyperkrig_fem.material.state import QuadratureState
from hyperkrig_fem.runtime.collective import together, warn
from hyperkrig_fem.runtime.errors import OutsideDataWarning
from hyperkrig_fem.solvers.attaching import blocks_of
from hyperkrig_fem.solvers.snes import SnesHooks

_DRAWS = "repeat the whole computation with material.model = model.draw(seed) for several seeds"


def warn_of_caveats(
    functionals: list[ufl.Form], problem: NonlinearProblem, states: list[QuadratureState]
) -> None:
    """Warn of each reason why the error bars could mislead. The states must be fresh. Collective."""
    comm = states[0].points.mesh.comm
    for message in _outside_data(states):
        warn(comm, message, OutsideDataWarning)
    if _has_left_equilibrium(problem):
        warn(
            comm,
            "The unknowns no longer solve the problem: a load, a function or the model has changed "
            "since problem.solve(). Call error_bar before that change, or solve again.",
            RuntimeWarning,
        )
    for message in _left_out(functionals, problem, states):
        warn(comm, message, RuntimeWarning)


def _outside_data(states: list[QuadratureState]) -> Iterator[str]:
    """Yield a message for each material that is outside its training data, whatever its `outside` says."""
    for points in (state.points for state in states):
        with together(points.mesh.comm):
            fractions = fields.outside(points)
        total, count = points.mesh.comm.allreduce(np.array([fractions.sum(), len(fractions)]))
        if total:
            yield (
                f"The error bar may be too small: {100 * total / count:.3g} % of the quadrature points "
                f"lie outside the model's training data. {farthest_outside([points])[1]} Train on a wider "
                "range."
            )


def _has_left_equilibrium(problem: NonlinearProblem) -> bool:
    """Return whether the residual is far above both the solver's last one and rounding."""
    snes, x, residual = problem.solver, problem.x, problem.b.duplicate()
    petsc.assign(problem.u, x)
    snes.computeFunction(x, residual)
    now = residual.norm()
    balanced = now <= 10 * snes.getFunctionNorm()
    if not balanced:  # The size of the internal forces tells what is only rounding.
        snes.computeJacobian(x, problem.A, problem.P_mat)
        problem.A.mult(x, residual)
        balanced = now <= 1e-9 * residual.norm()
    residual.destroy()
    return not balanced


def _left_out(
    functionals: list[ufl.Form], problem: NonlinearProblem, states: list[QuadratureState]
) -> Iterator[str]:
    """Yield a message for each way by which uncertainty enters, and which the adjoint does not follow."""
    unknowns, blocks = blocks_of(problem)
    residuals = [form for form in blocks if form is not None]
    inputs = [e for state in states for e in state.points.expressions]
    for place, parts in (("functional", functionals), ("residual", residuals + inputs)):
        if any(map(has_uncertain_formula, parts)):
            yield (
                f"The {place} contains formula(model, ...), whose uncertainty the error bar leaves "
                "out. Write it with a QuadratureMaterial's psi, S or P; a force on a face is the "
                "internal virtual work of a displacement that is 1 there. Or repeat the computation "
                "with model.draw(seed) for several seeds, in the material and in the formula."
            )

    history = SnesHooks.of(problem.solver).history or SolveHistory(unknowns, residuals)
    uncertain = any(is_uncertain(state.points.model) for state in states)
    found = states[0].points.mesh.comm.allgather(history.suspects(functionals, uncertain))
    if names := sorted(set().union(*found)):
        yield (
            "The error bar is that of the last solve alone. It takes as exact the functions named "
            f"{', '.join(map(repr, names))}, which seem to be history variables or earlier solutions. "
            f"If they came from the material, the bar may be far too large or too small: {_DRAWS}. "
            "If they are loads, the bar is right; set those by interpolate, or as a Constant."
        )

    nested = any(isinstance(f, QuadratureState) for state in states for f in state.functions)
    if uncertain and (nested or not all(has_exact_tangent(state, unknowns) for state in states)):
        yield (
            "A material's inputs depend on another material, or its fibres or parameters on the "
            f"unknowns. The error bar leaves that out. To include it, {_DRAWS}."
        )
