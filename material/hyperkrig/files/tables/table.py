"""Finding the table in rows of cells: its header, its units, and its numbers by column."""

import warnings
from dataclasses import dataclass, replace

from hyperkrig.errors import InputError
from hyperkrig.experiments import units
from hyperkrig.files.tables import columns, numbers, times
from hyperkrig.files.tables.cells import Row
from hyperkrig.files.tables.columns import AMOUNTS, DEFORMATIONS, LOADS, ColumnMeaning
from hyperkrig.mechanics.tensors import Array

_TEXTS = ("mode", "axes")
"""The columns that hold text and not numbers."""
_COMMENTS = ("#", "%", "!", "//")
_NO_VALUE = ("nan", "inf", "-inf", "#n/a", "#div/0!", "#value!", "#num!", "#ref!")
"""What programs and spreadsheets write where a number is missing."""


@dataclass(frozen=True)
class NumericColumn:
    """One column of numbers, with its title as written and the meaning of that title."""

    title: str
    column: ColumnMeaning
    values: Array
    """The numbers, with NaN for empty cells."""
    position: int
    """Its place in the file, from 0."""


@dataclass(frozen=True)
class DataTable:
    """The known columns of a file or sheet."""

    rows: list[int]
    """The number of each row in the file."""
    numbers: list[NumericColumn]
    texts: dict[str, list[str]]
    """The cells of the columns "mode" and "axes", if it has them."""
    is_curve: bool
    """Whether it holds lab curves, and not the components of tensors."""
    times: dict[int, Array]
    """Its columns of time in seconds, by their place in the file."""


def find_header(rows: list[Row]) -> int | None:
    """Return the index of the header, or None if no row names at least two known columns.

    It is the first such row with numbers in two of the four rows below it, or failing that the
    first such row. So titles, notes and a machine's summary of results may come before it.
    """
    found = None
    for index, (_, cells) in enumerate(rows[:1000]):
        known = columns.parse_header(cells[:1000])
        if len(known) >= 2:
            found = index if found is None else found
            below = (c for _, c in rows[index + 1 : index + 5] if len(c) > max(known))
            if sum(any(numbers.looks_numeric(c[at]) for at in known) for c in below) >= 2:
                return index
    return found


def read_table(
    rows: list[Row], delimiter: str, declared: list[str] | None, label: str
) -> DataTable:
    """Return the table under the file's own header, or under the `declared` one.

    `delimiter` is "" for a spreadsheet, and `label` names the file in warnings.
    """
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
    known = columns.parse_header(header)
    numeric = [at for at, column in known.items() if column.name not in _TEXTS]
    names = {column.name for column in known.values()}
    is_curve = not names & {f"{t}11" for t in DEFORMATIONS} and bool(names & {*AMOUNTS})
    titles, body = _body(rows, delimiter, numeric, max(known, default=0) + 1, width, is_curve)
    if declared:
        _check_declared(known, titles, header, label)
    for number, cells in enumerate(titles[-2:]):
        _add_units(known, cells, bool(declared), below_names=bool(number) or not declared)
    if is_curve and not declared:
        _add_modes(known, above)

    row_numbers = [number for number, _ in body]
    in_body = set(row_numbers)
    for number, cells in rows:
        if row_numbers[0] < number < row_numbers[-1] and number not in in_body:
            _check_repeated(known, number, _uncommented(cells, delimiter), bool(declared))
    texts = [[cells[at] for at in numeric] for _, cells in body]
    for k, at in enumerate(numeric):
        if _strip_percent(texts, k, row_numbers, header[at]):
            known[at] = replace(known[at], unit="%")
    values = numbers.parse(texts, row_numbers, [header[at] for at in numeric], delimiter)
    parsed = [
        NumericColumn(header[at], known[at], values[:, k], at) for k, at in enumerate(numeric)
    ]
    words = {
        c.name: [cells[at] for _, cells in body] for at, c in known.items() if c.name in _TEXTS
    }
    clocks = {}
    for at in (at for at, title in enumerate(header) if times.is_time(title)):
        below = [cells[at] for cells in titles[-2:] if at < len(cells)]
        said = [
            text
            for text in below
            if not declared or times.is_time(text) or len(text) < 6 or text[0] in "(["
        ]
        column = [cells[at] if at < len(cells) else "" for _, cells in body]
        if (found := times.seconds([header[at], *said], column, texts, delimiter)) is not None:
            clocks[at] = found
    return DataTable(row_numbers, parsed, words, is_curve, clocks)


def _uncommented(cells: list[str], delimiter: str) -> list[str]:
    """Drop the comment sign before a header, which white space would make a column of its own."""
    return cells[1:] if cells[0] in _COMMENTS and delimiter == " " and len(cells) > 2 else cells


