"""Converting a curve's column to a stretch or a stress, whatever it was measured as."""

from dataclasses import replace

import numpy as np

from hyperkrig.errors import InputError
from hyperkrig.experiments import units
from hyperkrig.experiments.modes import HomogeneousTest
from hyperkrig.files.curves.options import AmbiguousColumn, ReadOptions
from hyperkrig.files.curves.sizes import size_for
from hyperkrig.files.tables.table import NumericColumn
from hyperkrig.mechanics.measures import measure_of
from hyperkrig.mechanics.tensors import Array

_STRAINS, _STRESSES = ("strain", "engineering_strain"), ("stress", "nominal_stress")
"""The names that machines also give to a displacement and to a force."""


def named_by_units(entries: list[NumericColumn], options: ReadOptions) -> list[NumericColumn]:
    """Rename the columns whose unit shows them to be another quantity than their title says.

    Machines keep a channel's name when they divide it by the specimen's size. So a force in MPa is
    a stress, and a displacement in % is a strain. The reverse needs that size to be given.
    """
    present = {entry.column.name for entry in entries}

    def renamed(entry: NumericColumn) -> NumericColumn:
        name, unit = entry.column.name, entry.column.unit
        if name == "force" and unit in units.STRESSES:
            name = "stress"
        elif name == "displacement" and unit and unit in units.RATIOS:
            name = "engineering_strain"
        elif name in _STRESSES and unit in units.FORCES and options.area is not None:
            name = "force"
        elif name in _STRAINS and unit in units.LENGTHS and options.length is not None:
            name = "displacement"
        return entry if name in present else replace(entry, column=replace(entry.column, name=name))

    return [renamed(entry) for entry in entries]


def stretch(source: NumericColumn, options: ReadOptions, test: HomogeneousTest | None) -> Array:
    """Return a column of `AMOUNTS` as the stretch or, in simple shear, as the amount of shear.

    `test` is given for the column that the test drives, and is None for a lateral one.
    """
    name, unit, x = source.column.name, source.column.unit, source.values
    sheared = test is not None and test.mode == "simple_shear"
    if name not in ("stretch", "volume", "shear", "gap"):
        x = test.signed_strain(x, repr(source.title)) if test and test.sign else _signed(source)
    if name in ("displacement", "gap"):
        if unit and unit not in units.LENGTHS:
            raise _wrong_unit(source, "length", "mm")
        x = x * (units.LENGTHS.get(unit, 1.0) / size_for(source, "length", options))
        return _gap_ratio(source, x, sheared) if name == "gap" else x if sheared else 1 + x
    if unit not in units.RATIOS:
        size = "length" if name in _STRAINS and unit in units.LENGTHS else ""
        raise _wrong_unit(source, name.replace("_", " "), "mm/mm", size)
    x = units.RATIOS[unit] * x
    if name == "strain" and not sheared and measure_of(options.measure or "true") != "P":
        raise AmbiguousColumn(
            f"the column {source.title!r} does not say its measure. Call it engineering_strain or "
            'true_strain, or give `measure` as "nominal" if strain and stress are both engineering.'
        )
    if sheared or name == "stretch":
        return x
    if name == "volume":
        return np.cbrt(x)
    return np.exp(x) if name == "true_strain" else 1 + x


def stress(source: NumericColumn, options: ReadOptions) -> tuple[Array, str, str]:
    """Return a column of `LOADS` as a stress, with its measure ("nominal" or "true") and its unit."""
    name, unit = source.column.name, source.column.unit
    if name == "force":
        if unit and unit not in units.FORCES:
            raise _wrong_unit(source, "force", "N")
        factor = units.FORCES.get(unit, 1.0) / size_for(source, "area", options)
        return _signed(source) * factor, "nominal", "MPa" if unit else ""
    if unit and unit not in units.STRESSES and units.is_known(unit):
        size = "area" if name in _STRESSES and unit in units.FORCES else ""
        raise _wrong_unit(source, "stress", "MPa", size)
    if name == "pressure":
        return -source.values, "true", unit
    if name == "stress" and options.measure is None:
        raise AmbiguousColumn(
            f'the column {source.title!r} does not say its measure. Give `measure` as "nominal" or "true", '
            "or call the column nominal_stress or true_stress."
        )
    measure = str(options.measure) if name == "stress" else name.removesuffix("_stress")
    return _signed(source), measure, unit


def _signed(source: NumericColumn) -> Array:
    """Return the values with compression negative. A machine set to compress counts it as positive."""
    return source.values * (-1 if source.column.compressive and np.nansum(source.values) > 0 else 1)


def _gap_ratio(source: NumericColumn, ratio: Array, sheared: bool) -> Array:
    """Return a gap over the initial length, which is the stretch, after checking that it can be one."""
    start = ratio[~np.isnan(ratio)][:1]
    if sheared or (start < 0.5).any():
        problem = "is no amount of shear" if sheared else "starts at less than half of `length`"
        raise AmbiguousColumn(
            f"the column {source.title!r} is read as the specimen's current length, and {problem}. "
            "If it is a displacement, declare that with `columns`; otherwise correct `length`."
        )
    return ratio


def _wrong_unit(source: NumericColumn, kind: str, usual: str, size: str = "") -> InputError:
    """Return the error for a unit that does not suit a column. With the option `size`, it would."""
    unit = source.column.unit
    if size:
        advice = f"If that unit is right, give the specimen's `{size}`."
    elif units.is_known(unit):
        advice = "Correct its unit in the file, or declare what it is with `columns`."
    else:
        advice = (
            f"That is no known unit. Declare one in `columns`, as in {source.column.name}[{usual}]."
        )
    return InputError(f"the column {source.title!r} is a {kind}, but its unit is {unit}. {advice}")
