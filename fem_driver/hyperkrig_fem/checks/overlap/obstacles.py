"""Finding an obstacle that is well inside the body, or has passed through it.

Contact holds only at the nodes of an obstacle's faces. So it can enter by another face, or between nodes.
"""

from typing import NamedTuple

from mpi4py import MPI

import numpy as np

from hyperkrig_fem.problem.contact import simplices
from hyperkrig_fem.problem.contact.obstacles import Obstacle
from hyperkrig_fem.problem.structure import Structure
from hyperkrig_fem.runtime.arrays import Array, Labels, point

type Moment = tuple[Array | None, float]
"""A displacement as `Surface.displacement` returns it, or None for rest; and the pseudo-time."""

_DEEP = 0.1
"""A node is well inside an obstacle beyond this share of the mesh's least width, and beyond half a cell."""
_SHORT_STEP = 0.5
"""In a step of this many radii, a round obstacle cannot jump over a node that it should touch."""
_SIDEWAYS = 0.7
"""A face is beside a cylinder, and not across it, if the cosine of its normal with the axis is smaller."""


class Burial(NamedTuple):
    """How deep a round obstacle reaches under the nearest face, and that face's place at rest and now."""

    depth: float
    place: str
    deformed: str
    listed: bool
    """Whether the face is among those of the obstacle's `on`."""
    shallow: bool
    """Whether the obstacle has come in by that face, and is still within its cell."""


def passage(structure: Structure, obstacle: Obstacle, before: Moment, after: Moment) -> str:
    """Describe how an obstacle passes into or through the body in a step, or return "". Collective."""
    name = f"The obstacle {obstacle.entry.name!r}"
    by_nodes = (
        "Contact holds only at nodes: refine the mesh there, to cells smaller than its radius."
    )
    by_faces = (
        "Contact holds only on the faces of its `on`, and not against a support: add that face."
    )
    no_edge = " A plane has no edge: for a narrower punch or ledge, use a [[fix]] of one component."
    if _has_centre(structure, obstacle):
        buried = burial(structure, obstacle, after)
        jump, place, deformed, listed = _crossed_face(structure, obstacle, before, after)
        # After a short step, to be just under a face is a warning, and to have come out again is no fault.
        leapt = jump > _SHORT_STEP * obstacle.entry.radius or (
            jump > 0 and not buried and not burial(structure, obstacle, before)
        )
        if buried and not buried.shallow:
            place, deformed, listed = buried.place, buried.deformed, buried.listed
        if (leapt or (buried and not buried.shallow)) and not burial(
            structure, obstacle, (None, 0)
        ):
            return (
                f"{name} passes through the body near {place} of the undeformed mesh, now at {deformed}. "
                + (
                    by_nodes
                    if listed
                    else f"{by_faces} If it came in between nodes, refine the mesh."
                )
            )
    depth, place, deformed = _deepest_node(structure, obstacle, after)
    if depth:
        return (
            f"{name} passes into the body by {depth:.3g} at {place} of the undeformed mesh, now at "
            f"{deformed}. {by_faces}{no_edge if obstacle.entry.shape == 'plane' else ''}"
        )
    return ""


def burial(structure: Structure, obstacle: Obstacle, moment: Moment) -> Burial | None:
    """Return how a ball's centre or a cylinder's axis lies in the body, if it does. Collective."""
    if not _has_centre(structure, obstacle):
        return None
    surface, comm, d = structure.contact.surface, structure.comm, structure.unknowns.dimension
    corners = _relative(structure, obstacle, moment)
    origin = np.zeros(corners.shape[-1])
    if len(origin) < d:  # An axis that is in the body goes through one of its faces.
        inside = simplices.covers(simplices.barycentric(origin, corners)).sum(dtype=float)
    else:
        inside = simplices.windings(origin, corners).sum()
    if comm.allreduce(inside) < 0.5:
        return None
    pieces, outline = _outline(structure, obstacle, corners, moment)
    nearest = Burial(np.inf, "", "", False, False)
    if len(pieces):
        distances = simplices.distances(origin, outline)
        piece, depth = pieces[distances.argmin()], distances.min() + obstacle.entry.radius
        place, deformed, listed = _describe(structure, obstacle, piece, moment)
        at_rest = surface.corners(None)[piece]
        faced = obstacle.offsets(at_rest, 0 * at_rest, 0)[0] @ simplices.normals(at_rest) < 0
        shallow = listed and faced and depth < surface.thickness[piece]
        nearest = Burial(float(depth), place, deformed, listed, bool(shallow))
    return comm.allreduce(nearest, MPI.MIN)


