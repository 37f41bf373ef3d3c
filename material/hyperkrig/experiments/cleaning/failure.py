"""The failure of a specimen, and what the machine records after it."""

import numpy as np
from scipy import ndimage

from hyperkrig.experiments.cleaning.run import Run
from hyperkrig.experiments.cleaning.series import Series
from hyperkrig.experiments.data import Data
from hyperkrig.experiments.modes import HomogeneousTest
from hyperkrig.mechanics.tensors import Indices

_FEWEST_ROWS = 4
"""The fewest rows of a loading that ends in failure."""
_SMALLEST_DROP = 0.05
"""The share of its peak that the stress must lose."""
_STEEP = 0.7
"""An elastic material softens more gently than this multiple of its secant modulus."""
_COLLAPSE_STRAIN = 0.25
"""The cells of a foam buckle, and a plastic yields, below this strain. The stress may then dip steeply."""
_DEEPEST_DIP = 0.5
"""Such a dip leaves more than this share of the peak."""
_PLATEAU = 1.5
"""After such a dip in tension, the specimen bears load to more than this multiple of the peak's strain."""
_BROKEN = 0.1
"""A specimen that bears less than this share of its peak stress is in two pieces."""


def before_failure(run: Run, rows: Indices, sign: int, later: int = 0) -> Indices:
    """Return those rows of a loading that come before the specimen fails.

    It fails if the stress drops steeply from its peak and stays down. Gentle softening belongs to
    the material. So may a dip at small strain, which is left in with a note. `later` counts the rows
    after the loading, which are lost with it.
    """
    curve = run.series(rows, sign)
    drop = None if "failure" in run.keep else _lasting_drop(curve)
    if drop is None:
        return rows
    peak, fallen = drop
    x, y = curve.x, curve.y
    steep = np.any((y[peak] - y[fallen]) * x[peak] > _STEEP * y[peak] * (x[fallen] - x[peak]))
    deep = np.median(y[fallen][-3:]) < _DEEPEST_DIP * y[peak] or y[-1] < _BROKEN * y[peak]
    compressed = sign < 0 and run.test.mode != "simple_shear"
    dip = not deep and x[peak] < _COLLAPSE_STRAIN and (compressed or x[-1] > _PLATEAU * x[peak])
    where = f"the stress drops after {run.describe(sign * x[peak])}"
    if (steep and not dip) or y[-1] < _BROKEN * y[peak]:
        run.note(
            f"{where}, as at failure. Left out the {len(rows) - peak - 1 + later} rows after that; "
            "`keep failure` keeps them."
        )
        return rows[: peak + 1]
    if steep or deep:
        run.note(
            f"{where}, by {100 * (1 - y[fallen].min() / y[peak]):.0f} %. A material can do that, as "
            "a foam does when its cells buckle, so nothing was changed. If the specimen broke or "
            "slipped there, delete the rows after that."
        )
    return rows


def _lasting_drop(curve: Series) -> tuple[int, Indices] | None:
    """Return the last row at the peak and the rows clearly below it, if the curve ends among those."""
    y, highest = curve.y, int(curve.y.argmax())
    if highest < _FEWEST_ROWS - 1 or highest == len(y) - 1 or y[highest] <= 0:
        return None
    # The rows after a break show the noise too, but not the part that grows with the stress.
    rising = curve[: highest + 1]
    noise = max(rising.noise(highest), curve.noise(highest))
    limit = max(curve.noise_limit(highest), 4 * noise) * np.sqrt(2)
    after = y.copy()
    if len(y) - highest > 5:  # A running median leaves little but the noise of the peak itself.
        after[highest + 1 :] = ndimage.median_filter(y[highest + 1 :], 5, mode="nearest")
        limit /= 1.2
    drop = np.clip(limit, _SMALLEST_DROP * y[highest], (1 - _BROKEN) * y[highest])
    low = after < y[highest] - drop
    if not low[-1] or y[highest] < 4 * noise:
        return None
    fallen = np.flatnonzero(low[highest:]) + highest
    at_peak = y[: fallen[0]] >= max(y[highest] - 4 * noise, (1 - 3 * _SMALLEST_DROP) * y[highest])
    return int(np.flatnonzero(at_peak)[-1]), fallen


def before_snap_back(run: Run, rows: Indices) -> Indices:
    """Return the rows before a sudden break from which the strain gauge snaps back.

    The stress must vanish at once, within 1 % of the rows of the loading, and the strain fall back
    by a tenth. The rows after it would otherwise be taken for an unloading.
    """
    curve = run.series(rows)
    x, size = curve.x, np.abs(curve.y)
    peak = int(size.argmax())
    after = size[peak + 1 + max(1, min(peak // 100, (len(x) - peak) // 2)) :]
    broken = peak >= 20 and len(after) and after.max() < _BROKEN * size[peak]
    if "failure" in run.keep or not broken or (x[peak:] * x[peak]).min() >= 0.9 * x[peak] ** 2:
        return rows
    run.note(
        f"the stress vanishes, as at failure, at {run.describe(x[peak])}. Left out "
        f"{len(rows) - peak - 1} such rows; `keep failure` keeps them."
    )
    return rows[: peak + 1]


def rejoin_broken_ends(data: Data, runs: list[Indices]) -> list[Indices]:
    """Append to its predecessor each run that is only the record after that specimen broke.

    Such a run has the same name and test, bears under 5 % of its predecessor's stress, and has no
    loading of its own.
    """
    joined, size = runs[:1], np.abs(np.nan_to_num(data.stress)).max(axis=(1, 2))
    for rows in runs[1:]:
        last = joined[-1]
        test = HomogeneousTest.from_code(data.mode[rows[0]])
        x, before = np.abs(test.amount(data.F[rows])), np.abs(test.amount(data.F[last]))
        same = all(labels[rows[0]] == labels[last[0]] for labels in (data.name, data.mode))
        unloaded = size[rows].max() < 0.05 * size[last].max()
        if same and unloaded and x.max() - x[0] < 0.02 * before.max():
            rows = np.append(joined.pop(), rows)
        joined.append(rows)
    return joined
