"""Tractions, follower pressures and body forces."""

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh

from hyperkrig_fem.case.schema import Case, LoadEntry
from hyperkrig_fem.meshing.tagged import TaggedMesh
from hyperkrig_fem.problem.unknowns import Unknowns
from hyperkrig_fem.runtime.arrays import Indices


def factor(history: list[float], time: float) -> float:
    """A history of one leg goes on beyond its ends, as arc-length control needs."""
    if len(history) == 2:
        return history[1] * time
    return float(np.interp(time, range(len(history)), history))


def measure(mesh: Mesh, kind: str, entities: Indices, degree: int) -> ufl.Measure:
    """Over these cells ("dx") or boundary facets ("ds")."""
    integral = fem.IntegralType.cell if kind == "dx" else fem.IntegralType.exterior_facet
    domain = fem.compute_integration_domains(integral, mesh.topology, entities)
    return ufl.Measure(kind, mesh, 0, {"quadrature_degree": degree}, [(0, domain)])


class Loads:
    """The constructor is collective.

    Attributes:
        forms: The virtual work of each.
        tangents: The stiffness of those that follow the surface.
        entities: The cells or facets of each.
    """

    def __init__(self, case: Case, tagged: TaggedMesh, unknowns: Unknowns) -> None:
        self._loads, mesh = case.forces, unknowns.mesh
        self._factors = [fem.Constant(mesh, 0.0) for _ in case.forces]
        self.entities, works, followers = [], [], []
        for load, constant in zip(case.forces, self._factors, strict=True):
            if load.kind == "body_force":
                kind, entities = "dx", tagged.cells(load.on, load.where)
            else:
                kind, entities = "ds", tagged.facets(load.on or 0, load.where)
            over = measure(mesh, kind, entities, 2 * case.degree + 1)
            works.append(constant * _power(load, unknowns) * unknowns.weight * over)
            followers += [-works[-1]] * (load.kind == "pressure")
            self.entities.append(entities)
        self.forms: list[fem.Form] = fem.form(works)
        self._stiffnesses = [ufl.derivative(work, unknowns.u) for work in followers]
        self.tangents: list[fem.Form] = fem.form(self._stiffnesses)

    def transposes(self) -> list[fem.Form]:
        return fem.form([ufl.adjoint(stiffness) for stiffness in self._stiffnesses])

    def set_time(self, time: float) -> None:
        for load, constant in zip(self._loads, self._factors, strict=True):
            constant.value = factor(load.history, time)


def _power(load: LoadEntry, unknowns: Unknowns) -> ufl.core.expr.Expr:
    # Numbers go in as constants, so that a new value needs no new compilation.
    values = [
        fem.Constant(unknowns.mesh, f.at(np.zeros(3)))
        if f.constant
        else f.symbolic(ufl.SpatialCoordinate(unknowns.mesh))
        for f in load.values.values()
    ]
    if load.kind == "pressure":
        return -values[0] * ufl.dot(unknowns.cofactor_normal(), unknowns.v)
    return ufl.dot(ufl.as_vector(values), unknowns.v)
