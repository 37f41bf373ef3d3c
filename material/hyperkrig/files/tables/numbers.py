"""Parsing numbers as people, spreadsheets and Fortran write them."""

import re

import numpy as np

from hyperkrig.errors import InputError
from hyperkrig.mechanics.tensors import Array

_SPELLING = str.maketrans({"−": "-", "–": "-", "D": "e", "d": "e", "E": "e", "’": "'"})
_NUMBER = re.compile(r"[+-]?(?=[.,]?\d)[\d.,]+(e[+-]?\d+)?", re.ASCII)
_SPACED = re.compile(r"[+-]?[1-9]\d{0,2}([ '\xa0\u202f\u2009]\d{3})+([.,]\d*)?")
"""A number with spaces or apostrophes between its thousands, as in 1 234,5."""
_LONG_EXPONENT = re.compile(r"(\.\d+)([+-]\d{3})$")  # Fortran drops the letter to fit it.
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
"""For each mark, a whole number with that mark between its thousands, as in 1,234,567."""
_OTHER = {".": ",", ",": "."}
NOT_FINITE = ("nan", "inf", "-inf", "#n/a", "#div/0!", "#value!", "#num!", "#ref!")
"""What programs and spreadsheets write where a calculation gave no number."""
_MISSING = re.compile(r"(?i)[-–—?*]*|n[./]?a\.?|null|none|#nv|[+-]?(?:nan|inf(?:inity)?)")


def _tidy(cell: str) -> str:
    """Normalise a cell's minus sign and exponent, and remove the spaces between its thousands."""
    cell = _LONG_EXPONENT.sub(r"\1e\2", cell.strip().removeprefix("'").translate(_SPELLING))
    return re.sub(r"[\s']", "", cell) if _SPACED.fullmatch(cell) else cell


def looks_numeric(cell: str) -> bool:
    """Return whether a cell is a number with either decimal mark, or a percentage."""
    cell = _tidy(cell.strip().removesuffix("%"))
    return _NUMBER.fullmatch(cell) is not None and min(cell.count(","), cell.count(".")) <= 1


def is_missing(cell: str) -> bool:
    """Return whether a cell is empty, or says that there is no reading, as "N/A" or a dash does."""
    return _MISSING.fullmatch(cell) is not None or cell.lower() in NOT_FINITE


def parse_optional(column: list[str], beside: list[list[str]], delimiter: str) -> Array | None:
    """Return a column that may be passed over, or None if it cannot be read as numbers.

    The rows `beside` it show the decimal mark, where its own cells leave that open.
    """
    cells = ["" if is_missing(cell) else cell for cell in column]
    unclear = any(_GROUPED[mark].fullmatch(cell) for cell in cells for mark in ".,")
    rows = [
        [cell, *others] if unclear else [cell] for cell, others in zip(cells, beside, strict=True)
    ]
    try:
        return (
            parse(rows, [0] * len(rows), [""] * len(rows[0]), delimiter)[:, 0]
            if any(cells)
            else None
        )
    except InputError:
        return None


def parse(cells: list[list[str]], rows: list[int], names: list[str], delimiter: str) -> Array:
    """Return the cells as numbers (rows, columns), with NaN for empty ones.

    `rows` and `names` give the row numbers and column titles for error messages.
    """
    try:
        values = np.array(cells, dtype=np.float64)
        if np.isfinite(values).all() and not any("_" in "".join(row) for row in cells):
            return values
    except ValueError:
        pass
    tidy = [[_tidy(cell) for cell in row] for row in cells]
    decimal = _decimal_mark(tidy, rows, delimiter)
    values = np.full((len(rows), len(names)), np.nan)
    for i, row in enumerate(tidy):
        for j, cell in enumerate(row):
            if cell:
                values[i, j] = _number(cell, decimal)
                if not np.isfinite(values[i, j]):
                    raise InputError(
                        f"row {rows[i]}, column {names[j]}: {cells[i][j][:40]!r} is not a finite "
                        "number. Correct it, or remove the row."
                    )
    return values


def _number(cell: str, decimal: str) -> float:
    """Return a tidied cell's value under this decimal mark, or NaN if it is no such number."""
    whole, mark, fraction = cell.partition(decimal)
    if _GROUPED[_OTHER[decimal]].fullmatch(whole):
        whole = whole.replace(_OTHER[decimal], "")
    try:
        return float(whole + "." * len(mark) + fraction) if _NUMBER.fullmatch(cell) else np.nan
    except ValueError:
        return np.nan


def _decimal_mark(cells: list[list[str]], rows: list[int], delimiter: str) -> str:
    """Return the decimal mark that the table uses, or raise if it is mixed or cannot be told.

    A cell such as 1,234 could be read either way. If there are only such cells, semicolons as
    delimiters imply a decimal comma.
    """
    examples: dict[str, str] = {}
    ambiguous = None
    for number, row in zip(rows, cells, strict=True):
        for cell in filter(_NUMBER.fullmatch, row):
            mark = max(".,", key=cell.rfind)
            if _GROUPED[mark].fullmatch(cell):
                ambiguous = ambiguous or (f"row {number}: {cell!r}" if mark == "," else None)
            elif mark in cell:
                examples.setdefault(mark, f"row {number} has {cell!r}")
    if len(examples) == 2:
        raise InputError(f"{' but '.join(examples.values())}. Use one decimal mark throughout.")
    if ambiguous and not examples and delimiter != ";":
        raise InputError(
            f"{ambiguous} could have a decimal comma or a thousands separator. Write decimal points, "
            "and no thousands separators."
        )
    return next(iter(examples), "," if ambiguous else ".")
