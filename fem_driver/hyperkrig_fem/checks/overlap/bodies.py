"""Finding where the body overlaps itself, or another body."""

from functools import cached_property
from typing import NamedTuple

from mpi4py import MPI

import numpy as np

from hyperkrig_fem.checks.overlap.box_tree import BoxTree, spatial_order
from hyperkrig_fem.checks.overlap.crossings import Skin, meeting
from hyperkrig_fem.problem import connectivity
from hyperkrig_fem.problem.contact import simplices
from hyperkrig_fem.problem.structure import Structure
from hyperkrig_fem.runtime.arrays import Array, Labels, point
from hyperkrig_fem.runtime.cells import owned_cells


class Overlap(NamedTuple):
    """Two material points at one place: where each is at rest, and where they are now."""

    first: str
    second: str
    deformed: str


class BodyOverlap:
    """Searches the states of a job for an overlap of the material with itself. All is collective.

    A state is given by its displacement, as `Surface.displacement` returns it, or by None for rest.

    Args:
        inset: The skin lies this share of the way from the faces to the centres of their cells. A
            shallower overlap goes unnoticed.
    """

    def __init__(self, structure: Structure, inset: float) -> None:
        self._structure, self._comm, self._inset = structure, structure.comm, inset
        self._surface, self._rounding = structure.contact.surface, 1e-9 * structure.tagged.size

    def find(self, before: Array | None, after: Array | None) -> Overlap | None:
        """Return an overlap in the state `after`, or on the way there from `before`, if there is one."""
        if self._are_star_shaped(before, after):
            return None
        skin = self._skin(before, after)
        return self._crossing(skin, after is None) or self._enclosed(skin, after)

    def through_axis(self, u: Array) -> Overlap | None:
        """Return where an axisymmetric body has crossed its axis, and so met its own far side."""
        X, x = (self._surface.corners(state, self._inset).reshape(-1, 2) for state in (None, u))
        beyond = np.flatnonzero(x[:, 0] < -self._rounding)
        if not len(beyond):
            return self._agree(None)
        i = beyond[x[beyond, 0].argmin()]
        return self._agree(Overlap(point(X[i]), point(X[i] * [-1, 1]), point(x[i] * [0, 1])))

    def _are_star_shaped(self, *states: Array | None) -> bool:
        """Whether each ray from the centre meets the surface once in each state, which rules out overlap."""
        corners = np.array([self._surface.corners(u) for u in states])
        sums = np.column_stack(
            [np.einsum("spci->si", corners), [corners[0, ..., 0].size] * len(states)]
        )
        self._comm.Allreduce(MPI.IN_PLACE, sums)
        shares = simplices.windings((sums[:, :-1] / sums[:, -1:])[:, None, None], corners)
        totals = np.array([(shares <= 0).sum(), *shares.sum(axis=1)])
        self._comm.Allreduce(MPI.IN_PLACE, totals)
        return bool(totals[0] == 0 and totals[1:].max() < 1.5)

    def _skin(self, before: Array | None, after: Array | None) -> Skin:
        """Return the skin, with the state before the step turned to fit the one after it."""
        surface, inset = self._surface, self._inset
        corners = np.array([surface.corners(u, inset) for u in (None, before, after)])
        corners[1] = corners[1] @ self._mean_rotation(corners[1], corners[2])
        sags = [
            0 * self._sag if u is None else surface.sag(u, inset) for u in (None, before, after)
        ]
        return Skin(
            corners, simplices.normals(corners), np.maximum(sags, self._sag) + self._rounding
        )

    def _mean_rotation(self, before: Array, after: Array) -> Array:
        """Return the matrix that best turns the pieces' sides from one state to another (Kabsch's method).

        A fit to their places would take two bodies that swap places for a half turn.
        """
        d = before.shape[-1]
        a, b = ((corners - np.roll(corners, 1, 1)).reshape(-1, d) for corners in (before, after))
        U, _, Vt = np.linalg.svd(self._comm.allreduce(a.T @ b))
        U[:, -1] *= np.sign(np.linalg.det(U @ Vt))
        return U @ Vt

    @cached_property
    def _sag(self) -> Array:
        return self._surface.sag(None, self._inset)

    @cached_property
    def _order(self) -> Labels:
        return spatial_order(self._surface.corners(None).mean(axis=1))

    def _crossing(self, skin: Skin, at_rest: bool) -> Overlap | None:
        """Return a place where two pieces of the skin cross, or have crossed in the step."""
        tree = BoxTree(skin.bounds(), self._order)
        searches = [(skin, tree)]
        if self._comm.size > 1:
            foreign = self._exchange(skin, tree)
            searches.append((foreign, BoxTree(foreign.bounds())))
        for other, other_tree in searches:
            for i, j in tree.pairs(other_tree):
                if len(met := meeting(skin.take(i), other.take(j), at_rest)):
                    pair = skin.corners[:, i[met[0]]], other.corners[:, j[met[0]]]
                    return self._agree(_nearest_points(*pair))
        return self._agree(None)

    def _exchange(self, skin: Skin, tree: BoxTree) -> Skin:
        """Send each lower rank the pieces that may meet its largest boxes, and return those received."""
        comm, count = self._comm, skin.slack.shape[1]
        lower = np.concatenate([tree.top[:0], *comm.allgather(tree.top)[: comm.rank]])
        found = [box // len(tree.top) * count + piece for piece, box in tree.pairs(BoxTree(lower))]
        ranks, pieces = np.divmod(np.unique(np.concatenate([np.empty(0, int), *found])), count or 1)
        parcels = np.split(pieces, np.searchsorted(ranks, np.arange(1, comm.size)))
        received = comm.alltoall([skin.take(parcel) for parcel in parcels])
        return Skin(*(np.concatenate(field, axis=1) for field in zip(*received, strict=True)))

    @cached_property
    def _bodies(self) -> tuple[int, Labels, tuple[Labels, Labels]]:
        """The number of separate bodies, the body of each piece, and a few outermost points of each.

        Those are corners of the skin, by their piece and their place in it.
        """
        mesh = self._structure.unknowns.mesh
        count, of_cell = connectivity.pieces(mesh, owned_cells(mesh))
        body, corners = of_cell[self._surface.cells], self._surface.corners(None, self._inset)
        d = corners.shape[-1]
        # The directions are tilted a little, so that the points of a flat face do not tie.
        tilted = np.eye(d) + 1e-3 * np.sqrt(np.arange(2, 2 + d * d)).reshape(d, d)
        reach, owner = corners.reshape(-1, d) @ np.hstack([tilted, -tilted]), body.repeat(d)
        farthest = np.full((count, 2 * d), -np.inf)
        np.maximum.at(farthest, owner, reach)
        self._comm.Allreduce(MPI.IN_PLACE, farthest, MPI.MAX)
        return count, body, np.divmod(np.flatnonzero((reach == farthest[owner]).any(axis=1)), d)

    def _enclosed(self, skin: Skin, u: Array | None) -> Overlap | None:
        """Return an outermost point of one body that lies in another. Their surfaces need not cross."""
        comm, (count, body, (piece, corner)) = self._comm, self._bodies
        if count == 1:
            return None
        own = body[piece], skin.corners[0, piece, corner], skin.corners[2, piece, corner]
        home, X, x = map(np.concatenate, zip(*comm.allgather(own), strict=True))
        corners = self._surface.corners(u)
        boxes = np.full((count, 2 * x.shape[1]), -np.inf)
        np.maximum.at(boxes, body, np.hstack([corners.max(axis=1), -corners.min(axis=1)]))
        comm.Allreduce(MPI.IN_PLACE, boxes, MPI.MAX)
        windings, signed = np.zeros(len(x)), np.hstack([x, -x])
        for other in np.unique(body):
            if len(near := np.flatnonzero((signed < boxes[other]).all(axis=1) & (home != other))):
                faces = corners[body == other]
                windings[near] += [simplices.windings(x[i], faces).sum() for i in near]
        comm.Allreduce(MPI.IN_PLACE, windings)
        for i in np.flatnonzero(windings > 0.5):
            others = np.flatnonzero(body != home[i])
            depths = simplices.distances(x[i], corners[others]) - skin.slack[2, others]
            nearest = (np.inf, "")
            if len(others):
                nearby = skin.corners[:, others[depths.argmin()]]
                nearest = depths.min(), _nearest_points(nearby, 0 * nearby + x[i]).first
            depth, face = comm.allreduce(nearest, MPI.MIN)
            if depth > 0:
                return Overlap(point(X[i]), face, point(x[i]))
        return None

    def _agree(self, own: Overlap | None) -> Overlap | None:
        """Return the same one of the ranks' findings on every rank."""
        return min(filter(None, self._comm.allgather(own)), default=None)


def _nearest_points(first: Array, second: Array) -> Overlap:
    """Return where two pieces are nearest after the step. Each is given as (state, corner, dimension)."""
    weights = simplices.lattice(first.shape[1], 24)
    a, b = weights @ first, weights @ second
    distances = np.linalg.norm(a[2, :, None] - b[2], axis=-1)
    i, j = np.unravel_index(distances.argmin(), distances.shape)
    return Overlap(point(a[0, i]), point(b[0, j]), point((a[2, i] + b[2, j]) / 2))
