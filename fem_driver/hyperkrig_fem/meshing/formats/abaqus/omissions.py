"""What a deck has besides the mesh: refused if the body would differ without it, or else noted."""

from collections import Counter
from collections.abc import Iterator

import hyperkrig as hk
from hyperkrig_fem.meshing.formats.abaqus.deck import Deck, LabelScope
from hyperkrig_fem.meshing.formats.abaqus.keywords import CONSTRAINTS, Keyword, number
from hyperkrig_fem.meshing.formats.abaqus.sets import DeckSets

_READ = (
    "node element nset elset surface system part endassembly heading preprint end endstep"
).split()
"""The keywords that need no note, because they are read or mean nothing to a job."""
_THEORIES = {
    "CPEG": "generalised plane strain, whose strain out of the plane is not modelled",
    "CGAX": "axisymmetry with twist, which is not modelled",
    "CAX": "axisymmetry",
}
"""What the element types with each prefix assume. The case's analysis kind overrides it."""


def omissions(deck: Deck, sets: DeckSets, dimension: int) -> Iterator[str]:
    """Yield a note on each thing that is left out, and raise for constraints within the body."""
    types = Counter(cell.type for cell in deck.cells.values() if not sets.is_solid(cell))
    left_out = ", ".join(f"{count} {name}" for name, count in types.items())
    if types and not any(cell.kind for cell in deck.cells.values()):
        raise hk.InputError(f"it has no solid elements, only {left_out}.")
    if types:
        yield f"Left out elements that are not solids, with any stiffness or mass: {left_out}."
    for name in sorted({cell.type for cell in deck.cells.values()}):
        for start, theory in _THEORIES.items():
            if name.startswith(start):
                yield f"{name} elements are for {theory}. Only [analysis] kind counts."

    body = {node for cell in deck.cells.values() if sets.is_solid(cell) for node in cell.nodes}
    unread: dict[str, None] = {}
    for keyword, scope, _ in deck.entries:
        with keyword.located_errors():
            if keyword.name in CONSTRAINTS and _constrains_body(keyword, scope, deck, sets, body):
                raise hk.InputError(
                    f"{keyword.spelling} joins or stiffens the body, and cannot be honoured. Merge "
                    "the parts' nodes, or take it out of the deck if the job is right without it."
                )
        if keyword.name == "solidsection" and dimension == 2:
            for thickness in (row[0] for row in keyword.rows if row[0] and not _is_one(row[0])):
                yield f"A section's thickness of {thickness} is not read. Set [analysis] thickness."
        if "coupling" in keyword.name:
            yield (
                f"Left out {keyword.spelling}: its faces are free to deform, and do not follow "
                "a reference point."
            )
        elif keyword.name and keyword.name not in _READ:
            unread[keyword.spelling] = None
    if unread:
        yield f"Only the mesh and its sets are read. Left out {', '.join(unread)}."


def _is_one(text: str) -> bool:
    try:
        return number(text) == 1
    except ValueError:
        return False


def _constrains_body(
    keyword: Keyword, scope: LabelScope, deck: Deck, sets: DeckSets, body: set[int]
) -> bool:
    """Return whether a constraint acts between nodes of the body, or might, as its sets are unresolved."""
    options, rows = keyword.options, list(keyword.rows)
    if keyword.name == "embeddedelement":
        return True
    if keyword.name == "tie":
        tied = [sets.find("surface", name, scope) for row in rows for name in row[:2]]
        on_body = [bool(s.faces or s.keys & body or not s.name) for s in tied]
        return sum(on_body) > 1
    if keyword.name == "rigidbody":
        items = [options[key] for key in ("nset", "pinnset", "tienset") if key in options]
        if "elset" in options:
            elements = sets.find("elset", options["elset"], scope)
            nodes = {node for key in elements.keys for node in deck.cells[key].nodes}
            if elements.flaw or nodes & body:
                return True
    elif keyword.name == "equation":
        items = [item for row in rows if len(row) > 1 for item in row[::3]]
    else:
        items = [item for row in rows for item in row[1:]]
    found = [sets.find("nset", item, scope) for item in items if item]
    return any(s.flaw for s in found) or len(body & set().union(*(s.keys for s in found))) > 1
