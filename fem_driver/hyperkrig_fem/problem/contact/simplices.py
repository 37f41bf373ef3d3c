"""The geometry of flat pieces of surface: segments in 2D, and triangles in 3D.

`corners` is (..., corner, dimension). The corners go anticlockwise round the body in 2D, and
anticlockwise as seen from outside in 3D. Leading axes broadcast.
"""

import numpy as np

from hyperkrig_fem.runtime.arrays import Array, Mask

_TINY = 1e-300
"""Stands in for a zero divisor."""


def dot(a: Array, b: Array) -> Array:
    return np.einsum("...i,...i->...", a, b)


def unit(vectors: Array) -> Array:
    return vectors / (np.sqrt(dot(vectors, vectors))[..., None] + _TINY)


def normals(corners: Array) -> Array:
    """Return the outward unit normals."""
    first = corners[..., 1, :] - corners[..., 0, :]
    if corners.shape[-1] == 2:
        return unit(first[..., ::-1] * [1, -1])
    return unit(np.cross(first, corners[..., 2, :] - corners[..., 0, :]))


def edges(corners: Array) -> Array:
    """Return the ends of each edge, (..., edge, 2, dimension). A segment is its own only edge."""
    return corners[..., [[0, 1]] if corners.shape[-2] == 2 else [[0, 1], [1, 2], [2, 0]], :]


def barycentric(points: Array, corners: Array) -> Array:
    """Return the corners' weights that give each point's projection on a piece, (..., corner)."""
    r, a = points - corners[..., 0, :], corners[..., 1, :] - corners[..., 0, :]
    if corners.shape[-2] == 2:
        s = dot(r, a) / (dot(a, a) + _TINY)
        return np.stack([1 - s, s], axis=-1)
    b = corners[..., 2, :] - corners[..., 0, :]
    aa, ab, bb, ra, rb = dot(a, a), dot(a, b), dot(b, b), dot(r, a), dot(r, b)
    # A piece with no area gets NaN, which is inside nothing.
    determinant = np.where(aa * bb - ab**2 > 1e-14 * aa * bb, aa * bb - ab**2, np.nan)
    s, t = (bb * ra - ab * rb) / determinant, (aa * rb - ab * ra) / determinant
    return np.stack([1 - s - t, s, t], axis=-1)


def lattice(corners: int, divisions: int) -> Array:
    """Return the barycentric weights of evenly spaced points on a piece with so many corners."""
    counts = np.indices([divisions + 1] * corners).reshape(corners, -1).T
    return counts[counts.sum(axis=1) == divisions] / divisions


def covers(weights: Array) -> Mask:
    """Whether barycentric coordinates lie in their piece, or on its border."""
    return (weights > -1e-6).all(axis=-1)


def distances(point: Array, corners: Array) -> Array:
    """Return the distance from a point to each piece."""
    ends = edges(corners - point)
    along = barycentric(0 * point, ends).clip(0, 1)
    found = np.linalg.norm((along[..., None] * ends).sum(axis=-2), axis=-1).min(axis=-1)
    if corners.shape[-2] == 2:
        return found
    heights = np.abs(dot(point - corners[..., 0, :], normals(corners)))
    return np.where(covers(barycentric(point, corners)), heights, found)


def windings(point: Array, corners: Array) -> Array:
    """Return the signed share of the full angle, or solid angle, that each piece fills around a point.

    Over a closed surface they add up to the winding number: 1 inside the body, and 0 outside.
    """
    rays = np.moveaxis(corners - point, -2, 0)
    if len(rays) == 2:
        a, b = rays
        return np.arctan2(a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0], dot(a, b)) / (2 * np.pi)
    a, b, c = unit(rays)  # The formula of Van Oosterom and Strackee.
    return np.arctan2(dot(a, np.cross(b, c)), 1 + dot(a, b) + dot(b, c) + dot(c, a)) / (2 * np.pi)


def pierces(heights: Array, weights: Array) -> Mask:
    """Whether a straight path goes through a piece, from its front to its back.

    The path is given in the piece's own coordinates, by its `heights` over it, (2, ...), and its
    barycentric `weights`, (2, ..., corner), at both ends. So a rigid motion of both changes nothing.
    """
    crosses = (heights[0] >= 0) & (heights[1] < 0)
    share = heights[0] / np.where(crosses, heights[0] - heights[1], 1)
    return crosses & covers(weights[0] + share[..., None] * (weights[1] - weights[0]))
