"""Reading columns of time. They are optional, so one that cannot be read is passed over."""

import re
from collections.abc import Sequence

import numpy as np

from hyperkrig.errors import InputError
from hyperkrig.experiments import units
from hyperkrig.files.tables import numbers
from hyperkrig.mechanics.tensors import Array

_TITLE = re.compile(
    r"(?:(?:total|elapsed|test|running|run|program)[ _]?)*"
    r"(time|zeit|prüfzeit|temps|tiempo|tempo|t)(?:[ _]?(?:elapsed|\d))?(?![^\W_])"
    r"[\s_/,]*(?:in )?(.*)"
)
"""A title in lower case: a word for time, and what follows it, which should be a unit."""


def is_time(title: str) -> bool:
    """Return whether a title names the time. A bare "t" may be a thickness, so it needs a unit."""
    match = _TITLE.fullmatch(title.strip().casefold())
    return match is not None and (match[1] != "t" or _unit(match[2]) in units.TIMES)


def seconds(
    titles: Sequence[str], cells: list[str], beside: list[list[str]], delimiter: str
) -> Array | None:
    """Return a column of time in seconds, or None if its numbers or its unit cannot be read.

    Args:
        titles: The column's title, and any other text that may give its unit. The default is seconds.
        cells: Its cells.
        beside: The rows of the table's other numbers, which show the decimal mark.
        delimiter: The file's delimiter.
    """
    matches = [(_TITLE.fullmatch(title.strip().casefold()), title) for title in titles]
    stated = {_unit(match[2] if match else title) for match, title in matches} - {""}
    if len(stated) > 1 or not stated <= units.TIMES.keys():
        return None
    rows = [[cell, *others] for cell, others in zip(cells, beside, strict=True)]
    try:
        values = numbers.parse(rows, [0] * len(rows), [""] * len(rows[0]), delimiter)[:, 0]
    except InputError:
        return None
    return None if np.isnan(values).all() else values * units.TIMES[next(iter(stated), "s")]


def _unit(text: str) -> str:
    return units.standard(text).casefold().rstrip(".")
