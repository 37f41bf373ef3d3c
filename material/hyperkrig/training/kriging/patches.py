"""Splitting the samples into overlapping patches, and fitting each."""

import numpy as np
from scipy.spatial import KDTree

from hyperkrig.kernels import kriging
from hyperkrig.mechanics.tensors import Array, Indices
from hyperkrig.models.kriging.model import NEIGHBOURS

_LEAF = NEIGHBOURS // 4
"""The most samples in a leaf. Its fit has four times as many, so that it also holds where it is
blended with its neighbours."""
_BLEND = 0.2
"""The half-width of the blend at a cut, over the median radius of the patches beneath that cut."""


def fit_patches(samples: kriging.Samples, local: bool) -> kriging.Patches:
    """Fit one patch of all the samples, or many local ones. Sample 0, at rest, is met exactly."""
    points = samples.points
    if local and len(points) > NEIGHBOURS:
        axes, cuts, members = _partition(points)
    else:
        axes, cuts = np.zeros(1, dtype=np.int64), np.ones((1, 2))
        members = np.arange(len(points))[None]
    leaves, count = members.shape
    weights = np.empty((leaves, len(samples.rates), count))
    offsets = np.empty(weights.shape[:2])
    U = np.empty((count - 1, count - 1))
    for leaf, k in np.ndindex(offsets.shape):
        offsets[leaf, k], _ = kriging.fit_group(samples, k, members[leaf], U, weights[leaf, k])
    return kriging.Patches(axes, cuts, members, weights, offsets)


def _partition(points: Array) -> tuple[Indices, Array, Indices]:
    """Build a k-d tree by median cuts, and return the `axes`, `cuts` and `members` of `Patches`."""
    leaves = 1 << int(np.ceil(np.log2(len(points) / _LEAF)))
    axes, cuts = np.zeros(leaves, dtype=np.int64), np.ones((leaves, 2))
    held = {1: points}
    for node in range(1, leaves):
        own = held.pop(node)
        axes[node] = own.std(axis=0).argmax()
        own, half = own[np.argsort(own[:, axes[node]], kind="stable")], len(own) // 2
        cuts[node, 0] = own[half - 1 : half + 1, axes[node]].mean()
        held[2 * node], held[2 * node + 1] = own[:half], own[half:]
    centres = [own.mean(axis=0) for own in held.values()]
    distances, members = KDTree(points).query(centres, k=NEIGHBOURS)
    for level in range(leaves.bit_length() - 1):
        radii = np.median(distances[:, -1].reshape(1 << level, -1), axis=1)
        cuts[1 << level : 2 << level, 1] = _BLEND * np.maximum(radii, 1e-12)

    # A patch passes exactly through its first member, so all that reach sample 0 put it first.
    nodes, shares = np.empty(leaves, dtype=np.int64), np.empty((leaves, 1 + points.shape[1]))
    for leaf in nodes[: kriging.leaves_at(axes, cuts, points[0], nodes, shares)]:
        members[leaf] = np.append(0, members[leaf][members[leaf] != 0])[:NEIGHBOURS]
    return axes, cuts, members
