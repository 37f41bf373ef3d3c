"""Prescribed displacements, and their reactions."""

from functools import partial

from mpi4py import MPI

import numpy as np
from dolfinx import fem

import hyperkrig as hk
from hyperkrig_fem.case.schema import Case
from hyperkrig_fem.meshing.tagged import TaggedMesh
from hyperkrig_fem.problem.contributions import Contribution, Quantity, TrialState
from hyperkrig_fem.problem.unknowns import Unknowns
from hyperkrig_fem.runtime.arrays import Array, Mask, point
from hyperkrig_fem.runtime.collective import reduced, together


class Supports(Contribution):
    """The [[fix]] tables of a case. Building them is collective.

    A step does not start with the supports at their new values. Newton's first step carries them
    there, so that the rest of the body follows smoothly.

    Attributes:
        fixed: Which components of this rank's nodes are prescribed, ghosts too.
        bcs: The same as DOLFINx's conditions. Their value is zero, as they constrain a Newton step.
        owner: For each component, the first [[fix]] that holds it, or −1. Its reaction counts there.
        clamped: Which nodes one [[fix]] holds in several directions, ghosts too.
        nodes: The nodes of each [[fix]] that this rank owns.
        lag: How far each component is from its prescribed value, in the shape of `fixed`.
        in_place: Whether all of that is rounding.
    """

    def __init__(self, case: Case, tagged: TaggedMesh, unknowns: Unknowns) -> None:
        V, nodes = unknowns.V, unknowns.nodes
        self._unknowns, self._names = unknowns, [fix.name for fix in case.supports]
        self.lag, self.in_place = np.zeros(nodes.shape), True
        self.owner, self.nodes = np.full(nodes.shape, -1), []
        self.clamped = np.zeros(len(nodes), dtype=bool)
        paths = np.zeros((*nodes.shape, len(case.history)))
        for i, fix in enumerate(case.supports):
            parts = [
                fem.locate_dofs_topological(V, *part)
                for part in tagged.closure(fix.on or 0, fix.where)
            ]
            held = np.unique(np.concatenate(parts))
            self.nodes.append(held[held < unknowns.owned])
            self.clamped[held] |= len(fix.values) > 1
            with together(V.mesh.comm):
                for c, formula in fix.values.items():
                    path = np.outer(formula.at(nodes[held].T), fix.history)
                    taken = self.owner[held, c] >= 0
                    clash = taken & (np.abs(paths[held, c] - path).max(axis=1) > 1e-9 * tagged.size)
                    for node in held[clash][:1]:
                        raise hk.InputError(
                            f"{fix.where} and [[fix]] {self.owner[node, c] + 1} prescribe different "
                            f"displacements at {point(nodes[node])}. Change one."
                        )
                    self.owner[held[~taken], c], paths[held[~taken], c] = i, path[~taken]
        self.fixed = self.owner >= 0
        if case.kind == "axisymmetric":
            self.fixed[:, 0] |= np.abs(nodes[:, 0]) < 1e-9 * tagged.size
        dofs = np.arange(nodes.size, dtype=np.int32).reshape(nodes.shape)
        self.bcs = [
            fem.dirichletbc(0.0, dofs[self.fixed[:, c], c], V.sub(c)) for c in range(case.dimension)
        ]
        self._paths = paths[self.fixed]

    def values(self, time: float) -> Array:
        """Return the prescribed displacements, in the shape of `fixed`, and zero elsewhere."""
        # Only a history of one leg is extrapolated, by arc-length control.
        leg, values = int(np.clip(time, 0, self._paths.shape[1] - 2)), np.zeros(self.fixed.shape)
        values[self.fixed] = self._paths[:, leg : leg + 2] @ [1 - (time - leg), time - leg]
        return values

    def update(self, trial: TrialState) -> None:
        target, u = self.values(trial.time), self._unknowns.u
        self.lag = target - u.x.array.reshape(target.shape) * self.fixed
        sizes = np.array([np.abs(self.lag).max(initial=0), np.abs(target).max(initial=0)])
        lag, reach = reduced(self._unknowns.mesh.comm, sizes, MPI.MAX)
        self.in_place = bool(lag <= 1e-13 * reach)

    def complete_step(self, step: Array, change: float) -> None:
        """Make the step exact at the supports, however inexactly it was solved for."""
        owned, exact = self._unknowns.owned, self.lag + (self.values(change) if change else 0)
        np.copyto(self._unknowns.nodal(step), exact[:owned], where=self.fixed[:owned])

    def quantities(self) -> list[Quantity]:
        """Return the reactions. Those of supports with one name add up."""
        unknowns, found = self._unknowns, []

        def force(held: Mask, residual: Array) -> Array:
            return reduced(unknowns.mesh.comm, (held[: unknowns.owned] * residual).sum(axis=0))

        def motion(held: Mask, c: int) -> Array:
            return held * np.eye(unknowns.dimension)[c]

        for name in dict.fromkeys(self._names):
            held = np.isin(self.owner, [i for i, own in enumerate(self._names) if own == name])
            value, unit_motion = partial(force, held), partial(motion, held)
            found.append(Quantity("reactions", name, unknowns.dimension, value, unit_motion))
        return found
