"""Turning the columns of one test into `Data`: assigning them to axes, and choosing among duplicates."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hyperkrig.errors import InputError
from hyperkrig.experiments import units
from hyperkrig.experiments.data import Data
from hyperkrig.experiments.modes import HomogeneousTest, signed_stress
from hyperkrig.files.curves import quantities, sizes
from hyperkrig.files.curves.options import AmbiguousColumn, ReadOptions
from hyperkrig.files.notices import mention_incomplete, warn
from hyperkrig.files.tables.columns import AMOUNTS, LOADS
from hyperkrig.files.tables.table import DataTable, NumericColumn
from hyperkrig.files.tables.tensor_tables import errors_by_row
from hyperkrig.mechanics.measures import measure_of
from hyperkrig.mechanics.tensors import Array

_PRESTRETCHES = ("stretch", "true_strain")
"""The quantities that give the prestretch in simple shear. Other strains give the amount of shear."""
_TOLERANCE = 0.03
"""Columns agree if they differ by at most this share of the largest value."""


@dataclass(frozen=True)
class _Stress:
    """The stress along one axis, with its standard deviation or NaN."""

    values: Array
    std: Array
    measure: str
    unit: str


def curve_of(table: DataTable, test: HomogeneousTest, label: str, options: ReadOptions) -> Data:
    """Return the data of one test from its table. `label` names the file.

    Axes 0, 1 and 2 are the test's first, second and third. Several columns may lie along one axis:
    the preferred one is used, and the others are checked against it. A row is left out if it lacks
    a reading that is used.
    """
    sheared, label = test.mode == "simple_shear", f"{label}, {test.label}"
    by_axis: list[list[NumericColumn]] = [[], [], []]
    for entry in table.numbers:
        by_axis[_axis_of(entry, test, table.numbers)].append(entry)
    along = sizes.options_by_axis(by_axis, test, label, options)
    amounts = [[n for n in entries if n.column.name not in LOADS] for entries in by_axis]
    loads = [[n for n in entries if n.column.name in LOADS] for entries in by_axis]
    prestretch = options.prestretch
    if sheared:  # A stretch beside the shear is the prestretch.
        held = [entry for entry in amounts[0] if entry.column.name in _PRESTRETCHES]
        amounts[0] = [entry for entry in amounts[0] if entry.column.name not in _PRESTRETCHES]
        if held and amounts[0] and prestretch is None:
            prestretch = _constant(held[0], quantities.stretch(held[0], along[0], None))
    if loads[0]:
        amounts[0] = [_zeroed(entry, loads[0][0], label) for entry in amounts[0]]

    first, second, third = (_stretch(amounts[k], k, test, label, along[k]) for k in range(3))
    if first is None:
        names = "shear" if sheared else "stretch, engineering_strain, true_strain, volume_ratio"
        raise InputError(
            f"a {test.mode} test needs a column called one of {names}, displacement. Rename that "
            "column, or declare it with `columns`."
        )
    # Where the direction of the strain is certain, the load may be recorded with either sign.
    certain = any(n.column.name == "gap" or n.column.compressive for n in amounts[0])
    one_load = not loads[1] and not sheared and test.mode != "biaxial"
    signed = bool(test.sign) or (certain and one_load)
    stresses = [_stress(loads[k], first, signed, test, label, along[k]) for k in range(3)]
    stress = _in_one_unit(stresses, loads, test, label)
    mode, amount, lateral = _kinematics(test, first, second, third, label)

    used = np.column_stack([amount] if lateral is None else [amount, lateral])
    complete = ~np.isnan(used).any(axis=1) & ~np.isnan(stress.values).all(axis=1)
    if not complete.any():
        raise InputError(
            "no row has both a deformation and a load. Put the readings of each point in one row."
        )
    rows = np.array(table.rows)
    mention_incomplete(rows[~complete].tolist(), label)
    with errors_by_row(replace(table, rows=rows[complete].tolist())):
        data = Data.from_curve(
            mode,
            amount[complete],
            stress.values[complete],
            measure=stress.measure,
            axes=test.axes,
            lateral=None if lateral is None else lateral[complete],
            prestretch=prestretch if sheared else None,
            name=label,
            stress_std=stress.std[complete],
        )
    data.unit = stress.unit
    if (time := table.times[0]) is not None:
        data.time = time[complete]
    return data


def _kinematics(
    test: HomogeneousTest, first: Array, second: Array | None, third: Array | None, label: str
) -> tuple[str, Array, Array | None]:
    """Return the `mode`, `stretch` and `lateral` of `Data.from_curve` for the three axes' stretches."""
    if test.mode in ("uniaxial", "simple_shear"):
        given = [x for x in (second, third) if x is not None]
        return test.sense or test.mode, first, np.column_stack(given) if given else None
    if not test.free:
        _require_prescribed(test, first, [second, third])
        if np.nanmean(first) > 1:
            warn(
                label,
                "read as tension. If its machine counts compression as positive, declare "
                "`columns` such as compressive_displacement, compressive_load.",
            )
        return test.mode, first, None
    if second is None:
        if test.mode == "biaxial":
            raise InputError(
                "a biaxial test needs a second stretch, in a column such as stretch2. If both "
                "stretches are equal, use the mode equibiaxial."
            )
        return test.mode, first, third
    if test.mode != "biaxial":
        gap = np.abs(second - test.second_stretch(first))
        if not np.nanmax(gap, initial=0) > 0.002 * np.nanmax(np.abs(first - 1), initial=0):
            return test.mode, first, third
        warn(label, "its second stretch is not that of this mode, so it was read as biaxial.")
    return "biaxial", np.column_stack([first, second]), third


