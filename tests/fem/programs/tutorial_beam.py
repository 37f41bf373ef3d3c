"""The beam of the DOLFINx tutorial, in plain UFL and with a model trained on its law.

The argument is the number of cells across the beam, which is 5 in the tutorial.
"""

import json
import sys

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import mesh

import hyperkrig as hk
import hyperkrig_fem
import twins
from hyperkrig_fem.assembly import fusing
from hyperkrig_fem.material.checks.origins import origin_of

fusing.FEWEST_POINTS = 0  # So that a coarse beam is assembled as the tutorial's is.
MU, LAMBDA = 1e4 / 2.6, 1e4 * 0.3 / (1.3 * 0.4)
ACROSS = int(sys.argv[1]) if sys.argv[1:] else 5

C = hk.sample(hk.Isotropic(), 275, 0.175)
inverse, log_J = np.linalg.inv(C), np.log(np.linalg.det(C))[:, None, None] / 2
model = hk.train(
    hk.Data(C=C, S=MU * (np.eye(3) - inverse) + LAMBDA * log_J * inverse), hk.Isotropic()
)

beam = twins.Cantilever(twins.block("hexahedron", (20, ACROSS, ACROSS), (20.0, 1.0, 1.0)), degree=2)
end = mesh.locate_entities_boundary(beam.mesh, 2, lambda x: np.isclose(x[0], 20))
ds = ufl.Measure(
    "ds",
    beam.mesh,
    subdomain_data=mesh.meshtags(beam.mesh, 2, np.sort(end), 1),
    metadata={"quadrature_degree": 4},
)


def solve(psi, material=None):
    work = ufl.inner(ufl.diff(psi, beam.F), ufl.grad(beam.v)) * beam.dx
    problem = beam.problem(work - ufl.dot(beam.load, beam.v) * ds(1))
    if material:
        material.attach(problem)
    iterations = []
    for n in range(1, 10):
        beam.load.value[2] = -1.5 * n
        problem.solve()
        assert problem.solver.getConvergedReason() > 0
        iterations.append(problem.solver.getIterationNumber())
    assert not material or origin_of(problem.J).fused
    problem.solver.computeJacobian(problem.x, problem.A)
    return beam.u.x.array.copy(), problem.A.getValuesCSR()[2], iterations


J = ufl.det(beam.F)
twin = solve(
    MU / 2 * (ufl.inner(beam.F, beam.F) - 3) - MU * ufl.ln(J) + LAMBDA / 2 * ufl.ln(J) ** 2
)
material = hyperkrig_fem.QuadratureMaterial(model, beam.F, quadrature_degree=4)
ours = solve(material.psi, material)
result = {
    "displacement": twins.difference(ours[0], twin[0]),
    "matrix": twins.difference(ours[1], twin[1]),
    "iterations": [twin[2], ours[2]],
}
if MPI.COMM_WORLD.rank == 0:
    print(json.dumps(result))
