"""Finding the columns' units in the rows of text around a table's header."""

import re
from dataclasses import replace

from hyperkrig.errors import InputError
from hyperkrig.experiments import units
from hyperkrig.files.notices import warn
from hyperkrig.files.tables import columns, times
from hyperkrig.files.tables.columns import AMOUNTS, LOADS, TEXTS, ColumnMeaning
from hyperkrig.files.tables.numbers import looks_numeric

_PREFIX = re.compile(r"(?i)^(?:#|//|!)?\s*(?:units?\s*[:=])?\s*")
"""What may stand before the first cell of a row of units."""


def are_units(cells: list[str]) -> bool:
    """Return whether all cells are known units, and at least one has a dimension or a scale."""
    spelled = [units.standard(cell) for cell in cells]
    return all(map(units.is_known, spelled)) and any(spelled)


def add_units(
    known: dict[int, ColumnMeaning],
    near: list[list[str]],
    far: list[list[str]],
    declared: bool,
    label: str,
) -> list[list[str]]:
    """Add to `known` the units in rows of text, and return those rows that hold nothing but units.

    Args:
        known: The known columns by position, with the units in their names.
        near: The one or two rows just above the numbers, apart from the header that gave `known`.
            One is a row of units if all its cells look like units, or if any does and it stands
            below the names.
        far: Other rows, such as those above the header. They may be notes, so they serve only if
            every unit suits its column, and only for columns that have no other.
        declared: Whether the user declared the columns. The units in the file's own titles are
            then taken too, and a declared unit replaces one that is not known.
        label: The file's name, for warnings.
    """
    numeric = [at for at, column in known.items() if column.name not in TEXTS]
    near, far = ([[_PREFIX.sub("", row[0]), *row[1:]] for row in rows] for rows in (near, far))
    found, titles = [], []
    for number, cells in enumerate(near):
        texts = [cells[at] for at in numeric if at < len(cells) and cells[at]]
        alike = [units.is_known(units.standard(text)) or text[0] in "([" for text in texts]
        enough = all(alike) or (any(alike) and (number > 0 or not declared))
        if enough and not any(map(columns.parse_title, texts)):
            found.append(cells)
        elif declared:
            titles.append(cells)
    for at in numeric:
        own = [known[at].unit]
        named = [columns.unit_in(cells[at]) for cells in titles if at < len(cells)]
        listed = [units.standard(cells[at]) for cells in found if at < len(cells)]
        unit = _one_unit(at, own * declared, named if declared else own, listed)
        known[at] = replace(known[at], unit=unit)
    for cells in far + titles:
        stated = {at: cells[at] for at in numeric if at < len(cells) and cells[at]}
        lacking = [at for at in numeric if not units.is_known(known[at].unit) or not known[at].unit]
        if lacking and _suit_their_columns(known, stated, any(map(times.is_unit, cells)), label):
            found.append(cells)
            for at in stated.keys() & lacking:
                known[at] = replace(known[at], unit=units.standard(cells[at]) or known[at].unit)
    return found


def _one_unit(at: int, declared: list[str], named: list[str], listed: list[str]) -> str:
    """Return a column's unit from those declared, in its titles and in rows of units.

    A bracket in a title that holds no known unit is a remark, if the unit is given elsewhere.
    """
    if any(declared):
        listed = list(filter(units.is_known, listed))
    if any(declared + listed) or any(unit and units.is_known(unit) for unit in named):
        named = list(filter(units.is_known, named))
    stated = list(dict.fromkeys(filter(None, declared + named + listed)))
    if len(stated) > 1:
        raise InputError(
            f"column {at + 1} has two units, {stated[0]} and {stated[1]}. Remove the wrong one."
        )
    return stated[0] if stated else ""


def _suit_their_columns(
    known: dict[int, ColumnMeaning], cells: dict[int, str], has_time: bool, label: str
) -> bool:
    """Return whether a row's cells are units of their columns. Warn if only some are known units."""
    stated = {at: units.standard(cell) for at, cell in cells.items()}
    unknown = [cells[at] for at, unit in stated.items() if not units.is_known(unit)]
    suited = [_suits(known[at].name, unit) for at, unit in stated.items() if units.is_known(unit)]
    dimensional = any(unit and units.is_known(unit) for unit in stated.values())
    if not all(suited) or any(map(looks_numeric, unknown)):
        return False
    if unknown and dimensional:
        warn(
            label,
            f"took no units from the row with {', '.join(cells.values())}, as {unknown[0]!r} "
            "is no known unit. If they are units, write them in the columns' names.",
        )
    return not unknown and (dimensional or has_time)


def _suits(name: str, unit: str) -> bool:
    """Return whether a known unit can be that of this quantity or tensor component."""
    if name in LOADS or name[:-2] in columns.STRESSES:
        return not unit or unit in units.FORCES or unit in units.STRESSES
    return unit in units.RATIOS or (name in AMOUNTS and unit in units.LENGTHS)
