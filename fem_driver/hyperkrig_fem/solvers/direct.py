"""Direct solves with MUMPS: retries when its workspace is too small, the causes of failure, and inertia."""

import math

from mpi4py import MPI
from petsc4py import PETSc

import numpy as np

from hyperkrig_fem.runtime.errors import OutOfMemory, SolveError
from hyperkrig_fem.solvers.options import Settings, configure, temporary

DIRECT: Settings = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
"""The settings of a direct solve."""
HAS_MUMPS: bool = PETSc.Sys.hasExternalPackage("mumps")
_NO_MUMPS = (
    "This PETSc was built without MUMPS, the sparse direct solver that hyperkrig needs. With Spack, "
    "install `py-fenics-dolfinx+petsc4py ^petsc+mumps`; from source, configure PETSc with "
    "--download-mumps --download-scalapack. See docs/clusters.md."
)

# MUMPS's error codes, INFOG(1).
_SHORT_OF_WORKSPACE = (-8, -9, -11, -12, -14, -15, -17, -20)
"""An array or a buffer, sized by the symbolic analysis, is too small for the pivots that were needed."""
_OUT_OF_MEMORY = (-5, -7, -13, -19)
"""An allocation has failed, or would exceed the user's limit, ICNTL(23)."""
_SINGULAR = (-6, -10)

_MARGINS = tuple(50 * 2**n for n in range(10))
"""The values to try of ICNTL(14), the percentage by which the workspace exceeds MUMPS's estimate."""
_INERTIA: Settings = DIRECT | {
    "pc_type": "cholesky",
    "mat_mumps_icntl_13": 1,  # Otherwise ScaLAPACK takes the last block, whose pivots go uncounted.
    "mat_mumps_icntl_14": 100,
    "mat_mumps_icntl_31": 1,  # Nothing is solved with the factors, so they are not stored.
}


def require_mumps() -> None:
    """Raise a `SolveError` that says how to get MUMPS, if PETSc has none."""
    if not HAS_MUMPS:
        raise SolveError(_NO_MUMPS)


def uses_mumps(ksp: PETSc.KSP) -> bool:
    """Return whether the KSP's own preconditioner is a factorisation by MUMPS."""
    return ksp.pc.getType() in ("lu", "cholesky") and ksp.pc.getFactorSolverType() == "mumps"


def direct_solver(comm: MPI.Comm, prefix: str) -> PETSc.KSP:
    """Return a KSP that solves by MUMPS, with retries. The user's options under `prefix` apply."""
    ksp = PETSc.KSP().create(comm)
    ksp.setOptionsPrefix(prefix)
    configure(ksp, DIRECT)
    return with_retries(ksp)


def with_retries(ksp: PETSc.KSP) -> PETSc.KSP:
    """Make a configured KSP factorise by `_factorise` before each solve, if it uses MUMPS. Return it."""
    if uses_mumps(ksp):
        require_mumps()
        ksp.setPreSolve(lambda ksp, _b, _x: _factorise(ksp))
    return ksp


def _factorise(ksp: PETSc.KSP) -> None:
    """Factorise the KSP's matrix if it has changed, with more workspace for as long as MUMPS lacks it."""
    pc, strict = ksp.pc, ksp.getErrorIfNotConverged()
    ksp.setErrorIfNotConverged(False)
    while True:
        if pc.getFailedReason():  # After one failure, PETSc would never call MUMPS again.
            operators = pc.getOperators()
            pc.reset()
            pc.setOperators(*operators)
        with temporary(ksp.getAttr("workspace") or {}, pc.getOptionsPrefix(), override=True):
            pc.setUp()
        if _error_code(pc) not in _SHORT_OF_WORKSPACE:
            break
        tried = pc.getFactorMatrix().getMumpsIcntl(14)
        if not (larger := [margin for margin in _MARGINS if margin > tried]):
            break
        ksp.setAttr("workspace", {"mat_mumps_icntl_14": larger[0]})
    ksp.setErrorIfNotConverged(strict)


def _error_code(pc: PETSc.PC) -> int:
    """Return MUMPS's error in the last factorisation, which is the same on every rank, or 0."""
    return pc.getFactorMatrix().getMumpsInfog(1) if pc.getFailedReason() else 0


