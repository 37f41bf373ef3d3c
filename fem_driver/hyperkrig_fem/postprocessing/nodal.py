"""Stress, strain and pressure at the nodes."""

import basix
import numpy as np
from dolfinx import fem

from hyperkrig_fem.material import fields
from hyperkrig_fem.material.points import QuadraturePoints
from hyperkrig_fem.runtime.arrays import Array, Mask
from hyperkrig_fem.runtime.collective import together
from hyperkrig_fem.runtime.vectors import summed

_ROUNDING = 1e-12
"""A variance below this share of the square of its tensor is rounding, or the solver's tolerance."""


class NodalFields:
    """Recovers fields at this rank's nodes and ghosts. Every method is collective."""

    def __init__(self, V: fem.FunctionSpace, materials: list[QuadraturePoints]) -> None:
        self._V, self._materials = V, materials
        self._count = V.dofmap.index_map.size_local + V.dofmap.index_map.num_ghosts
        self._to_nodes = _extrapolation(V.element.basix_element, materials[0].reference)

    def fields(self, complete: bool) -> tuple[dict[str, Array], dict[str, Array]]:
        """Return the fields by name, and the scatter of the equivalent stress and of the stretch.

        Where materials meet, a node shows the more stressed one. The scatter is the standard deviation,
        over the cells at a node, of the tensor that the field comes from. The strain and the
        pressure are only among the `complete` fields.
        """
        count = self._count
        stress, F = np.zeros((2, count, 3, 3))
        mises, stretch = np.full((2, count), -np.inf)
        scatter = {name: np.zeros(count) for name in ("equivalent_stress", "stretch")}
        for points in self._materials:
            nodes, own_stress, own_F, own_scatter = self._averaged(points)
            own_mises = fields.equivalent_stress(own_stress)
            higher = own_mises > mises[nodes]
            at = np.flatnonzero(nodes)[higher]
            stress[at], F[at], mises[at] = own_stress[higher], own_F[higher], own_mises[higher]
            largest = np.sqrt(np.linalg.eigvalsh(own_F @ own_F.mT)[:, -1])
            scatter["equivalent_stress"][at] = own_scatter[higher, 0]
            higher = largest > stretch[nodes]
            at = np.flatnonzero(nodes)[higher]
            stretch[at], scatter["stretch"][at] = largest[higher], own_scatter[higher, 1]
        found = {"stress": stress, "equivalent_stress": mises, "stretch": stretch}
        if complete:
            squares, axes = np.linalg.eigh(F @ F.mT)
            found["strain"] = axes * np.log(squares.clip(1e-300))[:, None] / 2 @ axes.mT
            found["pressure"] = -np.einsum("nii->n", stress) / 3
        return found, scatter

    def _averaged(self, points: QuadraturePoints) -> tuple[Mask, Array, Array, Array]:
        """Return a material's nodes, its cells' mean Cauchy stress and F at each, and their scatter."""
        V = self._V
        sums = np.zeros((self._count, 21))
        with together(V.mesh.comm):
            for part in points.batches():
                tensors = np.concatenate(fields.cauchy_and_F(points, part), 2)
                values = self._to_nodes @ tensors.reshape(*tensors.shape[:2], 18)
                nodes = V.dofmap.list[points.cells[part]].ravel()
                for column, squares in enumerate(_squares(values.reshape(-1, 2, 3, 3)), start=19):
                    np.add.at(sums[:, column], nodes, squares)
                # Flat indices take NumPy's fast path.
                np.add.at(
                    sums.ravel(),
                    (21 * nodes[:, None].astype(np.int64) + np.arange(1, 19)).ravel(),
                    values.ravel(),
                )
        sums[:, 0] = np.bincount(V.dofmap.list[points.cells].ravel(), minlength=len(sums))
        sums = summed(V, sums)
        nodes = sums[:, 0] > 0
        means = sums[nodes, 1:] / sums[nodes, :1]
        tensors = means[:, :18].reshape(-1, 2, 3, 3)
        variances = means[:, 18:] - np.transpose(_squares(tensors))
        variances -= _ROUNDING * ((tensors - [0 * np.eye(3), np.eye(3)]) ** 2).sum(axis=(2, 3))
        return nodes, tensors[:, 0], tensors[:, 1], np.sqrt(variances.clip(0))


def _squares(tensors: Array) -> tuple[Array, Array]:
    """Return the squares of the von Mises stress and of |F − I|, from pairs (n, 2, 3, 3) of σ and F."""
    stress, gradient = (
        tensors[:, 0].reshape(-1, 9),
        tensors[:, 1].reshape(-1, 9) - np.eye(3).ravel(),
    )
    trace = stress[:, 0] + stress[:, 4] + stress[:, 8]
    return 1.5 * np.vecdot(stress, stress) - trace**2 / 2, np.vecdot(gradient, gradient)


def _extrapolation(element: basix.finite_element.FiniteElement, points: Array) -> Array:
    """Return the matrix from a cell's points to its nodes, by the richest polynomial that they fix."""
    for degree in range(element.degree, -1, -1):
        at_points, at_nodes = (
            basix.tabulate_polynomials(
                basix.PolynomialType.legendre, element.cell_type, degree, x
            ).T
            for x in (points, element.points)
        )
        if np.linalg.matrix_rank(at_points, 1e-6) == at_points.shape[1]:
            break
    return at_nodes @ np.linalg.pinv(at_points)
