"""The order in which a curve is cleaned, the user's choices, and the record of what was done."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from numbers import Integral

import numpy as np

from hyperkrig.errors import InputError, one_of
from hyperkrig.experiments.cleaning import cycles, failure, holds, rates, signs
from hyperkrig.experiments.cleaning.preload import subtract_preload
from hyperkrig.experiments.cleaning.run import VISCOELASTIC_HINT, Run
from hyperkrig.experiments.cleaning.slack import remove_slack
from hyperkrig.experiments.cleaning.spikes import without_spikes
from hyperkrig.experiments.data import Data, joined
from hyperkrig.experiments.memory_cleaning.history import clean_history
from hyperkrig.experiments.memory_cleaning.joining import specimen_records
from hyperkrig.experiments.modes import HomogeneousTest
from hyperkrig.experiments.specimens import runs
from hyperkrig.mechanics.tensors import Indices

BRANCHES = ("auto", "first", "last", "unloading", "mean", "all")
"""The choices for the part of a cyclic test to train on; see docs/cleaning.md."""
FEATURES = ("preload", "slack", "failure", "spikes", "holds")
"""The artefacts that are removed unless the user lists them in `keep`."""
_MOST_DRAWN = 300
"""The most left-out rows of a curve that are stored for the report's plot."""