def _in_one_unit(
    stresses: list[_Stress | None],
    loads: list[list[NumericColumn]],
    test: HomogeneousTest,
    label: str,
) -> _Stress:
    """Return the stresses of the axes as one, with a column for each component that the test measures."""
    count = len(test.components)
    main = next(filter(None, stresses[:count]), None)
    if main is None:
        raise InputError(
            "there is no column nominal_stress or true_stress, or force. Rename that column, or "
            "declare it with `columns`."
        )
    values, std = np.full((2, len(main.values), count), np.nan)
    for axis, found in enumerate(stresses):
        if found is None:
            continue
        if axis < count:
            if found.measure != main.measure:
                raise InputError("its two stresses are in different measures. Give both in one.")
            factor = units.conversion(
                found.unit or main.unit, label, main.unit or found.unit, label
            )
            values[:, axis], std[:, axis] = found.values * factor, found.std * factor
        elif _largest(found.values) > _TOLERANCE * _largest(main.values):
            raise InputError(
                f"the column {loads[axis][0].title!r} has stress on a face that is traction-free in a "
                f"{test.mode} test. Choose the mode that holds it, or skip it with `columns`."
            )
    return replace(main, values=values, std=std)


def _largest(x: Array) -> float:
    return float(np.nanmax(np.abs(x), initial=0))


def _zeroed(entry: NumericColumn, load: NumericColumn, label: str) -> NumericColumn:
    """Count a crosshead's position from its first row, if it starts far from zero with no load."""
    both = ~np.isnan(entry.values + load.values)
    x, y = entry.values[both], np.abs(load.values[both])
    if entry.column.name != "displacement" or len(x) < 3:
        return entry
    # A few rows may well start late, unless the load grows as the position falls towards zero.
    if len(x) < 10 and not 0 < x[y.argmax()] * np.sign(x[0]) < abs(x[0]):
        return entry
    far = abs(x[0]) > max(5 * np.median(np.abs(np.diff(x))), 0.02 * np.ptp(x))
    if not far or y[0] > (0.2 if abs(x[0]) > np.ptp(x) else 0.02) * y.max():
        return entry
    warn(label, f"{entry.title!r} starts at {x[0]:g} with no load, so it was counted from there.")
    return replace(entry, values=entry.values - x[0])


def _axis_of(entry: NumericColumn, test: HomogeneousTest, entries: list[NumericColumn]) -> int:
    """Return 0, 1 or 2 for a column along the test's first, second or third axis."""
    direction, sheared = entry.column.direction, test.mode == "simple_shear"
    if (direction == "shear" or entry.column.name == "shear") and not sheared:
        raise InputError(
            f"the column {entry.title!r} is a shear, but the mode is {test.mode}. Use the mode "
            "simple_shear, or skip it with `columns`."
        )
    if direction == "lateral":
        return 1 if test.mode in ("uniaxial", "simple_shear", "confined", "volumetric") else 2
    if direction in "xyz":
        lettered = {n.column.direction for n in entries} & set("xyz")
        order = [test.first, test.second, test.third]
        if "xyz"[test.first] in lettered or sheared:
            return order.index("xyz".index(direction))
        if "x" not in lettered:
            raise InputError(
                f"the column {entry.title!r} is along {direction}. Say so with `axes`, as in "
                f"axes='{direction}' for a uniaxial test, or with two letters for another."
            )
        return "xyz".index(direction)  # They are the machine's axes, and not the material's.
    return 0 if direction == "shear" else int(direction) - 1


