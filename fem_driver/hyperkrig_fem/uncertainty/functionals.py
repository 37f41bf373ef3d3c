"""The error bars of a script's own functionals, by the adjoint method. `propagation.py` has the theory."""

from collections.abc import Sequence

from petsc4py import PETSc

import numpy as np
import ufl
from dolfinx import fem, la
from dolfinx.fem import petsc
from dolfinx.fem.petsc import NonlinearProblem

import hyperkrig as hk
from hyperkrig_fem.material import sensitivity
from hyperkrig_fem.material.checks.origins import origins_in
from hyperkrig_fem.material.kinematics import compile_form
from hyperkrig_fem.material.mesh_material import MeshMaterial
from hyperkrig_fem.material.state import QuadratureState, states_in
from hyperkrig_fem.runtime.arrays import Array
from hyperkrig_fem.runtime.errors import SolveError
from hyperkrig_fem.solvers.attaching import blocks_of
from hyperkrig_fem.solvers.multigrid import uncoupled
from hyperkrig_fem.solvers.snes import has_own_callbacks
from hyperkrig_fem.uncertainty.caveats import warn_of_caveats
from hyperkrig_fem.uncertainty.propagation import covariance, learned_models


def error_bar(
    functional: ufl.Form | Sequence[ufl.Form], problem: NonlinearProblem
) -> tuple[float, float] | tuple[Array, Array]:
    """Return a functional's value at a solved problem's solution, and its standard deviation. Collective.

    For a list of n functionals, return their values, (n,), and their covariance matrix, (n, n).

    It covers the uncertainty of the learned `QuadratureMaterial`s in the problem and the functionals, to
    first order, and neither the mesh's nor the loads'. It warns if the state is outside the training
    data, and of uncertainty that it leaves out: that of a `formula`, and of the script's history
    variables. It costs one tangent, and one linear solve for each functional. It refuses a material
    with memory.
    """
    listed = isinstance(functional, list | tuple)
    functionals = list(functional) if listed else [functional]
    states = _check(functionals, problem)
    for state in states:
        state.require_fresh()
    warn_of_caveats(functionals, problem, states)
    comm = states[0].points.mesh.comm
    values = comm.allreduce(np.array([fem.assemble_scalar(compile_form(f)) for f in functionals]))
    matrix = _covariance(functionals, problem, states)
    return (values, matrix) if listed else (float(values[0]), float(np.sqrt(matrix[0, 0])))


def _check(functionals: list[ufl.Form], problem: NonlinearProblem) -> list[QuadratureState]:
    """Refuse what the adjoint cannot serve, and return the materials' states."""
    if not functionals or any(not isinstance(f, ufl.Form) or f.arguments() for f in functionals):
        raise hk.InputError(
            "functional must be a UFL form without test functions, such as u[0] * ds, or a list of "
            "one or more of them. Do not compile it with fem.form."
        )
    if isinstance(problem, MeshMaterial):
        raise hk.InputError("error_bar takes the solved NonlinearProblem, and not the material.")
    if not isinstance(problem, NonlinearProblem) or has_own_callbacks(problem.solver):
        raise hk.InputError(
            "error_bar needs a NonlinearProblem with DOLFINx's own callbacks: it cannot see other "
            "constraints. Solve with model.draw(seed) for several seeds instead."
        )
    states = {id(s): s for _, origin in origins_in(problem.F) for s in origin.states}
    if not states:
        raise hk.InputError(
            "The problem holds no QuadratureMaterial, and a formula does not carry its model's "
            "uncertainty. Use one, or solve with model.draw(seed) for several seeds."
        )
    states |= {id(s): s for f in functionals for s in states_in(f)}
    if any(map(_has_memory, states.values())):
        raise hk.InputError(
            "error_bar sees only the last solve, but a material with memory carries its uncertainty "
            "through the whole history. For each of model.perturbations(size), call material.reset(), "
            "assign material.model and solve the history again. The standard deviation is the norm of "
            "the result's changes, divided by size."
        )
    if problem.solver.getConvergedReason() <= 0:
        raise hk.InputError("The problem has not been solved. Call problem.solve() first.")
    return list(states.values())


def _has_memory(state: QuadratureState) -> bool:
    """Return whether a material, or another among its inputs, has memory."""
    inputs = (f for f in state.functions if isinstance(f, QuadratureState))
    return state.points.model.has_memory or any(map(_has_memory, inputs))


