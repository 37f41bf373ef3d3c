"""Finding the table in rows of cells: its header, its units, and its numbers by column."""

import warnings
from dataclasses import dataclass, replace

from hyperkrig.errors import InputError
from hyperkrig.experiments import units
from hyperkrig.files.tables import columns, numbers
from hyperkrig.files.tables.cells import Row
from hyperkrig.files.tables.columns import AMOUNTS, DEFORMATIONS, LOADS, Column
from hyperkrig.mechanics.tensors import Array

_TEXTS = ("mode", "axes")
_COMMENTS = ("#", "%", "!", "//")
_NO_VALUE = ("nan", "inf", "-inf", "#n/a", "#div/0!", "#value!", "#num!", "#ref!")


@dataclass(frozen=True)
class NumericColumn:
    """One column."""

    title: str
    column: Column
    values: Array
    """With NaN for empty cells."""


@dataclass(frozen=True)
class DataTable:
    rows: list[int]
    """The number of each row in the file."""
    numbers: list[NumericColumn]
    texts: dict[str, list[str]]
    is_curve: bool


def find_header(rows: list[Row]) -> int | None:
    """The index of the row that names the most known columns above the first numbers under it.

    Titles and notes may come before it, and so may a machine's table of results.
    """
    found = None
    for index, (_, cells) in enumerate(rows[:1000]):
        known = columns.meanings(cells[:1000])
        if len(known) >= 2:
            found = index if found is None else found
            below = (c for _, c in rows[index + 1 : index + 5] if len(c) > max(known))
            if sum(any(numbers.looks_numeric(c[at]) for at in known) for c in below) >= 2:
                return index
    return found


def read_table(
    rows: list[Row], delimiter: str, declared: list[str] | None, label: str
) -> DataTable:
    """The table under the file's own header, or under a declared one."""
    header, above, width = declared, [], None
    if header is None:
        index = find_header(rows)
        if index is None:
            raise InputError(
                "no row names the columns. Add a header such as F11, F12, ..., P33 or "
                "stretch, nominal_stress, or declare the columns with `columns`."
            )
        header, above, rows = rows[index][1], rows[index - 1][1] if index else [], rows[index + 1 :]
        header = _uncommented(header, delimiter)
        width = len(header)
    known = columns.meanings(header)
    numeric = [at for at, column in known.items() if column.name not in _TEXTS]
    names = {column.name for column in known.values()}
    is_curve = not names & {f"{t}11" for t in DEFORMATIONS} and bool(names & {*AMOUNTS})
    titles, body = _body(rows, delimiter, numeric, max(known, default=0) + 1, width, is_curve)
    if declared:
        _check_declared(known, titles, header, label)
    for number, cells in enumerate(titles[-2:]):
        _add_units(known, cells, bool(declared), under=bool(number) or not declared)
    if is_curve and not declared:
        _add_modes(known, above)

    numbered = [number for number, _ in body]
    of_numbers = set(numbered)
    for number, cells in rows:
        if numbered[0] < number < numbered[-1] and number not in of_numbers:
            _check_repeated(known, number, _uncommented(cells, delimiter), bool(declared))
    texts = [[cells[at] for at in numeric] for _, cells in body]
    for k, at in enumerate(numeric):
        if _strip_percent(texts, k, numbered, header[at]):
            known[at] = replace(known[at], unit="%")
    values = numbers.parse(texts, numbered, [header[at] for at in numeric], delimiter)
    return DataTable(
        numbered,
        [
            NumericColumn(header[at], known[at], own)
            for at, own in zip(numeric, values.T, strict=True)
        ],
        {c.name: [cells[at] for _, cells in body] for at, c in known.items() if c.name in _TEXTS},
        is_curve,
    )


def _uncommented(cells: list[str], delimiter: str) -> list[str]:
    return cells[1:] if cells[0] in _COMMENTS and delimiter == " " and len(cells) > 2 else cells


def _body(
    rows: list[Row],
    delimiter: str,
    numeric: list[int],
    needed: int,
    width: int | None,
    padded: bool,
) -> tuple[list[list[str]], list[Row]]:
    """The rows of text before the numbers, and the rows of numbers.

    Curves may be `padded`: a column that has ended may go on with NaN or infinity.
    """
    titles: list[list[str]] = []
    body: list[Row] = []
    for number, cells in rows:
        picked = [cells[at] if at < len(cells) else "" for at in numeric]
        count = sum(numbers.looks_numeric(c) or c.lower() in _NO_VALUE for c in picked[:12])
        comment = cells[0].startswith(_COMMENTS) and cells[0].lower() not in _NO_VALUE
        title = not body and width is None and 2 * count < len(picked[:12])
        # A unit of "1" is the one number that a row of units may hold.
        if count == 0 or comment or title or (not body and _are_units(picked)):
            titles += [] if body else [_uncommented(cells, delimiter) if cells[0] != "%" else cells]
            continue
        width = width or len(cells)
        short = min(numeric) + 2 if padded and delimiter != " " and len(numeric) > 3 else needed
        if delimiter and _is_ragged(cells, delimiter, short, width):
            raise InputError(
                f"row {number} has {len(cells)} cells where {max(width, needed)} are expected. "
                "Complete it, or check its delimiters and decimal marks."
            )
        body.append((number, cells + [""] * (needed - len(cells))))
    if not body:
        raise InputError("there are no rows of numbers.")
    for at in numeric * padded:
        for _, cells in reversed(body):
            if cells[at].lower() not in ("", "-", "--", *_NO_VALUE):
                break
            cells[at] = ""
    return titles, body


