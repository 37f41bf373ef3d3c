"""Reading columns of time. They are optional, so one that cannot be read is passed over."""

import re
from collections.abc import Sequence
from datetime import date

import numpy as np

from hyperkrig.experiments import units
from hyperkrig.mechanics.tensors import Array

_TITLE = re.compile(
    r"[#%\s]*(?:(?:total|elapsed|test|running|run|program|step|segment)[ _]?)*"
    r"(time|zeit|prüfzeit|temps|tiempo|tempo|t)(?:[ _]?(?:elapsed|\d+))?(?![^\W_])"
    r"[\s_/,]*(?:in )?(.*)"
)
"""A title in lower case: a word for time, and what follows it, which should be a unit."""
_LAST_BRACKET = re.compile(r"[(\[][^()\[\]]*[)\]]$")
_CLOCK = re.compile(
    r"(?i)(?:(?P<date>\d{4}-\d\d-\d\d)[ T]|(?P<days>\d+) days?,? )?"
    r"(?:(?P<h>\d+):)?(?P<min>\d+):(?P<s>[0-5]\d(?:[.,]\d*)?) ?(?P<half>[AP]M)?Z?"
)
"""A clock's reading, such as 1:05.5, 14:01:05 or 2024-03-01 14:01:05."""
_DAY = 86400


def clock_seconds(cells: Sequence[str]) -> Array | None:
    """Return a column of a clock's readings in seconds, or None if it is no such column.

    The time of day counts from the first row, and on over midnight. A stopwatch's counts as it stands.
    """
    seconds, origin = np.full(len(cells), np.nan), 0
    for row, cell in enumerate(cells):
        if match := _CLOCK.fullmatch(cell):
            hours = int(match["h"] or 0)
            if match["half"]:
                hours = hours % 12 + 12 * (match["half"].upper() == "PM")
            try:
                days = date.fromisoformat(match["date"]).toordinal() if match["date"] else 0
            except ValueError:
                return None
            minutes = ((days + int(match["days"] or 0)) * 24 + hours) * 60 + int(match["min"])
            # Dates are large numbers, so the first row's whole minutes come off before the seconds go on.
            origin = origin or minutes * bool(match["date"])
            seconds[row] = 60 * (minutes - origin) + float(match["s"].replace(",", "."))
        elif cell:
            return None
    if not (known := np.isfinite(seconds)).any():
        return None
    read = seconds[known]
    midnights = (np.diff(read, prepend=read[0]) < 3600 - _DAY) & (read < 3600)
    seconds[known] = read = read + _DAY * np.cumsum(midnights)
    return seconds - read[0] if origin or read[0] > np.ptp(read) / 10 else seconds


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
