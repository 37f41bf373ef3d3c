"""Meshes that come as arrays, from XDMF or through meshio, and the groups that their data define."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

import hyperkrig as hk
from hyperkrig_fem.meshing.elements import Block, Elements, Members
from hyperkrig_fem.meshing.shapes import node_count, shape_of
from hyperkrig_fem.runtime.arrays import Array, Labels

_PHYSICAL = "gmsh:physical"
_MOST_VALUES = 10_000
"""An array with more distinct values than this is taken for a field, and not for tags."""


@dataclass
class Grid:
    """Points and blocks of cells, as in `meshio.Mesh`. Cell data and cell sets have an entry per block."""

    points: Array
    cells: list[tuple[str, Labels]]
    point_data: dict[str, Array] = field(default_factory=dict)
    cell_data: dict[str, list[Array]] = field(default_factory=dict)
    point_sets: dict[str, Labels] = field(default_factory=dict)
    cell_sets: dict[str, list[Labels]] = field(default_factory=dict)

    def check(self) -> None:
        """Refuse arrays whose shapes do not fit together, as a damaged file gives."""
        if self.points.ndim != 2 or not self.points.size:
            raise hk.InputError("it has no nodes. It may be truncated, or of another format.")
        for kind, nodes in self.cells:
            if nodes.ndim != 2 or (kind != "polygon" and nodes.shape[1] != node_count(kind)):
                raise hk.InputError(f"its {kind} cells have the wrong number of nodes.")
            if kind != "polygon" and nodes.shape[1] < shape_of(kind)[2]:
                raise hk.InputError(f"it has a {shape_of(kind)[0]} with too few nodes.")
            if nodes.size and (nodes.min() < 0 or nodes.max() >= len(self.points)):
                raise hk.InputError("a cell refers to a node that the file does not have.")
        counts = [(len(nodes),) for _, nodes in self.cells]
        for name, values in self.point_data.items():
            if values.shape[:1] != (len(self.points),):
                raise hk.InputError(f"its array {name} does not have a value for each node.")
        for name, blocks in self.cell_data.items():
            if [values.shape[:1] for values in blocks] != counts:
                raise hk.InputError(f"its array {name} does not have a value for each cell.")


@dataclass
class Contents:
    """The grids of one file, with all the files that they were read from, and notes for the user."""

    grids: list[Grid]
    files: list[Path]
    notes: list[str] = field(default_factory=list)
    first_array_leads: bool = False
    """Whether a group named by a bare number is a value of each grid's first integer array."""


def elements_of(mesh: Contents, tags: list[Contents]) -> Elements:
    """Return the elements of `mesh`, with the groups that it and the files of `tags` define."""
    grids = [grid for grid in mesh.grids if grid.cells]
    if not grids:
        raise hk.InputError("the mesh has no elements. Export it again.")
    main = max(grids, key=_dimension)
    repeats = sum(_dimension(grid) == _dimension(main) for grid in grids) > 1
    elements = Elements(main.points, notes=mesh.notes, repeats=repeats, any_node_order=True)
    count = 0
    for grid in [main, *(grid for grid in grids if grid is not main)]:
        if _dimension(grid) == _dimension(main) and not np.array_equal(grid.points, main.points):
            raise hk.InputError("it has several meshes, each with its own nodes. Merge them.")
        for kind, nodes in grid.cells:
            elements.blocks.append(Block(kind, nodes, count + np.arange(len(nodes))))
            count += len(nodes)
    for contents in (mesh, *tags):
        elements.files += contents.files
        for grid in contents.grids:
            _add_groups(elements, grid, contents)
    return elements


def _dimension(grid: Grid) -> int:
    return max(shape_of(kind)[1] for kind, _ in grid.cells)


