"""Scripts unlike the demo. Each must get the right number or a clear error, on every rank."""

import gc
import sys
import warnings
import weakref

from mpi4py import MPI
from petsc4py import PETSc

import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from dolfinx.fem import petsc
from dolfinx.nls.petsc import NewtonSolver

import hyperkrig as hk
import hyperkrig_fem
import twins
from hyperkrig_fem import QuadratureMaterial, SolveError, formula
from hyperkrig_fem.assembly import fusing
from hyperkrig_fem.material.checks.origins import origin_of

comm, law = MPI.COMM_WORLD, hk.laws.NeoHooke(mu=1.0, kappa=5.0)
rubber = hyperkrig_fem.load(sys.argv[1])
beam = twins.Cantilever(twins.block("quadrilateral", (6, 3)))
F, u = beam.F, beam.u
written = twins.neo_hooke(F, 1.0, 5.0)
twin = ufl.diff(written, F)
warnings.simplefilter("error")
warnings.simplefilter("ignore", DeprecationWarning)


def total(form):
    return comm.allreduce(fem.assemble_scalar(fem.form(form)))


def attached(P, material=None, **options):
    problem = beam.problem(beam.residual(P), **options)
    if material:
        material.attach(problem)
    return problem


def solved(P, material=None, **options):
    attached(P, material, **options).solve()  # Nothing else keeps the problem alive.
    return u.x.array.copy()


def fresh(model=law, **options):
    u.x.array[:], beam.load.value[:] = 0, (0.15, 0.03)
    return QuadratureMaterial(model, F, 2, **options)


def same(a, b):
    assert twins.difference(a, b) < 1e-7, twins.difference(a, b)


def chained_solve_and_no_cycle():
    material = fresh()
    same(solved(material.P, material), solved(twin))
    gc.disable()
    problem = attached(material.P, material)
    problem.solve()
    alive = weakref.ref(problem)
    del problem
    assert alive() is None
    gc.enable()


def away_from_the_quadrature_points():
    material = fresh()
    solved(material.P, material)
    P, N = ufl.diff(formula(law, F), F), ufl.FacetNormal(beam.mesh)
    ds = ufl.ds(degree=2)
    x = ufl.SpatialCoordinate(beam.mesh)[0]
    assert total(x * (P * N)[0] * ds) == pytest.approx(total(x * (twin * N)[0] * ds), rel=1e-10)
    Q = fem.functionspace(beam.mesh, ("DG", 1))
    ours, theirs = fem.Function(Q), fem.Function(Q)
    for f, stress in ((ours, P), (theirs, twin)):
        f.interpolate(fem.Expression(stress[0, 0], Q.element.interpolation_points))
    same(ours.x.array, theirs.x.array)

    R = beam.residual(material.P)
    for misuse in (
        lambda: fem.form((material.P * N)[0] * ds),
        lambda: fem.form(material.psi("+") * ufl.dS),
        lambda: fem.Expression(material.P[0, 0], Q.element.interpolation_points),
        lambda: fem.form(ufl.div(material.P)[0] * beam.dx),
        lambda: fem.form(ufl.derivative(ufl.derivative(R, u), u, fem.Function(beam.V))),
    ):
        with pytest.raises(hk.InputError, match=r"hyperkrig_fem\.formula"):
            misuse()
    points, cells = basix.make_quadrature(beam.mesh.basix_cell(), 2)[0], np.arange(3)
    same(*(fem.Expression(stress, points).eval(beam.mesh, cells) for stress in (material.P, twin)))


def by_its_own_variable():
    material, C = fresh(), ufl.variable(F.T * F)
    extra = (ufl.tr(C) - 2 - ufl.ln(ufl.det(C))) / 2
    same(
        solved(2 * F * ufl.diff(formula(law, C=C) + extra, C)),
        solved(twin + 2 * F * ufl.diff(extra, C)),
    )
    for variable in (C, ufl.variable(ufl.tr(C)), ufl.variable(ufl.Identity(2) + ufl.grad(u))):
        with pytest.raises(hk.InputError, match=r"QuadratureMaterial\(model, C=C\)"):
            fem.form(ufl.inner(*[ufl.diff(material.psi + extra, variable)] * 2) * beam.dx)


