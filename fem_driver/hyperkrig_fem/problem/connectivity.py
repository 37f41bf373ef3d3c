"""The connected pieces of a distributed mesh."""

import numpy as np
from dolfinx import la
from dolfinx.common import IndexMap
from dolfinx.mesh import Mesh

from hyperkrig_fem.runtime.arrays import Indices, Labels


def pieces(mesh: Mesh, cells: Indices) -> tuple[int, Labels]:
    """Return how many pieces these cells make through shared faces, and each one's piece. Collective."""
    dim, comm = mesh.topology.dim, mesh.comm
    mesh.topology.create_connectivity(dim, dim - 1)
    facet_count = mesh.ufl_cell().num_facets
    faces = mesh.topology.connectivity(dim, dim - 1).array.reshape(-1, facet_count)[cells]
    index_map = mesh.topology.index_map(dim - 1)
    size = index_map.size_local + index_map.num_ghosts
    # The faces are the graph's vertices. So the owner of a face has a label even where it has no cell.
    count, local = components(size, np.repeat(faces[:, 0], facet_count), faces.ravel())
    # Make the labels unique over the ranks, and join those that meet on a shared face.
    local = local + sum(comm.allgather(count)[: comm.rank])
    joins = np.column_stack([local, of_owner(index_map, local)])[np.unique(faces)]
    joins = np.concatenate(comm.allgather(np.unique(joins, axis=0)))
    names, joins = np.unique(joins, return_inverse=True)
    count, whole = components(len(names), *joins.reshape(-1, 2).T)
    return count, whole[np.searchsorted(names, local[faces[:, 0]])]


def components(size: int, first: Labels | Indices, second: Labels | Indices) -> tuple[int, Labels]:
    """Return the number of connected components of a graph, and each vertex's, from its edges' ends."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    graph = coo_array((np.ones(len(first), dtype=bool), (first, second)), (size, size))
    count, labels = connected_components(graph, directed=False) if size else (0, first)
    return count, labels.astype(np.int64)


def of_owner(index_map: IndexMap, labels: Labels) -> Labels:
    """Return, for each entity, the label that its owner has. Collective."""
    shared = la.vector(index_map, dtype=np.int64)
    shared.array[:] = labels
    shared.scatter_forward()
    return shared.array.copy()
