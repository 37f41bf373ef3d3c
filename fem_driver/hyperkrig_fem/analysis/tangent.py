"""The tangent matrix of a job, in blocks for the displacement and each pressure."""

from collections.abc import Sequence

from mpi4py import MPI
from petsc4py import PETSc

import numpy as np
from dolfinx import cpp, fem
from dolfinx.fem import petsc

from hyperkrig_fem.analysis.damping import Damping
from hyperkrig_fem.compat.forms import assemble_sum
from hyperkrig_fem.problem.incompressibility import VolumeConstraint
from hyperkrig_fem.problem.rigid_motions import null_space
from hyperkrig_fem.problem.structure import Structure
from hyperkrig_fem.runtime.arrays import Array, Mask
from hyperkrig_fem.runtime.vectors import marked

_WEAK_SPRING = 1e-10
"""The stiffness that keeps a body in place until it touches, as a share of each node's own."""


class Tangent:
    """The matrix [[K, B], [Bᵀ, C]], with a block B and C for each pressure. Every method is collective.

    Attributes:
        K: The block of the displacements.
        matrix: The whole, which is K if there is no pressure.
        stiffness: The largest diagonal entry of each node that this rank owns.
        typical: Their mean, which stands on the diagonal where a support holds.
        damping: That of a damped solve, while one runs.
    """

    def __init__(self, structure: Structure) -> None:
        self._structure, comm = structure, structure.comm
        pattern = fem.create_sparsity_pattern(structure.stiffness_forms[0])
        for form in structure.stiffness_forms[1:]:
            fem.build_sparsity_pattern(pattern, form)
        pattern.finalize()
        self.K = self.matrix = cpp.la.petsc.create_matrix(comm, pattern, "baij")
        self._couplings = [petsc.create_matrix(c.coupling) for c in structure.constraints]
        self._transposes = [PETSc.Mat() for _ in structure.constraints]
        self._pressure_blocks = [_pressure_matrix(c) for c in structure.constraints]
        self._held = [self._held_pressures(c) for c in structure.constraints]
        self.typical = 0.0
        self.damping: Damping | None = None
        self.assemble_forms()
        if structure.constraints:
            rows = [
                [B, *(C if C is block else None for C in self._pressure_blocks)]
                for B, block in zip(self._transposes, self._pressure_blocks, strict=True)
            ]
            self.matrix = PETSc.Mat().createNest([[self.K, *self._couplings], *rows], comm=comm)

    def assemble_forms(self, transposed: bool = False, further: Sequence[fem.Form] = ()) -> None:
        """Assemble the forms, and any `further` ones of K, at the materials' last update.

        `complete` must follow."""
        structure, unknowns = self._structure, self._structure.unknowns
        bcs = structure.supports.bcs
        forms = structure.transposed_forms if transposed else structure.stiffness_forms
        assemble_sum(self.K, [*forms, *further], bcs)
        for B, Bt, c in zip(self._couplings, self._transposes, structure.constraints, strict=True):
            assemble_sum(B, [c.coupling], bcs)
            B.transpose(Bt)
        self.stiffness = np.abs(unknowns.nodal(self.K.getDiagonal().array)).max(axis=1)
        if not self.typical:
            total, count = structure.comm.allreduce(
                np.array([self.stiffness.sum(), unknowns.owned])
            )
            self.typical = float(total / count) or 1.0
        for C, held, c in zip(
            self._pressure_blocks, self._held, structure.constraints, strict=True
        ):
            assemble_sum(C, [c.own_block], [])
            diagonal = C.createVecLeft()
            diagonal.array[:] = -self.typical * held
            C.setDiagonal(diagonal, PETSc.InsertMode.ADD_VALUES)

    def complete(self) -> None:
        """Add the diagonal of the supports, and the contributions' nodal stiffness."""
        structure, unknowns = self._structure, self._structure.unknowns
        diagonal, d = self.K.createVecLeft(), unknowns.dimension
        entries = unknowns.nodal(diagonal.array)
        entries[:] = self.typical * structure.supports.fixed[: unknowns.owned]
        if self.damping:
            entries += self.damping.share * self.stiffness[:, None] * (entries == 0)
        if len(self.unheld_motions()):
            entries += _WEAK_SPRING * self.stiffness[:, None] * structure.floating.any(axis=0)
        self.K.setDiagonal(diagonal, PETSc.InsertMode.ADD_VALUES)
        for nodes, blocks in filter(None, (p.nodal_stiffness() for p in structure.contributions)):
            free = ~structure.supports.fixed[nodes]
            blocks = blocks * free[:, None] * free[..., None]
            dofs = (d * nodes[:, None] + np.arange(d)).astype(PETSc.IntType)
            if len(nodes):
                self.K.setValuesLocalRCV(dofs, dofs, blocks.reshape(-1, d * d), addv=True)
            self.K.assemble()
        self.matrix.assemble()

    def unheld_motions(self) -> Array:
        """Return the rigid-body motions that neither the supports nor the nodes in contact hold."""
        floating, contact = self._structure.floating, self._structure.contact
        if not len(floating):
            return floating
        rows = (
            np.einsum("fni,ni->fn", floating[:, contact.node], contact.directions) * contact.active
        )
        return np.tensordot(null_space(self._structure.comm.allreduce(rows @ rows.T)), floating, 1)

    def _held_pressures(self, constraint: VolumeConstraint) -> Mask:
        """Return which of a pressure's own unknowns have no equation, and are held in a step."""
        structure, Q = self._structure, constraint.Q
        # Each material has a pressure of its own, so that it can jump. Elsewhere that is held at 0.
        held = ~marked(Q, Q.dofmap.list[constraint.cells])[: Q.dofmap.index_map.size_local]
        for enclosure in structure.enclosures:  # One node is held, and the mean is set afterwards.
            found = np.flatnonzero(enclosure.constant)[:1] - constraint.part.start
            first = structure.comm.allreduce((not len(found), structure.comm.rank), MPI.MINLOC)[1]
            held[found[(found >= 0) & (found < len(held)) & (first == structure.comm.rank)]] = True
        return held

    def destroy(self) -> None:
        for part in (
            self.matrix,
            self.K,
            *self._couplings,
            *self._transposes,
            *self._pressure_blocks,
        ):
            part.destroy()


def _pressure_matrix(constraint: VolumeConstraint) -> PETSc.Mat:
    """Create the block C of one pressure, with its whole diagonal stored."""
    index_map = constraint.Q.dofmap.index_map
    pattern = fem.create_sparsity_pattern(constraint.own_block)
    pattern.insert_diagonal(np.arange(index_map.size_local, dtype=np.int32))
    pattern.finalize()
    C = cpp.la.petsc.create_matrix(constraint.Q.mesh.comm, pattern)
    petsc.assemble_matrix(C, constraint.mass)
    if len(rows := np.arange(index_map.size_local, dtype=PETSc.IntType)[:, None]):
        C.setValuesLocalRCV(rows, rows, np.zeros(rows.shape), addv=True)
    C.assemble()
    return C
