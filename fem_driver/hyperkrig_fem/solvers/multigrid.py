"""Multigrid for a displacement: p-coarsening from degree 2 to degree 1, then GAMG's algebraic levels."""

import warnings

from petsc4py import PETSc

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem import petsc

from hyperkrig_fem.compat.interpolation import interpolate
from hyperkrig_fem.runtime.arrays import Array, Mask, rigid_modes
from hyperkrig_fem.runtime.vectors import summed
from hyperkrig_fem.solvers.options import Settings, configure

_CHEAP_SMOOTHER: Settings = {
    "ksp_type": "chebyshev",
    "ksp_max_it": 2,
    "ksp_chebyshev_esteig": "0,0.12,0,1.15",
    "pc_type": "pbjacobi",
}
"""Two Chebyshev iterations on point-block Jacobi."""
_STRONG_SMOOTHER: Settings = _CHEAP_SMOOTHER | {
    "ksp_max_it": 1,
    "ksp_chebyshev_esteig": "0,0.5,0,1.1",
    "pc_type": "bjacobi",
}
"""Incomplete factorisation on each rank. It copes with stiff fibres and contact, at twice the memory."""
_COARSEST: Settings = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
_GAMG: Settings = {
    "pc_type": "gamg",
    "pc_gamg_coarse_eq_limit": 1000,
    "mg_levels_ksp_type": "richardson",
    "mg_levels_pc_type": "none",
    "mg_coarse_pc_type": "none",
}
"""GAMG serves only to make the coarse levels, so it gets no smoothers to set up."""
_BULK = 0.3
"""The bulk stiffness that `stabilise` adds to the coarse levels, relative to the material's stiffness."""


class Multigrid:
    """Sets up a PC as one V-cycle. Every method is collective.

    The matrix K has the block size and the numbering of u. The row of a fixed unknown has only its
    diagonal. In the mixed formulation K has no bulk stiffness, so smooth changes of volume cost almost
    no energy, or a negative one. `stabilise` then adds a bulk stiffness to the coarse levels. That
    changes only the preconditioner, and not the equations.
    """

    def __init__(self, pc: PETSc.PC, u: fem.Function, stabilise: bool = False) -> None:
        self._pc, self._u, V = pc, u, u.function_space
        self._linear = V
        if V.ufl_element().degree > 1:
            self._linear = fem.functionspace(V.mesh, ("Lagrange", 1, V.value_shape))
        self._bulk = _BulkPenalty(self._linear, u) if stabilise else None
        self._prolongation, self.name = PETSc.Mat(), "gamg" if self._linear is V else "mg"

    def build(self, K: PETSc.Mat, strong_smoother: bool) -> None:
        """Build the levels from K's present values. The PC keeps the coarse ones until the next call."""
        pc, V, coarse = self._pc, self._u.function_space, K.convert("aij", PETSc.Mat())
        matrices, prolongations = [K], []
        if self._linear is not V:
            self._prolongation = self._prolongation or _interpolation(self._linear, V, uncoupled(K))
            fine, product = coarse, coarse.ptap(self._prolongation)
            # A product would keep its factors in memory, and a copy does not.
            coarse, prolongations = product.copy(), [self._prolongation]
            product.destroy()
            fine.destroy()
        self._prepare_for_gamg(coarse)
        algebraic, interpolations = _aggregated(coarse, pc.getOptionsPrefix())
        # Products with block matrices are two to three times as fast, but GAMG needs plain ones.
        smoothed = algebraic[1:-1] if self._linear is V else algebraic[:-1]
        matrices += [in_blocks(A, PETSc.Mat()) for A in smoothed] + algebraic[-1:]
        prolongations += interpolations
        pc.reset()
        pc.setType("mg")
        pc.setOperators(K)
        pc.setMGLevels(len(prolongations) + 1)
        smoother = _STRONG_SMOOTHER if strong_smoother else _CHEAP_SMOOTHER
        levels = zip(matrices[::-1], [None, *prolongations[::-1]], strict=False)  # Coarsest first.
        for level, (A, prolongation) in enumerate(levels):
            pc.getMGSmoother(level).setOperators(A)
            if prolongation:
                pc.setMGInterpolation(level, prolongation)
            configure(pc.getMGSmoother(level), smoother if level else _COARSEST)
        pc.setReusePreconditioner(False)
        pc.setUp()
        pc.setReusePreconditioner(True)

    def _prepare_for_gamg(self, coarse: PETSc.Mat) -> None:
        """Fill the degree-1 matrix's empty diagonal entries, stabilise it and set its near null space."""
        diagonal = coarse.getDiagonal()
        if self._prolongation:
            diagonal.array[diagonal.array == 0] = diagonal.norm(PETSc.NormType.N1) / diagonal.size
            coarse.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
            coarse.setDiagonal(diagonal)
        if self._bulk:
            self._bulk.add_to(coarse)
        coarse.setNearNullSpace(near_null_space(self._linear, self._u))


