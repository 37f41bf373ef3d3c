"""Reading the mesh in Nastran's bulk data, in small, large or free fields.

meshio's reader misses continuation lines without a mark and elements in large fields, takes a shell's
angle for a node, and never returns from some truncated files.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

import hyperkrig as hk
from hyperkrig_fem.meshing.elements import Block, Elements
from hyperkrig_fem.meshing.formats.text import decoded, without_byte_order_mark
from hyperkrig_fem.meshing.shapes import positions, shape_of

_ELEMENTS = {
    name: (kind, counts)
    for names, kind, counts in (
        ("CBAR CBEAM CROD", "line", (2,)),
        ("CTRIA3 CTRIAR CTRAX3 CPLSTN3 CPLSTS3", "triangle", (3,)),
        ("CTRIA6 CTRIAX CTRAX6 CTRIAX6 CPLSTN6 CPLSTS6", "triangle", (3, 6)),
        ("CQUAD4 CQUADR CSHEAR CQUADX4 CPLSTN4 CPLSTS4", "quad", (4,)),
        ("CQUAD8 CQUADX8 CPLSTN8 CPLSTS8", "quad", (4, 8)),
        ("CQUAD CQUAD9 CQUADX", "quad", (4, 8, 9)),
        ("CTETRA", "tetra", (4, 10)),
        ("CPYRA CPYRAM", "pyramid", (5, 13)),
        ("CPENTA", "wedge", (6, 15)),
        ("CHEXA", "hexahedron", (8, 20)),
    )
    for name in names.split()
}
"""For each element card, meshio's name for its first-order kind, and its possible numbers of nodes."""
_TO_VTK = {
    ("CHEXA", 20): [*range(12), *range(16, 20), *range(12, 16)],
    ("CTRAX6", 6): [0, 2, 4, 1, 3, 5],
    ("CTRIAX6", 6): [0, 2, 4, 1, 3, 5],
}
"""The permutation from Nastran's node order to VTK's, by card and number of nodes, where they differ."""
_REFUSED = re.compile(r"(INCLUDE|RBE2|RBAR|MPC)\b")
"""The cards that would change the mesh or how it is joined."""
_BARE_EXPONENT = re.compile(r"(?<=[\d.])(?=[+-])")
"""The place of the letter that Nastran leaves out of a number such as 1.5-3."""


class BulkCard(NamedTuple):
    """One entry of the bulk data, with its continuation lines."""

    line: int
    name: str
    fields: list[str]


def is_nastran(path: Path) -> bool:
    """Return whether a file is Nastran's, by its suffix. Other programs write .dat files too."""
    if path.suffix.lower() == ".dat":
        return bool(re.search(rb"(?im)^\s*(BEGIN\s+BULK|ENDDATA)", path.read_bytes()))
    return path.suffix.lower() in (".bdf", ".fem", ".nas")


def read_nastran(path: Path) -> Elements:
    """Read the grid points and the elements. Each property is a group, named by its number."""
    labels, points, ignored = [], [], set()
    rows: dict[str, list[list[int]]] = defaultdict(list)
    for card in _cards(decoded(without_byte_order_mark(path.read_bytes()))):
        try:
            if card.name == "GRID":
                labels.append(int(card.fields[0]))
                points.append(_grid_point(card))
            elif card.name == "GRDSET":
                _require_basic_system(card)
            elif card.name in _ELEMENTS:
                kind, row = _element(card)
                rows[kind].append(row)
            else:
                ignored.add(card.name)
        except ValueError as error:
            raise hk.InputError(f"line {card.line}: {card.name} cannot be read: {error}.") from None
    elements = Elements(np.reshape(points, (-1, 3)), files=[path], any_node_order=True)
    for kind, listed in rows.items():
        table = np.array(listed, dtype=np.int64)
        nodes = positions(np.array(labels, dtype=np.int64), table[:, 2:])
        elements.blocks.append(Block(kind, nodes, table[:, 0]))
        for number in np.setdiff1d(table[:, 1], 0):
            for name in (str(number), f"nastran:ref={number}"):  # The second is meshio's name.
                elements.groups[name].add(kind, nodes[table[:, 1] == number])
    if ignored:
        elements.notes.append(f"Left out the cards {', '.join(sorted(ignored))}.")
    return elements


def _cards(text: str) -> Iterator[BulkCard]:
    """Yield the cards between BEGIN BULK, or else the start of the file, and ENDDATA."""
    lines = [line.partition("$")[0].rstrip().upper() for line in re.split(r"\r\n|\r|\n", text)]
    begin = next((i + 1 for i, line in enumerate(lines) if re.match(r"\s*BEGIN\s+BULK", line)), 0)
    card = None
    for number, line in enumerate(lines[begin:], start=begin + 1):
        if not line or line.startswith(("//", "#")):
            continue
        if refused := _REFUSED.match(line.lstrip()):
            raise hk.InputError(
                f"line {number}: it has {refused[0]}. Included files and rigid "
                "links (INCLUDE, RBE2, RBAR, MPC) are not read. Export it without them."
            )
        head, fields = _fields(line)
        if card and (not head or head[0] in "+*"):
            card.fields.extend(fields)
            continue
        if card:
            yield card
        if head.startswith("ENDDATA"):
            return
        if head.startswith(("BEGIN", "=")):
            raise hk.InputError(
                f"line {number}: superelements and cards that repeat others with = are not read. "
                "Export it as one model, with every card written out."
            )
        card = BulkCard(number, head.removesuffix("*"), fields)
    raise hk.InputError("it has no line ENDDATA, so it may be truncated. If it is whole, add one.")


def _fields(line: str) -> tuple[str, list[str]]:
    """Return a line's first field, and its eight small or four large fields of data."""
    free = "," in line[:72]
    line = line.expandtabs(8)
    head = (line.partition(",")[0] if free else line[:8]).strip()
    width = 16 if "*" in head else 8
    if not free:
        return head, [line[at : at + width].strip() for at in range(8, 72, width)]
    count, fields = 64 // width, [field.strip() for field in line.split(",")[1:]]
    if len(fields) == count + 1 and not fields[-1].isdecimal():
        fields.pop()  # The mark that the next line continues.
    return head, fields + [""] * (count - len(fields))


def _require_basic_system(card: BulkCard) -> None:
    """Refuse a GRID, or a GRDSET of defaults for them, whose coordinates are in a local system."""
    if int(card.fields[1] or 0):
        raise ValueError(
            f"it is in the coordinate system {card.fields[1]}. Export the nodes in the basic one"
        )


def _grid_point(card: BulkCard) -> list[float]:
    """Return the coordinates on a GRID card. A blank one is zero."""
    _require_basic_system(card)
    if len(card.fields) < 5:
        raise ValueError("its continuation line is missing")
    return [float(_BARE_EXPONENT.sub("E", x.replace("D", "E")) or 0) for x in card.fields[2:5]]


def _element(card: BulkCard) -> tuple[str, list[int]]:
    """Return an element's kind; and its label, its property (0 if blank) and its nodes in VTK's order."""
    kind, counts = _ELEMENTS[card.name]
    fields = card.fields[2 : 2 + counts[-1]]
    nodes = [int(field) for field in fields if field not in ("", "0")]
    if len(nodes) not in counts:
        raise ValueError(f"it has {len(nodes)} nodes, and not {' or '.join(map(str, counts))}")
    nodes = [nodes[i] for i in _TO_VTK.get((card.name, len(nodes)), range(len(nodes)))]
    if len(nodes) > shape_of(kind)[2]:
        kind += str(len(nodes))
    return kind, [int(card.fields[0]), int(card.fields[1] or 0), *nodes]
