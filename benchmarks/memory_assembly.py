"""Update + residual + Jacobian with eight Maxwell branches on one core, against the same in plain UFL.

The peer has the tutorial's neo-Hookean law, and the first-order update of Shutov, Landgraf & Ihlemann
(2013), with each branch's viscous strain in a quadrature function. Both are timed in the second step
of a history. The peer's time leaves out the update of those functions, and ours the commit.
"""

import harness  # isort: skip
import blocks  # isort: skip

from dataclasses import fields

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem import petsc

import hyperkrig as hk
import hyperkrig_fem
from hyperkrig.models.memory.model import MemoryModel
from hyperkrig.models.memory.parameters import Memory, Shapes

TIMES, MODULI, DT = np.geomspace(0.03, 100, 8), np.full(8, blocks.MU / 4), 0.01
MESHES = {
    "Q1 hexahedra, 16³": (16, 1, "hexahedron"),
    "Q2 hexahedra, 8³": (8, 2, "hexahedron"),
    "P2 tetrahedra, 6 × 6³": (6, 2, "tetrahedron"),
}


def with_branches(elastic):
    """The learned energy of the tutorial's law, with the peer's branches."""
    mean, C = np.append(MODULI, Shapes()), np.diag([1.2, 1 / 1.2, 1])
    posterior = mean, np.zeros((len(mean), elastic.posterior.factor.shape[1]))
    memory = Memory(TIMES, np.empty(0), *posterior, C, False, np.array([1e-3, 100]), maxwell=True)
    parts = (getattr(elastic, field.name) for field in fields(elastic) if field.init)
    return MemoryModel(*parts, memory)


def written(u, degree):
    """The peer's residual, and a function that commits its step."""
    domain, F = u.function_space.mesh, ufl.variable(ufl.Identity(3) + ufl.grad(u))
    element = basix.ufl.quadrature_element(domain.basix_cell(), (6,), degree=degree)
    Q, dt = fem.functionspace(domain, element), fem.Constant(domain, DT)
    scale = ufl.det(F) ** (-2 / 3)
    C_bar, total, updates = scale * F.T * F, 0, []
    for mu, tau in zip(MODULI, TIMES, strict=True):
        q = fem.Function(Q)
        q.x.array.reshape(-1, 6)[:, :3] = 1
        old = ufl.as_matrix([[q[0], q[5], q[4]], [q[5], q[1], q[3]], [q[4], q[3], q[2]]])
        trial = old + dt / tau * C_bar
        Cv = ufl.det(trial) ** (-1 / 3) * trial
        total += mu * ufl.det(trial) ** (1 / 3) * ufl.inv(trial)
        six = ufl.as_vector([Cv[0, 0], Cv[1, 1], Cv[2, 2], Cv[1, 2], Cv[0, 2], Cv[0, 1]])
        updates.append((q, six))
    viscous = scale * F * total - ufl.inner(C_bar, total) / 3 * ufl.inv(F).T
    P = ufl.diff(blocks.tutorial_law(F), F) + viscous

    def commit():
        for q, six in updates:
            q.interpolate(fem.Expression(six, Q.element.interpolation_points))

    return ufl.inner(P, ufl.grad(ufl.TestFunction(u.function_space))) * ufl.dx(
        degree=degree
    ), commit


def measure(model, cells, order, cell_type):
    cube = mesh.create_unit_cube(MPI.COMM_WORLD, *[cells] * 3, mesh.CellType[cell_type])
    V, degree = fem.functionspace(cube, ("Lagrange", order, (3,))), 2 * order
    u = fem.Function(V)
    material = hyperkrig_fem.QuadratureMaterial(model, ufl.Identity(3) + ufl.grad(u), degree)
    ours, (theirs, commit) = blocks.residual(u, lambda _: material.P, degree), written(u, degree)
    material.dt = DT
    u.interpolate(lambda x: 0.03 * np.sin(2 * x[[1, 2, 0]]))
    material.commit()
    commit()
    u.x.array[:] *= 1.5

    def assembly(update, residual, jacobian):
        A = petsc.create_matrix(jacobian)

        def work():
            update()
            A.zeroEntries()
            petsc.assemble_matrix(A, jacobian).assemble()
            return fem.assemble_vector(residual).array

        return work

    ways = {"ours": assembly(material.update, *hyperkrig_fem.form([ours, ufl.derivative(ours, u)]))}
    for name, options in blocks.COMPILERS.items():
        forms = fem.form([theirs, ufl.derivative(theirs, u)], jit_options=options)
        ways[name] = assembly(bool, *forms)
    a, b = ways["ours"](), ways["native"]()
    times = harness.race(ways, rounds=3)
    plain = min(times[name] for name in blocks.COMPILERS)
    return [plain, times["ours"] / plain, float(np.linalg.norm(a - b) / np.linalg.norm(b))]


harness.pin()
blocks.train()
print(harness.hardware())
model = with_branches(hk.load(blocks.MODEL))
header = [
    "Mesh",
    "Plain UFL (s)",
    "`QuadratureMaterial`, as a ratio",
    "Difference of the residuals",
]
harness.table(header, [[name, *measure(model, *each)] for name, each in MESHES.items()])
