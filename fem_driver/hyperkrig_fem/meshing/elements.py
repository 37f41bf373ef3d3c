"""A mesh as its file gives it. Every serial reader returns `Elements`, on one rank."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hyperkrig_fem.meshing.shapes import shape_of
from hyperkrig_fem.runtime.arrays import Array, Labels


class Block(NamedTuple):
    """Elements of one kind, which is meshio's name for them, such as "tetra10"."""

    kind: str
    nodes: Labels
    """(elements, nodes): indices into `Elements.points`, in VTK's order."""
    labels: Labels
    """The file's labels for these elements, or their positions in it."""


@dataclass
class Members:
    """What one set holds: elements, as pairs of a kind and its nodes; or bare nodes."""

    parts: list[tuple[str, Labels]] = field(default_factory=list)
    nodes: Labels = field(default_factory=lambda: np.empty(0, dtype=np.int64))
    flaw: str = ""
    """Why the set cannot be used, continuing "the group 'name' …". It is raised only if a case uses it."""
    whole: bool = False
    """Whether it is one set, as in Abaqus, and not groups of several dimensions that share a name."""

    @property
    def dims(self) -> set[int]:
        """The dimensions of its elements."""
        return {shape_of(kind)[1] for kind, _ in self.parts}

    def corners(self) -> Labels:
        """Return its bare nodes and the corners of its elements, sorted."""
        corners = [nodes[:, : shape_of(kind)[2]].ravel() for kind, nodes in self.parts]
        return np.unique(np.concatenate([self.nodes, *corners]))


@dataclass
class Group:
    """The element set, node set and surface that go by one name. A file may have any of them."""

    elements: Members | None = None
    nodes: Members | None = None
    surface: Members | None = None

    def add(self, kind: str, nodes: Labels) -> None:
        """Add elements of one kind to the element set."""
        self.elements = self.elements or Members()
        if len(nodes):
            self.elements.parts.append((kind, nodes))


@dataclass
class Elements:
    """The nodes, elements of all dimensions, and groups of a file; with notes, and the files read."""

    points: Array
    blocks: list[Block] = field(default_factory=list)
    groups: dict[str, Group] = field(default_factory=lambda: defaultdict(Group))
    notes: list[str] = field(default_factory=list)
    files: list[Path] = field(default_factory=list)
    label: Callable[[int], str] = str
    """A function that gives an element's label as the file spells it."""
    repeats: bool = False
    """Whether the format lists a cell again for each group that it is in."""
    any_node_order: bool = False
    """Whether the format's files may list the nodes after a cell's corners in another order than VTK's."""
