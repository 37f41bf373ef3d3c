"""The map between the cells of a mesh and of its submesh, recovered from the two meshes.

A DOLFINx submesh keeps no link to its parent. But its nodes keep the parent's input indices, and its
cells keep their rank and their order of nodes.
"""

from mpi4py import MPI

import numpy as np
from dolfinx.mesh import EntityMap, Mesh, entity_map

from hyperkrig_fem.runtime.arrays import Indices


def count_cells(mesh: Mesh) -> int:
    """Return the number of cells on all ranks."""
    return mesh.topology.index_map(mesh.topology.dim).size_global


def cell_map(first: Mesh, second: Mesh) -> EntityMap | None:
    """Return the entity map of two meshes, or None unless one consists of the other's cells. Collective."""
    elements = [mesh.ufl_domain().ufl_coordinate_element() for mesh in (first, second)]
    if elements[0] != elements[1]:
        return None
    sub, parent = sorted((first, second), key=count_cells)
    cells = matching_cells(sub, parent)
    if not first.comm.allreduce(bool((cells >= 0).all()), MPI.LAND):
        return None
    return entity_map(parent.topology, sub.topology, parent.topology.dim, cells)


def matching_cells(mesh: Mesh, other: Mesh) -> Indices:
    """Return the cell of `other` that each cell of `mesh` on this rank is, or −1. Ghosts are included."""
    own, others = (m.geometry.dofmaps[0] for m in (mesh, other))
    labels = mesh.geometry.input_global_indices[own], other.geometry.input_global_indices[others]
    kinds = np.unique(np.concatenate(labels), axis=0, return_inverse=True)[1].ravel()
    cell_of_kind = np.full(len(kinds), -1, dtype=np.int32)
    cell_of_kind[kinds[len(own) :]] = np.arange(len(others))
    cells = cell_of_kind[kinds[: len(own)]]
    # Unrelated meshes may number their nodes alike.
    found = np.flatnonzero(cells >= 0)
    x, y = mesh.geometry.x[own[found]], other.geometry.x[others[cells[found]]]
    apart = np.abs(x - y).max(axis=(1, 2)) > 1e-8 * np.ptp(x, axis=1).max(axis=1)
    cells[found[apart]] = -1
    return cells
