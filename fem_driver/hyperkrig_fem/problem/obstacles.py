"""Frictionless contact of nodes with rigid obstacles, by Newton's method with an active set.

Each node that may touch has a gap g ≥ 0 and a normal force λ ≥ 0, one of which is zero. For a node
that touches, Newton's step changes λ by −β times the gap that it leaves. So λ needs no row of its
own, and the gap closes whatever β is: that only has to be stiff enough for a good rate.
"""

from mpi4py import MPI

import numpy as np
from dolfinx import fem

import hyperkrig as hk
from hyperkrig_fem.case import schema
from hyperkrig_fem.meshing.tagged import TaggedMesh
from hyperkrig_fem.problem.loads import factor
from hyperkrig_fem.problem.unknowns import Unknowns
from hyperkrig_fem.runtime.arrays import Array, Labels, Mask
from hyperkrig_fem.runtime.errors import Inadmissible


class Obstacle:
    """The constructor is collective.

    Attributes:
        facets, nodes: Those that may touch it, and that this rank owns.
        clearance: The least gap at rest. If it is negative, the first leg of the history pushes
            the nodes out by degrees.
    """

    def __init__(self, entry: schema.ObstacleEntry, tagged: TaggedMesh, unknowns: Unknowns) -> None:
        self.entry, comm = entry, unknowns.mesh.comm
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

    def travel(self, time: float) -> Array:
        return factor(self.entry.history, time) * np.array(self.entry.value)

    def offsets(self, X: Array, u: Array, time: float) -> Array:
        """From the centre of a round obstacle, or from its axis."""
        return (X - self.entry.at + (u - self.travel(time))) @ self._across

    def gaps(self, X: Array, u: Array, time: float) -> tuple[Array, Array]:
        """The gaps of points, and their gradients."""
        entry, eased = self.entry, -min(self.clearance, 0) * max(1 - time, 0)
        if entry.shape == "plane":
            n = np.array(entry.direction)
            gaps = (X - entry.at) @ n + (u - self.travel(time)) @ n + eased
            return gaps, np.broadcast_to(n, X.shape)
        offsets, sign = self.offsets(X, u, time), -1 if entry.inside else 1
        distances = np.maximum(np.linalg.norm(offsets, axis=1), 1e-300)
        return sign * (distances - entry.radius) + eased, sign * offsets / distances[:, None]

    def curvatures(self, normals: Array) -> Array:
        """The gap's second derivative on the surface, (points, dimension, dimension)."""
        bend = 0 if self.entry.shape == "plane" else (-1) ** self.entry.inside / self.entry.radius
        return bend * (self._across - normals[:, None] * normals[..., None])

    @property
    def _across(self) -> Array:
        axis = np.array(self.entry.direction)
        return np.eye(len(axis)) - np.outer(axis, axis)


