"""Finding the lab tests in a table: one, several side by side, or several one below another."""

import re
from dataclasses import replace

import numpy as np

from hyperkrig.errors import InputError
from hyperkrig.experiments.data import Data
from hyperkrig.experiments.modes import HomogeneousTest
from hyperkrig.files.tables.columns import AMOUNTS, LOADS
from hyperkrig.files.tables.curve_columns import curve_of, warn
from hyperkrig.files.tables.quantities import ReadOptions
from hyperkrig.files.tables.table import DataTable, NumericColumn
from hyperkrig.files.tables.tensor_tables import errors_by_row
from hyperkrig.mechanics.tensors import Array, Mask

_COMPONENT = re.compile(r"(P|cauchy)([123])([123])")


def curves_of(table: DataTable, label: str, options: ReadOptions) -> list[Data]:
    """Return one `Data` for each test in the table."""
    blocks = blocks_in_file = _side_by_side([_as_curve(entry) for entry in table.numbers])
    modes = [
        next((entry.column.mode for entry in block if entry.column.mode), "") for block in blocks
    ]
    if options.mode and len(blocks) > 1 and any(modes):
        if options.mode not in modes:
            raise InputError(
                f"its tests are {', '.join(filter(None, modes))}, and none is {options.mode}."
            )
        blocks = [block for block, mode in zip(blocks, modes, strict=True) if mode == options.mode]
        warn(label, f"of its {len(modes)} tests side by side, read only the {options.mode} one.")
        modes = [options.mode] * len(blocks)
    elif options.mode and len(blocks) > 1:
        warn(
            label,
            f"read its {len(blocks)} tests side by side as specimens of one {options.mode} test.",
        )
    elif options.mode and modes[0] not in ("", "uniaxial", options.mode):
        warn(label, f"its columns are called {modes[0]}, but it was read as {options.mode}.")
    curves = []
    for number, (block, mode) in enumerate(zip(blocks, modes, strict=True)):
        ordinal = modes[: number + 1].count(mode)
        name = f"{label}, test {ordinal}" if modes.count(mode) > 1 else label
        filled = ~np.isnan([entry.values for entry in block]).all(axis=0)
        tests = _rows_by_test(table, replace(options, mode=options.mode or mode), filled)
        for test, rows in tests.items():
            with errors_by_row(replace(table, rows=np.array(table.rows)[rows].tolist())):
                some = [replace(entry, values=entry.values[rows]) for entry in block]
                curves.append(curve_of(some, test, name, options))
            curves[-1].time = _time_of(table, blocks_in_file, block)[rows]
    return curves


def _time_of(
    table: DataTable, blocks: list[list[NumericColumn]], block: list[NumericColumn]
) -> Array:
    """Return the time of one of the tests that stand side by side: its own, or the one they share."""
    columns = list(table.times.values())
    if len(columns) == len(blocks):
        return columns[[other is block for other in blocks].index(True)]
    if columns and 1 in (len(columns), len(blocks)):
        return columns[0]
    return np.full(len(table.rows), np.nan)


def _as_curve(entry: NumericColumn) -> NumericColumn:
    """Reinterpret a component of P or of the Cauchy stress as a curve's nominal or true stress."""
    column = entry.column
    if column.is_curve:
        return entry
    if not (match := _COMPONENT.fullmatch(column.name)):
        raise InputError(
            f"the column {entry.title!r} has no place in a curve. Declare what it is with `columns`, "
            "or skip it there with _."
        )
    direction = column.direction if match[2] == match[3] else "shear"
    name = "nominal_stress" if match[1] == "P" else "true_stress"
    return replace(entry, column=replace(column, name=name, direction=direction))


def _side_by_side(numbers: list[NumericColumn]) -> list[list[NumericColumn]]:
    """Split the columns into tests.

    A new test starts once the current one has a deformation and a load, at a column that repeats a
    quantity or names another mode.
    """
    blocks: list[list[NumericColumn]] = [[]]
    for entry in numbers:
        seen = [n.column for n in blocks[-1]]
        complete = any(c.name in AMOUNTS for c in seen) and any(c.name in LOADS for c in seen)
        repeats = (entry.column.name, entry.column.direction) in {
            (c.name, c.direction) for c in seen
        }
        other_mode = entry.column.mode and any(c.mode not in ("", entry.column.mode) for c in seen)
        if complete and (repeats or other_mode):
            blocks.append([])
        blocks[-1].append(entry)
    amounts = [entry for entry in blocks[0] if entry.column.name in AMOUNTS]
    for block in blocks[1:]:
        if not any(entry.column.name in LOADS for entry in block):
            return [numbers]  # It is one test that has a quantity twice.
        if not any(entry.column.name in AMOUNTS for entry in block):
            block += amounts  # Specimens that share one column of stretches.
    return blocks


def _rows_by_test(
    table: DataTable, options: ReadOptions, filled: Mask
) -> dict[HomogeneousTest, Mask]:
    """Mark the rows of each test among `filled`, by the columns "mode" and "axes" or else the options."""
    if not options.mode and "mode" not in table.texts:
        raise InputError(
            'say which test this curve is, with `mode` or a column: "uniaxial", for one.'
        )
    blank, found = [""] * len(table.rows), dict[HomogeneousTest, Mask]()
    keys = list(zip(table.texts.get("mode", blank), table.texts.get("axes", blank), strict=True))
    for mode, axes in dict.fromkeys(key for key, used in zip(keys, filled, strict=True) if used):
        rows = filled & np.array([key == (mode, axes) for key in keys])
        try:
            spelled = re.sub(r"[\s-]+", "_", mode.lower())
            test = HomogeneousTest.of(spelled or str(options.mode), axes or options.axes)
        except InputError as error:
            raise InputError(f"row {table.rows[rows.argmax()]}: {error}") from None
        found[test] = rows | found.get(test, False)
    return found
