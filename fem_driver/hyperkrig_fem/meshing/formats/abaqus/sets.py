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
    name: str = ""
    keys: set[int] = field(default_factory=set)
    """Elements in an element set; nodes in a node set, and in a surface of nodes."""
    faces: set[Face] = field(default_factory=set)
    undefined: set[int] = field(default_factory=set)
    flaw: str = ""

    def include(self, other: "DeckSet") -> None:
        self.keys |= other.keys
        self.faces |= other.faces
        self.undefined |= other.undefined
        self.flaw = self.flaw or other.flaw


class DeckSets:
    def __init__(self, deck: Deck, dimension: int) -> None:
        self._deck, self._dimension = deck, dimension
        self.named: dict[tuple[str, int, str], DeckSet] = {}
        """By "nset", "elset" or "surface", by the scope's base, and by the name in lower case."""
        self._defined = {"nset": deck.nodes.keys(), "elset": deck.cells.keys()}
        self._outside = {of for of, keys in self._defined.items() if any(k < SPAN for k in keys)}
        for keyword, scope, keys in deck.entries:
            of = {"node": "nset", "element": "elset"}.get(keyword.name, keyword.name)
            with keyword.located_errors():
                if keyword.name in self._defined:
                    self._new(of, scope, keyword.options[of]).include(self._listed(keyword, scope))
                elif of in self._defined and keyword.options.get(of):
                    self._new(of, scope, keyword.options[of]).keys.update(keys)
        surfaces = [entry for entry in deck.entries if entry.keyword.name == "surface"]
        for keyword, scope, _ in sorted(surfaces, key=lambda e: "combine" in e.keyword.options):
            with keyword.located_errors():
                surface = self._surface(keyword, scope)
                self._new("surface", scope, keyword.options["name"]).include(surface)

    def find(self, of: str, item: str, scope: LabelScope) -> DeckSet:
        """What a label or a name means in a scope."""
        if item.startswith("<"):
            raise ValueError(item)
        if own := self.named.get((of, scope.base, item.casefold())):
            return own
        scope, rest = self._deck.split(item, scope)
        if rest.isdecimal() and of in self._defined:
            key = self._labelled(of, scope).base + int(rest)
            return DeckSet(keys={key}) if key in self._defined[of] else DeckSet(undefined={key})
        only = self._deck.scopes[1:] if len(self._deck.scopes) == 2 else []
        for where in (scope, *only):
            if found := self.named.get((of, where.base, rest.casefold())):
                return found
        return DeckSet(flaw=f"refers to {item}, which is not defined before it.")

    def is_solid(self, cell: DeckElement) -> bool:
        return cell.kind is not None and shape_of(cell.kind)[1] == self._dimension

    def side(self, face: Face) -> tuple[str, list[int]]:
        """A face's kind and its corners."""
        cell = self._deck.cells[face[0]]
        kind, sides = SIDES[shape_of(cell.kind or "")[0]]
        return kind, [cell.nodes[corner] for corner in sides[face[1]]]

    def _new(self, of: str, scope: LabelScope, name: str) -> DeckSet:
        return self.named.setdefault((of, scope.base, name.casefold()), DeckSet(name))

    def _labelled(self, of: str, scope: LabelScope) -> LabelScope:
        """Where an assembly has no labels of its own and one instance, they can only be that one's."""
        scopes = self._deck.scopes
        return scopes[1] if len(scopes) == 2 and of not in self._outside else scope

    def _listed(self, keyword: Keyword, scope: LabelScope) -> DeckSet:
        of, options, members = keyword.name, keyword.options, DeckSet()
        if "instance" in options:
            scope = self._deck.instance(options["instance"])
        if of == "nset" and "elset" in options:
            names = [options["elset"], *(item for row in keyword.rows for item in row)]
            for elements in (self.find("elset", name, scope) for name in names if name):
                cells = [self._deck.cells[key] for key in elements.keys]
                members.include(
                    DeckSet(keys={n for c in cells for n in c.nodes}, flaw=elements.flaw)
                )
                if elements.undefined or not all(cell.kind for cell in cells):
                    members.flaw = "takes its nodes from elements that are left out or not defined."
            return members
        for row in keyword.rows:
            if "generate" in options:
                members.keys |= self._generated(of, row, scope)
            else:
                for item in filter(None, row):
                    members.include(self.find(of, item, scope))
        return members

    def _generated(self, of: str, row: list[str], scope: LabelScope) -> set[int]:
        (scope, start), (_, end) = (self._deck.split(text, scope) for text in (row * 2)[:2])
        first, last, step = int(start), int(end), int(row[2]) if row[2:] else 1
        if len(row) > 3 or last < first or step < 1:
            raise hk.InputError(f"GENERATE needs a first label, a last one and a step, not {row}.")
        base, defined = self._labelled(of, scope).base, self._defined[of]
        keys = range(base + first, base + min(last, SPAN - 1) + 1, step)
        if len(keys) < len(defined):
            return {key for key in keys if key in defined}
        return {key for key in defined if key in keys}

    def _surface(self, keyword: Keyword, scope: LabelScope) -> DeckSet:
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
            everything = [[""] for line in keyword.lines if not line.strip(", \t")]
            for item, side, *_ in ([*row, ""] for row in list(keyword.rows) or everything):
                every = () if item else (k for k, c in self._deck.cells.items() if self.is_solid(c))
                own = {key for key in every if not scope.base or 0 <= key - scope.base < SPAN}
                elements = self.find("elset", item, scope) if item else DeckSet(keys=own)
                surface.include(self._faces(elements, side.upper()))
        else:
            surface.flaw = (
                f"is a surface of TYPE={kind.upper()}, not one of the body's faces. "
                "A rigid surface is an [[obstacle]] of the case."
            )
            self._deck.notes.append(f"Left out the surface {options['name']}, TYPE={kind.upper()}.")
        return surface

    def _combined(self, keyword: Keyword, scope: LabelScope) -> DeckSet:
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
        """One side of these elements; or, without a side, all their free faces."""
        found = DeckSet(flaw=elements.flaw)
        for key in sorted(elements.undefined)[:1]:
            found.flaw = f"is on the element {self._deck.label(key)}, which is not defined."
        for key in sorted(elements.keys):
            cell = self._deck.cells[key]
            if not (count := self._sides(cell)):
                found.flaw = (
                    f"lies on {cell.type} elements, which are left out. Use the solid's faces."
                )
            elif not side:
                faces = ((key, i) for i in range(count))
                found.faces.update(face for face in faces if self._uses[self._corners(face)] == 1)
            elif side[0] in "SE"[: 4 - self._dimension] and side[1:] in list("123456"[:count]):
                found.faces.add((key, int(side[1:]) - 1))
            else:
                found.flaw = f"is on the face {side} of {cell.type} elements, which cannot be used."
        return found

    def _sides(self, cell: DeckElement) -> int:
        shape = shape_of(cell.kind)[0] if cell.kind and self.is_solid(cell) else ""
        return len(SIDES[shape][1]) if shape in SIDES else 0

    def _corners(self, face: Face) -> frozenset[int]:
        return frozenset(self.side(face)[1])

    @cached_property
    def _uses(self) -> Counter[frozenset[int]]:
        cells = self._deck.cells.items()
        return Counter(self._corners((key, i)) for key, c in cells for i in range(self._sides(c)))
