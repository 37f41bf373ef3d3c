"""`error_bar` for several functionals, with draws, and wherever it must warn. The models are arguments."""

import json
import sys
import warnings

from mpi4py import MPI
from petsc4py import PETSc

import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem

import hyperkrig as hk
import hyperkrig_fem
import twins
import uncertain_models
from hyperkrig_fem import QuadratureMaterial, error_bar
from hyperkrig_fem.assembly import fusing
from hyperkrig_fem.material.checks.origins import origin_of

comm = MPI.COMM_WORLD
model, *one_direction = (hyperkrig_fem.load(path) for path in sys.argv[1:])
beam = twins.Cantilever(twins.block("triangle", (4, 2)))
F, u, dx = beam.F, beam.u, beam.dx
material = QuadratureMaterial(model, F, 2, outside="ignore")
functionals = [u[0] * dx, u[1] * dx, material.P[1, 1] * dx]
warnings.simplefilter("error")
warnings.simplefilter("ignore", DeprecationWarning)


def solved(residual=None):
    material.model, beam.load.value[:] = model, (0.1, 0.01)
    problem = beam.problem(residual or beam.residual(material.P), snes_rtol=1e-13, snes_atol=1e-13)
    material.attach(problem)
    problem.solve()
    return problem


def warns(problem, text=None, functional=functionals[0]):
    """Assert that `error_bar` gives one warning with this text, on one rank, or else none."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        error_bar(functional, problem)
    found = [str(w.message) for w in caught if w.category is not DeprecationWarning]
    assert [str(text) in each for each in found] == [True] * bool(text and comm.rank == 0), found


def covariance():
    """With one direction of uncertainty, it is the outer product of a central difference."""
    problem = solved()
    values, matrix = error_bar(functionals, problem)
    for i, functional in enumerate(functionals):
        assert error_bar(functional, problem) == pytest.approx((values[i], matrix[i, i] ** 0.5))
    _, of_sum = error_bar(functionals[0] - 3 * functionals[1], problem)
    assert of_sum**2 == pytest.approx(np.array([1, -3, 0]) @ matrix @ [1, -3, 0], rel=1e-6)
    found = []
    for material.model in one_direction:
        problem.solve()
        found.append(error_bar(functionals, problem))
    slope = (found[1][0] - found[2][0]) / (2 * uncertain_models.STEP)
    np.testing.assert_allclose(found[0][1], np.outer(slope, slope), rtol=1e-4)
    for bad in ([], [functionals[0], u[0]], beam.residual(material.P)):
        with pytest.raises(hk.InputError, match="or a list"):
            error_bar(bad, problem)


def draw_in_a_compiled_problem():
    fusing.FEWEST_POINTS = 0
    problem = solved()
    fusing.FEWEST_POINTS = 10_000
    assert origin_of(problem.F).fused and origin_of(problem.J).fused
    mean, std = error_bar(functionals[0], problem)
    material.model = drawn = model.draw(3)
    warns(problem, "no longer solve")
    problem.solve()
    value, none = error_bar(functionals[0], problem)
    assert none == 0 and 1e-3 * std < abs(value - mean) < 5 * std
    ours = u.x.array.copy()
    material.model = model
    problem.solve()
    assert error_bar(functionals[0], problem) == pytest.approx((mean, std))

    new = QuadratureMaterial(drawn, F, 2)
    problem = beam.problem(beam.residual(new.P))
    new.attach(problem)
    problem.solve()
    assert twins.difference(ours, u.x.array) < 1e-8


def outside_the_data():
    problem = solved()
    warns(problem)
    for beam.load.value[0] in (1.0, 2.0, 3.0, 4.0):
        problem.solve()
    for _ in range(2):
        warns(problem, "outside the model's training data")


def through_a_formula():
    psi, problem = hyperkrig_fem.formula(model, F), solved()
    warns(problem, "The functional contains formula", psi * dx)
    warns(problem, None, hyperkrig_fem.formula(hk.laws.NeoHooke(), F) * dx)
    expanded = ufl.algorithms.expand_derivatives(ufl.diff(psi, F))
    frozen = ufl.replace(expanded, {u: fem.Function(beam.V)})  # Its Jacobian need not be compiled.
    warns(solved(beam.residual(material.P + frozen)), "The residual contains formula")


def history_variables():
    Q = fem.functionspace(beam.mesh, basix.ufl.quadrature_element("triangle", degree=2))
    damage, energy = fem.Function(Q, name="damage"), fem.Function(Q)
    problem = solved(beam.residual((1 - damage) * material.P))
    warns(problem)
    energy.interpolate(fem.Expression(material.psi, Q.element.interpolation_points))
    damage.x.array[:] = 1 - np.exp(-energy.x.array)
    problem.solve()
    warns(problem, "'damage'")
    warns(solved(), "'f'", energy * dx)

    old = fem.Function(beam.V, name="old")
    old.x.array[:] = u.x.array  # It comes from another problem, before this one's first solve.
    warns(solved(beam.residual(material.P) + ufl.dot(u - old, beam.v) * dx), "'old'")


def loads_are_no_history():
    force, stiffness = fem.Function(beam.V), fem.Function(fem.functionspace(beam.mesh, ("DG", 0)))
    stiffness.x.array[:] = 1.5
    problem = solved(beam.residual(stiffness * material.P) - ufl.dot(force, beam.v) * dx)
    force.interpolate(lambda x: 0.01 * x[:2])
    beam.load.value[0] = 0.12
    warns(problem, "no longer solve")
    problem.solve()
    warns(problem)


SCRIPTS = [
    covariance,
    draw_in_a_compiled_problem,
    outside_the_data,
    through_a_formula,
    history_variables,
    loads_are_no_history,
]
for script in SCRIPTS:
    script()
PETSc.garbage_cleanup(comm)
if comm.rank == 0:
    print(json.dumps(len(SCRIPTS)))
