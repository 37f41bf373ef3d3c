"""A block with memory, pulled and held: directly, with the fused kernel and multigrid, and on one rank."""

import json
import sys

from mpi4py import MPI
from petsc4py import PETSc

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import NonlinearProblem

import hyperkrig as hk
import hyperkrig_fem
from hyperkrig_fem.assembly import fusing
from hyperkrig_fem.material.checks.origins import origin_of

model = hyperkrig_fem.load(sys.argv[1])


def history(comm, fast):
    """Return the forces, whether the kernel was fused, and whether a forgotten commit was caught."""
    fusing.FEWEST_POINTS = 0 if fast else 10**9
    cube = mesh.create_box(comm, [(0, 0, 0), (2, 1, 1)], (6, 2, 2), mesh.CellType.hexahedron)
    V = fem.functionspace(cube, ("Lagrange", 1, (3,)))
    u, pull = fem.Function(V), fem.Constant(cube, (0.0, 0.0, 0.0))
    ends = [fem.locate_dofs_geometrical(V, lambda x, a=a: np.isclose(x[0], a)) for a in (0, 2)]
    bcs = [fem.dirichletbc(np.zeros(3), ends[0], V), fem.dirichletbc(pull, ends[1], V)]
    F = ufl.Identity(3) + ufl.grad(u)
    # On two ranks, one owns no cell of this material.
    cells = mesh.locate_entities(cube, 3, lambda x: x[0] < 0.7)
    material = hyperkrig_fem.QuadratureMaterial(model, F, 2, cells=cells, outside="ignore")
    matrix = hyperkrig_fem.QuadratureMaterial(hk.laws.NeoHooke(mu=1.0, kappa=20.0), F, 2)
    residual = ufl.derivative((material.psi + matrix.psi) * material.dx, u)
    options = {"snes_linesearch_type": "none", "snes_atol": 1e-10, "snes_rtol": 1e-10}
    options |= {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
    problem = NonlinearProblem(
        residual, u, bcs=bcs, petsc_options_prefix="block_", petsc_options=options
    )
    material.attach(problem)
    if fast:
        hyperkrig_fem.use_multigrid(problem)
    force, forces = fem.form((material.P + matrix.P)[0, 0] * material.dx), []
    material.dt = 0.5
    for pull.value[0] in (0.2, 0.4, 0.4, 0.4, 0.1):
        problem.solve()
        material.commit()
        forces.append(comm.allreduce(fem.assemble_scalar(force)))
    caught = False
    try:
        for pull.value[0] in (0.15, 0.2):
            problem.solve()
    except hk.InputError:
        caught = True
    return forces, origin_of(problem.J).fused, comm.allreduce(caught, MPI.LAND)


result = {"fast": history(MPI.COMM_WORLD, True), "plain": history(MPI.COMM_SELF, False)}
PETSc.garbage_cleanup(MPI.COMM_WORLD)
if MPI.COMM_WORLD.rank == 0:
    print(json.dumps(result))
