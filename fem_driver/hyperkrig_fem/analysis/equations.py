"""The equations of a job at one state, in the form that Newton's method solves."""

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from hyperkrig_fem.analysis.tangent import Tangent
from hyperkrig_fem.problem.structure import Structure
from hyperkrig_fem.runtime.arrays import Array
from hyperkrig_fem.runtime.collective import together
from hyperkrig_fem.runtime.errors import Inadmissible
from hyperkrig_fem.runtime.vectors import assembled, lifted


class Equations:
    """All is collective. The attributes are those of the last `evaluate`.

    Attributes:
        firmness: The β of contact, over a node's stiffness.
        applied: The nodal loads.
        unbalanced: Internal forces less loads and contact. At a support, the reaction.
        error: How far the state is from equilibrium, as the norm of forces.
        force: The norm of the internal forces.
        rounding: What rounding errors alone would make of `error`.
        in_place: Whether the supports are where they should be.
        swelling: The change of volume that the supports force on each enclosure.
    """

    def __init__(self, structure: Structure) -> None:
        self.structure, self._unknowns = structure, structure.unknowns
        self.tangent, self.firmness = Tangent(structure), 1e6
        self._at_rest = not structure.learners and not structure.loads.tangents
        self._fixed = structure.supports.fixed[: self._unknowns.owned]
        self._start = self._unknowns.nodal(self._unknowns.get()), 0.0
        self.applied, self.unbalanced = np.zeros((2, *self._fixed.shape))
        self.error = self.force = self.rounding = self.time = 0.0
        self.in_place, self.swelling = True, [0.0 for _ in structure.enclosures]

    def accept(self, time: float) -> None:
        """Take the unknowns as the state that the next step starts from."""
        self._start = self._unknowns.nodal(self._unknowns.get()), time

    def evaluate(self, x: Array, time: float, settled: bool = False) -> Array:
        """The residual, whose solve with the tangent is Newton's step backwards.

        `settled` takes contact forces as they are, even if they pull.
        """
        structure, unknowns, contact = self.structure, self._unknowns, self.structure.contact
        u, stiffness, self.time = unknowns.nodal(x), self.tangent.stiffness, time
        unknowns.set(x)
        structure.loads.set_time(time)
        if contact:
            with together(structure.comm):
                contact.guard(self._start, (u, time))
            contact.look(u, time, settled)
            contact.stiffen(self.firmness * stiffness)
        structure.update()
        internal = assembled(unknowns.V, structure.internal)
        volumes = [assembled(c.Q, [c.residual]) for c in structure.constraints]
        residual = np.concatenate([internal, *volumes])
        forces = unknowns.nodal(residual)
        self.applied = unknowns.nodal(assembled(unknowns.V, structure.loads.forms))
        forces -= self.applied
        self.unbalanced = forces - contact.pushes()
        self.swelling = [
            -unknowns.dot(e.constant, residual) / e.volume for e in structure.enclosures
        ]
        self._balance(residual)

        # While the supports are not yet in place, Newton's step also carries them there.
        supports, displaced = structure.supports, unknowns.u.x.array.reshape(-1, u.shape[1])
        target = supports.values(time)
        self._lag = target - displaced * supports.fixed
        sizes = [np.abs(self._lag).max(initial=0), np.abs(target).max(initial=0)]
        lag, reach = structure.comm.allreduce(np.array(sizes), np.maximum)
        self.in_place = bool(lag <= 1e-13 * reach)
        noise = np.finfo(float).eps * stiffness * (unknowns.spacing + np.linalg.norm(u, axis=1))
        errors = (
            self.unbalanced[~self._fixed],
            residual[forces.size :],
            contact.violations(stiffness),
        )
        squares = [np.vdot(a, a) for a in (np.concatenate(errors), internal, noise)]
        self.error, self.force, self.rounding = np.sqrt(structure.comm.allreduce(np.array(squares)))
        lag = self._lag[: len(u)] * (not self.in_place)
        if contact:
            forces -= contact.spread(contact.predicted(lag))
        return self._carried(residual, None if self.in_place else self._lag)

    def rate(self) -> Array:
        """The residual's derivative by time, for a history of one leg."""
        structure, unknowns = self.structure, self._unknowns
        rate, motion = np.zeros(unknowns.size), structure.supports.values(1)
        structure.loads.set_time(1)
        rate[unknowns.parts[0]] = -assembled(unknowns.V, structure.loads.forms)
        structure.loads.set_time(self.time)
        for i, obstacle in enumerate(structure.contact.obstacles):
            relative = motion[: unknowns.owned] - obstacle.travel(1)
            unknowns.nodal(rate)[:] += structure.contact.times(relative, i)
        return self._carried(
            rate, motion if structure.comm.allreduce(motion.any(), MPI.LOR) else None
        )

    def linearise(self, transposed: bool = False) -> None:
        """Assemble the tangent. At first it is still the one at rest."""
        moved = self.structure.comm.allreduce(bool(self._unknowns.get().any()), MPI.LOR)
        if moved or not self._at_rest:
            self.tangent.assemble_forms(transposed)
        self._at_rest = False
        self.tangent.complete()

    def reaction_gradient(self, motion: Array) -> Array:
        """Of the work of the reactions on a motion of held nodes, ghosts too, by the unknowns."""
        structure, unknowns = self.structure, self._unknowns
        if not structure.comm.allreduce(motion.any(), MPI.LOR):
            return np.zeros(unknowns.size)
        gradient = self._lifted(structure.transposes, motion)
        unknowns.nodal(gradient)[:] += structure.contact.times(motion[: unknowns.owned])
        return gradient

    def within_supports(self, gradient: Array) -> Array:
        """A gradient by the unknowns, for only those changes that the supports allow."""
        self._balance(gradient)
        self._unknowns.nodal(gradient)[self._fixed] = 0
        return gradient

    def take(self, step: Array, change: float = 0.0) -> None:
        """Make a solved step, forwards, exact at the supports; and move the contact forces with it."""
        structure, unknowns = self.structure, self._unknowns
        exact = self._lag + (structure.supports.values(change) if change else 0)
        unknowns.nodal(step)[self._fixed] = exact[: unknowns.owned][self._fixed]
        for enclosure in structure.enclosures:
            step -= enclosure.constant * unknowns.dot(enclosure.mean, unknowns.get() + step)
        if structure.contact:
            structure.contact.forces = structure.contact.predicted(unknowns.nodal(step), change)

    def land(self, x: Array, time: float) -> None:
        """Move bodies that only obstacles hold, and that the loads push, until they touch."""
        unknowns, contact = self._unknowns, self.structure.contact
        for _ in range(2 * len(self.structure.floating)):
            self.evaluate(x, time)
            adrift = self.tangent.adrift()
            net = np.array([unknowns.dot(mode, self.applied) for mode in adrift])
            if np.linalg.norm(net) <= 1e-8 * self.structure.comm.allreduce(
                np.abs(self.applied).sum()
            ):
                return
            motion = np.tensordot(net / np.linalg.norm(net), adrift, 1)
            closing = -(contact.normals * motion[contact.node]).sum(axis=1)
            ahead = (closing > 1e-6) & ~contact.active
            distances = np.append(contact.gaps[ahead] / closing[ahead], np.inf)
            distance = self.structure.comm.allreduce(distances.min(), MPI.MIN)
            if distance == np.inf:
                raise Inadmissible(
                    "The loads push a body away from the obstacles that should hold it."
                )
            unknowns.nodal(x)[:] += distance * motion
            contact.forces[np.flatnonzero(ahead)[distances[:-1] <= distance]] = np.finfo(float).tiny

    def _carried(self, residual: Array, motion: Array | None) -> Array:
        """The residual for a step that also moves the supports."""
        unknowns, held = self._unknowns, np.zeros(self._fixed.sum())
        if motion is not None:
            residual += self._lifted(self.structure.tangents, motion)
            held = -self.tangent.typical * motion[: unknowns.owned][self._fixed]
            self._balance(residual)
        unknowns.nodal(residual)[self._fixed] = held
        return residual

    def _lifted(self, stiffnesses: list[fem.Form], motion: Array) -> Array:
        """The tangent, with these forms as its block of displacements, times a motion of held nodes."""
        bcs = self.structure.supports.bcs
        parts = [lifted(c.Q, [c.transposed], bcs, motion) for c in self.structure.constraints]
        return np.concatenate([lifted(self._unknowns.V, stiffnesses, bcs, motion), *parts])

    def _balance(self, residual: Array) -> None:
        """No displacement can change an enclosure's volume, so only the rest of its equations counts."""
        for enclosure in self.structure.enclosures:
            residual -= enclosure.mean * self._unknowns.dot(enclosure.constant, residual)
