"""Removing cycles, spikes, holds, failure, preload and slack from curves, with a note on each step."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from hyperkrig.errors import InputError, one_of
from hyperkrig.experiments.cleaning import detectors
from hyperkrig.experiments.data import Data
from hyperkrig.experiments.modes import HomogeneousTest
from hyperkrig.experiments.specimens import runs
from hyperkrig.mechanics.tensors import Array, Indices, Mask, cauchy_green

BRANCHES = ("auto", "first", "last", "unloading", "mean", "all")
"""The choices for the part of a cyclic test to train on; see docs/data.md."""
FEATURES = ("preload", "slack", "failure", "spikes", "holds")
"""The artefacts that are removed unless the user lists them in `keep`."""
_INTERRUPTIONS = (
    ("spikes", detectors.spikes, "the stress jumps and comes back"),
    ("failure", detectors.snap_back, "the stress vanishes, as at failure,"),
    ("holds", detectors.holds, "the strain is held while the stress relaxes"),
)
"""What is removed before a run is split into branches: its name in `keep`, detector and wording."""
_ELASTIC_LOOP = 0.005
"""Cycles that lose less than this share of the work, beyond the noise, count as elastic."""
_MOST_DRAWN = 300
"""The most left-out rows of a curve that are stored for the report's plot."""


