"""Reading Gmsh files, versions 2 and 4, as text or binary.

meshio's reader loses an entity's further groups, the second group of a name, and the elements'
labels; and it fails on partitioned files and on elements that are in no group.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path

import numpy as np

import hyperkrig as hk
from hyperkrig_fem.meshing.elements import Block, Elements, Members
from hyperkrig_fem.meshing.formats.gmsh_sections import NumberStream, sections
from hyperkrig_fem.meshing.formats.text import decoded, without_byte_order_mark
from hyperkrig_fem.meshing.shapes import node_count, positions, shape_of
from hyperkrig_fem.runtime.arrays import Array, Labels

_HEXAHEDRON20 = [*range(9), 11, 13, 9, 16, 18, 19, 17, 10, 12, 14, 15]
_TO_VTK = {
    "tetra10": [*range(8), 9, 8],
    "hexahedron20": _HEXAHEDRON20,
    "hexahedron27": [*_HEXAHEDRON20, 22, 23, 21, 24, 20, 25, 26],
}
"""The permutation from Gmsh's node order to VTK's, for the kinds where they differ."""

type Tagged = tuple[Block, list[int]]
"""A block whose nodes are still the file's labels, and the physical groups that it is in."""
type Entity = tuple[list[int], list[int]]
"""The physical groups and the partitions of a geometric entity."""


def read_gmsh(path: Path) -> Elements:
    """Read a .msh file's elements, and its physical groups by name and by number."""
    try:
        version, found = sections(without_byte_order_mark(path.read_bytes()))
        if "Nodes" not in found or "Elements" not in found:
            raise hk.InputError("the mesh has no elements. Mesh the model, and export it again.")
        if version < 3:
            labels, points = _nodes_2(found["Nodes"])
            tagged = list(_elements_2(found["Elements"]))
        else:
            version_40 = version < 4.1
            labels, points = _nodes_4(found["Nodes"], version_40)
            tagged = _elements_4(found, version_40)
        found["Nodes"].finish()
        found["Elements"].finish()
    except hk.InputError:
        raise
    except (ValueError, IndexError, KeyError) as error:
        raise hk.InputError(
            f"it cannot be read as a Gmsh mesh ({error}). Export it again as version 2.2 or 4.1."
        ) from None
    elements = Elements(points, files=[path], repeats=version < 3)
    every = [np.empty(0, dtype=np.int64), *(block.nodes.ravel() for block, _ in tagged)]
    rows = np.split(positions(labels, np.concatenate(every)), np.cumsum([len(n) for n in every]))
    physical = defaultdict(list)
    for (block, tags), flat in zip(tagged, rows[1:], strict=False):
        nodes = flat.reshape(block.nodes.shape)[:, _TO_VTK.get(block.kind, slice(None))]
        elements.blocks.append(block._replace(nodes=nodes))
        for tag in {abs(tag) for tag in tags} - {0}:  # A negative tag only reverses the entity.
            physical[shape_of(block.kind)[1], tag].append((block.kind, nodes))
    text = decoded(found["PhysicalNames"].raw) if "PhysicalNames" in found else ""
    _add_groups(elements, physical, text)
    return elements


def _add_groups(
    elements: Elements, physical: dict[tuple[int, int], list[tuple[str, Labels]]], text: str
) -> None:
    """Add each physical group under its number, and under its name in $PhysicalNames, which is `text`.

    `physical` holds the elements of each group, by its dimension and number.
    """
    named = defaultdict(list)
    for dim, tag, name in re.findall(r"^[ \t]*(\d)[ \t]+-?(\d+)[ \t]+(.*\S)", text, re.M):
        named[name.strip('"')].append((int(dim), int(tag)))
    numbers = defaultdict(list)
    for key in physical:
        numbers[str(key[1])].append(key)
    top = max((shape_of(block.kind)[1] for block in elements.blocks), default=0)
    for name in {**named, **numbers}:
        keys = list(dict.fromkeys(named[name] + numbers[name]))
        members = Members([part for key in keys for part in physical.get(key, [])])
        if not members.parts:
            members.flaw = 'has no elements. In version 2.2, export with "Save all elements" off.'
        for dim, tag in named[name]:
            if str(tag) != name and any((d == top) == (dim == top) for d, _ in numbers[name]):
                members.flaw = f"is both the name of group {tag} and another's number. Rename it."
        if len(named[name]) > 1:
            elements.notes.append(f"{len(named[name])} groups are called {name!r}, and are joined.")
        elements.groups[name].elements = members


def _kind(number: int) -> tuple[str, int]:
    """Return meshio's name for one of Gmsh's element types, and its number of nodes."""
    from meshio.gmsh import gmsh_to_meshio_type

    if number not in gmsh_to_meshio_type:
        raise hk.InputError(f"it has elements of Gmsh's type {number}. Use the order 1 or 2.")
    kind = gmsh_to_meshio_type[number]
    return kind, node_count(kind)


