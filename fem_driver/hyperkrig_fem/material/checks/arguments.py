"""The arguments of a `QuadratureMaterial`: checks of them, and the cells that they stand for."""

import numpy as np
from dolfinx.mesh import Mesh
from numpy.typing import ArrayLike
from ufl.core.expr import Expr

import hyperkrig as hk
from hyperkrig_fem.compat.submeshes import count_cells
from hyperkrig_fem.material.kinematics import meshes_in
from hyperkrig_fem.runtime.arrays import Indices
from hyperkrig_fem.runtime.cells import owned_cells


def check(model: object, degree: object, outside: str) -> None:
    """Raise `InputError` for an argument that makes no sense."""
    if not isinstance(model, hk.Material):
        raise hk.InputError(
            f"model is a {type(model).__name__}; open a file with hyperkrig_fem.load."
        )
    if not isinstance(degree, int | np.integer) or degree < 0:
        raise hk.InputError(f"quadrature_degree is {degree!r}; it must be a whole number.")
    if outside not in ("ignore", "warn", "raise"):
        raise hk.InputError(f'outside is {outside!r}; use "ignore", "warn" or "raise".')


def submeshes_in(mesh: Mesh, expressions: list[Expr]) -> list[Mesh]:
    """Return the smaller meshes of the same kind of cell on which the expressions have fields."""
    element = mesh.ufl_domain().ufl_coordinate_element()
    return [
        other
        for other in meshes_in(expressions)
        if other.ufl_domain().ufl_coordinate_element() == element
        and count_cells(other) < count_cells(mesh)
    ]


def owned_among(mesh: Mesh, cells: ArrayLike | None) -> Indices:
    """Return those of `cells` that this rank owns. Ghost cells are dropped, so that none counts twice."""
    owned = owned_cells(mesh)
    if cells is None:
        return owned
    cells = np.asarray(cells)
    present = len(owned) + mesh.topology.index_map(mesh.topology.dim).num_ghosts
    if cells.size and (cells.dtype.kind not in "iu" or cells.min() < 0 or cells.max() >= present):
        raise hk.InputError(
            "cells must be indices of this rank's cells, such as cell_tags.find(1)."
        )
    return owned[np.isin(owned, cells)]
