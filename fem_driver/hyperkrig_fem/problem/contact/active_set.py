"""Frictionless contact of nodes with rigid obstacles, by Newton's method with an active set.

Each pair of a node and an obstacle has a gap g and a Lagrange multiplier λ, the normal force, with
g ≥ 0, λ ≥ 0 and g λ = 0. The active pairs are those that touch. A Newton step changes their λ by −β
times the gap that the step leaves, as in the augmented Lagrangian method. So λ needs no equation of its
own in the matrix, and the gap closes whatever the penalty β is: β only sets the rate of convergence.
"""

from functools import cached_property, partial

from mpi4py import MPI

import numpy as np

import hyperkrig as hk
from hyperkrig_fem.case.schema import Case
from hyperkrig_fem.meshing.tagged import TaggedMesh
from hyperkrig_fem.problem.contact.obstacles import Obstacle
from hyperkrig_fem.problem.contact.surface import Surface
from hyperkrig_fem.problem.contributions import Contribution, Quantity, TrialState
from hyperkrig_fem.problem.unknowns import Unknowns
from hyperkrig_fem.runtime.arrays import Array, Labels, Mask
from hyperkrig_fem.runtime.collective import together
from hyperkrig_fem.runtime.errors import Inadmissible


class Contact(Contribution):
    """All pairs of an obstacle and a node that this rank owns. It is false if there is no obstacle.

    Attributes:
        variables: The Lagrange multiplier λ of each pair.
        node, obstacle: The node of each pair, and the index of its obstacle.
        gaps, normals, active: Each pair's gap and normal, and whether it touches.
        penalty_factor: β over the stiffness of the node.
    """

    def __init__(self, case: Case, tagged: TaggedMesh, unknowns: Unknowns, fixed: Mask) -> None:
        self.obstacles = [Obstacle(entry, tagged, unknowns) for entry in case.obstacles]
        for obstacle in self.obstacles:
            if obstacle.clearance < 0 and case.control == "arc_length":
                raise hk.InputError(
                    f"{obstacle.entry.where} overlaps the body at rest, which arc-length control "
                    "cannot resolve. Start it clear, and move it in with its value."
                )
        self._unknowns, self._comm = unknowns, unknowns.mesh.comm
        self._touching, self.penalty_factor = 1e-12 * tagged.size, 1e6
        self.node = np.concatenate([np.empty(0, np.int64), *(o.nodes for o in self.obstacles)])
        counts = np.array([len(o.nodes) for o in self.obstacles], dtype=np.int64)
        self.obstacle = np.repeat(np.arange(len(counts)), counts)
        self._free = ~fixed[self.node]
        self.variables = np.zeros(len(self.node))
        quadratic_ring = case.kind == "axisymmetric" and case.degree >= 2
        self._on_axis = self._axis_pairs(tagged) if quadratic_ring else []
        rest = np.zeros((unknowns.owned, unknowns.dimension))
        self.commit(rest, 0.0)
        self.update(TrialState(rest, 0.0, np.zeros(unknowns.owned)))

    def __bool__(self) -> bool:
        return bool(self.obstacles)

    @cached_property
    def surface(self) -> Surface:
        """The body's whole boundary, for the checks on what contact cannot prevent. Collective."""
        return Surface(self._unknowns)

    @property
    def directions(self) -> Array:
        """Each pair's normal, without the components that a support holds."""
        return self.normals * self._free

    @property
    def normal_forces(self) -> Array:
        """The multipliers, without those that pull and that the next step will release."""
        return self.variables * (self.variables > self._release_below)

    def update(self, trial: TrialState) -> None:
        """Find the gaps, the active set and the penalties. A pair that pulls leaves the active set."""
        X, (start, start_time) = self._unknowns.nodes, self._committed
        with together(self._comm):
            for o in self.obstacles:
                ends = (start[o.nodes], start_time), (trial.u[o.nodes], trial.time)
                if o.is_crossed(X[o.nodes], *ends):
                    raise Inadmissible(f"The obstacle {o.entry.name!r} passes through the surface.")
        found = [o.gaps(X[o.nodes], trial.u[o.nodes], trial.time) for o in self.obstacles]
        self.gaps = np.concatenate([np.empty(0), *(gaps for gaps, _ in found)])
        self.normals = np.concatenate([X[:0], *(normals for _, normals in found)])
        # Where a support prescribes the motion towards the obstacle, the support decides.
        freedom = (self.directions**2).sum(axis=1)
        self._movable = freedom > 1e-6

        multipliers = self.variables
        self._release_below = np.full(len(self.node), -np.inf if trial.keep_active_set else 0.0)
        for pair, neighbour in [] if trial.keep_active_set else self._on_axis:
            beside = self._comm.allreduce(multipliers[neighbour].clip(0).sum())
            self._release_below[pair] = -beside / 2
        pressing = (multipliers != 0) & (multipliers > self._release_below)
        closing = (multipliers == 0) & (self.gaps <= self._touching)
        self.active = self._movable & (pressing | closing)
        self._stiffness = trial.stiffness[self.node]
        self._beta = self.active * (self.penalty_factor * self._stiffness) / freedom.clip(1e-6)

    def add_residual(self, residual: Array) -> None:
        self._add_forces(residual, -self.normal_forces)

    def violations(self) -> Array:
        """Return how far each pair is from g ≥ 0, λ ≥ 0 and g λ = 0, as the force min(λ, k g)."""
        radii = np.array([o.entry.radius for o in self.obstacles])[self.obstacle]
        # A gap below a few ulps of the radius is rounding.
        gaps = self.gaps * (np.abs(self.gaps) > 4 * np.finfo(float).eps * radii)
        kept = self.variables > self._release_below
        forces = np.where(kept, np.abs(self.variables), self.variables)
        return self._movable * np.minimum(forces, self._stiffness * gaps)

    def add_condensed(self, rhs: Array, lag: Array) -> None:
        self._add_forces(rhs, self.normal_forces - self._multipliers_after(lag, 0.0))

    def add_rate(self, rate: Array, motion: Array) -> None:
        for i, obstacle in enumerate(self.obstacles):
            rate += self._stiffness_times(i, motion - obstacle.travel(1))

    def nodal_stiffness(self) -> tuple[Labels, Array]:
        return self.node[self.active], self._hessians()[self.active]

    def complete_step(self, step: Array, change: float) -> None:
        self.variables = self._multipliers_after(self._unknowns.nodal(step), change)

    def commit(self, u: Array, time: float) -> None:
        self._committed = u, time

    def quantities(self) -> list[Quantity]:
        """Return each obstacle's force on the body."""
        d = self._unknowns.dimension

        def gradient(i: int, c: int) -> Array:
            return -self._stiffness_times(i, np.tile(np.eye(d)[c], (self._unknowns.owned, 1)))

        def force(i: int, _: Array) -> Array:
            own = self.obstacle == i
            return self._comm.allreduce(self.normal_forces[own] @ self.normals[own])

        return [
            Quantity("reactions", o.entry.name, d, partial(force, i), gradient=partial(gradient, i))
            for i, o in enumerate(self.obstacles)
        ]

    def close_first_gap(self, motion: Array) -> float:
        """Return the multiple of a nodal motion at which one more pair touches, and activate that pair."""
        closing = -(self.normals * motion[self.node]).sum(axis=1)
        ahead = np.flatnonzero((closing > 1e-6) & ~self.active)
        distances = self.gaps[ahead] / closing[ahead]
        distance = self._comm.allreduce(distances.min(initial=np.inf), MPI.MIN)
        if distance == np.inf:
            raise Inadmissible("The loads push a body away from the obstacles that should hold it.")
        self.variables[ahead[distances <= distance]] = np.finfo(float).tiny
        return distance

    def close_near_gaps(self) -> None:
        """Activate the pairs whose gap is comparable to the deepest penetration.

        A state from a coarser mesh leaves the new nodes just inside or just outside of the obstacle.
        Newton's first step would crush the cells between them if it held only the former.
        """
        depth = -self._comm.allreduce(self.gaps.min(initial=0), MPI.MIN)
        self.variables[self.gaps <= 3 * depth] = np.finfo(float).tiny

    def _add_forces(self, total: Array, amounts: Array) -> None:
        """Add a force along each pair's normal to a vector of the unknowns."""
        np.add.at(self._unknowns.nodal(total), self.node, amounts[:, None] * self.normals)

    def _multipliers_after(self, step: Array, change: float) -> Array:
        """Return λ − β g, with the gaps linearised to the end of a nodal step."""
        travels = np.array([o.travel(change) for o in self.obstacles])[self.obstacle]
        opening = (self.normals * (step[self.node] - travels)).sum(axis=1)
        return self.active * self.variables - self._beta * self.gaps - self._beta * opening

    def _hessians(self) -> Array:
        """Return each pair's stiffness, β n ⊗ n less λ times the obstacle's curvature."""
        n = self.normals
        blocks = self._beta[:, None, None] * n[:, None] * n[..., None]
        for i, obstacle in enumerate(self.obstacles):
            own = self.obstacle == i
            blocks[own] -= self.variables[own, None, None] * obstacle.curvatures(n[own])
        return blocks

    def _stiffness_times(self, obstacle: int, motion: Array) -> Array:
        """Return the stiffness of one obstacle's contact times a nodal motion."""
        own = self.active & (self.obstacle == obstacle)
        return self._unknowns.blocks_times(self.node[own], self._hessians()[own], motion)

    def _axis_pairs(self, tagged: TaggedMesh) -> list[tuple[Labels, Labels]]:
        """Find each pair on the axis of symmetry, and the nearest pair off it. Collective.

        A contact pressure gives a quadratic face's node on the axis almost no force, of either sign. So
        that node stays active as long as its force and half of its neighbour's add up to a push. Every
        rank gets the same entries, in which a pair that it does not own is an empty array.
        """
        X, comm, found = self._unknowns.nodes[self.node], self._comm, []
        on_axis = np.abs(X[:, 0]) < 1e-9 * tagged.size
        listed = comm.allgather([(i, self.obstacle[i], X[i]) for i in np.flatnonzero(on_axis)])
        for rank, pairs in enumerate(listed):
            for pair, obstacle, x in pairs:
                others = ~on_axis & (self.obstacle == obstacle)
                distances = np.where(others, np.linalg.norm(X - x, axis=1), np.inf)
                nearest = comm.allreduce((distances.min(initial=np.inf), comm.rank), MPI.MINLOC)[1]
                own = np.array([pair] if comm.rank == rank else [], dtype=np.int64)
                found.append((own, np.argsort(distances)[: int(comm.rank == nearest)]))
        return found
