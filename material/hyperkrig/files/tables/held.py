"""Tables of relaxation and of creep that lack the column of what was held: the user gives its value."""

import re
from dataclasses import dataclass, replace

import numpy as np

from hyperkrig.errors import InputError
from hyperkrig.experiments import units
from hyperkrig.files.tables import columns, numbers, times
from hyperkrig.files.tables.cells import Row
from hyperkrig.files.tables.columns import AMOUNTS, LOADS
from hyperkrig.files.tables.table import COMMENTS, DataTable, read_table, uncommented


@dataclass(frozen=True)
class HeldValue:
    """The engineering strain of a relaxation test, or the nominal stress of a creep test."""

    key: str
    """The user's key: "strain" or "stress"."""
    value: float
    unit: str

    @classmethod
    def of(cls, strain: float | str | None, stress: float | str | None) -> "HeldValue | None":
        """Check the user's `strain` and `stress`. Return None if neither is given."""
        if strain is None and stress is None:
            return None
        if strain is not None and stress is not None:
            raise InputError("give `strain` for a relaxation test or `stress` for creep, not both.")
        key, given = ("strain", strain) if stress is None else ("stress", stress)
        match = re.fullmatch(r"\s*([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)(.*)", str(given))
        value, unit = (float(match[1]), units.standard(match[2])) if match else (0.0, "")
        known = units.RATIOS if key == "strain" else units.STRESSES
        if not 0 < abs(value) < np.inf or (unit and unit not in known):
            example = "0.5 or '50%'" if key == "strain" else "0.2 or '0.2MPa'"
            raise InputError(
                f"{key} is {given!r}; give the value that was held, such as {example}."
            )
        return cls(key, value, unit)

    def table(
        self, rows: list[Row], delimiter: str, declared: list[str] | None, label: str
    ) -> DataTable:
        """Read a table as if its first column were the held value."""
        name, same, other = (
            ("engineering_strain", AMOUNTS, LOADS)
            if self.key == "strain"
            else ("nominal_stress", LOADS, AMOUNTS)
        )

        def named(titles: list[str]) -> set[str]:
            return {c.name for c in columns.parse_curve_header(titles, bool(declared)).values()}

        def widened(cells: list[str]) -> list[str]:
            if not declared and any(map(times.is_time, cells[:100])) and named(cells) & {*other}:
                return [name, *uncommented(cells, delimiter)]
            if cells[0].startswith(COMMENTS):
                return [cells[0], *uncommented(cells, delimiter)]
            # A 1 reads the same under either decimal mark.
            return ["1" if sum(map(numbers.looks_numeric, cells)) else "", *cells]

        rows = [(number, widened(cells)) for number, cells in rows]
        if not declared and not any(cells[0] == name for _, cells in rows):
            raise InputError(
                f"`{self.key}` is for a table of time and {'stress' if other is LOADS else 'strain'}, "
                "and no row names those columns. Declare them with `columns`."
            )
        table = read_table(rows, delimiter, declared and [name, *declared], label)
        held, *others = table.numbers
        if repeated := [entry.title for entry in others if entry.column.name in same]:
            raise InputError(
                f"`{self.key}` is given, but so is the column {repeated[0]!r}. Leave one out."
            )
        if all(time is None for time in table.times):
            raise InputError(f"`{self.key}` needs a column of time, in s, ms, min or h. Add one.")
        column = replace(held.column, unit=self.unit)
        held = replace(held, column=column, values=self.value * held.values)
        return replace(table, numbers=[held, *others])
