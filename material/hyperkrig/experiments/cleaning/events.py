"""Finding what interrupts a run: spikes, holds, and a break from which the gauge snaps back.

Each takes the strain x and the nominal stress y in the order of time, and marks the rows concerned.
"""

import numpy as np
from scipy import ndimage

from hyperkrig.experiments.cleaning.detectors import noise
from hyperkrig.mechanics.tensors import Array, Mask

_DENSE = 50


def spikes(x: Array, y: Array) -> Mask:
    """One or two readings far from those on both sides, where the strain goes on as before."""
    if len(y) < _DENSE:
        return np.zeros(len(y), dtype=bool)
    usual, path = (ndimage.median_filter(v, 5, mode="nearest") for v in (y, x))
    change = ndimage.morphological_gradient(usual, 7)
    far = np.abs(y - usual) > 8 * noise(y) + 0.03 * np.abs(usual).max() + 3 * change
    return far & (np.abs(x - path) < 0.02 * np.ptp(x))


def holds(x: Array, y: Array) -> Mask:
    """Stretches of rows in which the strain stands still and the stress relaxes."""
    found, width = np.zeros(len(y), dtype=bool), max(9, len(y) // 40) | 1
    if len(y) < _DENSE:
        return found
    drift = ndimage.morphological_gradient(ndimage.uniform_filter1d(x, 1 + width // 5), width)
    still = (drift < 0.15 * width * np.ptp(x) / len(x)) & (np.abs(x) > 0.05 * np.abs(x).max())
    still = ndimage.maximum_filter1d(still, width + width // 5)
    for (rows,) in ndimage.find_objects(ndimage.label(still)[0]):
        early, late = (np.median(part) for part in np.array_split(np.abs(y[rows]), 5)[::4])
        found[rows] = early - late > 0.01 * np.abs(y).max() + 4 * noise(y[rows])
    return found


def snap(x: Array, y: Array) -> Mask:
    """The rows after the stress vanishes at once, if the strain then falls back."""
    found, size = np.zeros(len(y), dtype=bool), np.abs(y)
    peak = int(size.argmax())
    after = size[peak + 1 + max(1, min(peak // 100, (len(y) - peak) // 2)) :]
    if peak >= 20 and len(after) and after.max() < 0.1 * size[peak]:
        found[peak + 1 :] = (x[peak:] * x[peak]).min() < 0.9 * x[peak] ** 2
    return found