def _has_centre(structure: Structure, obstacle: Obstacle) -> bool:
    """Whether an obstacle could fit between nodes. A plane, a bore or a shaft on the axis cannot."""
    entry = obstacle.entry
    shaft = structure.case.kind == "axisymmetric" and entry.shape == "cylinder"
    return not (entry.shape == "plane" or entry.inside or shaft)


def _relative(structure: Structure, obstacle: Obstacle, moment: Moment) -> Array:
    """Return the surface's corners from a ball's centre, or in a cylinder's cross-section from its axis."""
    (u, time), entry = moment, obstacle.entry
    # A centre on a plane of symmetry is neither in the body nor out of it, so it moves in by a hair.
    middle = structure.tagged.bounds.mean(axis=0)[: len(entry.at)]
    centre = entry.at + obstacle.travel(time)
    corners = structure.contact.surface.corners(u) - (centre + 1e-7 * (middle - centre))
    return corners @ np.linalg.svd([entry.direction])[2][1:].T if any(entry.direction) else corners


def _outline(
    structure: Structure, obstacle: Obstacle, corners: Array, moment: Moment
) -> tuple[Labels, Array]:
    """Return what a centre crosses to enter the body, and the piece that each part belongs to.

    For a ball that is every piece. In a cylinder's cross-section it is the edges of the faces beside it.
    """
    if corners.shape[-1] == corners.shape[-2]:
        return np.arange(len(corners)), corners
    normals = simplices.normals(structure.contact.surface.corners(moment[0]))
    beside = np.flatnonzero(np.abs(normals @ obstacle.entry.direction) < _SIDEWAYS)
    return beside.repeat(3), simplices.edges(corners[beside]).reshape(-1, 2, 2)


def _crossed_face(
    structure: Structure, obstacle: Obstacle, before: Moment, after: Moment
) -> tuple[float, str, str, bool]:
    """Return how far a face that the centre crossed has moved relative to it, or 0, and which it is."""
    pieces, start = _outline(structure, obstacle, _relative(structure, obstacle, before), after)
    ends = np.array(
        [start, _outline(structure, obstacle, _relative(structure, obstacle, after), after)[1]]
    )
    normals = simplices.normals(ends)
    heights = -simplices.dot(ends[:, :, 0], normals)
    # An edge along a cylinder's axis is a point in the cross-section, and its normal there is noise.
    steady = np.ptp(ends, axis=2).max(axis=2).min(axis=0) > 1e-6 * structure.tagged.size
    weights = simplices.barycentric(np.zeros(ends.shape[-1]), ends)
    crossed = np.flatnonzero(steady & simplices.pierces(heights * np.sign(heights[0]), weights))
    own = (0.0, "", "", False)
    if len(crossed):
        jumps = np.linalg.norm(ends[1, crossed] - ends[0, crossed], axis=2).min(axis=1)
        piece = pieces[crossed[jumps.argmax()]]
        own = (float(jumps.max()), *_describe(structure, obstacle, piece, after))
    return structure.comm.allreduce(own, MPI.MAX)


def _describe(
    structure: Structure, obstacle: Obstacle, piece: int, moment: Moment
) -> tuple[str, str, bool]:
    """Return a piece's point nearest to the obstacle, at rest and now, and whether `on` lists its face."""
    surface = structure.contact.surface
    X, x = surface.corners(None)[piece], surface.corners(moment[0])[piece]
    offsets = obstacle.offsets(x, 0 * x, moment[1])
    weights = np.linalg.lstsq((offsets[1:] - offsets[0]).T, -offsets[0], rcond=1e-6)[0]
    weights = np.array([1 - weights.sum(), *weights]).clip(0)
    weights /= weights.sum()
    return point(weights @ X), point(weights @ x), bool(surface.facets[piece] in obstacle.facets)


def _deepest_node(
    structure: Structure, obstacle: Obstacle, moment: Moment
) -> tuple[float, str, str]:
    """Return the depth and the places of a node that has gone well into the obstacle, or a depth of 0."""
    unknowns, (u, time) = structure.unknowns, moment
    X = unknowns.nodes[: unknowns.owned]
    u = 0 * X if u is None else u[: unknowns.owned]
    depths = -obstacle.gaps(X, u, time)[0] * ~obstacle.behind
    width = np.ptp(structure.tagged.bounds, axis=0)[: unknowns.dimension].min()
    depths *= depths > np.maximum(unknowns.spacing / 2, _DEEP * width)
    own = (0.0, "", "")
    if depths.any():
        i = depths.argmax()
        own = (float(depths[i]), point(X[i]), point(X[i] + u[i]))
    return structure.comm.allreduce(own, MPI.MAX)
