"""Leaving out the totals, means and other statistics that stand among a table's readings."""

import re
import warnings
from itertools import groupby, takewhile

import numpy as np

from hyperkrig.files.notices import warn
from hyperkrig.files.tables.cells import Row
from hyperkrig.files.tables.numbers import is_missing, looks_numeric
from hyperkrig.mechanics.tensors import Array

_STATISTICS = (
    r"(?:grand |sub-?)?totals?|sum|summe|gesamt|mean|averages?|avg|mittelwert|moyenne|median|"
    r"st(?:an)?d\w*|st\.? ?dev\w*|s\.?d|s\.?e\.?m?|variance|c\.?o?v|coeff\w*|count|range"
)
_STATISTIC = re.compile(rf"(?i)\b(?:{_STATISTICS})\b")
_STATISTIC_OR_EXTREME = re.compile(rf"(?i)(?:{_STATISTICS}|(?:max|min)(?:imum|imal)?)\b")
"""A row's label. Only at the start of a row is "max" a summary, and not a remark on a reading."""
_SHORTEST_CURVE = 3
"""So many rows in succession with one label are a curve of that name, such as a mean curve."""
_MOST_AT_END = 12
"""The most rows that a block of statistics below the readings is expected to have."""


def without_labelled(rows: list[Row], numeric: list[int], label: str) -> list[Row]:
    """Return the rows without those whose label marks them as summaries, and warn of those.

    `numeric` are the positions of the known columns, and `label` names the file. A summary starts
    with a word such as "Total" or "Mean". Below the readings, that word may stand anywhere, and any
    text counts that interrupts a first column of numbers.
    """

    def has_numbers(cells: list[str]) -> bool:
        return any(
            at < len(cells) and cells[at] != "1" and looks_numeric(cells[at]) for at in numeric
        )

    found: dict[int, str] = {}
    for start, group in groupby(rows, key=lambda row: next(filter(None, row[1]), "")):
        if _STATISTIC_OR_EXTREME.match(start) and len(run := list(group)) < _SHORTEST_CURVE:
            found |= {number: start for number, cells in run if has_numbers(cells)}
    last = [row for row in rows[-3 * _MOST_AT_END :] if row[0] not in found and has_numbers(row[1])]
    found |= _labelled_at_end(last, numeric)
    if not found or 2 * len(found) > len(rows):
        return rows
    _mention({number: repr(found[number][:40]) for number in sorted(found)}, label)
    return [row for row in rows if row[0] not in found]


def count_unlabelled(values: Array, rows: list[int], label: str) -> int:
    """Return how many of the last rows are statistics of those above, and warn of them.

    A spreadsheet's sums and means need no label. They are told by agreeing with the statistic in
    every column of `values`, (rows, columns), to four digits.
    """
    for count in range(min(4, len(values) - 6), 0, -1):
        above, below = values[:-count], values[-count:]
        continues = np.allclose(below[0], above[-1], rtol=0.05, atol=0)  # As in a long hold.
        if continues or np.isnan(above).all(axis=0).any():
            continue
        moments = {"the sum": np.nansum(above, axis=0), "the mean": np.nanmean(above, axis=0)}
        with warnings.catch_warnings(action="ignore"):  # A column may have a single number.
            spreads = [np.nanstd(above, axis=0, ddof=ddof) for ddof in (0, 1)]
        others = [*spreads, np.nanmin(above, axis=0), np.nanmax(above, axis=0)]
        statistics = np.array([*moments.values(), *others])
        agree = np.isclose(below[:, None], statistics, rtol=5e-4, atol=0).all(axis=2)
        if agree.any(axis=1).all() and agree[0, :2].any() and np.count_nonzero(below[0]) > 1:
            names = [[*moments, *["a statistic"] * 4][k] for k in agree.argmax(axis=1)]
            _mention(dict(zip(rows[-count:], names, strict=True)), label)
            return count
    return 0


def _labelled_at_end(rows: list[Row], numeric: list[int]) -> dict[int, str]:
    """Return the labels of the summaries that end these rows of numbers, by row number."""
    numbered = bool(rows) and 0 not in numeric and looks_numeric(rows[0][1][0])

    def label_of(cells: list[str]) -> str:
        if numbered and not is_missing(cells[0]) and not any(map(str.isdigit, cells[0])):
            return cells[0] * cells[0][0].isalpha()
        return next(filter(_STATISTIC.search, cells), "")

    labels = list(takewhile(bool, (label_of(cells) for _, cells in reversed(rows))))
    if len(labels) > _MOST_AT_END or any(labels.count(text) >= _SHORTEST_CURVE for text in labels):
        return {}
    return {number: text for (number, _), text in zip(reversed(rows), labels, strict=False)}


def _mention(found: dict[int, str], label: str) -> None:
    listed = ", ".join(f"row {number} ({text})" for number, text in list(found.items())[:6])
    more = f" and {len(found) - 6} more" if len(found) > 6 else ""
    warn(label, f"left out {listed}{more}, as a summary of the readings.")
