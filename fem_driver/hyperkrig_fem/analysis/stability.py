"""Whether a converged state is stable: the negative eigenvalues of the tangent, and their modes.

By Sylvester's law of inertia, an LDLᵀ factorisation has a negative pivot for each negative eigenvalue.
Each pressure unknown accounts for one of those, and any further one is an unstable mode. Nodes in
contact count as held on their obstacles.

A round body can roll between frictionless obstacles at no cost. Contact at nodes gives that neutral mode
a small stiffness of either sign, which comes from the mesh alone. So rolling does not count.
"""

from functools import cached_property

from mpi4py import MPI
from petsc4py import PETSc

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem import petsc

from hyperkrig_fem.analysis.equations import Equations
from hyperkrig_fem.analysis.linear_solver import LinearSolver
from hyperkrig_fem.material import fields
from hyperkrig_fem.material.moduli import shear_modulus
from hyperkrig_fem.runtime.arrays import Array
from hyperkrig_fem.runtime.collective import together
from hyperkrig_fem.solvers.direct import SymmetricFactorisation

_STIFFEST = 1e7
"""The test takes no bulk modulus to be above this many shear moduli. That gives a definite sign to the
pivot of a pressure that no displacement feels, such as the checkerboard of constant pressures."""
_STIFFENED = 3.0
"""A von Mises stress beyond this many shear moduli at rest has outgrown the elements' augmentation."""
_ARNOLDI_STEPS = 40


