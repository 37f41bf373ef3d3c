"""The error bar of a script's own functional, by the adjoint method. `propagation.py` has the theory."""

from petsc4py import PETSc

import numpy as np
import ufl
from dolfinx import fem, la
from dolfinx.fem import petsc
from dolfinx.fem.petsc import NonlinearProblem

import hyperkrig as hk
from hyperkrig_fem.material import sensitivity
from hyperkrig_fem.material.checks.origins import origin_of, origins_in
from hyperkrig_fem.material.kinematics import compile_form
from hyperkrig_fem.material.state import QuadratureState, states_in
from hyperkrig_fem.runtime.arrays import Array
from hyperkrig_fem.runtime.errors import SolveError
from hyperkrig_fem.solvers.multigrid import uncoupled
from hyperkrig_fem.solvers.snes import has_own_callbacks
from hyperkrig_fem.uncertainty.propagation import learned_models, standard_deviations


def error_bar(functional: ufl.Form, problem: NonlinearProblem) -> tuple[float, float]:
    """Return a functional's value at a solved problem's solution, and its standard deviation. Collective.

    It covers the uncertainty of the learned `QuadratureMaterial`s in the problem and the functional, to
    first order, and neither the mesh's nor the loads'. It costs one tangent and one linear solve.
    """
    states = _check(functional, problem)
    for state in states:
        state.require_fresh()
    listed = isinstance(problem.u, list | tuple)
    unknowns, residuals = (list(x) if listed else [x] for x in (problem.u, problem.F))
    comm = unknowns[0].function_space.mesh.comm
    value = float(comm.allreduce(fem.assemble_scalar(compile_form(functional))))
    models = learned_models(state.points.model for state in states)
    if not models:
        return value, 0.0

    adjoints = [fem.Function(u.function_space) for u in unknowns]
    for u, adjoint in zip(unknowns, adjoints, strict=True):
        adjoint.x.array[:] = _gradient(functional, u)
    _solve_transposed(problem, adjoints if listed else adjoints[0])
    lagrangian = [functional]
    for residual, adjoint in zip(residuals, adjoints, strict=True):
        adjoint.x.scatter_forward()
        if origin := origin_of(residual):
            lagrangian.append(-ufl.replace(origin.form, {origin.form.arguments()[0]: adjoint}))

    def of_state(state: QuadratureState) -> Array:
        gradient = np.sum([_gradient(form, state) for form in lagrangian], axis=0)
        return _sensitivity(state, gradient.reshape(-1, state.width)[state.rows])

    matrices = [np.sum([of_state(states[i]) for i in own], axis=0) for _, own in models]
    return value, float(standard_deviations(matrices)[0])


def _check(functional: ufl.Form, problem: NonlinearProblem) -> list[QuadratureState]:
    """Refuse what the adjoint cannot serve, and return the materials' states."""
    if not isinstance(functional, ufl.Form) or functional.arguments():
        raise hk.InputError(
            "functional must be a UFL form without test functions, such as u[0] * ds."
        )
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
    if problem.solver.getConvergedReason() <= 0:
        raise hk.InputError("The problem has not been solved. Call problem.solve() first.")
    return list((states | {id(s): s for s in states_in(functional)}).values())


def _gradient(form: ufl.Form, function: fem.Function) -> Array:
    """Assemble the derivative of a scalar form by a function."""
    V = function.function_space
    total = la.vector(V.dofmap.index_map, V.dofmap.index_map_bs)
    derivative = ufl.algorithms.expand_derivatives(ufl.derivative(form, function))
    if not derivative.empty():
        fem.assemble_vector(total.array, compile_form(derivative))
    total.scatter_reverse(la.InsertMode.add)
    return total.array.copy()


def _sensitivity(state: QuadratureState, gradient: Array) -> Array:
    """Return the sensitivity of a scalar, from its derivative by the state, (cells, points, width)."""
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
    """Solve with the transposed tangent, in place.

    The script's own KSP serves as the preconditioner, so neither its tolerance nor symmetry matters.
    """
    snes, A, b, x = problem.solver, problem.A, problem.x.duplicate(), problem.x.duplicate()
    petsc.assign(problem.u, problem.x)
    snes.computeJacobian(problem.x, A, problem.P_mat)
    snes.ksp.setOperators(A, problem.P_mat)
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
