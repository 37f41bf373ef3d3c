"""States around and beyond the data, at which training looks at a fit."""

import numpy as np
from scipy.spatial.transform import Rotation

from hyperkrig.tensors import Array, spectral

_FURTHEST = 0.45
"""A state's log-strain grows by at most this for each unit of `scale` above one."""


def scaled(C: Array, scale: float | Array) -> Array:
    """States further along the same rays of log-strain."""
    logs = spectral(np.log, C) / 2
    size = np.abs(np.linalg.eigvalsh(logs)).max(axis=1)
    growth = (scale - 1) * np.minimum(1, _FURTHEST / np.maximum(size, 1e-12))
    return spectral(np.exp, 2 * (1 + growth)[:, None, None] * logs)


def shuffled(C: Array, count: int, random: np.random.Generator) -> Array:
    """States with the volumes and amounts of distortion of the given ones, in random modes."""
    logs = np.log(np.linalg.eigvalsh(C[random.integers(len(C), size=count)]))
    volume = logs.mean(axis=1, keepdims=True)
    angles = random.uniform(0, 2 * np.pi, (count, 1)) + np.arange(3) * 2 * np.pi / 3
    squares = np.exp(volume + np.sqrt(2) * logs.std(axis=1, keepdims=True) * np.cos(angles))
    R = Rotation.random(count, rng=random).as_matrix()
    return (R * squares[:, None]) @ R.mT
