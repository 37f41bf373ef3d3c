"""Reading columns of time. They are optional, so one that cannot be read is passed over."""

import re
from collections.abc import Sequence

from hyperkrig.experiments import units

_TITLE = re.compile(
    r"[#%\s]*(?:(?:total|elapsed|test|running|run|program)[ _]?)*"
    r"(time|zeit|prüfzeit|temps|tiempo|tempo|t)(?:[ _]?(?:elapsed|\d+))?(?![^\W_])"
    r"[\s_/,]*(?:in )?(.*)"
)
"""A title in lower case: a word for time, and what follows it, which should be a unit."""
_LAST_BRACKET = re.compile(r"[(\[][^()\[\]]*[)\]]$")


def is_time(title: str) -> bool:
    """Return whether a title names the time. A bare "t" may be a thickness, so it needs a unit."""
    match = _TITLE.fullmatch(title[:200].strip().casefold())
    return match is not None and (match[1] != "t" or is_unit(match[2]))


def is_unit(text: str) -> bool:
    """Return whether a text is a unit of time."""
    return _unit(text) in units.TIMES


def seconds_per_unit(titles: Sequence[str], unit_cells: Sequence[str]) -> float | None:
    """Return the size of a time column's unit, or None if it is unknown. The default is seconds.

    `titles` are the column's names, and `unit_cells` its cells in the rows of units.
    """
    stated = {_unit(text) for text in (*map(_unit_text, titles), *unit_cells)} - {""}
    sizes = {units.TIMES.get(unit) for unit in stated} or {1.0}
    return sizes.pop() if len(sizes) == 1 else None


def _unit_text(title: str) -> str:
    """Return what follows the word for time in a title or, without such a word, its last bracket."""
    title = title[:200].strip().casefold()
    if match := _TITLE.fullmatch(title):
        return match[2]
    last = re.split(r"[_/ ]", title)[-1]
    return match[0] if (match := _LAST_BRACKET.search(title)) else last * is_unit(last)


def _unit(text: str) -> str:
    return units.standard(text).casefold().rstrip(".")
