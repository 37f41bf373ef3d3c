"""Cycles of loading and unloading: their branches, their levels of strain, and which to train on."""

from dataclasses import dataclass

import numpy as np

from hyperkrig.errors import InputError
from hyperkrig.experiments.cleaning import rates
from hyperkrig.experiments.cleaning.run import CYCLES_HINT, Run
from hyperkrig.experiments.cleaning.series import Series
from hyperkrig.mechanics.tensors import Array, Indices

_FEWEST_ROWS = 4
"""The fewest rows of a branch. Rows that mostly turn back sooner are in no order."""
_SMALLEST_REVERSAL = 0.04
"""A reversal counts if it exceeds this share of the range of strain, beyond the noise."""
_SAME_LEVEL = 0.05
"""Cycles are at one level if their largest strains differ by less than this share."""
_ELASTIC_LOOP = 0.005
"""Cycles that lose less than this share of the work, beyond the noise, count as elastic."""
_MOST_LISTED = 8
"""Of more levels than this, a note names the first ones and the last."""


def branches(curve: Series) -> list[Indices]:
    """Split a run into its loading and unloading branches, and return the rows of each.

    The run is cut at the turning points of the strain, and where that changes sign. The result is
    empty if the rows are in no order.
    """
    x = curve.x
    least_reversal = _SMALLEST_REVERSAL * np.ptp(x) + 6 * curve.jitter
    turns = turning_points(x, least_reversal)
    pieces = [np.arange(a, b + 1) for a, b in zip(turns, [*turns[1:], len(x) - 1], strict=True)]
    ordered = [piece for piece in pieces if len(piece) >= _FEWEST_ROWS]
    if len(pieces) > 1 and sum(map(len, ordered)) < 0.9 * len(x):
        return []
    one_signed = (piece[sign * x[piece] >= 0] for piece in pieces for sign in (1, -1))
    return [rows for rows in one_signed if len(rows) > 1 and np.abs(x[rows]).max() > least_reversal]


def turning_points(x: Array, least_reversal: float) -> list[int]:
    """Return the first row, and each row from which the strain turns back by more than `least_reversal`."""
    turns, extreme, direction = [0], 0, 0.0
    for i, value in enumerate(x.tolist()):
        change = value - x[extreme]
        if direction * change > 0:
            extreme = i
        elif abs(change) > least_reversal:
            if direction:
                turns.append(extreme)
            extreme, direction = i, np.sign(change)
    return turns


def hysteresis(there: Series, back: Series) -> tuple[float, float]:
    """Return the share of the work along `there` that `back` does not recover, and the limit of its noise.

    Both are integrated over the range of strain that they have in common.
    """
    one, other = there.by_strain(), back.by_strain()
    grid = np.linspace(max(one.x[0], other.x[0]), min(one.x[-1], other.x[-1]), 200)
    y = np.interp(grid, one.x, one.y)
    mean = max(np.abs(y).mean(), 1e-300)
    errors = []
    for own in (one, other):
        gaps = np.diff(own.x.clip(grid[0], max(grid[[0, -1]])))
        errors.append(4 * own.noise() * np.linalg.norm(gaps) / max(gaps.sum(), 1e-300))
    lost = np.mean(y - np.interp(grid, other.x, other.y))
    return float(lost / mean), float(np.linalg.norm(errors) / mean)