def _are_units(cells: list[str]) -> bool:
    spelled = [units.standard(cell) for cell in cells]
    return all(map(units.is_known, spelled)) and any(spelled)


def _is_ragged(cells: list[str], delimiter: str, needed: int, width: int) -> bool:
    """Whether cells may have slid into other columns. Spaces leave no trace of an empty one."""
    return len(cells) < (max(width, needed) if delimiter == " " else needed) or any(cells[width:])


def _add_units(known: dict[int, Column], cells: list[str], named: bool, under: bool) -> None:
    """From a row of units, which may be `under` names; or from the names, if others were declared."""
    own = {at: cells[at] for at in known if at < len(cells) and known[at].name not in _TEXTS}
    bare = {at: units.standard(cell) for at, cell in own.items()}
    like = [units.is_known(bare[at]) or cell[:1] in "([" for at, cell in own.items() if cell]
    is_row_of_units = (all(like) or (any(like) and under)) and not any(
        map(columns.meaning, own.values())
    )
    for at, cell in own.items():
        unit = bare[at] if is_row_of_units else columns.unit_in(cell) if named else ""
        if unit and known[at].unit not in ("", unit):
            raise InputError(
                f"column {at + 1} has two units, {known[at].unit} and {unit}. Remove the wrong one."
            )
        known[at] = replace(known[at], unit=known[at].unit or unit)


def _check_repeated(known: dict[int, Column], row: int, cells: list[str], declared: bool) -> None:
    """A header or a row of units that comes again among the numbers must say what the first did."""
    names = columns.meanings(cells)
    for at, cell in ((at, cells[at]) for at in known if at < len(cells)):
        unit = names[at].unit if at in names else units.standard(cell)
        other_unit = unit and units.is_known(unit) and unit != known[at].unit
        other_name = len(names) > 1 and at in names and names[at].name != known[at].name
        if other_unit or (other_name and not declared):
            raise InputError(
                f"row {row} changes column {at + 1} to {cell[:40]!r}. Give the rows from there a "
                "file of their own."
            )


def _add_modes(known: dict[int, Column], above: list[str]) -> None:
    """From titles that stand over tests side by side, each over its first column."""
    titled = {at: columns.mode_in(cell) for at, cell in enumerate(above) if cell}
    if sum(map(bool, titled.values())) > 1:
        for at, column in known.items():
            over = max((start for start in titled if start <= at), default=None)
            known[at] = replace(column, mode=column.mode or ("" if over is None else titled[over]))
            known[at] = columns.under("" if over is None else above[over], known[at])


def _check_declared(
    known: dict[int, Column], titles: list[list[str]], header: list[str], label: str
) -> None:
    """What is declared holds. But the file's own names may know the sign, or show a slip."""
    vague = {"stress": LOADS[:2], "strain": AMOUNTS[1:5], "P11": LOADS[:1], "cauchy11": LOADS[1:2]}
    for cells in titles[-2:]:
        for at, own in columns.meanings(cells).items():
            if at in known and known[at].is_curve and (own.is_curve or own.name in vague):
                known[at] = replace(known[at], compressive=known[at].compressive or own.compressive)
                if (
                    known[at].name not in (own.name, *vague.get(own.name, ()))
                    and known[at].name not in vague
                ):
                    warnings.warn(
                        f"{label}: read the column {cells[at]!r} as {header[at]}, as declared.",
                        stacklevel=5,
                    )


def _strip_percent(texts: list[list[str]], k: int, rows: list[int], title: str) -> bool:
    """Whether the cells of column k end in %, which they then lose."""
    if not any(row[k].endswith("%") for row in texts):
        return False
    for number, row in zip(rows, texts, strict=True):
        if not row[k].endswith("%") and row[k].strip("0.,"):
            raise InputError(
                f"row {number}, column {title}: {row[k][:40]!r} is no percentage, though other "
                "cells are. Format them alike."
            )
        row[k] = row[k].removesuffix("%").strip()
    return True
