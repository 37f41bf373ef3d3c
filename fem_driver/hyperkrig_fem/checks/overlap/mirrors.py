"""Finding where a half model passes through its plane of symmetry, or a body through a bonded plate."""

from mpi4py import MPI

import numpy as np

from hyperkrig_fem.analysis.history import describe_load
from hyperkrig_fem.problem.structure import Structure
from hyperkrig_fem.runtime.arrays import Array, Mask, point
from hyperkrig_fem.runtime.collective import reduced

_BEYOND = 0.02
"""A node has passed a plane once it is beyond it by this share of a cell."""

_BEYOND_PLATE = 0.05
"""At a bonded plate it must be by this share of the body's height: some bulge at the edge is harmless."""


def mirror_warning(structure: Structure, time: float) -> str:
    """Describe a node that has gone beyond what may be a plane of symmetry, or return "". Collective.

    That is a flat side of the mesh, on which supports hold the normal displacement. If they clamp it,
    it is a bonded plate. It could have room beside it, so this is no reason to stop.
    """
    unknowns, comm, supports = structure.unknowns, structure.comm, structure.supports
    owned, rounding = unknowns.owned, 1e-9 * structure.tagged.size
    X = unknowns.nodes[:owned]
    x = X + unknowns.nodal(unknowns.get())
    for axis in range(structure.case.kind == "axisymmetric", unknowns.dimension):
        for outward, side in zip((-1, 1), structure.tagged.bounds[:, axis], strict=True):
            on_side, heights = np.abs(X[:, axis] - side) < rounding, outward * x[:, axis]
            holders = supports.owner[:owned][on_side, axis]
            free, slides = (holders < 0).any(), not supports.clamped[:owned][on_side].all()
            extremes = [(sign * heights[on_side]).max(initial=-np.inf) for sign in (1, -1)]
            own = np.array([free, slides, holders.max(initial=-1), *extremes])
            free, slides, holder, level, lowest = reduced(comm, own, MPI.MAX)
            if free or level + lowest > rounding:
                continue
            depths = (heights - level) * (heights - level > _BEYOND * unknowns.spacing)
            if not comm.allreduce(bool(depths.any()), MPI.LOR):
                continue
            if not slides:
                height = np.ptp(structure.tagged.bounds[:, axis])
                depths *= (depths > _BEYOND_PLATE * height) & _is_beside(
                    structure, x, on_side, axis
                )
            deepest = (float(depths.max()), point(X[depths.argmax()])) if owned else (0.0, "")
            depth, place = comm.allreduce(deepest, MPI.MAX)
            if depth > 0 and _has_faces(structure, axis, side, rounding):
                return (
                    f"At {describe_load(structure.case, time)}, the point {place} of the undeformed mesh "
                    f"has passed through the plane of {structure.case.supports[int(holder)].table}. If that "
                    "is a plane of symmetry or a plate that reaches so far, the body passes through "
                    "its mirror image or the plate, and the results from there on are wrong. Add the "
                    "plane as an [[obstacle]]."
                )
    return ""


def _is_beside(structure: Structure, x: Array, on_side: Mask, axis: int) -> Mask:
    """Return which nodes at x are nearer to a side than its own width, measured along it. Collective."""
    along = np.delete(x, axis, axis=1)
    ends = [(sign * along[on_side]).max(axis=0, initial=-np.inf) for sign in (-1, 1)]
    low, high = reduced(structure.comm, ends, MPI.MAX) * [[-1], [1]]
    return (np.abs(along - (low + high) / 2) < 1.5 * (high - low)).all(axis=1)


def _has_faces(structure: Structure, axis: int, side: float, rounding: float) -> bool:
    """Whether whole faces lie in a plane at rest, and not just a corner or an edge."""
    offsets = structure.contact.surface.corners(None)[..., axis] - side
    return structure.comm.allreduce(bool((np.abs(offsets) < rounding).all(axis=1).any()), MPI.LOR)