def factorisation_failure(ksp: PETSc.KSP) -> str:
    """Return why the KSP's last factorisation failed, or "" if none did. Collective.

    Raises:
        OutOfMemory: If that is the cause, since a shorter step would not help.
    """
    reasons = PETSc.PC.FailedReason
    if uses_mumps(ksp):
        code = _error_code(ksp.pc)
        capped = code in _SHORT_OF_WORKSPACE and ksp.pc.getFactorMatrix().getMumpsIcntl(23) > 0
        memory, singular = capped or code in _OUT_OF_MEMORY, code in _SINGULAR
    else:
        code, all_ranks = 0, ksp.comm.tompi4py().allgather(ksp.pc.getFailedReason())
        memory = reasons.FACTOR_OUTMEMORY in all_ranks
        zero_pivots = {reasons.FACTOR_NUMERIC_ZEROPIVOT, reasons.FACTOR_STRUCT_ZEROPIVOT}
        if not memory and zero_pivots & set(all_ranks):
            # Without pivoting, the zero diagonal of a pressure's block is enough for that.
            return "The factorisation met a zero pivot: the matrix is singular, or needs MUMPS's pivoting."
        singular = False
    if memory:
        raise OutOfMemory
    if singular:
        return (
            "The stiffness matrix is singular: some motion meets no resistance, or some pressure "
            "is not determined."
        )
    return f"MUMPS could not factorise the matrix: its error INFOG(1) is {code}." if code else ""


def negative_pivots(ksp: PETSc.KSP) -> int | None:
    """Return the number of negative pivots in MUMPS's L D Lᵀ factors of the KSP's matrix. Collective.

    By Sylvester's law of inertia, the matrix has as many negative eigenvalues. It is factorised only if
    it has changed. The result is None if it is singular or not finite, or if memory runs out.
    """
    if not math.isfinite(ksp.getOperators()[0].norm(PETSc.NormType.FROBENIUS)):
        return None
    _factorise(ksp)
    return None if ksp.pc.getFailedReason() else ksp.pc.getFactorMatrix().getMumpsInfog(12)


class SymmetricFactorisation:
    """The factors L D Lᵀ of a symmetric matrix, which count its negative eigenvalues. All is collective.

    The user's PETSc options apply under the prefix `inertia_`.
    """

    def __init__(self, comm: MPI.Comm) -> None:
        self._ksp = PETSc.KSP().create(comm)
        self._ksp.setOptionsPrefix("inertia_")
        self._source, self._copy = PETSc.Mat(), PETSc.Mat()

    def factorise(self, A: PETSc.Mat) -> int | None:
        """Factorise an AIJ matrix, and return its `negative_pivots`, or None if PETSc has no MUMPS.

        The same `Mat` with new values keeps its symbolic analysis.
        """
        ksp = self._ksp
        if not HAS_MUMPS:
            return None
        ksp.setOperators(A if A.comm.size == 1 else self._with_diagonal(A))
        with temporary(_INERTIA, ksp.getOptionsPrefix()):
            ksp.setFromOptions()
            return negative_pivots(ksp)

    def _with_diagonal(self, A: PETSc.Mat) -> PETSc.Mat:
        """Return a copy of A that stores every diagonal entry, even the zeros of a pressure's block.

        In parallel, PETSc hands MUMPS each row from its diagonal entry on, and skips a row without one.
        """
        if A is self._source:
            self._copy.zeroEntries()
            self._copy.axpy(1, A, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
            return self._copy
        self._copy.destroy()
        rows = np.arange(*A.getOwnershipRange(), dtype=PETSc.IntType)
        zeros = np.arange(len(rows) + 1, dtype=PETSc.IntType), rows, np.zeros(len(rows))
        self._source, self._copy = A, PETSc.Mat().createAIJ(A.getSizes(), csr=zeros, comm=A.comm)
        self._copy.axpy(1, A, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
        self._copy.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
        self._copy.setOption(PETSc.Mat.Option.NEW_NONZERO_LOCATION_ERR, False)
        return self._copy

    def destroy(self) -> None:
        self._ksp.destroy()
        self._copy.destroy()
