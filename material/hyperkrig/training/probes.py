"""States around and beyond the data, at which training looks at a fit."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial.transform import Rotation

from hyperkrig.tensors import Array, spectral

_FURTHEST = 0.45
"""A state's log-strain grows by at most this for each unit of `scale` above one."""


def scaled(C: Array, scale: float | Array) -> Array:
    """States further along the same rays of log-strain."""
    logs = spectral(np.log, C) / 2
    size = np.abs(np.linalg.eigvalsh(logs)).max(axis=1)
    growth = (scale - 1) * np.where(
        scale > 1, np.minimum(1, _FURTHEST / np.maximum(size, 1e-12)), 1
    )
    return spectral(np.exp, 2 * (1 + growth)[:, None, None] * logs)


def shuffled(C: Array, count: int, random: np.random.Generator) -> Array:
    """States with the volumes and amounts of distortion of the given ones, in random modes."""
    logs = np.log(np.linalg.eigvalsh(C[random.integers(len(C), size=count)]))
    volume = logs.mean(axis=1, keepdims=True)
    angles = random.uniform(0, 2 * np.pi, (count, 1)) + np.arange(3) * 2 * np.pi / 3
    squares = np.exp(volume + np.sqrt(2) * logs.std(axis=1, keepdims=True) * np.cos(angles))
    R = Rotation.random(count, rng=random).as_matrix()
    return (R * squares[:, None]) @ R.mT


def among(C: Array, random: np.random.Generator) -> Iterator[Array]:
    """Endless batches of the given states, and of states between them and rest."""
    while True:
        some = C[random.choice(len(C), min(len(C), 400), replace=False)]
        nearer = scaled(C[random.integers(len(C), size=200)], random.random(200))
        yield np.concatenate([np.eye(3)[None], some, nearer])


def around(C: Array, furthest: float, random: np.random.Generator) -> Iterator[Array]:
    """Endless batches of states on rays through the given ones, and on rays in other modes."""
    for inner in among(C, random):
        starts = np.concatenate([C[random.integers(len(C), size=800)], shuffled(C, 1200, random)])
        yield np.concatenate([inner, scaled(starts, furthest ** random.random(len(starts)))])
