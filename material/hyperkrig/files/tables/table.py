"""Finding the table in rows of cells: its header, its units, and its numbers by column."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from hyperkrig.errors import InputError
from hyperkrig.experiments import units
from hyperkrig.files.notices import mention_incomplete, warn
from hyperkrig.files.tables import columns, deviations, numbers, summary_rows, times, unit_rows
from hyperkrig.files.tables.cells import Row
from hyperkrig.files.tables.columns import AMOUNTS, DEFORMATIONS, LOADS, TEXTS, ColumnMeaning
from hyperkrig.mechanics.tensors import Array

COMMENTS = ("#", "%", "!", "//")


@dataclass(frozen=True)
class NumericColumn:
    """One column of numbers, with its title as written and the meaning of that title."""

    title: str
    column: ColumnMeaning
    values: Array
    """The numbers, with NaN for empty cells."""
    std: Array | None = None
    """Their standard deviations in the same unit, if another column gives them."""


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
    times: list[Array | None]
    """Its columns of time in seconds, with None for one that cannot be read."""


def find_header(rows: list[Row], loose: bool = True) -> int | None:
    """Return the index of the header, or None if no row names at least two known columns.

    It is the first such row with numbers in two of the four rows below it, or failing that the
    first such row. So titles, notes and a machine's summary of results may come before it. If
    `loose`, less certain titles count where the others give no header with numbers.
    """
    found = None
    parsers: list[Callable[[Sequence[str]], dict[int, ColumnMeaning]]] = [columns.parse_header]
    for parse in parsers + [columns.parse_curve_header] * loose:
        for index, (_, cells) in enumerate(rows[:1000]):
            known = parse(cells[:1000])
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
            timed = any(times.is_time(cell) for _, cells in rows[:50] for cell in cells[:50])
            hint = (
                " A relaxation test without its strain needs `strain`, and creep `stress`." * timed
            )
            raise InputError(
                "no row names the columns. Add a header such as F11, F12, ..., P33 or "
                "stretch, nominal_stress, or declare the columns with `columns`." + hint
            )
        *above, header = (uncommented(c, delimiter) for _, c in rows[max(index - 2, 0) : index + 1])
        rows, width = rows[index + 1 :], len(header)
    known, is_curve = _known_columns(header, rows, bool(declared))
    numeric = [at for at, column in known.items() if column.name not in TEXTS]
    rows = summary_rows.without_labelled(rows, numeric, label)
    titles, body = _body(
        rows, delimiter, numeric, max(known, default=0) + 1, width, is_curve, label
    )
    row_numbers = [number for number, _ in body]

    if declared:
        _check_declared(known, titles, header, label)
    below = [cells for number, cells in rows[-2:] if number > row_numbers[-1]]
    far = above[::-1] + titles[-4:-2] + below
    if delimiter == " ":  # White space does not show which column a cell of a shorter row is in.
        far = [cells for cells in far if len(cells) == len(body[0][1])]
    unit_cells = unit_rows.add_units(known, titles[-2:], far, bool(declared), label)
    if is_curve and not declared:
        _add_modes(known, next((c for c in above[::-1] if c not in unit_cells), []))
    in_body = set(row_numbers)
    for number, cells in rows:
        if row_numbers[0] < number < row_numbers[-1] and number not in in_body:
            _check_repeated(known, number, uncommented(cells, delimiter), bool(declared))

    texts = [[cells[at] for at in numeric] for _, cells in body]
    for k, at in enumerate(numeric):
        if _strip_percent(texts, k, row_numbers, header[at]):
            known[at] = replace(known[at], unit="%")
    values = numbers.parse(texts, row_numbers, [header[at] for at in numeric], delimiter)
    n = len(body) - (summary_rows.count_unlabelled(values, row_numbers, label) if is_curve else 0)
    own_titles = [cells for cells in titles[-2:] if declared and cells not in unit_cells]
    others = _OptionalColumns([header, *own_titles], unit_cells, body[:n], texts[:n], delimiter)
    parsed = {
        at: NumericColumn(header[at], known[at], values[:n, k]) for k, at in enumerate(numeric)
    }
    for at, beside in deviations.owners(header, known).items() if is_curve else ():
        parsed[at] = others.with_deviations(parsed[at], beside, label)
    words = {
        c.name: [cells[at] for _, cells in body[:n]] for at, c in known.items() if c.name in TEXTS
    }
    clocks = [others.seconds(at) for at, title in enumerate(header) if times.is_time(title)]
    return DataTable(row_numbers[:n], list(parsed.values()), words, is_curve, clocks)


@dataclass(frozen=True)
class _OptionalColumns:
    """The cells of a table, for reading the columns that never cause a refusal."""

    titles: list[list[str]]
    """The header and, if that was declared, the file's own."""
    unit_rows: list[list[str]]
    body: list[Row]
    readings: list[list[str]]
    """The cells of the known columns, which show the decimal mark."""
    delimiter: str

    def seconds(self, at: int) -> Array | None:
        """Return a column of time in seconds, or None if its numbers or its unit cannot be read."""
        if (
            clock := times.clock_seconds(_cells([cells for _, cells in self.body], at))
        ) is not None:
            return clock
        size = times.seconds_per_unit(_cells(self.titles, at), _cells(self.unit_rows, at))
        values = None if size is None else self._values(at)
        return None if size is None or values is None else size * values

    def with_deviations(self, load: NumericColumn, at: int, label: str) -> NumericColumn:
        """Return a load with the standard deviations in column `at`, or warn that they are unreadable."""
        stated = [*map(units.standard, _cells(self.unit_rows, at))]
        stated += map(columns.unit_in, _cells(self.titles, at))
        if (std := self._values(at)) is not None:
            std = deviations.in_unit_of(
                load.column, load.values, std, next(filter(None, stated), "")
            )
        if std is None:
            warn(
                label,
                f"passed over the column {self.titles[0][at]!r}, which has no numbers in a "
                f"unit that suits {load.title!r}.",
            )
        return replace(load, std=std)

    def _values(self, at: int) -> Array | None:
        column = _cells([cells for _, cells in self.body], at)
        return numbers.parse_optional(column, self.readings, self.delimiter)


