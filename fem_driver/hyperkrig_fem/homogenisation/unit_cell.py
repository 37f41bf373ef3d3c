"""Computational homogenisation of a unit cell: the oracle that comes with hyperkrig."""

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
from hyperkrig_fem.solvers.direct import direct_solver, factorisation_failure

_TOLERANCE = 1e-6
"""The distance within which a node lies on a face, relative to the cell's longest edge."""


class UnitCell:
    """A function from F to the mean P of a box-shaped unit cell, for `hyperkrig.Oracle`.

    The displacement is (F − I) X plus a fluctuation. The fluctuation is periodic if the meshes of
    opposite faces match, and otherwise zero on the faces. Each rank solves by itself, without MPI.

    Args:
        mesh: A 3D mesh file, of any kind that a case takes. Holes count as part of the volume.
        phases: The material of each group of cells.
        degree: The degree of the elements. By default, that of the mesh.

    Attributes:
        periodic: Whether the boundary conditions are periodic. Otherwise they are affine.
    """

    def __init__(
        self,
        mesh: str | os.PathLike[str],
        phases: Mapping[str, hk.Material] | Mapping[int, hk.Material],
        *,
        degree: int | None = None,
    ) -> None:
        for group, material in phases.items():
            if material.has_memory:
                raise hk.InputError(
                    f"{mesh}: the phase {group!r} has memory, but a UnitCell gives the stress of F "
                    "alone. For the long-term response, use model.relaxed()."
                )
        source = MeshSource(f"{mesh}:", Path(mesh), [], None, False, "none", {})
        tagged = read_mesh(MPI.COMM_SELF, source, 3)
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
        self._materials = []
        for model, group in zip(phases.values(), cells, strict=True):
            own = np.unique(group).astype(np.int32)
            points = QuadraturePoints(model, F, tagged.mesh, 2 * degree, own, None, False, False)
            self._materials.append(MeshMaterial(points))
        grad_v, dx = ufl.grad(ufl.TestFunction(V)), self._materials[0].dx
        work = sum(ufl.inner(material.P, grad_v) for material in self._materials) * dx
        self._residual, self._jacobian = fem.form([work, ufl.derivative(work, self._u)])
        self._K = petsc.create_matrix(self._jacobian)
        # Faces match if their edges do too, which the nodes of a quadratic space show.
        nodes = fem.functionspace(tagged.mesh, ("Lagrange", 2)).tabulate_dof_coordinates()
        self.periodic = _periodic_images(nodes, tagged.bounds) is not None
        self._constraint = _constraint_matrix(self._X, tagged.bounds, self.periodic)
        self._ksp = direct_solver(MPI.COMM_SELF, "unit_cell_")

    def __call__(self, F: ArrayLike) -> Array:
        """Return the mean first Piola–Kirchhoff stress at F.

        F is applied in one step, which is halved whenever Newton fails. Below 1/128 of the whole, this
        raises `SolveError`.
        """
        gradient = hk.Data(F=F, S=np.zeros((3, 3))).F[0] - np.eye(3)
        u = self._u.x.array
        converged, done, step = 0 * u, 0.0, 1.0
        while done < 1:
            step = min(step, 1 - done)
            u[:] = converged + step * (self._X @ gradient.T).ravel()
            forces = self._equilibrate()
            if forces is not None:
                converged, done = u.copy(), done + step
                P = forces.reshape(-1, 3).T @ self._X / self._volume  # Σ f ⊗ X / V
            elif (step := step / 2) < 2**-7:
                message = f"The unit cell found no equilibrium past {done:.0%} of this F."
                raise SolveError(f"{message} {factorisation_failure(self._ksp)}".strip())
        return P

    def _equilibrate(self) -> Array | None:
        """Solve for the fluctuation by Newton's method. Return the nodal forces, or None if it fails."""
        T, u = self._constraint, self._u.x.petsc_vec
        residual, step = T.createVecRight(), T.createVecRight()
        for _ in range(15):
            try:
                for material in self._materials:
                    material.update()
            except Inadmissible:
                return None
            forces = fem.assemble_vector(self._residual)
            T.multTranspose(forces.petsc_vec, residual)
            balanced = residual.norm() <= 1e-11 * np.linalg.norm(forces.array)
            # Near rest the forces are only rounding, so a negligible step counts too.
            if balanced or 0 < step.norm() < 1e-13 * np.ptp(self._X):
                return forces.array.copy()
            self._K.zeroEntries()
            petsc.assemble_matrix(self._K, self._jacobian).assemble()
            self._ksp.setOperators(self._K.ptap(T))
            self._ksp.solve(-residual, step)
            if factorisation_failure(self._ksp):
                return None
            T.multAdd(step, u, u)
        return None


def _on_faces(X: Array, bounds: Array) -> Mask:
    """Return whether each node lies on the low and on the high face of each axis, (2, nodes, 3)."""
    return np.abs(X - bounds[:, None]) < _TOLERANCE * np.ptp(bounds, axis=0).max()


def _periodic_images(X: Array, bounds: Array) -> Labels | None:
    """Return each node's periodic image, or None if opposite faces do not match.

    The image is the node with each coordinate on a high face moved to the low one: inside, itself.
    """
    from scipy.spatial import KDTree

    low, high = _on_faces(X, bounds)
    gaps, image = KDTree(X).query(np.where(high, bounds[0], X))
    close = gaps.max() < 2 * _TOLERANCE * np.ptp(bounds, axis=0).max()
    return image if close and (low.sum(axis=0) == high.sum(axis=0)).all() else None


def _constraint_matrix(X: Array, bounds: Array, periodic: bool) -> PETSc.Mat:
    """Return the matrix T that maps the independent fluctuations to all unknowns."""
    from scipy import sparse

    image = _periodic_images(X, bounds) if periodic else None
    if image is not None:
        free = image != image[0]  # One node is fixed, or the cell could drift.
    else:
        image, free = np.arange(len(X)), ~_on_faces(X, bounds).any(axis=(0, 2))
    independent, column = np.unique(image[free], return_inverse=True)
    entries = np.ones(len(column)), (np.flatnonzero(free), column)
    nodal = sparse.coo_array(entries, (len(X), len(independent)))
    T = sparse.kron(nodal, sparse.eye_array(3), format="csr")
    csr = T.indptr.astype(PETSc.IntType), T.indices.astype(PETSc.IntType), T.data
    return PETSc.Mat().createAIJ(T.shape, csr=csr, comm=MPI.COMM_SELF)
