"""Distributing over the ranks a mesh that rank 0 has read."""

from functools import partial

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import ufl
from dolfinx import mesh as meshes
from dolfinx.mesh import Mesh

from hyperkrig_fem.meshing.body import Body
from hyperkrig_fem.meshing.elements import Elements
from hyperkrig_fem.meshing.selection import CornersByDimension, Use, select
from hyperkrig_fem.meshing.tagged import Entities, TaggedMesh
from hyperkrig_fem.runtime.arrays import Array, Indices, Labels
from hyperkrig_fem.runtime.collective import together


def create(
    comm: MPI.Comm, shape: str, order: int, cells: Labels, points: Array, ghost_mode: str
) -> Mesh:
    """Create a partitioned mesh. This is collective; the cells, in DOLFINx's order, may be on any ranks."""
    element = basix.ufl.element("Lagrange", shape, order, shape=points.shape[1:])
    partitioner = meshes.create_cell_partitioner(meshes.GhostMode[ghost_mode], 2)
    return meshes.create_mesh(comm, cells, ufl.Mesh(element), points, partitioner)


def distribute(comm: MPI.Comm, read: tuple[Elements, Body] | None, ghost_mode: str) -> TaggedMesh:
    """Distribute the mesh in `read`, which is None on all ranks but 0. This is collective.

    Rank 0 keeps the file's groups, and distributes each one only when a job uses it.
    """
    header = None
    if read:
        elements, body = read
        renumbered = np.cumsum(body.used) - 1  # DOLFINx aborts on nodes that no cell uses.
        cells, points = renumbered[body.cells], body.points[body.used]
        header = (body.shape, body.order, cells[:0], points[:0])
    shape, order, *empty_arrays = comm.bcast(header)
    if not read:
        cells, points = empty_arrays
    mesh = create(comm, shape, order, np.ascontiguousarray(cells), points, ghost_mode)

    def find(name: str, use: Use) -> Entities:
        """Resolve a group on rank 0, and return each rank's share of it."""
        chosen: CornersByDimension = {}
        with together(comm):
            if read:
                found = select(body, name, elements.groups[name], use)
                chosen = {dim: renumbered[rows] for dim, rows in found.items() if len(rows)}
        empty = comm.bcast({dim: rows[:0] for dim, rows in chosen.items()})
        corners = empty | chosen
        return [(dim, _local_entities(mesh, dim, rows)) for dim, rows in corners.items()]

    shared = (list(elements.groups), elements.notes, elements.files) if read else None
    names, notes, files = comm.bcast(shared)
    return TaggedMesh(mesh, {name: partial(find, name) for name in names}, notes, files)


def _local_entities(mesh: Mesh, dim: int, corners: Labels) -> Indices:
    """Return this rank's entities among those that rank 0 gives by their corners. This is collective."""
    local, marks = dolfinx.io.distribute_entity_data(
        mesh, dim, np.ascontiguousarray(corners), np.ones(len(corners), dtype=np.int32)
    )
    adjacency = dolfinx.graph.adjacencylist(local)
    return meshes.meshtags_from_entities(mesh, dim, adjacency, marks).indices
