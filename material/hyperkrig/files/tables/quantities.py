"""Converting a curve's column to a stretch or a stress, whatever it was measured as."""

from dataclasses import dataclass

import numpy as np

from hyperkrig.errors import InputError
from hyperkrig.experiments import units
from hyperkrig.files.tables.table import NumericColumn
from hyperkrig.mechanics.measures import measure_of
from hyperkrig.mechanics.tensors import Array


@dataclass(frozen=True)
class ReadOptions:
    """What the user says of a file's curves. The fields are arguments of `hyperkrig.read`."""

    mode: str | None = None
    axes: str | None = None
    measure: str | None = None
    area: float | str | None = None
    length: float | str | None = None
    prestretch: float | tuple[float, ...] | None = None


class AmbiguousColumn(InputError):
    """A column cannot be converted without a further option. Another column may serve instead."""


def stretch(source: NumericColumn, options: ReadOptions, sheared: bool) -> Array:
    """Return a column of `AMOUNTS` as the stretch or, if `sheared`, as the amount of shear."""
    name, unit, x = source.column.name, source.column.unit, source.values
    if name == "displacement":
        x = _signed(source) * _per_size(source, "length", options.length, units.LENGTHS, "mm")
        return x if sheared else 1 + x
    if unit not in units.RATIOS:
        raise _wrong_unit(source, name.replace("_", " "))
    x = units.RATIOS[unit] * (x if name in ("stretch", "volume", "shear") else _signed(source))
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
            raise _wrong_unit(source, "force")
        metric = unit in ("", "N", "kN", "mN", "cN", "daN")
        factor = _per_size(source, "area", options.area, units.AREAS, unit if metric else "")
        nominal = _signed(source) * factor * units.FORCES.get(unit, 1.0)
        return nominal, "nominal", "MPa" if unit else ""
    if unit and unit not in units.STRESSES and units.is_known(unit):
        raise InputError(
            f"the column {source.title!r} is a stress, but its unit is {unit}. Correct its unit, or call "
            "it force and give `area`."
        )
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


def _per_size(
    source: NumericColumn,
    option: str,
    given: float | str | None,
    table: dict[str, float],
    plain: str,
) -> float:
    """Return the factor that divides a column by the specimen's length or area.

    `option` is "length" or "area", `given` is its value, and `table` has its units. The factor also
    converts a displacement to mm. A bare number is in mm or mm², and is accepted only beside a
    column in the unit `plain` or in none. A size with a unit needs a column with a unit.
    """
    unit, usual = source.column.unit, next(iter(table))
    if given is None:
        raise AmbiguousColumn(
            f"the column {source.title!r} needs the specimen's `{option}`, in {usual}."
        )
    size, explicit = units.measure(option, given, table)
    if option == "length" and unit and unit not in table:
        raise _wrong_unit(source, "length")
    if (explicit and not unit) or (not explicit and unit not in ("", plain)):
        raise InputError(
            f"the column {source.title!r} is in {unit or 'no stated unit'}, so `{option}` {given!r} could "
            f"be misread. Give both their units, as in {option}='{size:g} {usual}'."
        )
    return table.get(unit, 1.0) / size


def _wrong_unit(source: NumericColumn, kind: str) -> InputError:
    return InputError(
        f"the column {source.title!r} is a {kind}, but its unit is {source.column.unit}. Correct its name "
        "or its unit."
    )
