"""Materials with memory at the quadrature points, against the model's own curves and steps."""

from itertools import pairwise

from mpi4py import MPI

import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import NonlinearProblem
from scipy.spatial.transform import Rotation

import histories
import hyperkrig as hk
from hyperkrig_fem import QuadratureMaterial, formula
from hyperkrig_fem.material.mixed import MixedEnergy
from hyperkrig_fem.material.points import QuadraturePoints
from script_memory import model

OPTIONS = {"snes_linesearch_type": "none", "snes_atol": 1e-12, "snes_rtol": 1e-12, "pc_type": "lu"}
OPTIONS |= {"ksp_type": "preonly", "pc_factor_mat_solver_type": "mumps", "snes_stol": 0}
R = Rotation.from_rotvec([0.4, -0.9, 0.6]).as_matrix()
ALL = slice(None)
slow = pytest.mark.slow


def block(kind):
    """Return a unit block's material, the problem of pulling it along x, its end's displacement and P11."""
    if kind == "pressure":
        domain = mesh.create_unit_cube(MPI.COMM_SELF, 1, 1, 1, mesh.CellType.hexahedron)
    elif kind == "plane stress":
        domain = mesh.create_unit_square(MPI.COMM_SELF, 1, 1)
    else:  # A membrane in the plane y = 0.
        x = np.array([[0.0, 0, 0], [1, 0, 0], [0, 0, 1], [1, 0, 1]])
        element = ufl.Mesh(basix.ufl.element("Lagrange", "triangle", 1, shape=(3,)))
        domain = mesh.create_mesh(MPI.COMM_SELF, np.array([[0, 1, 3], [0, 2, 3]]), element, x)
    d, cell = domain.geometry.dim, domain.basix_cell()
    element = basix.ufl.element("Lagrange", cell, 1, shape=(d,))
    if mixed := kind == "pressure":
        element = basix.ufl.mixed_element([element, basix.ufl.element("DG", cell, 0)])
    w, pull = fem.Function(W := fem.functionspace(domain, element)), fem.Constant(domain, 0.0)
    V, (u, p) = (W.sub(0), ufl.split(w)) if mixed else (W, (w, 0))
    F = ufl.Identity(d) + ufl.grad(u)
    material = QuadratureMaterial(model(), F, 2, plane_stress=not mixed)

    def fix(value, axis, at):
        edge = domain.topology.dim - 1
        facets = mesh.locate_entities_boundary(domain, edge, lambda x: np.isclose(x[axis], at))
        dofs = fem.locate_dofs_topological(V.sub(axis), edge, facets)
        return fem.dirichletbc(value, dofs, V.sub(axis))

    bcs = [fix(pull, 0, 1), *(fix(0.0, axis, 0) for axis in range(d))]
    residual = ufl.derivative((material.psi - p * (ufl.det(F) - 1)) * material.dx, w)
    problem = NonlinearProblem(
        residual, w, bcs=bcs, petsc_options_prefix="block_", petsc_options=OPTIONS
    )
    material.attach(problem)
    P = material.P - p * ufl.cofac(F) if mixed else material.P
    return material, problem, pull, fem.form(P[0, 0] * material.dx)


@pytest.mark.parametrize("kind", ["pressure", "plane stress", "membrane"])
def test_a_block_follows_the_curve(kind):
    material, problem, pull, force = block(kind)
    x, t = histories.through([1, 1.6, 1.6, 1.2], [0, 2, 8, 10], rows=25)
    found, state = [0.0], model().initial_state()
    for stretch, material.dt in zip(x[1:], np.diff(t), strict=True):
        pull.value = stretch - 1
        problem.solve()
        material.commit()
        found.append(fem.assemble_scalar(force))
        C = np.diag([stretch**2, 1 / stretch, 1 / stretch])
        stored, *_, state = model().voigt_step(C, state, material.dt)
    expected = model().curve("uniaxial", x, measure="nominal", time=t)
    np.testing.assert_allclose(found, expected, atol=1e-3 * expected.max())
    fields = {"energy": stored, "softening": model().softening(state)}
    for name, value in (fields | {"dissipated_energy": model().dissipated_energy(state)}).items():
        assert value > 0
        np.testing.assert_allclose(material.cell_field(name).x.array, value, rtol=1e-6)


