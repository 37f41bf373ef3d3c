"""Finding where a half model passes through its plane of symmetry, and so through its mirror image."""

from mpi4py import MPI

import numpy as np

from hyperkrig_fem.analysis.history import describe_load
from hyperkrig_fem.problem.structure import Structure
from hyperkrig_fem.runtime.arrays import point

_BEYOND = 0.02
"""A node has passed a plane once it is beyond it by this share of a cell."""


def mirror_warning(structure: Structure, time: float) -> str:
    """Describe a node that has gone beyond what may be a plane of symmetry, or return "". Collective.

    That is a flat side of the mesh, on which supports hold the normal displacement and let it slide.
    It could also be a slide with room beside it, so this is no reason to stop.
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
            free, slides, holder, level, lowest = comm.allreduce(own, np.maximum)
            if free or not slides or level + lowest > rounding:
                continue
            depths = (heights - level) * (heights - level > _BEYOND * unknowns.spacing)
            deepest = (float(depths.max()), point(X[depths.argmax()])) if owned else (0.0, "")
            depth, place = comm.allreduce(deepest, MPI.MAX)
            if depth > 0 and _has_faces(structure, axis, side, rounding):
                return (
                    f"At {describe_load(structure.case, time)}, the point {place} of the undeformed mesh "
                    f"has passed through the plane of {structure.case.supports[int(holder)].table}. If that "
                    "is a plane of symmetry or a platen, the body passes through its mirror image or the "
                    "platen, and the results from there on are wrong. Add the plane as an [[obstacle]]."
                )
    return ""


def _has_faces(structure: Structure, axis: int, side: float, rounding: float) -> bool:
    """Whether whole faces lie in a plane at rest, and not just a corner or an edge."""
    offsets = structure.contact.surface.corners(None)[..., axis] - side
    return structure.comm.allreduce(bool((np.abs(offsets) < rounding).all(axis=1).any()), MPI.LOR)
