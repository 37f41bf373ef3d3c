"""Uniform refinement of a tagged mesh, in which each child stays on the rank of its parent.

DOLFINx's own tells neither the parents of quadrilaterals and hexahedra, nor follows curved cells.
"""

from dataclasses import replace
from functools import partial
from itertools import permutations, product

import basix
import basix.ufl
import numpy as np
import ufl
from dolfinx import cpp, fem
from dolfinx import mesh as meshes
from dolfinx.mesh import Mesh

from hyperkrig_fem.meshing.selection import Use
from hyperkrig_fem.meshing.tagged import Entities, Finder, TaggedMesh
from hyperkrig_fem.runtime import cells as on_cells
from hyperkrig_fem.runtime.arrays import Array, Indices, Labels


class Subdivision:
    """Halves every edge of a mesh. Building it is collective."""

    def __init__(self, coarse: TaggedMesh) -> None:
        self._coarse, shape = coarse.mesh, coarse.mesh.basix_cell()
        self._linear = basix.ufl.element("Lagrange", shape, 1).basix_element
        self._corners = _children(shape)
        mesh, first = self._create()
        self._parent, self._child = np.divmod(
            mesh.topology.original_cell_index - first, len(self._corners)
        )
        self._fine, self._tagged = mesh, coarse

    @property
    def fine(self) -> TaggedMesh:
        """The refined mesh, without ghost cells. Its groups are the children of the coarse one's."""
        groups = {name: partial(self._find, finder) for name, finder in self._tagged.groups.items()}
        return replace(self._tagged, mesh=self._fine, groups=dict(groups))

    def values(self, function: fem.Function, points: Array, cells: Indices) -> Array:
        """Return a coarse function at reference points of fine cells, (cells, points, components)."""
        found = np.empty((len(cells), len(points), function.function_space.dofmap.bs))
        for child, in_parent in enumerate(self._in_parent(points)):
            own = self._child[cells] == child
            found[own] = on_cells.values(function, in_parent, self._parent[cells[own]])
        return found

    def _in_parent(self, points: Array) -> Array:
        """Return where each child's reference points are in its parent, (children, points, dimension)."""
        return self._linear.tabulate(0, points)[0, :, :, 0] @ self._corners

    def _create(self) -> tuple[Mesh, int]:
        """Return the fine mesh, and the input number of this rank's first cell.

        Its nodes are those of a Lagrange space of twice the geometry's degree, and take their numbers.
        """
        coarse, geometry = self._coarse, self._coarse.ufl_domain().ufl_coordinate_element()
        lattice = basix.ufl.element(
            "Lagrange", coarse.basix_cell(), 2 * geometry.degree, basix.LagrangeVariant.equispaced
        )
        V, parents = fem.functionspace(coarse, lattice), on_cells.owned_cells(coarse)
        wanted = self._in_parent(geometry.basix_element.points)
        places = (
            np.abs(wanted[:, :, None] - lattice.basix_element.points).sum(axis=3).argmin(axis=2)
        )
        nodes = V.dofmap.index_map.local_to_global(V.dofmap.list[parents][:, places].ravel())
        cells = nodes.reshape(-1, places.shape[1])
        x = V.tabulate_dof_coordinates()[: V.dofmap.index_map.size_local, : coarse.geometry.dim]
        here = cpp.graph.AdjacencyList_int32(
            np.full((len(cells), 1), coarse.comm.rank, dtype=np.int32)
        )
        mesh = meshes.create_mesh(coarse.comm, cells, ufl.Mesh(geometry), x, lambda *_: here)
        return mesh, coarse.comm.exscan(len(cells)) or 0

    def _find(self, finder: Finder, use: Use) -> Entities:
        return [(dim, self._pieces(dim, entities)) for dim, entities in finder(use)]

    def _pieces(self, dim: int, entities: Indices) -> Indices:
        """Return the fine entities that coarse ones of this dimension are cut into."""
        sides = basix.topology(self._coarse.basix_cell())[dim]
        middles = self._in_parent(self._linear.points[np.array(sides)].mean(axis=1))
        # A point is inside the side whose vertices are those with a shape function other than zero.
        spanning = np.array([self._linear.tabulate(0, x)[0, :, :, 0] > 1e-9 for x in middles])
        vertices = np.array([np.isin(range(self._linear.dim), side) for side in sides])
        inside = (spanning[:, :, None] == vertices).all(axis=3)  # (child, its side, parent's side)
        chosen = np.isin(_of_cells(self._coarse, dim, len(sides))[self._parent], entities)
        pieces = (inside[self._child] & chosen[:, None]).any(axis=2)
        return np.unique(_of_cells(self._fine, dim, len(sides))[pieces]).astype(np.int32)


def _of_cells(mesh: Mesh, dim: int, count: int) -> Labels:
    """Return each cell's `count` entities of a dimension."""
    mesh.topology.create_connectivity(mesh.topology.dim, dim)
    return mesh.topology.connectivity(mesh.topology.dim, dim).array.reshape(-1, count)


def _children(shape: basix.CellType) -> Array:
    """Return the corners of a reference cell's children, (children, corners, dimension)."""
    corners = basix.geometry(shape)
    d = corners.shape[1]
    origins = np.array(list(product((0, 1), repeat=d)))
    if len(corners) > d + 1:
        return (origins[:, None] + corners) / 2
    # Freudenthal's rule cuts the simplex x ≥ y ≥ z along the paths through each half-sized cube. Its
    # children do not degenerate however often it is repeated.
    paths = [np.tri(d + 1, d, -1)[:, order] for order in permutations(range(d))]
    simplices = np.array([(origin + path) / 2 for origin in origins for path in paths])
    simplices = -np.diff(simplices, axis=2, append=0)
    return simplices[(simplices >= 0).all(axis=(1, 2))]
