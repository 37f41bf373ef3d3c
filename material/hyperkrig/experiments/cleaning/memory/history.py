"""Removing the machine's artefacts from one history, without taking its memory for one."""

import numpy as np

from hyperkrig.errors import InputError
from hyperkrig.experiments.cleaning import cycles, failure, holds, signs
from hyperkrig.experiments.cleaning.memory.lost_contact import without_contact
from hyperkrig.experiments.cleaning.preload import subtract_preload
from hyperkrig.experiments.cleaning.run import Run
from hyperkrig.experiments.cleaning.slack import remove_slack
from hyperkrig.experiments.cleaning.spikes import without_spikes
from hyperkrig.mechanics.tensors import Array, Indices, Mask

_STEADY = 0.7
"""A ramp goes on steadily if it keeps this share of its rate. If it slows, the stress may relax."""


def clean_history(run: Run) -> Indices:
    """Correct the data of one history, and return its rows to train on, in order."""
    rows = np.arange(len(run.x))
    if run.components and len(rows) >= 4:
        _check_start(run)
    if not run.components or len(rows) < 4 or not np.ptp(run.x):
        return rows
    clock = run.data.time if np.isfinite(run.data.time).all() else rows.astype(float)
    rows = without_spikes(run, rows, spared=_ends_of_ramps(run))
    rows = failure.before_snap_back(run, rows)
    ramps = _loading_ramps(run, rows)
    rows = _before_failure(run, rows, ramps, clock)
    ramps = [ramp for ramp in (np.intersect1d(own, rows) for own in ramps) if len(ramp) >= 4]
    # A creep or a relaxation that was recorded without its ramp does not show the specimen at rest.
    from_rest = ramps and abs(run.x[ramps[0][0]]) < abs(run.x[ramps[0][-1]]) / 2
    sign, start = int(np.sign(run.x[rows[np.abs(run.x[rows]).argmax()]])), 0.0
    one_way = len(run.sides(rows)) == 1
    if from_rest:
        signs.require_stress_along_strain(run, ramps[0])
        if run.test.mode == "uniaxial" and one_way and _is_steady(run.x, clock, ramps[0]):
            signs.note_compression(run, ramps[0])
        subtract_preload(run, ramps[0], int(np.sign(run.x[ramps[0][-1]])))
        start = remove_slack(run, ramps[0], sign, None) if one_way else 0.0
    if one_way and run.unloaded_at_zero and "slack" not in run.keep:
        rows = _in_contact(run, rows, sign, clock)
    return rows[sign * run.x[rows] > start] if start else rows


def _check_start(run: Run) -> None:
    """Refuse a history that starts far from rest, unless its sign and its clock say how it got there."""
    strain, time = run.test.amount(run.data.F), run.data.time
    if abs(strain[0]) <= np.abs(strain).max() / 2 or not np.isfinite(time).all():
        return
    stress = run.series(np.arange(len(strain))).y
    if run.measures_driven_stress and np.mean(stress * strain < 0) > 0.9:
        raise InputError(
            f"{run.name}: the stress opposes the strain. Tension is positive, with a stretch above 1; "
            "compression is negative. For positive readings of a compression, use the mode compression."
        )
    if time[0] > np.ptp(time) / 2:
        raise InputError(
            f"{run.name}: it starts already strained, at {time[0]:g} s, and lasts only {np.ptp(time):g} s. "
            "So it is not clear when the straining began. Count its times from that moment, or add the "
            "rows of its ramp."
        )
    if time[0] > 0:
        run.note(
            f"it starts already strained, at {time[0]:g} s. The straining was taken to begin at time "
            "zero. If it did not, count the times from its start, or add the rows of the ramp."
        )


def _ends_of_ramps(run: Run) -> Mask:
    """Mark the rows at which the strain stops. The stress peaks there, and may relax within a few rows."""
    x = np.pad(run.x, 3, mode="edge")
    before, after = np.abs(x[3:-3] - x[:-6]), np.abs(x[6:] - x[3:-3])
    return np.asarray(before > 3 * after + 6 * run.series(np.arange(len(run.x))).jitter)


def _loading_ramps(run: Run, rows: Indices) -> list[Indices]:
    """Return the stretches of four rows or more in which the strain moves away from rest without a hold."""
    curve = run.series(rows)
    held = np.zeros(len(rows), dtype=bool)
    for own in holds.pauses(curve):
        if abs(curve.x[own].mean()) > 0.02 * np.abs(curve.x).max():
            held[own[1:]] = True
    ramps = []
    for branch in cycles.branches(curve):
        moving = branch[~held[branch]]
        ramps += np.split(rows[moving], np.flatnonzero(np.diff(moving) > 1) + 1)
    return [r for r in ramps if len(r) >= 4 and abs(run.x[r[-1]]) > abs(run.x[r[0]])]


def _before_failure(run: Run, rows: Indices, ramps: list[Indices], clock: Array) -> Indices:
    """Return the rows before the specimen fails in one of its ramps."""
    for ramp in ramps:
        sign = int(np.sign(run.x[ramp[-1]]))
        y = run.series(ramp, sign).y
        if y[-1] < 0.1 * y.max() or _is_steady(run.x, clock, ramp, int(y.argmax())):
            kept = failure.before_failure(run, ramp, sign, later=int(np.sum(rows > ramp[-1])))
            if len(kept) < len(ramp):
                return rows[rows <= kept[-1]]
    return rows


def _is_steady(x: Array, clock: Array, ramp: Indices, at: int | None = None) -> bool:
    """Say whether a ramp keeps its rate after its row `at`, which is by default the middle one."""
    ends = ramp[[0, len(ramp) // 2 if at is None else at, -1]]
    travel, time = np.abs(np.diff(x[ends])), np.diff(clock[ends])
    return bool(travel[1] * time[0] >= _STEADY * travel[0] * time[1])


def _in_contact(run: Run, rows: Indices, sign: int, clock: Array) -> Indices:
    """Return the rows in which the specimen follows the grips."""
    lost = without_contact(run.series(rows, sign), clock[rows])
    if lost.any():
        run.note(
            f"the stress sits at zero from {run.describe(run.x[rows[lost.argmax() - 1]])} while the grips "
            f"go on, so the specimen is slack or has lost contact. Left out {lost.sum()} such rows; "
            "`keep slack` keeps them."
        )
    return rows[~lost]
