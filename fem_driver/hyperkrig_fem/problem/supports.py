"""Prescribed displacements."""

import numpy as np
from dolfinx import fem

import hyperkrig as hk
from hyperkrig_fem.case.schema import Case
from hyperkrig_fem.meshing.tagged import TaggedMesh
from hyperkrig_fem.problem.loads import factor
from hyperkrig_fem.problem.unknowns import Unknowns
from hyperkrig_fem.runtime.arrays import Array, point
from hyperkrig_fem.runtime.collective import together


class Supports:
    """The constructor is collective.

    Attributes:
        fixed: Which components of this rank's nodes are prescribed, ghosts too.
        bcs: The same as DOLFINx's conditions. Their value is zero: they constrain a correction.
        owner: For each component, the first [[fix]] that holds it, or −1. Its reaction counts there.
        nodes: Those of each [[fix]] that this rank owns.
    """

    def __init__(self, case: Case, tagged: TaggedMesh, unknowns: Unknowns) -> None:
        V, nodes = unknowns.V, unknowns.nodes
        self.owner, self.nodes = np.full(nodes.shape, -1), []
        paths = np.zeros((*nodes.shape, len(case.history)))
        for i, fix in enumerate(case.supports):
            parts = [
                fem.locate_dofs_topological(V, *part)
                for part in tagged.closure(fix.on or 0, fix.where)
            ]
            held = np.unique(np.concatenate(parts))
            self.nodes.append(held[held < unknowns.owned])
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
        """The prescribed displacements, in the shape of `fixed`, and zero elsewhere."""
        legs, values = np.eye(self._paths.shape[1]).tolist(), np.zeros(self.fixed.shape)
        values[self.fixed] = self._paths @ [factor(unit, time) for unit in legs]
        return values
