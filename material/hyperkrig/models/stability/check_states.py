"""States around and beyond the data, at which a fit is looked at."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial.transform import Rotation

from hyperkrig.mechanics.tensors import Array, spectral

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


def all_modes(C: Array, frames: Array | None, incompressible: bool) -> Array:
    """States in every mode, at the I1 − 2 ln J that the given ones pass through.

    They change their volume, either way, as readily as the given ones do.
    """

    def energy(logs: Array) -> Array:
        return np.sum(np.expm1(2 * logs) - 2 * logs, axis=-1)

    given = np.log(np.linalg.eigvalsh(C)) / 2
    swelling = np.abs(given.mean(axis=1)) / np.maximum(
        given.std(axis=1), 1e-3 * np.abs(given).max()
    )
    volume = np.abs(given.sum(axis=1)).max()
    if volume < 1e-9:  # Nothing is known of it, so take it to give way a little.
        swelling, volume = swelling + 0.05, np.inf
    tilts = np.arctan(np.quantile(swelling, 0.9)) * np.array([0] if incompressible else [-1, 0, 1])
    angles = np.linspace(0, np.pi / 3, 3)[:, None] + np.arange(3) * 2 * np.pi / 3
    rays = np.concatenate([np.sqrt(2) * np.cos(angles) * np.cos(t) + np.sin(t) for t in tilts])
    top = energy(given).max()
    levels = np.geomspace(min(3e-4 * top, 0.01), top, 18)[:, None]
    low, high = np.zeros((len(levels), len(rays))), np.full((len(levels), len(rays)), 8.0)
    for _ in range(45):
        middle = (low + high) / 2
        beyond = energy(middle[..., None] * rays) > levels
        low, high = np.where(beyond, low, middle), np.where(beyond, middle, high)
    logs = (low[..., None] * rays).reshape(-1, 3)
    logs -= ((logs.sum(axis=1) - logs.sum(axis=1).clip(-volume, volume)) / 3)[:, None]
    if not incompressible:  # Where the volume is stiff, it changes far less than the shape.
        swollen = np.abs(logs.sum(axis=1)).max() * np.geomspace(2e-3, 0.7, 10) / 3
        logs = np.concatenate([np.outer([*swollen, *-swollen], np.ones(3)), logs])
    R = np.eye(3)[None]
    if frames is not None:
        turns = np.concatenate([np.eye(3) * np.pi / 4, -np.eye(3) * np.pi / 2, [[0.5, 0.7, 0.3]]])
        R = frames.T @ np.concatenate([R, Rotation.from_rotvec(turns).as_matrix()])
        R = np.concatenate(
            [R, R[[0, 2]][..., [1, 2, 0]], R[[0, 3]][..., [2, 0, 1]], R[[1]][..., [2, 0, 1]]]
        )
    return ((R * np.exp(2 * logs)[:, None, None]) @ R.mT).reshape(-1, 3, 3)
