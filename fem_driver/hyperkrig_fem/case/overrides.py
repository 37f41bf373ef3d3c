"""Replacing single values of a case by dotted keys, as `hyperkrig-solve --set` does."""

import csv
import datetime
import tomllib
from collections.abc import Iterable

import hyperkrig as hk
from hyperkrig_fem.case.python_values import ARRAYS_OF_TABLES
from hyperkrig_fem.case.section import suggestion


def parse_assignments(assignments: Iterable[str]) -> dict[str, object]:
    """Read texts of the form key=value. A value is as in TOML, and is a text if it is not TOML."""
    found: dict[str, object] = {}
    for assignment in assignments:
        key, _, text = (part.strip() for part in assignment.partition("="))
        if not (key and text):
            raise hk.InputError(f"--set {assignment}: write key=value, such as analysis.steps=20.")
        found.pop(key, None)  # The last one wins, also over a table that was set in between.
        found[key] = _value(key, text)
    return found


def _value(key: str, text: str) -> object:
    try:
        (value,) = tomllib.loads(f"value = {text}").values()
    except (ValueError, RecursionError):
        if text[0] in "[{\"'":
            raise hk.InputError(
                f"--set {key}: {text[:80]} is not a TOML value. Close each bracket, put quotes around "
                "the texts inside, and protect the whole from the shell: 'key=[0, \"2 * x\"]'."
            ) from None
        return text
    return text if isinstance(value, datetime.date | datetime.time) else value


def override(tables: dict[str, object], key: str, value: object) -> None:
    """Set the value under a dotted key, in place. None removes the key.

    In an array, a part of the key is a number from 1 or a table's name. An array of one table needs
    neither.
    """
    parts = next(csv.reader([" ".join(key.splitlines())], delimiter="."), [])
    if not parts or not all(parts):
        raise hk.InputError(f"Cannot set {key!r}: write a dotted key, such as analysis.steps.")
    place: object = tables
    passed: list[str] = []
    while parts:
        part, inside = parts.pop(0), ".".join(passed)
        if isinstance(place, list):
            index = _index(place, part, key, inside)
            if index is None:
                place, parts = place[0], [part, *parts]
                continue
            if parts:
                place = place[index]
            else:
                place[index : index + 1] = [] if value is None else [value]
        elif not isinstance(place, dict):
            raise hk.InputError(f"Cannot set {key}: {inside} is one value, and has no {part!r}.")
        elif parts:
            place = place.setdefault(part, [] if not passed and part in ARRAYS_OF_TABLES else {})
        elif value is None:
            if part not in place and (hint := suggestion(part, list(place))):
                raise hk.InputError(
                    f"Cannot remove {key}: {inside or 'the case'} has no {part!r}.{hint}"
                )
            place.pop(part, None)
        else:
            single = not passed and part in ARRAYS_OF_TABLES and isinstance(value, dict)
            place[part] = [value] if single else value
        passed.append(part)


def _index(array: list[object], part: str, key: str, inside: str) -> int | None:
    """Return the index that a part of a key selects, or None if it is a key of the only table."""
    if not array:
        raise hk.InputError(f"Cannot set {key}: the case has no {inside}. Set {inside} as a whole.")
    numbers = f"a number from 1 to {len(array)}"
    if part.isdecimal():
        if not 1 <= int(part) <= len(array):
            raise hk.InputError(f"Cannot set {key}: {inside} takes {numbers}, as in the log.")
        return int(part) - 1
    names = list(map(_name, array))
    if names.count(part) == 1:
        return names.index(part)
    if part in names:
        raise hk.InputError(f"Cannot set {key}: several of {inside} are {part!r}. Use {numbers}.")
    if len(array) == 1 and isinstance(array[0], dict):
        return None
    known = list(dict.fromkeys(filter(None, names)))
    raise hk.InputError(
        f"Cannot set {key}: {inside} has no {part!r}.{suggestion(part, known)} Use {numbers}"
        + (f", or one of {', '.join(map(repr, known))}." if known else ".")
    )


def _name(table: object) -> str:
    """Return a table's name, or else its group, or ""."""
    if not isinstance(table, dict):
        return ""
    return next((str(table[key]) for key in ("name", "on", "region") if key in table), "")
