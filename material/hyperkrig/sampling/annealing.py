"""The annealed design of Fuhg & Bouklas (2021), Algorithms 1 to 3."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial import ConvexHull
from scipy.spatial.transform import Rotation

from hyperkrig.kernels.annealing import move_invariants, move_rotations
from hyperkrig.mechanics.tensors import Array
from hyperkrig.progress import track
from hyperkrig.sampling.attainability import invariants, rebuild
from hyperkrig.sampling.farthest import farthest

_COOLING = 0.9995
"""The paper's factor on the step size from one sweep to the next."""
_PAIRS = 2.5e9
"""The most distances that a stage may compute. Beyond it, the same cooling takes fewer sweeps."""
_PAPER_EXTENT = 5.3
"""The diagonal of the hull's bounding box at δ = 0.175, where the paper's first step is 1."""


def spans_a_volume(pool: Array) -> bool:
    """Return whether the (I1, I2, I3) of these C have a 3D convex hull. In plane strain they do not."""
    spread = np.linalg.svd(invariants(pool) - [3, 3, 1], compute_uv=False)
    return bool(spread[2] > 1e-9 * spread[0])


def anneal_stretches(
    pool: Array, existing: Array, count: int, random: np.random.Generator, progress: bool
) -> Array:
    """Return `count` diagonal C whose (I1, I2, I3) fill the attainable part of the pool's convex hull.

    They start as farthest-point picks from `pool`. A random step is kept if it takes a point
    further from its nearest neighbour, which may be one of the fixed states `existing`.
    """
    cloud, fixed = invariants(pool), invariants(existing)
    planes = ConvexHull(cloud).equations
    start = cloud[farthest(cloud[None], fixed[None], count, progress)]
    points = np.concatenate([fixed, start]).T.copy()
    size = float(np.linalg.norm(np.ptp(cloud, axis=0))) / _PAPER_EXTENT
    for steps in _steps(count, points.shape[1], 7_000, size, random, progress):
        move_invariants(points, len(fixed), steps, planes)
    return rebuild(points.T[len(fixed) :])


def anneal_rotations(
    diagonal: Array, existing: Array, fibre: Array, random: np.random.Generator, progress: bool
) -> Array:
    """Rotate each diagonal C so that (I4, I5) spread out, which leaves (I1, I2, I3) as they are."""
    count, fixed = len(diagonal), len(existing)
    squares = np.diagonal(diagonal, axis1=1, axis2=2).copy()
    angles = random.uniform(0, 2 * np.pi, (count, 3))
    points = invariants(np.concatenate([existing, diagonal]), fibre)[:, 3:].T.copy()
    move_rotations(points, fixed, np.zeros((1, count, 3)), angles, squares, fibre, True)
    for steps in _steps(count, fixed + count, 10_000, 2 * np.pi, random, progress):
        move_rotations(points, fixed, steps, angles, squares, fibre, False)
    R = Rotation.from_euler("zyx", angles).as_matrix()
    return R.mT @ diagonal @ R


def _steps(
    free: int, total: int, published: int, size: float, random: np.random.Generator, progress: bool
) -> Iterator[Array]:
    """Yield batches (sweeps, free, 3) of random steps, whose greatest length cools from `size`.

    `free` of the `total` points move, and `published` is the paper's number of sweeps.
    """
    sweeps = min(published, int(_PAIRS / (free * total)))
    sizes = size * _COOLING ** np.linspace(0, published, sweeps, endpoint=False)
    for start in track(range(0, sweeps, 50), "Annealing", progress):
        batch = sizes[start : start + 50, None, None]
        directions = random.standard_normal((len(batch), free, 3))
        lengths = batch * random.random((len(batch), free, 1))
        yield directions * (lengths / np.linalg.norm(directions, axis=2, keepdims=True))
