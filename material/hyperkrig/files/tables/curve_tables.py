"""Finding the lab tests in a table: one, several side by side, or several under each other."""

import re
from dataclasses import replace

import numpy as np

from hyperkrig.errors import InputError
from hyperkrig.experiments.data import Data
from hyperkrig.experiments.modes import HomogeneousTest
from hyperkrig.files.tables.columns import AMOUNTS, LOADS
from hyperkrig.files.tables.curve_columns import curve_of, say
from hyperkrig.files.tables.quantities import ReadOptions
from hyperkrig.files.tables.table import DataTable, NumericColumn
from hyperkrig.files.tables.tensor_tables import rows_named
from hyperkrig.mechanics.tensors import Mask

_COMPONENT = re.compile(r"(P|cauchy)([123])([123])")


def curves_of(table: DataTable, label: str, options: ReadOptions) -> list[Data]:
    """One `Data` for each test in the table."""
    blocks = _blocks([_as_curve(own) for own in table.numbers])
    modes = [next((own.column.mode for own in block if own.column.mode), "") for block in blocks]
    if options.mode and len(blocks) > 1 and any(modes):
        if options.mode not in modes:
            raise InputError(
                f"its tests are {', '.join(filter(None, modes))}, and none is {options.mode}."
            )
        blocks = [block for block, mode in zip(blocks, modes, strict=True) if mode == options.mode]
        say(label, f"of its {len(modes)} tests side by side, read only the {options.mode} one.")
        modes = [options.mode] * len(blocks)
    elif options.mode and len(blocks) > 1:
        say(
            label,
            f"read its {len(blocks)} tests side by side as specimens of one {options.mode} test.",
        )
    elif options.mode and modes[0] not in ("", "uniaxial", options.mode):
        say(label, f"its columns are called {modes[0]}, but it was read as {options.mode}.")
    curves = []
    for number, (block, mode) in enumerate(zip(blocks, modes, strict=True)):
        name = label + f", test {modes[: number + 1].count(mode)}" * (modes.count(mode) > 1)
        filled = ~np.isnan([own.values for own in block]).all(axis=0)
        for test, rows in _tests(
            table, replace(options, mode=options.mode or mode), filled
        ).items():
            with rows_named(replace(table, rows=np.array(table.rows)[rows].tolist())):
                some = [replace(own, values=own.values[rows]) for own in block]
                curves.append(curve_of(some, test, name, options))
    return curves


def _as_curve(own: NumericColumn) -> NumericColumn:
    """A component of a stress tensor, as the stress of a curve."""
    column = own.column
    if column.is_curve:
        return own
    if not (match := _COMPONENT.fullmatch(column.name)):
        raise InputError(
            f"the column {own.title!r} has no place in a curve. Declare what it is with `columns`, "
            "or skip it there with _."
        )
    direction = column.direction if match[2] == match[3] else "shear"
    name = "nominal_stress" if match[1] == "P" else "true_stress"
    return replace(own, column=replace(column, name=name, direction=direction))


def _blocks(numbers: list[NumericColumn]) -> list[list[NumericColumn]]:
    """The columns of each test. The next starts where a whole one is followed by a repeat."""
    blocks: list[list[NumericColumn]] = [[]]
    for own in numbers:
        met = [n.column for n in blocks[-1]]
        whole = any(c.name in AMOUNTS for c in met) and any(c.name in LOADS for c in met)
        again = any((c.name, c.direction) == (own.column.name, own.column.direction) for c in met)
        other = own.column.mode and any(c.mode not in ("", own.column.mode) for c in met)
        if whole and (again or other):
            blocks.append([])
        blocks[-1].append(own)
    amounts = [own for own in blocks[0] if own.column.name in AMOUNTS]
    for block in blocks[1:]:
        if not any(own.column.name in LOADS for own in block):
            return [numbers]  # It is one test that has a quantity twice.
        if not any(own.column.name in AMOUNTS for own in block):
            block += amounts  # Specimens that share one column of stretches.
    return blocks


def _tests(table: DataTable, options: ReadOptions, filled: Mask) -> dict[HomogeneousTest, Mask]:
    if not options.mode and "mode" not in table.texts:
        raise InputError(
            'say which test this curve is, with `mode` or a column: "uniaxial", for one.'
        )
    blank, found = [""] * len(table.rows), dict[HomogeneousTest, Mask]()
    keys = list(zip(table.texts.get("mode", blank), table.texts.get("axes", blank), strict=True))
    for mode, axes in dict.fromkeys(key for key, own in zip(keys, filled, strict=True) if own):
        rows = filled & np.array([key == (mode, axes) for key in keys])
        try:
            test = HomogeneousTest.of(
                re.sub(r"[\s-]+", "_", mode.lower()) or str(options.mode), axes or options.axes
            )
        except InputError as error:
            raise InputError(f"row {table.rows[rows.argmax()]}: {error}") from None
        found[test] = rows | found.get(test, False)
    return found
