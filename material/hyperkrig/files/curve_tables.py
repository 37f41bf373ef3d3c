"""Tables that hold lab curves: one, several side by side, or several under each other."""

import re
import warnings
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hyperkrig import units
from hyperkrig.curves import Test
from hyperkrig.data import Data
from hyperkrig.errors import InputError
from hyperkrig.files import quantities
from hyperkrig.files.columns import AMOUNTS, LOADS
from hyperkrig.files.quantities import Reading, Unusable
from hyperkrig.files.table import Numbers, Table
from hyperkrig.files.tensor_tables import rows_named
from hyperkrig.measures import measure_of
from hyperkrig.tensors import Array, Mask

_COMPONENT = re.compile(r"(P|cauchy)([123])([123])")
_AGREE = 0.03


def curves_of(table: Table, label: str, reading: Reading) -> list[Data]:
    """One `Data` for each test in the table."""
    blocks = _blocks([_as_curve(own) for own in table.numbers])
    modes = [next((own.column.mode for own in block if own.column.mode), "") for block in blocks]
    if reading.mode and len(blocks) > 1 and any(modes):
        if reading.mode not in modes:
            raise InputError(
                f"its tests are {', '.join(filter(None, modes))}, and none is {reading.mode}."
            )
        blocks = [block for block, mode in zip(blocks, modes, strict=True) if mode == reading.mode]
        _say(label, f"of its {len(modes)} tests side by side, read only the {reading.mode} one.")
        modes = [reading.mode] * len(blocks)
    elif reading.mode and len(blocks) > 1:
        _say(
            label,
            f"read its {len(blocks)} tests side by side as specimens of one {reading.mode} test.",
        )
    elif reading.mode and modes[0] not in ("", "uniaxial", reading.mode):
        _say(label, f"its columns are called {modes[0]}, but it was read as {reading.mode}.")
    curves = []
    for number, (block, mode) in enumerate(zip(blocks, modes, strict=True)):
        name = label + f", test {modes[: number + 1].count(mode)}" * (modes.count(mode) > 1)
        filled = ~np.isnan([own.values for own in block]).all(axis=0)
        for test, rows in _tests(
            table, replace(reading, mode=reading.mode or mode), filled
        ).items():
            with rows_named(replace(table, rows=np.array(table.rows)[rows].tolist())):
                some = [replace(own, values=own.values[rows]) for own in block]
                curves.append(_curve(some, test, name, reading))
    return curves


def _say(label: str, text: str) -> None:
    warnings.warn(f"{label}: {text}", stacklevel=5)


def _as_curve(own: Numbers) -> Numbers:
    """A component of a stress tensor, as the stress of a curve."""
    column = own.column
    if column.is_curve:
        return own
    if not (match := _COMPONENT.fullmatch(column.name)):
        raise InputError(
            f"the column {own.title!r} has no place in a curve. Declare what it is with `columns`, "
            "or skip it there with _."
        )
    direction = column.direction if match[2] == match[3] else "shear"
    name = "nominal_stress" if match[1] == "P" else "true_stress"
    return replace(own, column=replace(column, name=name, direction=direction))


def _blocks(numbers: list[Numbers]) -> list[list[Numbers]]:
    """The columns of each test. The next starts where a whole one is followed by a repeat."""
    blocks: list[list[Numbers]] = [[]]
    for own in numbers:
        met = [n.column for n in blocks[-1]]
        whole = any(c.name in AMOUNTS for c in met) and any(c.name in LOADS for c in met)
        again = any((c.name, c.direction) == (own.column.name, own.column.direction) for c in met)
        other = own.column.mode and any(c.mode not in ("", own.column.mode) for c in met)
        if whole and (again or other):
            blocks.append([])
        blocks[-1].append(own)
    amounts = [own for own in blocks[0] if own.column.name in AMOUNTS]
    for block in blocks[1:]:
        if not any(own.column.name in LOADS for own in block):
            return [numbers]  # It is one test that has a quantity twice.
        if not any(own.column.name in AMOUNTS for own in block):
            block += amounts  # Specimens that share one column of stretches.
    return blocks


def _tests(table: Table, reading: Reading, filled: Mask) -> dict[Test, Mask]:
    if not reading.mode and "mode" not in table.texts:
        raise InputError(
            'say which test this curve is, with `mode` or a column: "uniaxial", for one.'
        )
    blank, found = [""] * len(table.rows), dict[Test, Mask]()
    keys = list(zip(table.texts.get("mode", blank), table.texts.get("axes", blank), strict=True))
    for mode, axes in dict.fromkeys(key for key, own in zip(keys, filled, strict=True) if own):
        rows = filled & np.array([key == (mode, axes) for key in keys])
        try:
            test = Test.of(
                re.sub(r"[\s-]+", "_", mode.lower()) or str(reading.mode), axes or reading.axes
            )
        except InputError as error:
            raise InputError(f"row {table.rows[rows.argmax()]}: {error}") from None
        found[test] = rows | found.get(test, False)
    return found


