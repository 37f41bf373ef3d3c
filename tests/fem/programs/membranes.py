"""Inflates spherical membranes, and prints their errors against a closed form and a UFL twin."""

import json
import math
import sys
from itertools import product

from mpi4py import MPI

import basix
import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import NonlinearProblem

import hyperkrig as hk
import twins
from hyperkrig_fem import QuadratureMaterial

COMM = MPI.COMM_WORLD


def octant(cell, n):
    """Return an eighth of the unit sphere in quadratic cells, of which every other one faces inwards."""
    kind = basix.CellType[cell]
    nodes = basix.create_element(basix.ElementFamily.P, kind, 2).points
    shapes = [nodes] if cell == "quadrilateral" else [nodes, 1 - nodes[:, ::-1]]
    x = np.array(
        [
            np.roll(np.c_[(s[:, :: (-1) ** (i + j)] + (i, j)) / n, np.ones(len(s))], face, axis=1)
            for face, i, j, s in product(range(3), range(n), range(n), shapes)
        ]
    )
    points, cells = np.unique(x.reshape(-1, 3).round(12), axis=0, return_inverse=True)
    points, cells = points / np.linalg.norm(points, axis=1)[:, None], cells.reshape(len(x), -1)
    own = slice(None if COMM.rank == 0 else 0)
    element = ufl.Mesh(basix.ufl.element("Lagrange", cell, 2, shape=(3,)))
    return mesh.create_mesh(COMM, cells[own], element, points[own])


def total(form):
    return COMM.allreduce(fem.assemble_scalar(fem.form(form)))


def inflate(psi, pressure, material=None):
    """Solve from a uniform stretch, with the pressure for each unit of thickness."""
    u.interpolate(lambda x: 0.1 * x)
    normal = ufl.cofac(F) * N
    residual = ufl.derivative(psi * dx, u, v) - pressure * ufl.dot(normal, v) * dx
    problem = NonlinearProblem(
        residual,
        u,
        bcs=bcs,
        petsc_options_prefix=f"membrane{next(twins.PREFIXES)}_",
        petsc_options=twins.OPTIONS | {"snes_atol": 1e-12, "snes_rtol": 1e-12, "snes_stol": 0},
    )
    if material:
        material.attach(problem)
    problem.solve()
    assert problem.solver.getConvergedReason() > 0
    return u.x.array.copy()


domain = octant(sys.argv[1], 4)
V = fem.functionspace(domain, ("Lagrange", 2, (3,)))
u, v, X = fem.Function(V), ufl.TestFunction(V), ufl.SpatialCoordinate(domain)
dx = ufl.Measure("dx", domain, metadata={"quadrature_degree": 4})
bcs = []
for i in range(3):
    edges = mesh.locate_entities(domain, 1, lambda x, i=i: x[i] < 1e-9)
    domain.topology.create_connectivity(1, 2)
    bcs.append(fem.dirichletbc(0.0, fem.locate_dofs_topological(V.sub(i), 1, edges), V.sub(i)))
J = ufl.Jacobian(domain)
N = ufl.cross(J[:, 0], J[:, 1])
inwards = total(ufl.conditional(ufl.dot(N, X) < 0, 1, 0) * dx) / total(1 * dx)
N = ufl.sign(ufl.dot(N, X)) * N / ufl.sqrt(ufl.dot(N, N))
projector = ufl.Identity(3) - ufl.outer(N, N)
F = ufl.Identity(3) + ufl.grad(u)

# Incompressible and neo-Hookean: σ = μ (λ² − λ⁻⁴), and p = 2 σ / λ³.
law, stretch = hk.laws.NeoHooke(mu=1.0), 1.2
sigma = stretch**2 - stretch**-4
material = QuadratureMaterial(law, F, 4, plane_stress=True, incompressible=True)
inflate(material.psi, 2 * sigma / stretch**3, material)
errors = {
    "stretch": total((ufl.dot(u, X) / (stretch - 1) - 1) ** 2 * dx) ** 0.5 / total(1 * dx) ** 0.5
}
hoop = total(ufl.tr(material.cell_field("cauchy")) / 2 * dx) / total(1 * dx)
errors["stress"] = abs(hoop / sigma - 1)

# Two fibre families about the projection of a global direction, with F = projector + grad u.
law, direction = hk.laws.HolzapfelGasserOgden(k1=0.5, angle=25.0), (1.0, -1.0, 0.3)
axes = direction, (1.0, 1.0, 0.0)
options = {"plane_stress": True, "incompressible": True, "fibres": axes}
material = QuadratureMaterial(law, projector + ufl.grad(u), 4, **options)
ours = inflate(material.psi, 0.8, material)
a = projector * ufl.as_vector(direction)
a = a / ufl.sqrt(ufl.dot(a, a))
Fa, Fb = F * a, F * ufl.cross(N, a)
area_squared = ufl.dot(Fa, Fa) * ufl.dot(Fb, Fb) - ufl.dot(Fa, Fb) ** 2
psi = (ufl.dot(Fa, Fa) + ufl.dot(Fb, Fb) + 1 / area_squared - 3) / 2
for sign in (1, -1):
    fibre = math.cos(math.radians(25)) * Fa + sign * math.sin(math.radians(25)) * Fb
    psi += 0.25 * (ufl.exp(ufl.max_value(ufl.dot(fibre, fibre) - 1, 0) ** 2) - 1)
twin = twins.difference(ours, inflate(psi, 0.8))
if COMM.rank == 0:
    print(json.dumps({"inwards": inwards, "closed_form": errors, "twin": twin}))