class Tied(petsc.NonlinearProblem):
    """As in dolfinx_mpc, each callback constrains the unknowns after it has taken the vector.

    Here the right edge moves as one in x.
    """

    def __init__(self, P):
        u.x.array[:] = 0
        super().__init__(beam.residual(P), u, bcs=beam.bcs, petsc_options_prefix="tied_")
        count = beam.V.dofmap.index_map.size_local
        first = beam.V.dofmap.index_map.local_range[0]
        x = beam.V.tabulate_dof_coordinates()[:count, 0]
        rows = 2 * first + np.arange(2 * count)
        edge = rows[::2][x > 2 - 1e-9]
        master = comm.allreduce(edge.min(initial=10**6), MPI.MIN)
        columns = np.where(np.isin(rows, edge), master, rows)
        csr = np.arange(len(rows) + 1, dtype=np.int32), columns.astype(np.int32), np.ones(len(rows))
        self.T = T = PETSc.Mat().createAIJ(self.A.getSizes(), csr=csr, comm=comm)
        K, forms, idle = self.A, (self.F, self.J), T.createVecLeft()
        idle.array[:] = columns != rows
        self.reduced = PETSc.Mat().createDense(self.A.getSizes(), comm=comm).setUp()

        def take(x):
            T.mult(x, u.x.petsc_vec)
            u.x.scatter_forward()

        def residual(snes, x, b):
            take(x)
            whole = petsc.assemble_vector(forms[0])
            whole.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
            petsc.set_bc(whole, beam.bcs)
            T.multTranspose(whole, b)

        def jacobian(snes, x, A, P):
            take(x)
            K.zeroEntries()
            petsc.assemble_matrix(K, forms[1], beam.bcs).assemble()
            K.ptap(T).convert("dense").copy(A)
            A.setDiagonal(idle, addv=True)

        self.take = take
        self.solver.setFunction(residual, self.b)
        self.solver.setJacobian(jacobian, self.reduced)
        self.solver.setTolerances(rtol=1e-11, stol=0)
        self.solver.ksp.setTolerances(rtol=1e-12)
        self.solver.ksp.setGMRESRestart(100)

    def solve(self):
        super().solve()
        self.take(self.x)
        return u.x.array.copy()


def constrained_unknowns():
    material = fresh()
    problem = Tied(material.P)
    material.attach(problem)
    ours = problem.solve()
    assert problem.solver.getIterationNumber() <= 5
    same(ours, Tied(twin).solve())
    assert twins.difference(ours, solved(twin)) > 1e-2


def old_newton_solver():
    material = fresh()
    expected = solved(twin)
    for when in ("before", "after", "never"):
        u.x.array[:] = 0
        material.update()
        problem = petsc.NewtonSolverNonlinearProblem(beam.residual(material.P), u, beam.bcs)
        if when == "before":
            material.attach(problem)
        solver = NewtonSolver(comm, problem)
        if when == "after":
            material.attach(problem)
        solver.solve(u)
        material.check()
        same(u.x.array, expected)


def forgotten_attach():
    material = fresh()
    same(solved(material.P), solved(twin))
    material = fresh(rubber, plane_stress=True)
    beam.load.value[:] = 2.0, 0
    with warnings.catch_warnings(record=True, action="always") as caught:
        solved(material.P)
    found = [w for w in caught if w.category is hyperkrig_fem.OutsideDataWarning]
    assert comm.allreduce(len(found)) and all("material.attach" in str(w.message) for w in found)


def moved_by_hand():
    growth = fem.Constant(beam.mesh, 1.0)
    fresh()
    material = QuadratureMaterial(law, F / growth, 2)
    u.interpolate(lambda x: 0.3 * x[:2])
    growth.value = 1.1
    assert material.check() == 0
    assert total(material.psi * beam.dx) == pytest.approx(
        total(twins.neo_hooke(F / growth, 1.0, 5.0) * beam.dx)
    )


