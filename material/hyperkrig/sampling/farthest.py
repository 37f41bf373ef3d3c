"""Farthest-point sampling: the greedy maximin design, in which earlier points never move."""

import numpy as np
from scipy.spatial import KDTree

from hyperkrig.kernels.annealing import pick_farthest
from hyperkrig.mechanics.symmetry import Symmetry
from hyperkrig.mechanics.tensors import Array, Indices
from hyperkrig.models.inputs import Inputs
from hyperkrig.models.material import States
from hyperkrig.progress import track

_BATCH = 500
"""The number of picks between two searches for each candidate's nearest point."""
_CANDIDATES = 100_000
"""The most candidates that a batch considers."""


def farthest(candidates: Array, existing: Array, count: int, progress: bool = False) -> Indices:
    """Return the indices of `count` of the candidates (images, n, d), given points (images, m, d).

    The first axis holds each point's images under the material's symmetry, which count as the same
    point. The first four batches consider up to `_CANDIDATES` candidates. Each later one considers
    a slice of its own, so the cost grows about linearly.
    """
    n, d = candidates.shape[1:]
    picks = np.empty(count, dtype=np.int64)
    used = np.zeros(n, dtype=bool)
    for start in track(range(0, count, _BATCH), "Sampling", progress):
        considered = np.flatnonzero(~used)[:_CANDIDATES]
        if start >= 4 * _BATCH:
            considered = np.roll(np.flatnonzero(~used), -8 * start)[: 8 * _BATCH]
        placed = np.concatenate([existing, candidates[:, picks[:start]]], axis=1).reshape(-1, d)
        gaps = KDTree(placed, balanced_tree=False).query(candidates[0, considered])[0] ** 2
        batch = picks[start : start + _BATCH]
        pick_farthest(np.ascontiguousarray(candidates[:, considered].mT), gaps, batch)
        batch[:] = considered[batch]
        used[batch] = True
    return picks


def fill_jointly(
    symmetry: Symmetry, pool: Array, existing: Array, count: int, progress: bool, large: bool
) -> Array:
    """Return `count` states of `pool` that fill all the invariants at once.

    Distances are between whitened invariants. Raw ones all follow the volume, and filling them
    would spread the points along that one direction. For `large` stretches their logarithms are
    filled, so that small strains get their share.
    """
    inputs = Inputs(symmetry)
    y = inputs.values(States.of(symmetry, np.concatenate([pool, existing])))
    if large:
        y[inputs.isochoric] = np.log1p(y[inputs.isochoric])
    images = np.stack(
        [y[order][inputs.independent].T for order in inputs.exchanges(inputs.independent)]
    )
    variances, axes = np.linalg.eigh(np.cov(images[:, : len(pool)].reshape(-1, images.shape[2]).T))
    varied = variances > 1e-13 * variances.max()
    images = images @ (axes[:, varied] / np.sqrt(variances[varied]))
    return pool[farthest(images[:, : len(pool)], images[:, len(pool) :], count, progress)]
