"""Finding the lab tests in a table: one, several side by side, or several one below another."""

import re
from dataclasses import replace

import numpy as np

from hyperkrig.errors import InputError
from hyperkrig.experiments.data import Data
from hyperkrig.experiments.modes import MODES, SIGNS, HomogeneousTest
from hyperkrig.files.curves.curve_columns import curve_of
from hyperkrig.files.curves.options import ReadOptions
from hyperkrig.files.notices import mention_incomplete, warn
from hyperkrig.files.tables.columns import AMOUNTS, LOADS, chosen_by_mode, mode_in, unsigned
from hyperkrig.files.tables.table import DataTable, NumericColumn
from hyperkrig.mechanics.tensors import Mask

_COMPONENT = re.compile(r"(P|cauchy)([123])([123])")


def curves_of(table: DataTable, label: str, options: ReadOptions) -> list[Data]:
    """Return one `Data` for each test in the table."""
    blocks = _side_by_side([_as_curve(entry) for entry in table.numbers])
    # Tests side by side have a column of time each, or share one.
    one_each = len(table.times) == len(blocks)
    shared = [
        time for time in table.times if time is not None and 1 in (len(blocks), len(table.times))
    ]
    modes = _chosen(blocks, label, options.mode)
    curves = []
    for index, mode in modes.items():
        block, time = blocks[index], table.times[index] if one_each else next(iter(shared), None)
        alike = [other for other in modes if modes[other] == mode]
        name = f"{label}, test {alike.index(index) + 1}" if len(alike) > 1 else label
        filled = ~np.isnan([entry.values for entry in block]).all(axis=0)
        if len(blocks) == 1:  # Beside other tests, empty cells are only padding.
            inside = np.arange(len(filled)) < np.flatnonzero(filled).max(initial=0)
            mention_incomplete(np.array(table.rows)[inside & ~filled].tolist(), label)
        for test, rows in _rows_by_test(table, replace(options, mode=mode), filled).items():
            some = [
                replace(n, values=n.values[rows], std=None if n.std is None else n.std[rows])
                for n in block
            ]
            numbers, times = (
                np.array(table.rows)[rows].tolist(),
                [None if time is None else time[rows]],
            )
            curves.append(curve_of(DataTable(numbers, some, {}, True, times), test, name, options))
    if not curves:
        raise InputError("every reading is missing. Export the test again, with its numbers.")
    return curves


def _chosen(blocks: list[list[NumericColumn]], label: str, mode: str | None) -> dict[int, str]:
    """Return the mode of each test to read, by its index among those side by side.

    The user's `mode` picks among tests whose titles name modes, and otherwise applies to all.
    """
    named = [next((n.column.mode for n in block if n.column.mode), "") for block in blocks]
    if not mode:
        return dict(enumerate(map(unsigned, named)))
    squeezed = [any(n.column.compressive and n.column.direction == "1" for n in b) for b in blocks]
    if mode in SIGNS and any(squeezed) and not any(named):
        named = ["compression" if is_squeezed else "tension" for is_squeezed in squeezed]
    chosen = list(range(len(blocks)))
    if len(blocks) > 1 and any(named):
        if not (chosen := chosen_by_mode(named, mode)):
            raise InputError(
                f"its tests are {', '.join(filter(None, named))}, and none is {mode}. Give one of "
                "them as `mode`, or choose the columns with `columns`."
            )
        warn(label, f"of its {len(blocks)} tests side by side, read only the {mode} one.")
    elif len(blocks) > 1:
        warn(label, f"read its {len(blocks)} tests side by side as specimens of one {mode} test.")
    elif unsigned(named[0]) not in ("", "uniaxial", mode):
        warn(label, f"its columns are called {named[0]}, but it was read as {mode}.")
    if mode == "tension" and any(squeezed[index] for index in chosen):
        raise InputError("its titles say compression, but `mode` is tension. Use compression.")
    return dict.fromkeys(chosen, mode)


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
        mode = unsigned(entry.column.mode)
        other_mode = mode and any(unsigned(c.mode) not in ("", mode) for c in seen)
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
            'say which test this curve is, with `mode` or a column of that name: "uniaxial", for one.'
        )
    blank, found = [""] * len(table.rows), dict[HomogeneousTest, Mask]()
    keys = list(zip(table.texts.get("mode", blank), table.texts.get("axes", blank), strict=True))
    for mode, axes in dict.fromkeys(key for key, used in zip(keys, filled, strict=True) if used):
        rows = filled & np.array([key == (mode, axes) for key in keys])
        try:
            spelled = re.sub(r"[\s-]+", "_", mode.lower())
            if spelled not in (*MODES, *SIGNS):
                spelled = mode_in(mode) or spelled
            if spelled in ("", unsigned(str(options.mode))):
                spelled = str(options.mode)
            test = HomogeneousTest.of(spelled, axes or options.axes)
        except InputError as error:
            raise InputError(f"row {table.rows[rows.argmax()]}: {error}") from None
        found[test] = rows | found.get(test, False)
    return found
