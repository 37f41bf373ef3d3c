"""The ways in which users' scripts solve, each with a learned material and with its UFL twin."""

import json
import sys
import warnings

from mpi4py import MPI
from petsc4py import PETSc

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem import petsc

import hyperkrig as hk
import hyperkrig_fem
import twins
from hyperkrig_fem import QuadratureMaterial

comm, model = MPI.COMM_WORLD, hyperkrig_fem.load(sys.argv[1])
ghost_mode = mesh.GhostMode[sys.argv[2]]
beam = twins.Cantilever(
    twins.block("quadrilateral", (12, 3), (4.0, 1.0), ghost_mode=ghost_mode), degree=2
)
twin = ufl.diff(twins.mooney_rivlin(beam.F), beam.F)
material = QuadratureMaterial(model, beam.F, 4, outside="ignore")


def solved(P, materials=(), **options):
    problem = beam.problem(beam.residual(P), **options)
    for each in materials:
        each.attach(problem)
    problem.solve()
    assert problem.solver.getConvergedReason() > 0
    return beam.u.x.array.copy()


def line_search(kind):
    beam.load.value[:] = 0, 0.003
    return solved(material.P, [material], snes_linesearch_type=kind), solved(twin)


def backtracking():
    """A full first step of this load turns cells inside out."""
    beam.load.value[:] = -3, 0
    law = QuadratureMaterial(hk.laws.MooneyRivlin(), beam.F, 4)
    boundary = fem.locate_dofs_topological(
        beam.V.sub(1), 1, mesh.locate_entities_boundary(beam.mesh, 1, lambda x: x[1] > -1)
    )
    beam.bcs.append(fem.dirichletbc(0.0, boundary, beam.V.sub(1)))
    try:
        solved(law.P, [law])
    except hyperkrig_fem.SolveError as error:
        assert "inverted" in str(error)
    else:
        raise AssertionError("The load is too small to test anything.")
    pair = solved(law.P, [law], snes_linesearch_type="bt"), solved(twin, snes_linesearch_type="bt")
    beam.bcs.pop()
    return pair


def hand_written_loop():
    beam.load.value[:], beam.u.x.array[:] = (0, 0.02), 0
    residual, step = beam.residual(material.P), fem.Function(beam.V)
    options = {
        "petsc_options_prefix": "loop_",
        "petsc_options": {"ksp_type": "preonly", "pc_type": "lu"},
    }
    linear = petsc.LinearProblem(
        ufl.derivative(residual, beam.u), -residual, u=step, bcs=beam.bcs, **options
    )
    for _ in range(7):
        material.update()
        linear.solve()
        beam.u.x.array[:] += step.x.array
    return beam.u.x.array.copy(), solved(twin)


def inertia():
    beam.load.value[:] = 0, 0.02
    last, before = fem.Function(beam.V), fem.Function(beam.V)
    mass = ufl.dot(beam.u - 2 * last + before, beam.v) / 3.0**2 * beam.dx
    ends = []
    for P in (material.P, twin):
        problem = beam.problem(beam.residual(P) + mass)
        if P is not twin:
            material.attach(problem)
        last.x.array[:] = before.x.array[:] = 0
        for _ in range(5):
            problem.solve()
            before.x.array[:], last.x.array[:] = last.x.array, beam.u.x.array
        ends.append(beam.u.x.array.copy())
    return ends


def two_materials():
    beam.load.value[:], beam.u.x.array[:] = (0, 0.02), 0
    tip, rest = (
        mesh.locate_entities(beam.mesh, 2, f) for f in (lambda x: x[0] > 3.6, lambda x: x[0] < 3.7)
    )
    assert comm.allreduce(len(tip) == 0, MPI.LOR)
    parts = [
        QuadratureMaterial(m, beam.F, 4, cells=c)
        for m, c in ((hk.laws.NeoHooke(), tip), (model, rest))
    ]
    soft = ufl.diff(twins.neo_hooke(beam.F, 1.0, 10.0), beam.F)
    return solved(parts[0].P + parts[1].P, parts), solved(
        ufl.conditional(ufl.SpatialCoordinate(beam.mesh)[0] > 11 / 3, soft, twin)
    )


def pressure(kind):
    """An incompressible u–p form, in one mixed space or in blocks."""
    beam.load.value[:] = 0, 0.02
    elements = [beam.V.ufl_element(), basix.ufl.element("Lagrange", "quadrilateral", 1)]
    if kind == "mixed":
        W = fem.functionspace(beam.mesh, basix.ufl.mixed_element(elements))
        unknown = fem.Function(W)
        (u, p), functions = ufl.split(unknown), [unknown]
        wall = mesh.locate_entities_boundary(beam.mesh, 1, lambda x: x[0] < 1e-9)
        bcs = [
            fem.dirichletbc(
                0.0, fem.locate_dofs_topological(W.sub(0).sub(i), 1, wall), W.sub(0).sub(i)
            )
            for i in range(2)
        ]
    else:
        u, p = unknown = functions = [
            beam.u,
            fem.Function(fem.functionspace(beam.mesh, elements[1])),
        ]
        bcs, beam.u.x.array[:] = beam.bcs, 0
    F = ufl.Identity(2) + ufl.grad(u)
    learned, ends = QuadratureMaterial(model, F, 4), []
    for psi in (learned.psi, twins.mooney_rivlin(F)):
        energy = (psi + p * (ufl.det(F) - 1) - ufl.dot(beam.load, u)) * beam.dx
        residual = [
            ufl.derivative(energy, f, ufl.TestFunction(f.function_space)) for f in functions
        ]
        problem = petsc.NonlinearProblem(
            residual[0] if kind == "mixed" else residual,
            unknown,
            bcs=bcs,
            kind=None if kind == "mixed" else kind,
            petsc_options_prefix="up_",
            petsc_options=twins.OPTIONS,
        )
        if not ends:
            learned.attach(problem)
        for f in functions:
            f.x.array[:] = 0
        problem.solve()
        ends.append(np.concatenate([f.x.array for f in functions]))
    return ends


def leaving_the_data():
    """Only the last third of the beam is stretched too far, so some ranks see nothing of it."""
    beam.u.interpolate(lambda x: [1.5 * np.maximum(x[0] - 8 / 3, 0), 0 * x[0]])
    with warnings.catch_warnings(record=True, action="always") as caught:
        shares = [material.check(), QuadratureMaterial(model, beam.F, 4).check()]
    try:
        QuadratureMaterial(model, beam.F, 4, outside="raise").check()
    except hyperkrig_fem.SolveError:
        area = comm.allreduce(
            fem.assemble_scalar(fem.form(material.cell_field("outside") * beam.dx))
        )
        return [*shares, area / 4, comm.allreduce(len(caught)), comm.allreduce(1)]


ways = {f"line search {kind}": line_search(kind) for kind in ("bt", "cp", "secant")}
ways |= {way.__name__: way() for way in (backtracking, hand_written_loop, inertia, two_materials)}
ways |= {f"pressure {kind}": pressure(kind) for kind in ("mixed", "mpi", "nest")}
result = {
    "differences": {name: twins.difference(*pair) for name, pair in ways.items()},
    "outside": leaving_the_data(),
}
PETSc.garbage_cleanup(comm)
if comm.rank == 0:
    print(json.dumps(result))
