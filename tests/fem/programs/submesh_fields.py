"""Materials with fields of a submesh or of its parent. Prints their differences from UFL twins."""

import json

from mpi4py import MPI

import ufl
from dolfinx import fem, la, mesh

import hyperkrig as hk
import twins
from hyperkrig_fem import QuadratureMaterial

LAW = hk.laws.NeoHooke(mu=1.0, kappa=10.0)
parent = twins.block("triangle", (6, 2), ghost_mode=mesh.GhostMode.shared_facet)
# On two ranks, one has no cell of the submesh, and so evaluates no batch there.
cells = mesh.locate_entities(parent, 2, lambda x: x[0] < 0.7)
sub, to_parent = mesh.create_submesh(parent, 2, cells)[:2]
on_parent, on_sub = (ufl.Measure("dx", m, metadata={"quadrature_degree": 2}) for m in (parent, sub))


def field(domain):
    g = fem.Function(fem.functionspace(domain, ("Lagrange", 3)))
    g.interpolate(lambda x: 0.1 + 0.2 * x[0] ** 2 * x[1])
    return g


def displacement(domain):
    u = fem.Function(fem.functionspace(domain, ("Lagrange", 1, (2,))))
    u.interpolate(lambda x: 0.1 * x[:2] * x[1::-1] ** 2)
    return u, ufl.Identity(2) + ufl.grad(u)


def difference(ours, twin, u):
    forms = (fem.form(ufl.derivative(form, u), entity_maps=[to_parent]) for form in (ours, twin))
    vectors = [fem.assemble_vector(form) for form in forms]
    for vector in vectors:
        vector.scatter_reverse(la.InsertMode.add)
        vector.scatter_forward()
    return twins.difference(*(vector.array for vector in vectors))


(u, F), g, found = displacement(parent), field(sub), {}
material = QuadratureMaterial(LAW, F / (1 + g), 2)
g.x.array[:] *= 2
material.update()
twin = twins.neo_hooke(F / (1 + g), 1, 10)
found["growth"] = difference(material.psi * on_parent, twin * on_parent, u)
found["on the submesh"] = difference(material.psi * on_sub, twin * on_sub, u)

material = QuadratureMaterial(LAW, F / g, 2, parameters={"mu": g})  # Undefined elsewhere.
twin = twins.neo_hooke(F / g, g, 10)
found["only there"] = difference(material.psi * on_sub, twin * on_sub, u)

(w, G), h = displacement(sub), field(parent)
material = QuadratureMaterial(LAW, G / (1 + h), 2)
twin = twins.neo_hooke(G / (1 + h), 1, 10)
found["the parent's field"] = difference(material.psi * material.dx, twin * on_sub, w)

a = ufl.as_vector([g, 0.1, 0])
material = QuadratureMaterial(hk.laws.Guccione(), F, 2, fibres=g * a)
ours, twin = (
    MPI.COMM_WORLD.allreduce(fem.assemble_scalar(fem.form(form, entity_maps=[to_parent])))
    for form in (
        material.cell_field("fibre_stretch") * on_parent,
        ufl.sqrt(ufl.dot(twins.full(F) * a, twins.full(F) * a) / ufl.dot(a, a)) * on_sub,
    )
)
found["fibres"] = abs(ours / twin - 1)
if MPI.COMM_WORLD.rank == 0:
    print(json.dumps(found))
