"""Check states: deformations around and beyond the data, at which a fit is examined.

All are given as C, (n, 3, 3). A "ray" is the set of states whose log-strains are multiples of one
another, and a "mode" is a ray's ratio of principal strains, from uniaxial to equibiaxial.
"""

from collections.abc import Iterator

import numpy as np
from scipy.spatial.transform import Rotation

from hyperkrig.mechanics.tensors import Array, spectral

_FURTHEST = 0.45
"""A state's largest log-strain grows by at most this for each unit of `scale` above one."""


def scaled(C: Array, scale: float | Array) -> Array:
    """Return the states whose log-strains are `scale` times those of C, as far as `_FURTHEST` allows."""
    logs = spectral(np.log, C) / 2
    size = np.abs(np.linalg.eigvalsh(logs)).max(axis=1)
    limiter = np.minimum(1, _FURTHEST / np.maximum(size, 1e-12))
    growth = (scale - 1) * np.where(scale > 1, limiter, 1)
    return spectral(np.exp, 2 * (1 + growth)[:, None, None] * logs)


def shuffled(C: Array, count: int, random: np.random.Generator) -> Array:
    """Return `count` states with the volumes and distortions of C, in random modes and directions."""
    logs = np.log(np.linalg.eigvalsh(C[random.integers(len(C), size=count)]))
    volume = logs.mean(axis=1, keepdims=True)
    angles = random.uniform(0, 2 * np.pi, (count, 1)) + np.arange(3) * 2 * np.pi / 3
    squares = np.exp(volume + np.sqrt(2) * logs.std(axis=1, keepdims=True) * np.cos(angles))
    R = Rotation.random(count, rng=random).as_matrix()
    return (R * squares[:, None]) @ R.mT


def among(C: Array, random: np.random.Generator) -> Iterator[Array]:
    """Yield endless batches that hold rest, some of C, and states between those and rest."""
    while True:
        some = C[random.choice(len(C), min(len(C), 400), replace=False)]
        nearer = scaled(C[random.integers(len(C), size=200)], random.random(200))
        yield np.concatenate([np.eye(3)[None], some, nearer])


def around(C: Array, furthest: float, random: np.random.Generator) -> Iterator[Array]:
    """Yield the batches of `among`, with more states scaled outward by factors up to `furthest`.

    Those lie on rays through C, and on rays in other modes.
    """
    for inner in among(C, random):
        starts = np.concatenate([C[random.integers(len(C), size=800)], shuffled(C, 1200, random)])
        yield np.concatenate([inner, scaled(starts, furthest ** random.random(len(starts)))])


def all_modes(C: Array, frames: Array | None, incompressible: bool) -> Array:
    """Return a grid of states in uniaxial, pure shear and equibiaxial modes, as large as those of C.

    Size is measured by I1 − 2 ln J. Unless `incompressible`, the states also swell and shrink, with
    the ratio of volume change to distortion that C shows. With `frames`, each state is repeated in
    several orientations to the material's axes.
    """

    def size(logs: Array) -> Array:
        return np.sum(np.expm1(2 * logs) - 2 * logs, axis=-1)

    given = np.log(np.linalg.eigvalsh(C)) / 2
    distortion = np.maximum(given.std(axis=1), 1e-3 * np.abs(given).max())
    dilatancy = np.abs(given.mean(axis=1)) / distortion
    volume = np.abs(given.sum(axis=1)).max()
    if volume < 1e-9:  # The data keep their volume, so assume a slight compressibility.
        dilatancy, volume = dilatancy + 0.05, np.inf
    tilts = np.arctan(np.quantile(dilatancy, 0.9)) * np.array([0] if incompressible else [-1, 0, 1])
    angles = np.linspace(0, np.pi / 3, 3)[:, None] + np.arange(3) * 2 * np.pi / 3
    rays = np.concatenate([np.sqrt(2) * np.cos(angles) * np.cos(t) + np.sin(t) for t in tilts])
    top = size(given).max()
    levels = np.geomspace(min(3e-4 * top, 0.01), top, 18)[:, None]
    low, high = np.zeros((len(levels), len(rays))), np.full((len(levels), len(rays)), 8.0)
    for _ in range(45):  # Bisect for the point of each ray that has each size.
        middle = (low + high) / 2
        beyond = size(middle[..., None] * rays) > levels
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