def _aggregated(A: PETSc.Mat, prefix: str | None) -> tuple[list[PETSc.Mat], list[PETSc.Mat]]:
    """Return the matrices of GAMG's levels, from A to the coarsest, and the prolongations between them."""
    gamg = PETSc.PC().create(A.comm)
    gamg.setOptionsPrefix(prefix)
    gamg.setOperators(A)
    configure(gamg, _GAMG, set_up=True)
    levels = range(gamg.getMGLevels() - 1, -1, -1)
    matrices = [gamg.getMGSmoother(level).getOperators()[1] for level in levels]
    return matrices, [gamg.getMGInterpolation(level) for level in levels[:-1]]


class _BulkPenalty:
    """The bilinear form ∫ γ δJ ΔJ, with γ in each cell in proportion to a matrix's stiffness there."""

    def __init__(self, V: fem.FunctionSpace, u: fem.Function) -> None:
        self._V, self._gamma = V, fem.Function(fem.functionspace(V.mesh, ("DG", 0)))
        cofactor = ufl.cofac(ufl.Identity(V.dofmap.bs) + ufl.grad(u))
        test = ufl.inner(cofactor, ufl.grad(ufl.TestFunction(V)))
        trial = ufl.inner(cofactor, ufl.grad(ufl.TrialFunction(V)))
        self._form = fem.form(self._gamma * test * trial * ufl.dx(degree=2))
        self._matrix = petsc.create_matrix(self._form)

    def add_to(self, K: PETSc.Mat) -> None:
        """Add the penalty to K, between its free unknowns.

        γ is `_BULK` over the mean, at a cell's free unknowns, of K's compliance times the penalty's own
        stiffness for γ = 1.
        """
        V, d, G = self._V, self._V.dofmap.bs, self._matrix
        free = K.createVecLeft()
        free.array[:] = ~uncoupled(K)
        compliance = (np.abs(block_inverse(K).getDiagonal().array) * free.array).reshape(-1, d)
        self._gamma.x.array[:] = 1
        unit = self._assembled().getDiagonal().array.reshape(-1, d).sum(axis=1)
        sums = np.zeros((V.dofmap.index_map.size_local + V.dofmap.index_map.num_ghosts, 2))
        sums[: len(unit), 0] = free.array.reshape(-1, d).sum(axis=1)
        sums[: len(unit), 1] = unit * compliance.sum(axis=1)
        count, nodal_compliance = summed(V, sums)[V.dofmap.list].sum(axis=1).T
        cells = self._gamma.function_space.dofmap.list[:, 0]
        stiffness = np.divide(count, nodal_compliance, out=0 * count, where=nodal_compliance > 0)
        self._gamma.x.array[cells] = _BULK * stiffness
        self._assembled().diagonalScale(free, free)
        K.axpy(1, G, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)

    def _assembled(self) -> PETSc.Mat:
        self._matrix.zeroEntries()
        petsc.assemble_matrix(self._matrix, self._form).assemble()
        return self._matrix


