"""A block preconditioner for displacements and pressures: PETSc's upper Schur field split.

The matrix is [[K, B], [Bt, C]]. One multigrid cycle stands in for K⁻¹, and a weighted pressure mass
matrix for Bt K⁻¹ B in the Schur complement C − Bt K⁻¹ B.
"""

from collections.abc import Sequence
from typing import NamedTuple

from petsc4py import PETSc

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem import petsc

from hyperkrig_fem.solvers.multigrid import Multigrid, block_inverse
from hyperkrig_fem.solvers.options import Settings, configure

_SPLIT: Settings = {
    "pc_type": "fieldsplit",
    "pc_fieldsplit_type": "schur",
    "pc_fieldsplit_schur_fact_type": "upper",
    **{f"fieldsplit_{name}_ksp_type": "preonly" for name in "up"},
    **{f"fieldsplit_{name}_pc_type": "none" for name in "up"},
}
_SCHUR: Settings = {"ksp_type": "preonly", "pc_type": "asm", "sub_pc_type": "ilu"}
_SCHUR_SCALE = 1.3
"""A factor on the scale that a random pressure gives. An augmented element does best near 1.3."""


class FieldSplit:
    """Sets up a PC as this field split. Every method is collective.

    The matrix is a nest, with the displacement first and then a block for each pressure. The Schur
    complement is scaled from the matrix alone. So it follows the materials' stiffening, and works
    for any sign or unit of the pressure.
    """

    name = "fieldsplit"

    def __init__(
        self, pc: PETSc.PC, u: fem.Function, pressures: Sequence[fem.FunctionSpace]
    ) -> None:
        self._pc, self._u, self._inner = pc, u, list[_SubSolvers]()
        masses = [ufl.TrialFunction(Q) * ufl.TestFunction(Q) * ufl.dx for Q in pressures]
        self._masses = [petsc.assemble_matrix(mass) for mass in fem.form(masses)]
        for mass in self._masses:
            mass.assemble()

    def build(self, A: PETSc.Mat, strong_smoother: bool) -> None:
        """Build the multigrid levels and the Schur complement's approximation from A's present values."""
        if not self._inner:
            self._inner = [self._split(A)]
        [(multigrid, on_u, on_p)] = self._inner
        K, count = A.getNestSubMatrix(0, 0), len(self._masses)
        multigrid.build(K, strong_smoother)
        compliance, blocks = block_inverse(K), []
        for i, mass in enumerate(self._masses, start=1):
            B, Bt, C = (A.getNestSubMatrix(*place) for place in ((0, i), (i, 0), (i, i)))
            blocks.append(_schur_approximation(mass, B, Bt, C, compliance, on_u.pc))
        rows = [[block if i == j else None for j in range(count)] for i, block in enumerate(blocks)]
        S = blocks[0] if count == 1 else PETSc.Mat().createNest(rows, comm=A.comm).convert("aij")
        on_p.reset()
        on_p.setOperators(S)
        configure(on_p, _SCHUR, set_up=True)

    def _split(self, A: PETSc.Mat) -> "_SubSolvers":
        """Set up the split into the displacement and all pressures, and return its two solvers."""
        first, *others = A.getNestISs()[0]
        indices = np.concatenate([part.indices for part in others])
        pressures = others[0] if len(others) == 1 else PETSc.IS().createGeneral(indices, A.comm)
        self._pc.setType("fieldsplit")
        self._pc.setFieldSplitIS(("u", first), ("p", pressures))
        self._pc.setFieldSplitSchurPreType(PETSc.PC.FieldSplitSchurPreType.SELF)
        configure(self._pc, _SPLIT, set_up=True)
        self._pc.setReusePreconditioner(True)
        on_u, on_p = self._pc.getFieldSplitSubKSP()
        return _SubSolvers(Multigrid(on_u.pc, self._u, stabilise=True), on_u, on_p)


class _SubSolvers(NamedTuple):
    """The solvers of the displacement block and of the Schur complement, and the former's multigrid."""

    multigrid: Multigrid
    on_u: PETSc.KSP
    on_p: PETSc.KSP


def _schur_approximation(
    mass: PETSc.Mat,
    B: PETSc.Mat,
    Bt: PETSc.Mat,
    C: PETSc.Mat,
    compliance: PETSc.Mat,
    cycle: PETSc.PC,
) -> PETSc.Mat:
    """Approximate C − Bt K⁻¹ B by C minus a weighted mass matrix.

    `compliance`, the inverse of K's diagonal blocks, gives the weight at each node. One multigrid
    `cycle` on a random pressure gives the common factor.
    """
    weights = Bt.matMult(compliance.matMult(B)).getDiagonal()
    weights.array[:] = np.sqrt(np.abs(weights.array) / mass.getDiagonal().array)
    S = mass.copy()
    S.diagonalScale(weights, weights)
    (p, force), moved = B.createVecs(), B.createVecLeft()
    random = np.random.default_rng(B.comm.rank).normal(size=len(p.array))
    p.array[:] = np.divide(random, weights.array, out=0 * random, where=weights.array > 0)
    B.mult(p, force)
    cycle.apply(force, moved)
    S.scale(-_SCHUR_SCALE * (Bt * moved).dot(p) / ((S * p).dot(p) or 1))
    if C:
        S.axpy(1, C)
    diagonal = S.getDiagonal()
    diagonal.array[diagonal.array == 0] = 1  # Every displacement near this pressure is fixed.
    S.setDiagonal(diagonal)
    return S
