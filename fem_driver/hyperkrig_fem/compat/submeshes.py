"""Fields of a submesh or of a parent mesh: the map between their cells, and expressions with them.

A DOLFINx submesh keeps no link to its parent. But its nodes keep the parent's input indices, and its
cells keep their rank and their order of nodes.
"""

from mpi4py import MPI

import numpy as np
from dolfinx import cpp, fem
from dolfinx.mesh import EntityMap, Mesh, entity_map
from ufl.algorithms import extract_coefficients
from ufl.core.expr import Expr

from hyperkrig_fem.runtime.arrays import Array, Indices


class SubmeshExpression(fem.Expression):
    """An expression for a mesh, with functions of its submeshes or its parent. Outside those they are zero.

    DOLFINx's own, with entity maps, communicates in each `eval` and inverts the whole map there. This
    one packs each function on its own mesh, so that ranks can evaluate batches independently.
    """

    def __init__(self, expression: Expr, points: Array, mesh: Mesh) -> None:
        super().__init__(expression, points, comm=mesh.comm)
        ufcx, functions = self.ufcx_expression, extract_coefficients(expression)
        used = (
            functions[ufcx.original_coefficient_positions[k]] for k in range(ufcx.num_coefficients)
        )
        self._parts = [
            (
                f.function_space,
                fem.Expression(f, points, comm=mesh.comm),
                matching_cells(mesh, f.function_space.mesh),
            )
            for f in used
        ]

    def eval(self, mesh: Mesh, entities: Indices, values: Array | None = None) -> Array:
        """Return the values in some cells, (cells, points, ...). It does not communicate."""
        cells = np.asarray(entities, dtype=np.int32)
        blocks = [np.empty((len(cells), 0))]
        for V, alone, matching in self._parts:
            block, own = np.zeros((len(cells), V.element.space_dimension)), matching[cells]
            block[own >= 0] = cpp.fem.pack_coefficients(
                alone._cpp_object, V.mesh._cpp_object, own[own >= 0]
            )
            blocks.append(block)
        if values is None:
            values = np.zeros((len(cells), len(self.X()), *self.value_shape))
        packed = cpp.fem.pack_constants(self._cpp_object), np.hstack(blocks)
        cpp.fem.tabulate_expression(values, self._cpp_object, *packed, mesh._cpp_object, cells)
        return values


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