def bare(material, kind):
    """Return a bare SNES with the line search `kind` and the material attached, and a solution vector."""
    u.x.array[:] = 0
    R = beam.residual(material.P)
    L, a = hyperkrig_fem.form([R, ufl.derivative(R, u)])
    snes = PETSc.SNES().create(comm)
    snes.setFunction(
        lambda *given: petsc.assemble_residual(*given, u, L, a, beam.bcs),
        petsc.create_vector(beam.V),
    )
    snes.setJacobian(
        lambda *given: petsc.assemble_jacobian(*given, u, a, None, beam.bcs), petsc.create_matrix(a)
    )
    snes.getLineSearch().setType(kind)
    snes.setTolerances(rtol=1e-10)
    snes.ksp.pc.setType("lu")
    material.attach(snes)
    return snes, petsc.create_vector(beam.V)


def bare_snes():
    material = fresh()
    expected = solved(twin)
    for kind in ("bt", "none", "cp"):
        snes, x = bare(material, kind)
        snes.solve(None, x)
        same(u.x.array, expected)


def every_line_search():
    """A full first step of this load turns cells inside out."""
    material = fresh()
    sides = mesh.locate_entities_boundary(beam.mesh, 1, lambda x: x[1] > -1)
    fixed = fem.locate_dofs_topological(beam.V.sub(1), 1, sides)
    beam.bcs.append(fem.dirichletbc(0.0, fixed, beam.V.sub(1)))
    beam.load.value[:] = -5, 0
    expected, named = solved(twin, snes_linesearch_type="bt"), []
    for kind in ("bt", "secant", "none", "cp", "bisection", "nleqerr"):
        beam.load.value[:] = -5, 0
        try:
            same(solved(material.P, material, snes_linesearch_type=kind), expected)
        except SolveError as error:
            assert f"line search {kind!r}" in str(error) and "inverted" in str(error)
            named.append(kind)
        snes, x = bare(material, kind)
        try:
            snes.solve(None, x)
            same(u.x.array, expected)
        except PETSc.Error as error:
            assert f"line search {kind!r}" in str(error.__cause__), repr(error.__cause__)
            beam.load.value[:] = -0.1, 0
            x.set(0)
            snes.solve(None, x)  # The script can go on with a smaller load.
    assert "none" in named and "bt" not in named
    beam.bcs.pop()


def no_bulk_stiffness():
    material = fresh(rubber)
    J, left = ufl.det(F), mesh.locate_entities(beam.mesh, 2, lambda x: x[0] < 1.1)
    part = beam.dx(subdomain_data=mesh.meshtags(beam.mesh, 2, left, 1))(1)
    penalty = ufl.diff(25 * (J - 1) ** 2, F)
    for further in (
        ufl.dot(u, beam.v) * beam.dx,
        ufl.inner(ufl.Identity(2), ufl.grad(beam.v)) * beam.dx,
        ufl.inner(penalty, ufl.grad(beam.v)) * part,
    ):
        problem = beam.problem(beam.residual(material.P) + further)
        with pytest.raises(hk.InputError, match=r"pressure.*bulk_modulus"):
            material.attach(problem)
    with pytest.raises(hk.InputError, match=r"pressure.*bulk_modulus"):
        material.check()
    with warnings.catch_warnings(record=True, action="always") as caught:
        material.update()
    assert ["bulk_modulus" in str(w.message) for w in caught] == [True] * (comm.rank == 0)

    material = fresh(rubber, outside="raise")
    beam.load.value[:] = 0.02, 0
    with pytest.raises(SolveError, match="only at constant volume"):
        solved(material.P + 1e-4 * ufl.grad(u), material)

    material = fresh(rubber, outside="ignore")
    fem.form(material.psi * ufl.TestFunction(fem.functionspace(beam.mesh, ("DG", 0))) * beam.dx)
    material.check()  # A projection is no residual.
    solved(material.P + penalty, material)
    assert total(J * beam.dx) == pytest.approx(2, rel=0.02)
    sheet = fresh(rubber, plane_stress=True, outside="ignore")
    solved(sheet.P, sheet)


