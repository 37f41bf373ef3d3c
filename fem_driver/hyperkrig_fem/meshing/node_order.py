"""Inferring the order in which a file lists the nodes of its second-order cells.

All formats list the corners first, but Exodus, MED and VTK's older Lagrange cells each list the other
nodes in an order of their own. A file's suffix does not tell which, because converters such as
meshio copy the nodes from one format to another unchanged. The nodes' positions do tell.
"""

import dolfinx
import numpy as np

from hyperkrig_fem.meshing.checks import lagrange
from hyperkrig_fem.meshing.shapes import shape_of
from hyperkrig_fem.runtime.arrays import Array, Labels

SECOND_ORDER = ("triangle6", "quad8", "quad9", "tetra10", "hexahedron20", "hexahedron27")
_SAMPLE = 500
"""About this many cells, spread over the mesh, decide the order."""


def permutation_to_vtk(kind: str, cells: Labels, points: Array) -> Labels:
    """Return the one permutation that best puts the nodes of all these cells in VTK's order.

    It minimises the squared distances of the nodes from where they would lie in straight-sided cells.
    Curvature shifts neighbouring nodes alike, which leaves that minimum where it is.
    """
    from scipy.optimize import linear_sum_assignment

    shape, _, corners = shape_of(kind)
    x = points[cells[:: 1 + len(cells) // _SAMPLE]]
    straight = _corner_weights(shape)[corners : cells.shape[1]] @ x[:, :corners]
    distances = np.sum((straight[:, :, None] - x[:, None, corners:]) ** 2, axis=3)
    # Each cell has the same weight, whatever its size.
    distances /= distances.max(axis=(1, 2), keepdims=True) + np.finfo(float).tiny
    others = linear_sum_assignment(distances.sum(axis=0))[1]
    return np.concatenate([np.arange(corners), corners + others])


def _corner_weights(shape: str) -> Array:
    """Return the linear shape functions at a second-order cell's nodes: (nodes, corners), in VTK's order."""
    linear, quadratic = lagrange(shape, 1), lagrange(shape, 2)
    corners, nodes = (
        np.argsort(dolfinx.cpp.io.perm_vtk(dolfinx.mesh.to_type(shape), element.dim))
        for element in (linear, quadratic)
    )
    return np.asarray(linear.tabulate(0, quadratic.points[nodes])[0, :, :, 0][:, corners], float)