class StabilityTest:
    """Tests the tangent that Newton's method last solved with. Every method is collective.

    Attributes:
        has_false_modes: Whether some state had a negative mode that was only the mixed elements'.
    """

    def __init__(self, equations: Equations, linear: LinearSolver) -> None:
        self._equations, self._structure, self._linear = equations, equations.structure, linear
        self._matrix, self._factors = PETSc.Mat(), SymmetricFactorisation(self._structure.comm)
        self.has_false_modes = False

    def unstable_modes(self) -> int | None:
        """Count the unstable modes. Return None if that takes a factorisation which cannot be had."""
        if self._linear.kind != "direct":
            return None
        count = self._count()
        if count and self._stiffen_volume():
            count = self._count()
            self.has_false_modes |= count == 0
        return count

    def mode(self) -> Array | None:
        """Return the unstable mode that is nearest to being neutral, with a largest displacement of 1."""
        modes = (mode for mode in self._negative_modes() if not self._is_rolling(mode))
        return next(map(self._normalised, modes), None)

    def destroy(self) -> None:
        self._factors.destroy()
        self._matrix.destroy()
        if "_least_compliance" in vars(self):
            self._least_compliance.destroy()

    def _count(self) -> int | None:
        linear, unknowns = self._linear, self._structure.unknowns
        if linear.has_inertia:
            pivots = linear.negative_pivots()
        else:
            pivots = self._factors.factorise(self._symmetric_part(linear.operators[0]))
        if pivots is None:
            return None
        pressures = unknowns.count - unknowns.V.dofmap.index_map.size_global * unknowns.dimension
        count = max(pivots - pressures, 0)
        if not count or (self._structure.symmetric and not self._structure.contact):
            return count
        rolling = [self._is_rolling(mode) for mode in self._negative_modes()]
        # A definite symmetric part proves stability, but an indefinite one does not disprove it.
        return max((count if self._structure.symmetric else len(rolling)) - sum(rolling), 0)

    def _symmetric_part(self, tangent: PETSc.Mat) -> PETSc.Mat:
        """Return a multiple of the tangent's symmetric part, with `_least_compliance` added."""
        if not self._matrix:
            self._matrix = tangent.duplicate()
            self._matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
            self._matrix.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
        tangent.copy(self._matrix, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        if not self._structure.symmetric:
            transpose = tangent.transpose(PETSc.Mat())
            self._matrix.axpy(1, transpose, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
            transpose.destroy()
        self._matrix.setDiagonal(self._least_compliance, PETSc.InsertMode.ADD_VALUES)
        return self._matrix

    def _normalised(self, mode: Array) -> Array:
        return mode / self._structure.unknowns.largest_motion(mode)[0]

    def _is_rolling(self, mode: Array) -> bool:
        structure = self._structure
        change = 1e-6 * structure.tagged.size * self._normalised(mode)
        x = self._equations.state.x
        return bool(structure.contact) and structure.contact.surface.is_rolling(x, change)

    @cached_property
    def _least_compliance(self) -> PETSc.Vec:
        """The diagonal that makes no bulk modulus exceed `_STIFFEST`."""
        diagonal = self._matrix.createVecLeft()
        for region in self._structure.regions:
            if constraint := region.constraint:
                mass = petsc.assemble_matrix(constraint.mass)
                mass.assemble()
                stiffest = _STIFFEST * max(shear_modulus(region.material.model), 1e-300)
                diagonal.array[constraint.part] = -mass.getDiagonal().array / stiffest
                mass.destroy()
        return diagonal

    def _negative_modes(self) -> list[Array]:
        """Return the eigenvectors whose eigenvalues are real and negative, those nearest zero first.

        Arnoldi's method on the inverse of the tangent finds the eigenvalues near zero.
        """
        unknowns, comm = self._structure.unknowns, self._structure.comm
        basis, H = (
            np.zeros((_ARNOLDI_STEPS + 1, unknowns.size)),
            np.zeros((_ARNOLDI_STEPS + 1,) * 2),
        )
        motion = unknowns.parts[0]
        basis[0, motion] = np.random.default_rng(comm.rank).normal(size=motion.stop)
        basis[0] /= np.sqrt(unknowns.dot(self._equations.within_supports(basis[0]), basis[0])) or 1
        for k in range(1, _ARNOLDI_STEPS + 1):
            basis[k, motion] = self._linear.solve(basis[k - 1], counted=False)[motion]
            for _ in range(2):  # Gram–Schmidt needs a second pass to be exact.
                overlaps = comm.allreduce(basis[:k] @ basis[k])
                basis[k] -= overlaps @ basis[:k]
                H[:k, k - 1] += overlaps
            H[k, k - 1] = np.sqrt(unknowns.dot(basis[k], basis[k]))
            if not H[k, k - 1] > 1e-13 * np.abs(H[:k, k - 1]).max():
                break
            basis[k] /= H[k, k - 1]
        if not np.isfinite(H).all():
            return []
        inverses, vectors = comm.bcast(np.linalg.eig(H[:k, :k]))
        converged = np.abs(H[k, k - 1] * vectors[-1]) < 1e-3 * np.abs(inverses)
        negative = converged & (np.abs(inverses.imag) < -1e-6 * inverses.real)
        return [vectors[:, i].real @ basis[:k] for i in np.argsort(inverses.real) if negative[i]]

    def _stiffen_volume(self) -> bool:
        """Give the tangent the augmentation that a stiffened material needs. Return whether any does.

        The elements' own follows the shear modulus at rest, which a tissue soon outgrows. Modes that
        vanish with more of it are changes of volume that the pressure cannot see, and not buckling.
        """
        structure, (extra, cells) = self._structure, self._extra_augmentation
        with together(structure.comm):
            for region in structure.regions:
                if region.constraint:
                    enough = _STIFFENED * shear_modulus(region.material.model)
                    excess = fields.FIELDS["von_mises"](region.points) - enough
                    extra.x.array[cells[region.points.cells]] = excess.clip(0)
        if not structure.comm.allreduce(bool(extra.x.array.any()), MPI.LOR):
            return False
        self._equations.tangent.assemble_forms(further=self._extra_forms)
        self._equations.tangent.complete()
        self._linear.prepare()
        return True

    @cached_property
    def _extra_augmentation(self) -> tuple[fem.Function, Array]:
        """A function that is constant in each cell, and the place of each cell's value in it."""
        space = fem.functionspace(self._structure.unknowns.mesh, ("DG", 0))
        return fem.Function(space), space.dofmap.list[:, 0]

    @cached_property
    def _extra_forms(self) -> list[fem.Form]:
        unknowns, forms = self._structure.unknowns, []
        for constraint in self._structure.constraints:
            test, trial = map(
                constraint.defect_variation, (unknowns.v, ufl.TrialFunction(unknowns.V))
            )
            forms.append(
                self._extra_augmentation[0] * test * trial * unknowns.weight * constraint.dx
            )
        return fem.form(forms)
