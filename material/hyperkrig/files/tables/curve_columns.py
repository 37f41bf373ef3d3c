"""The columns of one test as a curve: which lies along which axis, and which to use of several."""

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
from hyperkrig.files.tables.quantities import ReadOptions, Unusable
from hyperkrig.files.tables.table import NumericColumn
from hyperkrig.mechanics.measures import measure_of
from hyperkrig.mechanics.tensors import Array

_AGREE = 0.03


def curve_of(
    block: list[NumericColumn], test: HomogeneousTest, label: str, options: ReadOptions
) -> Data:
    """The test that these columns hold."""
    sheared, label = test.mode == "simple_shear", f"{label}, {test.label}"
    slots: dict[tuple[bool, int], list[NumericColumn]] = {}
    for own in block:
        slots.setdefault((own.column.name in LOADS, _place(own, test, block)), []).append(own)
    prestretch = options.prestretch
    if sheared:  # A stretch beside the shear is that at which the specimen was held.
        held = [
            own
            for own in slots.get((False, 0), [])
            if own.column.name in ("stretch", "true_strain")
        ]
        slots[False, 0] = [
            own for own in slots.get((False, 0), []) if not any(own is h for h in held)
        ]
        if held and slots[False, 0] and prestretch is None:
            prestretch = _constant(held[0], quantities.stretch(held[0], options, False))

    if loads := slots.get((True, 0)):
        slots[False, 0] = [_zeroed(own, loads[0], label) for own in slots.get((False, 0), [])]

    def stretch(place: int) -> Array | None:
        found = _usable(
            slots.get((False, place), []),
            lambda own: quantities.stretch(own, options, sheared and not place),
            options,
        )
        for own, x in found[1:]:
            _compare(label, found[0][0], found[0][1] - (not sheared), own, x - (not sheared))
        return found[0][1] if found else None

    first, second, third = map(stretch, range(3))
    if first is None:
        names = "shear" if sheared else "stretch, engineering_strain, true_strain"
        raise InputError(f"a {test.mode} test needs a column called one of {names}, displacement.")
    stresses = [
        _stress(slots.get((True, place), []), first, test, label, options) for place in range(3)
    ]
    if stresses[0] is None and (stresses[1] is None or len(test.components) == 1):
        raise InputError("there is no column nominal_stress or true_stress, or force.")
    _, measure, unit = next(filter(None, stresses))
    columns = [np.full(len(first), np.nan), np.full(len(first), np.nan)]
    for place, found in enumerate(stresses):
        if found and place < len(test.components):
            if found[1] != measure:
                raise InputError("its two stresses are in different measures. Give both in one.")
            columns[place] = found[0] * units.conversion(
                found[2] or unit, label, unit or found[2], label
            )
        elif found and np.nanmax(np.abs(found[0])) > _AGREE * np.nanmax(np.abs(columns[0])):
            raise InputError(
                f"the column {slots[True, place][0].title!r} has stress on a side that is free in a "
                f"{test.mode} test. Choose the mode that holds it, or skip it with `columns`."
            )

    mode, lateral = test.mode, third
    if mode == "uniaxial" or sheared:
        given = [x for x in (second, third) if x is not None]
        lateral = np.column_stack(given) if given else None
    elif mode == "biaxial" and second is None:
        raise InputError("a biaxial test needs a second stretch, in a column such as stretch2.")
    elif not test.free:
        _require_set(test, first, [second, third])
        if first.mean() > 1:
            say(
                label,
                "read as tension. If its machine counts compression as positive, declare "
                "`columns` such as compressive_displacement, compressive_load.",
            )
        lateral = None
    elif second is not None and mode != "biaxial":
        expected = test.deformation(first)[:, test.second, test.second]
        if np.abs(second - expected).max() > 0.002 * np.abs(first - 1).max():
            mode = "biaxial"
            say(label, "its second stretch is not that of this mode, so it was read as biaxial.")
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


def say(label: str, text: str) -> None:
    warnings.warn(f"{label}: {text}", stacklevel=5)


