"""Homogenisation of a unit cell: the oracle that ships with hyperkrig."""

import os
from collections.abc import Mapping
from pathlib import Path

from mpi4py import MPI
from petsc4py import PETSc

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem import petsc
from numpy.typing import ArrayLike

import hyperkrig as hk
from hyperkrig_fem.case.schema import MeshSource
from hyperkrig_fem.material.mesh_material import MeshMaterial
from hyperkrig_fem.material.points import QuadraturePoints
from hyperkrig_fem.meshing.read import read_mesh
from hyperkrig_fem.runtime.arrays import Array, Labels, Mask
from hyperkrig_fem.runtime.errors import Inadmissible, SolveError

_TOLERANCE = 1e-6


class UnitCell:
    """A function from F to the mean P of a box-shaped cell, for `hyperkrig.Oracle`.

    The displacement is (F − I) X and a fluctuation. That is periodic if the meshes of opposite faces
    match, and otherwise zero on the faces. Each rank solves cells by itself.

    Args:
        mesh: A 3D mesh file, of any kind that a case takes. Holes count as part of the volume.
        phases: The material of each group of cells.
        degree: Of the elements. By default, that of the mesh.

    Attributes:
        periodic: Which of the two conditions holds.
    """

    def __init__(
        self,
        mesh: str | os.PathLike[str],
        phases: Mapping[str, hk.Material] | Mapping[int, hk.Material],
        *,
        degree: int | None = None,
    ) -> None:
        tagged = read_mesh(
            MPI.COMM_SELF, MeshSource(f"{mesh}:", Path(mesh), [], None, False, "none", {}), 3
        )
        order = tagged.mesh.geometry.cmaps[0].degree
        if (degree := degree or order) not in range(order, 3):
            raise hk.InputError(
                f"degree is {degree!r}; it must be 1 or 2, and no lower than the mesh's."
            )
        cells = [tagged.cells(group, f"{mesh}: a phase") for group in phases]
        if not np.array_equal(np.sort(np.concatenate([[], *cells])), tagged.cells(None, "")):
            raise hk.InputError(f"{mesh}: the phases must give each cell exactly one material.")
        if any(material.incompressible for material in phases.values()):
            raise hk.InputError(f"{mesh}: each phase needs a finite bulk modulus.")
        V = fem.functionspace(tagged.mesh, ("Lagrange", degree, (3,)))
        self._u, self._X = fem.Function(V), V.tabulate_dof_coordinates()
        self._volume = np.ptp(tagged.bounds, axis=0).prod()
        F = ufl.Identity(3) + ufl.grad(self._u)
        self._materials = [
            MeshMaterial(
                QuadraturePoints(
                    m, F, tagged.mesh, 2 * degree, np.unique(c).astype(np.int32), None, False, False
                )
            )
            for m, c in zip(phases.values(), cells, strict=True)
        ]
        work = (
            sum(ufl.inner(m.P, ufl.grad(ufl.TestFunction(V))) for m in self._materials)
            * self._materials[0].dx
        )
        self._residual, self._jacobian = fem.form([work, ufl.derivative(work, self._u)])
        self._K = petsc.create_matrix(self._jacobian)
        # Faces match if their edges do too, which the nodes of a quadratic space show.
        nodes = fem.functionspace(tagged.mesh, ("Lagrange", 2)).tabulate_dof_coordinates()
        self.periodic = _partners(nodes, tagged.bounds) is not None
        self._spread = _fluctuations(self._X, tagged.bounds, self.periodic)
        self._ksp = PETSc.KSP().create(MPI.COMM_SELF)
        self._ksp.setType("preonly")
        self._ksp.pc.setType("lu")
        self._ksp.pc.setFactorSolverType("mumps")

    def __call__(self, F: ArrayLike) -> Array:
        """The mean first Piola–Kirchhoff stress. The load is cut back as often as need be."""
        gradient = hk.Data(F=F, S=np.zeros((3, 3))).F[0] - np.eye(3)
        u = self._u.x.array
        converged, done, step = 0 * u, 0.0, 1.0
        while done < 1:
            step = min(step, 1 - done)
            u[:] = converged + step * (self._X @ gradient.T).ravel()
            forces = self._equilibrate()
            if forces is not None:
                converged, done, P = (
                    u.copy(),
                    done + step,
                    forces.reshape(-1, 3).T @ self._X / self._volume,
                )
            elif (step := step / 2) < 2**-7:
                raise SolveError(f"The unit cell found no equilibrium past {done:.0%} of this F.")
        return P

    def _equilibrate(self) -> Array | None:
        """Newton's method on the fluctuation. Returns the nodal forces, or nothing if it fails."""
        spread, u = self._spread, self._u.x.petsc_vec
        residual, step = spread.createVecRight(), spread.createVecRight()
        for _ in range(15):
            try:
                for material in self._materials:
                    material.update()
            except Inadmissible:
                return None
            forces = fem.assemble_vector(self._residual)
            spread.multTranspose(forces.petsc_vec, residual)
            # The second test is for states so near rest that the forces are all rounding.
            if residual.norm() <= 1e-11 * np.linalg.norm(
                forces.array
            ) or 0 < step.norm() < 1e-13 * np.ptp(self._X):
                return forces.array.copy()
            self._K.zeroEntries()
            petsc.assemble_matrix(self._K, self._jacobian).assemble()
            self._ksp.setOperators(self._K.ptap(spread))
            self._ksp.solve(-residual, step)
            spread.multAdd(step, u, u)
        return None


def _on_sides(X: Array, bounds: Array) -> Mask:
    """Whether each node lies on the low and on the high face of each axis, (2, nodes, 3)."""
    return np.abs(X - bounds[:, None]) < _TOLERANCE * np.ptp(bounds, axis=0).max()


def _partners(X: Array, bounds: Array) -> Labels | None:
    """Each node's image on the low faces, or None if the faces do not match."""
    from scipy.spatial import KDTree

    low, high = _on_sides(X, bounds)
    gaps, partner = KDTree(X).query(np.where(high, bounds[0], X))
    close = gaps.max() < 2 * _TOLERANCE * np.ptp(bounds, axis=0).max()
    return partner if close and (low.sum(axis=0) == high.sum(axis=0)).all() else None


def _fluctuations(X: Array, bounds: Array, periodic: bool) -> PETSc.Mat:
    """The matrix from the free fluctuations to all the unknowns."""
    from scipy import sparse

    partner = _partners(X, bounds) if periodic else None
    if partner is not None:
        free = partner != partner[0]  # One node is held, or the cell could drift.
    else:
        partner, free = np.arange(len(X)), ~_on_sides(X, bounds).any(axis=(0, 2))
    leaders, column = np.unique(partner[free], return_inverse=True)
    nodal = sparse.coo_array(
        (np.ones(len(column)), (np.flatnonzero(free), column)), (len(X), len(leaders))
    )
    T = sparse.kron(nodal, sparse.eye_array(3), format="csr")
    csr = T.indptr.astype(PETSc.IntType), T.indices.astype(PETSc.IntType), T.data
    return PETSc.Mat().createAIJ(T.shape, csr=csr, comm=MPI.COMM_SELF)
