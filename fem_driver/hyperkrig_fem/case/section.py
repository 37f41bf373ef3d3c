"""One table of a case file, read key by key with checks."""

import difflib
import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TypeGuard

import hyperkrig as hk
from hyperkrig_fem.case.formulas import Formula


class _Required:
    """The default of a key that has none."""


REQUIRED = _Required()


def suggestion(word: object, choices: Iterable[object]) -> str:
    """Return a sentence that offers the choice most like a misspelt word, or "" if none is close."""
    close = difflib.get_close_matches(str(word), list(map(str, choices)), n=1)
    return f" Did you mean {close[0]!r}?" if close else ""


def is_number(value: object) -> TypeGuard[float]:
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e300


class Section:
    """A table of a case file, whose errors name the file, the table and the key.

    `keys` lists the allowed keys, with spaces between them. None allows any. Each reading method
    returns a key's checked value, or its default if the key is absent.
    """

    def __init__(self, values: object, path: Path, title: str, keys: str | None) -> None:
        self.path, self.title = path, title
        self.where = f"{path}: {title}".rstrip()
        if not isinstance(values, dict):
            raise hk.InputError(f"{self.where} must be one table of keys.")
        self.values = values
        for key in values:
            if keys is not None and key not in keys.split():
                raise hk.InputError(
                    f"{self.where} has the unknown key {key!r}.{suggestion(key, keys.split())} "
                    f"The keys here are {', '.join(keys.split())}."
                )

    def __contains__(self, key: str) -> bool:
        return key in self.values

    def error(self, message: str) -> hk.InputError:
        return hk.InputError(f"{self.where} {message}")

    def get[T](
        self, key: str, default: T | _Required, valid: Callable[[object], object], wanted: str
    ) -> T:
        """Return a key's value if it is `valid`. Otherwise raise, saying that it must be `wanted`."""
        if key not in self.values:
            if isinstance(default, _Required):
                raise self.error(f"needs the key {key!r}: {wanted}.")
            return default
        if not valid(self.values[key]):
            raise self.error(f"{key} is {repr(self.values[key])[:80]}; it must be {wanted}.")
        return self.values[key]

    def section(self, key: str, keys: str | None) -> "Section":
        return Section(self.values.get(key, {}), self.path, f"[{key}]", keys)

    def sections(self, key: str, keys: str) -> list["Section"]:
        tables: list[object] = self.get(
            key, [], lambda v: isinstance(v, list), f"written as [[{key}]]"
        )
        return [
            Section(t, self.path, f"[[{key}]] {i}", keys) for i, t in enumerate(tables, start=1)
        ]

    def text(self, key: str, default: str | _Required = REQUIRED) -> str:
        def plain(value: object) -> bool:
            return isinstance(value, str) and bool(re.fullmatch(r"[^\x00-\x1f\x7f-\x9f]+", value))

        return self.get(key, default, plain, "one line of text in quotes")

    def texts(self, key: str) -> list[str]:
        """Read a key that is one text or a list of them."""

        def listed[T](value: T | list[T]) -> list[T]:
            return value if isinstance(value, list) else [value]

        def valid(value: object) -> bool:
            return all(isinstance(text, str) for text in listed(value))

        return listed(self.get(key, [], valid, "a text or a list of texts"))

    def file(self, key: str, default: str | _Required = REQUIRED) -> Path:
        return self.resolve(self.text(key, default))

    def resolve(self, name: str) -> Path:
        """Return the path of a file whose name is relative to the case file."""
        return self.path.parent / name.replace("\\", "/")

    def flag[D](self, key: str, default: D) -> bool | D:
        return self.get(key, default, lambda v: isinstance(v, bool), "true or false")

    def choice[T](self, key: str, choices: tuple[T, ...], default: T | _Required = REQUIRED) -> T:
        wanted = f"one of {', '.join(map(repr, choices))}"
        return self.get(
            key, default, lambda v: v in choices and type(v) is type(choices[0]), wanted
        )

    def count[D](self, key: str, default: D, least: int, most: int) -> int | D:
        wanted = f"a whole number from {least} to {most}"
        return self.get(key, default, lambda v: type(v) is int and least <= v <= most, wanted)

    def positive[D: (float, None)](self, key: str, default: D | _Required) -> float | D:
        return self.get(key, default, lambda v: is_number(v) and v > 0, "a positive number")

    def numbers(
        self, key: str, length: int | None, default: list[float] | _Required = REQUIRED
    ) -> list[float]:
        def valid(value: object) -> bool:
            return (
                isinstance(value, list)
                and len(value) == (length or max(len(value), 2))
                and all(map(is_number, value))
            )

        return self.get(key, default, valid, f"a list of {length or 'two or more'} numbers")

    def history(self, shared: list[float] | None) -> list[float]:
        """Read the table's own history, which must be as long as the shared one, its default."""
        history = self.numbers("history", (shared and len(shared)) or None, shared or [0.0, 1.0])
        if history[0] != 0:
            raise self.error("history must start at 0, the unloaded state.")
        return history

    def group(self, key: str, default: _Required | None = REQUIRED) -> str | int | None:
        return self.get(key, default, lambda v: type(v) in (str, int), "a group's name or number")

    def formulas(
        self, key: str, length: int, default: list[float] | _Required = REQUIRED
    ) -> list[Formula]:
        """Read `length` numbers or formulas. A single one needs no brackets."""

        def valid(value: object) -> bool:
            items = value if isinstance(value, list) else [value]
            return len(items) == length and all(is_number(v) or isinstance(v, str) for v in items)

        wanted = "a number or formula" if length == 1 else f"a list of {length} numbers or formulas"
        value: float | str | list[float] = self.get(key, default, valid, wanted)
        return [
            Formula(v, f"{self.where} {key}")
            for v in (value if isinstance(value, list) else [value])
        ]
