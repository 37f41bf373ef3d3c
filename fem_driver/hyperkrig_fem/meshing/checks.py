"""Checks for the faults of a mesh on which DOLFINx would abort, or solve another problem."""

from collections.abc import Callable

import basix
import numpy as np
from basix.finite_element import FiniteElement

import hyperkrig as hk
from hyperkrig_fem.meshing.shapes import SIDES, number_node_sets
from hyperkrig_fem.runtime.arrays import Array, Labels, point

type Namer = Callable[[Labels], str]
"""A function that names the cells with these indices, for a message."""

_CHUNK = 20_000
"""The number of cells whose Jacobians are in memory at once."""
_FARTHEST = 1e50
"""No mesh has a larger coordinate in any unit, and products of larger ones could overflow."""


def lagrange(shape: str, order: int) -> FiniteElement:
    """Return the Lagrange element of a cell's geometry."""
    return basix.create_element(
        basix.ElementFamily.P, basix.CellType[shape], order, basix.LagrangeVariant.equispaced
    )


def require_plane(points: Array, dimension: int) -> None:
    """Refuse nodes that are not finite, have too few coordinates, or leave a 2D mesh's x–y plane."""
    if not np.isfinite(points).all():
        raise hk.InputError("a node has a coordinate that is NaN or infinite.")
    if (largest := np.abs(points).max(initial=0)) > _FARTHEST:
        raise hk.InputError(f"a node has a coordinate of {largest:.3g}, so the file is damaged.")
    if points.shape[1] < dimension:
        raise hk.InputError(f"its nodes have {points.shape[1]} coordinates, not {dimension}.")
    if len(points) and np.ptp(points[:, dimension:], 0).sum() > 1e-9 * np.ptp(points, 0).max():
        raise hk.InputError("a plane mesh must lie in the x–y plane.")


def orientations(element: FiniteElement, cells: Labels, points: Array, name: Namer) -> Array:
    """Return the sign of each cell's Jacobian determinant. Flat and tangled cells are refused.

    The determinant is sampled on a lattice. A cell is tangled if it takes both signs.
    """
    dim = points.shape[1]
    samples = basix.create_lattice(
        element.cell_type, 2 * element.degree - 1, basix.LatticeType.equispaced, True
    )
    gradients = element.tabulate(1, samples[: 1 if element.dim == dim + 1 else None])[1:, :, :, 0]
    low, high, size = np.empty((3, len(cells)))
    for start in range(0, len(cells), _CHUNK):
        rows = slice(start, start + _CHUNK)
        x = points[cells[rows]] - points[cells[rows, :1]]
        J = np.linalg.det(np.einsum("cni,jqn->cqij", x, gradients, optimize=True))
        low[rows], high[rows], size[rows] = J.min(1), J.max(1), np.abs(x).max(axis=(1, 2))
    largest = np.maximum(high, -low)
    collapsed = (np.diff(np.sort(cells, axis=1), axis=1) == 0).any(axis=1)
    if len(flat := np.flatnonzero(collapsed | (largest <= 1e-13 * size**dim))):
        raise hk.InputError(
            f"degenerate, with no {'volume' if dim == 3 else 'area'} or with a node used twice: "
            f"{name(flat)}. Mesh it again there."
        )
    # The Jacobian of a quarter-point cell is zero at a corner, give or take the file's rounding.
    if len(tangled := np.flatnonzero(np.minimum(high, -low) > 1e-3 * largest)):
        raise hk.InputError(
            f"tangled, and so partly inverted: {name(tangled)}. "
            "Check the order of the nodes, or mesh it again there."
        )
    return np.sign(high + low)


def require_neighbours(shape: str, cells: Labels, signs: Array, name: Namer) -> None:
    """Refuse a face that has more than two cells, or two on the same side. The cells are in VTK's order.

    Cells on opposite sides go round their shared face in opposite directions, once corrected by
    their orientations `signs`.
    """
    local = np.array(SIDES[shape][1])
    sides = cells[:, local].reshape(-1, local.shape[1])
    numbers, _ = number_node_sets(sides)
    if len(crowded := np.flatnonzero(np.bincount(numbers) > 2)):
        raise hk.InputError(
            f"{name(np.flatnonzero(numbers == crowded[0]) // len(local))} share one face, so they "
            "overlap. Mesh it again there."
        )
    rows, least = np.arange(len(sides)), sides.argmin(axis=1)
    forward = sides[rows, (least + 1) % local.shape[1]] < sides[rows, least - 1]
    turns = np.where(least == 0 if local.shape[1] == 2 else forward, 1, -1)
    folded = np.abs(np.bincount(numbers, turns * np.repeat(signs, len(local)))) > 1
    if folded.any():
        cells_at_folds = np.flatnonzero(folded[numbers]) // len(local)
        culprits, faces = np.unique(cells_at_folds, return_counts=True)
        raise hk.InputError(
            f"a cell is inverted: {name(culprits[np.argsort(-faces, kind='stable')])} fold over "
            "each other. Move the misplaced node, or mesh it again there."
        )


def require_shared_nodes(element: FiniteElement, cells: Labels, name: Namer) -> None:
    """Refuse an edge or face whose cells disagree on its middle node, or a node that has two roles."""
    roles = np.zeros(cells.max() + 1, dtype=np.int64)
    topology = basix.topology(element.cell_type)
    for corners, interior_dofs in zip(topology, element.entity_dofs, strict=True):
        if not interior_dofs[0]:
            continue
        nodes = cells[:, np.ravel(interior_dofs)].ravel()
        numbers, first = number_node_sets(cells[:, corners].reshape(len(nodes), -1))
        if len(mismatched := np.flatnonzero(nodes != nodes[first[numbers]])):
            pair = np.array([first[numbers[mismatched[0]]], mismatched[0]]) // len(interior_dofs)
            raise hk.InputError(
                f"{name(pair)} share corners, but not the mid-side node between them. "
                "Merge the coincident nodes."
            )
        roles += np.bincount(nodes[first], minlength=len(roles))
    if (roles > 1).any():
        node = (roles > 1).argmax()
        raise hk.InputError(
            f"a mid-side node is also a corner, or the middle of another edge, in "
            f"{name(np.flatnonzero((cells == node).any(axis=1)))}. Make the cells meet face to face."
        )


def coincident_nodes(boundary: Array) -> list[str]:
    """Return a note if boundary vertices coincide, as at a crack or between parts that were not merged."""
    from scipy.spatial import KDTree

    reach = 1e-7 * np.ptp(boundary, axis=0).max()
    gaps = KDTree(boundary).query(boundary, k=2, distance_upper_bound=reach)[0][:, 1]
    twins = boundary[np.isfinite(gaps)]
    if not len(twins):
        return []
    return [
        f"{len(twins)} nodes lie on other nodes, as at {point(twins[0])}. The cells are not joined "
        "there: merge the nodes if they should be."
    ]
