"""The geometry of a rigid obstacle: a plane, a sphere or a cylinder that translates."""

from mpi4py import MPI

import numpy as np
from dolfinx import fem

import hyperkrig as hk
from hyperkrig_fem.case.schema import ObstacleEntry
from hyperkrig_fem.meshing.tagged import TaggedMesh
from hyperkrig_fem.problem.loads import load_factor
from hyperkrig_fem.problem.unknowns import Unknowns
from hyperkrig_fem.runtime.arrays import Array, Labels


class Obstacle:
    """One [[obstacle]]. Building it is collective.

    Its methods take points by their undeformed positions X and displacements u, (points, dimension).

    Attributes:
        facets, nodes: Those of this rank's own that may touch the obstacle.
        clearance: The least gap at rest. If it is negative, the obstacle starts that much further
            away, and closes in over the first leg of the history.
        behind: Whether each node that this rank owns is in a cell that lies inside the obstacle at rest.
    """

    def __init__(self, entry: ObstacleEntry, tagged: TaggedMesh, unknowns: Unknowns) -> None:
        self.entry, comm = entry, unknowns.mesh.comm
        axis = np.array(entry.direction)
        self._across_axis = np.eye(len(axis)) - np.outer(axis, axis)
        self.facets = tagged.facets(entry.on, entry.where)
        nodes = fem.locate_dofs_topological(unknowns.V, tagged.tdim - 1, self.facets)
        self.nodes: Labels = nodes[nodes < unknowns.owned].astype(np.int64)
        self.clearance = 0.0
        gaps = self.gaps(unknowns.nodes, 0 * unknowns.nodes, 0)[0]
        self.clearance = comm.allreduce(gaps[self.nodes].min(initial=np.inf), MPI.MIN)
        self.clearance *= abs(self.clearance) > 1e-12 * tagged.size
        if comm.allreduce(gaps.max(initial=-np.inf), MPI.MAX) < 1e-9 * tagged.size:
            remedy = "Its normal must point at the body" if entry.shape == "plane" else "Move it"
            raise hk.InputError(f"{entry.where}: the whole body lies inside it. {remedy}.")
        cells = unknowns.V.dofmap.list
        behind = np.zeros(len(gaps), dtype=bool)
        behind[cells[gaps[cells].mean(axis=1) < min(self.clearance, 0)]] = True
        self.behind = behind[: unknowns.owned]

    def is_back_to_back(self, other: "Obstacle") -> bool:
        """Whether two planes are the two sides of one plate, with material beyond each."""
        a, b = self.entry, other.entry
        opposite = a.shape == b.shape == "plane" and np.dot(a.direction, b.direction) < -1 + 1e-9
        offset = np.subtract(b.at, a.at)
        return bool(opposite and offset @ a.direction <= 1e-9 * np.linalg.norm(offset))

    def travel(self, time: float) -> Array:
        """Return the obstacle's displacement."""
        return load_factor(self.entry.history, time) * np.array(self.entry.value)

    def offsets(self, X: Array, u: Array, time: float) -> Array:
        """Return the vectors to the points from a sphere's centre, or from a cylinder's axis."""
        return (X - self.entry.at + (u - self.travel(time))) @ self._across_axis

    def gaps(self, X: Array, u: Array, time: float) -> tuple[Array, Array]:
        """Return the points' gaps, negative inside the obstacle, and the normals, their gradients."""
        entry, setback = self.entry, -min(self.clearance, 0) * max(1 - time, 0)
        if entry.shape == "plane":
            n = np.array(entry.direction)
            gaps = (X - entry.at) @ n + (u - self.travel(time)) @ n + setback
            return gaps, np.broadcast_to(n, X.shape)
        offsets, sign = self.offsets(X, u, time), -1 if entry.inside else 1
        distances = np.maximum(np.linalg.norm(offsets, axis=1), 1e-300)
        return sign * (distances - entry.radius) + setback, sign * offsets / distances[:, None]

    def curvatures(self, normals: Array) -> Array:
        """Return the gap's second derivatives on the surface, (points, dimension, dimension)."""
        bend = 0 if self.entry.shape == "plane" else (-1) ** self.entry.inside / self.entry.radius
        return bend * (self._across_axis - normals[:, None] * normals[..., None])

    def is_crossed(self, X: Array, before: tuple[Array, float], after: tuple[Array, float]) -> bool:
        """Whether a point, on a straight line between two (u, time), goes halfway to the centre.

        From so deep inside a round obstacle, Newton's method might push it out on the wrong side.
        """
        if self.entry.shape == "plane" or self.entry.inside:
            return False
        a, b = self.offsets(X, *before), self.offsets(X, *after)
        length = np.maximum(((b - a) ** 2).sum(axis=1), 1e-300)
        nearest = a + np.clip((a * (a - b)).sum(axis=1) / length, 0, 1)[:, None] * (b - a)
        radii = np.linalg.norm(a, axis=1).clip(max=self.entry.radius)
        return bool((np.linalg.norm(nearest, axis=1) < radii / 2).any())
