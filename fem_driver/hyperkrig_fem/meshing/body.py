"""The cells that fill the body, checked and converted to kinds that DOLFINx accepts, on one rank."""

from dataclasses import dataclass, field
from functools import cached_property

import basix
import dolfinx
import numpy as np

import hyperkrig as hk
from hyperkrig_fem.meshing import checks, node_order
from hyperkrig_fem.meshing.elements import Block, Elements
from hyperkrig_fem.meshing.shapes import (
    FACES_OF_20,
    centres,
    number_node_sets,
    shape_of,
    unsupported,
)
from hyperkrig_fem.runtime.arrays import Array, Labels, Mask, point

_COMPLETE = "triangle triangle6 quad quad9 tetra tetra10 hexahedron hexahedron27".split()
"""The kinds of cell that have all the nodes of a Lagrange element of order 1 or 2."""


@dataclass
class Body:
    """The cells of the analysis's dimension, all of one shape and order."""

    shape: str
    order: int
    cells: Labels
    """(cells, nodes): indices into `points`, in DOLFINx's node order."""
    points: Array
    """The file's nodes, used or not; then those that complete its 8- and 20-node cells."""
    given: int
    """How many of the points are the file's."""
    quads_split: bool = False
    """Whether the file's quadrilaterals were cut into triangles."""
    _entities: dict[int, tuple[Labels, Labels]] = field(default_factory=dict)

    @property
    def tdim(self) -> int:
        return self.points.shape[1]

    @cached_property
    def element(self) -> basix.finite_element.FiniteElement:
        return checks.lagrange(self.shape, self.order)

    @cached_property
    def used(self) -> Mask:
        """Which of the points belong to a cell."""
        return np.bincount(self.cells.ravel(), minlength=len(self.points)) > 0

    def corners(self, dim: int) -> int:
        """Return the number of corners of an entity of this dimension."""
        return len(basix.topology(self.element.cell_type)[dim][0])

    def entities(self, dim: int) -> tuple[Labels, Labels]:
        """Return the nodes of each entity of a dimension, corners first; and how many cells share each."""
        if dim not in self._entities:
            local = np.array(self.element.entity_closure_dofs[dim])
            local[:, : self.corners(dim)] = basix.topology(self.element.cell_type)[dim]
            rows = self.cells[:, local].reshape(-1, local.shape[1])
            numbers, first = number_node_sets(rows[:, : self.corners(dim)])
            self._entities[dim] = rows[first], np.bincount(numbers)
        return self._entities[dim]

    @cached_property
    def boundary(self) -> Labels:
        """The nodes of each boundary facet, corners first."""
        facets, cells = self.entities(self.tdim - 1)
        return facets[cells == 1]


def body_of(elements: Elements, dimension: int, split: bool) -> Body:
    """Return the checked body, without duplicate cells. What it leaves out goes to `elements.notes`.

    With `split`, a mixture of quadrilaterals and triangles is cut into triangles.
    """
    (kind, cells, labels), quads_split = _one_kind(elements.blocks, dimension, split)
    points = np.asarray(elements.points, dtype=float)
    if cells.min() < 0 or cells.max() >= len(points):
        raise hk.InputError("a cell refers to a node that the file does not have.")
    checks.require_plane(points[np.unique(cells)], dimension)
    points = points[:, :dimension]

    numbers, first = number_node_sets(cells)
    if len(first) < len(cells) and not elements.repeats:
        again = np.flatnonzero(first[numbers] != np.arange(len(cells)))
        one, other = (elements.label(labels[i]) for i in (again[0], first[numbers[again[0]]]))
        elements.notes.append(
            f"Left out {len(again)} duplicate cell(s): {one} has the same nodes as {other}."
        )
    cells, labels = cells[np.sort(first)], labels[np.sort(first)]

    def name(which: Labels) -> str:
        names = [
            f"{elements.label(labels[i])} at {point(points[cells[i]].mean(axis=0))}"
            for i in which[:4]
        ]
        more = f" and {len(which) - 4} more" if len(which) > 4 else ""
        return f"the {'cells' if len(which) > 1 else 'cell'} {', '.join(names)}{more}"

    try:
        body = _checked_body(kind, cells, points, name)
    except hk.InputError:
        if not elements.any_node_order or kind not in node_order.SECOND_ORDER:
            raise
        order = node_order.permutation_to_vtk(kind, cells, points)
        body = _checked_body(kind, cells[:, order], points, name)
        elements.notes.append(
            f"Its {kind} cells list their mid-side nodes in another order than VTK's. The order "
            "was taken from their positions."
        )
    body.quads_split = quads_split
    if spare := np.count_nonzero(~body.used):
        elements.notes.append(f"Left out {spare} node(s) that no cell of the body uses.")
    boundary_vertices = np.unique(body.boundary[:, : body.corners(dimension - 1)])
    elements.notes += checks.coincident_nodes(points[boundary_vertices])
    return body


