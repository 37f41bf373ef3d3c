"""Which sheets of a workbook to read."""

import warnings
from dataclasses import replace

from hyperkrig.errors import InputError
from hyperkrig.files.tables.cells import Row
from hyperkrig.files.tables.columns import mode_in, under
from hyperkrig.files.tables.numbers import looks_numeric
from hyperkrig.files.tables.table import DataTable, find_header, read_table


def tables(
    sheets: dict[str, list[Row]],
    label: str,
    header: list[str] | None,
    wanted: str | int | None,
    mode: str | None,
) -> list[tuple[str, str, DataTable]]:
    """Each with its label, and the mode that its title names."""
    titles = [_chosen(list(sheets), wanted)] if wanted is not None else _with_data(sheets, header)
    modes = {title: mode_in(title) for title in titles}
    if len(titles) > 1 and mode and any(modes.values()):
        titles = [title for title in titles if modes[title] == mode]
        if not titles:
            raise InputError(f"none of its sheets is called {mode}. {_choose(list(sheets))}")
    found = []
    for title in titles:
        own = (
            f"{label}, {title}"
            if len(modes) > 1 or (wanted is not None and len(sheets) > 1)
            else label
        )
        try:
            table = read_table(sheets.get(title, []), "", header, own)
        except InputError as error:
            raise InputError(f"sheet {title!r}: {error}" if title else str(error)) from None
        signed = [replace(n, column=under(title, n.column)) for n in table.numbers]
        found.append((own, modes[title], replace(table, numbers=signed)))
    unsure = [
        t
        for t, (_, named, table) in zip(titles, found, strict=True)
        if table.is_curve and not named and "mode" not in table.texts
    ]
    if len(unsure) > 1 and header:
        raise InputError(
            f"it has several sheets, which need not hold the same test. {_choose(unsure)}"
        )
    if len(unsure) > 1 and mode:
        warnings.warn(
            f"{label}: read {len(unsure)} sheets as specimens of one {mode} test. {_choose(unsure)}",
            stacklevel=5,
        )
    return found


def _with_data(sheets: dict[str, list[Row]], header: list[str] | None) -> list[str]:
    def has_data(rows: list[Row]) -> bool:
        if header is None:
            return find_header(rows) is not None
        return sum(sum(map(looks_numeric, cells)) > 1 for _, cells in rows[:1000]) > 0

    return [title for title, rows in sheets.items() if has_data(rows)] or [next(iter(sheets), "")]


def _chosen(titles: list[str], wanted: str | int) -> str:
    """By its title, in any case; or else by its number."""
    text = str(wanted).strip()
    for same in (str, lambda title: title.strip().casefold()):
        for title in (title for title in titles if same(title) == same(text)):
            return title
    if text.isdecimal() and 1 <= int(text) <= len(titles):
        return titles[int(text) - 1]
    raise InputError(f"it has no sheet {wanted!r}. {_choose(titles)}")


def _choose(titles: list[str]) -> str:
    return f"Choose with `sheet`, from {', '.join(map(repr, titles))}."
