"""Matching columns of standard deviations with the stresses or forces that they belong to."""

from collections.abc import Sequence

import numpy as np

from hyperkrig.experiments import units
from hyperkrig.files.tables import columns
from hyperkrig.files.tables.columns import LOADS, ColumnMeaning
from hyperkrig.mechanics.tensors import Array


def owners(header: Sequence[str], known: dict[int, ColumnMeaning]) -> dict[int, int]:
    """Return the position of each load's column of standard deviations, by the load's position.

    A title that names a quantity goes with the nearest such column, by preference to its left. A
    bare "SD" goes with its left neighbour. Standard errors serve if there are no deviations.
    """
    found: dict[int, int] = {}
    spreads = [at for at, title in enumerate(header) if columns.is_deviation(title)]
    for at in sorted(spreads, key=lambda at: columns.is_standard_error(header[at])):
        if named := columns.deviation_of(header[at]):
            alike = [other for other, column in known.items() if _is_alike(named, column)]
            owner = min(alike, key=lambda other: (other > at, abs(other - at)), default=-1)
        elif columns.is_bare_deviation(header[at]):
            owner = max(set(range(-1, at)) - set(spreads))
        else:
            continue
        if owner in known and _is_load(known[owner]):
            found.setdefault(owner, at)
    return found


def in_unit_of(load: ColumnMeaning, values: Array, std: Array, unit: str) -> Array | None:
    """Return standard deviations in the unit of their load, or None if `unit` cannot be converted.

    Without a unit they are in the load's. In %, they are relative to its `values`.
    """
    if unit in ("", load.unit):
        return np.abs(std)
    if unit == "%":
        return np.abs(std * values) / 100
    for table in (units.STRESSES, units.FORCES):
        if unit in table and load.unit in table:
            return np.abs(std) * table[unit] / table[load.unit]
    return None


def _is_load(column: ColumnMeaning) -> bool:
    return column.name in LOADS or column.name[:-2] in ("P", "cauchy")


def _is_alike(named: ColumnMeaning, column: ColumnMeaning) -> bool:
    """Return whether a column holds the named quantity. A plain "stress" stands for any measure."""
    names = {named.name, column.name}
    same = len(names) == 1 or ("stress" in names and all(n.endswith("stress") for n in names))
    return same and named.direction == column.direction and named.mode in ("", column.mode)