def _convertible[T](
    choices: list[NumericColumn], convert: Callable[[NumericColumn], T], options: ReadOptions
) -> list[tuple[NumericColumn, T]]:
    """Return the columns that can be converted, each with its result, the preferred one first.

    Preferred are a force or displacement that the user gave a size for, then a stress in the
    user's measure, then the order of `AMOUNTS` and `LOADS`. If all are ambiguous, that is raised.
    Another fault in a column is raised only if that column would have been used.
    """

    def rank(entry: NumericColumn) -> tuple[bool, bool, int]:
        name = entry.column.name
        sized = any(
            name in of and getattr(options, size) is not None for size, of in sizes.DIVIDES.items()
        )
        true = options.measure is not None and measure_of(options.measure) == "cauchy"
        other = options.measure is not None and name == f"{'nominal' if true else 'true'}_stress"
        return not sized, other, (AMOUNTS + LOADS).index(name)

    found, reasons = [], []
    for entry in sorted(choices, key=rank):
        try:
            found.append((entry, convert(entry)))
        except InputError as reason:
            if not found and not isinstance(reason, AmbiguousColumn):
                raise
            reasons.append(reason)
    if reasons and not found:
        raise reasons[0]
    return found


def _stretch(
    choices: list[NumericColumn], axis: int, test: HomogeneousTest, label: str, options: ReadOptions
) -> Array | None:
    """Return the preferred stretch or shear of one axis, or None. The others are compared with it."""
    driven, at_rest = test if axis == 0 else None, 0 if test.mode == "simple_shear" else 1
    found = _convertible(choices, lambda entry: quantities.stretch(entry, options, driven), options)
    for entry, x in found[1:]:
        _compare(label, found[0][0], found[0][1] - at_rest, entry, x - at_rest)
    return found[0][1] if found else None


def _stress(
    choices: list[NumericColumn],
    stretch: Array,
    signed: bool,
    test: HomogeneousTest,
    label: str,
    options: ReadOptions,
) -> _Stress | None:
    """Return the preferred stress of one axis, or None. If `signed`, it gets the sign of the strain.

    The other columns are compared with it. Those in another measure are compared only in a uniaxial
    test, as σ = λ P.
    """

    def converted(entry: NumericColumn) -> _Stress:
        values, measure, unit = quantities.stress(entry, options)
        std = np.full(len(values), np.nan) if entry.std is None else entry.std
        std = np.abs(quantities.stress(replace(entry, values=std), options)[0])
        return _Stress(signed_stress(values, stretch) if signed else values, std, measure, unit)

    found = _convertible(choices, converted, options)
    if not found:
        return None
    chosen, stress = found[0]
    measure = measure_of(stress.measure)
    if (
        options.measure
        and measure != measure_of(options.measure)
        and "_stress" in chosen.column.name
    ):
        raise InputError(
            f"there is no column {options.measure}_stress: {chosen.title!r} is {stress.measure}. "
            "Leave `measure` out, or declare that column with `columns`."
        )
    for entry, other in found[1:]:
        factor: Array | float = 1.0
        if measure_of(other.measure) != measure:
            if test.mode != "uniaxial":
                continue
            factor = stretch ** (1 if measure == "cauchy" else -1)
        if stress.unit in units.STRESSES and other.unit in units.STRESSES:
            factor = factor * units.conversion(other.unit, label, stress.unit, label)
        _compare(label, chosen, stress.values, entry, factor * other.values)
        if np.isnan(stress.std).all():
            stress = replace(stress, std=np.abs(factor) * other.std)
    return stress


def _compare(
    label: str, chosen: NumericColumn, values: Array, other: NumericColumn, other_values: Array
) -> None:
    """Check two columns that should agree: refuse if they have one meaning, and otherwise warn."""
    gap = _largest(other_values - values) / max(_largest(values), 1e-300)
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
    x = x[~np.isnan(x)]
    if not len(x) or np.ptp(x) > 0.01 * abs(x.mean()):
        raise InputError(
            f"the column {entry.title!r} varies, but a sheared specimen is held at one stretch. "
            "Give that as `prestretch`, or skip the column with `columns`."
        )
    return float(x.mean())


def _require_prescribed(test: HomogeneousTest, first: Array, lateral: list[Array | None]) -> None:
    """Refuse lateral stretches that differ from those that a confined or volumetric test prescribes."""
    expected = test.second_stretch(first)
    if any(x is not None and (np.abs(x - expected) > 2e-3 * expected).any() for x in lateral):
        raise InputError(
            f"its lateral stretch is not that of a {test.mode} test. Choose another mode."
        )
