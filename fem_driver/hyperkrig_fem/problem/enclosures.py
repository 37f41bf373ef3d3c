"""Incompressible bodies whose whole boundary is held. Their pressure is free up to a constant."""

from dataclasses import dataclass

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem
from dolfinx import mesh as meshes

from hyperkrig_fem.case.schema import Case
from hyperkrig_fem.problem import connectivity
from hyperkrig_fem.problem.loads import measure
from hyperkrig_fem.problem.regions import Region
from hyperkrig_fem.problem.supports import Supports
from hyperkrig_fem.problem.unknowns import Unknowns
from hyperkrig_fem.runtime import cells as on_cells
from hyperkrig_fem.runtime.arrays import Array, Indices, Mask, point
from hyperkrig_fem.runtime.vectors import assembled, marked


@dataclass(frozen=True)
class Enclosure:
    """Its vectors are in the layout of the unknowns."""

    constant: Array
    """A pressure of one."""
    mean: Array
    """What gives the mean pressure."""
    volume: float
    place: str


def find_enclosures(
    case: Case, unknowns: Unknowns, regions: list[Region], supports: Supports
) -> list[Enclosure]:
    """Collective."""
    mesh, comm = unknowns.mesh, unknowns.mesh.comm
    rigid = [r for r in regions if r.pressure is not None and not r.compliance]
    if not rigid:
        return []
    cells = np.concatenate([region.cells for region in rigid])
    count, piece = connectivity.pieces(mesh, cells)
    nodes, free = unknowns.V.dofmap.list, ~supports.fixed

    def closed(yielding: Mask) -> Mask:
        return comm.allreduce(np.bincount(piece, yielding[nodes[cells]].any(axis=1), count)) == 0

    boundary = meshes.exterior_facet_indices(mesh.topology)
    outer = marked(
        unknowns.V, fem.locate_dofs_topological(unknowns.V, case.dimension - 1, boundary)
    )
    softer = marked(unknowns.V, nodes[np.setdiff1d(on_cells.owned_cells(mesh), cells)])
    candidates = closed((outer & free.all(axis=1)) | (softer & free.any(axis=1)))
    if candidates.any():
        candidates &= closed(_yielding(case, unknowns, supports, boundary))
    return [_enclosure(unknowns, rigid, cells[piece == i]) for i in np.flatnonzero(candidates)]


def _yielding(case: Case, unknowns: Unknowns, supports: Supports, boundary: Indices) -> Mask:
    """The nodes that can move across the boundary, at rest or where the supports take it."""
    ds = measure(unknowns.mesh, "ds", boundary, 2 * case.degree + 1)
    form = fem.form(ufl.dot(unknowns.cofactor_normal(), unknowns.v) * unknowns.weight * ds)
    yielding = np.zeros(len(unknowns.nodes), dtype=bool)
    for time in reversed(range(len(case.history))):
        unknowns.u.x.array[:] = supports.values(time).ravel()
        flux = np.abs(assembled(unknowns.V, [form])).reshape(-1, case.dimension)
        largest = unknowns.mesh.comm.allreduce(flux.max(initial=0), MPI.MAX)
        yielding[: len(flux)] |= (flux * ~supports.fixed[: len(flux)] > 1e-7 * largest).any(axis=1)
    return marked(unknowns.V, np.flatnonzero(yielding))


def _enclosure(unknowns: Unknowns, regions: list[Region], cells: Indices) -> Enclosure:
    mesh, Q = unknowns.mesh, unknowns.pressures[0].function_space
    constant, mean = np.zeros((2, unknowns.size))
    for region in regions:
        own, part = np.intersect1d(region.cells, cells), unknowns.parts[region.pressure or 0]
        dx = measure(mesh, "dx", own, unknowns.quadrature_degree)
        volumes = assembled(Q, [fem.form(ufl.TestFunction(Q) * unknowns.weight * dx)])
        mean[part] = region.pressure_unit * volumes
        constant[part] = marked(Q, Q.dofmap.list[own])[: len(volumes)] / region.pressure_unit
    volume = unknowns.dot(constant, mean)
    place = "".join(map(point, on_cells.centres(mesh, cells[:1])))
    return Enclosure(constant, mean / volume, volume, mesh.comm.allreduce(place, MPI.MAX))
