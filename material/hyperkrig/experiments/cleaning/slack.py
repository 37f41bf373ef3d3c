"""Slack and permanent set: a strain over which the specimen bears no load.

The toe of a tissue looks much like slack. It differs in that it bears a little load, or ends
gradually, or leads into a short and nearly straight part.
"""

import numpy as np

from hyperkrig.experiments.cleaning.corner import Corner, corners
from hyperkrig.experiments.cleaning.run import Run
from hyperkrig.experiments.cleaning.series import Series, least_squares, student
from hyperkrig.mechanics.tensors import Indices

_NEGLIGIBLE = 0.003
"""Slack below this share of the range of strain, or this strain, does no harm."""
_SLACK_STIFFNESS = 0.003
"""A slack specimen may have this share of its later stiffness, from bending or its own weight."""
_SOFTEST_TOE = 0.01
"""A toe that ends in a corner has at least this share of the stiffness after it."""
_ABRUPT = 0.5, 3
"""After slack, the stiffness starts between these multiples of its later mean. After a toe it is lower."""
_EARLY = 0.3
"""A corner is early if it is over within this share of the strain that follows it."""
_NEARLY_SHARP = 0.12
"""Noise can make a sharp corner seem rounded by this share of its strain."""
_LONGEST_STRAIGHT = 1.0
"""Fibres that a toe has straightened break before they are strained this much."""
_SOFTENING, _SOFTENING_STRAIN = 0.8, 0.25
"""A rubber's stiffness falls below this share, over this strain or more. That of fibres does not."""
_STIFFENING = 1.2
"""After the corner of a toe, the stiffness does not grow by this factor from one third to the next."""
_MATRIX = 0.005
"""The matrix around the fibres may bend their curve by this share of its stress."""
_SMALLEST_SET = 0.01
"""A permanent set below this share of the range of strain does no harm."""


def remove_slack(run: Run, rows: Indices, sign: int, first_loading: Indices | None) -> float:
    """Measure the strain from where the branch `rows` takes up the load, and return that strain's size.

    The result is 0 if nothing was changed. If the specimen was loaded before, in `first_loading`,
    it may have a permanent set.
    """
    if "slack" in run.keep or run.test.mode == "biaxial":
        return 0.0
    branch = run.series(rows, sign)
    curve = branch.by_strain()
    corner = next((c for c in corners(curve) if _is_idle_before(curve, c, branch.jitter)), None)
    start, what = 0.0, "a permanent set"
    if first_loading is not None:
        start = _zero_crossing(curve) or (corner.strain if corner else 0.0)
        start = start if _bore_load(run.series(first_loading, sign), curve, start) else 0.0
    if corner and not start:
        if not _is_slack(curve, corner, compressed=sign < 0 and run.test.mode != "simple_shear"):
            if _could_be_slack(curve, corner):
                run.note(
                    f"it bears almost no load up to {run.describe(sign * corner.strain)}. That may be "
                    "the toe of a tissue, so nothing was changed. If the specimen was loose, delete "
                    "those rows and measure the strain from there."
                )
            return 0.0
        start, what = corner.strain, "slack"
    if start:
        run.measure_strain_from(sign * start)
        run.note(
            f"{what}: it bears no load up to {run.describe(sign * start)}. Measured the strain from "
            f"there, and left out {np.sum(curve.x <= start)} rows; `keep slack` keeps them."
        )
    return start


def _is_idle_before(curve: Series, corner: Corner, jitter: float) -> bool:
    """Say whether the rows show no stiffness before a corner, and the full stiffness right after it."""
    if corner.strain <= max(_NEGLIGIBLE * min(curve.x[-1], 1), 4 * jitter, 2 * curve.x[0]):
        return False
    if corner.slope * corner.strain < 3 * curve.resolution:  # A rounded stress rises in steps.
        return False
    abrupt = 0 < _ABRUPT[0] * corner.secant < corner.slope < _ABRUPT[1] * corner.secant
    if not abrupt or len(np.unique(corner.before.x)) < 2:
        return False
    stiffness, error = _stiffness_before(corner)
    rounding = corner.width / corner.strain / 20  # The true rounding may have another shape.
    return stiffness - error < (_SLACK_STIFFNESS + rounding) * corner.slope