def _nodes_2(numbers: NumberStream) -> tuple[Labels, Array]:
    """Return the labels and coordinates in version 2's $Nodes."""
    return numbers.labelled_points(numbers.count())


def _elements_2(numbers: NumberStream) -> Iterator[Tagged]:
    """Yield the blocks in version 2's $Elements.

    In text, an element is its label, type, number of tags, tags and nodes. In binary, a run of
    elements shares one header: type, length and number of tags. The first tag is the physical
    group.
    """
    count, values = numbers.count(), numbers.rest().tolist()
    rows: list[tuple[int, int, int, list[int]]] = []
    at, widths = 0, {}
    while len(rows) < count:
        if numbers.binary:
            gmsh_type, run, tags = values[at : at + 3]
            at += 3
        else:
            gmsh_type, run, tags = values[at + 1], 1, values[at + 2]
        if gmsh_type not in widths:
            widths[gmsh_type] = _kind(gmsh_type)[1]
        for _ in range(run):
            start = at + (1 if numbers.binary else 3)
            end = start + max(tags, 0) + widths[gmsh_type]
            tag = values[start] if tags else 0
            rows.append((gmsh_type, tag, values[at], values[start + tags : end]))
            at = end
    if at != len(values):
        raise ValueError("$Elements does not hold as many elements as it says")
    # Checkpoints rely on this order of the cells: by runs of one type, and then by group.
    for gmsh_type, same in groupby(rows, key=lambda row: row[0]):
        for tag, group in groupby(sorted(same, key=lambda row: row[1]), key=lambda row: row[1]):
            *_, labels, nodes = zip(*group, strict=True)
            yield Block(_kind(gmsh_type)[0], np.array(nodes), np.array(labels)), [tag]


def _nodes_4(numbers: NumberStream, version_40: bool) -> tuple[Labels, Array]:
    """Return the labels and coordinates in $Nodes of version 4.1, or of 4.0, whose layout differs."""
    labels, points = [np.empty(0, dtype=np.int64)], [np.empty((0, 3))]
    for _ in range(numbers.sizes(2 if version_40 else 4)[0]):
        (first, second, parametric), count = numbers.ints(3), numbers.size()
        width = 3 + (second if version_40 else first) * bool(parametric)
        if version_40:
            block, x = numbers.labelled_points(count, width)
        else:
            block, x = numbers.sizes(count), numbers.floats(count * width).reshape(count, width)
        labels.append(block)
        points.append(x[:, :3])
    return np.concatenate(labels), np.concatenate(points)


def _elements_4(found: dict[str, NumberStream], version_40: bool) -> list[Tagged]:
    """Return the blocks in version 4's $Elements, without ghosts. Missing partitions are refused."""
    entities = _entities(found["Entities"], version_40, False) if "Entities" in found else {}
    partitions, ghosts = 0, []
    if partitioned := found.get("PartitionedEntities"):
        partitions = int(partitioned.ints(1)[0]) if version_40 else partitioned.size()
        ghosts = partitioned.ints(2 * partitioned.size())[::2].tolist()
        entities |= _entities(partitioned, version_40, partitioned=True)
    numbers, tagged, present = found["Elements"], [], defaultdict(set)
    for _ in range(numbers.sizes(2 if version_40 else 4)[0]):
        (dim, tag, number), count = numbers.ints(3).tolist(), numbers.size()
        dim, tag = (tag, dim) if version_40 else (dim, tag)
        kind, width = _kind(number)
        read = numbers.ints if version_40 else numbers.sizes
        rows = read(count * (width + 1)).reshape(-1, width + 1)
        if count and ((dim, tag) in entities or tag not in ghosts):
            groups, parts = entities.get((dim, tag), ([], []))
            present[dim].update(parts)
            tagged.append((Block(kind, rows[:, 1:], rows[:, 0]), groups))
    if present and (held := len(present[max(present)])) < partitions:
        raise hk.InputError(f"it holds {held} of {partitions} partitions. Save all in one file.")
    return tagged


def _entities(
    numbers: NumberStream, version_40: bool, partitioned: bool
) -> dict[tuple[int, int], Entity]:
    """Read $Entities or $PartitionedEntities, and return each entity by its dimension and tag."""
    entities = {}
    for dim, count in enumerate(numbers.sizes(4)):
        for _ in range(count):
            tag = int(numbers.ints(1)[0])
            parent = numbers.ints(2)[0] if partitioned else dim
            partitions = numbers.ints(numbers.size()).tolist() if partitioned else []
            numbers.floats(6 if dim or version_40 else 3)  # Skip the bounding box, or the point.
            groups = numbers.ints(numbers.size()).tolist()
            if dim:
                numbers.ints(numbers.size())  # Skip the bounding entities.
            # An interface between partitions carries the groups of the entity that it cuts.
            entities[dim, tag] = groups if parent == dim else [], partitions
    return entities
