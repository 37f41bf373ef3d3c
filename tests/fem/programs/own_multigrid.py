"""`use_multigrid` on each way of writing a problem, against MUMPS."""

import json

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

domain = twins.block("hexahedron", (6, 4, 4), (1.5, 1.0, 1.0))
wall = mesh.locate_entities_boundary(domain, 2, lambda x: x[0] < 1e-9)
vector, scalar = (basix.ufl.element("P", "hexahedron", *e) for e in ((2,), (1,)))
vector, dx = basix.ufl.blocked_element(vector, (3,)), ufl.dx(degree=4)


def compare(kind):
    """Solve with MUMPS and then with multigrid. Return the difference and the latter's iteration counts.

    Unlike in a job, the pressure comes first, has the opposite sign, and is in other units.
    """
    if kind == "mixed":
        unknown = fem.Function(fem.functionspace(domain, basix.ufl.mixed_element([scalar, vector])))
        (p, u), functions, V = ufl.split(unknown), [unknown], unknown.function_space.sub(1)
    else:
        p, u = functions = [fem.Function(fem.functionspace(domain, e)) for e in (scalar, vector)]
        functions, V = functions[kind == "alone" :], u.function_space
        unknown = u if kind == "alone" else functions
    bcs = [
        fem.dirichletbc(0.0, fem.locate_dofs_topological(V.sub(i), 2, wall), V.sub(i))
        for i in range(3)
    ]
    F = ufl.Identity(3) + ufl.grad(u)
    material = hyperkrig_fem.QuadratureMaterial(hk.laws.NeoHooke(mu=1.0, kappa=2.0), F)
    energy = (material.psi - 0.2 * u[0] - 0.03 * u[1]) * dx
    if kind != "alone":
        energy += 20 * p * (ufl.det(F) - 1) * dx
    R = [ufl.derivative(energy, f, ufl.TestFunction(f.function_space)) for f in functions]
    problem = petsc.NonlinearProblem(
        R if len(R) > 1 else R[0],
        unknown,
        bcs=bcs,
        kind=kind if len(R) > 1 else None,
        petsc_options_prefix=kind,
        petsc_options=twins.OPTIONS | {"snes_atol": 1e-11, "snes_rtol": 1e-10},
    )
    material.attach(problem)
    ends = []
    for _ in range(2):
        for f in functions:
            f.x.array[:] = 0
        problem.solve()
        ends.append(np.concatenate([f.x.array for f in functions]))
        counts = problem.solver.getIterationNumber(), problem.solver.getLinearSolveIterations()
        hyperkrig_fem.use_multigrid(problem)
    return twins.difference(*ends), *counts


result = {kind: compare(kind) for kind in ("alone", "mixed", "mpi", "nest")}
PETSc.garbage_cleanup(MPI.COMM_WORLD)
if MPI.COMM_WORLD.rank == 0:
    print(json.dumps(result))
