"""Holds: intervals in which the strain stands still while the stress relaxes."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from hyperkrig.experiments.cleaning.run import VISCOELASTIC_HINT, Run
from hyperkrig.experiments.cleaning.series import Series
from hyperkrig.mechanics.tensors import Array, Indices

_FEWEST_ROWS = 4
"""The fewest rows of a hold."""
_FEWEST_ROWS_ALONE = 8
"""The same where neither times nor ramps were recorded: fewer may be several specimens at one strain."""
_STILL = 0.002
"""A held strain keeps within this share of its range, beyond its noise."""
_AT_REST = 0.02
"""A pause below this share of the largest strain is a pause at rest."""
_SMALLEST_RELAXATION = 0.01
"""A change below this share of the largest stress does no harm."""
_FEWEST_STEPS = 3
"""Holds at this many strains give a curve of their own: the test is a stepwise relaxation."""
_STILL_RELAXING = 0.02
"""A hold was too short if its stress changes by this share over its last third."""


@dataclass(frozen=True)
class Hold:
    """An interval of constant strain."""

    rows: Indices
    strain: float
    relaxes: bool
    """Whether the stress moves back, against the ramp before it, by more than its noise."""


def find_holds(run: Run, rows: Indices) -> list[Hold]:
    """Return the holds among these rows, in the order of time.

    A pause in which the stress does not measurably relax counts only if it is about as long as one
    in which it does, as in the first step of a stepwise test.
    """
    curve, found = run.series(rows), []
    if "holds" in run.keep:
        return []
    for own in pauses(curve):
        strain = float(np.median(curve.x[own]))
        if abs(strain) > _AT_REST * np.abs(curve.x).max():
            found.append(Hold(rows[own], strain, _relaxes(curve, own)))
    shortest = min((len(hold.rows) for hold in found if hold.relaxes), default=np.inf)
    no_ramps = len(rows) - sum(len(hold.rows) for hold in found) < len(found)
    if no_ramps and shortest < _FEWEST_ROWS_ALONE and np.isnan(run.data.time).any():
        return []
    return [hold for hold in found if 2 * len(hold.rows) >= shortest]


def is_stepwise(holds: list[Hold]) -> bool:
    """Say whether the holds are at enough different strains to give the relaxed curve."""
    strains = np.sort([0, *(hold.strain for hold in holds)])
    steps = np.sum(np.diff(strains) > _AT_REST * np.abs(strains).max())
    return bool(steps >= _FEWEST_STEPS) and sum(hold.relaxes for hold in holds) > 1


def without_holds(run: Run, rows: Indices, holds: list[Hold]) -> Indices:
    """Return the rows of the ramps: not those of a hold, nor those in which the stress recovers from one."""
    relaxing = [hold for hold in holds if hold.relaxes]
    if not relaxing:
        return rows
    left = rows
    for hold in relaxing:
        sign = int(np.sign(hold.strain))
        after = rows[rows > hold.rows[-1]]
        ramp, peak = run.series(after, sign), run.series(hold.rows, sign).y[0]
        count = int(np.append(ramp.y >= peak, True).argmax())
        unloads = (ramp.x[:count] < (1 - _AT_REST) * abs(hold.strain) - 4 * ramp.jitter).any()
        recovery = after[: 0 if unloads else count]
        left = np.setdiff1d(left, np.concatenate([hold.rows[1:], recovery]))
    run.note(
        f"the strain is held at {run.describe(relaxing[0].strain)}, and the stress relaxes by "
        f"{100 * _relaxation(run, relaxing[0]):.0f} %. Left out {len(rows) - len(left)} such rows, "
        "so the model has the stiffness at the rate of the ramp; `keep holds` keeps them.",
        hint=VISCOELASTIC_HINT,
    )
    return left


def relaxed_ends(run: Run, holds: list[Hold]) -> Indices:
    """Return one row from the end of each hold. Under noise it gets the mean stress of that end."""
    ends, unfinished = [], 0.0
    for hold in holds:
        rows = _before_next_ramp(run, hold)
        curve, tenth = run.series(rows), max(len(rows) // 10, 1)
        drift = abs(curve.y[-tenth:].mean() - curve.y[-2 * tenth : -tenth].mean())
        tail = rows[-tenth:] if curve.noise() > drift / 2 else rows[-1:]
        ends.append(tail[np.abs(run.x[tail] - hold.strain).argmin()])
        run.data.stress[ends[-1]] = run.data.stress[tail].mean(axis=0)
        earlier = curve.y[: 2 * len(curve) // 3][-tenth:].mean()
        late = abs(earlier - curve.y[-tenth:].mean()) - curve.noise_limit() * np.sqrt(2 / tenth)
        unfinished = max(unfinished, late)
    furthest = max(holds, key=lambda hold: abs(hold.strain))
    unfinished /= max(np.abs(run.series(np.array(ends)).y).max(), 1e-300)
    caveat = (
        f" The stress still changes by {100 * unfinished:.0f} % in the last third of a hold, so the "
        "fully relaxed material is softer."
    )
    run.note(
        f"a stepwise relaxation: the strain is held {len(holds)} times, up to "
        f"{run.describe(furthest.strain)}, where the stress relaxes by "
        f"{100 * _relaxation(run, furthest):.0f} %. Used the relaxed ends of the holds, and left out "
        f"the ramps; `keep holds` keeps all rows.{caveat if unfinished > _STILL_RELAXING else ''}",
        hint=VISCOELASTIC_HINT,
    )
    return np.array(ends)


def _before_next_ramp(run: Run, hold: Hold) -> Indices:
    """Return a hold's rows, less any last ones in which the stress has already turned to the next ramp."""
    curve, fifth = run.series(hold.rows), max(len(hold.rows) // 5, 3)
    late = np.median(curve.y[-fifth:])
    direction = np.sign(late - np.median(curve.y[:fifth]))
    relaxed = direction * (curve.y - late) >= -2 * curve.noise()
    return hold.rows[: max(np.flatnonzero(relaxed)[-1] + 1, 2)]


def _relaxation(run: Run, hold: Hold) -> float:
    """Return the share of its stress that a hold loses."""
    y = np.abs(run.series(hold.rows).y)
    return float(1 - np.median(y[-max(len(y) // 10, 1) :]) / max(y.max(), 1e-300))


def pauses(curve: Series) -> list[Indices]:
    """Return the intervals in which the strain stands still.

    An interval in which it drifts across the tolerance, as in a slow ramp or at the top of a sine
    wave, is none.
    """
    x, jitter = curve.x, curve.jitter
    tolerance = _STILL * np.ptp(x) + 3 * jitter
    smooth = ndimage.median_filter(x, 5, mode="nearest") if jitter else x
    starts, values = [0], smooth.tolist()
    for row, value in enumerate(values):
        if abs(value - values[starts[-1]]) > tolerance:
            starts.append(row)
    edges, taken, found = np.array([*starts, len(x)]), np.zeros(len(x), dtype=bool), []
    for band in np.argsort(-np.diff(edges), kind="stable"):
        first, end = edges[band : band + 2]
        if end - first < _FEWEST_ROWS or taken[(first + end) // 2]:
            continue
        level, middle = np.median(x[first:end]), (first + end) // 2
        away = np.flatnonzero(np.r_[True, (np.abs(smooth - level) > tolerance) | taken, True])
        after = np.searchsorted(away, middle + 1)
        own = np.arange(away[after - 1], away[after] - 1)
        if len(own) < _FEWEST_ROWS:
            continue
        if np.ptp([part.mean() for part in np.array_split(x[own], 3)]) < 0.3 * tolerance:
            taken[own] = True
            found.append(_without_ramps(np.abs(x - level), own, jitter))
    return sorted((own for own in found if len(own) >= _FEWEST_ROWS), key=lambda own: own[0])


def _without_ramps(distance: Array, own: Indices, jitter: float) -> Indices:
    """Return a pause without the ends of the ramps beside it, given each row's distance from its strain.

    Noise or rounding in the strain hides as many rows of a ramp as it takes to move that far again.
    """
    close = own[distance[own] <= jitter + 3 * np.median(distance[own])]
    hidden = []
    for ramp in (distance[: close[0]][::-1], distance[close[-1] + 1 :]):
        count = int(np.argmax(ramp > ramp[0] + 2 * jitter)) - 1 if len(ramp) else 0
        hidden.append(count if 0 < count < len(own) / 4 else 0)
    return np.arange(close[0] + hidden[0], close[-1] + 1 - hidden[1])


def _relaxes(curve: Series, own: Indices) -> bool:
    """Say whether the stress in a pause moves back, against the ramp that led to it."""
    pause, fifth = curve[own], max(len(own) // 5, 1)
    came_from = curve.x[max(own[0] - len(own), 0) : own[0]].mean() if own[0] else 0.0
    ramp = np.sign(pause.x.mean() - came_from)
    noise = max(curve.noise_limit(own[len(own) // 2]), 4 * pause.noise())
    late = pause.y[-fifth:].mean()
    # Most of a fast relaxation is over within a few rows, and a slow one needs many to show.
    counts = {1, max(fifth // 4, 1), fifth}
    fall = max(
        ramp * (pause.y[:n].mean() - late) - noise * np.sqrt(1 / n + 1 / fifth) for n in counts
    )
    return bool(fall > _SMALLEST_RELAXATION * np.abs(curve.y).max())