def _stiffness_before(corner: Corner) -> tuple[float, float]:
    """Return the slope of the rows before a corner, and the limit of its noise."""
    x, y = corner.before.x - corner.before.x.mean(), corner.before.y
    slope, limit = x @ y / (x @ x), 3 * corner.noise
    if freedom := len(x) - 2:  # Noise that grows with the stress is smaller here.
        scatter = np.linalg.norm(y - y.mean() - slope * x) / np.sqrt(freedom)
        limit = min(limit, max(scatter * student(freedom), corner.before.resolution))
    return float(slope), float(limit / np.linalg.norm(x))


def _is_slack(curve: Series, corner: Corner, compressed: bool) -> bool:
    """Say whether a corner with no measurable stiffness before it cannot be the end of a toe."""
    if corner.sharp and sum(_stiffness_before(corner)) < _SOFTEST_TOE * corner.slope:
        return True
    if compressed:  # Fibres bear no compression.
        return _could_be_slack(curve, corner)
    length = curve.x[-1] - corner.strain
    if not _is_early(curve, corner):
        return False
    third = np.ceil(3 * (curve.x - corner.strain) / length).clip(max=3)
    (middle, middle_error), (late, late_error) = (_slope(curve[third == k]) for k in (2, 3))
    softens = late + late_error < _SOFTENING * corner.secant and length > _SOFTENING_STRAIN
    stiffens = late - late_error > _STIFFENING * (middle + middle_error) and not corner.width
    curved = (softens or stiffens) and not _follows_straight_fibres(curve, corner)
    return bool(curved or length > _LONGEST_STRAIGHT)


def _follows_straight_fibres(curve: Series, corner: Corner) -> bool:
    """Say whether elastic fibres explain the rows after a corner, and better than a rubber does.

    Their true stress is linear in the stretch, or their second Piola–Kirchhoff stress in Green's strain.
    """
    after = curve[curve.x > corner.strain + 2 * corner.width]
    stretch = (1 + after.x) / (1 + corner.strain)
    laws = np.array([stretch - stretch**-2, -1 / stretch, stretch**3 - stretch])
    rubber, *fibres = least_squares(np.stack(np.broadcast_arrays(1.0, laws), axis=-1), after.y)[1]
    smooth = least_squares((stretch - 1)[:, None] ** np.arange(4), after.y)[1]
    allowed = smooth + 9 * after.noise() ** 2 + _MATRIX**2 * (after.y @ after.y)
    return bool(min(fibres) < min(rubber, allowed))


def _slope(part: Series) -> tuple[float, float]:
    """Return the slope of a line through the rows, and two of its standard errors. Too few give NaN."""
    if len(np.unique(part.x)) < 2:
        return np.nan, np.nan
    x = part.x - part.x.mean()
    return float(x @ part.y / (x @ x)), float(2 * part.noise() / np.linalg.norm(x))


def _could_be_slack(curve: Series, corner: Corner) -> bool:
    """Say whether a corner is early, or else nearly sharp and in the first half of the curve."""
    nearly_sharp = corner.width < _NEARLY_SHARP * corner.strain
    return _is_early(curve, corner) or bool(nearly_sharp and 2 * corner.strain < curve.x[-1])


def _is_early(curve: Series, corner: Corner) -> bool:
    return bool(corner.strain + 2 * corner.width < _EARLY * (curve.x[-1] - corner.strain))


def _zero_crossing(curve: Series) -> float:
    """Return the strain at which a line through the first rows that bear load has no stress, or 0.

    The curve must start there, or have a stress of the opposite sign before.
    """
    x, y = curve.x, curve.y
    bearing = len(y) - int((y[::-1] <= 0).argmax()) if y.min() <= 0 else 0
    near = slice(bearing, bearing + max(3, len(x) // 20))
    opposed = y.min() < -4 * curve.noise(0) - 0.01 * y.max()
    if len(np.unique(x[near])) < 3 or (bearing > 1 and not opposed):
        return 0.0
    slope, offset = np.polyfit(x[near], y[near], 1)
    start = float(-offset / slope) if slope > 0 else 0.0
    return start if abs(x[bearing] - start) < 0.05 * x[-1] else 0.0


def _bore_load(first_loading: Series, later: Series, strain: float) -> bool:
    """Say whether the first loading bore clearly more load near this strain than a later branch does."""
    if strain <= _SMALLEST_SET * later.x[-1]:
        return False
    first = first_loading.by_strain()
    near = np.union1d(strain, first.x[np.abs(first.x - strain) < strain / 4])
    stress, again = (np.interp(near, own.x, own.y).mean() for own in (first, later))
    return bool(stress - first.noise_limit(0) / np.sqrt(len(near)) > 2 * max(again, 0))
