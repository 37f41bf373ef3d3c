"""Finding where a surface is folding onto itself.

A crease snaps shut, so Newton's method may fail there just before there is an overlap to find.
"""

import numpy as np
from scipy.spatial import KDTree

from hyperkrig_fem.problem.contact import simplices
from hyperkrig_fem.problem.structure import Structure
from hyperkrig_fem.runtime.arrays import Array, Mask, point
from hyperkrig_fem.runtime.collective import on_root

_FACING = -0.5
"""The cosine between the normals of two pieces of surface, below which they face each other."""


def describe_fold(structure: Structure) -> str:
    """Say where surfaces have come face to face in the current state, or return "". Collective."""
    surface = structure.contact.surface
    now = surface.corners(surface.displacement(structure.unknowns.get()))
    everyone = structure.comm.gather(np.stack([surface.corners(None), now]))
    return on_root(structure.comm, lambda: _closest(*np.concatenate(everyone or [], axis=1)))


def _closest(rest: Array, now: Array) -> str:
    """Describe the nearest two pieces that face each other within their size, and did not at rest."""
    centres, sizes = now.mean(axis=1), np.linalg.norm(np.ptp(now, axis=1), axis=1)
    near = KDTree(centres).query_ball_point(centres, sizes)
    a, b = np.repeat(np.arange(len(near)), [len(n) for n in near]), np.concatenate(near)
    folded = np.flatnonzero(_face(now[a], now[b]) & ~_face(rest[a], rest[b]))
    if not len(folded):
        return ""
    pair = folded[np.linalg.norm(centres[a[folded]] - centres[b[folded]], axis=1).argmin()]
    first, second = rest[[a[pair], b[pair]]].mean(axis=1)
    return (
        f"The body meets itself at {point((centres[a[pair]] + centres[b[pair]]) / 2)}: its surface "
        f"folds shut there, between {point(first)} and {point(second)} of the undeformed mesh, and "
        "would pass through itself. There is no contact between deformable surfaces. Reduce the load; "
        "or, if they meet on a plane of symmetry, model one side and make that plane an [[obstacle]]."
    )


def _face(a: Array, b: Array) -> Mask:
    """Whether pieces look at each other across a gap."""
    normal, opposite, gap = simplices.normals(a), simplices.normals(b), (b - a).mean(axis=1)
    in_front = (simplices.dot(gap, normal) > 0) & (simplices.dot(gap, opposite) < 0)
    return in_front & (simplices.dot(normal, opposite) < _FACING)
