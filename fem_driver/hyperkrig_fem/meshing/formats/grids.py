"""Meshes that come as arrays, from XDMF or through meshio, and the groups that their data make."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

import hyperkrig as hk
from hyperkrig_fem.meshing.elements import Block, Elements, Members
from hyperkrig_fem.meshing.shapes import shape_of
from hyperkrig_fem.runtime.arrays import Array, Labels

_PHYSICAL = "gmsh:physical"
_MOST_VALUES = 10_000


@dataclass
class Grid:
    """As a `meshio.Mesh`: what belongs to cells is a list, with an entry for each block."""

    points: Array
    cells: list[tuple[str, Labels]]
    point_data: dict[str, Array] = field(default_factory=dict)
    cell_data: dict[str, list[Array]] = field(default_factory=dict)
    point_sets: dict[str, Labels] = field(default_factory=dict)
    cell_sets: dict[str, list[Labels]] = field(default_factory=dict)


@dataclass
class Contents:
    grids: list[Grid]
    files: list[Path]
    notes: list[str] = field(default_factory=list)
    first_array_leads: bool = False
    """Whether a bare number is a value of each grid's first integer array."""


def elements_of(mesh: Contents, tags: list[Contents]) -> Elements:
    """The cells of `mesh`, with the groups of all these files."""
    grids = [grid for grid in mesh.grids if grid.cells]
    if not grids:
        raise hk.InputError("the mesh has no elements. Export it again.")
    main = max(grids, key=_dimension)
    elements = Elements(main.points, notes=mesh.notes, repeats=len(grids) > 1)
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
    place = _places(grid.points, elements.points)
    if any(n.size and (n.min() < 0 or n.max() >= len(place)) for _, n in grid.cells):
        raise hk.InputError(f"a cell refers to a node that {contents.files[0].name} does not have.")
    cells = [(kind, place[nodes]) for kind, nodes in grid.cells]

    arrays = {name: data for name, data in grid.cell_data.items() if all(map(_is_whole, data))}
    integers = [name for name, data in arrays.items() if all(a.dtype.kind in "iub" for a in data)]
    bare = integers or list(arrays)
    if contents.first_array_leads or _PHYSICAL in bare:
        bare = bare[:1] if contents.first_array_leads else [_PHYSICAL]
        if len(integers) > 1:
            elements.notes.append(
                f"A group's bare number is a value of {bare[0]}. Name other arrays as 'array=1'."
            )
    meanings: dict[int, set[str]] = defaultdict(set)
    for name, data in arrays.items():
        signed = np.concatenate([np.zeros(0), *map(np.unique, data)]).astype(np.int64)
        for value in np.intersect1d(signed[signed > 0], -signed)[:1] if name != _PHYSICAL else []:
            elements.notes.append(f"In {name}, {value} and {-value} are taken as different groups.")
        for (kind, nodes), values in zip(cells, data, strict=True):
            for value, rows in _by_value(np.abs(values) if name == _PHYSICAL else values):
                elements.groups[f"{name}={value}"].add(kind, nodes[rows])
                if name in bare:
                    elements.groups[str(value)].add(kind, nodes[rows])
                    meanings[value].add(f"'{name}={value}'")
    for value, names in meanings.items():
        if len(names) > 1:
            flaw = f"is in several arrays. Write {' or '.join(sorted(names))}."
            elements.groups[str(value)].elements = Members(flaw=flaw)
    for name, chosen in grid.cell_sets.items():
        for (kind, nodes), rows in zip(cells, chosen, strict=True):
            elements.groups[name].add(kind, nodes[_checked(rows, len(nodes), name)])

    point_sets = {
        f"{name}={value}": rows
        for name, values in grid.point_data.items()
        if _is_whole(values)
        for value, rows in _by_value(values)
    }
    for name, rows in (point_sets | grid.point_sets).items():
        nodes = place[_checked(rows, len(place), name)]
        flaw = "has nodes that the mesh does not have." * bool((nodes < 0).any())
        elements.groups[name].nodes = Members(nodes=nodes[nodes >= 0], flaw=flaw)


def _checked(rows: Labels, count: int, name: str) -> Labels:
    if len(rows) and (rows.min() < 0 or rows.max() >= count):
        raise hk.InputError(f"the set {name} refers to a node or cell that the file does not have.")
    return rows


def _places(points: Array, own: Array) -> Labels:
    """The mesh's node at each of these points, or −1. A file of tags may number them otherwise."""
    from scipy.spatial import KDTree

    if points is own:
        return np.arange(len(own))
    width = min(points.shape[1], own.shape[1])
    points, own = np.nan_to_num(points[:, :width]), np.nan_to_num(own[:, :width])
    reach = 1e-6 * np.ptp(own, axis=0).max()
    if points.shape == own.shape and np.abs(points - own).max() <= reach:
        return np.arange(len(own))
    gaps, nearest = KDTree(own).query(points, k=2)
    return np.where((gaps[:, 0] <= reach) & (gaps[:, 1] > reach), nearest[:, 0], -1)


def _is_whole(values: Array) -> bool:
    """Whether an array can be tags. Some programs write them as floats."""
    if values.size != len(values) or values.dtype.kind not in "iubf":
        return False
    whole = values.dtype.kind != "f" or np.all((values == np.round(values)) & (abs(values) < 2**53))
    return bool(whole) and len(np.unique(values)) <= _MOST_VALUES


def _by_value(values: Array) -> Iterator[tuple[int, Labels]]:
    order = np.argsort(values.ravel(), kind="stable")
    distinct, starts = np.unique(values.ravel()[order], return_index=True)
    return zip(map(int, distinct), np.split(order, starts[1:]), strict=False)
