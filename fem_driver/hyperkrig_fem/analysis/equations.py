"""The equations of a job at one state, in the form that Newton's method and the adjoint need."""

from collections.abc import Sequence

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from hyperkrig_fem.analysis.state import JobState
from hyperkrig_fem.analysis.tangent import Tangent
from hyperkrig_fem.problem.contributions import TrialState
from hyperkrig_fem.problem.structure import Structure
from hyperkrig_fem.runtime.arrays import Array
from hyperkrig_fem.runtime.collective import reduced
from hyperkrig_fem.runtime.vectors import lifted


class Equations:
    """The sum of a structure's contributions, with its supports applied. Every method is collective.

    Attributes, as of the last `evaluate`:
        unbalanced: The nodal residual, (owned, dimension). At a support it is the reaction.
        error: How far the state is from equilibrium, as a norm of forces.
        force: The norm of the internal forces.
        rounding: The `error` that rounding alone would leave.
        volume_changes: The relative change of volume that the supports force on each enclosure.
    """

    def __init__(self, structure: Structure) -> None:
        self.structure, self._unknowns = structure, structure.unknowns
        self.state, self.tangent = JobState(structure), Tangent(structure)
        # The tangent is built at rest, and serves the first iteration unless it depends on the load,
        # on the time step, or on a material that has learned since.
        self._rest_tangent_serves = not (
            structure.learners or structure.loads.stiffness_forms or structure.memory
        )
        self._fixed = structure.supports.fixed[: self._unknowns.owned]
        self.unbalanced = np.zeros(self._fixed.shape)
        self.error = self.force = self.rounding = 0.0
        self.volume_changes = [0.0 for _ in structure.enclosures]

    def evaluate(self, x: Array, time: float, keep_active_set: bool = False) -> Array:
        """Move to a trial state, and return the right-hand side b for which Newton's step is −K⁻¹ b."""
        structure, unknowns = self.structure, self._unknowns
        u, stiffness, residual = unknowns.nodal(x), self.tangent.stiffness, np.zeros(unknowns.size)
        self.state.move_to(x, time)
        for part in structure.contributions:
            part.update(TrialState(u, time, stiffness, keep_active_set))
            part.add_residual(residual)
        self.unbalanced = unknowns.nodal(residual).copy()
        self.volume_changes = [body.volume_change(residual) for body in structure.enclosures]
        self._project(residual)

        errors = [self.unbalanced[~self._fixed], residual[u.size :]]
        errors += [part.violations() for part in structure.contributions]
        noise = np.finfo(float).eps * stiffness * (unknowns.spacing + np.linalg.norm(u, axis=1))
        squares = [np.vdot(a, a) for a in (np.concatenate(errors), structure.internal.nodal, noise)]
        self.error, self.force, self.rounding = np.sqrt(reduced(structure.comm, squares))

        lag = None if structure.supports.in_place else structure.supports.lag
        for part in structure.contributions:
            part.add_condensed(residual, 0 * u if lag is None else lag[: len(u)])
        return self._with_supports(residual, lag)

    def rate(self) -> Array:
        """Return the derivative of that right-hand side by the time, for a history of one leg."""
        rate, motion = np.zeros(self._unknowns.size), self.structure.supports.values(1)
        for part in self.structure.contributions:
            part.add_rate(rate, motion[: self._unknowns.owned])
        return self._with_supports(rate, motion if self._is_anywhere(motion) else None)

    def linearise(self, transposed: bool = False) -> None:
        """Assemble the tangent K, or its transpose, at the last evaluation."""
        if self._is_anywhere(self.state.x) or not self._rest_tangent_serves:
            self.tangent.assemble_forms(transposed)
        self._rest_tangent_serves = False
        self.tangent.complete()

    def complete_step(self, step: Array, change: float = 0.0) -> None:
        """Let each contribution correct a solved step, and move its variables with it."""
        for part in self.structure.contributions:
            part.complete_step(step, change)

    def reaction_gradient(self, motion: Array) -> Array:
        """Return the gradient by the unknowns of m · R, for a motion m of supported nodes and ghosts."""
        gradient = np.zeros(self._unknowns.size)
        if self._is_anywhere(motion):
            gradient += self._times_motion(self.structure.transposed_forms, motion)
            for part in self.structure.contributions:
                if blocks := part.nodal_stiffness():
                    gradient += self._unknowns.blocks_times(*blocks, motion)
        return gradient

    def within_supports(self, gradient: Array) -> Array:
        """Restrict a gradient, in place, to the changes of the unknowns that the supports allow."""
        self._project(gradient)
        self._unknowns.nodal(gradient)[self._fixed] = 0
        return gradient

    def bring_into_contact(self, x: Array, time: float) -> None:
        """Move each body that only obstacles hold along its net load until it touches, in x."""
        structure, unknowns = self.structure, self._unknowns
        for _ in range(2 * len(structure.floating)):
            self.evaluate(x, time)
            modes, loads = self.tangent.unheld_motions(), structure.loads.nodal
            net = np.array([unknowns.dot(mode, loads) for mode in modes])
            if np.linalg.norm(net) <= 1e-8 * structure.comm.allreduce(np.abs(loads).sum()):
                return
            motion = np.tensordot(net / np.linalg.norm(net), modes, 1)
            unknowns.nodal(x)[:] += structure.contact.close_first_gap(motion) * motion

    def _with_supports(self, rhs: Array, motion: Array | None) -> Array:
        """Turn a right-hand side into that of a step which moves the supports by `motion`."""
        unknowns, held = self._unknowns, np.zeros(self._fixed.sum())
        if motion is not None:
            rhs += self._times_motion(self.structure.stiffness_forms, motion)
            held = -self.tangent.typical * motion[: unknowns.owned][self._fixed]
            self._project(rhs)
        unknowns.nodal(rhs)[self._fixed] = held
        return rhs

    def _times_motion(self, forms: Sequence[fem.Form], motion: Array) -> Array:
        """Multiply a motion of supported nodes by the tangent whose displacement block is `forms`."""
        bcs = self.structure.supports.bcs
        parts = [lifted(c.Q, [c.transposed], bcs, motion) for c in self.structure.constraints]
        return np.concatenate([lifted(self._unknowns.V, forms, bcs, motion), *parts])

    def _project(self, rhs: Array) -> None:
        for enclosure in self.structure.enclosures:
            enclosure.project(rhs)

    def _is_anywhere(self, values: Array) -> bool:
        """Whether any rank has a value other than zero."""
        return self.structure.comm.allreduce(bool(values.any()), MPI.LOR)