@pytest.mark.parametrize("kind", ["pressure", "plane stress"])
def test_newton_converges_quadratically(kind):
    material, problem, pull, _ = block(kind)
    material.dt = 1.0
    for pull.value in (0.3, 0.6, 0.3):
        problem.solver.setConvergenceHistory(reset=True)
        problem.solve()
        material.commit()
        norms = problem.solver.getConvergenceHistory()[0][1:]
        pairs = [(a, b) for a, b in pairwise(norms) if b > 1e-12]
        assert len(pairs) >= 1 and all(b < 3 * a**2 for a, b in pairs), norms


def mixed_points(of):
    """Return the points of a cell with a pressure, and the constant that is its F."""
    cube = mesh.create_unit_cube(MPI.COMM_SELF, 1, 1, 1, mesh.CellType.hexahedron)
    F, cells = fem.Constant(cube, np.eye(3)), np.zeros(1, np.int32)
    mixed = MixedEnergy(fem.Constant(cube, 0.2), cube, 1, cells, np.inf, 4.0)
    return QuadraturePoints(of, F, cube, 1, cells, None, False, True, mixed), F


def test_the_mixed_tangent_is_consistent_and_a_commit_keeps_the_stress():
    points, F = mixed_points(model())
    for F.value, points.dt in (
        (np.diag([1.4, 0.8, 0.95]), 0.3),
        (R @ np.diag([1.1, 1.2, 0.8]) @ R.T, 1),
    ):
        before = points.internal
        C, _, S, D = (x[0, 0] for x in points.response(ALL))
        at, dE = F.value.copy(), 1e-6 * np.array([[1, 2, 3], [2, -4, 5], [3, 5, 6.0]])
        sides = []
        for sign in (1, -1):
            F.value = np.linalg.cholesky(C + 2 * sign * dE).T
            sides.append(points.response(ALL)[2][0, 0])
        slope = D @ [1, -4, 6, 10, 6, 4]
        np.testing.assert_allclose(
            (sides[0] - sides[1]) / 2e-6, slope, atol=1e-6 * abs(slope).max()
        )
        F.value = at
        assert points.trial_internal().any() and points.internal is before
        points.commit()
        np.testing.assert_allclose(points.response(ALL)[2][0, 0], S, atol=1e-12)


@pytest.mark.parametrize(
    "name", ["both", *(pytest.param(name, marks=slow) for name in ("stiff", "prony"))]
)
def test_the_augmentation_relaxes_with_the_material_whatever_the_steps(name):
    def stress(of, times):
        """The stress after a sudden change of volume, which only the augmentation resists."""
        points, F = mixed_points(of)
        F.value = 1.01 * np.eye(3)
        for points.dt in (0, *times):
            points.commit()
        return points.response(ALL)[2][0, 0, 0] + 0.2 * 1.01

    of, C = model(name), np.diag([1.21, 1 / 1.21, 1])
    sudden, relaxed = (
        np.subtract(*of.step(C, of.initial_state(), dt)[0].diagonal()[:2]) for dt in (0, np.inf)
    )
    assert 1 < stress(of, []) / stress(of, [np.inf]) / (sudden / relaxed) < 3.5
    assert stress(of, [np.inf]) == pytest.approx(stress(of.relaxed(), []), rel=1e-9)
    assert stress(of, [0.1] * 20) == pytest.approx(stress(of, [2.0]), rel=1e-9)


@pytest.mark.parametrize("name", ["both", pytest.param("prony", marks=slow)])
def test_a_formula_gives_the_response_that_it_is_asked_for(name):
    of, cube = model(name), mesh.create_unit_cube(MPI.COMM_SELF, 1, 1, 1)
    value = R @ np.diag([1.5, 0.7, 1.0]) @ R.T
    C = ufl.variable(fem.Constant(cube, value))
    for response, dt in (("relaxed", np.inf), ("instantaneous", 0)):
        psi = formula(of, C=C, pressure=0, response=response)
        S = fem.Expression(2 * ufl.diff(psi, C), np.zeros((1, 3))).eval(cube, np.zeros(1, np.int32))
        np.testing.assert_allclose(S[0, 0], of.step(value, of.initial_state(), dt)[0], atol=1e-9)
    for response in (None, "fast"):
        with pytest.raises(hk.InputError, match='"instantaneous"'):
            formula(of, C=C, pressure=0, response=response)
