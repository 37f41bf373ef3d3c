"""A curve's columns as stretches and stresses, whatever they were measured as."""

from dataclasses import dataclass

import numpy as np

from hyperkrig.errors import InputError
from hyperkrig.experiments import units
from hyperkrig.files.tables.table import NumericColumn
from hyperkrig.mechanics.measures import measure_of
from hyperkrig.mechanics.tensors import Array


@dataclass(frozen=True)
class ReadOptions:
    """What the user says of a file, beyond its columns."""

    mode: str | None = None
    axes: str | None = None
    measure: str | None = None
    area: float | str | None = None
    length: float | str | None = None
    prestretch: float | tuple[float, ...] | None = None


class Unusable(InputError):
    """A column that needs more to be said of it. Another column may serve instead."""


def stretch(own: NumericColumn, options: ReadOptions, sheared: bool) -> Array:
    """The stretch; or if `sheared`, the amount of shear."""
    name, unit, x = own.column.name, own.column.unit, own.values
    if name == "displacement":
        x = _signed(own) * _over(own, "length", options.length, units.LENGTHS, "mm")
        return x if sheared else 1 + x
    if unit not in units.RATIOS:
        raise _wrong_unit(own, name.replace("_", " "))
    x = units.RATIOS[unit] * (x if name in ("stretch", "volume", "shear") else _signed(own))
    if name == "strain" and not sheared and measure_of(options.measure or "true") != "P":
        raise Unusable(
            f"the column {own.title!r} does not say its measure. Call it engineering_strain or "
            'true_strain, or give `measure` as "nominal" if strain and stress are both engineering.'
        )
    if sheared or name == "stretch":
        return x
    return np.cbrt(x) if name == "volume" else np.exp(x) if name == "true_strain" else 1 + x


def stress(own: NumericColumn, options: ReadOptions) -> tuple[Array, str, str]:
    """The stress, its measure, and its unit."""
    name, unit = own.column.name, own.column.unit
    if name == "force":
        if unit and unit not in units.FORCES:
            raise _wrong_unit(own, "force")
        metric = unit in ("", "N", "kN", "mN", "cN", "daN")
        factor = _over(own, "area", options.area, units.AREAS, unit if metric else "")
        return _signed(own) * factor * units.FORCES.get(unit, 1.0), "nominal", "MPa" * bool(unit)
    if unit and unit not in units.STRESSES and units.is_known(unit):
        raise InputError(
            f"the column {own.title!r} is a stress, but its unit is {unit}. Correct its unit, or call "
            "it force and give `area`."
        )
    if name == "pressure":
        return -own.values, "true", unit
    if name == "stress" and options.measure is None:
        raise Unusable(
            f'the column {own.title!r} does not say its measure. Give `measure` as "nominal" or "true", '
            "or call the column nominal_stress or true_stress."
        )
    return (
        _signed(own),
        str(options.measure) if name == "stress" else name.removesuffix("_stress"),
        unit,
    )


def _signed(own: NumericColumn) -> Array:
    """A machine set to compress counts that as positive."""
    return own.values * (-1 if own.column.compressive and np.nansum(own.values) > 0 else 1)


def _over(
    own: NumericColumn, option: str, given: float | str | None, table: dict[str, float], plain: str
) -> float:
    """One over the specimen's length or area, which a bare number gives in millimetres.

    That is safe only beside a column in the unit `plain`, or in none.
    """
    unit, usual = own.column.unit, next(iter(table))
    if given is None:
        raise Unusable(f"the column {own.title!r} needs the specimen's `{option}`, in {usual}.")
    size, explicit = units.measure(option, given, table)
    if option == "length" and unit and unit not in table:
        raise _wrong_unit(own, "length")
    if (unit not in ("", plain)) if not explicit else not unit:
        raise InputError(
            f"the column {own.title!r} is in {unit or 'no stated unit'}, so `{option}` {given!r} could "
            f"be misread. Give both their units, as in {option}='{size:g} {usual}'."
        )
    return table.get(unit, 1.0) / size


def _wrong_unit(own: NumericColumn, kind: str) -> InputError:
    return InputError(
        f"the column {own.title!r} is a {kind}, but its unit is {own.column.unit}. Correct its name "
        "or its unit."
    )
