"""The nodes and elements of a deck, with each instance of a part in its place."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

import hyperkrig as hk
from hyperkrig_fem.meshing.formats.abaqus import placement
from hyperkrig_fem.meshing.formats.abaqus.element_types import kind_of, rows_of
from hyperkrig_fem.meshing.formats.abaqus.keywords import GENERATORS, Keyword

SPAN = 2**40
"""The range of labels in one scope. A node's or element's key is its label + SPAN × its scope's number."""


class DeckElement(NamedTuple):
    """An element: its Abaqus type, meshio's name for that if there is one, and the keys of its nodes."""

    type: str
    kind: str | None
    nodes: list[int]


@dataclass
class LabelScope:
    """An instance, or all that is outside instances. Each has its own labels and names of sets."""

    name: str
    base: int
    """The key of the label 0."""
    position: placement.Frame = placement.GLOBAL
    """The instance's translation and rotation."""
    system: placement.Frame = placement.GLOBAL
    """The current *SYSTEM, in which nodes are given."""


class Entry(NamedTuple):
    """A keyword as it applies in one scope."""

    keyword: Keyword
    scope: LabelScope
    keys: list[int]
    """The keys of the nodes or elements that the keyword defined."""


@dataclass
class Deck:
    """The nodes, in global coordinates, and the elements of a deck, both by key."""

    nodes: dict[int, list[float]] = field(default_factory=dict)
    cells: dict[int, DeckElement] = field(default_factory=dict)
    scopes: list[LabelScope] = field(default_factory=lambda: [LabelScope("", 0)])
    """The outer scope, and then the instances."""
    entries: list[Entry] = field(default_factory=list)
    """Every keyword in the order of the deck; a part's once for each instance."""
    notes: list[str] = field(default_factory=list)
    assembly: str = ""
    """The assembly's name, if it has one."""

    def label(self, key: int) -> str:
        """Return a key as the deck spells it: "7", or "Instance.7"."""
        scope, label = divmod(int(key), SPAN)
        return f"{self.scopes[scope].name}.{label}" if scope else str(label)

    def split(self, name: str, scope: LabelScope) -> tuple[LabelScope, str]:
        """Return the scope that `Instance.name` points to and the bare name; or else `scope` and the name."""
        if self.assembly and name.casefold().startswith(self.assembly.casefold() + "."):
            scope, name = self.scopes[0], name[len(self.assembly) + 1 :]
        for instance in self.scopes[1:]:
            if name.casefold().startswith(instance.name.casefold() + "."):
                return instance, name[len(instance.name) + 1 :]
        return scope, name

    def instance(self, name: str) -> LabelScope:
        """Return the instance of this name, in any letter case."""
        for scope in self.scopes[1:]:
            if scope.name.casefold() == name.casefold():
                return scope
        raise hk.InputError(f"there is no instance {name}.")

    def add(self, keyword: Keyword, scope: LabelScope) -> None:
        """Record a keyword in a scope, with any nodes, elements or local system that it defines."""
        keys = []
        with keyword.located_errors():
            of_contact = keyword.options.get("type", "").lower().startswith("contact")
            if keyword.name in GENERATORS and not of_contact:
                raise hk.InputError(
                    f"{keyword.spelling} changes the mesh, and is not read. Write the deck with "
                    "every node and element listed in its place."
                )
            if keyword.name == "system":
                scope.system = placement.local_system(keyword)
            elif keyword.name == "node":
                keys = self._add_nodes(keyword, scope)
            elif keyword.name == "element":
                keys = self._add_elements(keyword, scope)
        self.entries.append(Entry(keyword, scope, keys))

    def _add_nodes(self, keyword: Keyword, scope: LabelScope) -> list[int]:
        """Add the nodes of one *NODE in global coordinates, and return their keys."""
        rows = list(keyword.rows)
        x = np.reshape([placement.padded(row[1:], 3) for row in rows], (-1, 3))
        x = placement.rectangular(x, keyword.options.get("system", "R"))
        for origin, axes in (scope.system, scope.position):
            x = origin + x @ axes
        keys = [self._key(row[0], scope) for row in rows]
        for key, place in zip(keys, x.tolist(), strict=True):
            if self.nodes.setdefault(key, place) != place:
                raise hk.InputError(f"the node {self.label(key)} is defined twice.")
        return keys

    def _add_elements(self, keyword: Keyword, scope: LabelScope) -> list[int]:
        """Add the elements of one *ELEMENT, and return their keys."""
        name = "".join(keyword.options["type"].upper().split())
        if "<" in name:  # A <parameter>, which `located_errors` explains.
            raise ValueError(name)
        kind, count = kind_of(name)
        keys = []
        for label, *nodes in rows_of(keyword, kind, count):
            keys.append(key := self._key(label, scope))
            cell = DeckElement(name, kind, [self._key(node, scope) for node in nodes])
            if self.cells.setdefault(key, cell) != cell:
                raise hk.InputError(f"the element {self.label(key)} is defined twice.")
        return keys

    def _key(self, label: str, scope: LabelScope) -> int:
        """Return the key of a label, which may start with the name of an instance."""
        if "." in label:
            scope, label = self.split(label, scope)
        if not 0 <= (number := int(label)) < SPAN:
            raise hk.InputError(f"{label} is not a label.")
        return scope.base + number


def build_deck(keywords: list[Keyword]) -> Deck:
    """Collect the nodes and elements. A part's keywords are applied once for each of its instances.

    In a deck without instances, parts are read where they stand.
    """
    deck = Deck()
    parts: dict[str, list[Keyword]] = {}
    unused: dict[str, str] = {}
    part, scope = None, deck.scopes[0]
    has_instances = any(keyword.name == "instance" for keyword in keywords)
    for keyword in keywords:
        name = keyword.options.get("name", "")
        if keyword.name == "part" and has_instances:
            if name.casefold() in parts:
                raise hk.InputError(f"{keyword.place}: the part {name} is defined twice.")
            part = parts[name.casefold()] = []
            unused[name.casefold()] = name
        elif keyword.name in ("endpart", "endinstance", "assembly"):
            part, scope = None, deck.scopes[0]
            scope.system = placement.GLOBAL
            deck.assembly = name or deck.assembly
        elif keyword.name == "instance":
            source = keyword.options.get("part", "").casefold()
            with keyword.located_errors():
                if source not in parts or {"library", "instance"} & keyword.options.keys():
                    raise hk.InputError(f"the part of the instance {name} is not in this deck.")
                if any(name.casefold() == other.name.casefold() for other in deck.scopes):
                    raise hk.InputError("each instance needs a name of its own.")
                part = None
                scope = LabelScope(name, SPAN * len(deck.scopes), placement.position(keyword))
            deck.scopes.append(scope)
            unused.pop(source, None)
            for part_keyword in parts[source]:
                deck.add(part_keyword, scope)
            scope.system = placement.GLOBAL
        elif part is not None:
            part.append(keyword)
        else:
            deck.add(keyword, scope)
    deck.notes += [f"Left out the part {name}, which has no instance." for name in unused.values()]
    return deck
