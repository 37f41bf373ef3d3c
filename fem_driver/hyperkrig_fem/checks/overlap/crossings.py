"""Whether two pieces of the body's skin cross, or have passed through each other.

The skin is made of material points just under the surface. Two of them can be at one place only if the
body overlaps itself, whereas two points of the surface may just touch, or be neighbours.
"""

from typing import NamedTuple

import numpy as np

from hyperkrig_fem.checks.overlap.box_tree import FACING
from hyperkrig_fem.problem.contact import simplices
from hyperkrig_fem.problem.contact.simplices import dot
from hyperkrig_fem.runtime.arrays import Array, Labels, Mask

_SKEW = 0.2
"""The least sine of the angle between two edges that are tested against each other. Edges that are
nearer to parallel have no steady common normal, and are left to the tests of their ends."""


class Skin(NamedTuple):
    """Flat pieces in three states: at rest, before a step and after it. The axes begin (state, piece)."""

    corners: Array
    normals: Array
    slack: Array
    """How far the true, curved skin may lie from a piece."""

    def take(self, pieces: Labels) -> "Skin":
        return Skin(*(field.take(pieces, axis=1) for field in self))

    def bounds(self) -> Array:
        """Return the pieces' bounds for a `BoxTree`."""
        corners, slack = np.moveaxis(self.corners[1:], 2, 0), self.slack[1:, :, None]
        least = [*(np.minimum.reduce(list(corners)) - slack), self.normals[2]]
        greatest = [*(np.maximum.reduce(list(corners)) + slack), self.normals[2]]
        return np.moveaxis(np.array([least, greatest]), 2, 0)

    def heights(self, points: Array) -> Array:
        """Return the heights over each piece of some points of its own, (state, piece, point)."""
        return dot(points - self.corners[:, :, :1], self.normals[:, :, None])


def meeting(a: Skin, b: Skin, at_rest: bool) -> Labels:
    """Return the indices of the pairs of pieces that cross after the step, or crossed during it."""
    pairs = np.arange(a.slack.shape[1])
    if not at_rest:
        pairs = np.flatnonzero(~_back_to_back(a, b))
        a, b = a.take(pairs), b.take(pairs)
    slack = (a.slack + b.slack)[2, :, None]
    behind = (a.heights(b.corners)[2] < -slack) | (b.heights(a.corners)[2] < -slack)
    some = np.flatnonzero(behind.any(axis=1))
    if not len(some):
        return some
    a, b = a.take(some), b.take(some)
    met = _edge_through(a, b) | _edge_through(b, a) | _point_passed(a, b) | _point_passed(b, a)
    if a.corners.shape[-1] == 3:
        met |= _edges_passed(a, b)
    return pairs[some[met]]


def _back_to_back(a: Skin, b: Skin) -> Mask:
    """Whether two pieces are, at rest, neighbours across a thin wall or round a convex corner.

    They could meet only if the cells between them turned inside out, which the material judges.
    """
    first, second = a.corners[0], b.corners[0]
    between = np.einsum("pci->pi", first - second) / first.shape[1]
    sides = np.concatenate([first[:, 1:] - first[:, :1], second[:, 1:] - second[:, :1]], axis=1)
    near = dot(between, between) < 2 * np.einsum("pci,pci->p", sides, sides)
    opposed = dot(a.normals[0], b.normals[0]) < FACING
    return near & opposed & (dot(between, b.normals[0] - a.normals[0]) < 0)


def _edge_through(a: Skin, b: Skin) -> Mask:
    """Whether, after the step, an edge of a goes through b, with both its ends clear of it."""
    ends = np.moveaxis(simplices.edges(a.corners[2]), 2, 0)
    heights = dot(ends - b.corners[2, :, :1], b.normals[2, :, None])
    weights = simplices.barycentric(ends, b.corners[2, :, None])
    clear = (np.abs(heights) > (a.slack + b.slack)[2, :, None]).all(axis=0)
    return (clear & simplices.pierces(heights * np.sign(heights[0]), weights)).any(axis=1)


def _point_passed(a: Skin, b: Skin) -> Mask:
    """Whether a corner or the centre of a went through b in the step."""
    points = np.concatenate([a.corners, a.corners.mean(axis=2, keepdims=True)], axis=2)
    heights = b.heights(points) + (a.slack + b.slack)[..., None]
    weights = simplices.barycentric(points[1:], b.corners[1:, :, None])
    # In a crease that closes within one step, the point swings round, far from a straight path.
    reach = np.linalg.norm(b.corners[2, :, 1:2] - b.corners[2, :, :1], axis=-1)
    swung = (
        (heights[1] >= 0) & (heights[2] < 0) & (heights[2] > -reach) & simplices.covers(weights[1])
    )
    folded = dot(a.normals[1], b.normals[1]) > FACING
    return (simplices.pierces(heights[1:], weights) | (swung & folded[:, None])).any(axis=1)


def _edges_passed(a: Skin, b: Skin) -> Mask:
    """Whether an edge of the triangle a went through one of b in the step, as when two thin rods cross.

    The differences of the two edges' points fill a parallelogram, which then went through the origin.
    """
    first, second = (
        simplices.edges(a.corners[1:])[:, :, :, None],
        simplices.edges(b.corners[1:])[:, :, None],
    )
    corners = second[..., [0, 1, 0], :] - first[..., [0, 0, 1], :]
    directions = simplices.unit(corners[..., 1:, :] - corners[..., :1, :])
    across = np.cross(directions[..., 0, :], directions[..., 1, :])
    facing = dot(across, (b.normals - a.normals)[1:, :, None, None]) / 2
    steady = (np.abs(facing) > _SKEW).all(axis=0) & (facing[0] * facing[1] > 0)
    heights = -dot(corners[..., 0, :], simplices.unit(across)) * np.sign(facing)
    heights += (a.slack + b.slack)[1:, :, None, None]
    along = simplices.barycentric(np.zeros(3), corners)[..., 1:]
    passed = simplices.pierces(heights, np.concatenate([along, 1 - along], axis=-1))
    return (steady & passed).any(axis=(1, 2))