@dataclass(frozen=True)
class Cycles:
    """The branches of a run on one side of rest, each as its rows in the order of time."""

    run: Run
    sign: int
    """1 for tension and positive shear, and −1 for the other side."""
    loadings: list[Indices]
    unloadings: list[Indices]

    @classmethod
    def of(cls, run: Run, sign: int, all_branches: list[Indices]) -> "Cycles":
        """Sort the branches on this side of rest into loadings and unloadings."""
        x = sign * run.x
        own = [rows for rows in all_branches if x[rows].max() > 0]
        loadings = [rows for rows in own if x[rows[-1]] > x[rows[0]]]
        return cls(run, sign, loadings, [rows for rows in own if x[rows[-1]] < x[rows[0]]])

    @property
    def levels(self) -> list[list[Indices]]:
        """The loadings, in groups that follow each other and reach the same strain."""
        levels: list[list[Indices]] = []
        for rows in self.loadings:
            if not levels or abs(self._top(rows) / self._top(levels[-1][-1]) - 1) > _SAME_LEVEL:
                levels.append([])
            levels[-1].append(rows)
        return levels

    def choose(self, branch: str, level: int | None) -> Indices | None:
        """Return the rows that the user's choices select, by rising strain, and note what was found.

        None stands for all rows: if there is only one branch, or the cycles are elastic, or the user
        wants all. For "mean", the stresses of the last loading are moved halfway to its unloading's.
        """
        if not self.loadings or len(self.loadings) + len(self.unloadings) < 2:
            return None
        levels = self.levels
        self.run.has_levels |= len(levels) > 1
        level = level if len(levels) > 1 else None
        number = self._level_number(level)
        top = max(map(self._top, levels[number]))
        pool = levels[number] if level else self.loadings
        full = [rows for rows in pool if self._top(rows) > (1 - _SAME_LEVEL) * top]
        last = full[-1]
        later = (rows for rows in self.unloadings if rows[0] >= last[-1])
        back = next(later, self.unloadings[-1] if self.unloadings else last)
        loop, softening = self._loss(last, back), self._loss(self.loadings[0], last)
        if not level and all(
            abs(size) < _ELASTIC_LOOP + noise for size, noise in (loop, softening)
        ):
            return None
        if branch == "auto":
            branch = "last" if len(full) > 1 else "first"
        virgin = self._virgin(last[-1] if level else len(self.run.x))
        whole_level = np.arange(full[0][0], max(last[-1], back[-1]) + 1)
        everything = np.unique(np.concatenate(self.loadings + self.unloadings))
        rows, what = {
            "first": (virgin, "the first loading" if self.loadings[1:] else "the loading branch"),
            "last": (last, "the last loading"),
            "unloading": (back[::-1], "the last unloading"),
            "mean": (last, "the mean of the last loading and unloading"),
            "all": (np.intersect1d(whole_level, everything) if level else everything, "all rows"),
        }[branch]
        if branch == "mean":
            self._move_halfway(last, back)
        if len(levels) > 1 and (level or branch not in ("first", "all")):
            what += f" {'up to' if branch == 'first' else 'of'} level {number + 1}"
        cycles = f" in {len(self.loadings)} cycles, which soften it by {100 * softening[0]:.0f} %"
        self.run.note(
            f"hysteresis of {100 * loop[0]:.0f} % of the work{cycles if self.loadings[1:] else ''}. "
            f"Used {what}, {len(rows)} of {len(everything)} rows; `branch` chooses otherwise."
            f"{self._on_levels(number)}{rates.on_cycles(self.run, self.loadings)}",
            hint=CYCLES_HINT,
        )
        return None if branch == "all" and not level else rows

    def _top(self, rows: Indices) -> float:
        return float((self.sign * self.run.x[rows]).max())

    def _loss(self, there: Indices, back: Indices) -> tuple[float, float]:
        return hysteresis(self.run.series(there, self.sign), self.run.series(back, self.sign))

    def _level_number(self, level: int | None) -> int:
        """Return the index of the user's level, or else of the last one that reaches the largest strain."""
        tops = np.array([max(map(self._top, own)) for own in self.levels])
        if level is None:
            return int(np.flatnonzero(tops > (1 - _SAME_LEVEL) * tops.max())[-1])
        if level > len(tops):
            raise InputError(f"{self.run.name}: level is {level}, but {self._listed_levels()}.")
        return level - 1

    def _virgin(self, end: int) -> Indices:
        """Return the first loading up to the row `end`: every row that goes further than all before it."""
        x, loadings = self.sign * self.run.x, [rows for rows in self.loadings if rows[0] < end]
        before = np.maximum.accumulate([-np.inf, *map(self._top, loadings[:-1])])
        return np.concatenate([r[x[r] > most] for r, most in zip(loadings, before, strict=True)])

    def _move_halfway(self, loading: Indices, unloading: Indices) -> None:
        """Replace the stresses of a loading by their mean with those of an unloading."""
        x = self.sign * self.run.x
        back = unloading[np.argsort(x[unloading])]
        for component in self.run.components:
            column = self.run.data.stress[:, *component]
            gap = np.interp(x[back], x[loading], column[loading]) - column[back]
            column[loading] -= np.interp(x[loading], np.append(0, x[back]), np.append(0, gap)) / 2

    def _listed_levels(self) -> str:
        named = [
            f"level {number} is {len(own)} cycle{'s' if own[1:] else ''} to "
            f"{self.run.describe(self.sign * max(map(self._top, own)))}"
            for number, own in enumerate(self.levels, 1)
        ]
        shown = named if len(named) <= _MOST_LISTED else [*named[:3], "and so on", named[-1]]
        return f"the cycles have {len(named)} levels: {'; '.join(shown)}"

    def _on_levels(self, used: int) -> str:
        """Return the sentences that name the levels and say how to choose another, or "" if there is one."""
        if len(self.levels) < 2:
            return ""
        other, listed = 1 if used else 2, self._listed_levels()
        return (
            f" {listed[0].upper()}{listed[1:]}. A material is softer after a larger strain, so choose "
            f"the level that your part reaches: for example `--level {other}`, or `level={other}` in "
            "Python."
        )