def _covariance(
    functionals: list[ufl.Form], problem: NonlinearProblem, states: list[QuadratureState]
) -> Array:
    """Return the functionals' covariance matrix."""
    models = learned_models(state.points.model for state in states)
    if not models:
        return np.zeros((len(functionals), len(functionals)))
    petsc.assign(problem.u, problem.x)
    problem.solver.computeJacobian(problem.x, problem.A, problem.P_mat)
    problem.solver.ksp.setOperators(problem.A, problem.P_mat)
    rows: list[list[Array]] = [[] for _ in models]
    for functional in functionals:
        lagrangian = _lagrangian(functional, problem)
        for of_model, (_, own) in zip(rows, models, strict=True):
            of_model.append(np.sum([_sensitivity(states[i], lagrangian) for i in own], axis=0))
    return covariance(np.vstack(of_model) for of_model in rows)


def _lagrangian(functional: ufl.Form, problem: NonlinearProblem) -> list[ufl.Form]:
    """Solve for the adjoint λ, and return the terms of Q − λ · R that may contain a material."""
    unknowns, residuals = blocks_of(problem)
    adjoints = [fem.Function(u.function_space) for u in unknowns]
    for u, adjoint in zip(unknowns, adjoints, strict=True):
        adjoint.x.array[:] = _gradient(functional, u)
    _solve_transposed(problem, adjoints if isinstance(problem.u, list | tuple) else adjoints[0])
    terms = [functional]
    for residual, adjoint in zip(residuals, adjoints, strict=True):
        adjoint.x.scatter_forward()
        if residual is not None and states_in(residual):
            terms.append(-ufl.replace(residual, {residual.arguments()[0]: adjoint}))
    return terms


def _gradient(form: ufl.Form, function: fem.Function) -> Array:
    """Assemble the derivative of a scalar form by a function."""
    V = function.function_space
    total = la.vector(V.dofmap.index_map, V.dofmap.index_map_bs)
    derivative = ufl.algorithms.expand_derivatives(ufl.derivative(form, function))
    if not derivative.empty():
        fem.assemble_vector(total.array, compile_form(derivative))
    total.scatter_reverse(la.InsertMode.add)
    return total.array.copy()


def _sensitivity(state: QuadratureState, terms: list[ufl.Form]) -> Array:
    """Return the sensitivity of a sum of scalar forms to one material, as a row."""
    by_state = np.sum([_gradient(form, state) for form in terms], axis=0)
    gradient = by_state.reshape(-1, state.width)[state.rows]
    points, (S, D) = state.points, state.columns(state.components)
    sizes = [np.abs(gradient[..., c]).max(initial=0) for c in (S, np.unique(D), -1)]
    stress, tangent, energy = points.mesh.comm.allreduce(np.array(sizes), np.maximum)
    if tangent > 1e-6 * (stress + energy):
        raise hk.InputError("The functional holds the material's tangent, which has no error bar.")
    strains = np.zeros((*gradient.shape[:2], 1, 6))
    strains[..., 0, state.components] = gradient[..., S]
    total = sensitivity.of_stress(points, lambda part: strains[part], 1)
    return total + sensitivity.of_energy(points, gradient[..., -1]) if energy else total


def _solve_transposed(problem: NonlinearProblem, given: fem.Function | list[fem.Function]) -> None:
    """Solve with the transposed tangent, which the problem has assembled, in place.

    The script's own KSP serves as the preconditioner, so neither its tolerance nor symmetry matters.
    """
    snes, A, b, x = problem.solver, problem.A, problem.x.duplicate(), problem.x.duplicate()
    petsc.assign(given, b)
    b.setArray(b.getArray() * ~uncoupled(A))
    outer = PETSc.KSP().create(A.comm)
    outer.setType("fgmres")
    outer.setOperators(PETSc.Mat().createTranspose(A))
    outer.setTolerances(rtol=1e-7, max_it=100)
    outer.pc.setType("python")
    outer.pc.setPythonContext(_Inverse(snes.ksp))
    outer.solve(b, x)
    reason = outer.getConvergedReason()
    petsc.assign(x, given)
    for part in (outer, b, x):
        part.destroy()
    if reason <= 0:
        raise SolveError("The adjoint solve failed. The structure may be at a limit point.")


class _Inverse:
    """A preconditioner that solves with a KSP, and with its transpose if that is a factorisation."""

    def __init__(self, ksp: PETSc.KSP) -> None:
        self._ksp = ksp

    def apply(self, _: PETSc.PC, b: PETSc.Vec, x: PETSc.Vec) -> None:
        exact = self._ksp.getType() == "preonly" and self._ksp.pc.getType() == "lu"
        (self._ksp.solveTranspose if exact else self._ksp.solve)(b, x)
