"""Turning the columns of one test into `Data`: assigning them to axes, and choosing among duplicates."""

import warnings
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hyperkrig.errors import InputError
from hyperkrig.experiments import units
from hyperkrig.experiments.data import Data
from hyperkrig.experiments.modes import HomogeneousTest
from hyperkrig.files.tables import quantities
from hyperkrig.files.tables.columns import AMOUNTS, LOADS
from hyperkrig.files.tables.quantities import AmbiguousColumn, ReadOptions
from hyperkrig.files.tables.table import NumericColumn
from hyperkrig.mechanics.measures import measure_of
from hyperkrig.mechanics.tensors import Array

_PRESTRETCHES = ("stretch", "true_strain")
"""The quantities that give the prestretch in simple shear. Other strains give the amount of shear."""
_TOLERANCE = 0.03
"""Columns agree if they differ by at most this share of the largest value."""


def curve_of(
    entries: list[NumericColumn], test: HomogeneousTest, label: str, options: ReadOptions
) -> Data:
    """Return the data of one test from its columns. `label` names the file.

    Axes 0, 1 and 2 are the test's first, second and third. Several columns may lie along one axis:
    the preferred one is used, and the others are checked against it.
    """
    sheared, label = test.mode == "simple_shear", f"{label}, {test.label}"
    amounts: list[list[NumericColumn]] = [[], [], []]
    loads: list[list[NumericColumn]] = [[], [], []]
    for entry in entries:
        by_axis = loads if entry.column.name in LOADS else amounts
        by_axis[_axis_of(entry, test, entries)].append(entry)
    prestretch = options.prestretch
    if sheared:  # A stretch beside the shear is the prestretch.
        held = [entry for entry in amounts[0] if entry.column.name in _PRESTRETCHES]
        amounts[0] = [entry for entry in amounts[0] if entry.column.name not in _PRESTRETCHES]
        if held and amounts[0] and prestretch is None:
            prestretch = _constant(held[0], quantities.stretch(held[0], options, False))
    if loads[0]:
        amounts[0] = [_zeroed(entry, loads[0][0], label) for entry in amounts[0]]

    def stretch(axis: int) -> Array | None:
        """Return the stretch or shear along an axis, or None if no column gives it."""
        is_shear, at_rest = sheared and axis == 0, 0 if sheared else 1
        found = _convertible(
            amounts[axis], lambda entry: quantities.stretch(entry, options, is_shear), options
        )
        for entry, x in found[1:]:
            _compare(label, found[0][0], found[0][1] - at_rest, entry, x - at_rest)
        return found[0][1] if found else None

    first, second, third = map(stretch, range(3))
    if first is None:
        names = "shear" if sheared else "stretch, engineering_strain, true_strain"
        raise InputError(f"a {test.mode} test needs a column called one of {names}, displacement.")
    stresses = [_stress(choices, first, test, label, options) for choices in loads]
    if stresses[0] is None and (stresses[1] is None or len(test.components) == 1):
        raise InputError("there is no column nominal_stress or true_stress, or force.")
    _, measure, unit = next(filter(None, stresses))
    columns = [np.full(len(first), np.nan), np.full(len(first), np.nan)]
    for axis, found in enumerate(stresses):
        if found is None:
            continue
        values, its_measure, its_unit = found
        if axis < len(test.components):
            if its_measure != measure:
                raise InputError("its two stresses are in different measures. Give both in one.")
            factor = units.conversion(its_unit or unit, label, unit or its_unit, label)
            columns[axis] = values * factor
        elif np.nanmax(np.abs(values)) > _TOLERANCE * np.nanmax(np.abs(columns[0])):
            raise InputError(
                f"the column {loads[axis][0].title!r} has stress on a face that is traction-free in a "
                f"{test.mode} test. Choose the mode that holds it, or skip it with `columns`."
            )

    mode, lateral = test.mode, third
    if mode == "uniaxial" or sheared:
        given = [x for x in (second, third) if x is not None]
        lateral = np.column_stack(given) if given else None
    elif mode == "biaxial" and second is None:
        raise InputError("a biaxial test needs a second stretch, in a column such as stretch2.")
    elif not test.free:
        _require_prescribed(test, first, [second, third])
        if first.mean() > 1:
            warn(
                label,
                "read as tension. If its machine counts compression as positive, declare "
                "`columns` such as compressive_displacement, compressive_load.",
            )
        lateral = None
    elif second is not None and mode != "biaxial":
        expected = test.deformation(first)[:, test.second, test.second]
        if np.abs(second - expected).max() > 0.002 * np.abs(first - 1).max():
            mode = "biaxial"
            warn(label, "its second stretch is not that of this mode, so it was read as biaxial.")
    amount = np.column_stack([first, second]) if mode == "biaxial" else first  # type: ignore[list-item]
    data = Data.from_curve(
        mode,
        amount,
        np.column_stack(columns[: len(test.components)]),
        measure=measure,
        axes=test.axes,
        lateral=lateral,
        prestretch=prestretch if sheared else None,
        name=label,
    )
    data.unit = unit
    return data


def warn(label: str, text: str) -> None:
    """Warn about the curve called `label`."""
    warnings.warn(f"{label}: {text}", stacklevel=5)


