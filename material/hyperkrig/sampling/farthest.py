"""Filling a space by taking the farthest candidate next. Earlier points never move."""

import numpy as np
from scipy.spatial import KDTree

from hyperkrig.kernels.annealing import pick_farthest
from hyperkrig.mechanics.symmetry import Symmetry
from hyperkrig.mechanics.tensors import Array, Indices
from hyperkrig.models.inputs import Inputs
from hyperkrig.models.material import States
from hyperkrig.progress import track

_BATCH = 500
_CANDIDATES = 100_000


def farthest(candidates: Array, existing: Array, count: int, progress: bool = False) -> Indices:
    """Pick `count` of the candidates (images, n, d), given the existing points (images, m, d).

    The first thousands look at every candidate. Later batches each look at a slice of their own,
    so the cost grows about linearly.
    """
    n, d = candidates.shape[1:]
    picks = np.empty(count, dtype=np.int64)
    used = np.zeros(n, dtype=bool)
    for start in track(range(0, count, _BATCH), "Sampling", progress):
        looked_at = np.flatnonzero(~used)[:_CANDIDATES]
        if start >= 4 * _BATCH:
            looked_at = np.roll(np.flatnonzero(~used), -8 * start)[: 8 * _BATCH]
        placed = np.concatenate([existing, candidates[:, picks[:start]]], axis=1).reshape(-1, d)
        gaps = KDTree(placed, balanced_tree=False).query(candidates[0, looked_at])[0] ** 2
        batch = picks[start : start + _BATCH]
        pick_farthest(np.ascontiguousarray(candidates[:, looked_at].mT), gaps, batch)
        batch[:] = looked_at[batch]
        used[batch] = True
    return picks


def fill_jointly(
    symmetry: Symmetry, pool: Array, existing: Array, count: int, progress: bool, large: bool
) -> Array:
    """The states of `pool` that fill all the invariants at once.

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
