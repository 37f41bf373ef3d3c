"""A plain DOLFINx script, a twisted bar, with its formula swapped for a learned material.

The three lines that differ are marked. Run it in serial or under mpiexec.
"""

from functools import partial
from pathlib import Path

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, io, mesh
from dolfinx.fem.petsc import NonlinearProblem
from matplotlib.figure import Figure

import hyperkrig as hk
import hyperkrig_fem

# Usually: model = hyperkrig_fem.load("rubber.npz"). Here it is learned from synthetic stresses.
C = hk.sample(hk.Isotropic(), n=275, delta=0.3)
model = hk.train(hk.Data(C=C, S=hk.laws.NeoHooke(mu=1.0, kappa=5.0).stress(C)), hk.Isotropic())

bar = mesh.create_box(
    MPI.COMM_WORLD, [(0, -0.5, -0.5), (4, 0.5, 0.5)], (16, 4, 4), mesh.CellType.hexahedron
)
V = fem.functionspace(bar, ("Lagrange", 1, (3,)))
u, v, turned = fem.Function(V, name="displacement"), ufl.TestFunction(V), fem.Function(V)
ends = fem.locate_dofs_geometrical(V, lambda x: np.isclose(x[0], 0) | np.isclose(x[0], 4))
dx = ufl.Measure("dx", bar, metadata={"quadrature_degree": 2})
F = ufl.variable(ufl.Identity(3) + ufl.grad(u))

material = hyperkrig_fem.QuadratureMaterial(model, F, quadrature_degree=2)  # 1
psi = material.psi  # 2: it was the formula

problem = NonlinearProblem(
    ufl.inner(ufl.diff(psi, F), ufl.grad(v)) * dx,
    u,
    bcs=[fem.dirichletbc(turned, ends)],
    petsc_options_prefix="bar_",
    petsc_options={"snes_linesearch_type": "none", "ksp_type": "preonly", "pc_type": "lu"},
)
material.attach(problem)  # 3


def twist(angle, x):
    c, s = np.cos(angle * x[0] / 4) - 1, np.sin(angle * x[0] / 4)
    return 0 * x[0], c * x[1] - s * x[2], s * x[1] + c * x[2]


angles, energies = np.linspace(0, np.pi / 2, 7), []
for angle in angles:
    turned.interpolate(partial(twist, angle))
    problem.solve()
    energies.append(bar.comm.allreduce(fem.assemble_scalar(fem.form(psi * dx))))

results = Path(__file__).parent / "results"
with io.VTKFile(bar.comm, results / "bar.pvd", "w") as file:
    file.write_function([u, material.cell_field("von_mises"), material.cell_field("uncertainty")])
if bar.comm.rank == 0:
    figure = Figure((5, 3.5), layout="constrained")
    figure.add_subplot(xlabel="twist (degrees)", ylabel="stored energy").plot(
        np.degrees(angles), energies, "o-"
    )
    figure.savefig(results / "energy.png")
    print(f"Stored energy after a quarter turn: {energies[-1]:.6f}")
