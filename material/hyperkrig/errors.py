"""The error for bad input, and the helpers that word it."""

import difflib
from collections.abc import Iterable
from numbers import Integral


class InputError(ValueError):
    """An argument, array or file cannot be used. The message says what to change."""


def one_of[T](name: str, value: T, choices: Iterable[T]) -> T:
    """Return `value`, or raise an error that lists the choices and the closest of them."""
    choices = list(choices)
    if value in choices:
        return value
    close = difflib.get_close_matches(str(value), [str(choice) for choice in choices], n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    raise InputError(f"{name} is {value!r}; use one of {', '.join(map(repr, choices))}.{hint}")


def whole_number(name: str, value: object, *, least: int) -> int:
    """Return `value` as an int, or raise if it is no whole number or is below `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} is {value!r}; it must be a whole number, at least {least}.")
    return int(value)