def _checked_body(kind: str, cells: Labels, points: Array, name: checks.Namer) -> Body:
    """Return the body of these cells, completed and checked. Their nodes are in VTK's order."""
    given = len(points)
    kind, cells, points = _completed(kind, cells, points)
    if kind not in _COMPLETE:
        raise unsupported(kind)
    shape, _, corners = shape_of(kind)
    from_vtk = dolfinx.cpp.io.perm_vtk(dolfinx.mesh.to_type(shape), cells.shape[1])
    body = Body(shape, 2 if cells.shape[1] > corners else 1, cells[:, from_vtk], points, given)
    signs = checks.orientations(body.element, body.cells, points, name)
    checks.require_neighbours(shape, cells, signs, name)
    checks.require_shared_nodes(body.element, body.cells, name)
    return body


def split_quads(quads: Labels) -> Labels:
    """Cut each quadrilateral (n, 4) into two triangles, (2 n, 3)."""
    return quads[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)


def _one_kind(blocks: list[Block], dimension: int, split: bool) -> tuple[Block, bool]:
    """Return the body's cells as one block, and whether quadrilaterals were cut to get them."""
    blocks = [block for block in blocks if len(block.nodes)]
    if not blocks:
        raise hk.InputError("the mesh has no elements. Export it again.")
    top = max(shape_of(block.kind)[1] for block in blocks)
    if top != dimension:
        raise hk.InputError(
            f"the mesh has {top}D cells, but the analysis is {dimension}D. Change [analysis] kind; "
            "or, in Gmsh, put the body in a physical group so that its cells are saved."
        )
    blocks = [block for block in blocks if shape_of(block.kind)[1] == top]
    kinds = sorted({block.kind for block in blocks})
    splittable = kinds == ["quad", "triangle"]
    if split and splittable:
        blocks = [block for block in blocks if block.kind == "triangle"] + [
            Block("triangle", split_quads(nodes), np.repeat(labels, 2))
            for kind, nodes, labels in blocks
            if kind == "quad"
        ]
    elif len(kinds) > 1:
        advice = "Set split = true under [mesh] to cut the quadrilaterals into triangles, or mesh"
        raise hk.InputError(
            f"the mesh mixes the cell types {' and '.join(kinds)}. "
            f"{advice if splittable else 'Mesh'} it again with one type."
        )
    nodes = np.concatenate([block.nodes for block in blocks]).astype(np.int64)
    return Block(blocks[0].kind, nodes, np.concatenate([b.labels for b in blocks])), splittable


def _completed(kind: str, cells: Labels, points: Array) -> tuple[str, Labels, Array]:
    """Add the face and centre nodes that make cells of 8 and 20 nodes into ones of 9 and 27.

    The geometry is unchanged. Return the new kind, cells and points.
    """
    if kind not in ("quad8", "hexahedron20"):
        return kind, cells, points
    if kind == "hexahedron20":
        faces = cells[:, FACES_OF_20].reshape(-1, 8)
        numbers, first = number_node_sets(faces)
        cells = np.column_stack([cells, len(points) + numbers.reshape(-1, 6)])
        points = np.concatenate([points, centres(points[faces[first]])])
    middles = centres(points[cells[:, :20]])
    cells = np.column_stack([cells, len(points) + np.arange(len(cells))])
    return "quad9" if kind == "quad8" else "hexahedron27", cells, np.concatenate([points, middles])
