"""`error_bar` of several functionals, each beside its estimate by a central difference of two solves."""

import json
import sys

from mpi4py import MPI
from petsc4py import PETSc

import pytest
import ufl
from dolfinx import fem
from dolfinx.fem import petsc

import hyperkrig as hk
import hyperkrig_fem
import twins
import uncertain_models

beam = twins.Cantilever(twins.block("quadrilateral", (6, 3)), 2)
beam.load.value[:] = 0.2, 0.01
x, result = ufl.SpatialCoordinate(beam.mesh), {}
for name in ("solid", "rubber"):
    models = [hyperkrig_fem.load(f"{sys.argv[1]}/{name}{i}.npz") for i in range(3)]
    material = hyperkrig_fem.QuadratureMaterial(models[0], beam.F, outside="ignore")
    follower = 0.02 * x[1] * ufl.dot(ufl.cofac(beam.F) * ufl.FacetNormal(beam.mesh), beam.v)
    R = beam.residual((1 + x[1]) * material.P) + follower * ufl.ds(degree=4)
    if name == "solid":
        problem = beam.problem(R, snes_atol=1e-13, snes_rtol=1e-13)
    else:
        p, J = fem.Function(fem.functionspace(beam.mesh, ("P", 1))), ufl.det(beam.F)
        R -= p * ufl.derivative(J, beam.u, beam.v) * beam.dx
        problem = petsc.NonlinearProblem(
            [R, (J - 1) * ufl.TestFunction(p.function_space) * beam.dx],
            [beam.u, p],
            bcs=beam.bcs,
            kind="nest",
            petsc_options_prefix="blocks_",
            petsc_options=twins.OPTIONS | {"snes_atol": 1e-12, "snes_rtol": 1e-12},
        )
        hyperkrig_fem.use_multigrid(problem)
    material.attach(problem)
    functionals = {
        "displacement": beam.u[1] * ufl.ds(degree=4),
        "stress": material.P[1, 1] * x[0] * beam.dx,
        "energy": material.psi * beam.dx,
    }
    with pytest.raises(hk.InputError, match="not been solved"):
        hyperkrig_fem.error_bar(functionals["energy"], problem)
    found = []
    for material.model in models:
        problem.solve()
        found.append({key: hyperkrig_fem.error_bar(f, problem) for key, f in functionals.items()})
    for key in functionals:
        difference = abs(found[1][key][0] - found[2][key][0]) / (2 * uncertain_models.STEP)
        result[f"{name} {key}"] = found[0][key][1], difference
PETSc.garbage_cleanup(MPI.COMM_WORLD)
if MPI.COMM_WORLD.rank == 0:
    print(json.dumps(result))
