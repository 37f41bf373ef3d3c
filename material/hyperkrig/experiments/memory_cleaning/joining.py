"""One record for each specimen: its pieces in order, under one name, with a clock that never runs back."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from hyperkrig.experiments.cleaning.cycles import branches
from hyperkrig.experiments.cleaning.run import Run
from hyperkrig.experiments.data import Data
from hyperkrig.experiments.histories import histories
from hyperkrig.mechanics.tensors import Array, Indices

_RECOVERY = 30
"""Between two tests of one specimen, an unknown pause is this many times the longest test."""


def specimen_records(data: Data, notes: list[str]) -> Iterator[tuple[str, Data]]:
    """Yield the name for notes and the rows of each history. What was joined or cut is added to `notes`."""
    found = histories(data)
    names = [" + ".join(dict.fromkeys(data.name[rows])) for rows in found]
    timed = data[np.isfinite(data.time)]
    longest = max((np.ptp(timed.time[timed.segment == k]) for k in set(timed.segment)), default=0.0)
    for (name, _), count in Counter(
        zip(names, (data.segment[r[0]] for r in found), strict=True)
    ).items():
        if count > 1:
            notes.append(
                f"{name}: took its rows for {count} specimens, since the strain or the clock starts "
                "again. If they are of one specimen, say so with `specimen=A`."
            )
    labelled = [(data.specimen[rows[0]], name) for rows, name in zip(found, names, strict=True)]
    for label, count in Counter(label for label, _ in labelled if label).items():
        if count > 1:
            notes.append(
                f"{'; '.join(name for own, name in labelled if own == label)}: these are all of specimen "
                f"{label}, but one history has one mode, and times throughout or nowhere. Each was taken "
                "to start from a virgin specimen."
            )
    for number, (rows, name) in enumerate(zip(found, names, strict=True)):
        own = data[rows]
        own.name = np.full(len(own), name)
        if names.count(name) > 1:
            name += f", run {names[: number + 1].count(name)}"
        if len(set(own.segment)) > 1:
            why = "have one `specimen`" if own.specimen[0] else "go on from each other"
            notes.append(
                f"{name}: joined these curves as one specimen's history, since they {why}."
            )
        if np.isfinite(own.time).any():
            notes += [f"{name}: {text}" for text in _mend_clock(own, _RECOVERY * longest)]
            yield name, own
        else:
            own.segment[:] = own.segment[0]
            yield from ((name, part) for part in _from_rest(own, name, notes))


def _mend_clock(history: Data, recovery: float) -> Iterator[str]:
    """Fill in missing times and count on over each restart, in place. Yield a note for each kind of change.

    A new segment starts only after a pause that was assumed.
    """
    known, rows = np.isfinite(history.time), np.arange(len(history))
    time = np.interp(rows, rows[known], history.time[known])
    if not known.all():
        yield f"{np.sum(~known)} rows have no time. Interpolated theirs."
    strain, steps = np.abs(history.F - np.eye(3)).max(axis=(1, 2)), np.diff(time)
    stress = np.abs(np.nan_to_num(history.stress)).max(axis=(1, 2))
    restarts, rested = np.flatnonzero(steps < 0), np.zeros(len(history), dtype=bool)
    for row in restarts:
        near = slice(max(row - 1, 0), row + 3)
        steps[row] = _next_step(history.F[row : row + 2], time[row + 1 :])
        another_test = history.segment[row] != history.segment[row + 1]
        at_rest = strain[row + 1] <= 0.05 * strain.max() or stress[row + 1] <= 0.05 * stress.max()
        moves = np.abs(np.diff(strain[near]))
        jump = abs(strain[row + 1] - strain[row]) > 2 * np.median(moves) + 0.1 * strain.max()
        if history.specimen[0] and (jump or (another_test and at_rest)):
            steps[row], rested[row + 1] = recovery, True
    history.time = time[0] + np.append(0, np.cumsum(steps)) if len(restarts) else time
    if rested.any():
        yield (
            "the pause between its tests is not known, so the specimen was taken to recover fully from "
            "its viscous strain. If it did not, give the tests times from one clock."
        )
    if len(restarts) > rested.sum() and len(set(history.segment)) == 1:
        yield "the clock restarts while the specimen goes on. Counted the time on, as one history."
    history.segment = np.cumsum(rested)


def _next_step(F: Array, time: Array) -> float:
    """Return the time across a restart of the clock, from the two states there and the new clock's times."""
    steps = np.diff(time)
    usual = float(next(iter(steps[steps > 0]), 0.0))
    if 0 < time[0] <= 2 * usual:
        return float(time[0])
    return usual * bool(np.ptp(F, axis=0).any())


def _from_rest(curve: Data, name: str, notes: list[str]) -> list[Data]:
    """Return a curve without times as it is, or as loadings from rest if its rows are only a list of states.

    Such rows are in no order, or go one way from a large strain, as a compression sorted by stretch does.
    """
    if not curve.mode[0] or len(curve) < 3:
        return [curve]
    run = Run(name, curve, ())
    x, rows = run.x, np.arange(len(curve))
    if not run.components or not run.unloaded_at_zero or not np.ptp(x):
        return [curve]
    back = min(np.max(np.maximum.accumulate(own) - own) for own in (x, -x))
    sorted_from_afar = back < 0.04 * np.ptp(x) and x[0] * (x[-1] - x[0]) < -0.1 * np.ptp(x) ** 2
    # Few rows to a branch are still in order if they start at rest.
    shuffled = not branches(run.series(rows)) and abs(x[0]) > 0.05 * np.abs(x).max()
    if not (sorted_from_afar or shuffled):
        return [curve]
    notes.append(
        f"{name}: its rows do not start at rest, so they were taken as a first loading, by rising "
        "strain. If they are an unloading, give the loading before them too."
    )
    sides: list[Indices] = [rows[s * x >= 0] for s in (1, -1) if (s * x).max() > 0.02 * np.ptp(x)]
    return [curve[own[np.argsort(np.abs(x[own]), kind="stable")]] for own in sides]
