"""The boundary of the body, as flat pieces."""

from functools import cached_property

import basix
import numpy as np
from dolfinx import fem, la
from dolfinx import mesh as meshes

from hyperkrig_fem.problem.contact import simplices
from hyperkrig_fem.problem.unknowns import Unknowns
from hyperkrig_fem.runtime import cells as on_cells
from hyperkrig_fem.runtime.arrays import Array

_ROLLING = 0.3
"""The share of a rolling motion that flat pieces may show across the boundary."""


class Surface:
    """This rank's boundary faces, cut at their nodes into segments or triangles. Building it is collective.

    Its methods take a displacement `u` at all of this rank's nodes, as `displacement` returns it.

    Attributes:
        cells, facets: The cell and the facet of each piece.
    """

    def __init__(self, unknowns: Unknowns) -> None:
        self._unknowns, mesh, d = unknowns, unknowns.mesh, unknowns.dimension
        shape, dofmap = mesh.basix_cell(), unknowns.V.dofmap
        facets = meshes.exterior_facet_indices(mesh.topology)
        kind = fem.IntegralType.exterior_facet
        cells, sides = fem.compute_integration_domains(kind, mesh.topology, facets).reshape(-1, 2).T
        self._element = unknowns.V.element.basix_element
        geometry = mesh.ufl_domain().ufl_coordinate_element().basix_element
        self._pieces = _reference_pieces(shape, max(self._element.degree, geometry.degree))
        self._centre = basix.geometry(shape).mean(axis=0)
        self._cells_by_side = [cells[sides == side] for side in range(len(self._pieces))]
        self._nodes_by_side = [dofmap.list[chosen] for chosen in self._cells_by_side]
        order = np.argsort(sides, kind="stable").repeat(self._pieces.shape[1])
        self.cells, self.facets = cells[order], facets[order]
        # A cell whose map from the reference cell is a reflection turns its pieces inside out.
        frame = on_cells.positions(mesh, self._centre + 1e-3 * np.eye(d + 1, d, -1), self.cells)
        self._reflected = np.flatnonzero(np.linalg.det(frame[:, 1:] - frame[:, :1]) < 0)
        self._tables: dict[tuple[float, bool], tuple[Array, list[Array]]] = {}
        self._ghosted = la.vector(dofmap.index_map, dofmap.bs)

    def displacement(self, x: Array) -> Array:
        """Return the displacement in a vector of unknowns, at ghost nodes too. Collective."""
        owned = self._unknowns.nodal(x)
        self._ghosted.array[: owned.size] = owned.ravel()
        self._ghosted.scatter_forward()
        return self._ghosted.array.reshape(-1, owned.shape[1]).copy()

    def corners(self, u: Array | None, inset: float = 0.0) -> Array:
        """Return each piece's deformed corners, (pieces, corner, dimension), or those at rest for None.

        With an `inset` they are material points that share of the way to the centre of their cell.
        """
        corners = self._positions(u, inset, midpoints=False)
        corners[self._reflected] = corners[self._reflected][:, [1, 0, 2][: corners.shape[1]]]
        return corners

    def sag(self, u: Array | None, inset: float = 0.0) -> Array:
        """Return how far the curved face may lie from each flat piece."""
        corners, middles = (self._positions(u, inset, midpoints) for midpoints in (False, True))
        heights = simplices.dot(middles - corners[:, :1], simplices.normals(corners)[:, None])
        # A quadratic over a triangle peaks at no more than 4/3 of its largest value at the mid-sides.
        return 4 / 3 * np.abs(heights).max(axis=1)

    def is_rolling(self, x: Array, change: Array) -> bool:
        """Whether a change of the unknowns x moves the boundary along itself, and so keeps its shape.

        A round body rolls like that between frictionless obstacles. Collective.
        """
        before, after = (self.corners(self.displacement(y)) for y in (x, x + change))
        moves = (after - before).mean(axis=1)
        across = np.abs(simplices.dot(moves, simplices.normals((before + after) / 2)))
        own = (np.linalg.norm(moves, axis=1).max(initial=0), across.max(initial=0))
        most, most_across = np.max(self._unknowns.mesh.comm.allgather(own), axis=0)
        return bool(most_across < _ROLLING * most)

    @cached_property
    def thickness(self) -> Array:
        """The undeformed depth of each piece's cell, as twice that of the cell's centre."""
        corners, centres = self.corners(None), on_cells.centres(self._unknowns.mesh, self.cells)
        return 2 * np.abs(simplices.dot(centres - corners[:, 0], simplices.normals(corners)))

    def _positions(self, u: Array | None, inset: float, midpoints: bool) -> Array:
        """Return the places of each piece's corners, or of the midpoints of its edges."""
        if (inset, midpoints) not in self._tables:
            points = self._pieces + inset * (self._centre - self._pieces)
            points = simplices.edges(points).mean(axis=-2) if midpoints else points
            mesh, by_side = self._unknowns.mesh, points.reshape(len(points), -1, points.shape[-1])
            rest = [
                on_cells.positions(mesh, own, cells).reshape(-1, *points.shape[2:])
                for own, cells in zip(by_side, self._cells_by_side, strict=True)
            ]
            shapes = [self._element.tabulate(0, own)[0, :, :, 0] for own in by_side]
            self._tables[inset, midpoints] = np.concatenate(rest), shapes
        X, shapes = self._tables[inset, midpoints]
        if u is None:
            return X.copy()
        moved = [N @ u[nodes] for N, nodes in zip(shapes, self._nodes_by_side, strict=True)]
        return X + np.concatenate(moved).reshape(X.shape)


def _reference_pieces(shape: basix.CellType, divisions: int) -> Array:
    """Cut each side of a reference cell into pieces that face out, (side, piece, corner, dimension)."""
    vertices = basix.geometry(shape)
    d, sides = vertices.shape[1], vertices[np.array(basix.topology(shape)[-2])]
    if d == 2:
        grid = np.array([[[i], [i + 1]] for i in range(divisions)])
    else:
        squares = np.indices((divisions, divisions)).reshape(2, -1).T
        halves = np.array([[[0, 0], [1, 0], [0, 1]], [[1, 1], [0, 1], [1, 0]]])
        grid = (squares[:, None, None] + halves).reshape(-1, 3, 2)
        if sides.shape[1] == 3:
            grid = grid[grid.sum(axis=2).max(axis=1) <= divisions]
    axes = sides[:, 1:d] - sides[:, :1]
    pieces = sides[:, None, :1] + np.einsum("pca,sai->spci", grid / divisions, axes)
    inward = simplices.dot(simplices.normals(pieces), vertices.mean(axis=0) - pieces[:, :, 0]) > 0
    pieces[inward] = pieces[inward][:, ::-1]
    return pieces
