"""Values of a mesh and its functions at reference points of cells, without compiling anything."""

import basix
import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh

from hyperkrig_fem.runtime.arrays import Array, Indices


def owned_cells(mesh: Mesh) -> Indices:
    """Return the cells that this rank owns, without its ghosts."""
    return np.arange(mesh.topology.index_map(mesh.topology.dim).size_local, dtype=np.int32)


def positions(mesh: Mesh, points: Array, cells: Indices) -> Array:
    """Return the undeformed coordinates of reference points in cells, (cells, points, dimension)."""
    shape_functions = mesh.ufl_domain().ufl_coordinate_element().basix_element.tabulate(0, points)
    nodes = mesh.geometry.x[mesh.geometry.dofmaps[0][cells], : mesh.geometry.dim]
    return shape_functions[0, :, :, 0] @ nodes


def values(function: fem.Function, points: Array, cells: Indices) -> Array:
    """Return a Lagrange function's values at reference points in cells, (cells, points, components)."""
    V = function.function_space
    nodal = function.x.array.reshape(-1, V.dofmap.bs)[V.dofmap.list[cells]]
    return V.element.basix_element.tabulate(0, points)[0, :, :, 0] @ nodal


def centres(mesh: Mesh, cells: Indices) -> Array:
    """Return the undeformed centres of cells, (cells, dimension)."""
    return positions(mesh, basix.geometry(mesh.basix_cell()).mean(axis=0)[None], cells)[:, 0]


def cell_function(mesh: Mesh, name: str, cells: Indices, cell_values: Array) -> fem.Function:
    """Return a DG0 function with these values in these cells, and zero in the others. Collective."""
    return FieldFunctions(mesh).in_cells(name, cells, cell_values)


class FieldFunctions:
    """Turns arrays into functions on a mesh. Those of one shape share a space, which is slow to make.

    Every method is collective.
    """

    def __init__(self, mesh: Mesh) -> None:
        self._mesh = mesh
        self._spaces: dict[tuple[str, int, tuple[int, ...]], fem.FunctionSpace] = {}

    def in_cells(self, name: str, cells: Indices, cell_values: Array) -> fem.Function:
        """Return a DG0 function with these values in these cells, and zero in the others."""
        V = self._space("DG", 0, cell_values.shape[1:])
        function = fem.Function(V, name=name)
        function.x.array.reshape(-1, *cell_values.shape[1:])[V.dofmap.list[cells, 0]] = cell_values
        function.x.scatter_forward()
        return function

    def at_nodes(self, name: str, V: fem.FunctionSpace, nodal: Array) -> fem.Function:
        """Return a Lagrange function with these values at the nodes of V, ghosts too."""
        W = self._space("Lagrange", V.ufl_element().degree, nodal.shape[1:])
        function = fem.Function(W, name=name)
        function.x.array.reshape(nodal.shape)[W.dofmap.list] = nodal[V.dofmap.list]
        return function

    def _space(self, family: str, degree: int, shape: tuple[int, ...]) -> fem.FunctionSpace:
        if (element := (family, degree, shape)) not in self._spaces:
            self._spaces[element] = fem.functionspace(self._mesh, element)
        return self._spaces[element]