def _cells(rows: list[list[str]], at: int) -> list[str]:
    """Return one column of these rows, with "" where a row is too short."""
    return [cells[at] if at < len(cells) else "" for cells in rows]


def uncommented(cells: list[str], delimiter: str) -> list[str]:
    """Drop the comment sign before a header, which white space would make a column of its own."""
    return cells[1:] if cells[0] in COMMENTS and delimiter == " " and len(cells) > 2 else cells


def _known_columns(
    header: list[str], rows: list[Row], declared: bool
) -> tuple[dict[int, ColumnMeaning], bool]:
    """Return the columns to read by position, and whether they are those of curves.

    A curve's column without a single number, such as a channel that was not used, is left out.
    """
    known = columns.parse_header(header)
    if {column.name for column in known.values()} & {f"{t}11" for t in DEFORMATIONS}:
        return known, False
    named = columns.parse_curve_header(header, declared)
    if not any(column.name in AMOUNTS for column in named.values()):
        return known, False
    unused = [
        at
        for at, column in named.items()
        if column.name not in TEXTS
        and not any(at < len(cells) and numbers.looks_numeric(cells[at]) for _, cells in rows)
    ]
    used = ["" if at in unused else title for at, title in enumerate(header)]
    known = columns.parse_curve_header(used, declared)
    kinds = {column.name in AMOUNTS for column in known.values() if column.name not in TEXTS}
    for at in unused:
        if kinds and (named[at].name in AMOUNTS) not in kinds:
            raise InputError(
                f"column {at + 1}, {header[at]!r}, has no numbers. Fill it with plain numbers, or "
                "declare with `columns` which columns to read."
            )
    return (known if kinds else named), True


def _body(
    rows: list[Row],
    delimiter: str,
    numeric: list[int],
    needed: int,
    width: int | None,
    is_curve: bool,
    label: str,
) -> tuple[list[list[str]], list[Row]]:
    """Return the rows of text before the numbers, and the rows of numbers.

    Args:
        rows: The rows below the header, or all rows if the columns were declared.
        delimiter: The file's delimiter, or "" for a spreadsheet.
        numeric: The positions of the known numeric columns.
        needed: The number of cells that reaches the last known column. Shorter rows are filled up.
        width: The header's number of cells, or None to take that of the first row of numbers.
        is_curve: Whether readings may be missing. A NaN, "N/A" or dash is then blanked, and a few
            rows that lack a cell are left out.
        label: The file's name, for warnings.
    """
    titles: list[list[str]] = []
    body: list[Row] = []
    ragged: list[Row] = []
    for number, cells in rows:
        picked = [cells[at] if at < len(cells) else "" for at in numeric]
        count = sum(
            numbers.looks_numeric(c) or c.lower() in numbers.NOT_FINITE for c in picked[:12]
        )
        comment = cells[0].startswith(COMMENTS) and cells[0].lower() not in numbers.NOT_FINITE
        title = not body and width is None and 2 * count < len(picked[:12])
        # A unit of "1" is the one number that a row of units may hold.
        if count == 0 or comment or title or (not body and unit_rows.are_units(picked)):
            if not body:  # A leading % may be a unit, so it stays.
                titles.append(cells if cells[0] == "%" else uncommented(cells, delimiter))
            continue
        width = width or len(cells)
        short = min(numeric) + 2 if is_curve and delimiter != " " and len(numeric) > 3 else needed
        if delimiter and _is_ragged(cells, delimiter, short, width):
            ragged.append((number, cells))
            continue
        cells = cells + [""] * (needed - len(cells))
        for at in numeric if is_curve else ():
            cells[at] = "" if numbers.is_missing(cells[at]) else cells[at]
        body.append((number, cells))
    expected = max(width or 0, needed)
    few = is_curve and len(ragged) <= min(len(body) / 3, 1 + len(body) / 20)
    for number, cells in ragged:
        if not few or len(cells) > expected:
            raise InputError(
                f"row {number} has {len(cells)} cells where {expected} are expected. "
                "Complete it, or check its delimiters and decimal marks."
            )
    if not body:
        raise InputError(
            "there are no rows of numbers. Put each reading in a row below the header."
        )
    mention_incomplete([number for number, _ in ragged], label)
    return titles, body


def _is_ragged(cells: list[str], delimiter: str, needed: int, width: int) -> bool:
    """Return whether cells may have slid into other columns. White space does not show an empty cell."""
    return len(cells) < (max(width, needed) if delimiter == " " else needed) or any(cells[width:])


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
                    warn(label, f"read the column {cells[at]!r} as {header[at]}, as declared.")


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
