"""What a script's F or C is like, found by evaluating it at a random state near the current one.

What holds at a random state holds at all. Every function here is collective.
"""

from mpi4py import MPI

import basix
import numpy as np
import ufl
from dolfinx.mesh import Mesh
from ufl.algorithms import extract_coefficients
from ufl.core.expr import Expr

from hyperkrig_fem.material.kinematics import compile_at
from hyperkrig_fem.runtime.arrays import Array, Indices


def is_isochoric(F: Expr, mesh: Mesh, cells: Indices) -> bool:
    """Return whether det F = 1 at every state, as it is for J^(−1/3) (I + grad u)."""
    if not extract_coefficients(F):
        return False
    return _vanishes(np.linalg.det(_at_random_states(F, mesh, cells)) - 1, mesh)


def is_symmetric(C: Expr, mesh: Mesh, cells: Indices) -> bool:
    """Return whether C is symmetric at every state."""
    values = _at_random_states(C, mesh, cells)
    return _vanishes(np.nan_to_num(values - values.mT), mesh)


def lacks_thickness(given: Expr, is_C: bool, mesh: Mesh, cells: Indices) -> bool:
    """Return whether an F or a C on a surface or a curve leaves the directions across it as they are.

    I + grad u does, since a gradient there has no part across the mesh. A shell's F, with a director
    or a thickness among its unknowns, does not.
    """
    if not extract_coefficients(given):
        return False
    across = ufl.Identity(mesh.geometry.dim) - ufl.Jacobian(mesh) * ufl.JacobianInverse(mesh)
    part = across * given * across if is_C else given * across
    first, second = _at_random_states(part, mesh, cells)
    return _vanishes(first - second, mesh)


def _at_random_states(expression: Expr, mesh: Mesh, cells: Indices) -> Array:
    """Evaluate in a few cells with randomly perturbed copies of the functions, (2, cells, 1, ...)."""
    copies = {f: f.copy() for f in extract_coefficients(expression)}
    # The point is off the centre, where some modes of a cell have no gradient.
    point = 0.8 * basix.geometry(mesh.basix_cell()).mean(axis=0)[None]
    compiled = compile_at(ufl.replace(expression, copies), mesh, point, "F")
    cells, random, values = cells[:8], np.random.default_rng(0), []
    step = 1e-4 * mesh.h(mesh.topology.dim, cells).min() if len(cells) else 0
    for _ in range(2):
        for copy in copies.values():
            copy.x.array[:] += step * random.normal(size=copy.x.array.shape)
        values.append(compiled.eval(mesh, cells))
    return np.array(values)


def _vanishes(values: Array, mesh: Mesh) -> bool:
    """Return whether some rank has values, and all are zero but for rounding."""
    largest = np.abs(np.nan_to_num(values, nan=1)).max(initial=-1)
    return 0 <= mesh.comm.allreduce(float(largest), MPI.MAX) < 1e-10
