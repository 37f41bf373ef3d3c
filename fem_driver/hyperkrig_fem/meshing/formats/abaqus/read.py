"""Converting a deck to `Elements`."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

import hyperkrig as hk
from hyperkrig_fem.meshing.elements import Block, Elements, Group, Members
from hyperkrig_fem.meshing.formats.abaqus.deck import SPAN, Deck, build_deck
from hyperkrig_fem.meshing.formats.abaqus.element_types import ordered_27_node_bricks
from hyperkrig_fem.meshing.formats.abaqus.keywords import read_keywords
from hyperkrig_fem.meshing.formats.abaqus.omissions import omissions
from hyperkrig_fem.meshing.formats.abaqus.sets import DeckSet, DeckSets
from hyperkrig_fem.runtime.arrays import Labels


def read_abaqus(path: Path, dimension: int) -> Elements:
    """Read a deck's elements, with its sets and surfaces as groups.

    An instance's set is called "Instance.name", and also by its bare name where that is
    unambiguous.
    """
    keywords, files = read_keywords(path)
    deck = build_deck(keywords)
    sets = DeckSets(deck, dimension)
    points = np.reshape(list(deck.nodes.values()), (-1, 3))
    notes = [*deck.notes, *omissions(deck, sets, dimension)]
    elements = Elements(points, notes=notes, files=files, label=deck.label)
    arrays = _Indexer(deck, sets)
    for kind, nodes in arrays.cells(deck.cells):
        labels = np.array([key for key, cell in deck.cells.items() if cell.kind == kind])
        nodes = ordered_27_node_bricks(nodes, points) if kind == "hexahedron27" else nodes
        elements.blocks.append(Block(kind, nodes, labels))

    groups: dict[tuple[int, str], Group] = defaultdict(Group)
    spellings: dict[str, str] = {}
    for (set_type, base, name), found in sets.named.items():
        spellings.setdefault(name, found.name)
        members = arrays.members(set_type, found)
        if set_type == "nset":
            groups[base, name].nodes = members
        elif set_type == "elset":
            groups[base, name].elements = members
        else:
            groups[base, name].surface = members
        if found.undefined and not members.flaw:
            elements.notes.append(
                f"The set {found.name!r} is used without its {len(found.undefined)} label(s) that "
                f"are not defined, such as {deck.label(min(found.undefined))}."
            )
    owners: dict[str, dict[str, Group]] = defaultdict(dict)
    for (base, name), group in groups.items():
        if base:
            full = f"{deck.scopes[base // SPAN].name}.{spellings[name]}"
            elements.groups[full] = owners[name][full] = group
    for name, spelling in spellings.items():
        outer = groups.get((0, name))
        elements.groups[spelling] = _unqualified_group(outer, owners[name], dimension)
        if (0, name) in groups and owners[name]:
            elements.notes.append(
                f"{spelling!r} means the assembly's set; a part's is {next(iter(owners[name]))!r}."
            )
    return elements


def _unqualified_group(
    assembly: Group | None, instances: dict[str, Group], dimension: int
) -> Group:
    """Return what a name without an instance means: the assembly's set, or else the only instance's."""
    only = next(iter(instances.values())) if len(instances) == 1 else None
    if assembly and not assembly.elements and only and only.elements:
        # A material's region can only mean these cells.
        all_cells = only.elements.dims == {dimension}
        return replace(assembly, elements=only.elements if all_cells else None)
    unclear = Members(flaw=f"is in several instances. Write {' or '.join(map(repr, instances))}.")
    return assembly or only or Group(unclear, unclear, unclear)


class _Indexer:
    """Converts a deck's keys of nodes to indices into its points."""

    def __init__(self, deck: Deck, sets: DeckSets) -> None:
        self._deck, self._sets = deck, sets
        self._rows = {key: row for row, key in enumerate(deck.nodes)}

    def cells(self, keys: Iterable[int]) -> list[tuple[str, Labels]]:
        """Return these elements as blocks of a kind and its nodes, without those that have no kind."""
        cells = (self._deck.cells[key] for key in keys)
        return self._parts((cell.kind, cell.nodes) for cell in cells if cell.kind)

    def members(self, set_type: str, found: DeckSet) -> Members:
        """Return what an element set, a node set or a surface holds."""
        keys = sorted(found.keys)
        if set_type == "elset":
            members = Members(self.cells(keys), flaw=found.flaw, whole=True)
            others = {c.type for key in keys if not (c := self._deck.cells[key]).kind}
            if others and not any(self._sets.is_solid(self._deck.cells[key]) for key in keys):
                members.flaw = f"has {', '.join(sorted(others))} elements, which are left out."
        else:
            faces = self._parts(map(self._sets.side, sorted(found.faces)))
            members = Members(faces, np.array(self._nodes(keys), dtype=np.int64), found.flaw)
        if found.undefined and not keys and not members.flaw:
            members.flaw = "has only labels that are not defined. Does it lack INSTANCE=?"
        return members

    def _parts(self, items: Iterable[tuple[str, list[int]]]) -> list[tuple[str, Labels]]:
        """Gather pairs of a kind and its node keys into one block for each kind."""
        kinds = defaultdict(list)
        for kind, nodes in items:
            kinds[kind].append(self._nodes(nodes))
        return [(kind, np.array(rows)) for kind, rows in kinds.items()]

    def _nodes(self, keys: list[int]) -> list[int]:
        """Return the index of each node, or raise if one is not defined."""
        try:
            return [self._rows[key] for key in keys]
        except KeyError as error:
            label = self._deck.label(error.args[0])
            raise hk.InputError(f"an element has the node {label}, which is not defined.") from None