class Contact:
    """All pairs of a node and an obstacle. Its methods take nodal arrays, (owned, dimension).

    Attributes:
        forces: λ of each pair.
        node, of: The node and the obstacle of each pair.
        active: Which pairs touch, as of the last `look`.
    """

    def __init__(
        self, case: schema.Case, tagged: TaggedMesh, unknowns: Unknowns, fixed: Mask
    ) -> None:
        self.obstacles = [Obstacle(entry, tagged, unknowns) for entry in case.obstacles]
        for obstacle in self.obstacles:
            if obstacle.clearance < 0 and case.control == "arc_length":
                raise hk.InputError(
                    f"{obstacle.entry.where} overlaps the body at rest, which arc-length control "
                    "cannot resolve. Start it clear, and move it in with its value."
                )
        self._unknowns, self._touching = unknowns, 1e-12 * tagged.size
        self.node = np.concatenate([np.empty(0, np.int64), *(o.nodes for o in self.obstacles)])
        self.of = np.repeat(range(len(self.obstacles)), [len(o.nodes) for o in self.obstacles])
        self.of = self.of.astype(np.int64)
        self._free = ~fixed[self.node]
        self.forces, self._beta = np.zeros(len(self.node)), np.zeros(len(self.node))
        self._on_axis = (
            self._axis_pairs(tagged) if case.kind == "axisymmetric" and case.degree == 2 else []
        )
        self.look(np.zeros((unknowns.owned, unknowns.dimension)), 0)

    def __bool__(self) -> bool:
        return bool(self.obstacles)

    def directions(self) -> tuple[Labels, Array]:
        """Each pair's node, and the direction in which it can be pushed."""
        return self.node, self.normals * self._free

    def look(self, u: Array, time: float, settled: bool = False) -> None:
        """Find the gaps, and which pairs touch. One that has just pulled is let go. Collective."""
        X = self._unknowns.nodes
        found = [o.gaps(X[o.nodes], u[o.nodes], time) for o in self.obstacles]
        self.gaps = np.concatenate([np.empty(0), *(gaps for gaps, _ in found)])
        self.normals = np.concatenate([X[:0], *(normals for _, normals in found)])
        # Where a support prescribes the motion towards the obstacle, the support decides.
        self._movable = np.linalg.norm(self.directions()[1], axis=1) > 1e-3
        closing = (self.forces == 0) & (self.gaps <= self._touching)
        self._least = np.full(len(self.node), -np.inf if settled else 0.0)
        for pair, neighbour in [] if settled else self._on_axis:
            self._least[pair] = (
                -self._unknowns.mesh.comm.allreduce(self.forces[neighbour].clip(0).sum()) / 2
            )
        pressing = (self.forces != 0) & (self.forces > self._least)
        self.active = self._movable & (pressing | closing)

    def _axis_pairs(self, tagged: TaggedMesh) -> list[tuple[Labels, Labels]]:
        """Each pair on the axis of symmetry, and the one next to it. Only their owners list them.

        A pressure gives a quadratic face's node on the axis next to no force, of either sign. So it
        stays in contact as long as it and half of its neighbour press.
        """
        X, comm, found = self._unknowns.nodes[self.node], self._unknowns.mesh.comm, []
        on_axis = np.abs(X[:, 0]) < 1e-9 * tagged.size
        for rank, listed in enumerate(
            comm.allgather([(i, self.of[i], X[i]) for i in np.flatnonzero(on_axis)])
        ):
            for pair, of, x in listed:
                distances = np.where(
                    ~on_axis & (self.of == of), np.linalg.norm(X - x, axis=1), np.inf
                )
                nearest = comm.allreduce((distances.min(initial=np.inf), comm.rank), MPI.MINLOC)[1]
                own = np.array([pair] * (comm.rank == rank), dtype=np.int64)
                found.append((own, np.argsort(distances)[: int(comm.rank == nearest)]))
        return found

    def guard(self, before: tuple[Array, float], after: tuple[Array, float]) -> None:
        """Refuse a step that takes a node so deep that it might come out on the wrong side."""
        for o in self.obstacles:
            if o.entry.shape != "plane" and not o.entry.inside:
                X = self._unknowns.nodes[o.nodes]
                a, b = (o.offsets(X, u[o.nodes], time) for u, time in (before, after))
                length = np.maximum(((b - a) ** 2).sum(axis=1), 1e-300)
                nearest = a + np.clip((a * (a - b)).sum(axis=1) / length, 0, 1)[:, None] * (b - a)
                if (
                    np.linalg.norm(nearest, axis=1)
                    < np.linalg.norm(a, axis=1).clip(max=o.entry.radius) / 2
                ).any():
                    raise Inadmissible(f"The obstacle {o.entry.name!r} passes through the surface.")

    def spread(self, amounts: Array) -> Array:
        """The nodal forces of normal forces on the pairs."""
        total = np.zeros((self._unknowns.owned, self._unknowns.dimension))
        np.add.at(total, self.node, amounts[:, None] * self.normals)
        return total

    @property
    def pressing(self) -> Array:
        """λ, without the pulls that the next step lets go."""
        return self.forces * (self.forces > self._least)

    def pushes(self) -> Array:
        """What the obstacles do to the nodes."""
        return self.spread(self.pressing)

    def violations(self, stiffness: Array) -> Array:
        """How far each pair is from g ≥ 0, λ ≥ 0 and g λ = 0, as a force."""
        radii = np.array([o.entry.radius for o in self.obstacles])[self.of]
        gaps = self.gaps * (np.abs(self.gaps) > 4 * np.finfo(float).eps * radii)
        forces = np.where(self.forces > self._least, np.abs(self.forces), self.forces)
        return self._movable * np.minimum(forces, stiffness[self.node] * gaps)

    def stiffen(self, stiffness: Array) -> None:
        """Choose β for the next step."""
        reach = np.maximum((self.directions()[1] ** 2).sum(axis=1), 1e-6)
        self._beta = self.active * stiffness[self.node] / reach

    def springs(self, step: Array, change: float = 0.0) -> Array:
        """The change of λ that the linearised gaps take from a step, and from a change of time."""
        motion = step[self.node] - np.array([o.travel(change) for o in self.obstacles])[self.of]
        return -self._beta * (self.normals * motion).sum(axis=1)

    def predicted(self, step: Array, change: float = 0.0) -> Array:
        """λ after that step."""
        return self.active * self.forces - self._beta * self.gaps + self.springs(step, change)

    def blocks(self) -> tuple[Labels, Array]:
        """The nodes that touch, and what each pair adds to the tangent."""
        blocks = self._hessians() * self._free[:, None] * self._free[..., None]
        return self.node[self.active], blocks[self.active]

    def times(self, motion: Array, obstacle: int | None = None) -> Array:
        """The stiffness of one obstacle or of all, times a nodal motion."""
        chosen = self.active & (self.of == obstacle if obstacle is not None else True)
        total, nodes = np.zeros(motion.shape), self.node[chosen]
        np.add.at(total, nodes, np.einsum("nij,nj->ni", self._hessians()[chosen], motion[nodes]))
        return total

    def _hessians(self) -> Array:
        n = self.normals
        blocks = self._beta[:, None, None] * n[:, None] * n[..., None]
        for i, obstacle in enumerate(self.obstacles):
            own = self.of == i
            blocks[own] -= self.forces[own, None, None] * obstacle.curvatures(n[own])
        return blocks

    def totals(self) -> Array:
        """The force of each obstacle on the body. Collective."""
        totals = np.zeros((len(self.obstacles), self._unknowns.dimension))
        np.add.at(totals, self.of, self.pressing[:, None] * self.normals)
        return self._unknowns.mesh.comm.allreduce(totals)