def _body(
    rows: list[Row],
    delimiter: str,
    numeric: list[int],
    needed: int,
    width: int | None,
    padded: bool,
) -> tuple[list[list[str]], list[Row]]:
    """Return the rows of text before the numbers, and the rows of numbers.

    Args:
        rows: The rows below the header, or all rows if the columns were declared.
        delimiter: The file's delimiter, or "" for a spreadsheet.
        numeric: The positions of the known numeric columns.
        needed: The number of cells that reaches the last known column. Shorter rows are filled up.
        width: The header's number of cells, or None to take that of the first row of numbers.
        padded: Whether a column may end early, as those of curves side by side do. Any NaN,
            infinity or dash after its end is blanked.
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
            if not body:  # A leading % may be a unit, so it stays.
                titles.append(cells if cells[0] == "%" else _uncommented(cells, delimiter))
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
    for at in numeric if padded else []:
        for _, cells in reversed(body):
            if cells[at].lower() not in ("", "-", "--", *_NO_VALUE):
                break
            cells[at] = ""
    return titles, body


def _are_units(cells: list[str]) -> bool:
    """Return whether all cells are known units, and at least one has a dimension or a scale."""
    spelled = [units.standard(cell) for cell in cells]
    return all(map(units.is_known, spelled)) and any(spelled)


def _is_ragged(cells: list[str], delimiter: str, needed: int, width: int) -> bool:
    """Return whether cells may have slid into other columns. White space does not show an empty cell."""
    return len(cells) < (max(width, needed) if delimiter == " " else needed) or any(cells[width:])


def _add_units(
    known: dict[int, ColumnMeaning], cells: list[str], declared: bool, below_names: bool
) -> None:
    """Add to `known` the units in one row of text above the numbers.

    The row counts as a row of units if all its cells look like units, or if any does and the row is
    `below_names`. Otherwise, if the columns were `declared`, it may be the file's own header, and
    the units in its titles are taken.
    """
    texts = {at: cells[at] for at in known if at < len(cells) and known[at].name not in _TEXTS}
    bare = {at: units.standard(cell) for at, cell in texts.items()}
    looks_like_unit = [
        units.is_known(bare[at]) or cell[:1] in "([" for at, cell in texts.items() if cell
    ]
    enough = all(looks_like_unit) or (any(looks_like_unit) and below_names)
    is_row_of_units = enough and not any(map(columns.parse_title, texts.values()))
    for at, cell in texts.items():
        unit = bare[at] if is_row_of_units else columns.unit_in(cell) if declared else ""
        if unit and known[at].unit not in ("", unit):
            raise InputError(
                f"column {at + 1} has two units, {known[at].unit} and {unit}. Remove the wrong one."
            )
        known[at] = replace(known[at], unit=known[at].unit or unit)


def _check_repeated(
    known: dict[int, ColumnMeaning], row: int, cells: list[str], declared: bool
) -> None:
    """Refuse a header or a row of units among the numbers that contradicts the first one."""
    names = columns.parse_header(cells)
    for at, cell in ((at, cells[at]) for at in known if at < len(cells)):
        unit = names[at].unit if at in names else units.standard(cell)
        other_unit = unit and units.is_known(unit) and unit != known[at].unit
        other_name = len(names) > 1 and at in names and names[at].name != known[at].name
        if other_unit or (other_name and not declared):
            raise InputError(
                f"row {row} changes column {at + 1} to {cell[:40]!r}. Give the rows from there a "
                "file of their own."
            )


def _add_modes(known: dict[int, ColumnMeaning], above: list[str]) -> None:
    """Add to `known` the modes named in the row above the header, each over its test's first column."""
    titled = {at: columns.mode_in(cell) for at, cell in enumerate(above) if cell}
    if sum(map(bool, titled.values())) > 1:
        for at, column in known.items():
            over = max((start for start in titled if start <= at), default=None)
            known[at] = replace(column, mode=column.mode or ("" if over is None else titled[over]))
            known[at] = columns.signed_by_title("" if over is None else above[over], known[at])


def _check_declared(
    known: dict[int, ColumnMeaning], titles: list[list[str]], header: list[str], label: str
) -> None:
    """Compare the declared columns with the file's own titles.

    The declaration holds, but a title that says "compressive" sets the sign, and one that names
    another quantity gets a warning. `vague` lists what a less specific title is compatible with.
    """
    vague = {"stress": LOADS[:2], "strain": AMOUNTS[1:5], "P11": LOADS[:1], "cauchy11": LOADS[1:2]}
    for cells in titles[-2:]:
        for at, titled in columns.parse_header(cells).items():
            if at in known and known[at].is_curve and (titled.is_curve or titled.name in vague):
                if titled.compressive:
                    known[at] = replace(known[at], compressive=True)
                if known[at].name not in (titled.name, *vague.get(titled.name, ()), *vague):
                    warnings.warn(
                        f"{label}: read the column {cells[at]!r} as {header[at]}, as declared.",
                        stacklevel=5,
                    )


def _strip_percent(texts: list[list[str]], k: int, rows: list[int], title: str) -> bool:
    """Remove the % from the cells of column k, and return whether they had one. Zeros need none."""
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
