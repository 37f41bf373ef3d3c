"""Curves without their cycles, failure, preload and slack, and a line on each thing that was done."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from hyperkrig.errors import InputError, one_of
from hyperkrig.experiments.cleaning import detectors, events
from hyperkrig.experiments.data import Data
from hyperkrig.experiments.modes import HomogeneousTest
from hyperkrig.experiments.specimens import runs
from hyperkrig.mechanics.tensors import Array, Indices, Mask, cauchy_green

BRANCHES = ("auto", "first", "last", "unloading", "mean", "all")
FEATURES = ("preload", "slack", "failure", "spikes", "holds")
_EVENTS = (
    ("spikes", events.spikes, "the stress jumps and comes back"),
    ("failure", events.snap, "the stress vanishes, as at failure,"),
    ("holds", events.holds, "the strain is held while the stress relaxes"),
)
_ELASTIC = 0.005
_MOST_DRAWN = 300


@dataclass
class Cleaning:
    """What to do, and then what was done."""

    branch: str = "auto"
    keep: tuple[str, ...] = ()
    notes: list[str] = field(default_factory=list)
    left_out: dict[str, list[list[float]]] = field(default_factory=dict)
    """For each curve's name, some of the rows that went, as read: the stretch or shear, and the stress."""

    @classmethod
    def of(cls, branch: str, keep: str | Iterable[str]) -> "Cleaning":
        names = keep.replace(",", " ").split() if isinstance(keep, str) else keep
        kept = tuple(one_of("An item of keep", name, FEATURES) for name in names)
        return cls(one_of("branch", branch, BRANCHES), kept)

    def __call__(self, data: Data) -> Data:
        curves = np.flatnonzero(data.mode != "")
        if not len(curves):
            return data
        clean, used = data[:], data.mode == ""
        found = _with_their_ends(data, [curves[rows] for rows in runs(data[curves])])
        for number, whole in enumerate(found):
            same = [
                i for i, other in enumerate(found) if data.name[other[0]] == data.name[whole[0]]
            ]
            name = data.name[whole[0]] + f", run {same.index(number) + 1}" * (len(same) > 1)
            rows = whole[_Run(self, name, data[whole]).uninterrupted()]
            run = _Run(self, name, data[rows])
            used[rows] = run.cleaned()
            clean.F[rows], clean.C[rows], clean.stress[rows] = (
                run.data.F,
                run.data.C,
                run.data.stress,
            )
        for name in dict.fromkeys(data.name[~used]):
            gone = data[~used & (data.name == name)]
            gone = gone[:: 1 + len(gone) // _MOST_DRAWN]
            at = (slice(None), *HomogeneousTest.from_code(gone.mode[0]).components[0])
            self.left_out[str(name)] = np.nan_to_num([gone.F[at], gone.stress[at]]).T.tolist()
        return clean[used]


def _with_their_ends(data: Data, found: list[Indices]) -> list[Indices]:
    """The runs, where one that bears nothing and has no loading belongs to the specimen that broke."""
    joined, size = found[:1], np.abs(np.nan_to_num(data.stress)).max(axis=(1, 2))
    for rows in found[1:]:
        last = joined[-1]
        x, before = (
            np.abs(HomogeneousTest.from_code(data.mode[r[0]]).amount(data.F[r]))
            for r in (rows, last)
        )
        same = all(labels[rows[0]] == labels[last[0]] for labels in (data.name, data.mode))
        if (
            same
            and size[rows].max() < 0.05 * size[last].max()
            and x.max() - x[0] < 0.02 * before.max()
        ):
            rows = np.append(joined.pop(), rows)
        joined.append(rows)
    return joined


class _Run:
    """One specimen on one path. It changes its own copy of the data."""

    def __init__(self, cleaning: Cleaning, name: str, data: Data) -> None:
        self.cleaning, self.name, self.data = cleaning, name, data
        self.test = test = HomogeneousTest.from_code(data.mode[0])
        known = [c for c in test.components if not np.isnan(data.stress[:, *c]).any()]
        self.components = known
        self.x = test.amount(data.F)
        if test.mode == "biaxial":
            # Along the way to its furthest state, by the axis that goes furthest.
            strains = np.column_stack([data.F[:, i, i] - 1 for i, _ in test.components])
            furthest = strains[np.linalg.norm(strains, axis=1).argmax()]
            self.x = strains @ furthest / max(furthest[np.abs(furthest).argmax()], 1e-300, key=abs)
            off = strains - np.outer(strains @ furthest, furthest) / max(
                furthest @ furthest, 1e-300
            )
            straight = np.abs(off).max() <= 0.1 * np.abs(furthest).max()
            self.components = sorted(known, key=lambda c: -np.abs(data.stress[:, *c]).max()) * bool(
                straight
            )

    def uninterrupted(self) -> Indices:
        rows = np.arange(len(self.data))
        if not self.components or not detectors.branches(self.x):
            return rows
        for kind, find, what in _EVENTS:
            found = find(self.x[rows], self.y[rows])
            if found.any() and not found.all() and kind not in self.cleaning.keep:
                last = rows[max(int(found.argmax()) - 1, 0)]
                self._say(
                    f"{what} at {self._at(self.x[last])}. Left out {found.sum()} such rows; "
                    f"`keep {kind}` keeps them."
                )
                rows = rows[~found]
        return rows

    def cleaned(self) -> Mask:
        """Which rows to use."""
        used = np.ones(len(self.data), dtype=bool)
        if not self.components or len(self.data) < 4 or not np.ptp(self.x):
            return used
        rise = self.y - np.median(self.y[np.argsort(np.abs(self.x))[:2]])
        if max(self.x @ rise, self.x @ self.y, self.x @ rise**3) < 0:
            raise InputError(
                f"{self.name}: the stress opposes the strain. Tension is positive, with a stretch "
                "above 1; compression is negative, with a stretch below 1."
            )
        pieces = detectors.branches(self.x)
        for sign in (1, -1):
            own = np.flatnonzero(sign * self.x >= 0)
            if (sign * self.x).max() < 0.1 * np.abs(self.x).max():
                continue
            rows = self._branch(sign, own, [p for p in pieces if (sign * self.x[p]).max() > 0])
            again = rows is not own and rows.min() >= pieces[0][-1]
            if rows is own:  # One branch, however its rows are listed.
                rows = rows[np.argsort(sign * self.x[rows], kind="stable")]
            rows = self._before_failure(sign, rows)
            if (-sign * self.x).max() < 0.1 * np.abs(self.x).max():
                self._without_preload(sign, pieces[0] if again else rows)
                rows = self._without_slack(sign, rows, again)
                own = own if len(rows) == len(own) else np.arange(len(used))
            used[np.setdiff1d(own, rows)] = False
        return used

    def _say(self, text: str) -> None:
        self.cleaning.notes.append(f"{self.name}: {text}")

    def _to_nominal(self, component: tuple[int, int]) -> Array:
        F, true = self.data.F, self.data.measure == "cauchy"
        return np.where(true, np.linalg.det(F) / F[:, component[1], component[1]], 1.0)

    @property
    def y(self) -> Array:
        return self.data.stress[:, *self.components[0]] * self._to_nominal(self.components[0])

    def _at(self, x: float) -> str:
        return (
            f"a shear of {x:.3g}"
            if self.test.mode == "simple_shear"
            else f"a stretch of {1 + x:.4g}"
        )

    def _branch(self, sign: int, own: Indices, pieces: list[Indices]) -> Indices:
        x, y, choice = sign * self.x, sign * self.y, self.cleaning.branch
        up = [rows for rows in pieces if x[rows[-1]] > x[rows[0]]]
        down = [rows for rows in pieces if x[rows[-1]] < x[rows[0]]]
        if not up or len(up) + len(down) < 2:
            return own
        full = [rows for rows in up if x[rows].max() > 0.95 * x.max()] or up
        last = full[-1]
        back = next((rows for rows in down if rows[0] >= last[-1]), down[-1] if down else last)
        size = detectors.loop(x[last], y[last], x[back], y[back])
        softening = detectors.loop(x[up[0]], y[up[0]], x[last], y[last])
        if max(abs(size), abs(softening)) < _ELASTIC + 2 * detectors.noise(y[last]) / np.abs(
            y
        ).max() / np.sqrt(len(last)):
            return own
        choice = choice if choice != "auto" else "last" if len(full) > 1 else "first"
        # The first loading is every row that goes further than all before it.
        loading = np.unique(np.concatenate(up))
        before = [max((x[r].max() for r in up[:i]), default=-np.inf) for i in range(len(up))]
        virgin = np.concatenate([r[x[r] > most] for r, most in zip(up, before, strict=True)])
        rows, what = {
            "first": (
                virgin,
                "the first loading" if len(loading) > len(virgin) else "the loading branch",
            ),
            "last": (last, "the last loading"),
            "unloading": (back[::-1], "the last unloading"),
            "mean": (last, "the mean of the last loading and unloading"),
            "all": (own, "all rows"),
        }[choice]
        if choice == "mean":
            order = back[np.argsort(x[back])]
            for c in self.components:
                column = self.data.stress[:, *c]
                gap = np.interp(x[order], x[last], column[last]) - column[order]
                column[last] -= np.interp(x[last], np.append(0, x[order]), np.append(0, gap)) / 2
        cycles = f" in {len(up)} cycles, which soften it by {100 * softening:.0f} %" * (len(up) > 1)
        self._say(
            f"hysteresis of {100 * size:.0f} % of the work{cycles}. Used {what}, {len(rows)} of "
            f"{len(own)} rows; `branch` chooses otherwise."
        )
        return rows

    def _before_failure(self, sign: int, rows: Indices) -> Indices:
        count = detectors.failure(sign * self.x[rows], sign * self.y[rows])
        if count == len(rows) or "failure" in self.cleaning.keep or self.cleaning.branch == "all":
            return rows
        self._say(
            f"the stress drops after {self._at(self.x[rows[count - 1]])}, as at failure. Left out "
            f"the {len(rows) - count} rows after that; `keep failure` keeps them."
        )
        return rows[:count]

    def _without_preload(self, sign: int, rows: Indices) -> None:
        if "preload" in self.cleaning.keep:
            return
        for component in self.components:
            factor, column = self._to_nominal(component), self.data.stress[:, *component]
            if offset := detectors.preload(sign * self.x[rows], (column * factor)[rows]):
                column -= offset / factor
                self._say(
                    f"a preload: the stress at rest is {f'{offset:.3g} {self.data.unit}'.strip()}. "
                    "Subtracted that offset; `keep preload` keeps it."
                )

    def _without_slack(self, sign: int, rows: Indices, again: bool) -> Indices:
        """`again` is whether the specimen was loaded before these rows."""
        test, data = self.test, self.data
        if "slack" in self.cleaning.keep or test.mode == "biaxial":
            return rows
        x, y = sign * self.x[rows], sign * self.y[rows]
        start = sign * ((again and detectors.permanent_set(x, y)) or detectors.slack(x, y))
        if abs(start) <= min(
            4 * detectors.noise(self.x), 0.01 * np.ptp(self.x)
        ):  # A gauge's jitter.
            return rows
        before = [self._to_nominal(component) for component in self.components]
        if test.mode == "simple_shear":
            data.F[:, test.second, test.first] -= start
        else:
            F = test.deformation((1 + self.x) / (1 + start))
            F[:, test.measured, test.measured] = data.F[:, test.measured, test.measured]
            data.F = (
                F if len(test.measured) != 1 or test.mode != "uniaxial" else _equal_sides(test, F)
            )
        data.C = cauchy_green(data.F)
        for component, factor in zip(self.components, before, strict=True):
            data.stress[:, *component] *= factor / self._to_nominal(component)
        loaded = rows[sign * self.x[rows] > sign * start]
        self._say(
            f"{'a permanent set' if again else 'slack'}: it bears no load up to {self._at(start)}. "
            "Measured the strain from there, and "
            f"left out {len(rows) - len(loaded)} rows; `keep slack` keeps them."
        )
        return loaded


def _equal_sides(test: HomogeneousTest, F: Array) -> Array:
    F[:, test.third, test.third] = F[:, test.second, test.second]
    return F
