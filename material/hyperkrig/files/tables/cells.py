"""Splitting text files and spreadsheets into rows of text cells, however they were saved."""

import codecs
import csv
import re
import warnings
from collections.abc import Iterator
from typing import BinaryIO

from hyperkrig.errors import InputError
from hyperkrig.files.tables.numbers import looks_numeric

type Row = tuple[int, list[str]]
"""The number of a row as an editor shows it, and its cells."""

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DELIMITERS = ("\t", ";", "|", ",", " ")
# A word or a quoted text, with the unit in brackets that may follow it.
_TOKEN = re.compile(r'(?:"[^"]*"|\S+)(?:\s+(?:\([^)]*\)|\[[^\]]*\]))?')


def decode(raw: bytes) -> str:
    """Decode a text file: by its byte-order mark, as UTF-16 if it is full of zeros, or as UTF-8.

    Whatever fails is read as Windows-1252. The right code page need not be known, since numbers and
    most names are ASCII.
    """
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if raw.startswith(mark)), "utf-8")
    head = raw[:2000]
    if encoding == "utf-8" and head.count(0) > len(head) / 3:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        text = raw.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError("this is not a text file. Save it as CSV, xlsx or npz.")
    return text.replace("\ufeff", "").rstrip("\x1a")


def text_rows(text: str) -> tuple[list[Row], str]:
    """Return the non-empty rows of a text file, and the delimiter, which is guessed from 200 lines."""
    lines = re.split(r"\r\n|\r|\n", text)
    filled = [line for line in lines if line.strip()]
    some = [line[:10_000] for line in filled[:: 1 + len(filled) // 200]]
    delimiter = max(_DELIMITERS, key=lambda candidate: _delimiter_score(some, candidate))
    rows = [
        (number, [cell.strip() for cell in cells]) for number, cells in _split(lines, delimiter)
    ]
    return [row for row in rows if any(row[1])], delimiter


def sheets(file: BinaryIO) -> dict[str, list[Row]]:
    """Return the rows of each visible sheet of a workbook, with the saved values of its formulas."""
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            tables = {}
            for sheet in book.worksheets:
                sheet.reset_dimensions()
                rows = (
                    (number, [_cell_text(cell.value, cell.number_format or "") for cell in row])
                    for number, row in enumerate(sheet.iter_rows(), start=1)
                )
                if sheet.sheet_state == "visible":
                    tables[sheet.title] = [row for row in rows if any(row[1])]
    except Exception as error:  # openpyxl lets through whatever its XML parsers raise.
        raise InputError(
            f"this workbook cannot be read ({error}). Save it again as xlsx."
        ) from None
    return {title: rows for title, rows in tables.items() if rows}


def _cell_text(value: object, number_format: str) -> str:
    """Return a spreadsheet cell as text. One formatted as a percentage stores a hundredth of its text."""
    if isinstance(value, int | float) and "%" in re.sub(r'"[^"]*"|[\\_*].', "", number_format):
        return f"{100 * value:.15g}%"
    if isinstance(value, int | float) and "%" in re.sub(r"[_*].", "", number_format):
        return f"{value}%"  # The sign is quoted in the format, and scales nothing.
    return "" if value is None else str(value).strip()


def _split(lines: list[str], delimiter: str) -> Iterator[Row]:
    """Split lines into numbered rows. The delimiter " " stands for any run of white space."""
    if delimiter == " ":
        for number, line in enumerate(lines, start=1):
            tokens = _TOKEN.findall(line) if re.search(r'["(\[]', line) else line.split()
            yield number, [token.strip('"') for token in tokens]
        return
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"row {reader.line_num}: {error}. Look for an unclosed quote.") from None


def _delimiter_score(lines: list[str], delimiter: str) -> float:
    """Rate a delimiter: the share of numbers among the cells, summed over the lines that it splits."""
    rows = [cells for line in lines for _, cells in _split([line], delimiter) if len(cells) > 1]
    shares = (
        sum(map(looks_numeric, cells)) / max(sum(bool(c.strip()) for c in cells), 1)
        for cells in rows
    )
    if delimiter == " ":  # White space also splits titles and tabbed lines, so it must lose a tie.
        return 0.97 * (sum(share for share in shares if share > 0.5) + 1e-3 * len(rows))
    return sum(shares) + 1e-3 * len(rows)
