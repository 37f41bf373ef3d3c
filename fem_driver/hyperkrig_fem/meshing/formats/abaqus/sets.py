"""The node sets, element sets and surfaces of a deck."""

from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property

import hyperkrig as hk
from hyperkrig_fem.meshing.formats.abaqus.deck import SPAN, Deck, DeckElement, LabelScope
from hyperkrig_fem.meshing.formats.abaqus.keywords import Keyword
from hyperkrig_fem.meshing.shapes import SIDES, shape_of

type Face = tuple[int, int]
"""An element's key, and its side counted from 0."""


@dataclass
class DeckSet:
    """A node set, an element set or a surface."""

    name: str = ""
    keys: set[int] = field(default_factory=set)
    """The elements of an element set, or the nodes of a node set or of a surface of nodes."""
    faces: set[Face] = field(default_factory=set)
    undefined: set[int] = field(default_factory=set)
    """The keys that it lists but the deck does not define."""
    flaw: str = ""
    """Why it cannot be used, or "". See `Members.flaw`."""

    def include(self, other: "DeckSet") -> None:
        self.keys |= other.keys
        self.faces |= other.faces
        self.undefined |= other.undefined
        self.flaw = self.flaw or other.flaw


class DeckSets:
    """All the sets of a deck. A `set_type` is "nset", "elset" or "surface"."""

    def __init__(self, deck: Deck, dimension: int) -> None:
        self._deck, self._dimension = deck, dimension
        self.named: dict[tuple[str, int, str], DeckSet] = {}
        """The sets by their type, their scope's base, and their name in lower case."""
        self._defined = {"nset": deck.nodes.keys(), "elset": deck.cells.keys()}
        self._has_outer_labels = {
            set_type for set_type, keys in self._defined.items() if any(k < SPAN for k in keys)
        }
        for keyword, scope, keys in deck.entries:
            set_type = {"node": "nset", "element": "elset"}.get(keyword.name, keyword.name)
            with keyword.located_errors():
                if keyword.name in self._defined:
                    named = self._get_or_create(set_type, scope, keyword.options[set_type])
                    named.include(self._listed(keyword, scope))
                elif set_type in self._defined and keyword.options.get(set_type):
                    named = self._get_or_create(set_type, scope, keyword.options[set_type])
                    named.keys.update(keys)
        surfaces = [entry for entry in deck.entries if entry.keyword.name == "surface"]
        for keyword, scope, _ in sorted(surfaces, key=lambda e: "combine" in e.keyword.options):
            with keyword.located_errors():
                surface = self._surface(keyword, scope)
                self._get_or_create("surface", scope, keyword.options["name"]).include(surface)

    def find(self, set_type: str, item: str, scope: LabelScope) -> DeckSet:
        """Return the set that a label or a name means in a scope. An unknown name gives a set with a flaw."""
        if item.startswith("<"):  # A <parameter>, which `located_errors` explains.
            raise ValueError(item)
        if local := self.named.get((set_type, scope.base, item.casefold())):
            return local
        scope, rest = self._deck.split(item, scope)
        if rest.isdecimal() and set_type in self._defined:
            key = self._scope_of_labels(set_type, scope).base + int(rest)
            is_defined = key in self._defined[set_type]
            return DeckSet(keys={key}) if is_defined else DeckSet(undefined={key})
        only = self._deck.scopes[1:] if len(self._deck.scopes) == 2 else []
        for where in (scope, *only):
            if found := self.named.get((set_type, where.base, rest.casefold())):
                return found
        return DeckSet(flaw=f"refers to {item}, which is not defined before it.")

    def is_solid(self, cell: DeckElement) -> bool:
        """Return whether an element has the dimension of the analysis, and so belongs to the body."""
        return cell.kind is not None and shape_of(cell.kind)[1] == self._dimension

    def side(self, face: Face) -> tuple[str, list[int]]:
        """Return a face's kind, and the keys of its corners."""
        cell = self._deck.cells[face[0]]
        kind, sides = SIDES[shape_of(cell.kind or "")[0]]
        return kind, [cell.nodes[corner] for corner in sides[face[1]]]

    def _get_or_create(self, set_type: str, scope: LabelScope, name: str) -> DeckSet:
        return self.named.setdefault((set_type, scope.base, name.casefold()), DeckSet(name))

    def _scope_of_labels(self, set_type: str, scope: LabelScope) -> LabelScope:
        """Return the scope of bare labels: the only instance, if no labels are defined outside it."""
        scopes = self._deck.scopes
        return scopes[1] if len(scopes) == 2 and set_type not in self._has_outer_labels else scope

    def _listed(self, keyword: Keyword, scope: LabelScope) -> DeckSet:
        """Return the members that one *NSET or *ELSET lists."""
        set_type, options, members = keyword.name, keyword.options, DeckSet()
        if "instance" in options:
            scope = self._deck.instance(options["instance"])
        if set_type == "nset" and "elset" in options:
            names = [options["elset"], *(item for row in keyword.rows for item in row)]
            for elements in (self.find("elset", name, scope) for name in names if name):
                cells = [self._deck.cells[key] for key in elements.keys]
                nodes = {node for cell in cells for node in cell.nodes}
                members.include(DeckSet(keys=nodes, flaw=elements.flaw))
                if elements.undefined or not all(cell.kind for cell in cells):
                    members.flaw = "takes its nodes from elements that are left out or not defined."
            return members
        for row in keyword.rows:
            if "generate" in options:
                members.keys |= self._generated(set_type, row, scope)
            else:
                for item in filter(None, row):
                    members.include(self.find(set_type, item, scope))
        return members

    def _generated(self, set_type: str, row: list[str], scope: LabelScope) -> set[int]:
        """Return the defined keys in a line of GENERATE: first label, last label, and step."""
        (scope, start), (_, end) = (self._deck.split(text, scope) for text in (row * 2)[:2])
        first, last, step = int(start), int(end), int(row[2]) if row[2:] else 1
        if len(row) > 3 or last < first or step < 1:
            raise hk.InputError(f"GENERATE needs a first label, a last one and a step, not {row}.")
        base, defined = self._scope_of_labels(set_type, scope).base, self._defined[set_type]
        keys = range(base + first, base + min(last, SPAN - 1) + 1, step)
        if len(keys) < len(defined):
            return {key for key in keys if key in defined}
        return {key for key in defined if key in keys}

    def _surface(self, keyword: Keyword, scope: LabelScope) -> DeckSet:
        """Return the faces or nodes of one *SURFACE."""
        options, surface = keyword.options, DeckSet()
        kind = options.get("type", "element").lower()
        if "crop" in options:
            return DeckSet(flaw="is a cropped surface (CROP), which is not read. List its faces.")
        if "combine" in options:
            return self._combined(keyword, scope)
        if "node".startswith(kind):
            for row in keyword.rows:
                surface.include(self.find("nset", row[0], scope))
        elif "element".startswith(kind):
            # A blank in place of the element set means all the solids of the scope.
            blank = [[""] for line in keyword.lines if not line.strip(", \t")]
            for item, side, *_ in ([*row, ""] for row in list(keyword.rows) or blank):
                elements = self.find("elset", item, scope) if item else self._solids(scope)
                surface.include(self._faces(elements, side.upper()))
        else:
            surface.flaw = (
                f"is a surface of TYPE={kind.upper()}, not one of the body's faces. "
                "A rigid surface is an [[obstacle]] of the case."
            )
            self._deck.notes.append(f"Left out the surface {options['name']}, TYPE={kind.upper()}.")
        return surface

    def _solids(self, scope: LabelScope) -> DeckSet:
        """Return the solid elements of an instance or, in the outer scope, of the whole deck."""
        solids = (key for key, cell in self._deck.cells.items() if self.is_solid(cell))
        return DeckSet(keys={k for k in solids if not scope.base or 0 <= k - scope.base < SPAN})

    def _combined(self, keyword: Keyword, scope: LabelScope) -> DeckSet:
        """Return the union, intersection or difference of surfaces that *SURFACE, COMBINE asks for."""
        how = keyword.options["combine"].lower()
        parts = [self.find("surface", name, scope) for row in keyword.rows for name in row if name]
        surface = DeckSet()
        for part in parts:
            surface.include(part)
        if surface.keys and surface.faces:
            surface.flaw = "combines surfaces of nodes with surfaces of faces."
        if "union".startswith(how):
            return surface
        one, other = parts
        if "intersection".startswith(how):
            surface.keys, surface.faces = one.keys & other.keys, one.faces & other.faces
        elif "difference".startswith(how):
            surface.keys, surface.faces = one.keys - other.keys, one.faces - other.faces
        else:
            raise hk.InputError(f"COMBINE={how.upper()} is unknown.")
        return surface

    def _faces(self, elements: DeckSet, side: str) -> DeckSet:
        """Return one side of these elements, such as "S2"; or, without a side, all their free faces."""
        found = DeckSet(flaw=elements.flaw)
        prefixes = ("S", "E") if self._dimension == 2 else ("S",)
        if elements.undefined:
            label = self._deck.label(min(elements.undefined))
            found.flaw = f"is on the element {label}, which is not defined."
        for key in sorted(elements.keys):
            cell = self._deck.cells[key]
            if not (count := self._side_count(cell)):
                found.flaw = (
                    f"lies on {cell.type} elements, which are left out. Use the solid's faces."
                )
            elif not side:
                faces = ((key, i) for i in range(count))
                found.faces.update(f for f in faces if self._cells_per_face[self._corners(f)] == 1)
            elif side[0] in prefixes and side[1:] in list("123456"[:count]):
                found.faces.add((key, int(side[1:]) - 1))
            else:
                found.flaw = f"is on the face {side} of {cell.type} elements, which cannot be used."
        return found

    def _side_count(self, cell: DeckElement) -> int:
        """Return an element's number of sides, or 0 if it is not a solid of a supported shape."""
        shape = shape_of(cell.kind)[0] if cell.kind and self.is_solid(cell) else ""
        return len(SIDES[shape][1]) if shape in SIDES else 0

    def _corners(self, face: Face) -> frozenset[int]:
        return frozenset(self.side(face)[1])

    @cached_property
    def _cells_per_face(self) -> Counter[frozenset[int]]:
        """How many solid elements share each face, by its corners. A free face has one."""
        cells = self._deck.cells.items()
        faces = ((key, i) for key, cell in cells for i in range(self._side_count(cell)))
        return Counter(map(self._corners, faces))