def pressure_in_the_fields():
    """Plane strain at a stretch of 1.5, with traction-free lateral faces."""
    W = fem.functionspace(
        beam.mesh,
        basix.ufl.mixed_element(
            [beam.V.ufl_element(), basix.ufl.element("DG", "quadrilateral", 0)]
        ),
    )
    w = fem.Function(W)
    (v, p), fixed = ufl.split(w), []
    for axis, at, value in ((0, 0, 0.0), (1, 0, 0.0), (0, 2, 1.0)):
        edge = mesh.locate_entities_boundary(beam.mesh, 1, lambda x: abs(x[axis] - at) < 1e-9)  # noqa: B023
        space = W.sub(0).sub(axis)
        fixed.append(fem.dirichletbc(value, fem.locate_dofs_topological(space, 1, edge), space))
    G, p = twins.full(ufl.Identity(2) + ufl.grad(v)), ufl.variable(p)
    for model, given, expected in (
        (law, G, 1.5**2 - 1.5**-2),
        (hk.laws.MooneyRivlin(), G, 2 * (1.5**2 - 1.5**-2)),
        (hk.laws.MooneyRivlin(), ufl.det(G) ** (-1 / 3) * G, 2 * (1.5**2 - 1.5**-2)),
    ):
        w.x.array[:] = 0
        material = QuadratureMaterial(model, given, 2, incompressible=given is G)
        psi = material.psi - p * (ufl.det(G) - 1)
        R = ufl.derivative(psi * beam.dx, w)
        problem = petsc.NonlinearProblem(
            R, w, bcs=fixed, petsc_options_prefix="fixed_", petsc_options=twins.OPTIONS
        )
        material.attach(problem)
        problem.solve()
        assert total(ufl.diff(psi, p) * beam.dx) == pytest.approx(0, abs=1e-8)
        stress = material.cell_field("cauchy", pressure=p).x.array.reshape(-1, 9)
        np.testing.assert_allclose(stress[:, [0, 4]] - [expected, 0], 0, atol=1e-7)
        with warnings.catch_warnings(record=True, action="always") as caught:
            deviator = material.cell_field("cauchy")
        assert deviator.name == "cauchy_deviator" and len(caught) == (comm.rank == 0)
        np.testing.assert_allclose(deviator.x.array.reshape(-1, 9)[:, ::4].sum(1), 0, atol=1e-12)


def late_term():
    """A term that is zero when the material is attached must survive the fusing."""
    material, t = fresh(), fem.Constant(beam.mesh, 0.0)
    foundation = 50 * ufl.max_value(t - 2, 0) * ufl.dot(u, beam.v) * beam.dx
    fusing.FEWEST_POINTS, counts = 0, []
    for P in (material.P, twin):
        t.value = 0.0
        problem = beam.problem(beam.residual(P) + foundation)
        if P is not twin:
            material.attach(problem)
            assert origin_of(problem.J).fused
        problem.solve()
        t.value = 3.0
        problem.solve()
        counts.append((problem.solver.getIterationNumber(), u.x.array.copy()))
    fusing.FEWEST_POINTS = 10_000
    assert counts[0][0] == counts[1][0]
    same(counts[0][1], counts[1][1])


def constant_of_the_parent_mesh():
    part = mesh.create_submesh(beam.mesh, 2, np.arange(4, dtype=np.int32))[0]
    w, growth = fem.Function(fem.functionspace(part, ("P", 1, (2,)))), fem.Constant(beam.mesh, 1.1)
    elastic = (ufl.Identity(2) + ufl.grad(w)) / growth
    material = QuadratureMaterial(law, elastic, 2)
    for growth.value in (1.1, 1.2):
        material.update()
        assert total(material.psi * material.dx) == pytest.approx(
            total(twins.neo_hooke(elastic, 1.0, 5.0) * material.dx)
        )


SCRIPTS = [
    chained_solve_and_no_cycle,
    away_from_the_quadrature_points,
    by_its_own_variable,
    constrained_unknowns,
    old_newton_solver,
    forgotten_attach,
    moved_by_hand,
    bare_snes,
    every_line_search,
    no_bulk_stiffness,
    pressure_in_the_fields,
    late_term,
    constant_of_the_parent_mesh,
]
for script in SCRIPTS:
    script()
PETSc.garbage_cleanup(comm)
if comm.rank == 0:
    print(len(SCRIPTS))
