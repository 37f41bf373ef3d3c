"""Abaqus input files: the nodes, solid elements, sets and surfaces of one part.

meshio's reader knows neither the plane-strain and axisymmetric elements nor surfaces.
"""

import codecs
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import hyperkrig as hk
from hyperkrig_fem.meshing.elements import Elements, shape_of

_TYPE = re.compile(r"(C3D|CPS|CPE|CAX|S|M3D|T2D|T3D|B2|B3)(\d+)")
_SOLIDS = {
    4: "tetra",
    5: "pyramid",
    6: "wedge",
    8: "hexahedron",
    10: "tetra10",
    15: "wedge15",
    20: "hexahedron20",
}
_FLAT = {3: "triangle", 4: "quad", 6: "triangle6", 8: "quad8", 9: "quad9"}
_SIDES = {
    "triangle": ("line", [[0, 1], [1, 2], [2, 0]]),
    "quadrilateral": ("line", [[0, 1], [1, 2], [2, 3], [3, 0]]),
    "tetrahedron": ("triangle", [[0, 1, 2], [0, 3, 1], [1, 3, 2], [2, 3, 0]]),
    "hexahedron": (
        "quad",
        [[0, 1, 2, 3], [4, 7, 6, 5], [0, 4, 5, 1], [1, 5, 6, 2], [2, 6, 7, 3], [3, 7, 4, 0]],
    ),
}

type Block = tuple[str, dict[str, str], list[list[str]], str]
"""A keyword, its options, its rows of data, and its place for messages."""


def read_abaqus(path: Path) -> Elements:
    deck = _Deck()
    for keyword, options, rows, place in _blocks(path):
        try:
            deck.take(keyword, options, rows)
        except hk.InputError as error:
            raise hk.InputError(f"{place}: {error}") from None
        except (KeyError, ValueError, IndexError) as error:
            raise hk.InputError(f"{place}: *{keyword} cannot be read ({error!r}).") from None
    return deck.elements()


class _Deck:
    def __init__(self) -> None:
        self.nodes: dict[int, list[float]] = {}
        self.cells: dict[int, tuple[str, list[int]]] = {}
        self.sets: dict[str, dict[str, list[int]]] = {"nset": {}, "elset": {}}
        self.surfaces: dict[str, list[tuple[str, list[int]]]] = {}
        self.instances = 0

    def take(self, keyword: str, options: dict[str, str], rows: list[list[str]]) -> None:
        if keyword == "node":
            for label, *x in rows:
                self._define(
                    self.nodes,
                    int(label),
                    [*(float(v.lower().replace("d", "e")) for v in x), 0, 0][:3],
                )
            self._extend("nset", options.get("nset"), [int(row[0]) for row in rows])
        elif keyword == "element":
            self._take_elements(options, [int(v) for row in rows for v in row])
        elif keyword in self.sets:
            members = [
                i for row in rows for i in self._members(keyword, row, "generate" in options)
            ]
            self._extend(keyword, options[keyword], members)
        elif keyword == "surface" and options.get("type", "element").lower() == "element":
            sides = self.surfaces.setdefault(options["name"], [])
            for name, side in (row for row in rows if len(row) == 2 and row[1][1:].isdecimal()):
                for kind, nodes in (self.cells[i] for i in self._members("elset", [name], False)):
                    shape, corners = _SIDES[shape_of(kind)[0]]
                    sides.append((shape, [nodes[c] for c in corners[int(side[1:]) - 1]]))
        elif keyword == "instance":
            self.instances += 1
            if self.instances > 1 or any(float(v) for row in rows for v in row):
                raise hk.InputError(_ONE_PART)

    def elements(self) -> Elements:
        position = {label: i for i, label in enumerate(self.nodes)}
        elements = Elements(np.array(list(self.nodes.values())).reshape(-1, 3))

        def add(items: list[tuple[str, list[int]]], *names: str) -> None:
            for kind in dict.fromkeys(kind for kind, _ in items):
                nodes = [[position[n] for n in labels] for k, labels in items if k == kind]
                elements.add(kind, np.array(nodes), *names)

        try:
            add(list(self.cells.values()))
            for name, labels in self.sets["elset"].items():
                add([self.cells[i] for i in labels if i in self.cells], name)
            for name, labels in self.sets["nset"].items():
                add([("vertex", [i]) for i in labels if i in position], name)
            for name, sides in self.surfaces.items():
                add(sides, name)
        except KeyError as error:
            raise hk.InputError(f"an element has the node {error}, which is not defined.") from None
        return elements

    def _take_elements(self, options: dict[str, str], numbers: list[int]) -> None:
        match = _TYPE.match(options["type"].upper())
        if not match:
            raise hk.InputError(
                f"the element type {options['type']} is not a solid one. Remove it."
            )
        if match[1][0] in "TB":  # Meshers write these for the edges of a plane mesh.
            count = int(match[2]) + (match[1][0] == "B")
            kind = "line" if count == 2 else "line3"
        else:
            count = int(match[2])
            kind = (_SOLIDS if match[1] == "C3D" else _FLAT)[count]
        rows = np.reshape(numbers, (-1, count + 1)).tolist()
        for label, *nodes in rows:
            self._define(
                self.cells,
                label,
                (kind, [nodes[0], nodes[2], nodes[1]] if kind == "line3" else nodes),
            )
        self._extend("elset", options.get("elset"), [row[0] for row in rows])

    def _members(self, keyword: str, row: list[str], generate: bool) -> list[int]:
        if generate:
            first, last, step = [*map(int, row), 1][:3]
            return list(
                range(
                    first, min(last, max(self.nodes if keyword == "nset" else self.cells)) + 1, step
                )
            )
        named = {name.lower(): labels for name, labels in self.sets[keyword].items()}
        items = (item.rpartition(".")[2].strip('"').lower() for item in row)
        return [i for item in items for i in ([int(item)] if item.isdecimal() else named[item])]

    def _extend(self, keyword: str, name: str | None, labels: list[int]) -> None:
        if name:
            self.sets[keyword].setdefault(name, []).extend(labels)

    @staticmethod
    def _define[T](table: dict[int, T], label: int, value: T) -> None:
        if table.setdefault(label, value) is not value:
            raise hk.InputError(f"the label {label} is used twice. {_ONE_PART}")


_ONE_PART = (
    "Only one part, in its own place, can be read. In Abaqus/CAE, write the file with "
    '"Do not use parts and assemblies in input files".'
)


def _blocks(path: Path) -> Iterator[Block]:
    block: Block | None = None
    for place, line in _lines(path, depth=0):
        cells = [cell.strip() for cell in line.split(",") if cell.strip()]
        if line.startswith("*"):
            if block:
                yield block
            pairs = (cell.partition("=") for cell in cells[1:])
            options = {key.strip().lower(): value.strip().strip('"') for key, _, value in pairs}
            block = cells[0][1:].strip().lower(), options, [], place
        elif block and cells:
            block[2].append(cells)
    if block:
        yield block


def _lines(path: Path, depth: int) -> Iterator[tuple[str, str]]:
    raw = path.read_bytes()
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    for number, line in enumerate(
        raw.decode("utf-16" if wide else "utf-8-sig", "replace").splitlines(), 1
    ):
        place, line = f"{path.name + ', ' if depth else ''}line {number}", line.strip()
        if included := re.match(r'\*include\s*,\s*input\s*=\s*"?([^"]+)', line, re.I):
            if depth > 8:
                raise hk.InputError(f"{place}: the *Include files go round in a circle.")
            yield from _lines(path.parent / included[1].strip(), depth + 1)
        elif not line.startswith("**"):
            yield place, line