def _zeroed(own: NumericColumn, load: NumericColumn, label: str) -> NumericColumn:
    """A crosshead's position, counted from where it stood before there was any load."""
    x, y = own.values, np.abs(load.values)
    if own.column.name != "displacement" or len(x) < 10 or not np.isfinite([x, y]).all():
        return own
    far = abs(x[0]) > max(5 * np.median(np.abs(np.diff(x))), 0.02 * np.ptp(x))
    if not far or y[0] > (0.2 if abs(x[0]) > np.ptp(x) else 0.02) * y.max():
        return own
    say(label, f"{own.title!r} starts at {x[0]:g} with no load, so it was counted from there.")
    return replace(own, values=x - x[0])


def _place(own: NumericColumn, test: HomogeneousTest, block: list[NumericColumn]) -> int:
    """Whether a column is along the test's first, second or third axis."""
    direction, sheared = own.column.direction, test.mode == "simple_shear"
    if (direction == "shear" or own.column.name == "shear") and not sheared:
        raise InputError(f"the column {own.title!r} is a shear, but the mode is {test.mode}.")
    if direction == "side":
        return 1 if test.mode in ("uniaxial", "simple_shear", "confined", "volumetric") else 2
    if direction in "xyz":
        lettered = {n.column.direction for n in block} & set("xyz")
        order = [test.first, test.second, test.third]
        if "xyz"[test.first] in lettered or sheared:
            return order.index("xyz".index(direction))
        if "x" not in lettered:
            raise InputError(f"the column {own.title!r} is along {direction}. Say so with `axes`.")
        return "xyz".index(direction)  # They are the machine's axes, and not the material's.
    return 0 if direction == "shear" else int(direction) - 1


def _usable[T](
    choices: list[NumericColumn], convert: Callable[[NumericColumn], T], options: ReadOptions
) -> list[tuple[NumericColumn, T]]:
    """Each of these columns that can be converted. One that the user gave a size for comes first."""

    def rank(own: NumericColumn) -> tuple[bool, bool, int]:
        name = own.column.name
        sized = {"force": options.area, "displacement": options.length}.get(name) is not None
        other = options.measure is not None and name == (
            "nominal_stress" if measure_of(options.measure) == "cauchy" else "true_stress"
        )
        return not sized, other, (AMOUNTS + LOADS).index(name)

    found, reasons = [], []
    for own in sorted(choices, key=rank):
        try:
            found.append((own, convert(own)))
        except Unusable as reason:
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
    found = _usable(choices, lambda own: quantities.stress(own, options), options)
    if not found:
        return None
    chosen, (y, measure, unit) = found[0]
    if (
        options.measure
        and measure_of(measure) != measure_of(options.measure)
        and chosen.column.name.endswith("_stress")
    ):
        raise InputError(f"there is no column {options.measure}_stress.")
    for own, (other, kind, its) in found[1:]:
        if measure_of(kind) != measure_of(measure):
            if test.mode != "uniaxial":
                continue
            other = other * stretch ** (1 if measure_of(measure) == "cauchy" else -1)
        if unit in units.STRESSES and its in units.STRESSES:
            other = other * units.conversion(its, label, unit, label)
        _compare(label, chosen, y, own, other)
    return found[0][1]


def _compare(
    label: str, chosen: NumericColumn, values: Array, other: NumericColumn, same: Array
) -> None:
    """Two columns that should say the same are a check on each other."""
    gap = np.nanmax(np.abs(same - values), initial=0) / max(
        np.nanmax(np.abs(values), initial=0), 1e-300
    )
    if gap > _AGREE and other.column.name == chosen.column.name:
        raise InputError(
            f"two columns mean {chosen.column.name}: {chosen.title!r} and {other.title!r}. "
            "Choose one with `columns`."
        )
    if gap > _AGREE:
        say(
            label,
            f"used {chosen.title!r}, from which {other.title!r} differs by {100 * gap:.0f} %.",
        )


def _constant(own: NumericColumn, x: Array) -> float:
    if not np.ptp(x) <= 0.01 * abs(x.mean()):
        raise InputError(
            f"the column {own.title!r} varies, but a sheared specimen is held at one stretch."
        )
    return float(x.mean())


def _require_set(test: HomogeneousTest, first: Array, sides: list[Array | None]) -> None:
    expected = test.deformation(first)[:, test.second, test.second]
    if any(x is not None and not np.allclose(x, expected, rtol=2e-3) for x in sides):
        raise InputError(
            f"its lateral stretch is not that of a {test.mode} test. Choose another mode."
        )
