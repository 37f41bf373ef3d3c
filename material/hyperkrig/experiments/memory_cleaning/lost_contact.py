"""Rows in which a specimen is slack or has lost contact: the stress sits at zero while the grips go on."""

import numpy as np
from scipy import ndimage

from hyperkrig.experiments.cleaning.series import Series
from hyperkrig.mechanics.tensors import Array, Mask

_NO_STRESS = 0.003
"""A stress below this share of the largest, beyond the noise, is none."""
_SMALLEST_TRAVEL = 0.02
"""A travel below this share of the largest strain does no harm."""
_BUCKLED = 0.1
"""A slack specimen bears less than this share of what its first loading bore there, in either direction."""
_SLOWING = 2.2
"""A free recovery takes over this many times as long for the second half of its travel as for the first.
The ratio is 1 for a ramp, 1.7 at the foot of a sine wave, and 2.9 for an exponential."""


def without_contact(curve: Series, clock: Array) -> Mask:
    """Mark the rows in which the specimen does not follow the grips. The curve's strain is positive.

    The first row of such a stretch stays, since it is where the specimen is left. A negative stress on
    unloading, a toe, and the recovery after creep are the material's own, and stay too.
    """
    x, found = curve.x, np.zeros(len(curve), dtype=bool)
    width = 2 * min(len(x) // 300, 12) + 1
    y = ndimage.uniform_filter1d(curve.y, width, mode="nearest")
    noise = curve[curve.y <= np.quantile(curve.y, 0.3)].noise() / np.sqrt(width)
    zero = _NO_STRESS * y.max() + 3 * min(noise, curve.noise())
    virgin = x >= np.maximum.accumulate(x)
    idle = ndimage.binary_closing(np.pad(y <= zero, 2, mode="edge"), np.ones(3))[2:-2]
    for (part,) in ndimage.find_objects(ndimage.label(idle)[0]):
        own, earlier = x[part], np.flatnonzero(virgin[: part.start])
        if len(own) < 3 or not len(earlier) or np.ptp(own) < _SMALLEST_TRAVEL * x.max():
            continue
        bore = np.interp(own.max(), x[earlier], y[earlier])
        if min(bore, y.max()) * _BUCKLED > max(zero, -y[part].min()) and not _recovers(
            own, clock[part]
        ):
            found[part.start + 1 : part.stop] = True
    return found


def _recovers(x: Array, clock: Array) -> bool:
    """Say whether a strain falls ever more slowly, as that of an unloaded specimen does by itself."""
    fallen = x[0] - np.minimum.accumulate(x)
    half, most = np.interp([0.45 * fallen[-1], 0.9 * fallen[-1]], fallen, clock - clock[0])
    return bool(most - half > _SLOWING * half)
