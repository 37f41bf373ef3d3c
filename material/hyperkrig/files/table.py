"""Finding the table in rows of cells: its header, and its numbers by column."""

import re
from dataclasses import dataclass

from hyperkrig.errors import InputError
from hyperkrig.files import columns, numbers
from hyperkrig.files.cells import Row
from hyperkrig.tensors import Array

_UNIT = re.compile(r"[(\[]?(%|-|[kmg]?pa|[pk]si|n/mm[2²]|m?m/m?m)?[)\]]?", re.I)
_TEXTS = ("mode", "axes")
_COMMENTS = ("#", "%", "!", "//")
_NO_VALUE = ("nan", "inf", "-inf", "#n/a", "#div/0!", "#value!", "#num!", "#ref!")


@dataclass(frozen=True)
class Table:
    rows: list[int]
    """The number of each row in the file."""
    values: dict[str, Array]
    """By standard name, with NaN for empty cells."""
    texts: dict[str, list[str]]
    units: dict[str, str]


def find_header(rows: list[Row]) -> int | None:
    """The index of the first row that names two known columns. Titles may come before it."""
    for index, (_, cells) in enumerate(rows[:1000]):
        if sum(columns.meaning(cell)[0] is not None for cell in cells[:1000]) >= 2:
            return index
    return None


def read_table(rows: list[Row], delimiter: str, header: list[str] | None) -> Table:
    """The table under the file's own header, or under a declared one."""
    width = None
    if header is None:
        index = find_header(rows)
        if index is None:
            raise InputError(
                "no row names the columns. Add a header such as F11, F12, ..., P33 or "
                "stretch, nominal_stress, or declare the columns with `columns`."
            )
        header, rows = rows[index][1], rows[index + 1 :]
        header = header[1:] if header[0] in _COMMENTS and delimiter == " " else header
        width = len(header)
    located = columns.locate(header)
    numeric = {name: at for name, at in located.items() if name not in _TEXTS}
    units = {name: columns.meaning(header[at])[1] for name, at in numeric.items()}
    needed = max(located.values(), default=0) + 1
    body: list[Row] = []
    for number, cells in rows:
        picked = [cells[at] if at < len(cells) else "" for at in numeric.values()]
        count = sum(
            numbers.looks_numeric(cell) or cell.lower() in _NO_VALUE for cell in picked[:12]
        )
        if not body and all(map(_UNIT.fullmatch, picked)):  # A row of units under the header.
            units = {
                name: units[name] or cell.strip("[]()")
                for name, cell in zip(units, picked, strict=True)
            }
        comment = cells[0].startswith(_COMMENTS) and cells[0].lower() not in _NO_VALUE
        title = not body and width is None and 2 * count < len(picked[:12])
        if count == 0 or comment or title:
            continue
        width = width or len(cells)
        if delimiter and _is_ragged(cells, delimiter, needed, width):
            raise InputError(
                f"row {number} has {len(cells)} cells where {max(width, needed)} are expected. "
                "Complete it, or check its delimiters and decimal marks."
            )
        body.append((number, cells + [""] * (needed - len(cells))))
    if not body:
        raise InputError("there are no rows of numbers.")
    numbered = [number for number, _ in body]
    values = numbers.parse(
        [[cells[at] for at in numeric.values()] for _, cells in body],
        numbered,
        [header[at] for at in numeric.values()],
        delimiter,
    )
    texts = {
        name: [cells[located[name]] for _, cells in body] for name in _TEXTS if name in located
    }
    return Table(numbered, dict(zip(numeric, values.T, strict=True)), texts, units)


def _is_ragged(cells: list[str], delimiter: str, needed: int, width: int) -> bool:
    """Whether cells may have slid into other columns. Spaces leave no trace of an empty one."""
    return len(cells) < (max(width, needed) if delimiter == " " else needed) or any(cells[width:])