def _add_groups(elements: Elements, grid: Grid, contents: Contents) -> None:
    """Add a grid's sets as groups, and a group "array=value" for each value of its whole-number data.

    The values of the arrays in `bare` also make groups named by the number alone.
    """
    node_of = _matching_nodes(grid.points, elements.points)
    cells = [(kind, node_of[nodes]) for kind, nodes in grid.cells]

    arrays = {name: data for name, data in grid.cell_data.items() if all(map(_can_be_tags, data))}
    integers = [name for name, data in arrays.items() if all(a.dtype.kind in "iub" for a in data)]
    bare = integers or list(arrays)
    if contents.first_array_leads or _PHYSICAL in bare:
        bare = bare[:1] if contents.first_array_leads else [_PHYSICAL]
        if len(integers) > 1:
            elements.notes.append(
                f"A group's bare number is a value of {bare[0]}. Name other arrays as 'array=1'."
            )
    full_names: dict[int, set[str]] = defaultdict(set)
    for name, data in arrays.items():
        signed = np.concatenate([np.zeros(0), *map(np.unique, data)]).astype(np.int64)
        both = np.intersect1d(signed[signed > 0], -signed)
        if len(both) and name != _PHYSICAL:
            note = f"In {name}, {both[0]} and {-both[0]} are taken as different groups."
            elements.notes.append(note)
        for (kind, nodes), values in zip(cells, data, strict=True):
            for value, rows in _by_value(np.abs(values) if name == _PHYSICAL else values):
                elements.groups[f"{name}={value}"].add(kind, nodes[rows])
                if name in bare:
                    elements.groups[str(value)].add(kind, nodes[rows])
                    full_names[value].add(f"'{name}={value}'")
    for value, names in full_names.items():
        if len(names) > 1:
            flaw = f"is in several arrays. Write {' or '.join(sorted(names))}."
            elements.groups[str(value)].elements = Members(flaw=flaw)
    for name, chosen in grid.cell_sets.items():
        for (kind, nodes), rows in zip(cells, chosen, strict=True):
            elements.groups[name].add(kind, nodes[_checked(rows, len(nodes), name)])

    point_sets = {
        f"{name}={value}": rows
        for name, values in grid.point_data.items()
        if _can_be_tags(values)
        for value, rows in _by_value(values)
    }
    for name, rows in (point_sets | grid.point_sets).items():
        nodes = node_of[_checked(rows, len(node_of), name)]
        flaw = "has nodes that the mesh does not have." if (nodes < 0).any() else ""
        elements.groups[name].nodes = Members(nodes=nodes[nodes >= 0], flaw=flaw)


def _checked(rows: Labels, count: int, name: str) -> Labels:
    """Return the indices of the set `name`, or raise if any is outside range(count)."""
    if rows.ndim != 1 or (len(rows) and (rows.min() < 0 or rows.max() >= count)):
        raise hk.InputError(f"the set {name} refers to a node or cell that the file does not have.")
    return rows


def _matching_nodes(points: Array, nodes: Array) -> Labels:
    """Return the index of the one mesh node at each point, or −1 if there is none or several.

    A file of tags may number the nodes differently from the mesh.
    """
    from scipy.spatial import KDTree

    if points is nodes:
        return np.arange(len(nodes))
    width = min(points.shape[1], nodes.shape[1])
    points, nodes = np.nan_to_num(points[:, :width]), np.nan_to_num(nodes[:, :width])
    tolerance = 1e-6 * np.ptp(nodes, axis=0).max()
    if points.shape == nodes.shape and np.abs(points - nodes).max() <= tolerance:
        return np.arange(len(nodes))
    gaps, nearest = KDTree(nodes).query(points, k=2)
    return np.where((gaps[:, 0] <= tolerance) & (gaps[:, 1] > tolerance), nearest[:, 0], -1)


def _can_be_tags(values: Array) -> bool:
    """Return whether an array holds one whole number per item. Some programs write tags as floats."""
    if values.size != len(values) or values.dtype.kind not in "iubf":
        return False
    whole = values.dtype.kind != "f" or np.all((values == np.round(values)) & (abs(values) < 2**53))
    return bool(whole) and len(np.unique(values)) <= _MOST_VALUES


def _by_value(values: Array) -> Iterator[tuple[int, Labels]]:
    """Return each distinct value with the indices at which it occurs."""
    order = np.argsort(values.ravel(), kind="stable")
    distinct, starts = np.unique(values.ravel()[order], return_index=True)
    return zip(map(int, distinct), np.split(order, starts[1:]), strict=False)