def in_blocks(A: PETSc.Mat, out: PETSc.Mat) -> PETSc.Mat:
    """Copy A to a block (BAIJ) matrix, and return that. `out` is empty, or from an earlier call.

    PETSc's own conversion can fail in parallel.
    """
    from scipy.sparse import csr_array

    (rows, _), (_, columns) = A.getSizes()
    d = A.getBlockSize()
    blocks = csr_array(A.getValuesCSR()[::-1], (rows, columns)).tobsr((d, d))
    pattern = tuple(part.astype(PETSc.IntType) for part in (blocks.indptr, blocks.indices))
    if not out:
        out.createBAIJ(A.getSizes(), d, csr=pattern, comm=A.comm)
    out.setValuesBlockedCSR(*pattern, blocks.data)
    out.assemble()
    return out


def block_inverse(K: PETSc.Mat) -> PETSc.Mat:
    """Return the block-diagonal matrix of the inverses of K's nodal blocks."""
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # petsc4py's own.
        blocks, (start, stop) = K.invertBlockDiagonal(), K.getOwnershipRange()
    d = K.getBlockSize()
    columns = np.repeat(np.arange(start, stop, dtype=PETSc.IntType).reshape(-1, d), d, axis=0)
    starts = d * np.arange(stop - start + 1, dtype=PETSc.IntType)
    csr = starts, columns.ravel(), blocks.ravel()
    return PETSc.Mat().createAIJ(K.getSizes(), csr=csr, comm=K.comm)


def near_null_space(V: fem.FunctionSpace, u: fem.Function) -> PETSc.NullSpace:
    """Return the rigid-body modes in V of the deformed body, which are the tangent's near null space."""
    d, moved, comm = V.dofmap.bs, fem.Function(V), V.mesh.comm
    interpolate(moved, u)
    x = V.tabulate_dof_coordinates()[:, :d] + moved.x.array.reshape(-1, d)
    x = x[: V.dofmap.index_map.size_local]
    x -= comm.allreduce(x.sum(axis=0)) / V.dofmap.index_map.size_global
    vectors: list[PETSc.Vec] = []
    for mode in rigid_modes(x):
        vector = PETSc.Vec().createMPI((mode.size, None), d, comm)
        vector.array[:] = mode.ravel()
        for other in vectors:
            vector.axpy(-vector.dot(other), other)
        vector.normalize()
        vectors.append(vector)
    return PETSc.NullSpace().create(vectors=vectors, comm=comm)


def uncoupled(K: PETSc.Mat) -> Mask:
    """Return which of this rank's rows have only a diagonal entry, as fixed unknowns do. Collective."""
    x, y = K.createVecs()
    values = np.random.default_rng(K.comm.rank).uniform(1, 2, x.local_size)
    x.setArray(values)
    K.mult(x, y)
    return y.getArray() == K.getDiagonal().getArray() * values


def _interpolation(coarse: fem.FunctionSpace, fine: fem.FunctionSpace, fixed: Mask) -> PETSc.Mat:
    """Return the prolongation from degree 1 to degree 2, with zero rows for the fixed unknowns.

    DOLFINx's own interpolation matrix would store ten times as many entries, most of them zeros.
    """
    d, count = fine.dofmap.bs, fine.dofmap.index_map.size_local
    table = coarse.element.basix_element.tabulate(0, fine.element.basix_element.points)[0, ..., 0]
    _, first = np.unique(fine.dofmap.list, return_index=True)
    cell, place = np.divmod(first[:count], len(table))
    corners = coarse.dofmap.index_map.local_to_global(coarse.dofmap.list[cell].ravel())
    weights: Array = np.repeat(table[place], d, axis=0) * ~fixed[:, None]
    columns = d * corners.reshape(count, 1, -1) + np.arange(d)[:, None]
    order = np.argsort(columns.reshape(weights.shape), axis=1)
    columns = np.take_along_axis(columns.reshape(weights.shape), order, 1)
    weights = np.take_along_axis(weights, order, 1)
    used = np.abs(weights) > 1e-12
    starts = np.concatenate([[0], used.sum(axis=1).cumsum()])
    sizes = [(d * V.dofmap.index_map.size_local, None) for V in (fine, coarse)]
    csr = starts.astype(PETSc.IntType), columns[used].astype(PETSc.IntType), weights[used]
    return PETSc.Mat().createAIJ(sizes, d, csr=csr, comm=fine.mesh.comm)