def _curve(block: list[Numbers], test: Test, label: str, reading: Reading) -> Data:
    sheared, label = test.mode == "simple_shear", f"{label}, {test.label}"
    slots: dict[tuple[bool, int], list[Numbers]] = {}
    for own in block:
        slots.setdefault((own.column.name in LOADS, _place(own, test, block)), []).append(own)
    prestretch = reading.prestretch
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
            prestretch = _constant(held[0], quantities.stretch(held[0], reading, False))

    if loads := slots.get((True, 0)):
        slots[False, 0] = [_zeroed(own, loads[0], label) for own in slots.get((False, 0), [])]

    def stretch(place: int) -> Array | None:
        found = _usable(
            slots.get((False, place), []),
            lambda own: quantities.stretch(own, reading, sheared and not place),
            reading,
        )
        for own, x in found[1:]:
            _compare(label, found[0][0], found[0][1] - (not sheared), own, x - (not sheared))
        return found[0][1] if found else None

    first, second, third = map(stretch, range(3))
    if first is None:
        names = "shear" if sheared else "stretch, engineering_strain, true_strain"
        raise InputError(f"a {test.mode} test needs a column called one of {names}, displacement.")
    stresses = [
        _stress(slots.get((True, place), []), first, test, label, reading) for place in range(3)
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
            _say(
                label,
                "read as tension. If its machine counts compression as positive, declare "
                "`columns` such as compressive_displacement, compressive_load.",
            )
        lateral = None
    elif second is not None and mode != "biaxial":
        expected = test.deformation(first)[:, test.second, test.second]
        if np.abs(second - expected).max() > 0.002 * np.abs(first - 1).max():
            mode = "biaxial"
            _say(label, "its second stretch is not that of this mode, so it was read as biaxial.")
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


def _zeroed(own: Numbers, load: Numbers, label: str) -> Numbers:
    """A crosshead's position, counted from where it stood before there was any load."""
    x, y = own.values, np.abs(load.values)
    if own.column.name != "displacement" or len(x) < 10 or not np.isfinite([x, y]).all():
        return own
    far = abs(x[0]) > max(5 * np.median(np.abs(np.diff(x))), 0.02 * np.ptp(x))
    if not far or y[0] > (0.2 if abs(x[0]) > np.ptp(x) else 0.02) * y.max():
        return own
    _say(label, f"{own.title!r} starts at {x[0]:g} with no load, so it was counted from there.")
    return replace(own, values=x - x[0])


def _place(own: Numbers, test: Test, block: list[Numbers]) -> int:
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
    choices: list[Numbers], convert: Callable[[Numbers], T], reading: Reading
) -> list[tuple[Numbers, T]]:
    """Each of these columns that can be converted. One that the user gave a size for comes first."""

    def rank(own: Numbers) -> tuple[bool, bool, int]:
        name = own.column.name
        sized = {"force": reading.area, "displacement": reading.length}.get(name) is not None
        other = reading.measure is not None and name == (
            "nominal_stress" if measure_of(reading.measure) == "cauchy" else "true_stress"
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
    choices: list[Numbers], stretch: Array, test: Test, label: str, reading: Reading
) -> tuple[Array, str, str] | None:
    found = _usable(choices, lambda own: quantities.stress(own, reading), reading)
    if not found:
        return None
    chosen, (y, measure, unit) = found[0]
    if (
        reading.measure
        and measure_of(measure) != measure_of(reading.measure)
        and chosen.column.name.endswith("_stress")
    ):
        raise InputError(f"there is no column {reading.measure}_stress.")
    for own, (other, kind, its) in found[1:]:
        if measure_of(kind) != measure_of(measure):
            if test.mode != "uniaxial":
                continue
            other = other * stretch ** (1 if measure_of(measure) == "cauchy" else -1)
        if unit in units.STRESSES and its in units.STRESSES:
            other = other * units.conversion(its, label, unit, label)
        _compare(label, chosen, y, own, other)
    return found[0][1]


def _compare(label: str, chosen: Numbers, values: Array, other: Numbers, same: Array) -> None:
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
        _say(
            label,
            f"used {chosen.title!r}, from which {other.title!r} differs by {100 * gap:.0f} %.",
        )


def _constant(own: Numbers, x: Array) -> float:
    if not np.ptp(x) <= 0.01 * abs(x.mean()):
        raise InputError(
            f"the column {own.title!r} varies, but a sheared specimen is held at one stretch."
        )
    return float(x.mean())


def _require_set(test: Test, first: Array, sides: list[Array | None]) -> None:
    expected = test.deformation(first)[:, test.second, test.second]
    if any(x is not None and not np.allclose(x, expected, rtol=2e-3) for x in sides):
        raise InputError(
            f"its lateral stretch is not that of a {test.mode} test. Choose another mode."
        )
