"""The specimen's area and length, which turn forces into stresses and displacements into strains."""

import re
from dataclasses import replace

import numpy as np

from hyperkrig.errors import InputError
from hyperkrig.experiments import units
from hyperkrig.experiments.modes import HomogeneousTest
from hyperkrig.files.curves.options import AmbiguousColumn, ReadOptions, Size
from hyperkrig.files.notices import warn
from hyperkrig.files.tables.table import NumericColumn

DIVIDES = {"area": ("force",), "length": ("displacement", "gap")}
"""The quantities that each size applies to."""
_METRIC = {"area": ("", "N", "kN", "mN", "uN", "cN", "daN"), "length": ("", "mm", "um")}
"""The units of a column beside which a size without a unit is in mm² or mm."""


def options_by_axis(
    columns: list[list[NumericColumn]], test: HomogeneousTest, label: str, options: ReadOptions
) -> list[ReadOptions]:
    """Return the options for each of the test's three axes, with that axis's own area and length.

    `columns` are the test's columns along each axis. One size that serves two axes gets a warning.
    """
    sized = {
        option: [(axis, n) for axis in range(3) for n in columns[axis] if n.column.name in names]
        for option, names in DIVIDES.items()
    }
    one_axis = test.mode != "biaxial" and not any(axis for s in sized.values() for axis, _ in s)
    along = [options] * 3
    for option, entries in sized.items():
        if (given := getattr(options, option)) is None or not entries:
            continue
        sizes, (first_axis, first), (last_axis, last) = _split(given), entries[0], entries[-1]
        if len(sizes) == 1:
            sizes *= 3
            if last_axis != first_axis:
                warn(
                    label,
                    f"one {option}, {sizes[0]}, serves both {first.title!r} and "
                    f"{last.title!r}. If they differ, give one for each axis, as in {option}=8,10.",
                )
        elif one_axis or not 1 < len(sizes) <= 3:
            raise InputError(
                f"`{option}` is {given!r}, which is {len(sizes)} sizes. Give one for each axis that "
                f"has a {DIVIDES[option][0]}, with a decimal point, as in {option}=12.5."
            )
        elif last_axis >= len(sizes):
            raise InputError(
                f"the column {last.title!r} is along the third axis. Give `{option}` for all three, "
                f"as in {option}=10,8,1."
            )
        for axis, size in enumerate(sizes):
            along[axis] = (
                replace(along[axis], area=size)
                if option == "area"
                else replace(along[axis], length=size)
            )
        if option == "length" and not units.measure(option, sizes[0], units.LENGTHS)[1]:
            _mention_micrometres([entry for _, entry in entries], label)
    return along


def size_for(source: NumericColumn, option: str, options: ReadOptions) -> float:
    """Return the area in mm² or the length in mm that a column is divided by.

    `option` is "area" or "length". A size without a unit is accepted only beside a metric column or
    one without a unit. A size with a unit needs a column with a unit.
    """
    table = units.AREAS if option == "area" else units.LENGTHS
    given, unit, usual = getattr(options, option), source.column.unit, next(iter(table))
    if given is None:
        raise AmbiguousColumn(
            f"the column {source.title!r} needs the specimen's `{option}`, in {usual}."
        )
    size, explicit = units.measure(option, given, table)
    if explicit and not unit:
        example = "force[N]" if option == "area" else f"{source.column.name}[mm]"
        raise InputError(
            f"`{option}` has a unit, but the column {source.title!r} has none. Add the column's unit "
            f"to its name, in the file or in `columns`, as in {example}."
        )
    if not explicit and unit not in _METRIC[option]:
        other = unit if option == "length" else "in2" if unit in ("lbf", "lb", "kip") else "cm2"
        raise InputError(
            f"the column {source.title!r} is in {unit}, so `{option}` {given!r} could be misread. "
            f"Give its unit, as in {option}='{size:g} {other}' or {option}='{size:g} {usual}'."
        )
    return size


def _split(given: Size) -> list[float | str]:
    """Return the sizes of the axes. In a text such as "8,10 mm", a unit after the last is for all."""
    if not isinstance(given, str):
        return list(np.asarray(given, dtype=object).ravel())
    sizes = [size.strip() for size in given.strip("()[] ").split(",")] if "," in given else [given]
    unit = re.sub(r"^[\d.]+([eE][+-]?\d+)?", "", sizes[-1])
    return [size + unit if re.fullmatch(r"[\d.eE+-]+", size) else size for size in sizes]


def _mention_micrometres(entries: list[NumericColumn], label: str) -> None:
    """Warn that a length without a unit was taken in mm, if a column is in micrometres."""
    if fine := [entry.title for entry in entries if entry.column.unit == "um"]:
        warn(
            label,
            f"took `length` in mm, though {fine[0]!r} is in um. Write its unit if that is wrong.",
        )