@dataclass
class Cleaning:
    """The user's choices for cleaning and, once it has been called on data, the record of what it did."""

    branch: str = "auto"
    keep: tuple[str, ...] = ()
    level: int | None = None
    """Of cycles at several levels of strain, the one to use, counted from 1. None is the largest."""
    notes: list[str] = field(default_factory=list)
    """A few sentences for each thing that was found."""
    left_out: dict[str, list[list[float]]] = field(default_factory=dict)
    """For each curve's name, a sample of the removed rows as read: [stretch or shear, stress]."""
    rate_dependent: bool = False
    """Whether the specimens of some test differ by their rate of strain, and not just by chance."""
    memory: bool = False
    """Whether whole histories are kept, for a material with memory."""
    hints: bool = True
    """Whether the notes point to training with memory. They do not if that has found none."""

    @classmethod
    def for_memory(cls, keep: str | Iterable[str] = ()) -> "Cleaning":
        """Return the cleaning that keeps every cycle and hold, in order."""
        return replace(cls.of("auto", keep), memory=True)

    @classmethod
    def of(cls, branch: str, keep: str | Iterable[str], level: int | None = None) -> "Cleaning":
        """Check the user's choices. `keep` may be one string, with commas or spaces between its items."""
        names = keep.replace(",", " ").split() if isinstance(keep, str) else keep
        kept = tuple(one_of("An item of keep", name, FEATURES) for name in names)
        if level is not None and (not isinstance(level, Integral) or level < 1):
            raise InputError(
                f"level is {level!r}; give the number of a level of cycles, counted from 1. "
                "Training without it lists the levels."
            )
        return cls(one_of("branch", branch, BRANCHES), kept, level and int(level))

    def __call__(self, data: Data) -> Data:
        """Return the data with each run of a lab curve cleaned. Other rows pass unchanged."""
        if self.memory:
            return self._histories(data)
        clean, used, has_levels = data[:], data.mode == "", False
        all_runs = [
            (rows, Run(name, data[rows], self.keep, self.hints)) for name, rows in _named(data)
        ]
        uniaxial = [run for _, run in all_runs if run.test.mode == "uniaxial"]
        # Someone who gives one compression with negative signs knows the convention.
        signed = any(run.x.any() and -1 in run.sides(np.arange(len(run.x))) for run in uniaxial)
        for rows, run in all_runs:
            kept = self._clean(run)
            if run in uniaxial and run.components and not signed:
                signs.note_compression(run, kept)
            used[rows[kept]], has_levels = True, has_levels or run.has_levels
            for key in ("F", "C", "stress", "stress_std"):
                getattr(clean, key)[rows] = getattr(run.data, key)
            self.notes += run.notes
        if self.level and not has_levels:
            self.notes.append("`level` has no effect, since no curve has cycles at several levels.")
        self._record_left_out(data[~used])
        hint = VISCOELASTIC_HINT * self.hints
        on_rates = [text + hint for text in rates.rate_dependence(clean[used])]
        self.notes, self.rate_dependent = self.notes + on_rates, bool(on_rates)
        return clean[used]

    def _histories(self, data: Data) -> Data:
        """Return each specimen's cleaned history, with its rows in order, and then any DMA tables."""
        parts, removed = [], [data[:0]]
        for name, record in specimen_records(data, self.notes):
            if record.mode[0]:
                run = Run(name, record[:], self.keep)
                kept = clean_history(run)
                removed.append(record[np.setdiff1d(np.arange(len(record)), kept)])
                record = run.data[kept]
                self.notes += run.notes
            parts.append(record)
        self._record_left_out(joined(removed))
        return joined([*parts, data[np.isfinite(data.frequency)]])

    def _clean(self, run: Run) -> Indices:
        """Correct the data of one run, and return its rows to train on."""
        rows = np.arange(len(run.x))
        if not run.components or len(rows) < 4 or not np.ptp(run.x):
            return rows
        if cycles.branches(run.series(rows)):  # Only rows in the order of time show these.
            rows = failure.before_snap_back(run, without_spikes(run, rows))
            found = holds.find_holds(run, rows)
            if holds.is_stepwise(found):
                return self._clean_steps(run, rows, found)
            rows = holds.without_holds(run, rows, found)
        if len(rows) < 4:
            return rows
        signs.require_stress_along_strain(run, rows)
        sides = run.sides(rows)
        branches = [rows[branch] for branch in cycles.branches(run.series(rows))]
        kept = [self._clean_side(run, rows, branches, sign, len(sides) == 1) for sign in sides]
        return np.unique(np.concatenate(kept))

    def _clean_side(
        self, run: Run, rows: Indices, branches: list[Indices], sign: int, one_way: bool
    ) -> Indices:
        """Return the rows to train on in tension, or in compression.

        Preload and slack are corrected only in a run that goes `one_way` from rest.
        """
        side = cycles.Cycles.of(run, sign, branches)
        chosen = side.choose(self.branch, self.level)
        reloaded = chosen is not None and chosen.min() >= branches[0][-1]
        if chosen is None:
            chosen = rows if one_way else rows[sign * run.x[rows] >= 0]
            if len(branches) != 1 or not side.loadings:  # One curve, however its rows are listed.
                chosen = chosen[np.argsort(sign * run.x[chosen], kind="stable")]
        if self.branch != "all":
            chosen = failure.before_failure(run, chosen, sign)
        if not one_way:
            return chosen
        subtract_preload(run, branches[0] if reloaded else chosen, sign)
        start = remove_slack(run, chosen, sign, branches[0] if reloaded else None)
        return chosen[sign * run.x[chosen] > start] if start else chosen

    def _clean_steps(self, run: Run, rows: Indices, steps: list[holds.Hold]) -> Indices:
        """Return the relaxed states of a stepwise test. Its first ramp shows any preload and slack."""
        signs.require_stress_along_strain(run, rows)
        ends, ramp = holds.relaxed_ends(run, steps), rows[rows <= steps[0].rows[0]]
        sign, start = int(np.sign(steps[0].strain)), 0.0
        if len(ramp) >= 4:
            subtract_preload(run, ramp, sign)
            start = remove_slack(run, ramp, sign, None)
        if len(run.sides(ends)) > 1:
            return ends
        branches = [ends[branch] for branch in cycles.branches(run.series(ends))]
        side = cycles.Cycles.of(run, sign, branches)
        chosen = side.choose(self.branch, self.level)
        ends = ends if chosen is None else chosen
        return ends[sign * run.x[ends] > start]

    def _record_left_out(self, removed: Data) -> None:
        for name in dict.fromkeys(removed.name):
            own = removed[removed.name == name]
            own = own[:: 1 + len(own) // _MOST_DRAWN]
            component = (slice(None), *HomogeneousTest.from_code(own.mode[0]).components[0])
            curve = np.nan_to_num([own.F[component], own.stress[component]])
            self.left_out[str(name)] = curve.T.tolist()


def _named(data: Data) -> list[tuple[str, Indices]]:
    """Return the name and the rows of each run of a lab curve. Runs that share a name are numbered."""
    curves = np.flatnonzero(data.mode != "")
    if not len(curves):
        return []
    found = failure.rejoin_broken_ends(data, [curves[rows] for rows in runs(data[curves])])
    names = [str(data.name[rows[0]]) for rows in found]
    return [
        (f"{name}, run {names[: i + 1].count(name)}" if names.count(name) > 1 else name, found[i])
        for i, name in enumerate(names)
    ]
