"""The public `use_multigrid`, which fits the solver of `iterative.py` to a script's problem."""

from functools import partial

from petsc4py import PETSc

import numpy as np
from dolfinx import fem
from dolfinx.fem.petsc import NonlinearProblem

import hyperkrig as hk
from hyperkrig_fem.runtime.arrays import Labels
from hyperkrig_fem.runtime.collective import warn
from hyperkrig_fem.solvers.iterative import IterativeSolver
from hyperkrig_fem.solvers.multigrid import in_blocks


def use_multigrid(problem: NonlinearProblem) -> None:
    """Give a problem the iterative solver of `hyperkrig-solve`, in place of its own KSP. Collective.

    The unknowns must be a Lagrange displacement of degree 1 or 2, and any number of scalar pressures,
    in a mixed space or in blocks. Any material will do, plain UFL included. If the solver stalls it
    warns, and MUMPS takes over if that fits in memory.
    """
    if not isinstance(problem, NonlinearProblem):
        raise hk.InputError(
            f"use_multigrid takes a NonlinearProblem, not a {type(problem).__name__}."
        )
    blocks, snes = _BlockSplitter(problem), problem.solver
    say = partial(warn, blocks.u.function_space.mesh.comm, category=RuntimeWarning)
    prefix = f"{snes.getOptionsPrefix()}multigrid_"  # The problem's own options must not apply.
    solver = IterativeSolver(blocks.u, blocks.pressures, False, say, prefix, blocks)
    snes.setKSP(solver.as_ksp())
    first_norm = 0.0

    def set_forcing_term(snes: PETSc.SNES, iteration: int, norm: float) -> None:
        nonlocal first_norm
        first_norm = first_norm if iteration else norm
        solver.set_forcing_term(iteration, norm, max(snes.atol, snes.rtol * first_norm))

    snes.setMonitor(set_forcing_term)


class _BlockSplitter:
    """Converts a problem's matrix to what `IterativeSolver` needs: see its argument `blocks`.

    Attributes:
        u: A copy of the displacement, in a space of its own. Each conversion brings it up to date.
        pressures: The space of each pressure.
    """

    def __init__(self, problem: NonlinearProblem) -> None:
        listed = isinstance(problem.u, list | tuple)
        # For each field: its space, its function, its unknowns in that, and the function's first row.
        fields: list[tuple[fem.FunctionSpace, fem.Function, Labels, int]] = []
        start = problem.x.getOwnershipRange()[0]
        for function in problem.u if listed else [problem.u]:
            W = function.function_space
            parts = [(W, np.arange(len(function.x.array)))]
            if W.ufl_element().is_mixed:
                parts = [W.sub(i).collapse() for i in range(W.num_sub_spaces)]
            fields += [(V, function, np.ravel(dofs), start) for V, dofs in parts]
            start += W.dofmap.index_map.size_local * W.dofmap.index_map_bs
        self._order = sorted(range(len(fields)), key=lambda i: not fields[i][0].value_shape)
        fields = [fields[i] for i in self._order]  # The displacement comes first.
        (V, self._source, self._dofs, _), *others = fields
        element, d = V.ufl_element(), V.mesh.geometry.dim
        fits = V.value_shape == (d,) == (V.dofmap.bs,) and not element.discontinuous
        if not fits or element.degree > 2 or any(Q.value_shape for Q, *_ in others):
            raise hk.InputError(
                "use_multigrid needs one Lagrange displacement of degree 1 or 2, and beside it only "
                f"scalar pressures. These unknowns have the shapes {[f[0].value_shape for f in fields]}, "
                f"and the first is of degree {element.degree}."
            )
        self.u, self.pressures = fem.Function(V), [Q for Q, *_ in others]
        self._sets = []
        for space, _, dofs, first in fields:
            size = space.dofmap.index_map_bs
            owned = first + dofs[: space.dofmap.index_map.size_local * size]
            self._sets.append(PETSc.IS().createGeneral(owned.astype(PETSc.IntType), V.mesh.comm))
            self._sets[-1].setBlockSize(size)
        self._parts: dict[tuple[int, int], PETSc.Mat] = {}
        self._K, self._whole = PETSc.Mat(), PETSc.Mat()

    def __call__(self, A: PETSc.Mat) -> PETSc.Mat:
        """Return A as a block (BAIJ) matrix, or with pressures as a nest whose first block is one."""
        self.u.x.array[:] = self._source.x.array[self._dofs]
        count = len(self._sets)
        if count == 1:
            return in_blocks(A, self._K)
        for i, j in np.ndindex(count, count):
            if A.getType() == "nest":
                self._parts[i, j] = A.getNestSubMatrix(self._order[i], self._order[j])
            else:
                previous = self._parts.get((i, j))
                self._parts[i, j] = A.createSubMatrix(self._sets[i], self._sets[j], previous)
        parts = self._parts | {(0, 0): in_blocks(self._parts[0, 0], self._K)}
        if not self._whole:
            rows = [[parts[i, j] or None for j in range(count)] for i in range(count)]
            self._whole.createNest(rows, self._sets, self._sets, A.comm)
        return self._whole