def _zeroed(entry: NumericColumn, load: NumericColumn, label: str) -> NumericColumn:
    """Count a crosshead's position from its first row, if it starts far from zero with no load."""
    x, y = entry.values, np.abs(load.values)
    if entry.column.name != "displacement" or len(x) < 10 or not np.isfinite([x, y]).all():
        return entry
    far = abs(x[0]) > max(5 * np.median(np.abs(np.diff(x))), 0.02 * np.ptp(x))
    if not far or y[0] > (0.2 if abs(x[0]) > np.ptp(x) else 0.02) * y.max():
        return entry
    warn(label, f"{entry.title!r} starts at {x[0]:g} with no load, so it was counted from there.")
    return replace(entry, values=x - x[0])


def _axis_of(entry: NumericColumn, test: HomogeneousTest, entries: list[NumericColumn]) -> int:
    """Return 0, 1 or 2 for a column along the test's first, second or third axis."""
    direction, sheared = entry.column.direction, test.mode == "simple_shear"
    if (direction == "shear" or entry.column.name == "shear") and not sheared:
        raise InputError(f"the column {entry.title!r} is a shear, but the mode is {test.mode}.")
    if direction == "lateral":
        return 1 if test.mode in ("uniaxial", "simple_shear", "confined", "volumetric") else 2
    if direction in "xyz":
        lettered = {n.column.direction for n in entries} & set("xyz")
        order = [test.first, test.second, test.third]
        if "xyz"[test.first] in lettered or sheared:
            return order.index("xyz".index(direction))
        if "x" not in lettered:
            raise InputError(
                f"the column {entry.title!r} is along {direction}. Say so with `axes`."
            )
        return "xyz".index(direction)  # They are the machine's axes, and not the material's.
    return 0 if direction == "shear" else int(direction) - 1


def _convertible[T](
    choices: list[NumericColumn], convert: Callable[[NumericColumn], T], options: ReadOptions
) -> list[tuple[NumericColumn, T]]:
    """Return the columns that can be converted, each with its result, the preferred one first.

    Preferred are a force or displacement that the user gave a size for, then a stress in the
    user's measure, then the order of `AMOUNTS` and `LOADS`. If all are ambiguous, that is raised.
    """

    def rank(entry: NumericColumn) -> tuple[bool, bool, int]:
        name = entry.column.name
        sized = {"force": options.area, "displacement": options.length}.get(name) is not None
        true = options.measure is not None and measure_of(options.measure) == "cauchy"
        other = options.measure is not None and name == f"{'nominal' if true else 'true'}_stress"
        return not sized, other, (AMOUNTS + LOADS).index(name)

    found, reasons = [], []
    for entry in sorted(choices, key=rank):
        try:
            found.append((entry, convert(entry)))
        except AmbiguousColumn as reason:
            reasons.append(reason)
    if reasons and not found:
        raise reasons[0]
    return found


def _stress(
    choices: list[NumericColumn],
    stretch: Array,
    test: HomogeneousTest,
    label: str,
    options: ReadOptions,
) -> tuple[Array, str, str] | None:
    """Return the preferred stress of one axis, with its measure and unit; or None if it has none.

    The other columns are compared with it. Those in another measure are compared only in a uniaxial
    test, as σ = λ P.
    """
    found = _convertible(choices, lambda entry: quantities.stress(entry, options), options)
    if not found:
        return None
    chosen, (y, measure, unit) = found[0]
    other_measure = options.measure and measure_of(measure) != measure_of(options.measure)
    if other_measure and chosen.column.name.endswith("_stress"):
        raise InputError(f"there is no column {options.measure}_stress.")
    for entry, (other, its_measure, its_unit) in found[1:]:
        if measure_of(its_measure) != measure_of(measure):
            if test.mode != "uniaxial":
                continue
            other = other * stretch ** (1 if measure_of(measure) == "cauchy" else -1)
        if unit in units.STRESSES and its_unit in units.STRESSES:
            other = other * units.conversion(its_unit, label, unit, label)
        _compare(label, chosen, y, entry, other)
    return found[0][1]


def _compare(
    label: str, chosen: NumericColumn, values: Array, other: NumericColumn, other_values: Array
) -> None:
    """Check two columns that should agree: refuse if they have one meaning, and otherwise warn."""
    size = max(np.nanmax(np.abs(values), initial=0), 1e-300)
    gap = np.nanmax(np.abs(other_values - values), initial=0) / size
    if gap > _TOLERANCE and other.column.name == chosen.column.name:
        raise InputError(
            f"two columns mean {chosen.column.name}: {chosen.title!r} and {other.title!r}. "
            "Choose one with `columns`."
        )
    if gap > _TOLERANCE:
        warn(
            label,
            f"used {chosen.title!r}, from which {other.title!r} differs by {100 * gap:.0f} %.",
        )


def _constant(entry: NumericColumn, x: Array) -> float:
    """Return the mean of a prestretch column, which must be constant to within 1 %."""
    if not np.ptp(x) <= 0.01 * abs(x.mean()):
        raise InputError(
            f"the column {entry.title!r} varies, but a sheared specimen is held at one stretch."
        )
    return float(x.mean())


def _require_prescribed(test: HomogeneousTest, first: Array, lateral: list[Array | None]) -> None:
    """Refuse lateral stretches that differ from those that a confined or volumetric test prescribes."""
    expected = test.deformation(first)[:, test.second, test.second]
    if any(x is not None and not np.allclose(x, expected, rtol=2e-3) for x in lateral):
        raise InputError(
            f"its lateral stretch is not that of a {test.mode} test. Choose another mode."
        )
