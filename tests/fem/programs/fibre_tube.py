"""The tube of demos/fibre_tube in a script: in plain UFL, and with a model file and its fibres."""

import json
import sys
from pathlib import Path

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import NonlinearProblem

import hyperkrig_fem
import twins
from hyperkrig_fem.case.read import read_case
from hyperkrig_fem.meshing.read import read_mesh
from jobs import ROOT

comm = MPI.COMM_WORLD
tagged = read_mesh(comm, read_case(ROOT / "demos/fibre_tube/case.toml", comm).mesh, 3)
tube = tagged.mesh
V = fem.functionspace(tube, ("Lagrange", 2, (3,)))
u, v, pressure = fem.Function(V), ufl.TestFunction(V), fem.Constant(tube, 0.0)
bcs = [fem.dirichletbc(np.zeros(3), fem.locate_dofs_geometrical(V, lambda x: x[2] < 1e-9), V)]
x, y, _ = ufl.SpatialCoordinate(tube)
F, fibre = (
    ufl.variable(ufl.Identity(3) + ufl.grad(u)),
    ufl.as_vector([-y, x, ufl.sqrt(x * x + y * y)]),
)
rule = {"quadrature_degree": 4}
ds = ufl.ds(
    tube, subdomain_data=mesh.meshtags(tube, 2, tagged.facets("inner", ""), 1), metadata=rule
)


def solve(P, material=None):
    load = pressure * ufl.dot(ufl.cofac(F) * ufl.FacetNormal(tube), v) * ds(1)
    residual = ufl.inner(P, ufl.grad(v)) * ufl.dx(metadata=rule) + load
    problem = NonlinearProblem(
        residual, u, bcs=bcs, petsc_options_prefix="tube_", petsc_options=twins.OPTIONS
    )
    if material:
        material.attach(problem)
    u.x.array[:] = 0
    for pressure.value in (0.06, 0.12):
        problem.solve()
        assert problem.solver.getConvergedReason() > 0
    return u.x.array.copy()


twin = solve(ufl.diff(twins.exponential_fibre(F, fibre), F))
material = hyperkrig_fem.QuadratureMaterial(
    hyperkrig_fem.load(Path(sys.argv[1])), F, 4, fibres=fibre
)
difference = twins.difference(solve(material.P, material), twin)
at_rim = np.isclose(V.tabulate_dof_coordinates(), [1, 0, 3]).all(axis=1)
rim = np.concatenate(comm.allgather(twin.reshape(-1, 3)[at_rim]))[0]
if comm.rank == 0:
    print(json.dumps({"difference": difference, "rim": rim.tolist()}))
