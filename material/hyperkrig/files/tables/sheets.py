"""Choosing the sheets of a workbook to read."""

from collections.abc import Callable
from dataclasses import replace

from hyperkrig.errors import InputError
from hyperkrig.files.notices import warn
from hyperkrig.files.tables.cells import Row
from hyperkrig.files.tables.columns import chosen_by_mode, mode_in, signed_by_title
from hyperkrig.files.tables.numbers import looks_numeric
from hyperkrig.files.tables.table import DataTable, find_header, read_table

type TableReader = Callable[[list[Row], str, list[str] | None, str], DataTable]
"""A function with the arguments of `read_table`."""


def tables(
    sheets: dict[str, list[Row]],
    label: str,
    header: list[str] | None,
    wanted: str | int | None,
    mode: str | None,
    read: TableReader = read_table,
) -> list[tuple[str, str, DataTable]]:
    """Return the label, the mode that its title names, and the table of each sheet to read.

    That is the `wanted` sheet, or else all that hold data. If titles name modes, `mode` selects
    among them. `header` holds the declared columns, if there are any.
    """
    titles = (
        _titles_with_data(sheets, header, read) if wanted is None else [title_of(sheets, wanted)]
    )
    modes = {title: mode_in(title) for title in titles}
    if len(titles) > 1 and mode and any(modes.values()):
        titles = [titles[k] for k in chosen_by_mode(list(modes.values()), mode)]
        if not titles:
            raise InputError(f"none of its sheets is called {mode}. {_how_to_choose(list(sheets))}")
    found = []
    for title in titles:
        one_of_several = len(modes) > 1 or (wanted is not None and len(sheets) > 1)
        sheet_label = f"{label}, {title}" if one_of_several else label
        try:
            table = read(sheets.get(title, []), "", header, sheet_label)
        except InputError as error:
            raise InputError(f"sheet {title!r}: {error}" if title else str(error)) from None
        signed = [replace(n, column=signed_by_title(title, n.column)) for n in table.numbers]
        found.append((sheet_label, modes[title], replace(table, numbers=signed)))
    unnamed = [
        t
        for t, (_, named, table) in zip(titles, found, strict=True)
        if table.is_curve and not named and "mode" not in table.texts
    ]
    if len(unnamed) > 1 and header:
        raise InputError(
            f"it has several sheets, which need not hold the same test. {_how_to_choose(unnamed)}"
        )
    if len(unnamed) > 1 and mode:
        warn(
            label,
            f"read {len(unnamed)} sheets as specimens of one {mode} test. {_how_to_choose(unnamed)}",
        )
    return found


def _titles_with_data(
    sheets: dict[str, list[Row]], header: list[str] | None, read: TableReader
) -> list[str]:
    """Return the titles of the sheets that hold a table, or else the first, so that it gives the error."""

    def has_data(rows: list[Row], loose: bool) -> bool:
        if header is None and read is read_table:
            return find_header(rows, loose) is not None
        return any(sum(map(looks_numeric, cells)) > 1 for _, cells in rows[:1000])

    for loose in (False, True):
        if titles := [title for title, rows in sheets.items() if has_data(rows, loose)]:
            return titles
    return [next(iter(sheets), "")]


def title_of(sheets: dict[str, list[Row]], wanted: str | int) -> str:
    """Return the sheet's title that `wanted` means: exactly, in any letter case, or by number from 1."""
    titles, text = list(sheets), str(wanted).strip()
    matches = [title for title in titles if title.strip().casefold() == text.casefold()]
    if matches:
        return text if text in matches else matches[0]
    if text.isdecimal() and 1 <= int(text) <= len(titles):
        return titles[int(text) - 1]
    raise InputError(f"it has no sheet {wanted!r}. {_how_to_choose(titles)}")


def _how_to_choose(titles: list[str]) -> str:
    return f"Choose with `sheet`, from {', '.join(map(repr, titles))}."
