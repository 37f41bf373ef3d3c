"""Abaqus's element types, and the data lines that define elements."""

import re
from collections.abc import Iterator

import numpy as np

import hyperkrig as hk
from hyperkrig_fem.meshing.formats.abaqus.keywords import Keyword
from hyperkrig_fem.meshing.shapes import FACES_OF_20, centres
from hyperkrig_fem.runtime.arrays import Array, Labels

_SOLID = {4: "tetra", 5: "pyramid", 6: "wedge", 8: "hexahedron", 10: "tetra10", 15: "wedge15"}
_SOLID |= {20: "hexahedron20", 27: "hexahedron27"}
_FLAT = {3: "triangle", 4: "quad", 6: "triangle6", 8: "quad8", 9: "quad9"}
_LINE = {2: "line", 3: "line3"}
# Meshers write shells, membranes, trusses and beams for plane cells, and to mark faces and edges.
_FAMILIES = (
    (re.compile(r"(?:D?C3D|DCC3D)(\d+)"), _SOLID),
    (re.compile(r"(?:CPS|CPEG?|CG?AX|DC2D|DCAX|S|STRI|SFM3D|M3D|R3D)(\d)"), _FLAT),
    (re.compile(r"T[23]D(\d)"), _LINE),
)
"""A pattern for each family's type names, which captures the number of nodes; and its kinds."""


def kind_of(name: str) -> tuple[str | None, int]:
    """Return meshio's name for an element type and its number of nodes; (None, 0) for springs and such."""
    if name.startswith("CAXA") or re.match(r"CCL\d|C3D15V", name):
        raise hk.InputError(f"{name} elements are solids that cannot be read. Use C3D or CAX ones.")
    if beam := re.match(r"B[23]([123])", name):
        return ("line3", 3) if beam[1] == "2" else ("line", 2)
    for pattern, kinds in _FAMILIES:
        if match := pattern.match(name):
            if int(match[1]) not in kinds:
                raise hk.InputError(f"the element type {name} is unknown.")
            return kinds[int(match[1])], int(match[1])
    return None, 0


def rows_of(keyword: Keyword, kind: str | None, count: int) -> Iterator[list[str]]:
    """Yield each element's label and `count` nodes, in VTK's order. Without a kind, yield only labels.

    An element may continue over several lines, and a line may hold several elements.
    """
    if kind is None:
        continued = False
        for line in keyword.lines:
            fields = line.rstrip(", ").split(",")
            if not continued and fields[0]:
                yield fields[:1]
            continued = line.endswith(",") and len(fields) >= 8
        return
    row: list[str] = []
    for fields in keyword.rows:
        row += [text for text in fields if text]
        if len(row) == count + 2 and kind.startswith("line"):
            row.pop()  # A beam's further node only orients its section.
        while len(row) > count and len(row) % (count + 1) == 0:
            yield [row[i] for i in (0, 1, 3, 2)] if kind == "line3" else row[: count + 1]
            row = row[count + 1 :]
        if len(row) > count:
            break
    if row:
        raise hk.InputError(f"the element {row[0]} does not have the {count} nodes of its type.")


def ordered_27_node_bricks(nodes: Labels, points: Array) -> Labels:
    """Return 27-node bricks in VTK's order.

    Programs order the last seven nodes differently, so each is matched to the nearest centre of a
    face or of the brick.
    """
    x = points[nodes]
    expected = np.concatenate([centres(x[:, FACES_OF_20]), centres(x[:, None, :20])], axis=1)
    nearest = np.linalg.norm(expected[:, :, None] - x[:, None, 20:], axis=3).argmin(axis=2)
    if (np.sort(nearest, axis=1) != np.arange(7)).any():
        raise hk.InputError("a C3D27 element's last nodes are not at its centre and its faces'.")
    return np.column_stack([nodes[:, :20], np.take_along_axis(nodes[:, 20:], nearest, axis=1)])