@dataclass
class Cleaning:
    """The user's choices for cleaning and, once it has been called on data, the record of what it did."""

    branch: str = "auto"
    keep: tuple[str, ...] = ()
    notes: list[str] = field(default_factory=list)
    """One sentence for each thing that was done."""
    left_out: dict[str, list[list[float]]] = field(default_factory=dict)
    """For each curve's name, a sample of the removed rows as read: [stretch or shear, stress]."""

    @classmethod
    def of(cls, branch: str, keep: str | Iterable[str]) -> "Cleaning":
        """Check the user's choices. `keep` may be one string, with commas or spaces between its items."""
        names = keep.replace(",", " ").split() if isinstance(keep, str) else keep
        kept = tuple(one_of("An item of keep", name, FEATURES) for name in names)
        return cls(one_of("branch", branch, BRANCHES), kept)

    def __call__(self, data: Data) -> Data:
        """Return the data with each run of a lab curve cleaned. Other rows pass unchanged."""
        curves = np.flatnonzero(data.mode != "")
        if not len(curves):
            return data
        clean, used = data[:], data.mode == ""
        all_runs = _rejoin_broken_ends(data, [curves[rows] for rows in runs(data[curves])])
        for number, whole in enumerate(all_runs):
            name = data.name[whole[0]]
            namesakes = [i for i, other in enumerate(all_runs) if data.name[other[0]] == name]
            if len(namesakes) > 1:
                name += f", run {namesakes.index(number) + 1}"
            rows = whole[_RunCleaner(self, name, data[whole]).uninterrupted_rows()]
            run = _RunCleaner(self, name, data[rows])
            used[rows] = run.clean_and_select()
            clean.F[rows], clean.C[rows] = run.data.F, run.data.C
            clean.stress[rows] = run.data.stress
        for name in dict.fromkeys(data.name[~used]):
            removed = data[~used & (data.name == name)]
            removed = removed[:: 1 + len(removed) // _MOST_DRAWN]
            component = (slice(None), *HomogeneousTest.from_code(removed.mode[0]).components[0])
            curve = np.nan_to_num([removed.F[component], removed.stress[component]])
            self.left_out[str(name)] = curve.T.tolist()
        return clean[used]


def _rejoin_broken_ends(data: Data, found: list[Indices]) -> list[Indices]:
    """Append to its predecessor each run that is only the record after that specimen broke.

    Such a run has the same name and test, bears under 5 % of its predecessor's stress, and has no
    loading of its own.
    """
    joined, size = found[:1], np.abs(np.nan_to_num(data.stress)).max(axis=(1, 2))
    for rows in found[1:]:
        last = joined[-1]
        test = HomogeneousTest.from_code(data.mode[rows[0]])
        x, before = np.abs(test.amount(data.F[rows])), np.abs(test.amount(data.F[last]))
        same = all(labels[rows[0]] == labels[last[0]] for labels in (data.name, data.mode))
        unloaded = size[rows].max() < 0.05 * size[last].max()
        if same and unloaded and x.max() - x[0] < 0.02 * before.max():
            rows = np.append(joined.pop(), rows)
        joined.append(rows)
    return joined


class _RunCleaner:
    """The cleaning of one run: one specimen on one path. It changes the data that it is given.

    Attributes:
        x: (n,), the engineering strain or amount of shear. In a biaxial test it is the projection
            of the strains on the direction of the furthest state, scaled to that state's larger
            strain.
        components: The stress components that every row has, the main one first. It is empty if the
            run cannot be cleaned, as on a biaxial path that is not straight.
    """

    def __init__(self, cleaning: Cleaning, name: str, data: Data) -> None:
        self.cleaning, self.name, self.data = cleaning, name, data
        self.test = test = HomogeneousTest.from_code(data.mode[0])
        known = [c for c in test.components if not np.isnan(data.stress[:, *c]).any()]
        self.components = known
        self.x = test.amount(data.F)
        if test.mode == "biaxial":
            strains = np.column_stack([data.F[:, i, i] - 1 for i, _ in test.components])
            furthest = strains[np.linalg.norm(strains, axis=1).argmax()]
            self.x = strains @ furthest / max(furthest[np.abs(furthest).argmax()], 1e-300, key=abs)
            on_ray = np.outer(strains @ furthest, furthest) / max(furthest @ furthest, 1e-300)
            straight = np.abs(strains - on_ray).max() <= 0.1 * np.abs(furthest).max()
            by_size = sorted(known, key=lambda c: -np.abs(data.stress[:, *c]).max())
            self.components = by_size if straight else []

    def uninterrupted_rows(self) -> Indices:
        """Return the rows that remain without spikes, holds and the snap-back after a break."""
        rows = np.arange(len(self.data))
        if not self.components or not detectors.branches(self.x):
            return rows
        for kind, find, what in _INTERRUPTIONS:
            found = find(self.x[rows], self.y[rows])
            if found.any() and not found.all() and kind not in self.cleaning.keep:
                last = rows[max(int(found.argmax()) - 1, 0)]
                self._note(
                    f"{what} at {self._describe_strain(self.x[last])}. Left out {found.sum()} such rows; "
                    f"`keep {kind}` keeps them."
                )
                rows = rows[~found]
        return rows

    def clean_and_select(self) -> Mask:
        """Correct the data for preload and slack, and mark the rows to train on.

        Tension and compression are treated in turn, each if it reaches a tenth of the largest
        strain. Preload and slack are corrected only in a run that goes one way from rest.
        """
        used = np.ones(len(self.data), dtype=bool)
        if not self.components or len(self.data) < 4 or not np.ptp(self.x):
            return used
        rise = self.y - np.median(self.y[np.argsort(np.abs(self.x))[:2]])
        # The sign is wrong only if the stress falls with the strain by all three measures.
        if max(self.x @ rise, self.x @ self.y, self.x @ rise**3) < 0:
            raise InputError(
                f"{self.name}: the stress opposes the strain. Tension is positive, with a stretch "
                "above 1; compression is negative, with a stretch below 1."
            )
        branches = detectors.branches(self.x)
        for sign in (1, -1):
            signed = np.flatnonzero(sign * self.x >= 0)
            if (sign * self.x).max() < 0.1 * np.abs(self.x).max():
                continue
            this_way = [branch for branch in branches if (sign * self.x[branch]).max() > 0]
            rows = self._chosen_branch(sign, signed, this_way)
            reloaded = rows is not signed and rows.min() >= branches[0][-1]
            if rows is signed:  # One branch, however its rows are listed.
                rows = rows[np.argsort(sign * self.x[rows], kind="stable")]
            rows = self._before_failure(sign, rows)
            if (-sign * self.x).max() < 0.1 * np.abs(self.x).max():
                self._subtract_preload(sign, branches[0] if reloaded else rows)
                rows = self._remove_slack(sign, rows, reloaded)
                # If rows went, so do any that the gauge's noise put on the other side of rest.
                signed = signed if len(rows) == len(signed) else np.arange(len(used))
            used[np.setdiff1d(signed, rows)] = False
        return used

    def _note(self, text: str) -> None:
        self.cleaning.notes.append(f"{self.name}: {text}")

    def _nominal_factor(self, component: tuple[int, int]) -> Array:
        """Return the factor (n,) from a stored stress component to the nominal one: J / Fjj, or 1."""
        F, true = self.data.F, self.data.measure == "cauchy"
        return np.where(true, np.linalg.det(F) / F[:, component[1], component[1]], 1.0)

    @property
    def y(self) -> Array:
        """The nominal stress (n,) of the main component."""
        return self.data.stress[:, *self.components[0]] * self._nominal_factor(self.components[0])

    def _describe_strain(self, x: float) -> str:
        return (
            f"a shear of {x:.3g}"
            if self.test.mode == "simple_shear"
            else f"a stretch of {1 + x:.4g}"
        )

    def _chosen_branch(self, sign: int, signed: Indices, branches: list[Indices]) -> Indices:
        """Return the rows of the branch that the user's `branch` selects, and note the hysteresis.

        `signed` holds all rows with this sign of strain. That very array is returned if there is
        one branch only, if the cycles are elastic, or for "all". For "mean", the stresses of the
        last loading are moved halfway to those of its unloading.
        """
        x, y, choice = sign * self.x, sign * self.y, self.cleaning.branch
        loadings = [rows for rows in branches if x[rows[-1]] > x[rows[0]]]
        unloadings = [rows for rows in branches if x[rows[-1]] < x[rows[0]]]
        if not loadings or len(loadings) + len(unloadings) < 2:
            return signed
        full = [rows for rows in loadings if x[rows].max() > 0.95 * x.max()] or loadings
        last = full[-1]
        later = (rows for rows in unloadings if rows[0] >= last[-1])
        back = next(later, unloadings[-1] if unloadings else last)
        loop = detectors.hysteresis(x[last], y[last], x[back], y[back])
        softening = detectors.hysteresis(x[loadings[0]], y[loadings[0]], x[last], y[last])
        margin = 2 * detectors.noise(y[last]) / np.abs(y).max() / np.sqrt(len(last))
        if max(abs(loop), abs(softening)) < _ELASTIC_LOOP + margin:
            return signed
        if choice == "auto":
            choice = "last" if len(full) > 1 else "first"
        # The first loading is every row that goes further than all before it.
        before = np.maximum.accumulate([-np.inf, *(x[r].max() for r in loadings[:-1])])
        virgin = np.concatenate([r[x[r] > most] for r, most in zip(loadings, before, strict=True)])
        reloaded = len(np.unique(np.concatenate(loadings))) > len(virgin)
        rows, what = {
            "first": (virgin, "the first loading" if reloaded else "the loading branch"),
            "last": (last, "the last loading"),
            "unloading": (back[::-1], "the last unloading"),
            "mean": (last, "the mean of the last loading and unloading"),
            "all": (signed, "all rows"),
        }[choice]
        if choice == "mean":
            order = back[np.argsort(x[back])]
            for c in self.components:
                column = self.data.stress[:, *c]
                gap = np.interp(x[order], x[last], column[last]) - column[order]
                column[last] -= np.interp(x[last], np.append(0, x[order]), np.append(0, gap)) / 2
        cycles = ""
        if len(loadings) > 1:
            cycles = f" in {len(loadings)} cycles, which soften it by {100 * softening:.0f} %"
        self._note(
            f"hysteresis of {100 * loop:.0f} % of the work{cycles}. Used {what}, {len(rows)} of "
            f"{len(signed)} rows; `branch` chooses otherwise."
        )
        return rows

    def _before_failure(self, sign: int, rows: Indices) -> Indices:
        """Return those of a branch's rows that come before the specimen fails."""
        count = detectors.failure(sign * self.x[rows], sign * self.y[rows])
        if count == len(rows) or "failure" in self.cleaning.keep or self.cleaning.branch == "all":
            return rows
        self._note(
            f"the stress drops after {self._describe_strain(self.x[rows[count - 1]])}, as at "
            f"failure. Left out the {len(rows) - count} rows after that; `keep failure` keeps them."
        )
        return rows[:count]

    def _subtract_preload(self, sign: int, rows: Indices) -> None:
        """Subtract from the whole run the nominal stress that the branch `rows` has at rest."""
        if "preload" in self.cleaning.keep:
            return
        for component in self.components:
            factor, column = self._nominal_factor(component), self.data.stress[:, *component]
            if offset := detectors.preload(sign * self.x[rows], (column * factor)[rows]):
                column -= offset / factor
                self._note(
                    f"a preload: the stress at rest is {f'{offset:.3g} {self.data.unit}'.strip()}. "
                    "Subtracted that offset; `keep preload` keeps it."
                )

    def _remove_slack(self, sign: int, rows: Indices, reloaded: bool) -> Indices:
        """Measure the strain from where the specimen takes up the load, and return the rows beyond that.

        The nominal stress is kept. A `reloaded` specimen was loaded before these rows, and may have
        a permanent set.
        """
        test, data = self.test, self.data
        if "slack" in self.cleaning.keep or test.mode == "biaxial":
            return rows
        x, y = sign * self.x[rows], sign * self.y[rows]
        start = sign * ((reloaded and detectors.permanent_set(x, y)) or detectors.slack(x, y))
        gauge_jitter = min(4 * detectors.noise(self.x), 0.01 * np.ptp(self.x))
        if abs(start) <= gauge_jitter:
            return rows
        old_factors = [self._nominal_factor(component) for component in self.components]
        if test.mode == "simple_shear":
            data.F[:, test.second, test.first] -= start
        else:
            F = test.deformation((1 + self.x) / (1 + start))
            F[:, test.measured, test.measured] = data.F[:, test.measured, test.measured]
            if test.mode == "uniaxial" and len(test.measured) == 1:
                F[:, test.third, test.third] = F[:, test.second, test.second]
            data.F = F
        data.C = cauchy_green(data.F)
        for component, factor in zip(self.components, old_factors, strict=True):
            data.stress[:, *component] *= factor / self._nominal_factor(component)
        loaded = rows[sign * self.x[rows] > sign * start]
        self._note(
            f"{'a permanent set' if reloaded else 'slack'}: it bears no load up to "
            f"{self._describe_strain(start)}. Measured the strain from there, and "
            f"left out {len(rows) - len(loaded)} rows; `keep slack` keeps them."
        )
        return loaded
